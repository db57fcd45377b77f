"""What the moves of a lattice model keep, make and use up. Species are numbered as in `Bonds`."""

from collections import Counter
from collections.abc import Iterable
from itertools import product

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from abtasep.models.lattices.bonds import Bonds
from abtasep.models.lattices.moves import Move, Pattern

Species = frozenset[int]
Count = dict[int, int]  # a weighted number of sites, as {species: weight}


def _moves_among(bonds: Bonds, species: Species) -> list[Move]:
    return [move for move in bonds.moves if species.issuperset(move.before)]


def _gain(move: Move, species: int) -> int:
    return move.after.count(species) - move.before.count(species)


def conserved_counts(bonds: Bonds, species: Species) -> list[Count]:
    """A basis of the counts that no move among `species` changes.

    It is empty if the numbers of cars and of sites tell them all.
    """
    wall = {bonds.species - 1} if bonds.is_open else set()
    order, moves = sorted(species - wall), _moves_among(bonds, species)
    changes = {tuple(_gain(move, kind) for kind in order) for move in moves} | {(0,) * len(order)}
    basis = DomainMatrix.from_list(sorted(changes), sp.QQ).nullspace().rref()[0].to_Matrix()

    cars = {kind: 1 for kind in order if kind < bonds.cars}
    holes = {kind: 1 for kind in order if kind >= bonds.cars}
    if basis.rows <= 1 + all(map(bonds.keeps_count, moves)):
        return []
    counts = []
    for weights in basis.tolist():
        scale = sp.lcm([weight.q for weight in weights])
        counts.append({kind: int(weight * scale) for kind, weight in zip(order, weights) if weight})
    return [count for count in counts if count not in (cars, holes)]


class Offspring:
    """Which species can ever appear, given those that are there."""

    def __init__(self, bonds: Bonds) -> None:
        self._made: dict[Pattern, set[int]] = {}
        for move in bonds.moves:
            self._made.setdefault(move.before, set()).update(move.after)

    def of(self, present: Iterable[int]) -> Species:
        waiting, found = set(present), set()
        while waiting:
            new = waiting.pop()
            found.add(new)
            for other in found:
                waiting.update(self._made.get((new, other), ()), self._made.get((other, new), ()))
            waiting -= found
        return frozenset(found)


def lasting_species(bonds: Bonds) -> Species:
    """All but the species that are sure to die out on a ring of two or more cars and two or more holes."""
    species = frozenset(range(bonds.species))
    while doomed := _doomed(bonds, species):
        species -= doomed
    return species


def _doomed(bonds: Bonds, species: Species) -> Species:
    """Those that no move makes, and that some move ends in a place where they are sure to come."""
    moves = _moves_among(bonds, species)
    made: set[int] = set()
    ended: dict[int, set[Pattern]] = {}
    for move in moves:
        made.update(Counter(move.after) - Counter(move.before))
        for kind in Counter(move.before) - Counter(move.after):
            ended.setdefault(kind, set()).add(move.before)

    cars = {kind for kind in species if kind < bonds.cars}
    holes = set(species - cars)
    hops = {move.before for move in moves if move.displacement}
    # If every car can cross every hole, any site can be given a car or a hole as its neighbour.
    is_mobile = hops.issuperset(product(cars, holes)) or hops.issuperset(product(holes, cars))
    sure_neighbours = [cars, holes] if is_mobile else [set(species)]

    def must_end(kind: int) -> bool:
        return any(
            ended[kind].issuperset(pairs)
            for others in sure_neighbours
            for pairs in (product([kind], others), product(others, [kind]))
        )

    return frozenset(filter(must_end, ended.keys() - made))


def has_several_endings(bonds: Bonds, species: Species) -> bool:
    """Whether a ring can be left with one set of species for good, or else with another."""
    cars = [kind for kind in species if kind < bonds.cars]
    holes = species.difference(cars)
    families = set(map(Offspring(bonds).of, product(cars, holes)))
    smallest = [family for family in families if not any(other < family for other in families)]
    return len(smallest) > 1
