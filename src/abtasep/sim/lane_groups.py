"""Replicas of a ring that share the lanes of one engine (see `kernels.lanes`), and when they should."""

import math
from collections.abc import Sequence

import numpy as np

from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.engine import TALLY_SIZE, Engine, State
from abtasep.sim.kernels.car_form import CarTables
from abtasep.sim.kernels.lane_kernel import GAP_UNIT, LANES
from abtasep.sim.kernels.lanes import LaneEngine, lanes_work_rate
from abtasep.sim.pilot import settled_work_rate
from abtasep.sim.road import Road

# With fewer replicas, over half of the lanes would be idle, and the replicas run apart and independent instead.
_LEAST_REPLICAS = LANES // 2
# These bound a group's memory, to 13 MB of words and 32 MB of sites.
_MAX_CARS = 100_000
_MAX_SITES = 1_000_000
# Every attempt tries every rule, so each adds to its time.
_MAX_RULES = 16
# A lane's draw has 32 bits. An outcome with this share of the largest rate still gets about 4,000 of their values.
_LEAST_RELATIVE_RATE = 1e-6


class LaneGroup:
    """Up to LANES replicas of a ring, as one `Process`. A state is indexed by [replica, site]."""

    tally_size = TALLY_SIZE

    def __init__(self, road: Road, tables: CarTables, replicas: int) -> None:
        self._road = road
        self._tables = tables
        self.replicas = replicas
        self.size = road.size
        self.is_empty_or_full = road.is_empty_or_full

    def start(self, generator: np.random.Generator) -> State:
        """Return a start of its own for each replica."""
        return np.array([self._road.start(generator) for _ in range(self.replicas)])

    def engine(self, state: State, generator: np.random.Generator) -> Engine:
        """Return the engine that moves all the replicas."""
        return LaneEngine(self._tables, state, generator)

    def activity(self, state: State) -> float:
        """Return the total rate of events in all the replicas."""
        return sum(self._road.activity(ring) for ring in state)

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        """Return the ending of each replica."""
        return [ending for ring in state for ending in self._road.endings(ring, is_compared)]

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        """Return the relaxation of one ring."""
        return self._road.relaxation(endings, hops, events)


def _fits_in_lanes(road: Road, tables: CarTables) -> bool:
    species_of_car = tables.hole
    return (
        road.cars <= _MAX_CARS
        and road.size <= _MAX_SITES
        and species_of_car <= GAP_UNIT
        and len(tables.rules) <= _MAX_RULES
        and tables.least_rate >= _LEAST_RELATIVE_RATE * tables.largest_rate
    )


def lane_groups(road: Road, replicas: int) -> list[LaneGroup]:
    """Return the replicas in the fewest groups, of nearly equal size; or no group, if they should run apart.

    They run apart if the user chose a kernel, if the road does not fit in lanes, or if lanes would be slower. The
    machine has no say in this, so a seed means the same everywhere.
    """
    tables = road.car_tables
    if (
        replicas < _LEAST_REPLICAS
        or road.kernel != "auto"
        or tables is None
        or not _fits_in_lanes(road, tables)
    ):
        return []
    groups = math.ceil(replicas / LANES)
    sizes = [len(members) for members in np.array_split(range(replicas), groups)]
    # Lanes can only thin. On a dense ring most attempts fail, and a rejection-free kernel for each replica can win.
    work_rate_apart = min(sizes) * settled_work_rate(road)
    if lanes_work_rate(tables, road.cars) >= work_rate_apart:
        return []
    return [LaneGroup(road, tables, size) for size in sizes]
