"""From the keywords of a sweep to the few plain types that the compiled part takes."""

import numbers
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import InputError
from ._numbers import as_doubles

# No sweep comes near it, and it stops a list that holds itself.
_MOST_DEPTH = 12
# Larger integers can only be meant as numbers.
_LARGEST_INTEGER = 2**64
_TABLES = {"parameters", "definitions", "lists", "variables", "matrix", "dwell", "excursion", "outputs"}


def keys(given: Mapping[str, Any]) -> dict[str, Any]:
    """A key that is `None` is left out."""
    converted: dict[str, Any] = {}
    for key, value in given.items():
        if value is None:
            continue
        if key == "parameters" and isinstance(value, Mapping):
            converted[key] = parameters(value, key)
        elif key == "points" and not isinstance(value, str | os.PathLike):
            converted[key] = _points(value)
        elif key in _TABLES and not isinstance(value, Mapping):
            raise InputError(f"`{key}` must be a dict, not {type(value).__name__}")
        else:
            converted[key] = _plain(value, key, 0)
    return converted


def parameters(given: Mapping[str, Any], place: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"`{place}` must be a dict of parameters and their values, not {type(given).__name__}")
    return {_name(name, place): _values(value, f"{place}.{name}") for name, value in given.items()}


def _values(value: Any, place: str) -> Any:
    has_formulas = isinstance(value, list | tuple) and any(isinstance(item, str) for item in value)
    if has_formulas or isinstance(value, str | Mapping | numbers.Integral):
        return _plain(value, place, 0)
    array = as_doubles(place, value)
    if array.ndim > 1:
        advice = "the sweep makes every combination itself; for points of your own, use `points` or `compile`"
        raise InputError(f"`{place}` has the shape {array.shape}, but an axis has one dimension\n  = help: {advice}")
    return array if array.ndim else float(array)


def _points(table: Any) -> dict[str, Any]:
    """A dict of columns, a data frame or a structured array."""
    if isinstance(table, Mapping):
        names = list(table)
    elif isinstance(table, np.ndarray) and table.dtype.names:
        names = list(table.dtype.names)
    elif hasattr(table, "columns"):
        # What pandas has grouped by ends up in the index.
        if any(getattr(getattr(table, "index", None), "names", [])):
            table = table.reset_index()
        names = [name for name in table.columns if not _is_text(table[name])]
    else:
        raise InputError(f"`points` must be a path, a dict of columns or a data frame, not {type(table).__name__}")
    columns = {_name(name, "points"): as_doubles(f"points.{name}", table[name]) for name in names}
    for name, column in columns.items():
        if column.ndim != 1:
            raise InputError(f"`points.{name}` has the shape {column.shape}, but a column has one dimension")
    return columns


def _is_text(column: Any) -> bool:
    """As in a file of points, such a column holds the names of samples."""
    return len(column) > 0 and isinstance(next(iter(column)), str) and not _reads_as_number(next(iter(column)))


def _reads_as_number(text: str) -> bool:
    try:
        float(text.replace(",", "."))
    except ValueError:
        return False
    return True


def _plain(value: Any, place: str, depth: int) -> Any:
    if depth > _MOST_DEPTH:
        raise InputError(f"`{place}` nests deeper than the limit of {_MOST_DEPTH}")
    if isinstance(value, str):
        return str(value)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) < _LARGEST_INTEGER:
        return int(value)
    if isinstance(value, numbers.Number):
        return float(as_doubles(place, value))
    if isinstance(value, Mapping):
        return {_name(key, place): _plain(item, f"{place}.{key}", depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, f"{place}[{index}]", depth + 1) for index, item in enumerate(value)]
    if hasattr(value, "__array__"):
        return _plain(np.asarray(value).tolist(), place, depth + 1)
    found = "None" if value is None else type(value).__name__
    advice = "\n  = help: write the formula as text" if callable(value) else ""
    raise InputError(f"`{place}` must be a number, text, a list or a dict, not {found}{advice}")


def _name(key: Any, place: str) -> str:
    if not isinstance(key, str):
        raise InputError(f"the keys of `{place}` must be text, and {key!r} is not")
    return str(key)
