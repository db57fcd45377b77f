"""Thinning without branches: every car attempts at one rate, and a table says what each attempt does.

A Poisson number of attempts per stretch of time keeps this exact in continuous time.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abtasep._support.jit import kernel
from abtasep.sim.engine import NO_PAUSES, Pauses, State
from abtasep.sim.kernels.car_form import (
    COUNTERS,
    EVENT_SHIFT,
    HOP,
    KIND_SHIFT,
    CarTables,
    summed,
    to_cars,
    to_sites,
)
from abtasep.sim.kernels.xoroshiro import U, choose, draw, register_state

_ATTEMPTS, _HOPS, _EVENTS, _SAMPLES, _FLOW, _FLOW_SQUARED = range(6)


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
            phase = int(sums[_ATTEMPTS]) % spacing
            attempts = min(left, spacing - phase)
            counters = _attempt(gaps, kinds, thresholds, outcomes, random, attempts)
            sums[_ATTEMPTS] += attempts
            sums[_HOPS] += counters & (2**EVENT_SHIFT - 1)
            sums[_EVENTS] += counters >> EVENT_SHIFT
            left -= attempts
            if phase + attempts == spacing:
                _sample(gaps, kinds, hop_rates, sums)
        if len(hops):
            hops[index] = sums[_HOPS]
            to_sites(gaps, kinds, positions + hops[index], hole, states[index])


@kernel
def _sample(gaps: Any, kinds: Any, hop_rates: Any, sums: Any) -> None:
    flow = summed(gaps, kinds, hop_rates)
    sums[_SAMPLES] += 1
    sums[_FLOW] += flow
    sums[_FLOW_SQUARED] += flow * flow


class Thinning:
    name = "thinning"

    def __init__(self, tables: CarTables, state: State, generator: np.random.Generator) -> None:
        self._tables, self._generator, self._sites = tables, generator, len(state)
        self._hole = len(tables.rates) // 2
        self._gaps, self._kinds, self._positions = to_cars(state, self._hole)
        self._random = register_state(generator)
        self._sums = np.zeros(6)

    def work_rate(self) -> float:
        return float(len(self._gaps) * self._tables.rates.max())

    def begin(self, duration: float) -> None:
        self._positions = (self._positions + int(self._sums[_HOPS])) % (self._sites * len(self._gaps))
        self._sums[:] = 0
        self._now, self._duration = 0.0, duration
        self._left = int(self._generator.poisson(self.work_rate() * duration))
        _sample(self._gaps, self._kinds, self._tables.hop_rates, self._sums)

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
        cars = (self._gaps, self._kinds, self._positions, self._hole)
        tables = (self._tables.thresholds, self._tables.outcomes, self._tables.hop_rates)
        _run(cars, tables, self._random, self._sums, batches, pauses.states, pauses.hops)
        yield

    def tally(self) -> np.ndarray:
        sums = self._sums
        return np.array([sums[_HOPS], sums[_EVENTS], *(sums[_FLOW:] * self._duration / sums[_SAMPLES])])

    def state(self) -> State:
        sites = np.empty(self._sites, np.uint8)
        to_sites(self._gaps, self._kinds, self._positions + int(self._sums[_HOPS]), self._hole, sites)
        return sites
