"""The thinning kernel, for rings in car form: every car makes attempts at one rate, and some attempts do nothing.

Notation: there are N cars, and R is the largest total rate that a car can have. `car_form` defines gaps, kinds,
classes and outcomes, and draws the layout of the tables.

The method is also called uniformization. An *attempt* picks a car uniformly, and gives it each outcome of rate r with
the chance r / R. If attempts come as a Poisson process of rate N R, each outcome then happens at exactly its rate r.
That Poisson process does not depend on the state, so no times are drawn: a stretch of duration T is just a Poisson
number of attempts, with mean N R T.

An attempt needs one draw, no logarithm and no branch. It pays as long as a fair share of the attempts do something.

The flow Φ is sampled at fixed counts of attempts, not integrated. That has no bias in the steady state: one attempt
has the transition matrix 1 + Q / (N R), where Q is the generator of the process, so both have one stationary law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Configuration, Floats, Integers
from abtasep.sim.engine import (
    EVENTS,
    FLOW,
    FLOW_SQUARED,
    HOPS,
    NO_PAUSES,
    TALLY_SIZE,
    Pauses,
    Progress,
    State,
)
from abtasep.sim.kernels.car_form import (
    EVENT_BIT,
    EVENT_SHIFT,
    HOP_BIT,
    KIND_SHIFT,
    ROW_LENGTH,
    CarTables,
    Gaps,
    Kinds,
    to_cars,
    to_sites,
)
from abtasep.sim.kernels.xoroshiro import SavedRng, choose, draw, load_rng, save_rng, seeded_rng

# The array `sums` is a tally whose FLOW and FLOW_SQUARED add up samples, with two more entries.
_ATTEMPTS = TALLY_SIZE
_SAMPLES = TALLY_SIZE + 1
_SUMS_SIZE = TALLY_SIZE + 2

# The attempts between samples of Φ. A sample reads every car, so closer ones cost time; sparser ones leave a larger
# error on the variance of Φ. The floor keeps samples from being very close on a ring of few cars.
_ATTEMPTS_PER_CAR_BETWEEN_SAMPLES = 16
_LEAST_ATTEMPTS_BETWEEN_SAMPLES = 128


class _ThinnedRing(NamedTuple):
    """The arrays that the kernel changes, and the tables of `CarTables` that it reads."""

    gaps: Gaps
    kinds: Kinds
    hole: int
    thresholds: NDArray[uint64]
    outcomes: Integers
    hop_rates: Floats


@kernel
def _attempt(ring: _ThinnedRing, saved_rng: SavedRng, attempts: int, sums: Floats) -> None:
    """Make this many attempts, and count them, their hops and their events in `sums`."""
    gaps, kinds, _, thresholds, outcomes, _ = ring
    cars = uint64(len(gaps))
    rng = load_rng(saved_rng)
    # One addition keeps two counts: the hops below bit 32, and the events from there up. A stretch is far too short
    # for the first to overflow into the second.
    counts = 0
    for _attempt_number in range(attempts):
        bits, rng = draw(rng)
        car, rest = choose(bits, cars)
        gap = gaps[car]
        row = (uint64(kinds[car]) + uint64(gap > 0)) * uint64(ROW_LENGTH)
        thresholds_above = (
            uint64(rest < thresholds[row + uint64(1)])
            + uint64(rest < thresholds[row + uint64(2)])
            + uint64(rest < thresholds[row + uint64(3)])
        )
        outcome = outcomes[row + thresholds_above]

        # Stored even if nothing changes: that is cheaper than a branch that cannot be predicted.
        hop = outcome & HOP_BIT
        behind = (car if car else cars) - uint64(1)
        kinds[car] = outcome >> KIND_SHIFT  # a byte, so the event's bit falls off
        gaps[car] = gap - hop
        gaps[behind] += hop
        counts += outcome & (EVENT_BIT | HOP_BIT)
    save_rng(saved_rng, rng)
    sums[_ATTEMPTS] += attempts
    sums[HOPS] += counts & (EVENT_BIT - 1)
    sums[EVENTS] += counts >> EVENT_SHIFT


@kernel
def _sample_flow(gaps: Gaps, kinds: Kinds, hop_rates: Floats, sums: Floats) -> None:
    """Add the present Φ and Φ² to `sums`."""
    flow = 0.0
    for car in range(len(gaps)):
        flow += hop_rates[uint64(kinds[car]) + uint64(gaps[car] > 0)]
    sums[_SAMPLES] += 1
    sums[FLOW] += flow
    sums[FLOW_SQUARED] += flow * flow


@kernel
def _run_batches(
    ring: _ThinnedRing,
    saved_rng: SavedRng,
    sums: Floats,
    batches: Integers,
    first_position_sum: int,
    paused_states: Configuration,
    paused_hops: Integers,
) -> None:
    """Make each batch of attempts. After each, fill in a row of the last two arrays, unless those are empty."""
    spacing = max(_ATTEMPTS_PER_CAR_BETWEEN_SAMPLES * len(ring.gaps), _LEAST_ATTEMPTS_BETWEEN_SAMPLES)
    for batch in range(len(batches)):
        attempts_left = batches[batch]
        while attempts_left:
            # Counted from the start of the stretch, so that pauses do not move the samples.
            until_sample = spacing - int(sums[_ATTEMPTS]) % spacing
            attempts = min(attempts_left, until_sample)
            _attempt(ring, saved_rng, attempts, sums)
            attempts_left -= attempts
            if attempts == until_sample:
                _sample_flow(ring.gaps, ring.kinds, ring.hop_rates, sums)
        if len(paused_hops):
            paused_hops[batch] = sums[HOPS]
            position_sum = first_position_sum + paused_hops[batch]
            to_sites(ring.gaps, ring.kinds, position_sum, ring.hole, paused_states[batch])


def attempts_before(
    times: Floats, attempts: int, start: float, end: float, splitter: np.random.Generator
) -> Integers:
    """Return how many of the `attempts` from `start` to `end` fall before each of `times`, and after the one before.

    Given their number, the points of a Poisson process are uniform in time, so these counts are multinomial.
    """
    spans = np.diff(times, prepend=start, append=end).clip(min=0)
    shares = spans / spans.sum() if spans.any() else spans
    # The last span runs from the last pause to the end of the stretch.
    return splitter.multinomial(attempts, shares)[:-1]


class Thinning:
    """The `Engine` of the thinning kernel."""

    name = "thinning"

    def __init__(self, tables: CarTables, state: State, generator: np.random.Generator) -> None:
        gaps, kinds, position_sum = to_cars(state, tables.hole)
        self._ring = _ThinnedRing(
            gaps, kinds, tables.hole, tables.thresholds, tables.outcomes, tables.hop_rates
        )
        self._first_position_sum = position_sum  # at the start of the stretch
        self._sites = len(state)
        self._cars = len(gaps)
        self._attempt_rate = self._cars * tables.largest_rate
        self._generator = generator
        self._saved_rng = seeded_rng(generator)
        self._sums = np.zeros(_SUMS_SIZE)

    def work_rate(self) -> float:
        """Return N R, since an attempt is the unit of work."""
        return self._attempt_rate

    def begin(self, duration: float) -> None:
        """Start a stretch, and draw its number of attempts."""
        self._first_position_sum = self._position_sum() % (self._sites * self._cars)
        self._sums[:] = 0
        self._duration = duration
        self._now = 0.0
        self._attempts_left = int(self._generator.poisson(self._attempt_rate * duration))
        # However short the stretch, it has this sample.
        _sample_flow(self._ring.gaps, self._ring.kinds, self._ring.hop_rates, self._sums)

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        """Make the attempts up to the last pause, or all that are left."""
        if pauses is NO_PAUSES:
            batches = np.array([self._attempts_left])
        else:
            assert splitter is not None
            batches = attempts_before(pauses.times, self._attempts_left, self._now, self._duration, splitter)
            self._now = pauses.times[-1]
        self._attempts_left -= int(batches.sum())
        _run_batches(
            self._ring,
            self._saved_rng,
            self._sums,
            batches,
            self._first_position_sum,
            pauses.states,
            pauses.hops,
        )
        yield

    def progress(self) -> Progress:
        """Return the whole stretch as it was planned, since the rate of attempts never changes."""
        return Progress(self._duration, self.work_rate() * self._duration)

    def tally(self) -> Floats:
        """Return the tally, in which each integral is the duration times the mean of the samples."""
        tally = self._sums[:TALLY_SIZE].copy()
        for entry in (FLOW, FLOW_SQUARED):
            tally[entry] = self._sums[entry] * self._duration / self._sums[_SAMPLES]
        return tally

    def state(self) -> State:
        """Return the species on each site."""
        sites = np.empty(self._sites, np.uint8)
        to_sites(self._ring.gaps, self._ring.kinds, self._position_sum(), self._ring.hole, sites)
        return sites

    def _position_sum(self) -> int:
        return self._first_position_sum + int(self._sums[HOPS])
