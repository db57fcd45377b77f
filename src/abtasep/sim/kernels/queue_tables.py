"""A queue model as flat tables for the kernels.

A queue's state is its level n (the number of clients) and its phase. With P phases, that state is the *row*
n × P + phase of each table.

A queue has 2 P *own moves*, the ones that need no arrival. Move k < P is a departure that leaves it in phase k, and
move P + k is a switch to phase k at the same level.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from abtasep._support.jit import inline
from abtasep._support.types import Floats
from abtasep.models.queues.levels import Blocks


class QueueTables(NamedTuple):
    """Rates and probabilities by row, summed along the row so that `pick_column` can choose among them."""

    service_rates: Floats  # [row]: the total rate of departures, which is the queue's part of the flow Φ
    own_moves: Floats  # [row, own move]: cumulative rates, so the last column is their total
    arrivals: Floats  # [row, phase after an arrival]: cumulative probabilities, so the last column is 1


def queue_tables(blocks: Blocks[Floats]) -> QueueTables:
    """Return the tables for blocks indexed by [level, phase before, phase after]."""
    phases = blocks.arrivals.shape[1]
    own_rates = np.concatenate([blocks.departures, blocks.switches], axis=2)
    own_moves = own_rates.reshape(-1, 2 * phases).cumsum(axis=1)
    arrivals = blocks.arrivals.reshape(-1, phases).cumsum(axis=1)
    return QueueTables(
        service_rates=own_moves[:, phases - 1].copy(),
        own_moves=own_moves,
        arrivals=arrivals / arrivals[:, -1:],  # rounding may have left the sum short of 1
    )


@inline
def pick_column(cumulative: Floats, row: int | uint64, target: float, columns: int) -> uint64:
    """Return the first column in which cumulative[row] exceeds `target`; or `columns`, if none before that does."""
    # A count needs no branch, as a search would.
    passed = uint64(0)
    for column in range(columns):
        passed += uint64(cumulative[row, column] <= target)
    return passed
