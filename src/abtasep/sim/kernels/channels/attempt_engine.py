"""What the engines that thin a road's channels have in common: a Poisson number of attempts, and sampled integrals."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from abtasep._support.types import Floats, Integers
from abtasep.sim.engine import CARS, FLOW, FLOW_SQUARED, NO_PAUSES, Pauses, Progress
from abtasep.sim.kernels.thinning import attempts_before

# The array `sums` is a tally up to CARS, in which the integrals are sums of samples. It has two more entries.
ATTEMPTS = CARS + 1
SAMPLES = CARS + 2
_SUMS_SIZE = CARS + 3


class AttemptEngine(ABC):
    """An `Engine` whose attempts come at a fixed `attempt_rate`."""

    name = "thinning"

    def __init__(self, attempt_rate: float, generator: np.random.Generator) -> None:
        self._attempt_rate = attempt_rate
        self._generator = generator
        self._sums = np.zeros(_SUMS_SIZE)

    @abstractmethod
    def work_rate(self) -> float:
        """Return the work that a unit of simulated time takes."""

    @abstractmethod
    def _begin_counts(self) -> None:
        """Clear the engine's own counts, and take one sample, which a stretch has however short it is."""

    @abstractmethod
    def _run_spans(self, spans: Integers, pauses: Pauses) -> None:
        """Make the attempts of each of `spans`. After each, fill in a row of `pauses`, if it has rows."""

    @abstractmethod
    def _kind_hops(self) -> Floats:
        """The hops in this stretch of each kind of car that the result shows."""

    def begin(self, duration: float) -> None:
        """Start a stretch, and draw its number of attempts."""
        self._sums[:] = 0
        self._duration = duration
        self._now = 0.0
        self._attempts_left = int(self._generator.poisson(self._attempt_rate * duration))
        self._begin_counts()

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        """Make the attempts up to the last pause, or all that are left."""
        if pauses is NO_PAUSES:
            spans = np.array([self._attempts_left])
        else:
            assert splitter is not None
            spans = attempts_before(pauses.times, self._attempts_left, self._now, self._duration, splitter)
            self._now = pauses.times[-1]
        self._attempts_left -= int(spans.sum())
        self._run_spans(spans, pauses)
        yield

    def progress(self) -> Progress:
        """Return the whole stretch as it was planned, since the rate of attempts never changes."""
        return Progress(self._duration, self.work_rate() * self._duration)

    def tally(self) -> Floats:
        """Return the tally, in which each integral is the duration times the mean of the samples."""
        tally = np.concatenate([self._sums[: CARS + 1], self._kind_hops()])
        tally[[FLOW, FLOW_SQUARED, CARS]] *= self._duration / self._sums[SAMPLES]
        return tally
