#!/usr/bin/env python3
"""The job of timed.toml as a physicist would script it: timed.py scipy|numba OUT.npy

Prints the seconds spent computing, without imports and compilation.
"""

import sys
import time

import numpy as np
from fridge import EDGES, G_C, G_H, G_W, N_H, N_W, PLACES, Job, rates_at

TIME = 1.3


def with_scipy(n_c: np.ndarray, g: np.ndarray) -> np.ndarray:
    from scipy.linalg import expm

    W = (rates_at(np, n_c, g) @ PLACES).reshape(-1, 8, 8)
    escape = W.sum(1)
    p = np.einsum(
        "nij,nj->ni", expm(TIME * (W[:, 1:, 1:] - escape[:, 1:, None] * np.eye(7))), W[:, 1:, 0] / escape[:, :1]
    )
    return np.stack([(W[:, 0, 1:] * p).sum(1), 1 - p.sum(1)], 1)


def compiled() -> Job:
    """What an expert would write: a sparse Taylor series, then squaring, on all cores and with no allocation."""
    import numba

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def run(n_c: np.ndarray, g: np.ndarray) -> np.ndarray:
        out = np.empty((len(g), 2))
        for block in numba.prange(len(g) // 500):
            r, escape, P, Q = np.empty(7), np.empty(8), np.empty((8, 8)), np.empty((8, 8))
            r[2], r[3], r[4], r[5] = G_H * N_H, G_H * (N_H + 1), G_W * N_W, G_W * (N_W + 1)
            for n in range(500 * block, 500 * block + 500):
                r[0], r[1] = G_C * n_c[n], G_C * (n_c[n] + 1)
                r[6] = 4 * g[n] ** 2 / (r[1] + r[3] + r[5])
                escape[:] = 0
                for e in range(26):
                    escape[EDGES[e, 0]] += r[EDGES[e, 2]]
                squarings = max(0, int(np.log2(4 * escape.max() * TIME)) + 1)
                step = TIME / 2**squarings
                P[:] = 0
                for order in range(9, 0, -1):
                    for i in range(8):
                        for j in range(8):
                            Q[i, j] = -escape[i] * P[i, j]
                    for e in range(26):
                        if EDGES[e, 1]:
                            for j in range(8):
                                Q[EDGES[e, 1], j] += r[EDGES[e, 2]] * P[EDGES[e, 0], j]
                    for i in range(1, 8):
                        for j in range(8):
                            P[i, j] = Q[i, j] * (step / order) + (i == j)
                for _ in range(squarings):
                    for i in range(1, 8):
                        for j in range(8):
                            total = 0.0
                            for k in range(1, 8):
                                total += P[i, k] * P[k, j]
                            Q[i, j] = total
                    for i in range(1, 8):
                        for j in range(8):
                            P[i, j] = Q[i, j]
                for i in range(1, 8):
                    Q[0, i] = (P[i, 4] * r[0] + P[i, 2] * r[2] + P[i, 1] * r[4]) / escape[0]
                out[n, 0], out[n, 1] = Q[0, 4] * r[1] + Q[0, 2] * r[3] + Q[0, 1] * r[5], 1 - Q[0, 1:].sum()
        return out

    return run


if __name__ == "__main__":
    run = with_scipy if sys.argv[1] == "scipy" else compiled()
    n_c, g = (a.ravel() for a in np.meshgrid(np.linspace(0.001, 0.2, 500), np.linspace(0.1, 20, 500), indexing="ij"))
    run(n_c[:500], g[:500])
    start = time.perf_counter()
    table = run(n_c, g)
    print(f"computing {time.perf_counter() - start:.3f}")
    np.save(sys.argv[2], table)
