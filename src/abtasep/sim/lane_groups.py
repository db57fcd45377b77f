"""Replicas that share the lanes of one engine, and when they should.

A ring in car form has those of `kernels.lanes`, and other roads those of `kernels.channels.thinning`.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.engine import Engine, State
from abtasep.sim.kernels.car_form import CarTables
from abtasep.sim.kernels.channels import bits
from abtasep.sim.kernels.channels.thinning import AttemptTables, ChannelThinning
from abtasep.sim.kernels.lane_kernel import GAP_UNIT, LANES
from abtasep.sim.kernels.lanes import LaneEngine, lanes_work_rate
from abtasep.sim.pilot import settled_work_rate
from abtasep.sim.road import Road

# With fewer replicas, over half of the lanes would be idle, and the replicas run apart and independent instead.
_LEAST_REPLICAS = LANES // 2
# These bound a group's memory, to 13 MB of words and 64 MB of sites.
_MAX_CARS = 100_000
_MAX_SITES = 1_000_000
# Every attempt tries every rule, so each adds to its time.
_MAX_RULES = 16
# A lane's draw has 32 bits. An outcome with this share of the largest rate still gets about 4,000 of their values.
_LEAST_RELATIVE_RATE = 1e-6
# Where channels are thinned, lanes are counted as this share of as many independent replicas. It is a cautious guess.
_WORTH_OF_CHANNEL_LANES = 1 / 4


class _Lanes(NamedTuple):
    """A kernel with lanes, made ready for one road."""

    most_replicas: int
    engine: Callable[[State, np.random.Generator], Engine]
    work_rate: float
    worth: float  # of a lane, in independent replicas


class LaneGroup:
    """Some replicas of a road, as one `Process`. A state is indexed by [replica, site]."""

    def __init__(self, road: Road, lanes: _Lanes, replicas: int) -> None:
        self._road = road
        self._lanes = lanes
        self.tally_size = road.tally_size
        self.replicas = replicas
        self.size = road.size
        self.is_empty_or_full = road.is_empty_or_full

    def start(self, generator: np.random.Generator) -> State:
        """Return a start of its own for each replica."""
        return np.array([self._road.start(generator) for _ in range(self.replicas)])

    def engine(self, state: State, generator: np.random.Generator) -> Engine:
        """Return the engine that moves all the replicas."""
        return self._lanes.engine(state, generator)

    def activity(self, state: State) -> float:
        """Return the total rate of events in all the replicas."""
        return sum(self._road.activity(ring) for ring in state)

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        """Return the ending of each replica."""
        return [ending for ring in state for ending in self._road.endings(ring, is_compared)]

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        """Return the relaxation of one road."""
        return self._road.relaxation(endings, hops, events)


def _fits_in_lanes(road: Road, tables: CarTables) -> bool:
    species_of_car = tables.hole
    return (
        road.cars <= _MAX_CARS
        and species_of_car <= GAP_UNIT
        and len(tables.rules) <= _MAX_RULES
        and tables.least_rate >= _LEAST_RELATIVE_RATE * tables.largest_rate
    )


def _lanes_for(road: Road) -> _Lanes | None:
    """The kernel with lanes that can run `road`, if any."""
    kernels = road.kernels
    if road.size > _MAX_SITES:
        return None
    if cars := kernels.car_tables:
        if not _fits_in_lanes(road, cars):
            return None
        return _Lanes(LANES, partial(LaneEngine, cars), lanes_work_rate(cars, road.cars), worth=1)
    if not kernels.uses_channels:
        return None
    tables = AttemptTables(kernels.channels, in_lanes=True)
    if tables.obstacle:
        return None
    return _Lanes(bits.LANES, partial(ChannelThinning, tables), tables.work_rate, _WORTH_OF_CHANNEL_LANES)


def _draws_an_order(road: Road) -> bool:
    """Whether each replica has its own order of the kinds. That may set its flow for good, which only the spread of
    separate runs would show.
    """
    counts = road.system.counts or {}
    return road.system.configuration is None and sum(count > 0 for count in counts.values()) > 1


def lane_groups(road: Road, replicas: int) -> list[LaneGroup]:
    """Return the replicas in the fewest groups, of nearly equal size; or no group, if they should run apart.

    They run apart if the user chose a kernel, if the road does not fit in lanes, or if lanes would be slower. The
    machine has no say in this, so a seed means the same everywhere.
    """
    if replicas < _LEAST_REPLICAS or road.kernels.kernel != "auto" or _draws_an_order(road):
        return []
    lanes = _lanes_for(road)
    if lanes is None:
        return []
    groups = math.ceil(replicas / lanes.most_replicas)
    sizes = [len(members) for members in np.array_split(range(replicas), groups)]
    # Lanes can only thin. On a dense ring most attempts fail, and a rejection-free kernel for each replica can win.
    work_rate_apart = lanes.worth * min(sizes) * settled_work_rate(road)
    if lanes.work_rate >= work_rate_apart:
        return []
    return [LaneGroup(road, lanes, size) for size in sizes]
