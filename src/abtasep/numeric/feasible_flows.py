"""Which mean service rates go with a mean length: the convex hull of a queue's states, and their lattice."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from abtasep.models.levels import Levels
from abtasep.models.queue import N
from abtasep.numeric.level_weights import function_of_level, level_blocks
from abtasep.numeric.precision import working_digits
from abtasep.symbolic.balance import service_rates
from abtasep.symbolic.rational import tidy

DIGITS = 120
_FAR = 10**80


@lru_cache(maxsize=256)
def rate_range(levels: Levels, mean: Fraction) -> tuple[Any, Any]:
    """The least and the greatest, as (value, slope in the mean length), good to 60 digits.

    One very long queue stands in for a condensate.
    """
    top = levels.threshold + len(levels.phases) + 200
    with working_digits(DIGITS) as arithmetic:
        blocks, live = level_blocks(levels, top, arithmetic)
        rates = blocks.departures.sum(axis=2)
        points = [(int(level), rates[level, phase]) for level, phase in np.argwhere(live)]
        tail, centre = function_of_level(tuple(service_rates(levels.at(N)))), int(mean)
        for level in {centre, centre + 1, *(int(top * 1.2**k) for k in range(60)), _FAR}:
            if level > top:
                points += [
                    (level, arithmetic.number(rate))
                    for rate, alive in zip(tail.mpmath(level), live[-1])
                    if alive
                ]
        target = arithmetic.number(mean)
        least, slope = _upper_hull([(level, -rate) for level, rate in points], target)
        return (-least, -slope), _upper_hull(points, target)


def _upper_hull(points: list[tuple[int, Any]], target: Any) -> Any:
    hull: list[tuple[int, Any]] = []
    for x, y in sorted(points):
        while hull and (
            hull[-1][0] == x
            or (
                hull[1:]
                and (y - hull[-2][1]) * (hull[-1][0] - hull[-2][0])
                >= (hull[-1][1] - hull[-2][1]) * (x - hull[-2][0])
            )
        ):
            hull.pop()
        hull.append((x, y))
    index = next(index for index in range(1, len(hull)) if hull[index][0] >= target)
    (left, low), (right, high) = hull[index - 1 : index + 1]
    slope = (high - low) / (right - left) if abs(high - low) * 10**60 > right - left else 0 * low
    return low + slope * (target - left), slope


@lru_cache(maxsize=64)
def flow_step(levels: Levels) -> Fraction | None:
    """The spacing of the summed service rate at a fixed number of clients, or None if it has none."""
    top = levels.threshold + len(levels.phases) + 8
    with working_digits(20) as arithmetic:
        live = level_blocks(levels, top, arithmetic)[1]
    tail = [tidy(rate) for rate, alive in zip(service_rates(levels.at(N)), live[-1]) if alive]
    rates = [
        (int(level), tidy(service_rates(levels.at(int(level)))[int(phase)]))
        for level, phase in np.argwhere(live)
    ]
    first = next(rate for level, rate in rates if level == 1)
    gaps = [rate - level * first for level, rate in rates]
    if not all(rate.is_polynomial(N) for rate in tail) or not all(gap.is_Rational for gap in gaps):
        return None
    return Fraction(math.gcd(*(gap.p for gap in gaps)), math.lcm(*(gap.q for gap in gaps))) or None
