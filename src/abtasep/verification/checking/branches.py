"""Find a point on each branch of a formula and a model.

A *switch* is an expression whose sign picks a branch, such as a - b for min(a, b). The search walks along each axis,
halves every step across which a switch changes sign, and starts again from each new branch. Last, it pushes each
switch that has kept one sign towards the other.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import combinations, pairwise, product
from random import Random
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from scipy.optimize import minimize

from abtasep._support.errors import InputError
from abtasep.symbolic.rational import tidy
from abtasep.verification.checking.evaluation import Evaluation, Undefined, Values, as_number, sign_of
from abtasep.verification.checking.space import (
    ALL_DIGITS,
    FARTHEST,
    GENERIC_DIGITS,
    Coordinates,
    Space,
    moved,
)
from abtasep.verification.domain import Point

Signs = tuple[int | None, ...]  # of the switches; None where one is undefined

MAX_BRANCHES = 60
MAX_HALVINGS = 48
BESIDE_THE_EDGE = 8  # halvings, which leave a point about a thousandth from where its branch ends
TRIES = 12
SIDESTEPS = (1, 3, 9, 27)  # in the coordinates

# Dense where values are usual. The shift keeps the steps off simple numbers, where a switch may be 0.
_OUTWARD = [*np.arange(0.2, 5, 0.2), *np.geomspace(5, FARTHEST, 14)]
_STEPS = sorted(float(side * step) + 0.0123457 for step in _OUTWARD for side in (-1, 1))


def _powers(formula: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """Each factor, and how often it occurs."""
    with suppress(InputError):
        formula = tidy(formula)
    parts = sp.Mul.make_args(formula)
    return [
        (part.base, int(part.exp)) if part.is_Pow and part.exp.is_Integer else (part, 1) for part in parts
    ]


def _factors(*formulas: sp.Expr) -> list[sp.Expr]:
    """A square keeps its sign while its root changes branch, so each factor is a switch."""
    return [factor for formula in formulas for factor, _ in _powers(formula)]


def _steps_of_floor(argument: sp.Expr, wholes: Collection[str], start: Values) -> list[sp.Expr]:
    """A floor has no end of steps. These are the ones next to the start, and the first that break its pattern.

    floor(1.01 n) equals n until its drift, 0.01 n, reaches 1. And floor(0.501 n) repeats only after 1,000 levels.
    """
    drift, switches = argument, []
    for term in sp.Add.make_args(sp.expand(argument)):
        coefficient, rest = term.as_independent(*term.free_symbols, as_Add=False)
        if term.free_symbols and rest.is_polynomial() and _is_whole(rest, wholes):
            drift -= int(coefficient.round()) * rest
            if coefficient.is_Rational:
                switches += [whole - coefficient.q for whole in rest.free_symbols]
    for moving in dict.fromkeys([argument, sp.expand(drift)]):
        with suppress(Undefined):
            step = int(as_number(Evaluation(start)(sp.floor(moving, evaluate=False))))
            switches += _factors(*(moving - step - offset for offset in (0, 1, 2)))
    return switches


def _switches_in(part: sp.Expr, wholes: Collection[str], start: Values) -> list[sp.Expr]:
    if isinstance(part, sp.Min | sp.Max):
        return _factors(*(first - second for first, second in combinations(part.args, 2)))
    if isinstance(part, sp.Abs):
        return _factors(part.args[0])
    if isinstance(part, sp.log):
        # A logarithm has no kink where two simple factors change sign together.
        return [part.args[0], *(factor for factor, times in _powers(part.args[0]) if abs(times) > 1)]
    if isinstance(part, sp.factorial):
        return _factors(part.args[0] + 1)
    if isinstance(part, sp.binomial):
        return _factors(part.args[1] + 1, part.args[0] - part.args[1] + 1)
    if isinstance(part, sp.floor):
        return _steps_of_floor(part.args[0], wholes, start)
    if part.is_Pow and part.base == 0:
        return _factors(part.exp)
    if part.is_Pow and not _is_whole(part.exp, wholes):
        return _factors(part.base)
    return []


def _is_whole(exponent: sp.Expr, wholes: Collection[str]) -> bool:
    has_whole_symbols = all(symbol.name in wholes for symbol in exponent.free_symbols)
    return has_whole_symbols and all(number.is_Integer for number in exponent.atoms(sp.Number))


def switches_of(formulas: Sequence[sp.Expr], wholes: Collection[str], start: Values) -> list[sp.Expr]:
    """The switches of these formulas. `wholes` names the whole numbers, and `start` is a usual point."""
    parts = dict.fromkeys(part for formula in formulas for part in sp.preorder_traversal(formula))
    found = dict.fromkeys(switch for part in parts for switch in _switches_in(part, wholes, start))
    return [switch for switch in found if switch.free_symbols]


class _Visit(NamedTuple):
    coordinates: Coordinates
    halvings: int
    extent: int


class Branches:
    """The branches that can be found from the coordinates `start`. `fixed` gives the variables that are no axes."""

    def __init__(self, space: Space, switches: Sequence[sp.Expr], fixed: Values, start: Coordinates) -> None:
        self._space, self._switches, self._fixed, self._start = space, switches, fixed, start
        self._visits: dict[Signs, list[_Visit]] = {}
        self._walked: set[Signs] = set()
        self._visit(start, 0)
        if switches and space.dimensions:
            self._walk_from_new_branches()
            for index in range(len(switches)):
                self._seek_other_sign(index)

    @property
    def are_too_many(self) -> bool:
        return len(self._visits) > MAX_BRANCHES

    def _signs(self, point: Point) -> Signs:
        evaluation = Evaluation({**self._fixed, **point})

        def sign(switch: sp.Expr) -> int | None:
            try:
                return sign_of(evaluation(switch))
            except Undefined:
                return None

        return tuple(map(sign, self._switches))

    def _visit(self, coordinates: Coordinates, halvings: int) -> Signs:
        point = self._space.point(coordinates, ALL_DIGITS)
        signs = self._signs(point)
        self._visits.setdefault(signs, []).append(_Visit(coordinates, halvings, self._space.extent(point)))
        return signs

    def _distance(self, visit: _Visit) -> float:
        return math.dist(visit.coordinates, self._start)

    def _walk_from_new_branches(self) -> None:
        while not self.are_too_many and (waiting := [s for s in self._visits if s not in self._walked]):
            self._walked.add(waiting[0])
            origin = min(
                self._visits[waiting[0]],
                key=lambda visit: (visit.extent, visit.halvings, self._distance(visit)),
            )
            for axis in range(self._space.dimensions):
                self._walk(origin.coordinates, axis)

    def _walk(self, origin: Coordinates, axis: int) -> None:
        def visit(step: float, halvings: int) -> tuple[float, Signs]:
            return step, self._visit(moved(origin, axis, step), halvings)

        stops = [visit(step, 0) for step in sorted([*_STEPS, origin[axis]])]
        crossings = [(low, high, 1) for low, high in pairwise(stops)]
        while crossings and not self.are_too_many:
            low, high, halvings = crossings.pop()
            if low[1] != high[1] and halvings <= MAX_HALVINGS:
                middle = visit((low[0] + high[0]) / 2, halvings)
                crossings += [(low, middle, halvings + 1), (middle, high, halvings + 1)]

    def _seek_other_sign(self, index: int) -> None:
        """A narrow window, such as where 1e-8 - (density - 0.4)^2 is positive, lies between the steps of a walk."""
        seen = {signs[index] for signs in self._visits} - {None, 0}
        if len(seen) != 1 or self._switches[index].is_Symbol:
            return
        sign = seen.pop() or 0

        def height(coordinates: Sequence[float]) -> float:
            point = self._space.point(tuple(coordinates), ALL_DIGITS)
            try:
                value = as_number(Evaluation({**self._fixed, **point})(self._switches[index]))
            except Undefined:
                return FARTHEST**2
            return float(mpmath.asinh(sign * value.real))

        for size in (1.0, 4.0):
            corners = np.array(self._start) + size * np.eye(len(self._start) + 1, len(self._start))
            options = {"initial_simplex": corners, "maxfev": 100 * len(corners), "xatol": 1e-13, "fatol": 0}
            lowest = minimize(height, self._start, method="Nelder-Mead", options=options)
            if lowest.fun < 0:
                self._visit(tuple(map(float, lowest.x)), 0)
                self._walk_from_new_branches()
                return

    def _first_valid(self, signs: Signs, places: Sequence[Coordinates]) -> Point | None:
        """A cheap one, if there is any."""
        costly = None
        for place in places:
            rounded = self._space.point(place, GENERIC_DIGITS)
            point = rounded if self._signs(rounded) == signs else self._space.point(place, ALL_DIGITS)
            if self._space.is_valid(point):
                if self._space.is_cheap(point):
                    return point
                costly = costly or point
        return costly

    def _nearest(self, visits: Sequence[_Visit], halvings: int) -> list[Coordinates]:
        """The places most worth trying: the smallest, reached in about this many halvings, and near the start."""
        ranked = sorted(visits, key=lambda v: (v.extent, abs(v.halvings - halvings), self._distance(v)))
        return [visit.coordinates for visit in ranked[:TRIES]]

    def _around(self, visits: Sequence[_Visit], random: Random) -> Iterator[Coordinates]:
        """Places reached from a branch by moving one variable, and then all at once."""
        origins = [self._nearest(visits, halvings)[0] for halvings in (0, BESIDE_THE_EDGE)]
        for size, side, origin in product(SIDESTEPS, (-1, 1), origins):
            for axis, coordinate in enumerate(origin):
                yield moved(origin, axis, coordinate + side * size)
        for size, origin, _ in product(SIDESTEPS, origins, range(TRIES // 2)):
            yield tuple(coordinate + random.gauss(0, size) for coordinate in origin)

    def _made_valid(self, signs: Signs, random: Random) -> list[Point]:
        """A branch may need two variables to move: a slower server is stable only under fewer arrivals."""
        places = self._around(self._visits[signs], random)
        on_branch = (place for place in places if self._signs(self._space.point(place, ALL_DIGITS)) == signs)
        point = self._first_valid(signs, list(on_branch))
        return [] if point is None else [point]

    def points(self, random: Random) -> list[list[Point]]:
        """For each branch on which the model is valid: a point well inside it, and one beside its edge."""
        found: dict[Signs, list[Point]] = {}
        for signs, visits in list(self._visits.items())[:MAX_BRANCHES]:
            others = sorted(random.sample(visits, min(len(visits), 3 * TRIES)), key=self._distance)
            choices = [self._nearest(visits, halvings) for halvings in (0, BESIDE_THE_EDGE)]
            points = [self._first_valid(signs, choice) for choice in choices]
            if points == [None, None]:
                points = [self._first_valid(signs, [visit.coordinates for visit in others])]
            found[signs] = [point for point in dict.fromkeys(points) if point is not None]
        for signs in found:
            sides = {side for other, points in found.items() if points for side in enumerate(other)}
            # The search is costly, so it is made only for a side of a switch that has no point yet.
            if any(sign and (index, sign) not in sides for index, sign in enumerate(signs)):
                found[signs] = self._made_valid(signs, random)
        return [points for points in found.values() if points]
