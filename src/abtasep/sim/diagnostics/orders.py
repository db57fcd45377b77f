"""Whether the random order in which kinds of car start can affect the flow.

Kinds that cannot pass keep their order round the ring, so each order is a closed class. If a car only steps forward
into its own gap, at a rate that depends on nothing but that gap and its species, the gaps are a zero-range process.
Their law is then a product over the cars, and all orders have one flow. Nothing is claimed for other models.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import combinations

import sympy as sp

from abtasep.models.lattices.conservation import Offspring, needed_species, trimmed
from abtasep.models.lattices.kinds import Kind, kinds_of
from abtasep.models.lattices.moves import ANY, Move, MoveSet, Pattern
from abtasep.models.system import LatticeSystem


def _passing_pairs(moves: Sequence[Move], kinds: Sequence[Kind]) -> set[frozenset[Kind]]:
    """The pairs of kinds whose order some move changes. A car that passes a `*` may pass any kind."""
    kind_of = {species: kind for kind in kinds for species in kind} | {ANY: ()}

    def order(pattern: Pattern, pair: Collection[Kind]) -> list[Kind]:
        return [kind_of[species] for species in pattern if species in kind_of and kind_of[species] in pair]

    found = set()
    for move in moves:
        seen = {kind_of[species] for species in move.before if species in kind_of}
        for pair in combinations(sorted(seen), 2):
            if order(move.before, pair) != order(move.after, pair):
                first, second = pair
                found |= {frozenset((other, second)) for other in ([first] if first else kinds)}
    return found


def _has_several_orders(counts: Counter[Kind], passing: set[frozenset[Kind]]) -> bool:
    """Whether kinds that cannot pass can stand round a ring in several ways: two of each of two, or any three."""
    held = [pair for pair in combinations(counts, 2) if frozenset(pair) not in passing]
    return any(
        min(counts[first], counts[second]) > 1
        or any(
            passing.isdisjoint((frozenset((first, third)), frozenset((second, third))))
            for third in counts.keys() - {first, second}
        )
        for first, second in held
    )


def _see_only_their_gaps(rules: MoveSet, moves: Sequence[Move], cars: Collection[int]) -> bool:
    """Whether each move takes one car a site forward, at a rate that its species and its gap decide."""
    hole = rules.cars
    # Where a pattern ends on the next car, by the rest of the pattern and then by that car's species.
    rates: dict[Pattern, dict[int, sp.Expr]] = defaultdict(lambda: dict.fromkeys(cars, sp.S.Zero))
    for move in moves:
        before = trimmed(move.before)
        car, *ahead = before
        if rules.varies(move) or car not in cars or trimmed(move.after) != (hole, car, *ahead[1:]):
            return False
        if ahead[-1] in cars:
            rates[before[:-1]][ahead.pop()] += move.rate
        if set(ahead) != {hole}:
            return False
    return all(len(set(by_next_car.values())) == 1 for by_next_car in rates.values())


def order_may_matter(system: LatticeSystem) -> bool:
    """Return whether the kinds start in a random order that they keep, and on which the flow may depend."""
    if not system.counts or system.configuration is not None:
        return False
    rules = system.rules
    by_species = list(system.counts.values())
    counts = +Counter({kind: sum(by_species[species] for species in kind) for kind in kinds_of(rules)})
    first_hole = rules.cars
    reachable = Offspring(rules).of([first_hole, *(car for car, count in enumerate(by_species) if count)])
    moves = [move for move in rules.moves if needed_species(rules, move) <= reachable]
    if not _has_several_orders(counts, _passing_pairs(moves, list(counts))):
        return False
    return not _see_only_their_gaps(rules, moves, [car for car in reachable if car < rules.cars])
