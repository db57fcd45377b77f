"""The points at which a formula is compared with the truth, in stages, so that a plain mistake shows soon."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from random import Random

import sympy as sp

from abtasep.verification.checking.branches import MAX_BRANCHES, Branches, switches_of
from abtasep.verification.checking.evaluation import Values
from abtasep.verification.checking.space import GENERIC_DIGITS, Coordinates, Space, changed, moved
from abtasep.verification.domain import Point

GENERIC_POINTS = 8  # where there are no whole numbers
GENERIC_PASSES = 2  # over all the whole numbers, where there are
PAST_A_THRESHOLD = 2
SIZES_AT_THE_ENDS = 15
STEPS_TO_AN_EDGE = 7
RETREATS = 3


class NoValidPoint(Exception):
    """No values were found at which the model has a meaning."""


def _degree(formula: sp.Expr, wholes: Collection[str]) -> int:
    """A bound on how many whole numbers a polynomial in the formula can vanish at."""
    degrees = [_degree(part, wholes) for part in formula.args]
    if formula.is_Symbol:
        return int(formula.name in wholes)
    if formula.is_Pow and formula.exp.is_Integer:
        return degrees[0] if formula.exp > 0 else 0  # a power has the roots of its base, and no more
    return sum(degrees) if formula.is_Mul else max(degrees, default=0)


class Cover:
    """`formulas` are the formula and the model's rates: all that can have branches.

    `fixed` gives their other variables.
    `gaps` says why the points, if they all agree, still confirm less than the whole space.
    """

    def __init__(
        self, space: Space, formulas: Sequence[sp.Expr], fixed: Values, seed: int, depth: int
    ) -> None:
        self.space, self._formulas, self._fixed, self._random = space, formulas, fixed, Random(seed)
        self._wholes = [whole.name for whole in space.wholes]
        self.top = min(space.usual_top + depth - 1, max(space.highest_top, space.usual_top))
        self.gaps: list[str] = []
        count = depth * (GENERIC_PASSES if space.wholes else GENERIC_POINTS) if space.reals else 1
        if (first := space.draw(self._random)) is None:
            raise NoValidPoint
        others = (space.draw(self._random) for _ in range(count - 1))
        self._generic = [first, *filter(None, others)]
        self.start = space.point(first)

    def _with_sizes(self, points: Sequence[Point], sizes: Sequence[dict[str, int]]) -> list[Point]:
        return [changed(point, size) for size in sizes for point in points]

    def generic_reals(self, digits: int = GENERIC_DIGITS) -> list[Point]:
        """Generic real values, with the smallest whole numbers."""
        return [self.space.point(coordinates, digits) for coordinates in self._generic]

    def generic(self) -> list[Point]:
        """Generic real values, with every choice of the whole numbers up to `top`."""
        return self._with_sizes(self.generic_reals(), self.space.sizes_up_to(self.top))

    @cached_property
    def branches(self) -> list[list[Point]]:
        switches = switches_of(self._formulas, self._wholes, {**self._fixed, **self.start})
        found = Branches(self.space, switches, self._fixed, self._generic[0])
        if found.are_too_many:
            self.gaps.append(f"there are more than {MAX_BRANCHES} branches")
        return found.points(self._random)

    def past_the_thresholds(self) -> list[Point]:
        """Raise `top` past every threshold, and give the generic points up to there, and those of each branch."""
        on_branches = [point for points in self.branches for point in points]
        if not self.space.wholes:
            return on_branches
        first = self.space.extent(self.start)
        needed = max(
            first + _degree(self._formulas[0], self._wholes),
            *(min(map(self.space.extent, points)) + PAST_A_THRESHOLD for points in self.branches),
        )
        needed = int(min(needed, max(whole.high for whole in self.space.wholes)))
        if needed > max(self.space.highest_top, self.top):
            self.gaps.append(
                f"to pass every threshold, {self._wholes[-1]} would have to run up to {needed:,}"
            )
            return on_branches
        self.top = max(self.top, needed)
        usual = self._with_sizes(on_branches, self.space.sizes_up_to(self.space.usual_top))
        return on_branches + self.generic() + usual

    def spots(self) -> list[Point]:
        """A few sizes far above `top`."""
        return self._with_sizes([self.start], self.space.spots)

    def _edge(self, inside: Coordinates, outside: Coordinates) -> Coordinates:
        """`outside` if the model is valid and cheap there, and else a point near where it stops being so."""
        if self.space.is_usual(self.space.point(outside)):
            return outside
        for _ in range(STEPS_TO_AN_EDGE):
            middle = _between(inside, outside)
            is_usual = self.space.is_usual(self.space.point(middle))
            inside, outside = (middle, outside) if is_usual else (inside, middle)
        return inside

    def _far_places(self) -> Iterator[tuple[Coordinates, Coordinates]]:
        """Each end of each real axis, and then two opposite corners, with the generic point that it is reached from."""
        reals = self.space.reals
        for index, axis in enumerate(reals):
            origin = self._generic[index % len(self._generic)]
            for side in (-1, 1):
                yield origin, moved(origin, index, side * axis.end + self._random.uniform(-0.01, 0.01))
        if len(reals) > 1:
            origin = self._generic[-1]
            corner = [self._random.choice((-1, 1)) * axis.end / math.sqrt(len(reals)) for axis in reals]
            for side in (-1, 1):
                yield origin, (*(side * value for value in corner), *origin[len(reals) :])

    def ends(self, can_judge: Callable[[Point], bool]) -> Iterator[list[Point]]:
        """Points near the ends of the domain, or as near as the truth can be had."""
        sizes = self.space.sizes_up_to(self.top)[:SIZES_AT_THE_ENDS]
        for origin, far in self._far_places():
            place = self._edge(origin, far)
            for _ in range(RETREATS):
                points = self._with_sizes([self.space.point(place)], sizes)
                if self.space.is_valid(self.space.point(place)) and can_judge(points[-1]):
                    yield points
                    break
                place = _between(origin, place)


def _between(first: Coordinates, second: Coordinates) -> Coordinates:
    return tuple((a + b) / 2 for a, b in zip(first, second))
