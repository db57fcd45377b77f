"""What the moves of a lattice model keep, make and use up.

All of it is read from the species that each move needs and leaves, without regard to where on the road they are.
Here `species` is a set of species, and a `kind` is the number of one.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import TypeAlias

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from abtasep.models.lattices.moves import Move, MoveSet, Pattern

Species: TypeAlias = frozenset[int]
Count: TypeAlias = dict[int, int]  # a weighted number of sites, as {species: weight}


def _moves_among(rules: MoveSet, species: Species) -> list[Move]:
    return [move for move in rules.moves if species.issuperset(move.before)]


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
            for kind in move.before:
                self._left_by[kind][frozenset(move.before)].update(move.after)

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
    """Return all but the species that are sure to die out on a ring with at least two cars and two holes."""
    species = frozenset(range(rules.species))
    while doomed := _doomed(rules, species):
        species -= doomed
    return species


def _doomed(rules: MoveSet, species: Species) -> Species:
    """The species that no move makes, and that some move uses up in a place where they are sure to come.

    Such a place is any site at all, or one beside a neighbour that must come by. A move that needs more than that
    proves nothing, so it dooms no species.
    """
    moves = _moves_among(rules, species)
    made = {kind for move in moves for kind in move.made}
    fatal_patterns: dict[int, set[Pattern]] = defaultdict(set)
    for move in moves:
        for kind in move.used_up:
            fatal_patterns[kind].add(move.before)

    cars, holes = _cars_and_holes(rules, species)
    hops = {move.before for move in moves if move.displacement}
    # If every car can cross every hole, each site is sure to have a car beside it in time, and a hole too.
    is_mobile = hops.issuperset(product(cars, holes)) or hops.issuperset(product(holes, cars))
    sure_neighbours = [cars, holes] if is_mobile else [species]

    def must_end(kind: int) -> bool:
        fatal = fatal_patterns[kind]
        return (kind,) in fatal or any(
            fatal.issuperset(product([kind], neighbours)) or fatal.issuperset(product(neighbours, [kind]))
            for neighbours in sure_neighbours
        )

    return frozenset(filter(must_end, fatal_patterns.keys() - made))


def smallest_families(rules: MoveSet, species: Species) -> list[Species]:
    """Return the least sets among `species` that hold a car and a hole, and that no move leads out of."""
    families = set(map(Offspring(rules).of, product(*_cars_and_holes(rules, species))))
    return [family for family in families if not any(other < family for other in families)]
