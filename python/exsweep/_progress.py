"""The line that shows how far a long call has come."""

import sys
import time

_QUIET_SECONDS = 0.5
_WIDTH = 20


def _is_watched() -> bool:
    """A notebook's standard error is no terminal, but it honours a carriage return all the same."""
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel") or sys.stderr.isatty()


class Bar:
    """The compiled part makes one once a call has lasted a moment, and then updates it ten times a second."""

    def __init__(self, is_wanted: bool | None) -> None:
        is_usable = sys.stderr is not None and not getattr(sys.stderr, "closed", False)
        self._is_wanted = is_usable and (_is_watched() if is_wanted is None else is_wanted)
        self._made = time.monotonic()
        self._first_seen: tuple[float, int] | None = None
        self._line = ""

    def update(self, done: int, total: int) -> None:
        now = time.monotonic()
        if total and not self._first_seen:
            self._first_seen = (now, done)
        if not self._is_wanted or now - self._made < _QUIET_SECONDS:
            return
        if not self._first_seen:
            self._draw(f"preparing, {now - self._made:.0f} s")
            return
        then, done_then = self._first_seen
        line = f"[{'#' * (_WIDTH * done // max(total, 1)):{_WIDTH}}] {done:,}/{total:,}"
        if done_then < done < total:
            line += f", {(total - done) * (now - then) / (done - done_then):,.0f} s left"
        self._draw(line)

    def close(self) -> None:
        self._draw("", end="\r")

    def _draw(self, line: str, end: str = "") -> None:
        if line != self._line:
            print("\r" + line.ljust(len(self._line)), end=end, file=sys.stderr, flush=True)
            self._line = line
