"""Choose the points at which a formula is compared with the truth.

Each part of a cover is aimed at one way in which a wrong formula can look right.

- `generic`: it is right at simple values only. Two different smooth formulas almost never agree at a random real
  point. Whole numbers have no such generic value, so all of them are taken up to an extent `top`.
- `past_the_thresholds`: it is right on one branch only, or up to some size.
- `ends`: its error is tiny at usual values, and shows only in a limit.
- `spots`: it is right at all small sizes and wrong at large ones, with no threshold to be read off the formula.

All parts draw from one random stream. The same seed gives the same points if they are asked for in the same order.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from random import Random
from typing import NamedTuple

import sympy as sp

from abtasep.verification.checking.branches import MAX_BRANCHES, Branches, switches_of
from abtasep.verification.checking.evaluation import Variables
from abtasep.verification.checking.space import GENERIC_DIGITS, Coordinates, Sizes, Space, changed, moved
from abtasep.verification.domain import Point

# Each of these numbers trades the time that `check` takes against what it could miss.
# How many generic real points are drawn at depth 1. Fewer will do if each is tested at every size.
_GENERIC_POINTS = 8
_GENERIC_POINTS_WITH_SIZES = 2
_SIZES_PAST_A_THRESHOLD = 2  # how far the whole numbers are covered beyond the last change of branch
_SIZES_AT_THE_ENDS = 15  # at the ends of the real axes, only this many of the smallest sizes are tested
_HALVINGS_TO_AN_EDGE = 7  # they find where the model ceases to be valid or cheap, to 1/128 of the way
_TRIES_AT_AN_END = 3  # each half as far out as the last

_JITTER = 0.01  # in the coordinate of an end, which would otherwise be a round value, such as 100


class NoValidPoint(Exception):
    """No values were found at which the model has a meaning."""


class _Outing(NamedTuple):
    """The way from a generic place to a far one, at which the model need not be valid."""

    origin: Coordinates
    target: Coordinates


def _most_roots(formula: sp.Expr, wholes: Collection[str]) -> int:
    """An estimate of the number of roots of the polynomials in `formula`, in the variables `wholes`.

    A wrong factor 1 + (n - 1)(n - 2)...(n - 8) is unseen at 8 values of n, and so shows at one of any 9. The count
    is the degree, except that a power counts as its base does, and a divisor not at all. So it is too low for a
    polynomial that is multiplied out: n^2 - 3 n + 2 counts as 1.
    """
    if isinstance(formula, sp.Symbol):
        return 1 if formula.name in wholes else 0
    if isinstance(formula, sp.Pow) and formula.exp.is_Integer:
        return _most_roots(formula.base, wholes) if formula.exp > 0 else 0
    of_parts = [_most_roots(part, wholes) for part in formula.args]
    return sum(of_parts) if formula.is_Mul else max(of_parts, default=0)


def _at_each_size(points: Sequence[Point], sizes: Sequence[Sizes]) -> list[Point]:
    return [changed(point, size) for size in sizes for point in points]


def _halfway(first: Coordinates, second: Coordinates) -> Coordinates:
    return tuple((one + other) / 2 for one, other in zip(first, second))


class Cover:
    """The points of `space` at which to test `formula`. Raises `NoValidPoint` if there seem to be none.

    Parameters
    ----------
    space, formula
        What is to be covered.
    of_the_model
        Formulas, such as its rates, that change branch wherever the model does.
    fixed
        The values of those variables that are not axes.
    seed, depth
        `depth` multiplies the number of generic points, and adds to `top`.

    Attributes
    ----------
    start : Point
        The first generic point.
    top : int
        Every choice of the whole numbers is covered up to this extent. `past_the_thresholds` may raise it.
    gaps : list of str
        Why agreement at all these points would not confirm the formula. `past_the_thresholds` fills it.
    """

    def __init__(
        self,
        space: Space,
        formula: sp.Expr,
        of_the_model: Sequence[sp.Expr],
        fixed: Variables,
        seed: int,
        depth: int,
    ) -> None:
        self.space = space
        self._formula = formula
        self._of_the_model = of_the_model
        self._fixed = fixed
        self._random = Random(seed)
        self._generic = self._draw_generic_places(depth)
        self.start = space.point(self._generic[0])
        self.top = min(space.usual_top + depth - 1, max(space.highest_top, space.usual_top))
        self.gaps: list[str] = []

    def _draw_generic_places(self, depth: int) -> list[Coordinates]:
        first = self.space.draw(self._random)
        if first is None:
            raise NoValidPoint
        if not self.space.reals:
            return [first]
        count = depth * (_GENERIC_POINTS_WITH_SIZES if self.space.wholes else _GENERIC_POINTS)
        others = [self.space.draw(self._random) for _ in range(count - 1)]
        return [first, *(place for place in others if place is not None)]

    def generic_reals(self, digits: int = GENERIC_DIGITS) -> list[Point]:
        """Return the generic points, with `digits` digits and the sizes that they were drawn with."""
        return [self.space.point(place, digits) for place in self._generic]

    def generic(self) -> list[Point]:
        """Return the generic points with every choice of the whole numbers up to `top`."""
        return _at_each_size(self.generic_reals(), self.space.sizes_up_to(self.top))

    @cached_property
    def branches(self) -> list[list[Point]]:
        """One or two points on each branch of the formula and the model."""
        formulas = [self._formula, *self._of_the_model]
        switches = switches_of(formulas, self.space.whole_names, {**self._fixed, **self.start})
        found = Branches(self.space, switches, self._fixed, self._generic[0])
        if found.are_too_many:
            self.gaps.append(f"there are more than {MAX_BRANCHES} branches")
        return found.points(self._random)

    def past_the_thresholds(self) -> list[Point]:
        """Return the points of each branch. Raise `top` past every threshold, and add the generic points up to it.

        If that is too far, there is a gap. A branch's own points can then still refute the formula.
        """
        on_branches = [point for points in self.branches for point in points]
        if not self.space.wholes:
            return on_branches
        needed = self._top_needed()
        if needed > max(self.space.highest_top, self.top):
            largest = self.space.whole_names[-1]
            self.gaps.append(f"to pass every threshold, {largest} would have to run up to {needed:,}")
            return on_branches
        self.top = max(self.top, needed)
        # A branch in the real variables may be wrong at some sizes only.
        at_usual_sizes = _at_each_size(on_branches, self.space.sizes_up_to(self.space.usual_top))
        return on_branches + self.generic() + at_usual_sizes

    def _top_needed(self) -> int:
        """An extent that is past the roots of the formula's polynomials, and some way into every branch."""
        space = self.space
        needed = space.extent(self.start) + _most_roots(self._formula, space.whole_names)
        for points in self.branches:
            threshold = min(space.extent(point) for point in points)
            needed = max(needed, threshold + _SIZES_PAST_A_THRESHOLD)
        return int(min(needed, max(whole.high for whole in space.wholes)))

    def spots(self) -> list[Point]:
        """Return the first generic point at a few sizes far above `top`."""
        return _at_each_size([self.start], self.space.spots)

    def ends(self, can_judge: Callable[[Point], bool]) -> Iterator[list[Point]]:
        """Yield, for each end of the space, a point near it at each of the smallest sizes.

        `can_judge` says whether the truth can be had at a point. Where it cannot, a point less far out is tried.
        After a few tries that end is left out.
        """
        sizes = self.space.sizes_up_to(self.top)[:_SIZES_AT_THE_ENDS]
        for outing in self._outings():
            place = self._farthest_usual_place(outing)
            for _ in range(_TRIES_AT_AN_END):
                point = self.space.point(place)
                points = _at_each_size([point], sizes)
                if self.space.is_valid(point) and can_judge(points[-1]):  # the largest is the hardest
                    yield points
                    break
                place = _halfway(outing.origin, place)

    def _outings(self) -> Iterator[_Outing]:
        """To both ends of each real axis, and then to two opposite corners, where all variables are unusual."""
        reals = self.space.reals
        for index, axis in enumerate(reals):
            origin = self._generic[index % len(self._generic)]
            for side in (-1, 1):
                end = side * axis.end + self._random.uniform(-_JITTER, _JITTER)
                yield _Outing(origin, moved(origin, index, end))
        if len(reals) > 1:
            origin = self._generic[-1]
            wholes = origin[len(reals) :]
            # The root makes a corner about as far from the centre as an end is.
            corner = [self._random.choice((-1, 1)) * axis.end / math.sqrt(len(reals)) for axis in reals]
            opposite = [-coordinate for coordinate in corner]
            yield _Outing(origin, (*opposite, *wholes))
            yield _Outing(origin, (*corner, *wholes))

    def _farthest_usual_place(self, outing: _Outing) -> Coordinates:
        """The target if the model is valid and cheap there, and else a place just short of where it stops being so."""
        inside, outside = outing
        if self.space.is_usual(self.space.point(outside)):
            return outside
        for _ in range(_HALVINGS_TO_AN_EDGE):
            middle = _halfway(inside, outside)
            if self.space.is_usual(self.space.point(middle)):
                inside = middle
            else:
                outside = middle
        return inside
