"""The refrigerator's scgf(cold, S) by NumPy's batched eigvals: eigenvalues.py OUT.npy S SIDE

Prints the seconds spent for each point, in `eigvals` alone.
"""

import sys
import time

import numpy as np
from fridge import COLD, PLACES, rates_at

if __name__ == "__main__":
    field, side = float(sys.argv[2]), int(sys.argv[3])
    n_c, g = (
        axis.ravel() for axis in np.meshgrid(np.linspace(0.001, 0.2, side), np.linspace(0.1, 20, side), indexing="ij")
    )
    rates = rates_at(np, n_c, g)
    tilted = ((rates * np.exp(field * COLD)) @ PLACES).reshape(-1, 8, 8)
    tilted -= (rates @ PLACES).reshape(-1, 8, 8).sum(1)[:, :, None] * np.eye(8)
    start = time.perf_counter()
    leading = np.linalg.eigvals(tilted).real.max(-1)
    print(f"compute {(time.perf_counter() - start) / side**2:.12f}")
    np.save(sys.argv[1], leading)
