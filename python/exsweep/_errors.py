"""Exceptions and warnings."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType

_MOST_LISTED = 16


class Error(Exception):
    """Any failure of exsweep."""

    __module__ = "exsweep"


class InputError(Error, ValueError):
    """A file, a formula, an array or an option is wrong."""

    __module__ = "exsweep"


class MachineError(Error, RuntimeError):
    """The machine failed: a disk, a GPU, the memory."""

    __module__ = "exsweep"


class VerificationError(Error, ArithmeticError):
    """A fast back end and the reference disagree."""

    __module__ = "exsweep"


class SweepWarning(UserWarning):
    """Something in a model or a run is legal, but more likely a slip."""

    __module__ = "exsweep"


class UnknownColumn(InputError, KeyError):
    """It is a `KeyError` too, as from any mapping."""

    def __str__(self) -> str:
        return str(self.args[0])


def suggesting(cause: str, word: object, known: Iterable[str]) -> str:
    """Adds the known word nearest to `word`, or else the list of them, in the manner of the command line."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(str(word).lower(), by_lower_case, n=1):
        return f"{cause}\n  = help: did you mean `{by_lower_case[nearest[0]]}`?"
    if not choices:
        return cause
    more = ", ..." if len(choices) > _MOST_LISTED else ""
    return f"{cause}\n  = help: the choices are {', '.join(choices[:_MOST_LISTED])}{more}"


def warn(messages: Iterable[str]) -> None:
    """Each is placed at the user's own call, however deep in the package it arose."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        level += 1
        frame = frame.f_back
    for message in messages:
        warnings.warn(message, SweepWarning, stacklevel=level)


def optional(module: str, user: str) -> ModuleType:
    """Imports what exsweep does not require."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        message = f"`{user}` needs {package}, which is not installed: `pip install {package}`"
        raise ModuleNotFoundError(message, name=package) from None
