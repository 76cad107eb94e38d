"""A batch of rate matrices as one model, whose inputs are the entries that differ across the batch."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _options
from ._compiled import CompiledModel
from ._errors import InputError
from ._generators import check_diagonals, chunks
from ._numbers import Doubles, Shape, as_doubles, broadcast
from ._options import DeviceOptions
from ._sweep import Sweep
from ._table import Table

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The members of a batch that the model is tuned on.
_TRIALS = 15
# The compiled part refuses more too, but only after seconds.
_MOST_JUMPS = 200_000


def from_rates(
    rates: ArrayLike,
    *,
    rows: Literal["from", "to"],
    outputs: Mapping[str, str],
    excursion: Mapping[str, Any] | None = None,
    count: Mapping[str, ArrayLike] | None = None,
    dwell: Mapping[str, ArrayLike] | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    states: Sequence[str] | None = None,
    initial: int | str = 0,
    initial_weights: ArrayLike | None = None,
    **options: Unpack[DeviceOptions],
) -> Table:
    """Computes the outputs for each of a batch of rate matrices.

    The leading dimensions of all the arrays broadcast together, and give the table its shape.

    Args:
        rates: Of shape (..., n, n). A diagonal entry is zero or minus its state's sum.
        rows: "from" if `rates[i, j]` leads from i to j, as in probability theory, and "to" if it leads from j to i, as
            in physics.
        outputs: The name and the formula of each column.
        excursion: The region "A", and optionally "start" and "end", each a list of states by index or by name.
            "weights" has a weight for each state, of shape (..., n).
        count: Observables, each with what a jump adds to it, laid out like `rates`. The diagonal is not used.
        dwell: Observables, each with what it gathers in unit time in each state, of shape (..., n).
        parameters: Numbers or arrays that the outputs use, such as the t of `pdf(t)`.
        states: Their names, for `at(...)`. By default they are the labels of a data frame, or "0", "1" and so on.
        initial: The state at time zero, for `transient`, `mean_until` and `var_until`.
        initial_weights: In its place, a weight for each state, of shape (..., n).
        options: `backend`, `precision`, `adapter`, `threads`, `verify` and `progress`, as in `Sweep.run`.

    >>> from_rates([[[0, 1], [3, 0]], [[0, 2], [2, 0]]], rows="from", outputs={"p": "steady(at(1))"})["p"]
    array([0.25, 0.5 ])
    """
    checked = _options.checked(options, DeviceOptions)
    rows_lead_from = _options.word("rows", rows, ["from", "to"]) == "from"
    matrices = as_doubles("rates", rates)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or not matrices.shape[-1]:
        raise InputError(f"`rates` must have the shape (..., n, n), with the states last, and not {matrices.shape}")
    size = matrices.shape[-1]
    labels = _labels(rates)
    names = _state_names(labels[0] if states is None and labels and isinstance(labels[0][0], str) else states, size)
    at_first = [] if initial_weights is None else [("initial_weights", initial_weights)]
    regions = dict(_items("excursion", excursion))
    at_first += [("weights", regions.pop("weights"))] if "weights" in regions else []
    for name, array in [("rates", rates), *_items("count", count), *_items("dwell", dwell), *at_first]:
        _require_order(name, array, labels[0] if labels else names)

    batch = _Batch()
    rate = batch.add("rates", matrices, (size, size))
    weights = {name: batch.add(f"count.{name}", array, (size, size)) for name, array in _items("count", count)}
    gathered = {name: batch.add(f"dwell.{name}", array, (size,)) for name, array in _items("dwell", dwell)}
    starting = {name: _of_state(names, batch.add(name, array, (size,))) for name, array in at_first}
    own = {name: as_doubles(f"parameters.{name}", value) for name, value in _items("parameters", parameters)}
    shape = broadcast(batch.shapes | {name: array.shape for name, array in own.items()}, "batch shapes")

    def leading(source: int, target: int) -> int:
        return source * size + target if rows_lead_from else target * size + source

    transitions = []
    is_open = rate.is_ever_set.reshape(size, size) & ~np.eye(size, dtype=bool)
    is_linked = is_open | is_open.T
    if is_linked.sum() > _MOST_JUMPS:
        raise InputError(f"`rates` has {is_linked.sum():,} jumps and reverses, and the limit is {_MOST_JUMPS:,}")
    # Each pair of states is one transition, which is how entropy finds a jump's reverse.
    for low, high in np.argwhere(np.triu(is_linked)).tolist():
        forward = leading(low, high)
        backward = leading(high, low)
        transitions.append(
            {
                "from": names[low],
                "to": names[high],
                "rate": rate.entry(forward),
                "back": rate.entry(backward),
                "count": {name: weight.entry(forward) for name, weight in weights.items()},
                "count_back": {name: weight.entry(backward) for name, weight in weights.items()},
            }
        )
    # A jump that never happens declares a state that has no other, and the observables if there is no jump at all.
    for state in np.flatnonzero(~is_linked.any(axis=1)):
        transitions.append({"from": names[state], "to": names[state], "rate": 0, "count": dict.fromkeys(weights, 0)})
    # The diagonal is no rate, but a NaN there must flag its row like any other.
    if (lacks_diagonal := check_diagonals(matrices, rows)).any():
        poison = batch.add("diagonal", np.where(lacks_diagonal, np.nan, 0.0)[..., None], (1,))
        transitions.append({"from": names[0], "to": names[0], "rate": poison.entry(0), "back": 0})

    dwell_formulas = {name: _of_state(names, values) for name, values in gathered.items()}
    regions = {key: _states(names, it) for key, it in regions.items()}
    regions |= {key: formula for key, formula in starting.items() if key == "weights"}
    varying = {name: array for name, array in own.items() if array.ndim}
    trials = batch.trials | {name: _trials(array.reshape(-1, 1))[:, 0] for name, array in varying.items()}
    sweep = Sweep(
        transition=transitions,
        dwell=dwell_formulas,
        excursion=None if excursion is None else regions,
        initial=_states(names, initial),
        initial_weights=starting.get("initial_weights"),
        parameters={name: 0.0 if array.ndim else array for name, array in own.items()},
        points=trials or None,
        outputs=outputs,
    )
    model = CompiledModel(sweep, tuple(trials), checked | {"expected_points": math.prod(shape)})
    return model._evaluate([*batch.sources, *varying.values()], shape, varying)


class _Batch:
    """The entries that differ across the batch, which become the model's inputs."""

    def __init__(self) -> None:
        self.shapes: dict[str, Shape] = {}
        self.trials: dict[str, Doubles] = {}
        self.sources: list[tuple[Doubles, int]] = []

    def add(self, name: str, value: ArrayLike, own_shape: Shape) -> _Entries:
        """`own_shape` is that of one member. A single number stands for a member that is all that number."""
        array = as_doubles(name, value)
        if not array.ndim:
            array = np.full(own_shape, array)
        if array.shape[-len(own_shape) :] != own_shape:
            wanted = ", ".join(map(str, own_shape))
            raise InputError(f"`{name}` must have the shape (..., {wanted}), to match `rates`, and not {array.shape}")
        self.shapes[name] = array.shape[: -len(own_shape)]
        prefix = f"{name.partition('.')[0]}{len(self.shapes)}"
        return _Entries(self, prefix, array.reshape(*self.shapes[name], math.prod(own_shape)))


class _Entries:
    """One array, with each member flattened into its last axis."""

    def __init__(self, batch: _Batch, prefix: str, array: Doubles) -> None:
        self._batch = batch
        self._prefix = prefix
        self._array = array
        members = array.reshape(-1, array.shape[-1])
        self._trials = _trials(members)
        self._varies = np.zeros(array.shape[-1], bool)
        for _, chunk in chunks(members):
            self._varies |= (chunk.view(np.int64) != members[0].view(np.int64)).any(axis=0)
        # An entry that is zero in every trial would be planned as absent, and its other points be repaired.
        for index in np.flatnonzero(self._varies & ~(self._trials > 0).any(axis=0)):
            self._trials[-1, index] = np.fmax.reduce(members[:, index])
        self.is_ever_set = self._varies | (self._trials[0] != 0)

    def entry(self, index: int) -> float | str:
        """A number if it is the same for the whole batch, and otherwise the name of an input."""
        if not self._varies[index]:
            return float(self._trials[0, index])
        return self.input(index)

    def input(self, index: int) -> str:
        name = f"{self._prefix}_{index}"
        self._batch.trials[name] = self._trials[:, index]
        self._batch.sources.append((self._array, index))
        return name


def _trials(members: Doubles) -> Doubles:
    """Some members from all over the batch. For an empty one, any will do."""
    if not len(members):
        return np.ones((_TRIALS, members.shape[1]))
    return members[np.linspace(0, len(members) - 1, _TRIALS).astype(int)]


def _items(name: str, mapping: Mapping[str, Any] | None) -> list[tuple[str, Any]]:
    if mapping is not None and not isinstance(mapping, Mapping):
        raise InputError(f"`{name}` must be a dict, not {type(mapping).__name__}")
    return list((mapping or {}).items())


def _labels(array: Any) -> list[list[Any]]:
    """Those along each axis of a data frame or a series."""
    return [list(axis) for axis in getattr(array, "axes", [])]


def _require_order(name: str, array: Any, expected: list[Any]) -> None:
    """Entries are taken by position, so labels must not say otherwise. Those that pandas gives by default say nothing."""
    for labels in _labels(array):
        is_default = labels == list(range(len(labels)))
        if not is_default and list(map(str, labels)) != list(map(str, expected)):
            raise InputError(f"`{name}` is labelled {labels}, but the states are {expected}, in that order")


def _state_names(states: Sequence[str] | None, size: int) -> list[str]:
    if states is None:
        return [str(index) for index in range(size)]
    if isinstance(states, str) or not all(isinstance(state, str) for state in states):
        raise InputError("`states` must be a list of texts, since a number stands for a state's index")
    names = [str(state) for state in states]
    if len(names) != size or len(set(names)) != size:
        raise InputError(f"`states` must be {size} different names, one for each row of `rates`")
    return names


def _states(names: list[str], given: Any) -> Any:
    """Names in place of indices."""
    if isinstance(given, Integral) and not isinstance(given, bool):
        if not -len(names) <= int(given) < len(names):
            raise InputError(f"there is no state {given}: `rates` has {len(names)}, counted from 0")
        return names[int(given)]
    if isinstance(given, list | tuple | range | set) or np.ndim(given):
        return [_states(names, state) for state in given]
    return given


def _of_state(names: list[str], values: _Entries) -> str:
    """A formula that is each state's own value there."""
    terms = []
    for index in np.flatnonzero(values.is_ever_set):
        quote = "'" if '"' in names[index] else '"'
        if quote in names[index]:
            raise InputError(f"with `dwell`, the name of a state cannot have both kinds of quotes: {names[index]}")
        value = values.entry(int(index))
        operand = value if isinstance(value, str) or math.isfinite(value) else values.input(int(index))
        terms.append(f"if(at({quote}{names[index]}{quote}), {operand}, 0)")
    return " + ".join(terms) or "0"
