"""Search a space for a point on each branch of a formula and a model.

A branch is known by the signs of all the `switches`, such as a - b for min(a, b). Signs cost far less than a true
value, so thousands of places can be visited. A *place* is a point given by its coordinates (see `space`).

1. From the start, walk along each axis in fixed steps. Halve every step across which the signs change, which closes
   in on the threshold and shows any thin branch that lies there.
2. Walk again from each new branch, since some are reached only by moving two variables.
3. A switch that has kept one sign may have the other in a narrow window between two steps, as
   1e-8 - (density - 0.4)^2 does. Push it towards that sign with a minimiser.
4. On each branch, pick among the places visited those at which the model is valid.

This is a search and not a proof: it can miss a branch.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise, product
from random import Random
from typing import NamedTuple, TypeAlias

import mpmath
import numpy as np
import sympy as sp
from scipy.optimize import minimize

from abtasep._support.types import Floats
from abtasep.verification.checking.evaluation import Evaluation, Undefined, Variables, as_number, sign_of
from abtasep.verification.checking.space import (
    ALL_DIGITS,
    FARTHEST,
    GENERIC_DIGITS,
    Coordinates,
    Space,
    moved,
)
from abtasep.verification.checking.switches import switches_of_operation
from abtasep.verification.domain import Point

Signs: TypeAlias = tuple[int | None, ...]  # of each switch: 1, -1, 0, or None where it is undefined

# The search stops beyond so many branches, and the cover then has a gap. Each costs a walk along every axis.
MAX_BRANCHES = 60

# The coordinates at which a walk stops: evenly spaced where values are usual, and then ever farther apart. The shift
# keeps them off simple values, where a switch may be 0.
_OUTWARD = [*np.arange(0.2, 5, 0.2), *np.geomspace(5, FARTHEST, 14)]
_SHIFT = 0.0123457
_STOPS = sorted(float(side * distance) + _SHIFT for distance in _OUTWARD for side in (-1, 1))
_MAX_HALVINGS = 48  # a step of 0.2 has then shrunk to about the rounding of a float

# A place is far from a threshold or near it, by the number of halvings that led to it. After 8, a step of 0.2 has
# shrunk to about a thousandth.
_WELL_INSIDE = 0
_BESIDE_THE_EDGE = 8

# The minimiser (Nelder and Mead's) starts from a simplex of each of these sizes. It stops when its budget is spent,
# or the simplex is near the rounding of a float.
_SIMPLEX_SIZES = (1.0, 4.0)
_EVALUATIONS_PER_CORNER = 100
_SMALLEST_SIMPLEX = 1e-13
_HEIGHT_IF_UNDEFINED = FARTHEST**2  # high enough to drive it away

# How many places of a branch are tried for a valid one. More would find a smaller valid region, but to test whether
# a queue is stable takes time.
_BEST_PLACES = 12
_RANDOM_PLACES = 36
_SIDESTEPS = (1, 3, 9, 27)  # distances in the coordinates, to look around a branch
_RANDOM_SIDESTEPS = 6  # of each distance


def switches_of(formulas: Sequence[sp.Expr], wholes: Collection[str], start: Variables) -> list[sp.Expr]:
    """Return each switch in `formulas` once. `wholes` names the whole variables, and `start` is a usual point."""
    parts = dict.fromkeys(part for formula in formulas for part in sp.preorder_traversal(formula))
    found = dict.fromkeys(switch for part in parts for switch in switches_of_operation(part, wholes, start))
    return [switch for switch in found if switch.free_symbols]


class _Visit(NamedTuple):
    """A place whose signs are known, the number of halvings that led to it, and its largest whole number."""

    coordinates: Coordinates
    halvings: int
    extent: int


class _Stop(NamedTuple):
    """A place on a walk, by its coordinate along the axis that is walked."""

    coordinate: float
    signs: Signs


class _Step(NamedTuple):
    """The stretch between two stops, and how many halvings lead to its middle."""

    low: _Stop
    high: _Stop
    halvings: int


class Branches:
    """The branches that can be found from the coordinates `start`. Making one runs steps 1 to 3 of the search.

    `fixed` gives the values of those variables of the switches that are not axes of `space`.
    """

    def __init__(
        self, space: Space, switches: Sequence[sp.Expr], fixed: Variables, start: Coordinates
    ) -> None:
        self._space = space
        self._switches = switches
        self._fixed = fixed
        self._start = start
        self._visits: dict[Signs, list[_Visit]] = {}  # by branch, in the order found
        self._walked_from: set[Signs] = set()

        self._visit(start)
        if switches and space.dimensions:
            self._walk_from_new_branches()
            for index in range(len(switches)):
                self._seek_other_sign(index)

    @property
    def are_too_many(self) -> bool:
        """Whether the search was cut short, so that some branches have no point."""
        return len(self._visits) > MAX_BRANCHES

    def _signs_at(self, point: Point) -> Signs:
        evaluation = Evaluation({**self._fixed, **point})

        def sign(switch: sp.Expr) -> int | None:
            try:
                return sign_of(evaluation(switch))
            except Undefined:
                return None

        return tuple(map(sign, self._switches))

    def _visit(self, coordinates: Coordinates, halvings: int = 0) -> Signs:
        """File a place under its branch, and return that branch's signs."""
        point = self._space.point(coordinates, ALL_DIGITS)
        signs = self._signs_at(point)
        self._visits.setdefault(signs, []).append(_Visit(coordinates, halvings, self._space.extent(point)))
        return signs

    def _distance_from_start(self, visit: _Visit) -> float:
        return math.dist(visit.coordinates, self._start)

    def _best_places(self, signs: Signs, halvings: int) -> list[Coordinates]:
        """A branch's places, best first: by smallest extent, then about so many halvings, then nearest the start."""

        def rank(visit: _Visit) -> tuple[int, int, float]:
            return visit.extent, abs(visit.halvings - halvings), self._distance_from_start(visit)

        return [visit.coordinates for visit in sorted(self._visits[signs], key=rank)[:_BEST_PLACES]]

    # Steps 1 and 2: the walks

    def _walk_from_new_branches(self) -> None:
        while not self.are_too_many:
            signs = next((signs for signs in self._visits if signs not in self._walked_from), None)
            if signs is None:
                return
            self._walked_from.add(signs)
            origin = self._best_places(signs, _WELL_INSIDE)[0]
            for axis in range(self._space.dimensions):
                self._walk(origin, axis)

    def _walk(self, origin: Coordinates, axis: int) -> None:
        def stop_at(coordinate: float, halvings: int = 0) -> _Stop:
            return _Stop(coordinate, self._visit(moved(origin, axis, coordinate), halvings))

        stops = [stop_at(coordinate) for coordinate in sorted([*_STOPS, origin[axis]])]
        waiting = [_Step(low, high, halvings=1) for low, high in pairwise(stops)]
        while waiting and not self.are_too_many:
            low, high, halvings = waiting.pop()
            if low.signs != high.signs and halvings <= _MAX_HALVINGS:
                middle = stop_at((low.coordinate + high.coordinate) / 2, halvings)
                waiting += [_Step(low, middle, halvings + 1), _Step(middle, high, halvings + 1)]

    # Step 3: narrow windows

    def _seek_other_sign(self, index: int) -> None:
        switch = self._switches[index]
        signs_taken = {signs[index] for signs in self._visits}
        seen = [sign for sign in (1, -1) if sign in signs_taken]
        # A plain variable has no window: the walk along its axis has shown every sign that it takes.
        if len(seen) != 1 or switch.is_Symbol:
            return
        place = self._place_of_other_sign(switch, usual_sign=seen[0])
        if place is not None:
            self._visit(place)
            self._walk_from_new_branches()

    def _place_of_other_sign(self, switch: sp.Expr, usual_sign: int) -> Coordinates | None:
        def height(coordinates: Floats) -> float:
            """Negative just where the switch has the other sign. The asinh keeps a huge value within a float."""
            point = self._space.point(tuple(coordinates), ALL_DIGITS)
            try:
                value = as_number(Evaluation({**self._fixed, **point})(switch))
            except Undefined:
                return _HEIGHT_IF_UNDEFINED
            return float(mpmath.asinh(usual_sign * value.real))

        start = np.array(self._start)
        for size in _SIMPLEX_SIZES:
            # A step along each axis, and last the start itself.
            corners = start + size * np.eye(len(start) + 1, len(start))
            lowest = minimize(
                height,
                start,
                method="Nelder-Mead",
                options={
                    "initial_simplex": corners,
                    "maxfev": _EVALUATIONS_PER_CORNER * len(corners),
                    "xatol": _SMALLEST_SIMPLEX,
                    "fatol": 0,
                },
            )
            if lowest.fun < 0:
                return tuple(map(float, lowest.x))
        return None

    # Step 4: valid points

    def points(self, random: Random) -> list[list[Point]]:
        """Return one or two points for each branch on which the model is found to be valid."""
        branches = list(self._visits)[:MAX_BRANCHES]
        found = {signs: self._valid_among_visits(signs, random) for signs in branches}
        for signs in branches:
            # To look around is costly, so it is done only where a side of some switch would go untested.
            tested = [other for other, points in found.items() if points]
            if _has_untested_side(signs, tested):
                found[signs] = self._first_valid(signs, self._places_around(signs, random))
        return [points for points in found.values() if points]

    def _valid_among_visits(self, signs: Signs, random: Random) -> list[Point]:
        """A point well inside the branch and one beside its edge. Failing both, any of a sample of its places."""
        visits = self._visits[signs]
        # This is drawn even if it is not needed, so that later draws do not depend on which points are valid.
        sample = random.sample(visits, min(len(visits), _RANDOM_PLACES))
        inside = self._first_valid(signs, self._best_places(signs, _WELL_INSIDE))
        at_the_edge = self._first_valid(signs, self._best_places(signs, _BESIDE_THE_EDGE))
        if inside or at_the_edge:
            return list(dict.fromkeys(inside + at_the_edge))
        sample.sort(key=self._distance_from_start)
        return self._first_valid(signs, [visit.coordinates for visit in sample])

    def _first_valid(self, signs: Signs, places: Iterable[Coordinates]) -> list[Point]:
        """The first valid and cheap point at these places of a branch; or else the first valid one; or else none."""
        costly: list[Point] = []
        for place in places:
            point = self._space.point(place, GENERIC_DIGITS)
            if self._signs_at(point) != signs:  # rounding has moved it off a thin branch
                point = self._space.point(place, ALL_DIGITS)
            if not self._space.is_valid(point):
                continue
            if self._space.is_cheap(point):
                return [point]
            costly = costly or [point]
        return costly

    def _places_around(self, signs: Signs, random: Random) -> list[Coordinates]:
        """Places of a branch that no walk has passed.

        The model may be valid there only if a second variable moves: a slower server needs fewer arrivals.
        """
        origins = [self._best_places(signs, halvings)[0] for halvings in (_WELL_INSIDE, _BESIDE_THE_EDGE)]
        places = _sidesteps_from(origins, random)
        return [place for place in places if self._signs_at(self._space.point(place, ALL_DIGITS)) == signs]


def _sidesteps_from(origins: Sequence[Coordinates], random: Random) -> Iterator[Coordinates]:
    """Ever farther along one axis at a time, and then ever farther in random directions."""
    for distance, side, origin in product(_SIDESTEPS, (-1, 1), origins):
        for axis, coordinate in enumerate(origin):
            yield moved(origin, axis, coordinate + side * distance)
    for distance, origin in product(_SIDESTEPS, origins):
        for _ in range(_RANDOM_SIDESTEPS):
            yield tuple(coordinate + random.gauss(0, distance) for coordinate in origin)


def _has_untested_side(signs: Signs, tested: Sequence[Signs]) -> bool:
    """Whether some switch is positive or negative on this branch, and on none of the `tested` ones."""
    sides = {(index, sign) for index, sign in enumerate(signs) if sign in (1, -1)}
    tested_sides = {side for other in tested for side in enumerate(other)}
    return not sides <= tested_sides
