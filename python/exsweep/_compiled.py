"""A model as a function of NumPy arrays."""

from __future__ import annotations

import functools
import math
import os
import pickle
import weakref
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._errors import InputError, suggesting, warn
from ._numbers import Shape, as_doubles, broadcast, require_same_dims
from ._summary import Summary, counted
from ._table import Dimension, Table

if TYPE_CHECKING:
    from ._sweep import Sweep

# A pool sends a model with every task. So many are kept by each worker, and not compiled again.
_KEPT_BY_A_WORKER = 4
# Copying a larger input would add a fifth to the time of a call.
_MOST_COPIED = 100_000

_alive: weakref.WeakSet[CompiledModel] = weakref.WeakSet()


class CompiledModel:
    """A model and its outputs as a function of some parameters. `Sweep.compile` makes one.

    Call it with a number or an array for each input, by name or in order. They broadcast as in NumPy, and the result is
    a `Table` of that shape. A point without a value, as where an input is NaN, gets a status and is no error.

    Any number of threads may call it at once, and it can be pickled or forked into other processes. Its first call is
    verified against the reference, and later ones while that has taken less than a tenth of the time.

    Attributes:
        inputs: The names of its inputs.
        outputs: The names of any searched parameters, and then of its outputs.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __init__(self, sweep: Sweep, inputs: tuple[str, ...], options: dict[str, Any]) -> None:
        self.inputs = inputs
        self._sweep = sweep
        self._options = options
        self._model: _native.Model | None = None
        model = self._compile()
        self.outputs = tuple(model.outputs())
        self._device = model.device()
        _alive.add(self)
        warn(model.new_warnings())

    def __call__(self, /, *in_order: ArrayLike, **by_name: ArrayLike) -> Table:
        """Computes the outputs at these values of the inputs."""
        if in_order or tuple(by_name) != self.inputs:
            by_name = self._bind(in_order, by_name)
        values: dict[str, Any] = dict(by_name)
        shapes = {}
        for name, value in by_name.items():
            if not isinstance(value, float):
                array = as_doubles(name, value)
                # The table keeps its inputs, and a caller may well reuse an array for the next call.
                values[name] = array.copy() if array.size <= _MOST_COPIED else array
                shapes[name] = array.shape
        if len(shapes) > 1:
            require_same_dims(by_name)
        return self._evaluate(list(values.values()), broadcast(shapes) if shapes else (), values)

    def __repr__(self) -> str:
        return f"<exsweep.CompiledModel ({', '.join(self.inputs)}) -> {', '.join(self.outputs)}; on {self._device}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (pickle.dumps((self._sweep, self.inputs, self._options)),)

    def _compile(self) -> _native.Model:
        self._model = self._sweep._native.compile(list(self.inputs), self._options)
        return self._model

    def _bind(self, in_order: tuple[ArrayLike, ...], by_name: dict[str, ArrayLike]) -> dict[str, ArrayLike]:
        if len(in_order) > len(self.inputs):
            raise InputError(f"{self._takes()}, and not {len(in_order)}")
        given = dict(zip(self.inputs, in_order))
        for name, value in by_name.items():
            if name in given:
                raise InputError(f"the input `{name}` is given twice")
            if name not in self.inputs:
                cause = f"`{name}` is not an input: {self._takes()}, as it was compiled"
                raise InputError(suggesting(cause, name, self.inputs))
            given[name] = value
        if len(given) < len(self.inputs):
            missing = next(name for name in self.inputs if name not in given)
            raise InputError(f"the input `{missing}` is missing: {self._takes()}")
        return {name: given[name] for name in self.inputs}

    def _takes(self) -> str:
        return f"the model takes {counted(len(self.inputs), 'input')} ({', '.join(self.inputs)})"

    def _evaluate(self, sources: list[Any], shape: Shape, shown: dict[str, Any]) -> Table:
        """`shown` has the inputs that are to be columns of the table, and becomes the table's own."""
        outputs, flags, warnings, counts = (self._model or self._compile()).evaluate(sources, shape)
        if warnings:
            warn(warnings)
        if len(shape) > 1:
            outputs = [output.reshape(shape) for output in outputs]
        shown.update(zip(self.outputs, outputs))
        table = _Call()
        table.shape = shape
        table._values = shown
        table._flags = flags
        table._account = (self.outputs, self._device, warnings, *counts)
        return table


class _Call(Table):
    """Most calls are asked for an output or two and no more, so the rest is worked out on demand."""

    _account: tuple[tuple[str, ...], str, list[str], int, int, float, int]

    def _outputs(self) -> list[str]:
        return list(self._account[0])

    @functools.cached_property
    def _dimensions(self) -> list[Dimension]:  # type: ignore[override]
        along: list[list[str]] = [[] for _ in self.shape]
        for name in self.keys() - self._outputs():
            directions = _directions(self._values[name], len(self.shape))
            if len(directions) == 1:
                along[directions[0]].append(name)
        ordered = ([name for name in self if name in names] for names in along)
        return [Dimension(length, names, len(names) != 1) for length, names in zip(self.shape, ordered)]

    @functools.cached_property
    def _summary(self) -> Summary:  # type: ignore[override]
        _, device, warnings, repaired, verified, worst_error, at_an_end = self._account
        names, codes = self._flags or ([], np.zeros(0, np.uint8))
        flagged = {name: int(count) for name, count in zip(names, np.bincount(codes)) if name != "ok"}
        points = math.prod(self.shape)
        lines = [
            ("computed", counted(points, "point")),
            ("device", device),
            ("recomputed", f"{counted(repaired, 'point')} that a kernel could not vouch for"),
            ("verified", f"{counted(verified, 'point')} against the reference, worst relative error {worst_error:.1e}"),
            ("flagged", ", ".join(f"{counted(count, 'row')} {name}" for name, count in flagged.items()) or "no rows"),
        ]
        if at_an_end:
            lines.append(("at an end", f"{counted(at_an_end, 'row')} with the optimum at an end of its interval"))
        lines += [("warning", warning) for warning in warnings]
        text = "\n".join(f"{label:>10}  {line}" for label, line in lines)
        return Summary(points, repaired, verified, worst_error, flagged, at_an_end, device, warnings, text)


def _directions(value: Any, dimensions: int) -> list[int]:
    """Those along which an input varies. An array from `meshgrid` spans several, and varies along one."""
    array = np.array(value, ndmin=dimensions)
    spanned = [axis for axis, length in enumerate(array.shape) if length > 1]
    if len(spanned) <= 1:
        return spanned
    return [axis for axis in spanned if (array.view(np.int64) != array.view(np.int64).take([0], axis)).any()]


@functools.lru_cache(_KEPT_BY_A_WORKER)
def _unpickle(recipe: bytes) -> CompiledModel:
    return CompiledModel(*pickle.loads(recipe))


def _after_fork() -> None:
    """A child has none of its parent's threads, which may have held a model's locks or have driven its GPU."""
    for model in _alive:
        model._model = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
