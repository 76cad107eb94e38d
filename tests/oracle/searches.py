"""Derivatives, roots and optima of a function that is known to many digits."""

import itertools
from collections.abc import Callable, Sequence

from formulas import Number
from mpmath import mp

STEP_BITS = 64  # of a difference; the function must have three times as many more than its derivative is to have
LOOKS = 17


def slope(function: Callable[[Number], Number], x: Number) -> Number:
    """A central difference. What is as small as its own error is a zero."""
    step = mp.ldexp(abs(x) or 1, -STEP_BITS)
    above, below = function(x + step), function(x - step)
    return 0 if abs(above - below) < mp.ldexp(abs(above), -5 * STEP_BITS // 2) else (above - below) / (2 * step)


def root(function: Callable[[Number], Number]) -> Number:
    """The lowest between 0 and 1 that a scan finds, or nan."""
    last = None
    for place in mp.linspace(0, 1, LOOKS):
        value = function(place)
        if value == 0:
            return place
        if last and last[1] * value < 0:
            tolerance = mp.ldexp(1, -mp.prec * 3 // 4)
            return mp.findroot(function, (last[0], place), solver="anderson", tol=tolerance, verify=False, maxsteps=99)
        last = last if mp.isnan(value) else (place, value)
    return mp.nan


def summit(height: Callable[[Sequence[Number]], Number], dimension: int) -> list[Number] | None:
    """In the unit cube: Newton's method from the best of a grid, with each step halved until it gains."""
    grid = itertools.product(mp.linspace(0, 1, LOOKS if dimension == 1 else LOOKS // 2), repeat=dimension)
    heights = [(value, place) for place in grid if mp.isfinite(value := height(place))]
    if not heights:
        return None
    top, start = max(heights)
    place = mp.matrix(start)
    while True:
        step = newton_step(height, place)
        while True:
            target = (place + step).apply(lambda fraction: min(1, max(0, fraction)))
            if mp.norm(target - place) < mp.ldexp(1, -STEP_BITS):
                return list(place)
            if (value := height(list(target))) > top:
                break
            step /= 2
        top, place = value, target


def newton_step(height: Callable[[Sequence[Number]], Number], place: Number) -> Number:
    """Every curvature is taken as downward, so that the step leads uphill."""
    width = mp.ldexp(1, -STEP_BITS * 3 // 4)
    axes = range(len(place))

    def at(*moves: tuple[int, int]) -> Number:
        return height([place[i] + width * sum(by for axis, by in moves if axis == i) for i in axes])

    here = at()
    ahead, behind = ([at((i, by)) for i in axes] for by in (1, -1))
    gradient = mp.matrix([(ahead[i] - behind[i]) / (2 * width) for i in axes])
    hessian = mp.diag([ahead[i] - 2 * here + behind[i] for i in axes])
    for i, j in itertools.combinations(axes, 2):
        hessian[i, j] = hessian[j, i] = at((i, 1), (j, 1)) - ahead[i] - ahead[j] + here
    curvatures, directions = mp.eigsy(hessian / width**2)
    return directions * mp.diag([1 / abs(curvature) for curvature in curvatures]) * directions.T * gradient
