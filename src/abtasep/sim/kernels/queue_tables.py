"""A queue model as flat tables. A state is `level * phases + phase`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abtasep._support.jit import inline
from abtasep.models.queues.levels import Blocks
from abtasep.sim.engine import Floats
from abtasep.sim.kernels.xoroshiro import U


class QueueTables(NamedTuple):
    service: Floats  # by state
    own: Floats  # by state: the cumulative rates of departing into each phase, then of switching to each
    arrivals: Floats  # by state: the cumulative probabilities of the phase after an arrival


def queue_tables(blocks: Blocks) -> QueueTables:
    phases = blocks.arrivals.shape[1]
    own = np.concatenate([blocks.departures, blocks.switches], axis=2).reshape(-1, 2 * phases).cumsum(axis=1)
    arrivals = blocks.arrivals.reshape(-1, phases).cumsum(axis=1)
    return QueueTables(own[:, phases - 1].copy(), own, arrivals / arrivals[:, -1:])


@inline
def passed(cumulative: NDArray[np.float64], row: Any, target: float, columns: int) -> Any:
    count = U(0)
    for column in range(columns):
        count += U(cumulative[row, column] <= target)
    return count
