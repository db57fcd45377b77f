"""Which mean service rates go with a mean length: the convex hull of a queue's states, and their lattice."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.far_levels import far_levels
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import INFINITY, Real, high
from abtasep.models.asymptotics.periods import first_with_remainder
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues.level_weights import function_of_level, level_blocks
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.rational import tidy

DIGITS = 120
# An edge is established to this relative accuracy.
_ACCURACY = sp.Rational(1, 10**60)
# Each round adds the states that lie furthest beyond the edge found so far.
_ROUNDS = 40
_LISTED_LEVELS = 200

Point: TypeAlias = tuple[int, Real]


class Edge(NamedTuple):
    """A mean rate and its slope in the mean length. `needs_condensate` if only an endless queue can bring it."""

    value: Real
    slope: Real
    needs_condensate: bool


class _FarRate(NamedTuple):
    """A service rate, or its negative, at the levels `first`, `first + period`, ..."""

    formula: sp.Expr
    first: int
    period: int

    def point(self, level: int) -> Point:
        """At the first of its levels from `level` on."""
        level = first_with_remainder(max(level, self.first), self.first, self.period)
        return level, mpmath.mpf(function_of_level(self.formula).mpmath(level))

    def above(self, intercept: Real, slope: Real) -> Point | None:
        """A state above this line, as far above it as any nearby. None if there is none at any level."""
        if slope >= 0 and high(formula_of(self.formula).bounds(self.first)) <= intercept + slope * self.first:
            return None
        a, b = (sp.Rational(mpmath.nstr(number, 70)) for number in (intercept, slope))
        room = a + b * N + _ACCURACY * (abs(a) + abs(b) * N or 1) - self.formula
        if (level := formula_of(room).first_not_positive(self.first, self.period)) is None:
            return None
        best, step = self.point(level), self.period
        while step >= self.period and step < 1 / _ACCURACY:
            nearby = best, self.point(best[0] + step), self.point(best[0] - step)
            better = max(nearby, key=lambda point: point[1] - slope * point[0])
            best, step = better, step // 2 if better == best else 2 * step
        return best


def _far_rates(levels: Levels, top: int, live: np.ndarray) -> list[_FarRate]:
    """Of the states above level `top`, whose phases are `live`."""
    far, found = far_levels(levels), []
    for state in np.flatnonzero(far.reached(top, live)):
        total = sp.Add(*(move.formula for move in far.moves if move.block == 1 and move.source == state))
        first = first_with_remainder(top + 1, int(state) // far.phases, far.period)
        # Tidying joins the parts of a departure, but may also spread n through a formula.
        found.append(_FarRate(min(total, tidy(total), key=lambda rate: rate.count(N)), first, far.period))
    return list(dict.fromkeys(found))


@lru_cache(maxsize=256)
def rate_range(levels: Levels, mean: Fraction) -> tuple[Edge, Edge]:
    """The least and the greatest, good to 60 digits."""
    top = levels.threshold + len(levels.phases) + _LISTED_LEVELS
    with working_digits(DIGITS) as arithmetic:
        blocks, live = level_blocks(levels, top, arithmetic)
        rates = blocks.departures.sum(axis=2)
        points = [(int(level), rates[level, phase]) for level, phase in np.argwhere(live)]
        far, target = _far_rates(levels, top, live[-1]), arithmetic.number(mean)
        least = _upper_edge(
            [(level, -rate) for level, rate in points],
            [rate._replace(formula=-rate.formula) for rate in far],
            target,
        )
        return Edge(-least.value, -least.slope, least.needs_condensate), _upper_edge(points, far, target)


def _upper_edge(points: list[Point], far: list[_FarRate], target: Real) -> Edge:
    """The hull of the states known so far gives a line. Any state found above that line joins them."""
    steepest = max(formula_of(rate.formula / N).limit for rate in far)
    if steepest == sp.oo:
        return Edge(INFINITY, INFINITY, True)
    ray = -INFINITY if steepest == -sp.oo else to_mpf(steepest)
    points = points + [rate.point(int(target) + side) for rate in far for side in (1 - rate.period, 1)]
    for _ in range(_ROUNDS):
        value, slope = _upper_hull(points, target)
        needs_condensate = ray - slope > float(_ACCURACY) * abs(slope)
        if needs_condensate:
            value, slope = max(rate + ray * (target - level) for level, rate in points), ray
        outside = [point for rate in far if (point := rate.above(value - slope * target, slope))]
        if not outside:
            return Edge(value, slope, needs_condensate)
        points += outside
    raise LimitError("cannot establish which flows can occur: ever longer queues keep widening their range")


def _upper_hull(points: list[Point], target: Real) -> tuple[Real, Real]:
    hull: list[Point] = []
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
    slope = (high - low) / (right - left) if abs(high - low) > 1e-100 * abs(low) else 0 * low
    return low + slope * (target - left), slope


@lru_cache(maxsize=64)
def flow_step(levels: Levels) -> Fraction | None:
    """The spacing of the summed service rate at a fixed number of clients, or None if none is established."""
    top = levels.threshold + len(levels.phases)
    with working_digits(20) as arithmetic:
        far = _far_rates(levels, top, level_blocks(levels, top, arithmetic)[1][-1])
        if not all(rate.formula.is_polynomial(N) for rate in far):
            return None
        # A polynomial that is whole at one more consecutive point than its degree is whole at all of them.
        top += max(rate.period * (max(sp.degree(rate.formula, N), 1) + 1) for rate in far)
        live = level_blocks(levels, int(top), arithmetic)[1]
    rates = [
        (int(level), tidy(service_rates(levels.at(int(level)))[int(phase)]))
        for level, phase in np.argwhere(live)
    ]
    first = next(rate for level, rate in rates if level == 1)
    gaps = [rate - level * first for level, rate in rates]
    if not all(gap.is_Rational for gap in gaps):
        return None
    return Fraction(math.gcd(*(gap.p for gap in gaps)), math.lcm(*(gap.q for gap in gaps))) or None
