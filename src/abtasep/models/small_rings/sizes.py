"""Which small rings of a lattice model are listed.

Rules of two sites act alike at all densities, so a few fixed sizes serve for them. A wider rule may need room or
company, and a ring that gives it neither says nothing of one that does. So its rings hold enough cars and holes for
every pattern, and have about the density of the user's ring.
"""

import math
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from abtasep.models.lattices.moves import BOND_WIDTH, MoveSet
from abtasep.models.small_rings.census import ANY_NUMBER


class Size(NamedTuple):
    """The numbers of cars and of holes on a ring."""

    cars: int
    holes: int


Series: TypeAlias = tuple[Size, ...]  # in growing order. The largest two that can be listed decide

ANY_SIZE = Size(ANY_NUMBER, ANY_NUMBER)
_FEWEST = 3  # of cars and of holes: with fewer, the two neighbours of one are the same
# About as many cars as holes.
_BALANCED = (Size(3, 3), Size(4, 3), Size(4, 4), Size(5, 4))
# Some splits need more of one kind. Under SS -> FF, six cars are the fewest with two endings: FFFFFF and FFSFFS.
# So a smaller and a larger ring with many cars are listed too, and likewise with many holes.
_LOPSIDED = ((Size(6, 3), Size(8, 3)), (Size(3, 6), Size(3, 8)))


def _least_size(rules: MoveSet) -> Size:
    """A ring that holds any pattern, with a car and a hole to spare."""
    cars = max(sum(0 <= species < rules.cars for species in move.before) for move in rules.moves)
    holes = max(sum(species >= rules.cars for species in move.before) for move in rules.moves)
    return Size(max(cars + 1, _FEWEST), max(holes + 1, _FEWEST))


def _around(rules: MoveSet, holes_per_car: Fraction) -> Series:
    """Two rings that differ by one site, and between whose densities that with these `holes_per_car` lies."""
    least = _least_size(rules)
    is_sparse = holes_per_car >= 1
    least_few, least_many = least if is_sparse else reversed(least)
    # No rule sees further than this, so a still more uneven ring shows nothing new.
    ratio = min(max(holes_per_car, 1 / holes_per_car), Fraction(rules.width - 1))
    few = max(least_few, math.ceil(least_many / ratio), math.ceil((rules.width + 1) / (ratio + 1)))
    many = math.floor(few * ratio)
    return tuple(Size(few, count) if is_sparse else Size(count, few) for count in (many, many + 1))


def series_for(rules: MoveSet, real: Size) -> list[Series]:
    """Return the series of rings that stand for the `real` one, the most like it first. None is larger than it."""
    if rules.width <= BOND_WIDTH:
        found = [_BALANCED, *_LOPSIDED]
    elif real == ANY_SIZE:
        uneven = sorted({Fraction(2), Fraction(rules.width - 1)})
        found = [_around(rules, ratio) for ratio in (Fraction(1), *uneven, *(1 / each for each in uneven))]
    else:
        found = [_around(rules, Fraction(real.holes, real.cars))]
    return [
        tuple(Size(min(size.cars, real.cars), min(size.holes, real.holes)) for size in series)
        for series in found
    ]
