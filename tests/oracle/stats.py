"""The statistics. To add one, write its function and give it a row in STATISTICS."""

import ast
from collections.abc import Callable
from typing import Any, TypeAlias

import cycles
import spectra
from formulas import COMPARISONS, Number, Unsupported, divide
from generators import LENGTH, Cycles, Excursion, Process, Steady
from mpmath import mp
from numerics import Fields, at_any_time, dot, eigenvalue_near_zero, propagate, resolvent

from model import Observable

Condition: TypeAlias = tuple[Any, ...]  # (ast.Lt, X, k), (ast.Not, condition), (ast.And, condition, ...)
Series: TypeAlias = list[tuple[Number, Fields]]  # a sum of terms c exp(sX + ...)

MOST_NODES = 5000
ROUNDING = 1e-12


def moment(e: Excursion, *observables: Observable) -> Number:
    return e.derivative(e.transform, observables) / e.transform()


def cumulant(e: Excursion, *observables: Observable) -> Number:
    return e.derivative(lambda fields: mp.ln(e.transform(fields)), observables)


def mgf(e: Excursion, *pairs: Any) -> Number:
    return e.transform(list(zip(pairs[::2], pairs[1::2])), may_diverge=True) / e.transform()


def characteristic(e: Excursion, *pairs: Any) -> Number:
    return e.transform([(x, mp.j * s) for x, s in zip(pairs[::2], pairs[1::2])]) / e.transform()


def survival(e: Excursion, t: Number) -> Number:
    inward, outward = e.borders(())
    still_in_b = propagate(e.generator(), t, inward)
    return dot(outward, resolvent(e.generator(), 0, still_in_b)) / e.transform()


def quantile(e: Excursion, p: Number) -> Number:
    if not 0 < p < 1:
        return {0: mp.zero, 1: mp.inf}.get(p, mp.nan)
    late = moment(e, "T") / (1 - p)  # Markov's inequality
    while survival(e, late / 2) < 1 - p:
        late /= 2
    return mp.findroot(lambda t: survival(e, t) - (1 - p), (late / 2, late), solver="anderson", verify=False)


def mean_given_duration(e: Excursion, x: Observable, t: Number) -> Number:
    density = e.density(t)
    return e.derivative(lambda fields: e.density(t, fields), [x]) / density if density else mp.nan


def bound(e: Excursion, x: Observable, unit: Number) -> int:
    """Chernoff's bound: X/unit exceeds it with a probability below the precision."""
    best = mp.inf
    for halvings in range(-12, 12):
        s = mp.ldexp(1, -halvings)
        limit = mp.ln(mgf(e, x, s / unit) / mp.eps) / s
        if limit > best:
            break
        best = limit
    return int(mp.floor(min(best, MOST_NODES)))


def unit_of(e: Excursion, x: Observable) -> Number:
    """The largest of which every total is a multiple: that at whose inverse the characteristic function returns to 1."""
    if x != "entropy" and all(map(mp.isint, e.weights(x))):
        return mp.one
    reached = {i: mp.zero for i in e.start if not e.is_passage}
    steps = []
    pending = [*e.entries]
    while pending:
        jump = pending.pop()
        total = (0 if jump in e.entries else reached[jump.source]) + jump.weight(x)
        if jump.target in e.A or jump.target in reached:
            steps.append(abs(total - (0 if jump.target in e.A else reached[jump.target])))
        else:
            reached[jump.target] = total
            pending += [after for after in e.jumps if after.source == jump.target and after not in e.entries]
    least = min((step for step in steps if step > ROUNDING), default=mp.one)
    for unit in (least / parts for parts in range(1, 100)):
        if abs(characteristic(e, x, 2 * mp.pi / unit) - 1) < ROUNDING:
            return unit
    raise Unsupported(f"the totals of {x!r} have no unit")


def comparison(e: Excursion, holds: Callable[[Number, Number], bool], x: Observable, k: Number) -> Series:
    """The indicator of a comparison as a Fourier series: Cauchy's integral by the trapezoidal rule."""
    if x in e.model.dwell or not mp.isfinite(k):
        raise Unsupported(f"a probability needs jump weights of {x!r} and a finite threshold")
    unit = unit_of(e, x)
    k /= unit
    if unit != 1 and abs(k - mp.nint(k)) < ROUNDING * abs(k):
        k = mp.nint(k)
    if min(e.weights(x)) >= 0:
        # On a small circle the counts above k are too faint to alias, however heavy the tail.
        window = range(int(max(k, 0)) + 1)
        log_radius = mp.ln(mp.eps) / 2 / len(window)
    else:
        window = range(-bound(e, x, -unit), bound(e, x, unit) + 1)
        log_radius = 0
    if len(window) > MOST_NODES:
        raise Unsupported(f"{x!r} takes more than {MOST_NODES} values")
    above = holds(window.stop, k)
    differences = [(n, holds(n, k) - above) for n in window if holds(n, k) != above]
    series: Series = [(1, [])] if above else []
    for node in window if differences else ():
        s = log_radius + 2 * mp.j * mp.pi * node / len(window)
        coefficient = mp.fsum(sign * mp.exp(-s * n) for n, sign in differences) / len(window)
        series.append((coefficient, [(x, s / unit)]))
    return series


def indicator(e: Excursion, condition: Condition) -> Series:
    kind, *parts = condition
    if kind is ast.Not:
        return [(1, []), *((-c, fields) for c, fields in indicator(e, parts[0]))]
    if kind is ast.Or:
        return indicator(e, (ast.Not, (ast.And, *((ast.Not, part) for part in parts))))
    if kind is ast.And:
        product: Series = [(1, [])]
        for factor in (indicator(e, part) for part in parts):
            product = [(c * d, [*fields, *more]) for c, fields in product for d, more in factor]
        return product
    return comparison(e, COMPARISONS[kind], *parts)


def probability(e: Excursion, condition: Condition, transform: Callable[[Fields], Number]) -> Number:
    with mp.extraprec(mp.prec):  # the small circle costs half the bits
        total = transform(())
        return mp.fsum(c * transform(fields) for c, fields in indicator(e, condition)) / total if total else mp.nan


def normalisation(e: Excursion) -> Number:
    """A lone start state has its steady weight too, unless `start` names it."""
    if e.names_start or e.steady:
        return 1 / e.transform()
    return divide(1, sum(Steady(e.model, e.start).probabilities().values()) * e.transform())


def scaled_cumulant(s: Steady, *observables: Observable) -> Number:
    step = +mp.eps
    return s.derivative(lambda fields: eigenvalue_near_zero(s.generator(fields), step, len(observables)), observables)


def transient(p: Process, values: tuple[Number, ...], t: Number) -> Number:
    return dot(dict(enumerate(values)), propagate(p.generator(), t, p.model.initial()))


def cumulant_until(p: Process, observables: list[Observable], t: Number) -> Number:
    def generating(fields: Fields) -> Number:
        return mp.ln(mp.fsum(propagate(p.generator(fields), t, p.model.initial()).values()))

    return p.derivative(generating, observables)


def steady_cov(s: Steady, first: tuple[Number, ...], second: tuple[Number, ...], t: Number) -> Number:
    if t < 0:
        return steady_cov(s, second, first, -t)
    steady = Steady(s.model, s.states).probabilities()
    marked = {i: first[i] * p for i, p in steady.items()}
    later = {i: second[i] for i in steady}
    return dot(later, propagate(s.generator(), t, marked)) - mp.fsum(marked.values()) * dot(later, steady)


def in_time(law: Callable[..., Number]) -> Callable[..., Number]:
    """Gives a law whose last argument is a time its limit at `inf`."""
    return lambda *arguments: at_any_time(lambda t: law(*arguments[:-1], t), arguments[-1])


# Name: what it is about, a pattern for its arguments, and its function.
# X is an observable, n an order, v a value, f a formula of the state, and c a condition on counts.
# A bar parts alternatives, and dots repeat the pattern.
STATISTICS: dict[str, tuple[type[Process], str, Callable[..., Number]]] = {
    "mean": (Excursion, "X", moment),
    "var": (Excursion, "X", lambda e, x: cumulant(e, x, x)),
    "cov": (Excursion, "XX", cumulant),
    "moment": (Excursion, "Xn", lambda e, x, n: moment(e, *[x] * n)),
    "cumulant": (Excursion, "Xn", lambda e, x, n: cumulant(e, *[x] * n)),
    "P": (Excursion, "c", lambda e, c: probability(e, c, e.transform)),
    "pdf": (Excursion, "v", in_time(lambda e, t: e.density(t) / e.transform())),
    "cdf": (Excursion, "v", in_time(lambda e, t: 1 - survival(e, t))),
    "survival": (Excursion, "v", in_time(survival)),
    "quantile": (Excursion, "v", quantile),
    "mean_given_T": (Excursion, "Xv", mean_given_duration),
    "P_given_T": (Excursion, "cv", lambda e, c, t: probability(e, c, lambda fields: e.density(t, fields))),
    "mgf": (Excursion, "Xv...", mgf),
    "cf_re": (Excursion, "Xv...", lambda e, *pairs: characteristic(e, *pairs).real),
    "cf_im": (Excursion, "Xv...", lambda e, *pairs: characteristic(e, *pairs).imag),
    "P_end": (Excursion, "", lambda e: e.transform() / e.departure_rate()),
    "C": (Excursion, "", normalisation),
    "cycle_mean": (Cycles, "", cycles.mean_length),
    "cycle_var": (Cycles, "", lambda c: cycles.cumulant(c, LENGTH, LENGTH)),
    "D_var": (Cycles, "X", lambda c, x: cycles.cumulant(c, x, x) / cycles.mean_length(c)),
    "D_mean": (Cycles, "X", cycles.term_of_mean),
    "D_cov": (Cycles, "X", cycles.term_of_covariance),
    "D_corr": (Cycles, "X", cycles.term_of_correlation),
    "lag_cov": (Cycles, "XXv", cycles.lag_cov),
    "steady": (Steady, "f", scaled_cumulant),
    "J": (Steady, "X", scaled_cumulant),
    "D": (Steady, "X|XX", lambda s, x, y=None: scaled_cumulant(s, x, y or x)),
    "scaled_cumulant": (Steady, "Xn", lambda s, x, n: scaled_cumulant(s, *[x] * n)),
    "spectrum": (Steady, "Xv", spectra.spectrum),
    "scgf": (Steady, "Xv...", lambda s, *pairs: spectra.scgf(s, list(zip(pairs[::2], pairs[1::2])))),
    "rate_function": (Steady, "Xv", spectra.rate_function),
    "transient": (Process, "fv", in_time(transient)),
    "mean_until": (Process, "Xv", in_time(lambda p, x, t: cumulant_until(p, [x], t))),
    "var_until": (Process, "Xv", in_time(lambda p, x, t: cumulant_until(p, [x, x], t))),
    "steady_cov": (Steady, "ffv", in_time(steady_cov)),
}
