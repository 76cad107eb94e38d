"""Times calls of a compiled model from Python, and the same calls of its peers in fridge.py.

Prints the seconds of each, after checking that they agree. Needs the package exsweep, numba and polars.
"""

import timeit
from collections.abc import Callable
from pathlib import Path

import exsweep
import fridge
import numpy as np

POINTS = 1_000_000


def race(ours: Callable[[], object], theirs: Callable[[], object], number: int) -> tuple[float, float]:
    """The best time of each. They take turns, so that a busy spell of the machine falls on both."""
    rounds = [[min(timeit.repeat(call, number=number, repeat=3)) / number for call in (ours, theirs)] for _ in range(6)]
    return min(times[0] for times in rounds), min(times[1] for times in rounds)


def main() -> None:
    model = exsweep.load(Path(__file__).with_name("fridge.toml")).compile("n_c", "g", backend="cpu")
    numba = fridge.with_numba()
    random = np.random.default_rng(0)
    n_c = random.uniform(0.001, 0.2, POINTS)
    g = random.uniform(0.1, 20, POINTS)

    table = model(n_c=n_c, g=g)
    for name, expected in zip(model.outputs, numba(n_c, g).T, strict=True):
        np.testing.assert_allclose(table[name], expected, rtol=1e-9, atol=1e-10 * np.median(abs(expected)))
    one_n_c = np.array([0.1])
    one_g = np.array([5.0])
    point = model(n_c=0.1, g=5.0)
    np.testing.assert_allclose(
        [point[name] for name in model.outputs], fridge.batched(np, one_n_c, one_g)[0], rtol=1e-9
    )

    many, compiled = race(lambda: model(n_c=n_c, g=g), lambda: numba(n_c, g), 1)
    # A model of its own, so that it does not verify on the strength of the large calls' time.
    model = exsweep.load(Path(__file__).with_name("fridge.toml")).compile("n_c", "g", backend="cpu")
    one, batched = race(lambda: model(n_c=0.1, g=5.0)["J_cold"], lambda: fridge.batched(np, one_n_c, one_g), 2000)
    print(f"many {many} numba {compiled} one {one} numpy {batched}")


if __name__ == "__main__":
    main()
