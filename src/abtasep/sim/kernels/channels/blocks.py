"""Blocks: neighbouring channels of one move, of which at most one can be open.

A car of length 10 needs ten holes ahead, so no two such cars that can hop are within ten sites of each other. Eleven
neighbouring channels of that move are then one block. Its rate never exceeds the largest of theirs, which is far less
than their sum.
"""

from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abtasep._support.types import Floats, Integers
from abtasep.models.lattices.moves import Move
from abtasep.sim.kernels.channels.effects import Effects, effects_of
from abtasep.sim.kernels.channels.picking import Guide, guide_of
from abtasep.sim.kernels.channels.table import Channels
from abtasep.sim.kernels.xoroshiro import DRAW_RANGE, LEAST_RESOLUTION

# A 32-bit draw decides whether an attempt is accepted.
_TEST_RANGE = 2**32
# The work of an event beyond that of its attempt, to which each count of unmet needs that it updates adds about 1.
_LEAST_EVENT_WORK = 7
# The attempts between samples, for each site. A sample reads every site.
_SAMPLE_SPACING = 4


def block_length(move: Move) -> int:
    """Return the least distance between two anchors at which `move` can be open at once."""
    needs = dict(move.needs)
    return next(
        distance
        for distance in count(1)
        if all(needs.get(offset + distance, species) == species for offset, species in move.needs)
    )


class Blocks(NamedTuple):
    """What the compiled loops read. A channel's number is move × sites + anchor, and its *tag* is one more.

    The tag 0 stands for no channel.
    """

    guide: Guide
    block_of: NDArray[np.uint32]  # [channel]
    move_of: NDArray[np.uint32]  # [channel]
    thresholds: NDArray[np.uint32]  # [tag]: the rate over the largest of its block, times _TEST_RANGE
    flows: Floats  # [tag]: rate × displacement
    rates: Floats  # [channel]
    displacements: Integers  # [move]
    sites: int
    is_open_road: bool
    species_of_car: int
    sample_spacing: int  # in attempts


class BlockTables:
    """A road made ready for thinning by blocks. The large tables are built when they are first used.

    Attributes
    ----------
    attempt_rate : float
        The sum, over the blocks, of the largest rate in each.
    can_run : bool
        Whether there is a block of several channels, and the draws resolve every rate.
    """

    def __init__(self, channels: Channels) -> None:
        self.channels = channels
        self._lengths = [block_length(move) for move in channels.moves]
        self._largest_rates = [
            np.maximum.reduceat(rates, np.arange(0, channels.sites, length))
            for rates, length in zip(channels.rates, self._lengths)
        ]
        self.attempt_rate = float(sum(rates.sum() for rates in self._largest_rates))
        self.can_run = max(self._lengths, default=1) > 1 and self._is_resolved()

    def _is_resolved(self) -> bool:
        rates = self.channels.rates
        shares = self._shares()
        return bool(
            shares[rates > 0].min() * _TEST_RANGE > LEAST_RESOLUTION
            and rates[rates > 0].min() / self.attempt_rate * DRAW_RANGE > LEAST_RESOLUTION
        )

    def _shares(self) -> Floats:
        """Each channel's rate over the largest of its block, by [move, anchor]."""
        shares = self.channels.rates.copy()
        for row, largest, length in zip(shares, self._largest_rates, self._lengths):
            np.divide(row, largest.repeat(length)[: len(row)], out=row, where=row > 0)
        return shares

    @cached_property
    def effects(self) -> Effects:
        """What each move does to the road and to the channels around it."""
        return effects_of(self.channels)

    def work_rate(self, event_rate: float) -> float:
        """Return the work of a unit of time, if it holds this many events."""
        return self.attempt_rate + (_LEAST_EVENT_WORK + self.effects.most_updates()) * event_rate

    @cached_property
    def compiled(self) -> Blocks:
        """What the compiled loops read. Blocks are numbered in falling order of their largest rates."""
        channels = self.channels
        weights = np.concatenate(self._largest_rates)
        order = np.argsort(-weights, kind="stable")
        firsts = np.cumsum([0, *map(len, self._largest_rates)])
        unsorted = [
            first + np.arange(channels.sites) // length for first, length in zip(firsts, self._lengths)
        ]
        thresholds = np.rint(self._shares() * _TEST_RANGE).clip(max=_TEST_RANGE - 1)
        return Blocks(
            guide=guide_of(weights[order][: np.count_nonzero(weights)]),
            block_of=np.argsort(order)[np.concatenate(unsorted)].astype(np.uint32),
            move_of=np.arange(len(channels.moves), dtype=np.uint32).repeat(channels.sites),
            thresholds=np.append(0, thresholds).astype(np.uint32),
            flows=np.append(0, channels.rates * channels.displacements[:, None]),
            rates=channels.rates.ravel(),
            displacements=channels.displacements,
            sites=channels.sites,
            is_open_road=channels.is_open_road,
            species_of_car=channels.species_of_car,
            sample_spacing=channels.sites * _SAMPLE_SPACING,
        )
