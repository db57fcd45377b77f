"""What an event does to the channels around it.

A site that a move changes has a known species before and after. So the event changes the number of unmet needs of a
nearby channel by an amount that depends only on the two moves, and on the distance between their anchors.

Most of those amounts are 0. When a car that needs ten empty sites hops, the channels just behind it lose one empty
site and gain another. Only three counts change, whatever the length of the car.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from abtasep._support.jit import inline
from abtasep._support.types import Integers
from abtasep.models.lattices.moves import Move
from abtasep.sim.kernels.channels.table import Channels

NO_CHANNEL = uint64(2**64 - 1)


class Effects(NamedTuple):
    """Two lists, each sorted by the move that happens.

    Move m makes the *writes* from write_starts[m] to write_starts[m + 1]. Likewise for its *updates*; but far from
    both ends of the road those from bulk_stops[m] on can be skipped, since they are of moves that apply only there.
    """

    write_starts: Integers
    offsets: Integers  # [write]: from the anchor
    new_species: Integers  # [write]
    update_starts: Integers
    bulk_stops: Integers
    distances: Integers  # [update]: the other channel's anchor, less this one's
    # A channel's number is move × sites + anchor.
    channel_steps: Integers  # [update]: the other's number, less this one's
    changes: Integers  # [update]: in its unmet needs
    margin: int  # "far" is at least this many sites

    def most_updates(self) -> int:
        """Return the most counts that one event updates, far from both ends."""
        return int((self.bulk_stops - self.update_starts[:-1]).max(initial=0))


@inline
def channel_near_an_end(channel: uint64, anchor: int, sites: int, is_open_road: bool) -> uint64:
    """Return `channel`, whose `anchor` may be past an end: taken round a ring, or NO_CHANNEL on an open road."""
    if 0 <= anchor < sites:
        return channel
    return NO_CHANNEL if is_open_road else channel + uint64(anchor % sites - anchor)


def _updates_of(move: Move, is_needed: Integers, reach: int) -> Integers:
    """Rows of (other move, distance, change). is_needed[other move, reach + offset, species] is 1 or 0."""
    old_species = dict(move.needs)
    moves, offsets, _ = is_needed.shape
    changes = np.zeros((moves, offsets + reach), np.int64)  # by [other move, reach + distance]
    for offset, new_species in move.changes:
        by_need = is_needed[:, :, old_species[offset]] - is_needed[:, :, new_species]
        # The other move has this site as its need at (offset - distance), so the order is reversed.
        changes[:, offset : offset + offsets] += by_need[:, ::-1]
    others, columns = np.nonzero(changes)
    return np.column_stack([others, columns - reach, changes[others, columns]])


def effects_of(channels: Channels) -> Effects:
    """Return the effects of each move of a road."""
    moves = channels.moves
    width = max((move.width for move in moves), default=1)
    reach = width - 1  # no need is further from its anchor
    is_needed = np.zeros((len(moves), 2 * reach + 1, channels.species), np.int64)
    for number, move in enumerate(moves):
        for offset, species in move.needs:
            is_needed[number, reach + offset, species] = 1
    is_in_bulk = np.count_nonzero(channels.rates[:, width:-width], axis=1) > 0

    updates = [np.empty((0, 3), np.int64)]
    bulk_counts = []
    for number, move in enumerate(moves):
        rows = _updates_of(move, is_needed, reach)
        is_of_bulk = is_in_bulk[rows[:, 0]]
        rows[:, 0] -= number
        updates.append(np.concatenate([rows[is_of_bulk], rows[~is_of_bulk]]))
        bulk_counts.append(is_of_bulk.sum())
    update_starts = np.cumsum([len(rows) for rows in updates])
    move_steps, distances, changes = np.concatenate(updates).T.copy()
    writes = np.array([change for move in moves for change in move.changes], np.int64)
    offsets, new_species = writes.reshape(-1, 2).T.copy()

    return Effects(
        write_starts=np.cumsum([0, *(len(move.changes) for move in moves)]),
        offsets=offsets,
        new_species=new_species,
        update_starts=update_starts,
        bulk_stops=update_starts[:-1] + np.array(bulk_counts, np.int64),
        distances=distances,
        channel_steps=move_steps * channels.sites + distances,
        changes=changes,
        margin=width + 2 * reach,
    )
