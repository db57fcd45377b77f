"""A lattice system as the run loop sees it: its start, its engines, and what its runs measure.

A state is the species on each site. On an open road it ends with one more cell, the wall: see `models.lattices.wall`.
"""

from collections.abc import Sequence

import numpy as np

from abtasep.models.lattices.wall import wall_of
from abtasep.models.system import LatticeSystem
from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.diagnostics.road_relaxation import road_relaxation
from abtasep.sim.diagnostics.site_endings import SiteEndings
from abtasep.sim.engine import CARS, KIND_HOPS, TALLY_SIZE, Engine, State
from abtasep.sim.road_kernels import RoadKernels


class Road:
    """A ring or an open road, ready to run. `RoadKernels` says what the arguments mean."""

    def __init__(self, system: LatticeSystem, kernel: str = "auto", *, by_bonds: bool = False) -> None:
        self.system = system
        self.kernels = RoadKernels(system, kernel, by_bonds)
        # All the runs of an old checkpoint keep its short tallies, by which it is known when it resumes again.
        self.tally_size = TALLY_SIZE if by_bonds else self._tally_size()
        self.size = system.sites
        self.cars = system.cars or 0
        self.is_empty_or_full = system.fixed_cars in (0, system.sites)
        self._endings = SiteEndings(system)

    def _tally_size(self) -> int:
        if self.system.fixed_cars is None:
            return CARS + 1
        # In car form no car passes another, so each kind has its share of the hops.
        if self.system.kinds_shown and self.kernels.car_tables is None:
            return KIND_HOPS + len(self.system.kinds_shown)
        return TALLY_SIZE

    @property
    def _starting_species(self) -> int:
        """The species of all cars at a named start: the model's last species of car for "jam", and else its first."""
        return self.system.rules.cars - 1 if self.system.spelled_start == "jam" else 0

    @property
    def _first_hole(self) -> int:
        return self.system.rules.cars

    def start(self, generator: np.random.Generator) -> State:
        """Return the first state. A jam stands in the middle of the road, and kinds of car are in a random order."""
        state = np.full(self.size + self.system.rules.is_open, self._first_hole, np.uint8)
        road = state[: self.size]
        if self.system.configuration is not None:
            road[:] = self.system.configuration
        elif self.system.spelled_start == "jam":
            rear = (self.size - self.cars) // 2
            jam = road[rear : rear + self.cars]
            jam[:] = self._starting_cars()
            if self.system.counts:
                generator.shuffle(jam)
        else:
            road[: self.cars] = self._starting_cars()
            generator.shuffle(road)
        state[self.size :] = wall_of(self.system.rules)
        return state

    def _starting_cars(self) -> State:
        """The species of each car at a named start, in rising order."""
        counts = self.system.counts
        if not counts:
            return np.full(self.cars, self._starting_species, np.uint8)
        return np.arange(len(counts), dtype=np.uint8).repeat(list(counts.values()))

    def activity(self, state: State) -> float:
        """Return the total rate of all that can happen in `state`."""
        return self.kernels.activity(state)

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        """Return what can still happen in `state`."""
        return [self._endings.of(state, is_compared)]

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        """Return how long the road remembers, at the mean numbers of each species with which its replicas ended."""
        counts = np.mean([ending.counts for ending in endings], axis=0)
        queued = float(np.mean([ending.queued for ending in endings]))
        return road_relaxation(self.system.rules, counts.tolist(), hops, events, queued)

    def engine(self, state: State, generator: np.random.Generator) -> Engine:
        """Return the kernel that was asked for, or else the one that is cheapest in `state`."""
        return self.kernels.engine(state, generator)
