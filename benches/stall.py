"""The stall force of stall.toml by SciPy's `brentq` over a NumPy solve: stall.py OUT.npy K MU...

Prints the seconds for each point.
"""

import sys
import time

import numpy as np
from scipy.optimize import brentq


def velocity(f: float, mu: float, k: float) -> float:
    a = 2 / (1 + np.exp(0.25 * f))
    b = 2 / (1 + np.exp(0.15 * f))
    rates = np.zeros((6, 6))
    rates[[0, 3], [1, 4]] = 2 * a * np.exp(mu) / k
    rates[[1, 4], [0, 3]] = 100 * a, 6.4e-11 * a
    rates[[1, 4, 2, 5], [2, 5, 3, 0]] = 100 * b
    rates[[2, 5], [1, 4]] = 5 / 196 * b
    rates[[3, 0], [2, 5]] = 0.02 * b
    rates[1, 4] = 3e5 * np.exp(-0.65 * f)
    rates[4, 1] = 0.24 * np.exp(0.35 * f)
    system = rates.T - np.diag(rates.sum(1))
    system[0] = 1
    p = np.linalg.solve(system, np.eye(6)[0])
    return p[1] * rates[1, 4] - p[4] * rates[4, 1]


if __name__ == "__main__":
    path, k, *forces = sys.argv[1:]
    start = time.perf_counter()
    stalls = [brentq(velocity, 0, 40, args=(float(mu), float(k)), xtol=1e-12) for mu in forces]
    print(f"each {(time.perf_counter() - start) / len(forces)}")
    np.save(path, stalls)
