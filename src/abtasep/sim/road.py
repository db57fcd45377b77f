"""A lattice model at a size, and the choice of kernel for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abtasep._support.errors import InputError, unknown
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.small_rings import dying_species, small_lattices_split
from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation, road_relaxation
from abtasep.sim.diagnostics.road_endings import RoadEndings
from abtasep.sim.engine import Engine, State
from abtasep.sim.kernels.car_form import car_tables
from abtasep.sim.kernels.car_lists import CAR_EVENT_WORK, CarLists
from abtasep.sim.kernels.rejection_free import RejectionFree, bond_counts, bond_tables
from abtasep.sim.kernels.thinning import Thinning

KERNELS = ("auto", "thinning", "car-lists", "rejection-free")
# One draw picks the car and its outcome. The rarest outcome must keep this many of the values left.
LEAST_RESOLUTION = 1e7


class Road:
    """A ring, or an open road whose state ends with the wall."""

    tally_size = 4

    def __init__(
        self, model: LatticeModel, sites: int, cars: int, kernel: str = "auto", start: State | str = "uniform"
    ) -> None:
        if kernel not in KERNELS:
            raise unknown("kernel", kernel, KERNELS)
        self.size, self.cars, self.kernel, self._start = sites, cars, kernel, start
        self.bonds = bonds_of(moves_of(model))
        self.holds_its_cars = self.bonds.conserves_cars and not self.bonds.is_open
        self.is_empty_or_full = self.holds_its_cars and cars in (0, sites)
        self._bond_tables = bond_tables(self.bonds)
        is_uniform = isinstance(start, str) and start == "uniform"
        may_split = is_uniform and small_lattices_split(self.bonds, cars, sites - cars)
        self._endings = RoadEndings(
            self.bonds, self._first_species(), may_split, dying_species(self.bonds, cars, sites - cars)
        )
        tables = car_tables(self.bonds) if cars else None
        is_resolved = tables and tables.least_rate / tables.rates.max() * 2**64 / cars > LEAST_RESOLUTION
        self.car_tables = tables if is_resolved else None
        if kernel not in ("auto", "rejection-free") and cars and self.car_tables is None:
            raise InputError(
                f"{kernel} needs a ring with one kind of hole, cars that see only whether they have room, "
                "and rates close enough for one 64-bit draw; leave the kernel at 'auto'"
            )

    def _first_species(self) -> list[int]:
        if isinstance(self._start, str):
            return [self.bonds.cars - 1 if self._start == "jam" else 0, self.bonds.cars]
        return np.flatnonzero(np.bincount(self._start)).tolist()

    def start(self, generator: np.random.Generator) -> State:
        """Unless given: the first species of car among the first of hole, or a jam of the last species."""
        state: Any = np.full(self.size + self.bonds.is_open, self.bonds.cars, np.uint8)
        if not isinstance(self._start, str):
            state[: self.size] = self._start
        elif self._start == "jam":
            first = (self.size - self.cars) // 2
            state[first : first + self.cars] = self.bonds.cars - 1
        else:
            state[: self.cars] = 0
            generator.shuffle(state[: self.size])
        state[self.size :] = self.bonds.species - 1
        return state

    def activity(self, state: State) -> float:
        tables = self._bond_tables
        return float(bond_counts(state, tables.classes, len(tables.rates)) @ tables.rates)

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        return [self._endings.of(state, is_compared)]

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        counts = np.mean([ending.counts for ending in endings], axis=0)
        return road_relaxation(self.bonds, counts.tolist(), hops, events)

    def engine(self, state: State, generator: np.random.Generator) -> Engine:
        tables = self.car_tables
        if tables is None or self.kernel == "rejection-free":
            return RejectionFree(self._bond_tables, state, generator)
        pays = self.cars * tables.rates.max() < CAR_EVENT_WORK * self.activity(state)
        is_thinned = pays if self.kernel == "auto" else self.kernel == "thinning"
        return Thinning(tables, state, generator) if is_thinned else CarLists(tables, state, generator)
