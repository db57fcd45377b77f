"""A lattice system as the run loop sees it: its start, and the choice of kernel for it.

A state is the species on each site. On an open road it ends with one more cell, the wall: see `models.lattices.wall`.
"""

from collections.abc import Sequence

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.words import read_word
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.wall import wall_of
from abtasep.models.system import LatticeSystem
from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.diagnostics.road_relaxation import road_relaxation
from abtasep.sim.diagnostics.site_endings import SiteEndings
from abtasep.sim.engine import TALLY_SIZE, Engine, State
from abtasep.sim.kernels.car_form import CarTables, car_tables
from abtasep.sim.kernels.car_lists import CAR_EVENT_WORK, CarLists
from abtasep.sim.kernels.rejection_free import RejectionFree, bond_counts, bond_tables
from abtasep.sim.kernels.thinning import Thinning
from abtasep.sim.kernels.xoroshiro import DRAW_RANGE

KERNELS = ("auto", "thinning", "car-lists", "rejection-free")
# One 64-bit draw picks both a car and what it does. The rarest outcome must keep this many values of the draw, so
# that rounding changes its rate by less than one part in as many.
LEAST_RESOLUTION = 1e7


class Road:
    """A ring or an open road, ready to run on one of `KERNELS`."""

    tally_size = TALLY_SIZE

    def __init__(self, system: LatticeSystem, kernel: str = "auto") -> None:
        kernel = read_word("kernel", kernel, KERNELS)
        self.system = system
        self.kernel = kernel
        self.size = system.sites
        self.cars = system.cars or 0
        self.is_empty_or_full = system.fixed_cars in (0, system.sites)
        self.bonds = bonds_of(system.rules)
        self._bond_tables = bond_tables(self.bonds)
        self._endings = SiteEndings(system)
        self.car_tables = self._resolved_car_tables()
        if kernel in ("thinning", "car-lists") and self.cars and self.car_tables is None:
            raise InputError(
                f"{kernel} needs a ring with one kind of hole, cars that see only whether they have room, "
                "and rates close enough for one 64-bit draw; leave the kernel at 'auto'"
            )

    def _resolved_car_tables(self) -> CarTables | None:
        """The tables of the kernels that follow cars rather than bonds, if those kernels can run this road."""
        tables = car_tables(self.bonds) if self.cars else None
        if tables is None:
            return None
        values_of_rarest = tables.least_rate / tables.largest_rate * DRAW_RANGE / self.cars
        return tables if values_of_rarest > LEAST_RESOLUTION else None

    @property
    def _starting_species(self) -> int:
        """The species of all cars at a named start: the model's last species of car for "jam", and else its first."""
        return self.system.rules.cars - 1 if self.system.spelled_start == "jam" else 0

    @property
    def _first_hole(self) -> int:
        return self.system.rules.cars

    def start(self, generator: np.random.Generator) -> State:
        """Return the first state. A jam stands in the middle of the road."""
        state = np.full(self.size + self.bonds.is_open, self._first_hole, np.uint8)
        road = state[: self.size]
        if self.system.configuration is not None:
            road[:] = self.system.configuration
        elif self.system.spelled_start == "jam":
            rear = (self.size - self.cars) // 2
            road[rear : rear + self.cars] = self._starting_species
        else:
            road[: self.cars] = self._starting_species
            generator.shuffle(road)
        state[self.size :] = wall_of(self.system.rules)
        return state

    def activity(self, state: State) -> float:
        """Return the total rate of all that can happen in `state`."""
        tables = self._bond_tables
        return float(bond_counts(state, tables.classes, len(tables.rates)) @ tables.rates)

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
        tables = self.car_tables
        if tables is None or self.kernel == "rejection-free":
            return RejectionFree(self._bond_tables, state, generator)
        if self.kernel == "auto":
            attempt_rate = self.cars * tables.largest_rate
            is_thinned = attempt_rate < CAR_EVENT_WORK * self.activity(state)
        else:
            is_thinned = self.kernel == "thinning"
        return Thinning(tables, state, generator) if is_thinned else CarLists(tables, state, generator)
