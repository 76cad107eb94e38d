"""Checks a batch of rate matrices, so that a transposed one is never taken for another model."""

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError
from ._numbers import Doubles, Shape

# How far a diagonal may be from minus its state's sum: by the rounding of float32, and by that of float64.
_LOOSE = 1e-5
_TIGHT = 1e-12
# The numbers that are looked at in one go, which keeps them in the cache and lets Ctrl-C in between.
_CHUNK = 1 << 16
_SUMS = {"from": "kij->ki", "to": "kij->kj"}
_OTHER = {"from": "to", "to": "from"}


def chunks(batch: Doubles) -> list[tuple[int, Doubles]]:
    """Cuts along the first axis. Each piece comes with the index at which it starts."""
    step = max(1, _CHUNK * len(batch) // max(1, batch.size))
    return [(first, batch[first : first + step]) for first in range(0, len(batch), step)]


def check_diagonals(rates: Doubles, rows: str) -> NDArray[np.bool_]:
    """Each diagonal entry must be zero or minus its state's sum. Returns the matrices that have one that is not finite."""
    batch = rates.reshape(-1, *rates.shape[-2:])
    lacks_diagonal = np.zeros(len(batch), bool)
    with np.errstate(all="ignore"):
        for first, chunk in chunks(batch):
            diagonal = np.einsum("kii->ki", chunk)
            if not diagonal.any():
                continue
            lacks_diagonal[first : first + len(chunk)] = ~np.isfinite(diagonal).all(axis=1)
            misfit = _misfit(chunk, rows)
            if not (misfit > _TIGHT).any():
                continue
            worst = misfit.max(axis=1)
            fits_transposed = _misfit(chunk, _OTHER[rows]).max(axis=1) <= np.where(worst > _LOOSE, _LOOSE, _TIGHT)
            is_wrong = (worst > _LOOSE) | ((worst > _TIGHT) & fits_transposed)
            for index in np.flatnonzero(is_wrong)[:1]:
                place = np.unravel_index(first + index, rates.shape[:-2])
                raise _refusal(chunk[index], place, int(misfit[index].argmax()), rows, fits_transposed[index])
    return lacks_diagonal.reshape(rates.shape[:-2])


def _misfit(chunk: Doubles, rows: str) -> Doubles:
    """By matrix and state. It is zero where a number is not finite, since that matrix will be flagged."""
    diagonal = np.einsum("kii->ki", chunk)
    total = np.einsum(_SUMS[rows], chunk)
    return np.where((diagonal != 0) & np.isfinite(total), np.abs(total / diagonal), 0.0)


def _refusal(matrix: Doubles, place: Shape, state: int, rows: str, fits_transposed: bool) -> InputError:
    leaving = np.delete(matrix[state] if rows == "from" else matrix[:, state], state).sum()
    entry = ", ".join(str(int(index)) for index in (*place, state, state))
    cause = (
        f"`rates[{entry}]` is {matrix[state, state]:.15g}, but with rows={rows!r} "
        f"the rates out of that state add up to {leaving:.15g}"
    )
    if fits_transposed:
        return InputError(f"{cause}\n  = help: the matrix looks transposed; should it be rows={_OTHER[rows]!r}?")
    advice = "a diagonal entry is zero, or minus that sum; is `rows` right, and are these rates and not probabilities?"
    return InputError(f"{cause}\n  = help: {advice}")
