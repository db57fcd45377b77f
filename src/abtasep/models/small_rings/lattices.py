"""What small rings of a lattice model show.

Where rates differ by site, a small ring is given every move at every site. Its closed classes are then closed on the
real road too; but what it is sure to lose, the real road may keep.

The functions take the numbers of `cars` and `holes` on the user's ring, which no listed ring exceeds.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import combinations, product

from abtasep.models.lattices.conservation import is_hop, is_mobile, kept_period
from abtasep.models.lattices.moves import BOND_WIDTH, MoveSet
from abtasep.models.lattices.rate_signs import is_never_zero, without_idle_moves
from abtasep.models.small_rings.census import (
    ANY_NUMBER,
    Census,
    Change,
    Ring,
    all_split,
    census_of,
    deciding,
    most_states,
)
from abtasep.models.small_rings.sizes import ANY_SIZE, Series, Size, series_for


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
    if math.comb(sites, size.cars) * colourings > most_states(sites) * sites:
        return None
    return census_of(changes, _arrangements(car_species, hole_species, size))


def _series_to_list(rules: MoveSet, real: Size) -> list[Series]:
    """The sizes to list; none if the ring does not keep its cars, or if it surely has just one closed class."""
    if not rules.holds_its_cars or not (real.cars and real.holes):
        return []
    has_one_car_and_one_hole = rules.species == 2
    if has_one_car_and_one_hole and (rules.width <= BOND_WIDTH or is_mobile(rules, frozenset(range(2)))):
        return []
    return series_for(rules, real)


def _censuses(rules: MoveSet, sizes: Series, real: Size, *, is_mixed: bool) -> list[Census]:
    """The deciding censuses of rings of these `sizes`, which stand for the `real` one.

    The starts hold the first species of car and of hole, or any species if `is_mixed`.
    """
    if any(sum(size) < rules.width for size in sizes):
        return []
    car_species = range(rules.cars)
    hole_species = range(rules.cars, rules.species)
    if not is_mixed:
        car_species = car_species[:1]
        hole_species = hole_species[:1]
    moves = without_idle_moves(rules).moves
    changes = frozenset(Change(move.before, move.after, is_hop(rules, move)) for move in moves)
    return deciding((_census(changes, car_species, hole_species, size) for size in sizes), sizes[-1] == real)


def _uniform_starts_show(rules: MoveSet, real: Size, sign: Callable[[Census], bool]) -> bool:
    """Whether all the deciding rings of some series show the `sign`."""

    def shows(*sizes: Size) -> bool:
        censuses = _censuses(rules, sizes, real, is_mixed=False)
        return bool(censuses) and all(map(sign, censuses))

    # The larger of a pair of rings is slow to list, so the smaller is first asked alone.
    return any(
        (len(series) > 2 or shows(series[0], series[0])) and shows(*series)
        for series in _series_to_list(rules, real)
    )


def _of_any_start(rules: MoveSet, real: Size) -> list[Census]:
    """The deciding censuses, from every mixture of species, of the rings that are most like the `real` one."""
    series = _series_to_list(rules, real)
    return _censuses(rules, series[0], real, is_mixed=True) if series else []


def small_lattices_split(rules: MoveSet, cars: int = ANY_NUMBER, holes: int = ANY_NUMBER) -> bool:
    """Return whether a uniform start can end in several closed classes in which cars move."""
    real = Size(cars, holes)
    # The rings that are listed differ by one site, so they would miss what needs a multiple of some length.
    sites = None if real == ANY_SIZE else cars + holes
    if _series_to_list(rules, real) and kept_period(without_idle_moves(rules), sites):
        return True
    return _uniform_starts_show(rules, real, lambda census: census.moving_classes > 1)


def small_lattices_may_stop(rules: MoveSet, cars: int = ANY_NUMBER, holes: int = ANY_NUMBER) -> bool:
    """Return whether a uniform start can end in a standstill, and can also move for ever."""
    return _uniform_starts_show(
        rules, Size(cars, holes), lambda census: bool(census.moving_classes and census.still_classes)
    )


def small_lattices_must_stop(rules: MoveSet, cars: int, holes: int) -> bool:
    """Return whether every start ends in a standstill, for want of the room or company that wide rules need."""
    if rules.width <= BOND_WIDTH or not all(is_never_zero(rules, move) for move in rules.moves):
        return False
    censuses = _of_any_start(rules, Size(cars, holes))
    return bool(censuses) and not any(census.moving_classes for census in censuses)


def small_mixtures_split(rules: MoveSet, cars: int = ANY_NUMBER, holes: int = ANY_NUMBER) -> bool:
    """Return whether different mixtures of species can end in different closed classes in which cars move."""
    return all_split(_of_any_start(rules, Size(cars, holes)))


def dying_species(rules: MoveSet, cars: int, holes: int) -> frozenset[int]:
    """Return the species that small rings lose for good, from any start."""
    if not all(is_never_zero(rules, move) for move in rules.moves):
        return frozenset()
    censuses = _of_any_start(rules, Size(cars, holes))
    if not censuses:
        return frozenset()
    return frozenset(range(rules.species)).difference(*(census.symbols for census in censuses))
