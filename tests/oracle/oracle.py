"""Compute the exact table of a sweep file, by other methods than exsweep's, or check the one stored beside it."""

import argparse
import ast
import csv
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from formulas import COMPARISONS, Formula, Number, Scope, Unsupported
from generators import Excursion, Flagged, Process
from mpmath import mp
from numerics import settle
from stats import STATISTICS

from model import Model, Table, load, points

TOLERANCE = 1e-13
# This table is for rates that were never rounded to 53 bits, and a current near its zero magnifies the difference.
LOOSER = {"cooling_threshold": 1e-11}
STATUSES = ["bad_rate", "no_steady_state", "no_excursion", "no_return", "not_finite", "ok"]


class Point:
    """What the outputs of one row share."""

    def __init__(self, sweep: Table, scope: Scope) -> None:
        self.model = cache(lambda quantum: Model(sweep, scope, quantum))
        self.process: Callable[..., Process] = cache(self.new_process)
        self.statistic = cache(self.new_statistic)
        self.statuses = {"ok"}

    def new_process(self, kind: type[Process], quantum: bool, reverse: bool) -> Process:
        return Excursion(self.model(quantum), reverse) if kind is Excursion else kind(self.model(quantum))

    def new_statistic(self, name: str, quantum: bool, reverse: bool, *arguments: Any) -> float:
        kind, _, function = STATISTICS[name]
        try:
            process = self.process(kind, quantum, reverse)
            if any(isinstance(argument, mp.mpf) and mp.isnan(argument) for argument in arguments):
                return math.nan
            return settle(lambda: function(process, *arguments), process.bits)
        except Flagged as flag:
            self.statuses.add(str(flag))
            return math.nan


@dataclass(frozen=True, kw_only=True)
class Outputs(Scope):
    """The scope of an output, which also knows the statistics and the earlier outputs."""

    point: Point
    earlier: dict[str, Formula] = field(default_factory=dict)
    quantum: bool = False
    reverse: bool = False

    def look_up(self, name: str) -> Number:
        if name in self.earlier and name not in self.variables:
            # Evaluated afresh, since `reversed` and `quantum` reach into it.
            before = list(self.earlier.items())[: list(self.earlier).index(name)]
            return replace(self, earlier=dict(before))(self.earlier[name])
        return Scope.look_up(replace(self, earlier={}), name)

    def call(self, name: str, arguments: list[ast.expr]) -> Number:
        if name == "reversed" and len(arguments) == 1:
            return replace(self, reverse=not self.reverse)(arguments[0])
        if name == "quantum" and len(arguments) == 1:
            return replace(self, quantum=True)(arguments[0])
        if name not in STATISTICS:
            return super().call(name, arguments)
        pattern = STATISTICS[name][1]
        for form in pattern.split("|"):
            kinds = form.removesuffix("...") * max(1, len(arguments) // 2) if "..." in form else form
            if len(kinds) == len(arguments):
                return self.point.statistic(name, self.quantum, self.reverse, *map(self.argument, kinds, arguments))
        raise Unsupported(f"{name}() cannot take {len(arguments)} arguments")

    def argument(self, kind: str, node: ast.expr) -> Any:
        model = self.point.model(self.quantum)
        match kind, node:
            case "X", ast.Name(name) if name in model.observables:
                return name
            case "n", _ if self.integer(node) > 0:
                return self.integer(node)
            case "v", _:
                return self(node)
            case "f", _:
                scopes = (replace(self, variables=s.variables, state=s.state, states=s.states) for s in model.states)
                return tuple(scope(node) for scope in scopes)
            case "c", ast.Compare(left, [sign], [right]) if type(sign) in COMPARISONS:
                return type(sign), self.argument("X", left), self(right)
            case "c", ast.BoolOp(sign, parts):
                return type(sign), *(self.argument("c", part) for part in parts)
            case "c", ast.UnaryOp(ast.Not(), part):
                return ast.Not, self.argument("c", part)
        raise Unsupported(f"unsupported argument {ast.unparse(node)!r}")


def table(path: Path) -> Iterator[list[Any]]:
    """The header, then the rows."""
    sweep = load(path)
    outputs = list(sweep["outputs"].items())
    for index, swept in enumerate(points(sweep)):
        if index == 0:
            yield [*swept, *sweep["outputs"], "status"]
        names = sweep["parameters"] | sweep["definitions"] | swept
        point = Point(sweep, Scope(names))
        scopes = [Outputs(names, point=point, earlier=dict(outputs[:i])) for i in range(len(outputs))]
        values = [float(scope(formula)) for scope, (_, formula) in zip(scopes, outputs)]
        if not all(map(math.isfinite, values)):
            point.statuses.add("not_finite")
        yield [*swept.values(), *values, min(point.statuses, key=STATUSES.index)]


def difference(value: float | str, stored: str) -> float:
    """Relative. Text, zeros, infinities and nan must match exactly."""
    if str(value) == stored:
        return 0
    if isinstance(value, str) or not math.isfinite(value) or not math.isfinite(float(stored)):
        return math.inf
    return 0 if value == float(stored) else abs(value - float(stored)) / max(abs(value), abs(float(stored)))


def check(path: Path) -> bool:
    began = time.process_time()
    stored = list(csv.reader(path.with_suffix(".csv").read_text(encoding="utf-8").splitlines()))
    rows = list(table(path))
    if rows[:1] != stored[:1] or list(map(len, rows)) != list(map(len, stored)):
        print(f"DIFFERS {path}: other columns or another number of rows")
        return False
    tolerance = LOOSER.get(path.stem, TOLERANCE)
    worst = 0.0
    for line, (row, stored_row) in enumerate(zip(rows, stored), 1):
        for column, value, cell in zip(rows[0], row, stored_row):
            worst = max(worst, difference(value, cell))
            if difference(value, cell) > tolerance:
                print(f"  line {line}, {column}: computed {value}, stored {cell}")
    verdict = "ok" if worst <= tolerance else "DIFFERS"
    print(f"{verdict} {path}: worst relative difference {worst:.1e}, {time.process_time() - began:.1f} s", flush=True)
    return worst <= tolerance


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="compare with CASE.csv, and exit with 1 on a difference")
    parser.add_argument("cases", metavar="CASE.toml", type=Path, nargs="+")
    options = parser.parse_args()
    if len(options.cases) > 1 and not options.check:
        parser.error("only --check takes several cases")
    status = 0
    for path in options.cases:
        try:
            if not options.check:
                csv.writer(sys.stdout, lineterminator="\n").writerows(list(table(path)))
            elif not check(path):
                status = max(status, 1)
        except (Unsupported, OSError, ValueError, KeyError) as error:
            reason = f"the key {error} is missing" if isinstance(error, KeyError) else error
            print(f"error: {path}: {reason}", file=sys.stderr)
            status = 2
    return status


if __name__ == "__main__":
    sys.exit(main())
