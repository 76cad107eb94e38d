"""Compute the exact table of a sweep file, by other methods than exsweep's, or check the one stored beside it."""

import argparse
import ast
import csv
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from formulas import COMPARISONS, Formula, Number, Scope, Unsupported, parse
from generators import Excursion, Flagged, Process
from mpmath import mp
from numerics import settle
from searches import STEP_BITS, root, slope, summit
from stats import STATISTICS

from model import Model, Table, load, points, searches

TOLERANCE = 1e-13
# This table is for rates that were never rounded to 53 bits, and a current near its zero magnifies the difference.
LOOSER = {"cooling_threshold": 1e-11}
BITS_OF_SEARCH = 3 * STEP_BITS
STATUSES = ["bad_rate", "no_steady_state", "no_excursion", "no_return", "no_solution", "not_finite", "ok"]


class Point:
    """What the outputs of one row share."""

    def __init__(self, sweep: Table, scope: Scope) -> None:
        self.sweep = sweep
        self.bits = scope.bits
        self.model = cache(lambda quantum: Model(sweep, scope, quantum))
        self.process: Callable[..., Process] = cache(self.new_process)
        self.statistic = cache(self.new_statistic)
        self.statuses = {"ok"}

    def new_process(self, kind: type[Process], quantum: bool, reverse: bool) -> Process:
        return Excursion(self.model(quantum), reverse) if kind is Excursion else kind(self.model(quantum))

    def new_statistic(self, name: str, quantum: bool, reverse: bool, *arguments: Any) -> Number:
        kind, _, function = STATISTICS[name]
        try:
            process = self.process(kind, quantum, reverse)
            if any(isinstance(argument, mp.mpf) and mp.isnan(argument) for argument in arguments):
                return math.nan
            return settle(lambda: function(process, *arguments), process.bits, self.bits)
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
        if name == "diff" and len(arguments) == 2 and isinstance(arguments[1], ast.Name):
            by = arguments[1].id
            bits = self.bits + 3 * STEP_BITS
            with mp.workprec(bits):
                return slope(
                    lambda value: self.moved({by: value}, bits)(arguments[0]), Scope(self.names, bits=bits)(by)
                )
        if name not in STATISTICS:
            return super().call(name, arguments)
        pattern = STATISTICS[name][1]
        for form in pattern.split("|"):
            kinds = form.removesuffix("...") * max(1, len(arguments) // 2) if "..." in form else form
            if len(kinds) == len(arguments):
                return self.point.statistic(name, self.quantum, self.reverse, *map(self.argument, kinds, arguments))
        raise Unsupported(f"{name}() cannot take {len(arguments)} arguments")

    def moved(self, values: dict[str, Number], bits: int) -> "Outputs":
        names = self.names | values
        return replace(self, names=names, bits=bits, point=Point(self.point.sweep, Scope(names, bits=bits)))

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


def searched(scope: Outputs, forms: Table) -> dict[str, Number]:
    """The values that the searches find, which are nan if there are none."""
    solved = [name for name in forms if "solve" in forms[name]]
    optimised = [name for name in forms if name not in solved]

    def placed(found: dict[str, Number], name: str, fraction: Number) -> dict[str, Number]:
        low, high = map(Scope(scope.names | found, bits=BITS_OF_SEARCH), forms[name]["within"])
        is_log = forms[name].get("scale") == "log"
        return found | {name: low * (high / low) ** fraction if is_log else low + (high - low) * fraction}

    def residual(found: dict[str, Number], name: str) -> Number:
        formula = parse(forms[name]["solve"])
        if isinstance(formula, ast.Compare):
            formula = ast.BinOp(formula.left, ast.Sub(), formula.comparators[0])
        return scope.moved(found, BITS_OF_SEARCH)(formula)

    def at(place: Sequence[Number]) -> dict[str, Number]:
        found: dict[str, Number] = {}
        for name, fraction in zip(optimised, place):
            found = placed(found, name, fraction)
        if not solved:
            return found
        fraction = root(lambda fraction: residual(placed(found, solved[0], fraction), solved[0]))
        return placed(found, solved[0], fraction)

    def height(place: Sequence[Number]) -> Number:
        form = forms[optimised[0]]
        value = scope.moved(at(place), BITS_OF_SEARCH)(form.get("maximize") or form["minimize"])
        return value if "maximize" in form else -value

    with mp.workprec(BITS_OF_SEARCH):
        place = summit(height, len(optimised)) if optimised else []
        found = dict.fromkeys(forms, mp.nan) if place is None else at(place)
    return {name: found[name] for name in forms}


def table(path: Path) -> Iterator[list[Any]]:
    """The header, then the rows."""
    sweep = load(path)
    outputs = list(sweep["outputs"].items())
    for index, swept in enumerate(points(sweep)):
        forms = searches(sweep)
        if index == 0:
            yield [*swept, *forms, *sweep["outputs"], "status"]
        names = sweep["parameters"] | sweep["definitions"] | swept
        found = searched(Outputs(names, point=Point(sweep, Scope(names)), earlier=dict(outputs)), forms)
        if any(map(mp.isnan, found.values())):
            yield [*swept.values(), *[math.nan] * (len(forms) + len(outputs)), "no_solution"]
            continue
        names |= found
        bits = BITS_OF_SEARCH if forms else Scope.bits
        point = Point(sweep, Scope(names, bits=bits))
        scopes = [Outputs(names, bits=bits, point=point, earlier=dict(outputs[:i])) for i in range(len(outputs))]
        values = [float(scope(formula)) for scope, (_, formula) in zip(scopes, outputs)]
        if not all(map(math.isfinite, values)):
            point.statuses.add("not_finite")
        yield [*swept.values(), *map(float, found.values()), *values, min(point.statuses, key=STATUSES.index)]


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
