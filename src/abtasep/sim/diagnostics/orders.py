"""Whether the random order in which kinds of car start can affect the flow.

Kinds that cannot pass keep their order round the ring, so each order is a closed class. If the cars map to queues
of one phase each, the gaps are a zero-range process. Their law is then a product over the cars, and all orders have one
flow. Nothing more is claimed here: for several phases that takes partial balance, which the simulator does not know.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations

from abtasep._support.errors import InputError
from abtasep.models.lattices.conservation import Offspring, needed_species
from abtasep.models.lattices.kinds import Kind, kinds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import ANY, Move, Pattern
from abtasep.models.mappings import queues_of_kinds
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


def _is_zero_range(model: LatticeModel, kinds: Collection[Kind]) -> bool:
    """Whether the cars of these `kinds` are queues with one phase each."""
    if any(len(kind) > 1 for kind in kinds):
        return False
    try:
        queues_of_kinds(model)
    except InputError:
        return False
    return True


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
    return not _is_zero_range(system.model, counts)
