"""The statistics of successive cycles, as derivatives of their joint generating function."""

from formulas import Number
from generators import LENGTH, Cycles
from mpmath import mp
from numerics import Fields, derivative

from model import Observable


def cumulant(c: Cycles, *observables: Observable) -> Number:
    return c.derivative(lambda fields: c.generating([fields]), observables)


def mean_length(c: Cycles) -> Number:
    return cumulant(c, LENGTH)


def term_of_mean(c: Cycles, x: Observable) -> Number:
    return cumulant(c, LENGTH, LENGTH) * cumulant(c, x) ** 2 / mean_length(c) ** 3


def term_of_covariance(c: Cycles, x: Observable) -> Number:
    return -2 * cumulant(c, x) * cumulant(c, x, LENGTH) / mean_length(c) ** 2


def term_of_correlation(c: Cycles, x: Observable) -> Number:
    """The sum over the lags as a geometric series, with a ratio just below 1."""
    ratio = 1 - mp.eps

    def summed(fields: Fields) -> Number:
        first, later = ([(x, s), (LENGTH, -s * current)] for _, s in fields)
        units = [{i: int(i == j) for i in c.resting} for j in c.resting]
        step = mp.matrix([[c.cycle(unit, ())[i] for unit in units] for i in c.resting])
        marked = c.cycle(c.start_weights(), first)
        total = mp.lu_solve(mp.eye(len(units)) - ratio * step, [marked[i] for i in c.resting])
        return mp.fsum(c.across(c.cycle(dict(zip(c.resting, total)), later), ()).values()) / c.departure_rate()

    with mp.extraprec(mp.prec):
        current = cumulant(c, x) / mean_length(c)
        return 2 * derivative(summed, ["first", "later"]) / mean_length(c)


def lag_cov(c: Cycles, x: Observable, y: Observable, lag: Number) -> Number:
    if not mp.isint(lag):
        return mp.nan
    if lag <= 0:
        return lag_cov(c, y, x, -lag) if lag else cumulant(c, x, y)

    def generating(fields: Fields) -> Number:
        (_, first), (_, later) = fields
        return c.generating([[(x, first)], *[()] * (int(lag) - 1), [(y, later)]])

    return derivative(generating, ["first", "later"])
