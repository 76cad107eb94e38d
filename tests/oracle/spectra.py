"""What comes from the eigenvalues of a whole generator: large deviations, and noise spectra."""

from formulas import Number, Unsupported
from generators import Steady
from mpmath import mp
from numerics import Fields, Matrix, derivative

from model import Observable

STRONG_FIELD = 32
FURTHEST_FIELD = 5000


def dense(matrix: Matrix) -> mp.matrix:
    return mp.matrix([[row.get(j, 0) for j in matrix] for row in matrix.values()])


def scgf(s: Steady, fields: Fields) -> Number:
    with mp.extraprec(mp.prec):
        return max(map(mp.re, mp.eig(dense(s.generator(fields)), right=False)))


def rate_function(s: Steady, x: Observable, current: Number) -> Number:
    """Where the slope never reaches the current, the height either grows without end or has a limit."""

    def height(field: Number) -> Number:
        return field * current - scgf(s, [(x, field)])

    def slope(field: Number) -> Number:
        return derivative(lambda fields: height(field + fields[0][1]), [x])

    near, far = mp.zero, mp.sign(slope(0))
    negligible = +mp.eps
    while abs(far) < FURTHEST_FIELD:
        with mp.extraprec(2 * int(abs(far))):
            rise = slope(far) * far
            if rise <= 0:
                return height(mp.findroot(slope, (near, far), solver="anderson", verify=False) if far else 0)
            if rise < negligible:
                return height(far)
            if abs(far) > STRONG_FIELD and slope(far) / slope(near) > 1 - 1e-6:
                return mp.inf
        near, far = far, 2 * far
    raise Unsupported("the rate function nears its limit too slowly")


def spectrum(s: Steady, x: Observable, frequency: Number) -> Number:
    """By the modes of the generator, each of which adds a Lorentzian."""
    with mp.extraprec(2 * mp.prec):
        keys = list(s.generator())
        trace = mp.matrix([[int(not isinstance(key, tuple)) for key in keys]])
        step = mp.ldexp(1, -mp.prec // 3)
        below, generator, above = (dense(s.generator([(x, k * step)])) for k in (-1, 0, 1))
        first = (above - below) / (2 * step)
        rates, right = mp.eig(generator)
        amplitudes = mp.inverse(right)
        still = min(range(len(rates)), key=lambda mode: abs(rates[mode]))
        steady = right[:, still] / (trace * right[:, still])[0]
        total = (trace * (above - 2 * generator + below) * steady)[0] / step**2
        for mode in set(range(len(rates))) - {still}:
            strength = (trace * first * right[:, mode])[0] * (amplitudes[mode, :] * first * steady)[0]
            total -= 2 * strength * rates[mode] / (rates[mode] ** 2 + frequency**2)
        return total
