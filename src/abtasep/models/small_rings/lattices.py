"""What small rings of a lattice model show."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

from abtasep.models.lattices.moves import MoveSet
from abtasep.models.small_rings.census import (
    ANY_NUMBER,
    MOST_STATES,
    Census,
    Change,
    Ring,
    all_split,
    census_of,
    deciding,
)


class Size(NamedTuple):
    """The numbers of cars and of holes on a ring."""

    cars: int
    holes: int


# About as many cars as holes, in growing order. The largest two that can be listed decide.
BALANCED_SIZES = (Size(3, 3), Size(4, 3), Size(4, 4), Size(5, 4))
# Some splits need more of one kind. Under SS -> FF, six cars are the fewest with two endings: FFFFFF and FFSFFS.
# So a smaller and a larger ring with many cars are listed too, and likewise with many holes.
LOPSIDED_SIZES = ((Size(6, 3), Size(8, 3)), (Size(3, 6), Size(3, 8)))


def _arrangements(car_species: range, hole_species: range, size: Size) -> Iterator[Ring]:
    # Rotations are merged, so a car may be taken to stand at site 0.
    other_sites = range(1, size.cars + size.holes)
    for taken in combinations(other_sites, size.cars - 1):
        yield from product(
            car_species, *(car_species if site in taken else hole_species for site in other_sites)
        )


@lru_cache(maxsize=1_024)
def _census(changes: frozenset[Change], car_species: range, hole_species: range, size: Size) -> Census | None:
    """The census from every arrangement of these species."""
    sites = size.cars + size.holes
    colourings = len(car_species) ** size.cars * len(hole_species) ** size.holes
    # One state stands for at most `sites` rotations, so here the starts alone are too many.
    if math.comb(sites, size.cars) * colourings > MOST_STATES * sites:
        return None
    return census_of(changes, _arrangements(car_species, hole_species, size))


def _censuses(rules: MoveSet, sizes: Sequence[Size], real: Size, *, is_mixed: bool) -> list[Census]:
    """The deciding censuses of rings of these `sizes`, each cut down to the `real` size, that of the user's ring.

    The starts hold the first species of car and of hole, or any species if `is_mixed`.
    """
    has_one_car_and_one_hole = rules.species == 2
    if has_one_car_and_one_hole or not rules.holds_its_cars or not (real.cars and real.holes):
        return []
    car_species = range(rules.cars)
    hole_species = range(rules.cars, rules.species)
    if not is_mixed:
        car_species = car_species[:1]
        hole_species = hole_species[:1]
    sizes = [Size(min(size.cars, real.cars), min(size.holes, real.holes)) for size in sizes]
    changes = frozenset(Change(move.before, move.after, move.displacement != 0) for move in rules.moves)
    return deciding((_census(changes, car_species, hole_species, size) for size in sizes), sizes[-1] == real)


def small_lattices_split(rules: MoveSet, cars: int = ANY_NUMBER, holes: int = ANY_NUMBER) -> bool:
    """Return whether a uniform start can end in several closed classes in which cars move.

    The rings that are listed have no more than these numbers of `cars` and `holes`.
    """

    def split_at(*sizes: Size) -> bool:
        return all_split(_censuses(rules, sizes, Size(cars, holes), is_mixed=False))

    # The larger of two lopsided rings is slow to list, so the smaller is first asked alone.
    return split_at(*BALANCED_SIZES) or any(
        split_at(smaller, smaller) and split_at(smaller, larger) for smaller, larger in LOPSIDED_SIZES
    )


def small_mixtures_split(rules: MoveSet) -> bool:
    """Return whether different mixtures of species can end in different closed classes in which cars move."""
    return all_split(_censuses(rules, BALANCED_SIZES, Size(ANY_NUMBER, ANY_NUMBER), is_mixed=True))


def dying_species(rules: MoveSet, cars: int, holes: int) -> frozenset[int]:
    """Return the species that small rings lose for good, from any start.

    The rings that are listed have no more than these numbers of `cars` and `holes`.
    """
    censuses = _censuses(rules, BALANCED_SIZES, Size(cars, holes), is_mixed=True)
    if not censuses:
        return frozenset()
    return frozenset(range(rules.species)).difference(*(census.symbols for census in censuses))
