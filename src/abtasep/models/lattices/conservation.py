"""What the moves of a lattice model keep, make and use up.

All of it is read from the species that each move needs and leaves, without regard to where on the road they are.
Here `species` is a set of species, and a `kind` is the number of one. A `*` needs no species, and leaves none.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import product
from typing import TypeAlias

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from abtasep.models.lattices.moves import ANY, Move, MoveSet, Pattern
from abtasep.models.lattices.rate_signs import is_never_zero

Species: TypeAlias = frozenset[int]
Count: TypeAlias = dict[int, int]  # a weighted number of sites, as {species: weight}


def needed_species(rules: MoveSet, move: Move) -> Species:
    """Return the species that must be on the road for `move`. What it only looks at may be the species `outside`."""
    changed = {old for old, new in zip(move.before, move.after) if old != new}
    return frozenset(kind for kind in move.before if kind in changed or kind not in (ANY, rules.outside))


def _moves_among(rules: MoveSet, species: Species) -> list[Move]:
    return [move for move in rules.moves if needed_species(rules, move) <= species]


def is_hop(rules: MoveSet, move: Move) -> bool:
    """Return whether `move` takes cars to other sites. Its displacement does not tell: two may go opposite ways."""
    changes_occupancy = any(
        (old < rules.cars) != (new < rules.cars) for old, new in zip(move.before, move.after)
    )
    return changes_occupancy and rules.keeps_count(move)


def trimmed(pattern: Pattern) -> Pattern:
    """Return `pattern` without the `*` at its ends, which on a ring say nothing."""
    named = [place for place, kind in enumerate(pattern) if kind != ANY]
    return pattern[named[0] : named[-1] + 1]


def _cars_and_holes(rules: MoveSet, species: Species) -> tuple[Species, Species]:
    cars = frozenset(kind for kind in species if kind < rules.cars)
    return cars, species - cars


def conserved_counts(rules: MoveSet, species: Species) -> list[Count]:
    """Return a basis of the counts that no move among `species` changes.

    These are the null space of the moves' gains. The result is empty if they tell no more than the size and the
    density do. Otherwise only a count that is just the number of cars, or of holes, is left out.
    """
    kinds = sorted(species)
    moves = _moves_among(rules, species)
    gains = {tuple(move.gain(kind) for kind in kinds) for move in moves}
    gains.add((0,) * len(kinds))  # so that the matrix has a row even with no moves
    basis = DomainMatrix.from_list(sorted(gains), sp.QQ).nullspace().rref()[0].to_Matrix()

    # The numbers of cars and of holes; or, if cars come and go, only their sum.
    already_known = 2 if all(rules.keeps_count(move) for move in moves) else 1
    if basis.rows <= already_known:
        return []
    counts = []
    for weights in basis.tolist():
        denominator = sp.lcm([weight.q for weight in weights])
        counts.append({kind: int(weight * denominator) for kind, weight in zip(kinds, weights) if weight})
    totals = [dict.fromkeys(group, 1) for group in _cars_and_holes(rules, species)]
    return [count for count in counts if count not in totals]


class Offspring:
    """Which species can ever appear, given those that are there."""

    def __init__(self, rules: MoveSet) -> None:
        # For each species, the sets of species that it takes part in a move with, and what those moves leave.
        self._left_by: dict[int, dict[Species, set[int]]] = defaultdict(lambda: defaultdict(set))
        for move in rules.moves:
            needed = needed_species(rules, move)
            for kind in needed:
                self._left_by[kind][needed].update(move.made)

    def of(self, present: Iterable[int]) -> Species:
        """Return the species `present`, and all that moves can make from them in any number of steps."""
        waiting = set(present)
        found: set[int] = set()
        while waiting:
            newcomer = waiting.pop()
            found.add(newcomer)
            for needed, left in self._left_by[newcomer].items():
                if needed <= found:
                    waiting |= left
            waiting -= found
        return frozenset(found)


def lasting_species(rules: MoveSet) -> Species:
    """Return all but the species that are sure to die out on a ring with cars and holes enough for any rule."""
    species = frozenset(range(rules.species))
    while doomed := _doomed(rules, species):
        species -= doomed
    return species


def is_mobile(rules: MoveSet, species: Species) -> bool:
    """Return whether every car among `species` can cross every hole, at every site and whatever else is near.

    The cars of a ring can then reach any arrangement that keeps their order.
    """
    cars, holes = _cars_and_holes(rules, species)
    hops = {
        trimmed(move.before)
        for move in _moves_among(rules, species)
        if move.displacement and is_never_zero(rules, move)
    }
    return hops.issuperset(product(cars, holes)) or hops.issuperset(product(holes, cars))


def _doomed(rules: MoveSet, species: Species) -> Species:
    """The species that no move makes, and that some move uses up in a place where they are sure to come.

    Such a place is any site at all, or one among neighbours that must come by. A move that needs more than that
    proves nothing, so it dooms no species.
    """
    moves = _moves_among(rules, species)
    # Then each car and hole comes to every site in time, with cars beside it, or with holes.
    all_meet = is_mobile(rules, species)
    sure_neighbours = _cars_and_holes(rules, species) if all_meet else [species]

    made = {kind for move in moves for kind in move.made}
    fatal_patterns: dict[int, set[Pattern]] = defaultdict(set)
    for move in moves:
        if all_meet or is_never_zero(rules, move):
            for kind in move.used_up:
                fatal_patterns[kind].add(trimmed(move.before))

    def must_end(kind: int, neighbours: Species) -> bool:
        fatal = fatal_patterns[kind]
        if fatal.issuperset(product([kind], neighbours)) or fatal.issuperset(product(neighbours, [kind])):
            return True
        # Where the neighbours are of one species, any number of them will come.
        company = neighbours if len(neighbours) == 1 else frozenset()
        return any(pattern.count(kind) == 1 and company >= set(pattern) - {kind, ANY} for pattern in fatal)

    return frozenset(
        kind
        for kind in fatal_patterns.keys() - made
        if any(must_end(kind, neighbours) for neighbours in sure_neighbours)
    )


def smallest_families(rules: MoveSet, species: Species) -> list[Species]:
    """Return the least sets among `species` that hold a car and a hole, and that no move leads out of."""
    families = set(map(Offspring(rules).of, product(*_cars_and_holes(rules, species))))
    return [family for family in families if not any(other < family for other in families)]


def kept_period(rules: MoveSet, sites: int | None = None) -> int | None:
    """Return the least p > 1 such that the number of cars on every p-th site never changes, if cars move at all.

    On a ring of a given number of `sites`, p must divide that.
    """

    def cars_by_remainder(pattern: Pattern, period: int) -> Counter[int]:
        return Counter(place % period for place, kind in enumerate(pattern) if 0 <= kind < rules.cars)

    # With a period as long as the widest rule, each site of a pattern has a remainder to itself.
    kept = [
        period
        for period in range(2, rules.width + 1)
        if all(cars_by_remainder(m.before, period) == cars_by_remainder(m.after, period) for m in rules.moves)
    ]
    if rules.width in kept:
        return None
    return next((period for period in kept if sites is None or sites % period == 0), None)
