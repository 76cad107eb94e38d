"""Decides what picture a table calls for, and draws it with matplotlib."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import InputError, optional, suggesting, warn
from ._numbers import Doubles, as_doubles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._table import Table

# A second axis this short is drawn as a family of curves by default, and one up to the next limit on request.
_SHORT_AXIS = 8
_MOST_CURVES = 24
# Each sign has the whole of its hue, so that a weak phase still shows, up to a gain that keeps noise pale.
_MOST_GAIN = 20
# Options of the command line that matplotlib has its own ways for.
_ELSEWHERE = {
    **dict.fromkeys(["title", "x_label", "y_label", "x_range", "y_range"], "call `set` on the axes that it returns"),
    "z_range": "give `vmin` and `vmax`",
    **{f"log{axis}": f"write `log_{axis}`" for axis in "xyz"},
}


@dataclass
class Request:
    x: str | None
    y: str | Sequence[str] | None
    z: str | None
    at: Mapping[str, float | Sequence[float]]
    log_x: bool | None
    log_y: bool | None
    log_z: bool
    style: dict[str, Any]

    @property
    def ys(self) -> list[str]:
        return [self.y] if isinstance(self.y, str) else list(self.y or [])


class _Slice:
    """The part of a table that is drawn, with each axis in rising order."""

    def __init__(self, table: Table, at: Mapping[str, Any], only_positive: list[str]) -> None:
        self.table = table
        dimensions = list(enumerate(table._dimensions))
        regular = {axis.parameters[0]: index for index, axis in dimensions if not axis.is_scattered}
        self._kept = [np.arange(length) for length in table.shape]
        for name, index in regular.items():
            values = table._along(index, name)
            self._kept[index] = np.unique(values, return_index=True)[1]
            self._kept[index] = self._kept[index][np.isfinite(values[self._kept[index]])]
            if name in only_positive and (values <= 0).any():
                self._kept[index] = self._kept[index][values[self._kept[index]] > 0]
                if len(self._kept[index]) < 2:
                    raise InputError(f"`{name}` has too few positive values for a log scale")
                warn([f"the values of `{name}` that are not positive are left off the log scale"])
        for name, wanted in at.items():
            if name not in regular:
                raise InputError(suggesting(f"`{name}` is not an axis that can be sliced", name, regular))
            index = regular[name]
            self._kept[index] = self._kept[index][_nearest(name, self._values(index, name), wanted)]
        self._indices = regular
        self.axes = {name: self._values(index, name) for name, index in regular.items() if len(self._kept[index]) > 1}
        self.scattered = [axis.parameters for _, axis in dimensions if axis.is_scattered and axis.length > 1]
        self.places = [f"{name} = {self._values(regular[name], name)[0]:.6g}" for name in at if name not in self.axes]

    def _values(self, index: int, name: str) -> Doubles:
        return self.table._along(index, name)[self._kept[index]]

    def column(self, name: str, *axes: str) -> Doubles:
        """With these axes as its dimensions, or flat if none is given."""
        values = as_doubles(name, self.table[name])[np.ix_(*self._kept)]
        if not axes:
            return values.ravel()
        leading = np.moveaxis(values, [self._indices[axis] for axis in axes], range(len(axes)))
        return leading.reshape([len(self.axes[axis]) for axis in axes])

    def first_output(self) -> str:
        numeric = [name for name in self.table._outputs() if self.table[name].dtype.kind == "f"]
        if not numeric:
            raise InputError("the table has no outputs to draw")
        return numeric[0]


def _nearest(name: str, values: Doubles, wanted: Any) -> Any:
    targets = as_doubles(f"at.{name}", wanted).ravel()
    edges = _edges(values, _looks_logarithmic(values)) if len(values) > 1 else np.array([-np.inf, np.inf])
    if not len(targets) or not ((edges[0] <= targets) & (targets <= edges[-1])).all():
        raise InputError(f"`{name}` = {wanted} is outside the axis, which runs from {values[0]:g} to {values[-1]:g}")
    return np.unique(np.searchsorted(edges[1:-1], targets))


def draw(table: Table, request: Request, ax: Axes | None) -> Axes:
    pyplot = optional("matplotlib.pyplot", "plot")
    if not len(table):
        raise InputError("the table has no rows to draw")
    for name in filter(None, [request.x, *request.ys, request.z]):
        as_doubles(name, table[name])
    for name in request.style.keys() & _ELSEWHERE.keys():
        raise InputError(f"`plot` takes no `{name}`\n  = help: {_ELSEWHERE[name]}")
    data = _Slice(table, request.at, only_positive=[])
    picture, arguments = _scatter_of(data, request) if data.scattered else _picture_on_grid(data, request)
    on_log = [name for name, is_log in zip(arguments, (request.log_x, request.log_y)) if is_log and name in data.axes]
    if on_log and picture is _heat_map:
        data = _Slice(table, request.at, only_positive=on_log)
    if request.log_z and picture is not _curves and not (data.column(request.z or data.first_output()) > 0).any():
        raise InputError(f"`{request.z or data.first_output()}` has no positive values for a log scale")
    # No empty figure is left behind by a request that is refused.
    target: Axes = ax or pyplot.subplots(layout="constrained")[1]
    picture(target, data, request, *arguments)
    if data.places:
        target.set_title(_literal(", ".join(data.places)))
    return target


def _must_fix(data: _Slice, surplus: list[str]) -> InputError:
    example = {name: float(data.axes[name][0]) for name in surplus}
    cause = f"this picture has no room for every axis: fix `{'` and `'.join(surplus)}` at one value"
    return InputError(f"{cause}\n  = help: for example `at={example}`")


def _scatter_of(data: _Slice, request: Request) -> tuple[Any, tuple[Any, ...]]:
    if surplus := [name for name in data.axes if name not in [request.x, *request.ys, request.z]]:
        raise _must_fix(data, surplus)
    if len(request.ys) > 1:
        raise InputError("a scatter plot takes one `y`")
    parameters = [name for names in data.scattered for name in names]
    if len(parameters) == 2 and not request.x and not request.ys:
        return _scatter, (*parameters, request.z or data.first_output())
    if not request.x and not parameters:
        raise InputError("no parameter varies along the rows of this table, so `x` must be given")
    return _scatter, (request.x or parameters[0], request.ys[0] if request.ys else data.first_output(), request.z)


def _picture_on_grid(data: _Slice, request: Request) -> tuple[Any, tuple[Any, ...]]:
    named = [*filter(None, [request.x]), *request.ys]
    # The axis of x first, then that of y, then the long ones in the order of the sweep.
    axes = sorted(
        data.axes, key=lambda name: (name != request.x, name not in named, len(data.axes[name]) <= _SHORT_AXIS)
    )
    if not axes:
        raise InputError("there is a single point, and so nothing to draw")
    if len(axes) > 2:
        raise _must_fix(data, axes[2:])
    if len(axes) == 1:
        return _curves, (axes[0], None)
    first, second = axes
    suits_heat = set(named) <= set(axes) and len(request.ys) <= 1
    if suits_heat and (len(data.axes[second]) > _SHORT_AXIS or request.z or request.ys):
        return _heat_map, (second, first) if first in request.ys else (first, second)
    if first not in named and len(data.axes[first]) < len(data.axes[second]):
        first, second = second, first
    if len(data.axes[second]) > _MOST_CURVES:
        raise _must_fix(data, [second])
    return _curves, (first, second)


def _curves(ax: Axes, data: _Slice, request: Request, along: str, family: str | None) -> None:
    x = request.x or along
    ys = request.ys or [request.z or data.first_output()]
    axes = [family, along] if family else [along]
    members = [f"{family} = {value:.6g}" for value in data.axes[family]] if family else [""]
    lines = []
    for y in ys:
        for member, *points in zip(members, *(np.atleast_2d(data.column(name, *axes)) for name in (x, y))):
            label = ", ".join(filter(None, [y if len(ys) > 1 or not member else "", member]))
            style: dict[str, Any] = {"label": _literal(label)}
            lines += ax.plot(*points, **style | request.style)
    if len(lines) > 1:
        # Left to itself, a legend drops the labels that start with an underscore.
        for text, line in zip(ax.legend(lines, ["?"] * len(lines)).get_texts(), lines):
            text.set_text(line.get_label())
    _frame(ax, x, _is_log(request.log_x, data, x), ", ".join(ys), bool(request.log_y))


def _heat_map(ax: Axes, data: _Slice, request: Request, x: str, y: str) -> None:
    z = request.z or data.first_output()
    values = np.ma.masked_invalid(data.column(z, y, x))
    log_x = _is_log(request.log_x, data, x)
    log_y = _is_log(request.log_y, data, y)
    # As vectors, a million cells would make a PDF that nothing can open.
    style: dict[str, Any] = {"rasterized": True} | _colours(values, request)
    mesh = ax.pcolormesh(_edges(data.axes[x], log_x), _edges(data.axes[y], log_y), values, **style)
    if _has_both_signs(values) and not request.log_z:
        ax.contour(data.axes[x], data.axes[y], values, [0], colors="black", linewidths=0.8)
    _colour_bar(ax, mesh, z)
    _frame(ax, x, log_x, y, log_y)


def _scatter(ax: Axes, data: _Slice, request: Request, x: str, y: str, z: str | None) -> None:
    style: dict[str, Any] = {"s": 6, "linewidths": 0, "rasterized": True}
    if z:
        values = np.ma.masked_invalid(data.column(z))
        style |= {"c": values, "plotnonfinite": True} | _colours(values, request)
    dots = ax.scatter(data.column(x), data.column(y), **style | request.style)
    if z:
        _colour_bar(ax, dots, z)
    _frame(ax, x, _is_log(request.log_x, data, x), y, _is_log(request.log_y, data, y))


def _colour_bar(ax: Axes, coloured: Any, name: str) -> None:
    bar = ax.figure.colorbar(coloured, ax=ax, label=_literal(name))
    if hasattr(coloured.norm, "vcenter"):
        # Each sign has its own scale, and so needs ticks of its own.
        locator = optional("matplotlib.ticker", "plot").MaxNLocator(3)
        low, high = coloured.norm.vmin, coloured.norm.vmax
        ticks = {*locator.tick_values(low, 0), *locator.tick_values(0, high)}
        bar.set_ticks(sorted(tick for tick in ticks if low <= tick <= high))


def _frame(ax: Axes, x: str, log_x: bool, y: str, log_y: bool) -> None:
    ax.set_xlabel(_literal(x))
    ax.set_ylabel(_literal(y))
    if log_x:
        ax.set_xscale("log")
    if log_y:
        ax.set_yscale("log")


def _literal(text: str) -> str:
    """A column's name is text, and must not be read as mathematics or as TeX."""
    if optional("matplotlib", "plot").rcParams["text.usetex"]:
        return re.sub(r"[\\{}$&#^_%~<>|]", lambda special: rf"\texttt{{\char{ord(special[0])}}}", text)
    return text.replace("$", r"\$")


def _colours(values: Any, request: Request) -> dict[str, Any]:
    """The style of what is coloured, with the user's own on top."""
    matplotlib = optional("matplotlib", "plot")
    style = dict(request.style)
    is_signed = _has_both_signs(values) and not request.log_z
    if "norm" not in style and request.log_z:
        style["norm"] = matplotlib.colors.LogNorm(style.pop("vmin", None), style.pop("vmax", None))
    elif is_signed and not {"norm", "vmin", "vmax"} & set(style):
        low = min(values.min(), -values.max() / _MOST_GAIN)
        high = max(values.max(), -values.min() / _MOST_GAIN)
        style["norm"] = matplotlib.colors.TwoSlopeNorm(0, low, high)
    return {"cmap": matplotlib.colormaps["RdBu_r" if is_signed else "viridis"].with_extremes(bad="grey")} | style


def _has_both_signs(values: Any) -> bool:
    return bool(values.count() and values.min() < 0 < values.max())


def _is_log(wish: bool | None, data: _Slice, name: str) -> bool:
    if wish is not None:
        return wish
    is_parameter = name not in data.table._outputs()
    return is_parameter and _looks_logarithmic(np.unique(data.axes.get(name, data.column(name))))


def _looks_logarithmic(rising: Doubles) -> bool:
    """Its ratios are equal, or it spans decades and most of it is near the lower end."""
    values = rising[np.isfinite(rising)]
    if len(values) < 3 or values[0] <= 0:
        return False
    steps = np.diff(np.log(values))
    is_geometric = np.allclose(steps, steps[0], rtol=1e-6, atol=0) and values[-1] > 4 * values[0]
    return bool(is_geometric or (values[-1] >= 50 * values[0] and np.median(values) < values[-1] / 4))


def _edges(centres: Doubles, is_log: bool) -> Doubles:
    """Halfway between neighbours, and as far again beyond the ends."""
    is_log = is_log and centres[0] > 0
    places = np.log(centres) if is_log else centres
    middles = (places[1:] + places[:-1]) / 2
    edges = np.concatenate([[2 * places[0] - middles[0]], middles, [2 * places[-1] - middles[-1]]])
    return np.exp(edges) if is_log else edges
