"""Make a counterexample simple enough to be checked by hand.

One change is tried at a time, and kept if the formula is still wrong: smaller whole numbers, then fewer digits in each
real value, then a simple fraction in place of each.
"""

from collections.abc import Iterable, Iterator

from abtasep.verification.checking.space import ALL_DIGITS, RealAxis, Space, changed, decimal
from abtasep.verification.domain import Condition, Domain, Point

# Each try costs a true value. More could give a simpler counterexample, but never another verdict.
_SIZES_TRIED = 30
_FRACTIONS_TRIED = 10  # for each axis
_PASSES = 2  # a value may become free to change once the others have


class _Shrinker:
    """Holds the simplest `point` known at which `is_wrong`. Each `try_` method replaces it if it finds a simpler."""

    def __init__(self, space: Space, point: Point, is_wrong: Condition, seed: int) -> None:
        self.point = point
        self._space = space
        self._is_wrong = is_wrong
        self._seed = seed

    def _is_counterexample(self, other: Point) -> bool:
        if other == self.point:
            return True
        is_inside = all(axis.contains(other[axis.name]) for axis in self._space.reals)
        if not (is_inside and self._space.is_valid(other)):
            return False
        is_no_dearer = self._space.is_cheap(other) or not self._space.is_cheap(self.point)
        return is_no_dearer and self._is_wrong(other)

    def _take_first_counterexample(self, others: Iterable[Point]) -> None:
        self.point = next(filter(self._is_counterexample, others), self.point)

    def try_smaller_sizes(self) -> None:
        top = min(self._space.extent(self.point), self._space.usual_top)
        sizes = self._space.sizes_up_to(top)[:_SIZES_TRIED]
        self._take_first_counterexample(changed(self.point, size) for size in sizes)

    def try_fewer_digits(self, axis: RealAxis) -> None:
        value = float(self.point[axis.name])
        roundings = [decimal(value, digits) for digits in range(1, ALL_DIGITS)]
        self._take_first_counterexample(changed(self.point, {axis.name: rounded}) for rounded in roundings)

    def try_simple_fractions(self, axis: RealAxis) -> None:
        """Let Hypothesis search the usual range of this one axis, and shrink what it finds."""

        def fails_with(value: Point) -> bool:
            return self._is_counterexample(changed(self.point, value))

        domain = Domain({axis.name: axis.usual_range}, where=None, seed=self._seed)
        simplest = domain.simplest(fails_with, known=self.point.only([axis.name]), budget=_FRACTIONS_TRIED)
        self.point = changed(self.point, simplest)


def ever_simpler(space: Space, point: Point, is_wrong: Condition, seed: int) -> Iterator[Point]:
    """Yield ever simpler points at which `is_wrong`, as it is at `point`. The caller may stop at any of them."""
    shrinker = _Shrinker(space, point, is_wrong, seed)
    for _ in range(_PASSES):
        before = shrinker.point
        shrinker.try_smaller_sizes()
        yield shrinker.point
        for axis in space.reals:
            shrinker.try_fewer_digits(axis)
            yield shrinker.point
        for axis in space.reals:
            shrinker.try_simple_fractions(axis)
            yield shrinker.point
        if shrinker.point == before:
            return
