"""The run loop: bounded stretches of time, tallied in bins, and resumable between epochs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from abtasep._support.errors import InputError, LimitError
from abtasep.models.expressions import fraction
from abtasep.sim.engine import HOPS, NO_PAUSES, STRETCH_WORK, Engine, Floats, Process, State
from abtasep.sim.random import stream
from abtasep.sim.statistics import BINS

MAX_WORK = 1e16
_START, _EPOCH, _SPLIT, _PILOT = range(4)


@dataclass(frozen=True)
class Schedule:
    time: float
    burn_in: float

    def length(self, part: int) -> float:
        """Part 0 is the burn-in; the bins follow."""
        return self.time / BINS if part else self.burn_in


@dataclass
class Position:
    """All that a run needs to go on."""

    state: State
    tallies: Floats
    epoch: int = 0
    part: int = 0
    into: float = 0.0

    @property
    def is_finished(self) -> bool:
        return self.part > BINS


class Watcher(Protocol):
    def follow(
        self, engine: Engine, since: float, duration: float, hops: int, splitter: Any
    ) -> Iterator[None]:
        """Advance through the pauses that fall in this stretch of measured time, which starts after `hops`."""


@dataclass
class Run:
    """One replica, or one group of replicas that share an engine."""

    system: Process
    schedule: Schedule
    seed: int
    index: int = 0
    watcher: Watcher | None = None
    position: Position | None = None
    on_epoch: Callable[[int, Position], None] | None = None
    kernels: set[str] = field(default_factory=set)

    @property
    def span(self) -> float:
        return self.schedule.time + self.schedule.burn_in

    def steps(self) -> Iterator[float]:
        """Run to the end, yielding the share of the run just done."""
        system, schedule = self.system, self.schedule
        if self.position is None:
            state = system.start(stream(self.seed, self.index, _START))
            self.position = Position(state, np.zeros((BINS + 1, system.tally_size)))
        at, splitter = self.position, stream(self.seed, self.index, _SPLIT) if self.watcher else None
        yield (sum(map(schedule.length, range(at.part))) + at.into) / self.span
        while not at.is_finished:
            # A fresh engine per epoch: the kernel can change with the state, and a checkpoint needs no more.
            engine = system.engine(at.state, stream(self.seed, self.index, _EPOCH, at.epoch))
            self.kernels.add(engine.name)
            work, quota = 0.0, max(256 * at.state.size, 2 * STRETCH_WORK)
            while not at.is_finished and work < quota:
                rate, left = engine.work_rate(), schedule.length(at.part) - at.into
                duration = left if rate * left <= STRETCH_WORK else STRETCH_WORK / rate
                engine.begin(duration)
                if self.watcher and at.part:
                    since = (at.part - 1) * schedule.length(1) + at.into
                    hops = int(at.tallies[1:, HOPS].sum())
                    yield from (0.0 for _ in self.watcher.follow(engine, since, duration, hops, splitter))
                yield from (0.0 for _ in engine.advance(NO_PAUSES, None))
                at.tallies[at.part] += engine.tally()
                at.part, at.into = (at.part + 1, 0.0) if duration == left else (at.part, at.into + duration)
                work += rate * duration
                yield duration / self.span
            at.state, at.epoch = engine.state(), at.epoch + 1
            if self.on_epoch:
                self.on_epoch(self.index, at)


def settled_work_rate(system: Process) -> float:
    """The cost of a unit of time once the first transient is over. Its seed is fixed, so defaults are too."""
    generator = stream(0, _PILOT)
    state, rate = system.start(generator), 0.0
    for _ in range(4 if system.size < 100_000 else 1):
        engine = system.engine(state, generator)
        if not system.activity(state):
            break
        rate = engine.work_rate()
        engine.begin(min(STRETCH_WORK / 2, 4_000 * system.size) / rate)
        for _ in engine.advance(NO_PAUSES, None):
            pass
        state = engine.state()
    return rate


def _duration(value: Any, what: str) -> float:
    duration = fraction(value, what)
    if not (1e-200 < duration < 1e200 or (duration == 0 and what == "burn-in")):
        raise InputError(f"the {what} must be positive and below 1e200, got {value}")
    return float(duration)


def read_times(time: Any, burn_in: Any) -> tuple[Any, Any]:
    return None if time is None else _duration(time, "time"), None if burn_in is None else _duration(
        burn_in, "burn-in"
    )


def choose_schedule(system: Process, time: Any, burn_in: Any, effort: float = 1) -> Schedule:
    """The times given; for the others, about a second of work, a fifth of it burn-in."""
    time, burn_in = read_times(time, burn_in)
    if time is None or burn_in is None:
        rate, work = settled_work_rate(system), effort * min(max(4e5 * system.size, 4e7), 4e8)
        fifth = float(f"{work / rate / 5:.2g}") if rate else 0.25
        time = 4 * fifth if time is None else time
        burn_in = max(fifth, time / 4) if burn_in is None else burn_in
    else:
        rate = system.activity(system.start(stream(0, _PILOT))) if (time + burn_in) * system.size > 1e9 else 0
    if rate * (time + burn_in) > MAX_WORK:
        raise LimitError(f"this run would take over a year: keep time + burn-in below {MAX_WORK / rate:.2g}")
    return Schedule(time, burn_in)
