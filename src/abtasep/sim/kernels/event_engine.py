"""What the engines of the two rejection-free kernels of a road have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abtasep._support.types import Floats, Integers
from abtasep.sim.engine import EVENTS, NO_PAUSES, Pauses, Progress, State
from abtasep.sim.kernels.clock import LAST_EVENT, final_tally, new_clock

# The entries of `Census.car_sums`.
CARS_NOW = 0
CAR_TIME = 1  # ∫ cars dt, from the start of the stretch to its last event


class Census(NamedTuple):
    """What a kernel counts in a stretch, apart from its `clock`."""

    move_counts: Integers  # [move]: how often it has happened
    car_sums: Floats


class EventEngine(ABC):
    """An `Engine` that keeps a road as its species by site, and goes from event to event.

    `kind_displacements` is indexed by [move, kind], and `event_work` is the work of one event.
    """

    name = "rejection-free"

    def __init__(
        self, state: State, species_of_car: int, kind_displacements: Integers, event_work: float
    ) -> None:
        self._state = state.copy()
        self._kind_displacements = kind_displacements
        self._event_work = event_work
        self._census = Census(np.zeros(len(kind_displacements), np.int64), np.zeros(2))
        self._census.car_sums[CARS_NOW] = np.count_nonzero(state < species_of_car)

    @abstractmethod
    def _total_rate(self) -> float:
        """The present rate of events."""

    @abstractmethod
    def _flow(self) -> float:
        """The present Φ."""

    @abstractmethod
    def _run_through(self, pauses: Pauses) -> int:
        """Run to each time of `pauses` in turn, and fill in its arrays unless they are empty.

        Stops after EVENTS_PER_CALL events. Returns how many of the times were reached.
        """

    def work_rate(self) -> float:
        """Return the present rate of events, times the work of each."""
        return self._event_work * self._total_rate()

    def begin(self, duration: float) -> None:
        """Start a stretch."""
        self._clock = new_clock()
        self._census.move_counts[:] = 0
        self._census.car_sums[CAR_TIME] = 0
        self._duration = duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        """Run to each pause in turn, or to the end of the stretch."""
        if pauses is NO_PAUSES:
            pauses = pauses._replace(times=np.array([self._duration]))
        while len(pauses.times):
            reached = self._run_through(pauses)
            pauses = Pauses(pauses.times[reached:], pauses.states[reached:], pauses.hops[reached:])
            yield

    def progress(self) -> Progress:
        """Return the time of the last event, and the work of all so far."""
        return Progress(self._clock[LAST_EVENT], self._event_work * self._clock[EVENTS])

    def tally(self) -> Floats:
        """Return what the stretch measured, with the further entries of a road."""
        move_counts, car_sums = self._census
        idle_time = self._duration - self._clock[LAST_EVENT]
        car_time = car_sums[CAR_TIME] + car_sums[CARS_NOW] * idle_time
        kind_hops = move_counts @ self._kind_displacements
        return np.concatenate([final_tally(self._clock, self._flow(), self._duration), [car_time], kind_hops])

    def state(self) -> State:
        """Return the species on each site."""
        return self._state
