"""The run loop: it takes one replica, or one group of replicas that share an engine, through its schedule.

`sim.engine` defines processes, engines, tallies and work. A run is cut up in three ways:

- Into *parts* of simulated time. Part 0 is the burn-in, and parts 1 to BINS are equal bins of the measured time.
  Each part has its own tally, and error bars come from the series of the bins.
- Into *stretches*. A stretch runs to the end of its part, or less far if that would take more than STRETCH_WORK.
- Into *epochs*. An epoch is a number of whole stretches, run by a fresh engine with a random stream of its own. So
  the kernel can change as the state does, and between two epochs a `Position` is all that there is to save: a run
  that resumes from one is the unbroken run, bit for bit.

A time that the user has left to its default comes with a `Budget` of work. A run that exceeds it raises `Overrun`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.types import Floats, NumberLike
from abtasep._support.wording import argument
from abtasep.models.expressions import fraction
from abtasep.sim.engine import HOPS, NO_PAUSES, STRETCH_WORK, Engine, Process, State
from abtasep.sim.random import stream
from abtasep.sim.statistics import BINS

BURN_IN_PART = 0

# The keys of a run's random streams. These and the lengths of epochs are part of what a seed means.
_START_STREAM = 0
_EPOCH_STREAM = 1
_SPLITTER_STREAM = 2

# A new engine costs time in proportion to the size of the state, and some more in Python. Longer epochs dilute that
# cost; shorter ones follow the state more closely, and allow more frequent checkpoints.
_EPOCH_WORK_PER_SITE = 256
_LEAST_EPOCH_WORK = 2 * STRETCH_WORK

# Times are multiplied and divided by rates and counts. These limits leave room for that in a float64.
_SHORTEST_TIME = 1e-200
_LONGEST_TIME = 1e200


class GivenTimes(NamedTuple):
    """The times that the user asked for. None leaves one to its default."""

    time: float | None
    burn_in: float | None


def _read_time(value: NumberLike | None, what: str, *, may_be_zero: bool) -> float | None:
    if value is None:
        return None
    time = fraction(value, what)
    if _SHORTEST_TIME < time < _LONGEST_TIME or (may_be_zero and time == 0):
        return float(time)
    least = "0 or more" if may_be_zero else "positive"
    raise InputError(f"{what} must be {least}, and below 1e200; got {value}")


def read_times(time: NumberLike | None, burn_in: NumberLike | None) -> GivenTimes:
    """Return the user's times as floats, or raise InputError. Only the burn-in may be 0."""
    return GivenTimes(
        time=_read_time(time, argument("time"), may_be_zero=False),
        burn_in=_read_time(burn_in, argument("burn_in"), may_be_zero=True),
    )


@dataclass(frozen=True)
class Schedule:
    """How long each replica runs: first `burn_in`, which is discarded, and then the measured `time`."""

    time: float
    burn_in: float

    @property
    def total(self) -> float:
        """The whole simulated time."""
        return self.time + self.burn_in

    @property
    def bin_length(self) -> float:
        """The simulated time in one bin."""
        return self.time / BINS

    def length(self, part: int) -> float:
        """Return the simulated time in this part of the run."""
        return self.burn_in if part == BURN_IN_PART else self.bin_length


class Budget(NamedTuple):
    """The most work that a replica may do, in those parts of its run whose length the user did not choose."""

    work: float
    covers_time: bool
    covers_burn_in: bool

    def covers(self, part: int) -> bool:
        """Return whether the work in this part of the run counts."""
        return self.covers_burn_in if part == BURN_IN_PART else self.covers_time


NO_BUDGET = Budget(0, covers_time=False, covers_burn_in=False)


class Overrun(Exception):
    """A run has used up its budget, after the simulated time `reached`. That includes the burn-in."""

    def __init__(self, reached: float) -> None:
        super().__init__(reached)
        self.reached = reached


@dataclass
class Position:
    """How far a run has come. Between two epochs, this is all that it needs to go on."""

    state: State  # at the end of the last epoch
    tallies: Floats  # [part, entry]
    epoch: int = 0  # the number of finished epochs
    part: int = BURN_IN_PART
    time_in_part: float = 0.0
    spent: float = 0.0  # the work that has counted against the budget

    @property
    def is_finished(self) -> bool:
        """Whether the last bin is complete."""
        return self.part > BINS

    @property
    def bin_tallies(self) -> Floats:
        """The tallies of the measured time, indexed by [bin, entry]."""
        return self.tallies[BURN_IN_PART + 1 :]


class Watcher(Protocol):
    """Looks at the state of a run at times of its own choice."""

    def follow(
        self, engine: Engine, since: float, duration: float, hops: int, splitter: np.random.Generator, /
    ) -> Iterator[None]:
        """Advance `engine` through the pauses that fall in the stretch that it has just begun.

        The stretch starts at the measured time `since`, after `hops` net hops, and lasts for `duration`.
        """


@dataclass
class Run:
    """One replica, or one group of replicas that share an engine."""

    process: Process
    schedule: Schedule
    seed: int
    index: int = 0  # among the runs that share the seed
    budget: Budget = NO_BUDGET
    watcher: Watcher | None = None
    position: Position | None = None  # None until it starts; set it beforehand to resume
    on_epoch: Callable[[Position], None] | None = None  # called at the end of each epoch
    kernels: set[str] = field(default_factory=set)  # the names of those used so far

    def steps(self) -> Iterator[float]:
        """Run to the end, or raise Overrun. Yields often, with the share of the run done since the last time."""
        if self.position is None:
            state = self.process.start(stream(self.seed, self.index, _START_STREAM))
            self.position = Position(state, tallies=np.zeros((BINS + 1, self.process.tally_size)))
        position = self.position
        splitter = stream(self.seed, self.index, _SPLITTER_STREAM) if self.watcher else None

        yield self._time_done(position) / self.schedule.total
        while not position.is_finished:
            yield from self._epoch(position, splitter)
            if self.on_epoch:
                self.on_epoch(position)

    def _time_done(self, position: Position) -> float:
        return sum(self.schedule.length(part) for part in range(position.part)) + position.time_in_part

    def _epoch(self, position: Position, splitter: np.random.Generator | None) -> Iterator[float]:
        """Run stretches with one engine, until they have taken an epoch's work or the run is over."""
        generator = stream(self.seed, self.index, _EPOCH_STREAM, position.epoch)
        engine = self.process.engine(position.state, generator)
        self.kernels.add(engine.name)
        epoch_work = max(_EPOCH_WORK_PER_SITE * position.state.size, _LEAST_EPOCH_WORK)

        work = 0.0
        while not position.is_finished and work < epoch_work:
            work_rate = engine.work_rate()
            # An old checkpoint of a stiff model can be past the end of today's default burn-in.
            time_left = max(self.schedule.length(position.part) - position.time_in_part, 0.0)
            duration = time_left if work_rate * time_left <= STRETCH_WORK else STRETCH_WORK / work_rate
            yield from self._within_budget(
                self._stretch(engine, position, duration, splitter), engine, position
            )
            if duration == time_left:
                position.part += 1
                position.time_in_part = 0.0
            else:
                position.time_in_part += duration
            work += work_rate * duration
            yield duration / self.schedule.total

        position.state = engine.state()
        position.epoch += 1

    def _within_budget(self, stretch: Iterator[None], engine: Engine, position: Position) -> Iterator[float]:
        """Run the `stretch`, and count its work after each call of the kernel: one stretch alone could take hours."""
        is_counted = self.budget.covers(position.part)
        spent_before = position.spent
        for _ in stretch:
            if is_counted:
                progress = engine.progress()
                position.spent = spent_before + float(progress.work)
                if position.spent > self.budget.work:
                    raise Overrun(self._time_done(position) + float(progress.time))
            yield 0.0

    def _stretch(
        self, engine: Engine, position: Position, duration: float, splitter: np.random.Generator | None
    ) -> Iterator[None]:
        """Run one stretch from `position`, and add its tally to that of the present part."""
        engine.begin(duration)
        if self.watcher and position.part != BURN_IN_PART:
            assert splitter is not None
            finished_bins = position.part - 1
            since = finished_bins * self.schedule.bin_length + position.time_in_part
            hops = int(position.bin_tallies[:, HOPS].sum())
            yield from self.watcher.follow(engine, since, duration, hops, splitter)
        yield from engine.advance(NO_PAUSES, None)
        kept_entries = position.tallies.shape[1]
        position.tallies[position.part] += engine.tally()[:kept_entries]
