"""Thinning without branches: every car attempts at one rate, and a table says what each attempt does.

A Poisson number of attempts per stretch of time keeps this exact in continuous time.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from abtasep.jit import kernel
from abtasep.sim.car_form import COUNTERS, EVENT_SHIFT, HOP, KIND_SHIFT, CarTables, summed, to_cars, to_sites
from abtasep.sim.engine import NO_PAUSES, Pauses, State
from abtasep.sim.random import U, choose, draw, register_state

ATTEMPTS, HOPS, EVENTS, SAMPLES, FLOW, FLOW_SQUARED = range(6)


@kernel
def _attempt(gaps: Any, kinds: Any, thresholds: Any, outcomes: Any, random: Any, attempts: int) -> int:
    """Returns the hops, plus the events shifted up."""
    a, b = random[0], random[1]
    count, counters = U(len(gaps)), 0
    for _ in range(attempts):
        bits, a, b = draw(a, b)
        car, rest = choose(bits, count)
        gap = gaps[car]
        row = (U(kinds[car]) + U(gap > 0)) * U(4)
        passed = U(rest < thresholds[row + U(1)]) + U(rest < thresholds[row + U(2)])
        outcome = outcomes[row + passed + U(rest < thresholds[row + U(3)])]
        kinds[car] = outcome >> KIND_SHIFT
        gaps[car] = gap - (outcome & HOP)
        gaps[(car if car else count) - U(1)] += outcome & HOP
        counters += outcome & COUNTERS
    random[0], random[1] = a, b
    return counters


@kernel
def _run(cars: Any, tables: Any, random: Any, sums: Any, batches: Any, states: Any, hops: Any) -> None:
    """Make each batch of attempts, copying the state out after it if there is room for that."""
    gaps, kinds, positions, hole = cars
    thresholds, outcomes, hop_rates = tables
    # The chain of attempts has the stationary law of the process, so it can be sampled by count.
    spacing = max(16 * len(gaps), 128)
    for index in range(len(batches)):
        left = batches[index]
        while left:
            phase = int(sums[ATTEMPTS]) % spacing
            attempts = min(left, spacing - phase)
            counters = _attempt(gaps, kinds, thresholds, outcomes, random, attempts)
            sums[ATTEMPTS] += attempts
            sums[HOPS] += counters & (2**EVENT_SHIFT - 1)
            sums[EVENTS] += counters >> EVENT_SHIFT
            left -= attempts
            if phase + attempts == spacing:
                _sample(gaps, kinds, hop_rates, sums)
        if len(hops):
            hops[index] = sums[HOPS]
            to_sites(gaps, kinds, positions + hops[index], hole, states[index])


@kernel
def _sample(gaps: Any, kinds: Any, hop_rates: Any, sums: Any) -> None:
    flow = summed(gaps, kinds, hop_rates)
    sums[SAMPLES] += 1
    sums[FLOW] += flow
    sums[FLOW_SQUARED] += flow * flow


class Attempts(ABC):
    """An engine whose attempts come at a constant `rate`, and cost `work` each."""

    def __init__(self, rate: float, work: float, generator: np.random.Generator) -> None:
        self._rate, self._work, self._generator = float(rate), work, generator
        self._random, self._sums = register_state(generator), np.zeros(6)

    @abstractmethod
    def _begin(self) -> None:
        """Empty the sums, and take the first sample."""

    @abstractmethod
    def _attempt(self, batches: Any, pauses: Pauses) -> None: ...

    def work_rate(self) -> float:
        return self._work * self._rate

    def begin(self, duration: float) -> None:
        self._now, self._duration, self._left = (
            0.0,
            duration,
            int(self._generator.poisson(self._rate * duration)),
        )
        self._begin()

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        if pauses is NO_PAUSES:
            batches = np.array([self._left])
        else:
            # Given their number, attempts fall uniformly; another stream places them, so the run is unchanged.
            assert splitter is not None
            spans = np.diff(pauses.times, prepend=self._now, append=self._duration).clip(min=0)
            shares = spans / spans.sum() if spans.any() else spans
            batches = splitter.multinomial(self._left, shares)[:-1]
            self._now = pauses.times[-1]
        self._left -= int(batches.sum())
        self._attempt(batches, pauses)
        yield

    def tally(self) -> np.ndarray:
        sums = self._sums
        return np.array([sums[HOPS], sums[EVENTS], *(sums[FLOW:] * self._duration / sums[SAMPLES])])


class Thinning(Attempts):
    name = "thinning"

    def __init__(self, tables: CarTables, state: State, generator: np.random.Generator) -> None:
        self._tables, self._sites, self._hole = tables, len(state), len(tables.rates) // 2
        self._gaps, self._kinds, self._positions = to_cars(state, self._hole)
        super().__init__(len(self._gaps) * tables.rates.max(), 1, generator)

    def _begin(self) -> None:
        self._positions = (self._positions + int(self._sums[HOPS])) % (self._sites * len(self._gaps))
        self._sums[:] = 0
        _sample(self._gaps, self._kinds, self._tables.hop_rates, self._sums)

    def _attempt(self, batches: Any, pauses: Pauses) -> None:
        cars = (self._gaps, self._kinds, self._positions, self._hole)
        tables = (self._tables.thresholds, self._tables.outcomes, self._tables.hop_rates)
        _run(cars, tables, self._random, self._sums, batches, pauses.states, pauses.hops)

    def state(self) -> State:
        sites = np.empty(self._sites, np.uint8)
        to_sites(self._gaps, self._kinds, self._positions + int(self._sums[HOPS]), self._hole, sites)
        return sites
