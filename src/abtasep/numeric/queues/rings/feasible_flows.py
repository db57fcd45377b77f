"""Which mean service rates a large ring of queues can have at all, and how finely they are spaced.

Each recurrent state of a queue is a *point* (length, service rate) in the plane. The mean over the queues of a ring
lies in the convex hull of those points. So at a given mean length, the mean rate lies between the hull's lower and
upper *edges*. The lower edge is found as the upper edge for the negated rates.

There are infinitely many points. Low levels are listed, and the rates at all higher ones are formulas in n. The hull
of the points known so far proposes a line for the edge. If a formula rises above that line anywhere, such a point
joins the list, and the hull is made again. Otherwise the line is established.

Far points also add a direction to the hull, whose slope is the limit of rate/n. An edge that runs in this direction
is reached only by a *condensate*: one queue that holds a finite share of all the clients.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import LimitError
from abtasep._support.types import Flags, Real
from abtasep.models.asymptotics.far_levels import far_levels
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import high
from abtasep.models.asymptotics.periods import first_with_remainder
from abtasep.models.queues.levels import LEVEL_STEPS, Levels
from abtasep.models.queues.model import N
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues.level_weights import function_of_level, level_blocks
from abtasep.numeric.queues.queue_law import Line
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.rational import tidy

# Four precisions, each with a margin over the next: that of the calculation; the relative difference below which two
# rates are equal; the digits of a line that is handed to SymPy; and the accuracy to which an edge is established.
DIGITS = 120
_EQUAL_RATES = 1e-100
_LINE_DIGITS = 70
_ACCURACY = sp.Rational(1, 10**60)

# Listing more levels would cost time for every queue, and save rounds for a few.
_LISTED_LEVELS = 200
_MAX_ROUNDS = 40  # trades the wait for a refusal against refusing a slow success
_ANY_DIGITS = 20  # where only the list of recurrent states is wanted
# How many recent results are kept. A grid asks for the same density once for each of its flows.
_KEPT_RESULTS = 256


class Point(NamedTuple):
    """A state of one queue, as the hull sees it."""

    length: int
    rate: Real


class Edge(NamedTuple):
    """An extreme mean rate, its slope in the mean length, and whether only a condensate can bring it."""

    rate: Real
    slope: Real
    needs_condensate: bool

    def line(self, mean_length: Real) -> Line:
        """Return the line along this edge, which was found at `mean_length`."""
        return Line(self.rate - self.slope * mean_length, self.slope)


class RateRange(NamedTuple):
    """The two edges at one mean length. The greatest rate may be infinite."""

    least: Edge
    greatest: Edge


class _FarRate(NamedTuple):
    """A service rate, or its negative, as a formula that holds at the levels `first`, `first + period`, ..."""

    formula: sp.Expr
    first: int
    period: int

    def point(self, lowest: int) -> Point:
        """Return the point at the first of those levels from `lowest` on."""
        level = first_with_remainder(max(lowest, self.first), self.first, self.period)
        return Point(level, mpmath.mpf(function_of_level(self.formula).mpmath(level)))

    def point_above(self, line: Line) -> Point | None:
        """Return a point above the line, as far above it as any nearby; or None if there is none at any level."""
        highest_rate = high(formula_of(self.formula).bounds(self.first))
        if line.slope >= 0 and highest_rate <= line.intercept + line.slope * self.first:
            return None
        intercept = sp.Rational(mpmath.nstr(line.intercept, _LINE_DIGITS))
        slope = sp.Rational(mpmath.nstr(line.slope, _LINE_DIGITS))
        # The margin keeps points that lie on the line from counting as above it.
        size = abs(intercept) + abs(slope) * N
        margin = _ACCURACY if size == 0 else _ACCURACY * size
        room = intercept + slope * N + margin - self.formula
        level = formula_of(room).first_not_positive(self.first, self.period)
        return None if level is None else self._climb(self.point(level), line.slope)

    def _climb(self, best: Point, slope: Real) -> Point:
        """Go uphill in the height above a line of this slope. A step doubles when it gains, and halves when not."""
        step = self.period
        while self.period <= step < 1 / _ACCURACY:
            nearby = [best, self.point(best.length + step), self.point(best.length - step)]
            highest = max(nearby, key=lambda point: point.rate - slope * point.length)
            step = step // 2 if highest == best else 2 * step
            best = highest
        return best


def _far_rates(levels: Levels, top: int, live_phases: Flags) -> list[_FarRate]:
    """The distinct service rates above the level `top`, at which the phases `live_phases` recur."""
    far = far_levels(levels)
    departures = [move for move in far.moves if LEVEL_STEPS[move.block] < 0]
    rates = []
    for state in np.flatnonzero(far.reached(top, live_phases)):
        total = sp.Add(*(move.formula for move in departures if move.source == state))
        # Tidying joins the parts of a departure, but may also spread n through a formula, which loosens its bounds.
        formula = min(total, tidy(total), key=lambda rate: rate.count(N))
        remainder = int(state) // far.phases
        rates.append(_FarRate(formula, first_with_remainder(top + 1, remainder, far.period), far.period))
    return list(dict.fromkeys(rates))


def _is_on_or_below_chord(point: Point, left: Point, right: Point) -> bool:
    """Whether the slope from `left` to `point` is at most that to `right`. It is tested without a division."""
    return (point.rate - left.rate) * (right.length - left.length) <= (right.rate - left.rate) * (
        point.length - left.length
    )


def _upper_hull(points: Sequence[Point]) -> list[Point]:
    """The corners of the upper side of the convex hull, from left to right (Andrew's monotone chain)."""
    hull: list[Point] = []
    for point in sorted(points):
        if hull and hull[-1].length == point.length:
            hull.pop()  # the order puts the higher of the two last
        while len(hull) > 1 and _is_on_or_below_chord(hull[-1], hull[-2], point):
            hull.pop()
        hull.append(point)
    return hull


def _edge_of_points(points: Sequence[Point], mean_length: Real, far_slope: Real) -> Edge:
    """The upper edge of the hull of these points, and of the rays that leave them with the slope `far_slope`."""
    left, right = next(side for side in pairwise(_upper_hull(points)) if side[1].length >= mean_length)
    rise = right.rate - left.rate
    slope = (
        rise / (right.length - left.length) if abs(rise) > _EQUAL_RATES * abs(left.rate) else mpmath.mpf(0)
    )
    if far_slope - slope > float(_ACCURACY) * abs(slope):
        rate = max(point.rate + far_slope * (mean_length - point.length) for point in points)
        return Edge(rate, far_slope, needs_condensate=True)
    return Edge(left.rate + slope * (mean_length - left.length), slope, needs_condensate=False)


def _upper_edge(listed: Sequence[Point], far_rates: Sequence[_FarRate], mean_length: Real) -> Edge:
    steepest = max(formula_of(rate.formula / N).limit for rate in far_rates)
    if steepest == sp.oo:
        return Edge(mpmath.inf, mpmath.inf, needs_condensate=True)
    far_slope = -mpmath.inf if steepest == -sp.oo else to_mpf(steepest)
    points = list(listed)
    # The mean length may lie beyond the listed levels, so add each formula's points on both sides of it.
    next_level = int(mean_length) + 1
    for rate in far_rates:
        points += [rate.point(next_level - rate.period), rate.point(next_level)]
    for _ in range(_MAX_ROUNDS):
        edge = _edge_of_points(points, mean_length, far_slope)
        candidates = [rate.point_above(edge.line(mean_length)) for rate in far_rates]
        outside = [point for point in candidates if point is not None]
        if not outside:
            return edge
        points += outside
    raise LimitError("cannot establish which flows can occur: ever longer queues keep widening their range")


@lru_cache(maxsize=_KEPT_RESULTS)
def rate_range(levels: Levels, mean_length: Fraction) -> RateRange:
    """Return the least and the greatest mean service rate at this mean length, good to 60 digits.

    Raises
    ------
    LimitError
        If they cannot be established.
    """
    top = levels.threshold + len(levels.phases) + _LISTED_LEVELS
    with working_digits(DIGITS) as arithmetic:
        blocks, live = level_blocks(levels, top, arithmetic)
        rates = blocks.departures.sum(axis=2)
        points = [Point(int(level), rates[level, phase]) for level, phase in np.argwhere(live)]
        far_rates = _far_rates(levels, top, live[top])
        length = arithmetic.number(mean_length)
        negated = _upper_edge(
            [Point(point.length, -point.rate) for point in points],
            [rate._replace(formula=-rate.formula) for rate in far_rates],
            length,
        )
        least = Edge(-negated.rate, -negated.slope, negated.needs_condensate)
        return RateRange(least, greatest=_upper_edge(points, far_rates, length))


@lru_cache(maxsize=_KEPT_RESULTS)
def flow_step(levels: Levels) -> Fraction | None:
    """Return the spacing of the summed service rate at a fixed number of clients, or None if none is established.

    Let r be the rate of some state with one client. The sum of length * r over the queues is fixed. So the summed rate
    varies by whole multiples of the greatest common divisor of rate - length * r, over all states.
    """
    top = levels.threshold + len(levels.phases)
    with working_digits(_ANY_DIGITS) as arithmetic:
        _, live = level_blocks(levels, top, arithmetic)
        far_rates = _far_rates(levels, top, live[top])
        if not all(rate.formula.is_polynomial(N) for rate in far_rates):
            return None
        # A polynomial that is whole at one more consecutive point than its degree is whole at all of them.
        degrees = [int(max(sp.degree(rate.formula, N), 1)) for rate in far_rates]
        top += max(rate.period * (degree + 1) for rate, degree in zip(far_rates, degrees))
        _, live = level_blocks(levels, top, arithmetic)
    states = [
        (length, tidy(service_rates(levels.at(length))[phase]))
        for length, phase in np.argwhere(live).tolist()
    ]
    rate_of_one = next(rate for length, rate in states if length == 1)
    gaps = [rate - length * rate_of_one for length, rate in states]
    if not all(gap.is_Rational for gap in gaps):
        return None
    step = Fraction(math.gcd(*(gap.p for gap in gaps)), math.lcm(*(gap.q for gap in gaps)))
    return step or None  # it is 0 if every rate is r times the length, and then the sum never varies
