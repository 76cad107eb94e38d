"""From whatever NumPy's users pass to arrays of doubles."""

import numbers
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError, MachineError

Doubles = NDArray[np.float64]
Shape = tuple[int, ...]

_DOUBLE = np.dtype(np.float64)


def as_doubles(name: str, value: Any) -> Doubles:
    """An array in C order, which is `value` itself if that is one. A missing value becomes NaN."""
    if type(value) is np.ndarray and value.dtype is _DOUBLE and value.flags.c_contiguous and value.flags.aligned:
        return value
    if isinstance(value, np.ma.MaskedArray):
        filled = as_doubles(name, value.data).copy()
        filled[np.ma.getmaskarray(value)] = np.nan
        return filled
    if isinstance(value, list | tuple) and any(map(_needs_unwrapping, set(map(type, value)))):
        value = [as_doubles(name, item) for item in value]
    # SciPy's sparse arrays.
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` is not an array of numbers: {error}") from None
    if array.dtype.kind == "c":
        raise _complex(name)
    if array.dtype.kind == "O" and value is not None:
        return np.array([_real(name, item) for item in array.flat], dtype=_DOUBLE).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        found = {"U": "text", "S": "text", "O": "None"}.get(array.dtype.kind, f"values of type {array.dtype}")
        raise InputError(f"`{name}` must be numbers, not {found}")
    try:
        return np.require(array, _DOUBLE, ["C_CONTIGUOUS", "ALIGNED"])
    except MemoryError:
        raise MachineError(f"`{name}`, of the shape {array.shape}, does not fit in memory") from None


def _needs_unwrapping(kind: type) -> bool:
    """NumPy would drop the mask of an array in a list, and not see into a sparse one."""
    return issubclass(kind, np.ma.MaskedArray) or hasattr(kind, "toarray")


def _real(name: str, item: Any) -> float:
    if item is None or item is getattr(sys.modules.get("pandas"), "NA", None):
        return np.nan
    if isinstance(item, numbers.Complex) and not isinstance(item, numbers.Real):
        raise _complex(name)
    if isinstance(item, str | bytes):
        raise InputError(f"`{name}` must be numbers, not text")
    try:
        return float(item)
    except OverflowError:
        raise InputError(f"`{name}` has a number that is too large for a double") from None
    except (TypeError, ValueError):
        raise InputError(f"`{name}` must be numbers, not {type(item).__name__}") from None


def _complex(name: str) -> InputError:
    return InputError(f"`{name}` is complex, and must be real\n  = help: pass its `.real` if the rest is rounding")


def require_same_dims(inputs: Mapping[str, Any]) -> None:
    """xarray broadcasts by the names of dimensions, and NumPy by their places. Both must come to the same."""
    dims = {name: tuple(value.dims) for name, value in inputs.items() if hasattr(value, "dims")}
    longest = max(dims.values(), key=len, default=())
    if any(own != longest[len(longest) - len(own) :] for own in dims.values()):
        listed = ", ".join(f"`{name}` {own}" for name, own in dims.items())
        raise InputError(f"these have different dimensions: {listed}\n  = help: pass them through `xarray.broadcast`")


def broadcast(shapes: Mapping[str, Shape], what: str = "shapes") -> Shape:
    """The shape that they all broadcast to."""
    distinct = set(shapes.values()) - {()}
    if len(distinct) <= 1:
        return distinct.pop() if distinct else ()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"`{name}` {shape}" for name, shape in shapes.items() if shape)
        advice = "for every combination, give each an axis of its own, as in `x[:, None]`"
        raise InputError(f"these {what} do not broadcast together: {listed}\n  = help: {advice}") from None
