"""The refrigerator's Lindblad current and noise with QuTiP: lindblad.py OUT.npy FREQUENCY N_C... (at two values of g)

Prints the seconds spent for each point, without imports.
"""

import sys
import time

import numpy as np
import qutip

G_C, G_H, G_W, N_H, N_W = 0.1, 50.0, 0.5, 0.005, 0.5
COLD, HOT, WORK = (qutip.tensor([qutip.destroy(2) if i == k else qutip.qeye(2) for i in range(3)]) for k in range(3))
EXCHANGE = COLD * HOT.dag() * WORK + COLD.dag() * HOT * WORK.dag()


def current_and_noise(n_c: float, g: float, frequency: float) -> tuple[float, float]:
    baths = [(COLD, G_C, n_c), (HOT, G_H, N_H), (WORK, G_W, N_W)]
    jumps = [op for a, rate, n in baths for op in (np.sqrt(rate * n) * a.dag(), np.sqrt(rate * (n + 1)) * a)]
    liouvillian = qutip.liouvillian(g * EXCHANGE, jumps)
    steady = qutip.steadystate(liouvillian)
    currents, noises, *_ = qutip.countstat_current_noise(
        liouvillian, jumps[:2], wlist=[frequency], rhoss=steady, sparse=False
    )
    weights = np.array([1, -1])
    return float(weights @ currents), float(weights @ noises[:, :, 0] @ weights)


if __name__ == "__main__":
    points = [(float(n_c), g, float(sys.argv[2])) for n_c in sys.argv[3:] for g in (1.0, 10.0)]
    current_and_noise(*points[0])
    start = time.perf_counter()
    table = np.array([current_and_noise(*point) for point in points])
    print(f"compute {(time.perf_counter() - start) / len(points):.9f}")
    np.save(sys.argv[1], table)
