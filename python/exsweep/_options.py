"""The options of the command line, as keywords."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, Literal, TypedDict

from ._errors import InputError, suggesting

_MOST_THREADS = 4096
_MOST_BATCH = 1 << 24
LARGEST_COUNT = 2**64 - 1


class DeviceOptions(TypedDict, total=False):
    """What every computation takes. `Sweep.run` describes them."""

    backend: Literal["auto", "gpu", "cpu", "reference"]
    precision: Literal["auto", "f64", "f32"]
    adapter: str | int | None
    threads: int | None
    memory: float | None
    verify: int | Literal["all"] | None
    progress: bool | None


class RunOptions(DeviceOptions, total=False):
    """What a run over the sweep's own points takes."""

    where: str | None
    shard: str | tuple[int, int] | None
    batch: int | None


def checked(given: Mapping[str, Any], kind: type) -> dict[str, Any]:
    """Every option, as the compiled part takes them. `kind` is the class above that lists those allowed."""
    for name in given:
        if name not in kind.__annotations__:
            raise InputError(suggesting(f"unknown option `{name}`", name, kind.__annotations__))
    adapter = given.get("adapter")
    return {
        "backend": word("backend", given.get("backend", "auto"), ["auto", "gpu", "cpu", "reference"]),
        "precision": word("precision", given.get("precision", "auto"), ["auto", "f64", "f32"]),
        "adapter": None if adapter is None else str(adapter),
        "threads": threads(given.get("threads")),
        "memory": _memory(given.get("memory")),
        "verify": _verify(given.get("verify")),
        "progress": progress(given.get("progress")),
        "where": _where(given.get("where")),
        "shard": _shard(given.get("shard")),
        "batch": None if given.get("batch") is None else whole("batch", given["batch"], 1, _MOST_BATCH),
        "resume": False,
        "expected_points": None,
    }


def word(name: str, value: object, choices: list[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"`{name}` must be {', '.join(map(repr, choices[:-1]))} or {choices[-1]!r}, not {value!r}")
    return value


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A float such as `1e6` is taken too."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not least <= value <= most or value % 1:
        raise InputError(f"`{name}` must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def threads(value: object) -> int | None:
    return None if value is None else whole("threads", value, 1, _MOST_THREADS)


def progress(value: object) -> bool | None:
    return None if value is None else bool(value)


def _memory(value: Any) -> int | None:
    if value is None:
        return None
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
        raise InputError(f"`memory` must be a number of gigabytes above zero, not {value!r}")
    return min(int(float(value) * 1e9), LARGEST_COUNT)


def _verify(value: object) -> int | str | None:
    if value is None or (isinstance(value, str) and value == "all"):
        return value
    if isinstance(value, str | bool):
        raise InputError(f"`verify` must be a number of points, 'all' or None, not {value!r}")
    return whole("verify", value, 0, LARGEST_COUNT)


def _where(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise InputError(f"`where` must be a formula of the columns, such as 'J > 0', not {type(value).__name__}")


def _shard(value: object) -> str | None:
    if isinstance(value, tuple | list):
        return "/".join(map(str, value))
    return None if value is None else str(value)
