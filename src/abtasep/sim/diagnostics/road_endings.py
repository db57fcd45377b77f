"""What can still happen on a road, judged from which species stand next to which."""

from collections import Counter
from collections.abc import Iterable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from abtasep.models.lattices.bonds import Bonds
from abtasep.models.lattices.conservation import Offspring
from abtasep.sim.diagnostics.endings import Change, Ending, ring_fingerprint
from abtasep.sim.engine import State
from abtasep.sim.kernels.rejection_free import bond_counts

Flags = NDArray[np.bool_]


def _leaves_a_choice(bonds: Bonds, present: set[int]) -> bool:
    """Whether a ring that starts with these species could be left with one family of them, or with another."""
    offspring = Offspring(bonds)
    reachable = offspring.of(present)
    mortal = {
        kind
        for move in bonds.moves
        if reachable.issuperset(move.before)
        for kind in move.before
        if move.after.count(kind) < move.before.count(kind)
    }
    cars = {kind for kind in reachable if kind < bonds.cars}
    families = set(map(offspring.of, product(cars, reachable - cars)))
    smallest = [family for family in families if not any(other < family for other in families)]
    return sum(present - family <= mortal for family in smallest) > 1


class RoadEndings:
    """Reads the final states of one lattice model."""

    def __init__(
        self, bonds: Bonds, first_species: Iterable[int], may_split: bool, dying: Iterable[int]
    ) -> None:
        """`first_species` are those on the road at the start. `may_split` and `dying` are what small rings show."""
        self._bonds = bonds
        # A species that is never made goes at a known rate, by which the run's length is judged instead.
        made = {kind for move in bonds.moves for kind in Counter(move.after) - Counter(move.before)}
        self._lingering = sorted(made.intersection(dying))
        is_closed = bonds.conserves_cars and not bonds.is_open
        self._had_a_choice = is_closed and (_leaves_a_choice(bonds, set(first_species)) or may_split)
        self._before = np.array([move.before for move in bonds.moves], int).reshape(-1, 2)
        self._after = np.array([move.after for move in bonds.moves], int).reshape(-1, 2)
        self._is_hop = np.array([move.displacement != 0 for move in bonds.moves], bool)
        self._keeps_cars = np.array([bonds.keeps_count(move) for move in bonds.moves], bool)
        self._futures: dict[bytes, tuple[Flags, frozenset[Change]]] = {}

    def of(self, state: State, is_compared: bool) -> Ending:
        """Return the ending of a replica. Its layout is looked for only if it `is_compared` with others."""
        pair_counts = self._pair_counts(state)
        is_live, changes = self._future(pair_counts > 0)
        is_frozen = not is_live.any()
        is_stopped = not self._is_hop[is_live].any()
        layout = None
        if is_compared and is_stopped and self._keeps_cars[is_live].all():
            layout = ring_fingerprint(state if is_frozen else state < self._bonds.cars)
        counts = tuple(pair_counts.sum(axis=1).tolist())
        is_in_transit = any(counts[kind] for kind in self._lingering)
        return Ending(is_frozen, is_stopped, counts, changes, layout, self._had_a_choice, is_in_transit)

    def _future(self, pairs: Flags) -> tuple[Flags, frozenset[Change]]:
        """The moves that might ever happen, and what they do to the counts. Many replicas share these."""
        key = pairs.tobytes()
        if key not in self._futures:
            is_live = self._live_moves(pairs)
            one_of = np.eye(self._bonds.species, dtype=np.int8)
            changes = one_of[self._after[is_live]].sum(axis=1) - one_of[self._before[is_live]].sum(axis=1)
            self._futures[key] = is_live, frozenset(map(tuple, changes.tolist()))
        return self._futures[key]

    def _pair_counts(self, state: State) -> NDArray[np.int64]:
        """The number of bonds with each left and right species."""
        species = self._bonds.species
        numbers = np.arange(species**2, dtype=np.uint16).reshape(species, species)
        return bond_counts(state, numbers, species**2).reshape(species, species)

    def _live_moves(self, pairs: Flags) -> Flags:
        """Which moves might ever happen, if `pairs[left, right]` marks the neighbours that are there."""
        while True:
            is_live = pairs[*self._before.T]
            before, after = self._before[is_live], self._after[is_live]
            left_becomes, right_becomes = np.zeros_like(pairs), np.zeros_like(pairs)
            left_becomes[before[:, 0], after[:, 0]] = True
            right_becomes[before[:, 1], after[:, 1]] = True
            # A move also changes the bond behind it, and the bond ahead of it.
            grown = pairs | (pairs @ left_becomes) | (right_becomes.T @ pairs)
            grown[*after.T] = True
            if (grown == pairs).all():
                return is_live
            pairs = grown
