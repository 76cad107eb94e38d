"""Times the log-likelihood of 5,000 open times of an ion channel, by exsweep and by one eigendecomposition in NumPy.

Prints the seconds of each, after checking that they agree. As in a fit, every call has new rates.
"""

import itertools
from pathlib import Path

import exsweep
import numpy as np
from calls import race

CHANNEL = Path(__file__).resolve().parents[1] / "tests/cases/core/ion_channel.toml"
OPEN_TIMES = 5000


def with_numpy(c: float, times: np.ndarray) -> float:
    """The states are AR*, A2R*, and then the shut ones R, AR and A2R. Rows are sources."""
    rates = np.array(
        [
            [0, 5e8 * c, 0, 3000, 0],
            [2 / 3, 0, 0, 0, 500],
            [0, 0, 0, 1e8 * c, 0],
            [15, 0, 2000, 0, 5e8 * c],
            [0, 15000, 0, 4000, 0],
        ]
    )
    generator = rates - np.diag(rates.sum(1))
    balance = generator.T.copy()
    balance[0] = 1
    steady = np.linalg.solve(balance, np.eye(5)[0])
    entries = steady[2:] @ rates[2:, :2]
    exponents, modes = np.linalg.eig(generator[:2, :2])
    amplitudes = (entries / entries.sum() @ modes) * np.linalg.solve(modes, rates[:2, 2:].sum(1))
    return float(np.log(amplitudes @ np.exp(exponents[:, None] * times)).sum())


def main() -> None:
    sweep = exsweep.Sweep(model=str(CHANNEL), parameters={"c": 1e-7, "t": 1e-3}, outputs={"density": "pdf(t)"})
    model = sweep.compile("c", "t", backend="cpu")
    random = np.random.default_rng(0)
    # About the channel's own mixture of brief and long openings.
    times = random.exponential(np.where(random.random(OPEN_TIMES) < 0.07, 0.33e-3, 2e-3))

    def with_exsweep(c: float) -> float:
        return float(np.log(model(c=c, t=times)["density"]).sum())

    np.testing.assert_allclose(with_exsweep(1e-7), with_numpy(1e-7, times), rtol=1e-10)
    concentrations = (1e-7 * (1 + 1e-6 * step) for step in itertools.count())
    ours, theirs = race(
        lambda: with_exsweep(next(concentrations)), lambda: with_numpy(next(concentrations), times), 200
    )
    print(f"exsweep {ours} numpy {theirs}")


if __name__ == "__main__":
    main()
