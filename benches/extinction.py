"""The job of extinction.toml by SciPy's dense `expm`: extinction.py OUT.npy

Prints the seconds spent computing.
"""

import sys
import time

import numpy as np
from scipy.linalg import expm

PEOPLE = 1000
R0 = 1.2
TIMES = [1, 100, 1e4, 1e8]


def main() -> None:
    start = time.perf_counter()
    infected = np.arange(1.0, PEOPLE + 1)
    infections = R0 * infected * (PEOPLE - infected) / PEOPLE
    generator = np.diag(infections[:-1], 1) + np.diag(infected[1:], -1) - np.diag(infections + infected)
    extinct = [1 - expm(t * generator)[0].sum() for t in TIMES]
    print(f"computing {time.perf_counter() - start:.3f}")
    np.save(sys.argv[1], extinct)


if __name__ == "__main__":
    main()
