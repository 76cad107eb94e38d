"""Linear algebra, limits and derivatives. Each is only as good as mpmath's precision, which `settle` chooses."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from formulas import Number, Unsupported
from mpmath import mp

from model import Observable

Vector: TypeAlias = dict[Any, Number]
Matrix: TypeAlias = dict[Any, Vector]  # sparse, as matrix[target][source]
Fields: TypeAlias = Sequence[tuple[Observable, Number]]  # the pairs (X, s) of a tilt exp(sX + ...)

BITS_OF_ZERO = 1500  # at fewer, a zero might be a small double lost in a sum
MOST_SQUARINGS = 30_000


def settle(statistic: Callable[[], Number], bits: int, wanted: int) -> Number:
    """Double the precision until two values agree to more bits than are wanted."""
    previous = None
    for precision in (max(bits, wanted) << doublings for doublings in range(9)):
        with mp.workprec(precision):
            value = mp.re(statistic())
            if float(value) == 0:
                if precision >= BITS_OF_ZERO:
                    return 0.0
            elif previous is not None:
                if abs(value - previous) < mp.ldexp(abs(value), -wanted - 2):
                    return value if wanted > 53 else float(value)
                if not mp.isfinite(value) and str(value) == str(previous):
                    return float(value)
        previous = value
    raise Unsupported(f"no agreement up to {precision} bits")


def resolving_bits(probe: Callable[[Number], list[Number]], sizes: list[Number], dimension: int) -> int | None:
    """A precision at which `probe(z)` has reached its limit for z -> 0, or None if that limit is zero.

    Two precisions that both miss a slow mode agree on a wrong value, so `settle` must start where none is missed.
    """
    scales = [0, *(mp.mag(size) for size in sizes if size and mp.isfinite(size))]
    enough = 2 * dimension * (max(scales) - min(scales) + 128)  # no mode is slower than a product of all the rates
    bits = 72 + max(scales)
    while bits < 2 * enough:
        with mp.workprec(2 * bits):
            z = mp.ldexp(1, max(scales) - bits)
            if all(abs(a - b) < abs(a) / 2**16 for a, b in zip(probe(z), probe(2 * z))):
                return bits
        bits *= 2
    return None


def eliminate(matrix: Matrix, z: Number, right: Vector, swap: bool) -> tuple[Number, list[Vector]]:
    """Plain Gauss on z - matrix: the determinant, and unit triangular rows with the right side under None."""
    rows = [{j: -entry for j, entry in row.items()} | {i: z - row.get(i, 0)} for i, row in matrix.items()]
    for i, row in zip(matrix, rows):
        row[None] = right.get(i, 0)
    product = mp.one
    for k, column in enumerate(matrix):
        if swap:
            best = max(range(k, len(rows)), key=lambda r: abs(rows[r].get(column, 0)))
            rows[k], rows[best] = rows[best], rows[k]
            product *= 1 if best == k else -1
        pivot = rows[k].pop(column, 0)
        if not pivot:
            return mp.zero, []
        product *= pivot
        rows[k] = {j: entry / pivot for j, entry in rows[k].items()}
        for row in rows[k + 1 :]:
            if factor := row.pop(column, 0):
                for j, entry in rows[k].items():
                    row[j] = row.get(j, mp.zero) - factor * entry
    return product, rows


def determinant(matrix: Matrix, z: Number) -> Number:
    """det(z - matrix). Rows are swapped because a Liouvillian may have zeros on its diagonal."""
    return eliminate(matrix, z, {}, swap=True)[0]


def resolvent(matrix: Matrix, z: Number, vector: Vector) -> Vector:
    """(z - matrix)^-1 vector. A rate matrix needs no swaps, and they would spoil the small components."""
    product, rows = eliminate(matrix, z, vector, swap=False)
    if not product:
        return dict.fromkeys(matrix, mp.nan)
    solution: Vector = {}
    for i, row in zip(reversed(matrix), reversed(rows)):
        solution[i] = row.pop(None) - dot(row, solution)
    return solution


def dot(left: Vector, right: Vector) -> Number:
    return mp.fdot((entry, right[i]) for i, entry in left.items())


def eigenvalue_near_zero(matrix: Matrix, step: Number, order: int) -> Number:
    """By the secant method on the determinant. Each round gains at least a factor of `step`."""
    old, new = step, 2 * step
    at_old = determinant(matrix, old)
    for _ in range(order):
        at_new = determinant(matrix, new)
        if at_new == at_old:
            break
        old, at_old, new = new, at_new, new - at_new * (new - old) / (at_new - at_old)
    return new


def propagate(matrix: Matrix, t: Number, vector: Vector) -> Vector:
    """exp(t matrix) vector, by Post's inversion of the Laplace transform: (1 - t matrix/n)^-n for a huge n.

    Unlike a contour it can miss no oscillating mode, and unlike eigenvectors it copes with repeated rates.
    """
    if not 0 <= t < mp.inf:
        raise Unsupported(f"the time {t} is negative or not finite")
    if t == 0:
        return {i: vector.get(i, 0) for i in matrix}
    exponent = t * mp.matrix([[row.get(j, 0) for j in matrix] for row in matrix.values()])
    squarings = mp.prec + max(0, mp.mag(mp.mnorm(exponent, 1)))
    if squarings > MOST_SQUARINGS:
        raise Unsupported("the rates are too far apart for a statistic at a time t")
    with mp.extraprec(squarings):
        power = mp.inverse(mp.eye(len(matrix)) - exponent / 2**squarings).tolist()
        for _ in range(squarings):
            power = [[mp.fdot(row, column) for column in zip(*power)] for row in power]
    return {i: dot(vector, dict(zip(matrix, row))) for i, row in zip(matrix, power)}


def at_any_time(law: Callable[[Number], Number], t: Number) -> Number:
    """At `inf`, the law at a time as long as the precision is high, unless it still grows as that doubles."""
    if t != mp.inf:
        return law(t)
    late = mp.ldexp(1, mp.prec // 2)
    with mp.extraprec(mp.prec):
        value, later = law(late), law(2 * late)
    return mp.inf * later if abs(later) > 1.5 * abs(value) > 1 else later


def derivative(function: Callable[[Fields], Number], observables: Sequence[Observable]) -> Number:
    """Once by the field of each observable, at zero: a central difference, with bits added for those that cancel."""
    step = mp.ldexp(1, -mp.prec)
    orders = Counter(observables)
    total = mp.zero
    with mp.extraprec(len(observables) * mp.prec):
        for node in itertools.product(*(range(n + 1) for n in orders.values())):
            weight = math.prod((-1) ** (n - k) * math.comb(n, k) for n, k in zip(orders.values(), node))
            total += weight * function([(x, (k - n / 2) * step) for (x, n), k in zip(orders.items(), node)])
    return total / step ** len(observables)
