"""The tilted generators of a model, and the two generating functions that every statistic comes from."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from formulas import Number, Unsupported
from mpmath import mp
from numerics import Fields, Matrix, Vector, derivative, determinant, dot, propagate, resolvent, resolving_bits

from model import Jump, Model, Observable, reach

LENGTH = "length of a cycle"


class Flagged(Exception):
    """A statistic does not exist at this point. The argument is the row's status."""


def normalised(weights: Vector) -> Vector:
    return {i: weight / mp.fsum(weights.values()) for i, weight in weights.items()}


def tilted_rate(jump: Jump, fields: Fields) -> Number:
    return jump.rate * mp.exp(sum(s * jump.weight(x) for x, s in fields if s))


def tilted_dwell(model: Model, state: int, fields: Fields) -> Number:
    return mp.fsum(s * model.gathered(x, state) for x, s in fields if s)


def rate_matrix(model: Model, states: Sequence[int], fields: Fields) -> Matrix:
    matrix = {i: {i: tilted_dwell(model, i, fields)} for i in states}
    for jump in model.jumps:
        if jump.source in matrix:
            matrix[jump.source][jump.source] -= jump.rate
            if (row := matrix.get(jump.target)) is not None:
                row[jump.source] = row.get(jump.source, 0) + tilted_rate(jump, fields)
    return matrix


def liouvillian(model: Model, states: Sequence[int], fields: Fields) -> Matrix:
    """K rho + rho K† + sum of L rho L†, as Kronecker products. A population's key is its state, as in a rate matrix."""
    matrix: Matrix = defaultdict(lambda: defaultdict(int))

    def add_product(left: Vector, right: Vector) -> None:
        for ((i, k), a), ((j, m), b) in itertools.product(left.items(), right.items()):
            matrix[i if i == j else (i, j)][k if k == m else (k, m)] += a * mp.conj(b)

    drift: Vector = defaultdict(int, {key: -mp.j * entry for key, entry in model.hamiltonian.items() if entry})
    for i in states:
        drift[i, i] += tilted_dwell(model, i, fields) / 2
    operators = defaultdict(list)
    for jump in model.jumps:
        if jump.source in states:
            operators[jump.operator].append(jump)
    for jumps in operators.values():
        tilted = {(jump.target, jump.source): mp.sqrt(tilted_rate(jump, fields)) for jump in jumps}
        add_product(tilted, tilted)
        for a, b in itertools.product(jumps, jumps):
            if a.target == b.target:
                drift[a.source, b.source] -= mp.sqrt(a.rate * b.rate) / 2
    identity = {(i, i): 1 for i in states}
    add_product(drift, identity)
    add_product(identity, drift)
    # Coherences that no population feeds stay zero, and could add steady states that are never reached.
    kept = dict.fromkeys(reach(states, ((source, target) for target, row in matrix.items() for source in row)))
    return {target: {source: entry for source, entry in matrix[target].items() if source in kept} for target in kept}


class Process:
    """The states that a statistic is about, the jumps that count, and the precision to start from."""

    def __init__(self, model: Model) -> None:
        if not all(0 < jump.rate < mp.inf for jump in model.jumps):
            raise Flagged("bad_rate")
        if not all(map(mp.isfinite, model.hamiltonian.values())):
            raise Unsupported("the Hamiltonian is not finite")
        self.model = model
        self.states = list(range(len(model.states)))
        self.jumps = model.jumps
        self.bits = 72

    def generator(self, fields: Fields = ()) -> Matrix:
        return (liouvillian if self.model.quantum else rate_matrix)(self.model, self.states, fields)

    def weights(self, observable: Observable) -> list[Number]:
        of_jumps = [jump.weight(observable) for jump in self.jumps]
        return of_jumps + [self.model.gathered(observable, i) for i in self.states]

    def derivative(self, function: Callable[[Fields], Number], observables: Sequence[Observable]) -> Number:
        infinite = [weight for x in observables for weight in self.weights(x) if not mp.isfinite(weight)]
        if infinite:
            return sum(infinite) if len(observables) == 1 else mp.nan
        return derivative(function, observables)

    def resolve(self, probe: Callable[[Number], list[Number]]) -> None:
        sizes = [jump.rate * weight for jump in self.model.jumps for weight in jump.weights.values()]
        sizes += itertools.chain(self.model.hamiltonian.values(), *self.model.dwell.values())
        bits = resolving_bits(probe, sizes, len(self.generator()))
        if bits is None:  # the graph does not show all the steady states of a Liouvillian
            raise Flagged("no_steady_state")
        self.bits = max(self.bits, bits)


class Steady(Process):
    """The process on its one closed class. The probabilities of `watched` states keep their digits however small."""

    def __init__(self, model: Model, watched: Iterable[int] = ()) -> None:
        super().__init__(model)
        edges = [(jump.source, jump.target) for jump in model.jumps]
        edges += [edge for edge, coupling in model.hamiltonian.items() if coupling]
        state = 0
        while True:
            ahead = reach([state], edges)
            behind = reach([state], ((target, source) for source, target in edges))
            if not (beyond := set(ahead) - set(behind)):
                break
            state = max(beyond)
        if len(behind) < len(model.states):
            raise Flagged("no_steady_state")
        self.states = ahead
        self.jumps = [jump for jump in model.jumps if jump.source in ahead]
        self.watched = set(watched) & set(ahead)
        self.resolve(lambda z: [determinant(self.generator(), z) / z, *self.discounted(z).values()])

    def discounted(self, z: Number) -> Vector:
        """z times the Laplace transform of the probabilities, which tends to their steady values as z -> 0."""
        distribution = resolvent(self.generator(), z, {self.states[0]: z}) if self.watched else {}
        return {i: distribution[i] for i in self.watched}

    def probabilities(self) -> Vector:
        bits = self.bits + mp.prec
        with mp.workprec(2 * bits):
            return self.discounted(mp.ldexp(1, -bits))


class Excursion(Process):
    """The process on the states of B that lie on a way from `start` to `end`."""

    def __init__(self, model: Model, reverse: bool, whole: bool = False) -> None:
        """With `whole`, these are all the excursions, whatever the file selects."""
        super().__init__(model)
        self.A = model.region("A")
        written = {} if whole else model.sweep["excursion"]
        keys = ("end", "start") if reverse else ("start", "end")
        start, end = (model.region(key if key in written else "A") for key in keys)
        self.names_start = keys[0] in written or "weights" in written
        self.is_passage = not start & self.A
        if model.quantum or not end <= self.A or not (self.is_passage or start <= self.A):
            raise Unsupported("an excursion is classical, ends in A, and starts wholly inside or outside")
        self.steady = Steady(model, start) if len(start) > 1 and "weights" not in written else None
        weights = model.each_state(written.get("weights", 1))
        self.given = {i: weights[i] for i in (self.steady.watched if self.steady else start) if weights[i]}
        self.start = set(self.given)
        self.departures = [jump for jump in model.jumps if jump.source in self.start and jump.target not in self.A]
        if self.is_passage:  # it begins as if by a jump that counts for nothing
            self.departures = [Jump(i, i, 1, 1, {}, (-1, "")) for i in self.start]
        inner = [(jump.source, jump.target) for jump in model.jumps if not {jump.source, jump.target} & self.A]
        visited = set(reach((jump.target for jump in self.departures), inner))

        def leading_to(jumps: Iterable[Jump]) -> set[int]:
            return visited.intersection(reach((jump.source for jump in jumps), ((b, a) for a, b in inner)))

        returns = [jump for jump in model.jumps if jump.source in visited and jump.target in self.A]
        self.exits = [jump for jump in returns if jump.target in end]
        if not self.departures or (returns and not self.exits):
            raise Flagged("no_excursion")
        if leading_to(returns) != visited:
            raise Flagged("no_return")
        useful = leading_to(self.exits)
        self.states = sorted(useful)
        self.entries = [jump for jump in self.departures if jump.target in useful]
        self.jumps = self.entries + self.exits
        self.jumps += [jump for jump in model.jumps if {jump.source, jump.target} <= useful]
        self.resolve(lambda z: [determinant(self.generator(), z)])

    def start_weights(self) -> Vector:
        return self.steady.probabilities() if self.steady else normalised(self.given)

    def departure_rate(self) -> Number:
        weights = self.start_weights()
        return mp.fsum(weights[jump.source] * jump.rate for jump in self.departures)

    def borders(self, fields: Fields) -> tuple[Vector, Vector]:
        """The tilted rates into B and out of it."""
        inward, outward = dict.fromkeys(self.states, mp.zero), dict.fromkeys(self.states, mp.zero)
        weights = self.start_weights()
        for jump in self.entries:
            inward[jump.target] += weights[jump.source] * tilted_rate(jump, fields)
        for jump in self.exits:
            outward[jump.source] += tilted_rate(jump, fields)
        return inward, outward

    def transform(self, fields: Fields = (), may_diverge: bool = False) -> Number:
        """E exp(sX + ...), not normalised."""
        inward, outward = self.borders(fields)
        stay = resolvent(self.generator(fields), 0, inward)
        # For real fields, the sum over paths converges just if the solution is positive.
        if may_diverge and not all(time > 0 for time in stay.values()):
            return mp.inf
        return dot(outward, stay)

    def density(self, t: Number, fields: Fields = ()) -> Number:
        """The part of `transform` from excursions that last t."""
        inward, outward = self.borders(fields)
        return dot(outward, propagate(self.generator(fields), t, inward))


class Cycles(Excursion):
    """All the excursions in turn."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, reverse=False, whole=True)
        self.resting = sorted(self.start)

    def across(self, resting: Vector, fields: Fields) -> Vector:
        """From the time in each state of A, where the next excursions land, under a tilt."""
        entered = dict.fromkeys(self.states, mp.zero)
        for jump in self.entries:
            entered[jump.target] += resting[jump.source] * tilted_rate(jump, fields)
        stay = resolvent(self.generator(fields), 0, entered)
        landed = dict.fromkeys(self.resting, mp.zero)
        for jump in self.exits:
            landed[jump.target] += stay[jump.source] * tilted_rate(jump, fields)
        return landed

    def cycle(self, resting: Vector, fields: Fields) -> Vector:
        """The same, through the rest that follows. The observable LENGTH is the time of both."""
        of_length = mp.fsum(s for x, s in fields if x == LENGTH)
        landed = self.across(resting, [("T" if x == LENGTH else x, s) for x, s in fields])
        return resolvent(rate_matrix(self.model, self.resting, ()), -of_length, landed)

    def generating(self, fields_by_cycle: Sequence[Fields]) -> Number:
        """The logarithm of E exp(...) over successive cycles, up to a constant."""
        resting = self.start_weights()
        for fields in fields_by_cycle:
            resting = self.cycle(resting, fields)
        return mp.ln(mp.fsum(self.across(resting, ()).values()))
