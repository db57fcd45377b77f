"""Which kernels can run a road, and which of them does.

There are three families, from the most special to the most general:

- those that follow cars, for the rings that `kernels.car_form` describes;
- `kernels.rejection_free`, which follows bonds, for a model that `fits_bonds`;
- those of `kernels.channels`, for any model.

Between thinning and going from event to event, the choice is made anew for each epoch, from the state.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.wording import argument
from abtasep._support.words import read_word
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.system import LatticeSystem
from abtasep.sim.engine import Engine, State
from abtasep.sim.kernels.car_form import CarTables, car_tables
from abtasep.sim.kernels.car_lists import CAR_EVENT_WORK, CarLists
from abtasep.sim.kernels.channels.block_thinning import BlockThinning
from abtasep.sim.kernels.channels.blocks import BlockTables
from abtasep.sim.kernels.channels.event_tables import LEAST_EVENT_WORK, EventTables
from abtasep.sim.kernels.channels.rejection_free import ChannelEvents
from abtasep.sim.kernels.channels.table import Channels
from abtasep.sim.kernels.channels.thinning import AttemptTables, ChannelThinning
from abtasep.sim.kernels.rejection_free import RejectionFree, bond_counts, bond_tables
from abtasep.sim.kernels.thinning import Thinning
from abtasep.sim.kernels.xoroshiro import DRAW_RANGE, LEAST_RESOLUTION

KERNELS = ("auto", "thinning", "car-lists", "rejection-free")
_EngineMaker: TypeAlias = Callable[[State, np.random.Generator], Engine]

# Unless thinning is asked for, a model that fits bonds is thinned by channels only on an open road within these
# bounds. Its rings and its shortest roads keep the runs that their seeds have always given. On the longest, channels
# would take many times the memory of bonds.
_LEAST_THINNED_SITES = 32
_MOST_THINNED_CHANNELS = 3_000_000


class RoadKernels:
    """The tables of the kernels for one road.

    Parameters
    ----------
    system
        The road.
    kernel
        One of KERNELS.
    by_bonds
        Whether a model that fits bonds must not be run by channels, whatever the `kernel`.

    Attributes
    ----------
    car_tables : CarTables or None
        Those of the kernels that follow cars, if they can run this road.
    uses_channels : bool
        Whether the kernels of channels may run it.

    Raises
    ------
    InputError
        If the `kernel` cannot run this road.
    """

    def __init__(self, system: LatticeSystem, kernel: str, by_bonds: bool) -> None:
        self.kernel = read_word("kernel", kernel, KERNELS)
        self._system = system
        self._cars = system.cars or 0
        self.car_tables: CarTables | None = None
        self._bond_tables = None
        if system.rules.fits_bonds:
            bonds = bonds_of(system.rules)
            self._bond_tables = bond_tables(bonds, list(system.kinds_shown.values()))
            self.car_tables = self._if_resolved(car_tables(bonds) if self._cars else None)

        self.uses_channels = self._bond_tables is None or (not by_bonds and self._gains_by_channels())
        # Released programs may name any kernel for a road of bonds that starts empty. If it cannot run, another does.
        takes_any_name = system.rules.fits_bonds and not self._cars
        if not (by_bonds or takes_any_name or system.fixed_cars == 0):
            self._check_kernel()

    def _if_resolved(self, tables: CarTables | None) -> CarTables | None:
        if tables is None:
            return None
        values_of_rarest = tables.least_rate / tables.largest_rate * DRAW_RANGE / self._cars
        return tables if values_of_rarest > LEAST_RESOLUTION else None

    def _gains_by_channels(self) -> bool:
        """Whether a model that fits bonds may be thinned by channels."""
        rules = self._system.rules
        sites = self._system.sites
        if self.kernel == "thinning":
            return self.car_tables is None and self._system.fixed_cars != 0
        is_of_middling_size = (
            sites >= _LEAST_THINNED_SITES and sites * len(rules.moves) <= _MOST_THINNED_CHANNELS
        )
        return self.kernel == "auto" and rules.is_open and is_of_middling_size

    def _check_kernel(self) -> None:
        if self.car_tables is not None:
            return
        advice = f"leave {argument('kernel')} at 'auto'"
        if self.kernel == "car-lists":
            raise InputError(
                "car-lists needs a ring whose sites are alike, with one kind of hole, cars that see only whether "
                f"they have room, and rates close enough for one 64-bit draw; {advice}"
            )
        if self.kernel == "thinning" and self._attempt_tables.obstacle:
            raise InputError(
                f"thinning cannot run this road, since {self._attempt_tables.obstacle}; {advice}"
            )

    @cached_property
    def channels(self) -> Channels:
        """Every move at every site."""
        return Channels(self._system)

    @cached_property
    def _attempt_tables(self) -> AttemptTables:
        return AttemptTables(self.channels)

    @cached_property
    def _block_tables(self) -> BlockTables:
        return BlockTables(self.channels)

    @cached_property
    def _event_tables(self) -> EventTables:
        return EventTables(self.channels)

    def activity(self, state: State) -> float:
        """Return the total rate of all that can happen in `state`."""
        tables = self._bond_tables
        if tables is None:
            return self.channels.activity(state)
        return float(bond_counts(state, tables.classes, len(tables.rates)) @ tables.rates)

    def engine(self, state: State, generator: np.random.Generator) -> Engine:
        """Return the kernel that was asked for, or else the one that is cheapest in `state`."""
        if self.car_tables is not None and self.kernel != "rejection-free":
            return self._car_engine(self.car_tables, state, generator)
        if self.uses_channels:
            return self._cheapest(state)(state, generator)
        return self._by_events(state, generator)

    def _by_events(self, state: State, generator: np.random.Generator) -> Engine:
        if self._bond_tables is None:
            return ChannelEvents(self._event_tables, state, generator)
        return RejectionFree(self._bond_tables, state, generator, self._system.rules.cars)

    def _car_engine(self, tables: CarTables, state: State, generator: np.random.Generator) -> Engine:
        if self.kernel == "auto":
            attempt_rate = self._cars * tables.largest_rate
            is_thinned = attempt_rate < CAR_EVENT_WORK * self.activity(state)
        else:
            is_thinned = self.kernel == "thinning"
        return Thinning(tables, state, generator) if is_thinned else CarLists(tables, state, generator)

    def _event_rate(self, state: State) -> float:
        """The rate of events to plan for."""
        rules = self._system.rules
        event_rate = self.activity(state)
        if rules.is_open and not (state < rules.cars).any():
            # An empty road is about to fill, and each car that enters crosses it.
            return min(event_rate * self._system.sites, self._block_tables.attempt_rate)
        return event_rate

    def _cheapest(self, state: State) -> _EngineMaker:
        """Of the kernels that may run the road's channels, the one with the least work in `state`."""
        if self.kernel == "rejection-free" or self._attempt_tables.obstacle:
            return self._by_events
        event_rate = self._event_rate(state)
        fits_bonds = self._bond_tables is not None
        work_rates: dict[_EngineMaker, float] = {
            partial(ChannelThinning, self._attempt_tables): self._attempt_tables.work_rate
        }
        if not fits_bonds and self._block_tables.can_run:
            work_rates[partial(BlockThinning, self._block_tables)] = self._block_tables.work_rate(event_rate)
        if self.kernel != "thinning":
            event_work = LEAST_EVENT_WORK if fits_bonds else self._event_tables.event_work
            work_rates[self._by_events] = event_work * event_rate
        return min(work_rates, key=work_rates.__getitem__)
