"""A model, the points at which to study it, and the outputs wanted there."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _keys, _native, _options
from ._compiled import CompiledModel
from ._errors import InputError, warn
from ._numbers import Shape
from ._options import LARGEST_COUNT, DeviceOptions, RunOptions
from ._summary import Summary, Text, announced, counted
from ._table import Dimension, Table, as_path, assemble, from_native

if TYPE_CHECKING:
    from typing_extensions import Unpack

Overrides = Mapping[str, Any]

_MOST_EXCURSIONS = 1 << 50
_SHOWN_OUTPUTS = 12
_GOALS = {"solve", "maximize", "minimize"}


class Sweep:
    """A model, the points at which to study it, and the outputs wanted there. It never changes once it is made.

    The keywords are the keys of a sweep file: `model`, `parameters`, `definitions`, `lists`, `variables`, `transition`,
    `matrix`, `dwell`, `excursion`, `initial`, `initial_weights`, `energy`, `outputs`, `points`, `samples` and `seed`. A
    parameter's list or array is an axis. `points` may also be a dict of columns or a data frame.

    >>> Sweep(
    ...     transition=[{"from": "off", "to": "on", "rate": "k", "back": 1}],
    ...     parameters={"k": [1, 3]},
    ...     outputs={"on": "steady(at('on'))"},
    ... ).run()["on"]
    array([0.5 , 0.75])
    """

    def __init__(self, **keys: Any) -> None:
        self._native = _native.Sweep.from_keys(_keys.keys(keys))

    @property
    def columns(self) -> list[str]:
        """The names of the swept parameters, of the searched ones, and then of the outputs."""
        return self._native.columns()

    @property
    def shape(self) -> Shape:
        """The length of each axis. Random parameters share one, as do the columns of `points`."""
        return tuple(length for length, _, _ in self._native.dimensions())

    def to_dict(self) -> dict[str, Any]:
        """Keywords that make the same sweep, with its models and points merged in. Edit them to make another."""
        return self._native.keys()

    def set(self, /, **values: Any) -> Sweep:
        """The same sweep with other values of some parameters, or of `samples` or `seed`, as `--set` makes it.

        An axis keeps its place among the axes, and a new axis comes last.
        """
        return self._with(values)

    def run(self, *, set: Overrides | None = None, **options: Unpack[RunOptions]) -> Table:
        """Computes and verifies the whole table in memory.

        Args:
            set: Other values of some parameters, as in `Sweep.set`.
            backend: "auto", "gpu", "cpu" or "reference".
            precision: A GPU's arithmetic: "auto", "f64" or "f32".
            adapter: The GPU to use: its number in `exsweep devices`, or part of its name.
            threads: By default, one for each core.
            memory: The gigabytes that the threads may take between them, which limits their number on a large model.
            verify: How many points to compare with the reference, or "all". By default, a few hundred.
            progress: Whether a long run shows its progress. By default it does in a terminal or a notebook.
            where: A formula of the columns. Only the rows for which it holds are kept, and the table is flat.
            shard: The part to compute, such as (3, 8), "3/8" or "slurm".
            batch: The points in a batch. The table does not depend on it.
        """
        return from_native(self._with(set)._native.run(_options.checked(options, RunOptions)))

    def write(
        self,
        path: str | os.PathLike[str],
        *,
        resume: bool = False,
        set: Overrides | None = None,
        **options: Unpack[RunOptions],
    ) -> Summary:
        """Computes, verifies and writes the table in bounded memory, with its record beside it.

        Args:
            path: Its ending picks the format: `.csv`, `.parquet` or `.npy`.
            resume: Go on from where an interrupted run stopped, if one did.
            set: This and the other options are those of `run`.
        """
        checked = _options.checked(options, RunOptions) | {"resume": bool(resume)}
        return announced(self._with(set)._native.write(as_path(path), checked))

    def compile(self, *inputs: str, set: Overrides | None = None, **options: Unpack[DeviceOptions]) -> CompiledModel:
        """Compiles the model once, as a function of these parameters, which may be fixed or swept.

        Every swept parameter must be among them. The sweep's own values only tune the code, so they should be typical.
        The options are those of `run`, without `where`, `shard` and `batch`.
        """
        for name in inputs:
            if not isinstance(name, str):
                raise InputError(f"`compile` takes names, as in `compile('a', 'b')`, not {type(name).__name__}")
        return CompiledModel(self._with(set), inputs, _options.checked(options, DeviceOptions))

    def check(
        self, *, dot: bool = False, all: bool = False, set: Overrides | None = None, **options: Unpack[DeviceOptions]
    ) -> str:
        """Says what the sweep means, without running it: its states, jumps, axes, outputs and back end.

        Args:
            dot: Give the graph of states and jumps for Graphviz instead.
            all: List every state and jump, however many there are.
            set: This and the other options are those of `compile`.
        """
        report = self._with(set)._native.check(_options.checked(options, DeviceOptions))
        warn(report["warnings"])
        return Text(report["dot" if dot else "full_text" if all else "text"])

    def simulate(
        self,
        excursions: int = 10_000,
        *,
        seed: int = 0,
        point: int | None = None,
        max_jumps: int = 10_000_000,
        trajectory: bool = False,
        threads: int | None = None,
        progress: bool | None = None,
        set: Overrides | None = None,
    ) -> Table:
        """Samples excursions at one point, by Gillespie's method.

        The table has a row for each: the states `start` and `end`, the duration `T`, and every other observable. Its
        summary sets the sample's means and variances beside the exact ones.

        Args:
            excursions: How many to sample.
            seed: The same seed gives the same rows, on any number of threads.
            point: Which point of the sweep, counting from 0 in the order of its table; by default the first.
            max_jumps: An excursion that takes more is an error.
            trajectory: Whether the rows are the successive excursions of one trajectory, and not independent ones. The
                column `rest` then has the time in A after each.
            set: This, `threads` and `progress` are as in `run`.
        """
        sampling = {
            "excursions": _options.whole("excursions", excursions, 1, _MOST_EXCURSIONS),
            "seed": _options.whole("seed", seed, 0, LARGEST_COUNT),
            "point": None if point is None else _options.whole("point", point, 0, LARGEST_COUNT),
            "max_jumps": _options.whole("max_jumps", max_jumps, 1, LARGEST_COUNT),
            "trajectory": bool(trajectory),
            "threads": _options.threads(threads),
            "progress": _options.progress(progress),
        }
        sample = self._with(set)._native.simulate(sampling)
        warn(sample["warnings"])
        states = np.array(sample["states"])
        totals = dict(sample["totals"])
        # An observable of one of these names keeps it.
        ends = {f"{key}_state" if key in totals else key: states[sample[f"{key}s"]] for key in ("start", "end")}
        if trajectory:
            name = "rest"
            while name in totals:
                name += "_time"
            totals[name] = sample["rests"]
        rows = len(sample["starts"])
        summary = Summary(rows, 0, 0, 0.0, {}, 0, "CPU", sample["warnings"], sample["summary"])
        return assemble(ends | totals, [Dimension(rows, [], True)], None, summary)

    def __repr__(self) -> str:
        keys = self.to_dict()
        lines = [f"exsweep.Sweep of {counted(math.prod(self.shape), 'point')}"]
        for length, names, is_scattered in self._native.dimensions():
            values = "scattered" if is_scattered else _axis(keys["parameters"][names[0]])
            lines.append(f"  {', '.join(names)}: {counted(length, 'value')}, {values}")
        for name, written in keys.get("parameters", {}).items():
            for goal in _GOALS.intersection(written if isinstance(written, dict) else []):
                lines.append(f"  {name}: {goal} {written[goal]}, within {written['within']}")
        outputs = [f"  {name} = {formula}" for name, formula in keys.get("outputs", {}).items()]
        if len(outputs) > _SHOWN_OUTPUTS:
            outputs[_SHOWN_OUTPUTS:] = [f"  and {len(outputs) - _SHOWN_OUTPUTS} more outputs"]
        return "\n".join(lines + (outputs or ["  no outputs"]))

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, keys: dict[str, Any]) -> None:
        self._native = _native.Sweep.from_keys(keys)

    def _with(self, values: Overrides | None) -> Sweep:
        if values is None:
            return self
        return _wrap(self._native.with_overrides(_keys.parameters(values, "set")))


def _axis(written: Any) -> str:
    if isinstance(written, dict):
        return f"from {written['from']} to {written['to']}{', log' if written.get('scale') == 'log' else ''}"
    first, last = (f"{end:.6g}" if isinstance(end, float) else end for end in (written[0], written[-1]))
    return f"from {first} to {last}"


def _wrap(native: _native.Sweep) -> Sweep:
    sweep = Sweep.__new__(Sweep)
    sweep._native = native
    return sweep


def load(source: str | os.PathLike[str], *, set: Overrides | None = None) -> Sweep:
    """Reads a sweep file, or takes one of the sweeps and models that `exsweep examples` lists.

    Args:
        source: A path, or a shipped name such as "fridge_phase". A file of that very name comes first.
        set: Other values of some parameters, as in `Sweep.set`.
    """
    path = as_path(source)
    if "\n" in path:
        raise InputError("`load` takes a path or a name\n  = help: `exsweep.parse` takes the text of a sweep file")
    is_name = isinstance(source, str) and source.isidentifier() and not os.path.isfile(path)
    return _wrap(_native.Sweep.example(path) if is_name else _native.Sweep.load(path))._with(set)


def parse(text: str, *, set: Overrides | None = None) -> Sweep:
    """Reads the text of a sweep file. Paths in it are relative to the working directory.

    Args:
        text: TOML.
        set: Other values of some parameters, as in `Sweep.set`.
    """
    if not isinstance(text, str):
        raise InputError(f"`parse` takes the text of a sweep file, not {type(text).__name__}")
    return _wrap(_native.Sweep.parse(text))._with(set)
