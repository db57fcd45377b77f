"""What can still happen on a road, judged from which species stand next to which.

The states that can follow from a given one are too many to list, but the pairs of neighbours in them can be bounded.
Start from the pairs in the state. Call a move *live* if all the pairs in its pattern are among them, and add the pairs
that a live move can create. Repeat until no pair is new.

By induction on the moves of a run, every later state has only such pairs, so only live moves can ever happen. The
converse can fail, since the pairs need not come together. That errs on the side that `endings` asks for.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from abtasep._support.types import Configuration, Flags, Integers
from abtasep.models.lattices.moves import Move, MoveSet
from abtasep.sim.diagnostics.endings import Change, Ending, ring_fingerprint
from abtasep.sim.diagnostics.wall import Offspring, moves_with_wall, without_wall
from abtasep.sim.kernels.rejection_free import bond_counts


class _Future(NamedTuple):
    """What the live moves can do."""

    is_frozen: bool  # there are none
    is_stopped: bool  # none is a hop
    keeps_cars: bool  # none makes or removes a car
    changes: frozenset[Change]


def _can_match(move: Move, pairs: Flags) -> bool:
    if move.width == 1:
        return bool(pairs[move.before].any())
    return all(pairs[pair] for pair in pairwise(move.before))


def _live_moves(moves: Sequence[Move], pairs: Flags) -> list[Move]:
    """The moves that might ever happen, if `pairs[left, right]` marks the neighbours that are there."""
    while True:
        live = [move for move in moves if _can_match(move, pairs)]
        grown = pairs.copy()
        for move in live:
            for pair in pairwise(move.after):
                grown[pair] = True
            # Whatever could stand behind the pattern, or ahead of it, gets a new neighbour too.
            grown[:, move.after[0]] |= pairs[:, move.before[0]]
            grown[move.after[-1], :] |= pairs[move.before[-1], :]
        if np.array_equal(grown, pairs):
            return live
        pairs = grown


def _is_hop(move: Move, rules: MoveSet) -> bool:
    """Whether `move` takes cars to other sites. Its displacement does not tell: two cars may go opposite ways."""
    changes_occupancy = any(
        (old < rules.cars) != (new < rules.cars) for old, new in zip(move.before, move.after)
    )
    return changes_occupancy and rules.keeps_count(move)


def _leaves_a_choice(rules: MoveSet, present: set[int]) -> bool:
    """Whether a ring that starts with the species `present` could be left with one family of species, or with another.

    A *family* is all that can arise from one species of car and one of hole. A ring that has come down to a smallest
    family stays in it. It may get there if each species from outside that family can be used up.
    """
    offspring = Offspring(rules)
    reachable = offspring.of(present)
    can_be_used_up: set[int] = set()
    for move in rules.moves:
        if reachable.issuperset(move.before):
            can_be_used_up |= move.used_up
    cars = {species for species in reachable if species < rules.cars}
    families = {offspring.of(pair) for pair in product(cars, reachable - cars)}
    smallest = [family for family in families if not any(other < family for other in families)]
    within_reach = [family for family in smallest if present - family <= can_be_used_up]
    return len(within_reach) > 1


class RoadEndings:
    """Reads the final states of one lattice model.

    Parameters
    ----------
    rules
        The model's moves.
    first_species
        The species on the road at the start.
    may_split
        Whether small rings of this model end in several closed classes.
    dying
        The species that small rings lose for good.
    """

    def __init__(
        self, rules: MoveSet, first_species: Iterable[int], may_split: bool, dying: Iterable[int]
    ) -> None:
        rules = without_wall(rules)
        self._rules = rules
        self._moves = moves_with_wall(rules)
        # A species that is never made goes at a known rate, by which `relaxation` judges the run's length instead.
        made = {species for move in rules.moves for species in move.made}
        self._lingering = made.intersection(dying)
        self._had_a_choice = rules.holds_its_cars and (
            may_split or _leaves_a_choice(rules, set(first_species))
        )
        # By the pairs in the state, which many replicas share.
        self._futures: dict[bytes, _Future] = {}

    def of(self, state: Configuration, is_compared: bool) -> Ending:
        """Return the ending of a replica. Its layout is looked for only if it `is_compared` with others.

        On an open road, `state` ends with the wall.
        """
        pair_counts = self._pair_counts(state)
        future = self._future(pair_counts > 0)
        counts = tuple(pair_counts.sum(axis=1)[: self._rules.species].tolist())
        layout = None
        if is_compared and future.is_stopped and future.keeps_cars:
            # Cars that have stopped keep their sites. Their species last too only if nothing at all can happen.
            layout = ring_fingerprint(state if future.is_frozen else state < self._rules.cars)
        return Ending(
            is_frozen=future.is_frozen,
            is_stopped=future.is_stopped,
            counts=counts,
            changes=future.changes,
            layout=layout,
            had_a_choice=self._had_a_choice,
            is_in_transit=any(counts[species] for species in self._lingering),
        )

    def _pair_counts(self, state: Configuration) -> Integers:
        """How often each species, or the wall, stands just behind each other one."""
        kinds = self._rules.species + int(self._rules.is_open)
        number_of_pair = np.arange(kinds**2, dtype=np.uint16).reshape(kinds, kinds)
        counts: Integers = bond_counts(state, number_of_pair, kinds**2)
        return counts.reshape(kinds, kinds)

    def _future(self, pairs: Flags) -> _Future:
        key = pairs.tobytes()
        if key not in self._futures:
            live = _live_moves(self._moves, pairs)
            species = range(self._rules.species)
            self._futures[key] = _Future(
                is_frozen=not live,
                is_stopped=not any(_is_hop(move, self._rules) for move in live),
                keeps_cars=all(self._rules.keeps_count(move) for move in live),
                changes=frozenset(tuple(map(move.gain, species)) for move in live),
            )
        return self._futures[key]
