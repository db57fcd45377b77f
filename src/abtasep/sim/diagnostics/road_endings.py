"""What can still happen on a road, judged from which species stand next to which.

The states that can follow from a given one are too many to list, but the pairs of neighbours in them can be bounded.
Start from the pairs in the state. Call a move *live* if all the pairs in its pattern are among them, and add the pairs
that a live move can create. Repeat until no pair is new.

By induction on the moves of a run, every later state has only such pairs, so only live moves can ever happen. The
converse can fail, since the pairs need not come together. That errs on the side that `endings` asks for.
So do these: a `*` cuts a pattern into pieces that need not be near each other; a site that could lie past an end of
the road counts as a `*`; and a move is taken to have a rate at every site. `site_endings` looks closer.
"""

from collections.abc import Iterable, Sequence
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from abtasep._support.types import Flags, Integers
from abtasep.models.lattices.conservation import Offspring, is_hop, needed_species, smallest_families
from abtasep.models.lattices.kinds import kinds_of
from abtasep.models.lattices.moves import ANY, Move, MoveSet, Pattern
from abtasep.models.lattices.wall import moves_with_wall
from abtasep.sim.diagnostics.endings import Change, Ending, ring_fingerprint
from abtasep.sim.engine import State
from abtasep.sim.kernels.rejection_free import bond_counts


class _Future(NamedTuple):
    """What the live moves can do."""

    is_frozen: bool  # there are none
    is_stopped: bool  # none is a hop
    keeps_cars: bool  # none makes or removes a car
    changes: frozenset[Change]


def _pieces(move: Move, outside: int | None) -> list[tuple[Pattern, Pattern]]:
    """The stretches of a move between the sites that say nothing of the road, each before and after."""
    sites = zip(move.before, move.after)
    stretches = groupby(sites, key=lambda site: site in ((ANY, ANY), (outside, outside)))
    pieces = [list(stretch) for says_nothing, stretch in stretches if not says_nothing]
    return [(tuple(old for old, _ in piece), tuple(new for _, new in piece)) for piece in pieces]


class _Patterns:
    """The pieces of each move's pattern, as arrays: their first and last species, and their pairs of neighbours.

    Piece i belongs to move `piece_owner[i]`. Pair i is (`left[i]`, `right[i]`), and belongs to move `owner[i]`.
    """

    def __init__(self, pieces_by_move: Sequence[Sequence[Pattern]]) -> None:
        self.moves = len(pieces_by_move)
        pieces = [piece for of_move in pieces_by_move for piece in of_move]
        self.piece_owner = np.repeat(np.arange(self.moves), np.array(list(map(len, pieces_by_move)), int))
        self.first = np.array([piece[0] for piece in pieces], int)
        self.last = np.array([piece[-1] for piece in pieces], int)
        self.left = np.array([species for piece in pieces for species in piece[:-1]], int)
        self.right = np.array([species for piece in pieces for species in piece[1:]], int)
        self.owner = np.repeat(self.piece_owner, np.array([len(piece) - 1 for piece in pieces], int))


def _live_moves(before: _Patterns, after: _Patterns, pairs: Flags) -> Flags:
    """Which moves might ever happen, if `pairs[left, right]` marks the neighbours that are there."""
    while True:
        is_live = np.ones(before.moves, bool)
        # A piece of one site has no pairs, and needs only its species.
        is_absent = ~pairs[before.first].any(axis=1)
        is_live[before.piece_owner[is_absent]] = False
        is_missing = ~pairs[before.left, before.right]
        is_live[before.owner[is_missing]] = False

        # A live move creates the pairs within its new pattern.
        grown = pairs.copy()
        is_created = is_live[after.owner]
        grown[after.left[is_created], after.right[is_created]] = True
        # It also gives a new neighbour to whatever could stand behind a piece, or ahead of it.
        of_live = is_live[before.piece_owner]
        first_becomes = np.zeros_like(pairs)
        first_becomes[before.first[of_live], after.first[of_live]] = True
        last_becomes = np.zeros_like(pairs)
        last_becomes[before.last[of_live], after.last[of_live]] = True
        grown |= (pairs @ first_becomes) | (last_becomes.T @ pairs)

        if np.array_equal(grown, pairs):
            return is_live
        pairs = grown


def _leaves_a_choice(rules: MoveSet, present: set[int]) -> bool:
    """Whether a ring that starts with the species `present` could be left with one family of species, or with another.

    A *family* is all that can arise from one species of car and one of hole. A ring that has come down to a smallest
    family stays in it. It may get there if each species from outside that family can be used up; but
    never if that would be the end of a conserved kind of car.
    """
    kinds = [kind for kind in kinds_of(rules) if present.intersection(kind)]
    reachable = Offspring(rules).of(present)
    can_be_used_up: set[int] = set()
    for move in rules.moves:
        if needed_species(rules, move) <= reachable:
            can_be_used_up |= move.used_up
    smallest = smallest_families(rules, reachable)
    within_reach = [
        family
        for family in smallest
        if present - family <= can_be_used_up and all(family.intersection(kind) for kind in kinds)
    ]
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
        self._rules = rules
        moves = moves_with_wall(rules)
        pieces = [_pieces(move, rules.outside) for move in moves]
        self._before = _Patterns([[before for before, _ in of_move] for of_move in pieces])
        self._after = _Patterns([[after for _, after in of_move] for of_move in pieces])
        self._is_hop = np.array([is_hop(rules, move) for move in moves], bool)
        self._keeps_cars = np.array([rules.keeps_count(move) for move in moves], bool)
        self._changes = [tuple(map(move.gain, range(rules.species))) for move in moves]
        # A species that is never made goes at a known rate, by which `relaxation` judges the run's length instead.
        made = {species for move in rules.moves for species in move.made}
        self._lingering = made.intersection(dying)
        self._had_a_choice = rules.holds_its_cars and (
            may_split or _leaves_a_choice(rules, set(first_species))
        )
        # By the pairs in the state, which many replicas share.
        self._futures: dict[bytes, _Future] = {}

    def of(self, state: State, is_compared: bool) -> Ending:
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

    def _pair_counts(self, state: State) -> Integers:
        """How often each species, or the wall, stands just behind each other one."""
        kinds = self._rules.species + int(self._rules.is_open)
        number_of_pair = np.arange(kinds**2, dtype=np.uint16).reshape(kinds, kinds)
        counts: Integers = bond_counts(state, number_of_pair, kinds**2)
        return counts.reshape(kinds, kinds)

    def _future(self, pairs: Flags) -> _Future:
        key = pairs.tobytes()
        if key not in self._futures:
            is_live = _live_moves(self._before, self._after, pairs)
            self._futures[key] = _Future(
                is_frozen=not is_live.any(),
                is_stopped=not self._is_hop[is_live].any(),
                keeps_cars=bool(self._keeps_cars[is_live].all()),
                changes=frozenset(compress(self._changes, is_live)),
            )
        return self._futures[key]
