"""The run loop: it takes one replica, or one group of replicas that share an engine, through its schedule.

`sim.engine` defines processes, engines, tallies and work. A run is cut up in three ways:

- Into *parts* of simulated time. Part 0 is the burn-in, and parts 1 to BINS are equal bins of the measured time.
  Each part has its own tally, and error bars come from the series of the bins.
- Into *stretches*. A stretch runs to the end of its part, or less far if that would take more than STRETCH_WORK.
- Into *epochs*. An epoch is a number of whole stretches, run by a fresh engine with a random stream of its own. So
  the kernel can change as the state does, and between two epochs a `Position` is all that there is to save: a run
  that resumes from one is the unbroken run, bit for bit.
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


@dataclass
class Position:
    """How far a run has come. Between two epochs, this is all that it needs to go on."""

    state: State  # at the end of the last epoch
    tallies: Floats  # [part, entry]
    epoch: int = 0  # the number of finished epochs
    part: int = BURN_IN_PART
    time_in_part: float = 0.0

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
    watcher: Watcher | None = None
    position: Position | None = None  # None until it starts; set it beforehand to resume
    on_epoch: Callable[[Position], None] | None = None  # called at the end of each epoch
    kernels: set[str] = field(default_factory=set)  # the names of those used so far

    def steps(self) -> Iterator[float]:
        """Run to the end. Yields often, each time with the share of the run done since the last time."""
        if self.position is None:
            state = self.process.start(stream(self.seed, self.index, _START_STREAM))
            self.position = Position(state, tallies=np.zeros((BINS + 1, self.process.tally_size)))
        position = self.position
        splitter = stream(self.seed, self.index, _SPLITTER_STREAM) if self.watcher else None

        time_done = sum(self.schedule.length(part) for part in range(position.part)) + position.time_in_part
        yield time_done / self.schedule.total
        while not position.is_finished:
            yield from self._epoch(position, splitter)
            if self.on_epoch:
                self.on_epoch(position)

    def _epoch(self, position: Position, splitter: np.random.Generator | None) -> Iterator[float]:
        """Run stretches with one engine, until they have taken an epoch's work or the run is over."""
        generator = stream(self.seed, self.index, _EPOCH_STREAM, position.epoch)
        engine = self.process.engine(position.state, generator)
        self.kernels.add(engine.name)
        epoch_work = max(_EPOCH_WORK_PER_SITE * position.state.size, _LEAST_EPOCH_WORK)

        work = 0.0
        while not position.is_finished and work < epoch_work:
            work_rate = engine.work_rate()
            time_left = self.schedule.length(position.part) - position.time_in_part
            duration = time_left if work_rate * time_left <= STRETCH_WORK else STRETCH_WORK / work_rate
            for _ in self._stretch(engine, position, duration, splitter):
                yield 0.0
            if duration == time_left:
                position.part += 1
                position.time_in_part = 0.0
            else:
                position.time_in_part += duration
            work += work_rate * duration
            yield duration / self.schedule.total

        position.state = engine.state()
        position.epoch += 1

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
        position.tallies[position.part] += engine.tally()
