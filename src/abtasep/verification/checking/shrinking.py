"""Make a counterexample simple enough to be checked by hand."""

from collections.abc import Callable, Iterator
from fractions import Fraction

from abtasep.verification.checking.space import ALL_DIGITS, Real, Space, changed, decimal
from abtasep.verification.domain import Domain, Point

TRIES_PER_AXIS = 10
SMALLER_SIZES = 30
PASSES = 2  # a value may become free to change once the others have

Fails = Callable[[Point], bool]


def _with_smaller_sizes(space: Space, point: Point, fails: Fails) -> Point:
    sizes = space.sizes_up_to(min(space.extent(point), space.usual_top))[:SMALLER_SIZES]
    return next(filter(fails, (changed(point, size) for size in sizes)), point)


def _with_fewer_digits(axis: Real, point: Point, fails: Fails) -> Point:
    roundings: list[Fraction] = [decimal(float(point[axis.name]), digits) for digits in range(1, ALL_DIGITS)]
    return next(filter(fails, (changed(point, {axis.name: value}) for value in roundings)), point)


def _with_small_rational(axis: Real, point: Point, fails: Fails, seed: int) -> Point:
    """Hypothesis searches the axis's usual range, and shrinks what it finds."""
    domain, known = Domain({axis.name: axis.usual_range}, None, seed), point.only([axis.name])
    found = domain.simplest(lambda value: fails(changed(point, dict(value))), known, TRIES_PER_AXIS)
    return changed(point, dict(found))


def ever_simpler(space: Space, point: Point, is_wrong: Fails, seed: int) -> Iterator[Point]:
    """Points at which the formula is still wrong. Each is as good as the last, so the caller may stop at any."""

    def fails(other: Point) -> bool:
        is_inside = all(axis.holds(other[axis.name]) for axis in space.reals)
        return other == point or (is_inside and space.is_usual(other) and is_wrong(other))

    for _ in range(PASSES):
        before = point
        yield (point := _with_smaller_sizes(space, point, fails))
        for axis in space.reals:
            yield (point := _with_fewer_digits(axis, point, fails))
        for axis in space.reals:
            yield (point := _with_small_rational(axis, point, fails, seed))
        if point == before:
            return
