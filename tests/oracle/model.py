"""From a sweep file to its points, and from a point to its states and jumps."""

import itertools
import math
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from formulas import Formula, Number, Scope, Unsupported
from mpmath import mp

Table: TypeAlias = dict[str, Any]
Observable: TypeAlias = str | tuple[Number, ...]  # a name, or what each state gathers per unit time
Node = TypeVar("Node")

SHIPPED = Path(__file__).resolve().parents[2] / "sweeps"
MOST_POINTS = 10_000
SWEEP_KEYS = "model parameters definitions variables transition dwell excursion initial initial_weights energy outputs"
JUMP_KEYS = "rate back current count count_back coherent"


def check_keys(table: Iterable[str], known: str) -> None:
    if unknown := set(table) - set(known.split()):
        raise Unsupported(f"unsupported keys {sorted(unknown)}")


def load(path: Path, depth: int = 0) -> Table:
    """The sweep with its models merged in."""
    if depth > 16:
        raise Unsupported("the model includes itself")
    own = tomllib.loads(path.read_text(encoding="utf-8"))
    check_keys(own, SWEEP_KEYS)
    model = {}
    if name := own.get("model"):
        model = load(path.parent / name if name.endswith(".toml") else SHIPPED / f"{name}.toml", depth + 1)
    sweep = model | own
    overridden = own.get("parameters", {}) | own.get("definitions", {})
    for key in "parameters", "definitions":
        sweep[key] = {name: value for name, value in model.get(key, {}).items() if name not in overridden}
        sweep[key] |= own.get(key, {})
    sweep["dwell"] = model.get("dwell", {}) | own.get("dwell", {})
    return sweep


def axis(form: list[float] | Table) -> list[float]:
    """In decimal arithmetic, so that each value is the double nearest the one meant."""
    match form:
        case list() if all(isinstance(value, int | float) for value in form):
            return form
        case {"from": int() | float() as start, "to": int() | float() as stop, **rest}:
            first, last = Decimal(str(start)), Decimal(str(stop))
            match rest:
                case {"step": int(d) | float(d)} if len(rest) == 1 and d and 0 <= (stop - start) / d < MOST_POINTS:
                    step = Decimal(str(d))
                    return [float(first + i * step) for i in range(int((last - first) / step) + 1)]
                case {"points": int(n)} if len(rest) == 1 and 1 < n <= MOST_POINTS:
                    return [float(first + (last - first) * i / (n - 1)) for i in range(n)]
                case {"points": int(n), "scale": "log"} if len(rest) == 2 and 1 < n <= MOST_POINTS and first * last > 0:
                    return [float(first * (last / first) ** (Decimal(i) / (n - 1))) for i in range(n)]
    raise Unsupported(f"the axis {form} is unsupported or too long")


def searches(sweep: Table) -> Table:
    return {name: form for name, form in sweep["parameters"].items() if isinstance(form, dict) and "within" in form}


def points(sweep: Table) -> Iterator[dict[str, float]]:
    forms = {name: form for name, form in sweep["parameters"].items() if name not in searches(sweep)}
    axes = {name: axis(form) for name, form in forms.items() if isinstance(form, list | dict)}
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise Unsupported(f"more than {MOST_POINTS} points")
    for values in itertools.product(*axes.values()):
        yield dict(zip(axes, values))


def reach(seeds: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> list[Node]:
    """Breadth first, an order that keeps the matrices of queues and lattices banded."""
    targets = defaultdict(list)
    for source, target in edges:
        targets[source].append(target)
    found = list(dict.fromkeys(seeds))
    seen = set(found)
    for source in found:
        for target in targets[source]:
            if target not in seen:
                seen.add(target)
                found.append(target)
    return found


def named_states(sweep: Table, scope: Scope) -> tuple[list[Scope], list[tuple[int, int, int]]]:
    """The states, the initial one first, and the links: (transition, source, target)."""
    for rule in sweep["transition"]:
        check_keys(rule, f"from to {JUMP_KEYS}")
    ends = [(rule["from"], rule["to"]) for rule in sweep["transition"]]
    names = list(dict.fromkeys(itertools.chain(*ends)))
    names.insert(0, names.pop(names.index(sweep.get("initial", names[0]))))
    links = [(k, names.index(source), names.index(target)) for k, (source, target) in enumerate(ends)]
    return [replace(scope, state=name, states=names) for name in names], links


def variable_states(sweep: Table, scope: Scope) -> tuple[list[Scope], list[tuple[int, int, int]]]:
    """The same, for rules over state variables."""
    variables, rules = sweep["variables"], sweep["transition"]
    for bounds in variables.values():
        check_keys(bounds, "min max")
    ranges = [range(scope.integer(bounds["min"]), scope.integer(bounds["max"]) + 1) for bounds in variables.values()]
    grid = {values: replace(scope, variables=dict(zip(variables, values))) for values in itertools.product(*ranges)}

    def moved(state: Scope, changes: Table) -> tuple[int, ...]:
        check_keys(changes, " ".join(variables))
        return tuple(state.integer(changes.get(name, value)) for name, value in state.variables.items())

    links = []
    for k, rule in enumerate(rules):
        check_keys(rule, f"when set {JUMP_KEYS}")
        sources = [source for source in grid if grid[source].holds(rule.get("when", 1))]
        links += [(k, source, moved(grid[source], rule.get("set", {}))) for source in sources]
    edges = [(source, target) for _, source, target in links]
    edges += [(target, source) for k, source, target in links if rules[k].keys() & {"back", "coherent"}]
    found = reach([moved(grid[min(grid)], sweep.get("initial", {}))], edges)
    if outside := set(found) - set(grid):
        raise Unsupported(f"the state {min(outside)} is out of range")
    index = {values: i for i, values in enumerate(found)}
    return [grid[values] for values in found], [(k, index[a], index[b]) for k, a, b in links if a in index]


@dataclass(eq=False)
class Jump:
    source: int
    target: int
    rate: Number
    reverse_rate: Number | None
    weights: dict[str, Number]
    operator: tuple[int, str]  # a transition and a direction

    def weight(self, observable: Observable) -> Number:
        if observable == "entropy":
            if self.reverse_rate is None:
                raise Unsupported("entropy needs a reverse for each jump")
            return mp.ln(self.rate) - mp.ln(self.reverse_rate)  # not a formula, so not rounded to 53 bits
        return self.weights.get(observable, 0) if isinstance(observable, str) else 0


class Model:
    """One point of a sweep, in the classical or the quantum picture. State 0 is the initial one."""

    def __init__(self, sweep: Table, scope: Scope, quantum: bool) -> None:
        self.sweep = sweep
        self.quantum = quantum
        self.states, links = (variable_states if "variables" in sweep else named_states)(sweep, scope)
        self.dwell = {name: self.each_state(formula) for name, formula in (sweep["dwell"] | {"T": 1}).items()}
        self.observables = {"activity", "entropy", *self.dwell}
        for rule in sweep["transition"]:
            self.observables.update(*(rule.get(key, {}) for key in ("current", "count", "count_back")))
        self.hamiltonian: dict[tuple[int, int], Number] = defaultdict(int)
        if quantum:
            self.hamiltonian.update({(i, i): e for i, e in enumerate(self.each_state(sweep.get("energy", 0)))})
        self.jumps: list[Jump] = []
        for link in links:
            self.add(*link)
        self.pair_one_way_jumps()
        self.jumps = [jump for jump in self.jumps if jump.rate != 0]

    def add(self, k: int, source: int, target: int) -> None:
        rule, state = self.sweep["transition"][k], self.states[source]
        if self.quantum and "coherent" in rule:
            self.hamiltonian[source, target] += state(rule["coherent"])
            self.hamiltonian[target, source] += state(rule["coherent"])
            return

        def weights(sign: int, counts: str) -> dict[str, Number]:
            total = defaultdict(int, activity=1)
            for key, factor in ("current", sign), (counts, 1):
                for name, formula in rule.get(key, {}).items():
                    total[name] += factor * state(formula)
            return total

        rate = state(rule["rate"])
        back = state(rule["back"]) if "back" in rule else None
        self.jumps.append(Jump(source, target, rate, back, weights(1, "count"), (k, "forward")))
        if back is not None:
            self.jumps.append(Jump(target, source, back, rate, weights(-1, "count_back"), (k, "back")))

    def pair_one_way_jumps(self) -> None:
        between = defaultdict(list)
        for jump in self.jumps:
            if jump.reverse_rate is None and jump.source != jump.target:
                between[jump.source, jump.target].append(jump)
        for (source, target), jumps in between.items():
            reverses = between.get((target, source), [])
            if len(jumps) == len(reverses) == 1:
                jumps[0].reverse_rate = reverses[0].rate

    def each_state(self, formula: Formula) -> tuple[Number, ...]:
        return tuple(state(formula) for state in self.states)

    def initial(self) -> dict[int, Number]:
        if "initial_weights" not in self.sweep:
            return {0: 1}
        weights = self.each_state(self.sweep["initial_weights"])
        return {i: weight / mp.fsum(weights) for i, weight in enumerate(weights)}

    def gathered(self, observable: Observable, state: int) -> Number:
        values = self.dwell.get(observable) if isinstance(observable, str) else observable
        return values[state] if values else 0

    def region(self, key: str) -> set[int]:
        """The states of `A`, `start` or `end`."""
        excursion = self.sweep["excursion"]
        check_keys(excursion, "A start end weights")
        form = excursion.get(key, excursion["A"])
        if isinstance(form, list):
            if unknown := set(form) - {state.state for state in self.states}:
                raise Unsupported(f"unknown states {unknown}")
            return {i for i, state in enumerate(self.states) if state.state in form}
        return {i for i, state in enumerate(self.states) if state.holds(form)}
