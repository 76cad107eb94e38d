"""The account of a finished computation."""

from dataclasses import dataclass
from typing import Any

from ._errors import warn


@dataclass(frozen=True, repr=False)
class Summary:
    """How a computation went. It prints as the closing summary of `exsweep run`.

    Attributes:
        points: Those that were computed, whether or not `where` kept them.
        repaired: Those that a kernel could not vouch for, and that were computed again with more care.
        verified: Those that were compared with the reference.
        worst_error: The largest relative error among those.
        flagged: For each status that occurs, other than "ok", at how many points.
        optima_at_an_end: The points whose optimum is at an end of an interval.
        device: What computed them.
        warnings: What was also raised as a `SweepWarning`.
        text: All of this, for reading.
    """

    points: int
    repaired: int
    verified: int
    worst_error: float
    flagged: dict[str, int]
    optima_at_an_end: int
    device: str
    warnings: list[str]
    text: str

    def __repr__(self) -> str:
        return self.text


class Text(str):
    """Text that a notebook shows as it is, and not with its line breaks escaped."""

    def __repr__(self) -> str:
        return str(self)


def announced(fields: dict[str, Any]) -> Summary:
    """The compiled part's summary, once its warnings have been raised."""
    warn(fields["warnings"])
    fields["flagged"] = dict(fields["flagged"])
    return Summary(**fields)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
