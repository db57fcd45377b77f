"""When the mean field is exact: when a ring's steady state makes all arrangements of its cars equally likely.

The sites of a large ring are then independent. Take one species of car and one of hole, and let n_x be 1 if site x
holds a car. The chance of an arrangement changes at a rate proportional to

    the sum over moves and sites of  rate * ([the move's `after` stands there] - [its `before` stands there]).

Each bracket is a product of factors n_x and 1 - n_x, and a `*` is a factor 1. Multiplied out and summed round the ring,
two products of the n_x are equal just if one is the other shifted. So the sum is 0 in every arrangement if the
coefficients of each such *shape* cancel. For the TASEP, (1 - n_0) n_1 - n_0 (1 - n_1) = n_1 - n_0, and they do.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import TypeAlias

import sympy as sp

from abtasep.models.lattices.moves import ANY, BOND_WIDTH, Move, MoveSet, Pattern
from abtasep.symbolic.rational import tidy

_CAR, _HOLE = range(2)

_Shape: TypeAlias = tuple[int, ...]  # the sites of a product of the n_x, counted from its first
_Needs: TypeAlias = Mapping[int, int]  # the species that must stand on some sites


def _multiplied_out(pattern: Pattern) -> Iterator[tuple[_Shape, int]]:
    """The terms of the bracket of a `pattern` that holds a car, each with its sign."""
    cars = [site for site, species in enumerate(pattern) if species == _CAR]
    holes = [site for site, species in enumerate(pattern) if species == _HOLE]
    for count in range(len(holes) + 1):
        for chosen in combinations(holes, count):
            sites = sorted([*cars, *chosen])
            yield tuple(site - sites[0] for site in sites), (-1) ** count


def _keeps_arrangements_equally_likely(rules: MoveSet) -> bool:
    terms: dict[_Shape, Counter[sp.Expr]] = defaultdict(Counter)
    for move in rules.moves:
        for shape, sign in _multiplied_out(move.after):
            terms[shape][move.rate] += sign
        for shape, sign in _multiplied_out(move.before):
            terms[shape][move.rate] -= sign
    coefficients = (sp.Add(*(count * rate for rate, count in each.items())) for each in terms.values())
    return all(coefficient == 0 or tidy(coefficient) == 0 for coefficient in coefficients)


def _needs_of_hop(move: Move, cars: int) -> _Needs | None:
    """What `move` needs, by site from the left of the two, if it swaps a car with a hole beside it and no others."""
    pairs = enumerate(zip(move.before, move.after))
    swapped = [site for site, (old, new) in pairs if (old < cars) != (new < cars)]
    if len(swapped) != 2 or swapped[1] != swapped[0] + 1:
        return None
    return {site: species for site, species in enumerate(move.before, -swapped[0]) if species != ANY}


def _given(options: Sequence[_Needs], known: _Needs) -> list[_Needs]:
    """What is left to be met of those `options` that agree with the `known` sites."""
    return [
        {site: species for site, species in needs.items() if site not in known}
        for needs in options
        if all(needs.get(site, species) == species for site, species in known.items())
    ]


def _is_one_always_met(options: Sequence[_Needs], species_count: int) -> bool:
    if not options:
        return False
    easiest = min(options, key=len)
    if not easiest:
        return True
    site = next(iter(easiest))
    return all(
        _is_one_always_met(_given(options, {site: species}), species_count)
        for species in range(species_count)
    )


def _can_always_hop(rules: MoveSet) -> bool:
    """Whether each car can take the hole ahead of it, whatever else is near; or else each the hole behind it.

    Then the cars can reach any places, so no ring freezes or keeps a memory of where they stood.
    """
    hops = [needs for move in rules.moves if (needs := _needs_of_hop(move, rules.cars))]
    cars = range(rules.cars)
    holes = range(rules.cars, rules.species)
    return any(
        all(_is_one_always_met(_given(hops, {0: left, 1: right}), rules.species) for left, right in pairs)
        for pairs in (product(cars, holes), product(holes, cars))
    )


def may_get_stuck(rules: MoveSet) -> bool:
    """Return whether this is a ring of wide rules that forbid some hops.

    It may then freeze, or keep something of its start, in ways that only rings too large to be listed would show.
    """
    return not rules.is_open and rules.width > BOND_WIDTH and not _can_always_hop(rules)


def has_independent_sites(rules: MoveSet) -> bool:
    """Return whether it is proved that, from any start, all arrangements of a ring's cars become equally likely.

    The mean field's flow is then exact on a large ring. If the rates are formulas, this is so for all their values.
    """
    if rules.species != 2 or not rules.holds_its_cars or rules.landscape:
        return False
    return _can_always_hop(rules) and _keeps_arrangements_equally_likely(rules)
