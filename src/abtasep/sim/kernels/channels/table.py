"""The channels of a road, as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abtasep._support.errors import LimitError
from abtasep._support.jit import kernel
from abtasep._support.types import Floats, Integers
from abtasep.models.lattices.kinds import displacement_of
from abtasep.models.lattices.moves import Move
from abtasep.models.system import LatticeSystem
from abtasep.sim.engine import State

# The most rules × sites. A run keeps about 40 bytes for each, so this is over a gigabyte.
MAX_CHANNELS = 30_000_000
# Added to the unmet needs of a channel whose rate is 0. It keeps that count above 0, and within a byte.
_NEVER_OPEN = 64


class Needs(NamedTuple):
    """The needs of all moves in one list. Those of move m are the entries from starts[m] to starts[m + 1]."""

    starts: Integers
    offsets: Integers  # from the anchor
    species: Integers


@kernel
def _count_unmet(state: State, needs: Needs, rates: Floats, is_open_road: bool) -> NDArray[np.int8]:
    moves, sites = rates.shape
    unmet = np.zeros((moves, sites), np.int8)
    for move in range(moves):
        for anchor in range(sites):
            if rates[move, anchor] == 0:
                unmet[move, anchor] = _NEVER_OPEN
                continue
            for need in range(needs.starts[move], needs.starts[move + 1]):
                site = anchor + needs.offsets[need]
                if not 0 <= site < sites:
                    if is_open_road:
                        continue
                    site %= sites
                unmet[move, anchor] += state[site] != needs.species[need]
    return unmet


def _needs_of(moves: Sequence[Move]) -> Needs:
    listed = np.array([need for move in moves for need in move.needs], np.int64).reshape(-1, 2)
    starts = np.cumsum([0, *(len(move.needs) for move in moves)])
    return Needs(starts, offsets=listed[:, 0].copy(), species=listed[:, 1].copy())


class Channels:
    """Every move of a road at every site.

    Attributes
    ----------
    moves : list of Move
    rates : ndarray
        Indexed by [move, anchor]. It is 0 where a move does not apply.
    displacements, car_gains : ndarray
        By move: what it adds to the hops, and to the number of cars.
    kind_displacements : ndarray
        Indexed by [move, kind]: what it adds to the hops of each kind that the result shows.

    Raises
    ------
    LimitError
        If there are more than MAX_CHANNELS.
    """

    def __init__(self, system: LatticeSystem) -> None:
        rules = system.rules
        if len(rules.moves) * system.sites > MAX_CHANNELS:
            raise LimitError(
                f"with {len(rules.moves)} rules, a simulation of this model takes up to "
                f"{MAX_CHANNELS // len(rules.moves):,} sites"
            )
        self.sites = system.sites
        self.is_open_road = rules.is_open
        self.species = rules.species
        self.species_of_car = rules.cars

        placed_moves = [placed for placed in system.placed if placed.rates.any()]
        self.moves = [placed.move for placed in placed_moves]
        self.rates: Floats = np.zeros((len(self.moves), self.sites))
        for row, placed in zip(self.rates, placed_moves):
            row[placed.anchors.start : placed.anchors.stop] = placed.rates
        self.needs = _needs_of(self.moves)

        kinds = list(system.kinds_shown.values())
        self.displacements: Integers = np.array([move.displacement for move in self.moves], np.int64)
        car_gains = [sum(map(move.gain, range(rules.cars))) for move in self.moves]
        self.car_gains: Integers = np.array(car_gains, np.int64)
        by_kind = [[displacement_of(move, kind) for kind in kinds] for move in self.moves]
        self.kind_displacements: Integers = np.array(by_kind, np.int64).reshape(len(self.moves), len(kinds))

    def unmet_needs(self, state: State) -> NDArray[np.int8]:
        """Return how many needs `state` fails, by [move, anchor]. That is 0 for the open channels alone."""
        return _count_unmet(state, self.needs, self.rates, self.is_open_road)

    def activity(self, state: State) -> float:
        """Return the total rate of the open channels."""
        return float(self.rates[self.unmet_needs(state) == 0].sum())
