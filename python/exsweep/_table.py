"""Results: named arrays in the shape of their grid."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, KeysView, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native, _plot
from ._errors import InputError, UnknownColumn, optional, suggesting
from ._numbers import Shape
from ._summary import Summary, announced, counted

if TYPE_CHECKING:
    import matplotlib.axes
    import pandas
    import polars
    import xarray

# The names of the statuses that occur and each row's place among them, or None if every row is "ok".
Flags = tuple[list[str], NDArray[np.uint8]] | None

# NumPy 1 allows no more.
_MOST_DIMENSIONS = 32
_SHOWN_ROWS = 6
_SHOWN_COLUMNS = 8


class Dimension(NamedTuple):
    """One direction of a grid. It is scattered if its parameters are not one axis."""

    length: int
    parameters: list[str]
    is_scattered: bool


class Table:
    """The inputs, outputs and statuses at some points.

    `table["J"]` is a NumPy array in the shape of the grid, and no copy. Iterating gives the names of the columns, and
    `len` the number of rows, as with a data frame.

    Attributes:
        shape: The shape of every column. A table that `where` or `shard` has cut down is flat.
    """

    shape: Shape
    # A value may be smaller than the shape, and is then broadcast.
    _values: dict[str, Any]
    _flags: Flags
    _dimensions: list[Dimension]
    _summary: Summary

    def __getitem__(self, name: str) -> NDArray[Any]:
        try:
            value = self._values[name]
        except (KeyError, TypeError):
            if isinstance(name, str) and name == "status":
                return self.status
            raise UnknownColumn(suggesting(f"the table has no column `{name}`", name, self._values)) from None
        if not self.shape:
            return np.float64(value)  # type: ignore[return-value]
        return value if getattr(value, "shape", ()) == self.shape else np.broadcast_to(value, self.shape)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __array__(self, *_: object, **__: object) -> NDArray[Any]:
        """Otherwise NumPy and pandas would take the names of the columns for the data."""
        raise InputError("a table is no array: take a column, as `table['J']`, or use `table.to_pandas()`")

    def keys(self) -> KeysView[str]:
        """The names of the columns, so that `dict(table)` and `numpy.savez(path, **table)` work."""
        return self._values.keys()

    @property
    def columns(self) -> list[str]:
        """The names of the swept parameters or the inputs, and then of the outputs. `status` is not among them."""
        return list(self._values)

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """For each point, "ok" or the name of the reason that it lacks a value, such as "bad_rate"."""
        names, codes = self._coded_statuses()
        return np.array(names)[codes].reshape(self.shape)[()]

    @property
    def summary(self) -> Summary:
        """What was computed, repaired, verified and flagged."""
        return self._summary

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each point, with `status` as a category. It shares the table's memory."""
        pandas = optional("pandas", "to_pandas")
        names, codes = self._coded_statuses()
        return pandas.DataFrame(self._flat() | {"status": pandas.Categorical.from_codes(codes, names)}, copy=False)

    def to_polars(self) -> polars.DataFrame:
        """A row for each point."""
        polars = optional("polars", "to_polars")
        names, codes = self._coded_statuses()
        return polars.DataFrame(self._flat() | {"status": polars.Series(names).gather(codes)})

    def to_xarray(self) -> xarray.Dataset:
        """The outputs as variables, and the parameters as coordinates. It shares the table's memory."""
        xarray = optional("xarray", "to_xarray")
        dims: list[str] = []
        coordinates = {}
        for index, dimension in enumerate(self._dimensions):
            dims.append(self._label(dimension, dims))
            for name in dimension.parameters:
                coordinates[name] = (dims[index], self._along(index, name))
        variables = {name: (dims, self[name]) for name in [*self, "status"] if name not in coordinates}
        return xarray.Dataset(variables, coordinates)

    def plot(
        self,
        x: str | None = None,
        y: str | Sequence[str] | None = None,
        z: str | None = None,
        *,
        at: Mapping[str, float | Sequence[float]] | None = None,
        log_x: bool | None = None,
        log_y: bool | None = None,
        log_z: bool = False,
        ax: matplotlib.axes.Axes | None = None,
        **style: Any,
    ) -> matplotlib.axes.Axes:
        """Draws the table with matplotlib, and returns the axes.

        One axis gives curves. Two give a heat map, or a family of curves if one has up to 8 values or if an output is
        `x` or `y`. Scattered points give a scatter plot.

        Args:
            x: The column along the horizontal axis; by default the first axis.
            y: The column along the vertical axis. Several give several curves.
            z: The column shown by colour. Whatever is shown is by default the first output.
            at: For each axis to slice, the value to slice it nearest to. Several give a family of curves.
            log_x: By default, an axis that is spaced like a log axis gets a log scale.
            log_y: Likewise.
            log_z: A log scale for the colour.
            ax: Where to draw; by default in a new figure.
            style: Passed on to matplotlib's `plot`, `pcolormesh` or `scatter`.
        """
        return _plot.draw(self, _plot.Request(x, y, z, at or {}, log_x, log_y, log_z, style), ax)

    def __repr__(self) -> str:
        heading = f"exsweep.Table of {counted(len(self), 'row')}"
        if len(self.shape) > 1:
            axes = (f"{', '.join(axis.parameters) or '?'}: {axis.length:,}" for axis in self._dimensions)
            heading += f" ({' × '.join(axes)})"
        rows: list[int | None] = list(range(min(len(self), _SHOWN_ROWS)))
        if len(self) > _SHOWN_ROWS:
            rows = [*range(_SHOWN_ROWS // 2), None, *range(len(self) - _SHOWN_ROWS // 2, len(self))]
        columns = [[name, *(self._cell(name, row) for row in rows)] for name in self.columns[:_SHOWN_COLUMNS]]
        if len(self.columns) > _SHOWN_COLUMNS:
            columns.append([f"({len(self.columns) - _SHOWN_COLUMNS} more)", *("..." for _ in rows)])
        names, codes = self._flags or (["ok"], None)
        columns.append(
            ["status", *("..." if row is None else names[0 if codes is None else codes[row]] for row in rows)]
        )
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        flagged = [f"{counted(count, 'row')} {status}" for status, count in self.summary.flagged.items()]
        footer = [f"flagged: {', '.join(flagged)}"] if flagged and self._flags else []
        return "\n".join([heading, *map("  ".join, zip(*aligned)), *footer])

    def _cell(self, name: str, row: int | None) -> str:
        if row is None:
            return "..."
        value = np.asarray(self[name]).flat[row]
        return value if isinstance(value, str) else f"{value:.6g}"

    def _coded_statuses(self) -> tuple[list[str], NDArray[np.uint8]]:
        return self._flags or (["ok"], np.zeros(len(self), np.uint8))

    def _flat(self) -> dict[str, Any]:
        return {name: np.ravel(self[name]) for name in self}

    def _along(self, index: int, name: str) -> NDArray[Any]:
        """The values of a parameter along its own dimension."""
        column = np.moveaxis(self[name], index, -1)
        return column[(0,) * (column.ndim - 1)] if column.size else np.full(self.shape[index], np.nan)

    def _label(self, dimension: Dimension, earlier: list[str]) -> str:
        if not dimension.is_scattered and dimension.parameters:
            return dimension.parameters[0]
        candidates = ["point", *(f"point_{number}" for number in range(1, len(self._values) + len(earlier) + 2))]
        return next(name for name in candidates if name not in earlier and name not in self._values)

    def _outputs(self) -> list[str]:
        swept = {name for dimension in self._dimensions for name in dimension.parameters}
        return [name for name in self if name not in swept]


def assemble(values: dict[str, Any], dimensions: list[Dimension], flags: Flags, summary: Summary) -> Table:
    """From flat columns."""
    if len(dimensions) > _MOST_DIMENSIONS:
        parameters = [name for dimension in dimensions for name in dimension.parameters]
        dimensions = [Dimension(math.prod(dimension.length for dimension in dimensions), parameters, True)]
    table = Table()
    table.shape = tuple(dimension.length for dimension in dimensions)
    table._values = {name: column.reshape(table.shape) for name, column in values.items()}
    table._dimensions = dimensions
    table._flags = flags
    table._summary = summary
    return table


def from_native(fields: dict[str, Any]) -> Table:
    values = dict(zip(fields["names"], fields["columns"]))
    dimensions = [Dimension(*dimension) for dimension in fields["dimensions"]]
    return assemble(values, dimensions, fields["flags"], announced(fields["summary"]))


def as_path(path: str | os.PathLike[str]) -> str:
    """A shell would expand `~`, and a notebook has none."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputError(f"expected a path, not {type(path).__name__}")
    return os.path.expanduser(os.fsdecode(path))


def read(path: str | os.PathLike[str]) -> Table:
    """Reads a whole `.csv`, `.parquet` or `.npy` table into memory.

    Its shape and its summary come from the record beside it. Without one, they are what the rows themselves show.
    """
    return from_native(_native.read(as_path(path)))
