"""Thinning for dense rings, where most cars have no room and attempt in vain.

Attempts come in two streams: at each hole, for the car behind it, at the largest rate of a car with room; and at each
site, at the largest rate of a car without.
"""

from typing import Any

import numpy as np

from abtasep.jit import kernel
from abtasep.sim.car_form import COUNTERS, EVENT_SHIFT, HOP, KIND_SHIFT, OUTCOMES, CarTables
from abtasep.sim.engine import Pauses, State
from abtasep.sim.random import U, choose, draw
from abtasep.sim.thinning import ATTEMPTS, EVENTS, FLOW, FLOW_SQUARED, HOPS, SAMPLES, Attempts

ATTEMPT_WORK = 1.6


def attempt_rates(tables: CarTables, sites: int, holes: int) -> tuple[float, float]:
    """Of the stream at the sites, and of that at the holes."""
    return sites * tables.rates[::2].max(), holes * tables.rates[1::2].max()


@kernel
def _attempt(sites: Any, holes: Any, tables: Any, random: Any, attempts: int) -> int:
    """Returns the hops, plus the events shifted up."""
    thresholds, outcomes, _, cut, hole = tables
    a, b, size, counters = random[0], random[1], U(len(sites)), 0
    for _ in range(attempts):
        bits, a, b = draw(a, b)
        at_hole = U(bits >= cut)
        mask = U(0) - at_hole
        bits, a, b = draw(a, b)
        index, rest = choose(bits, size ^ (size ^ U(len(holes))) & mask)
        position = U(holes[index & mask])
        front = index ^ (index ^ position) & mask
        back = (front if front else size) - U(1)
        car, ahead = U(sites[back]), U(sites[front])
        # A site that holds a hole belongs to the other stream.
        rest |= U(0) - (U(ahead == hole) ^ at_hole)
        row = (car + car + at_hole) * U(4)
        # Most attempts fail, so unlike in plain thinning a branch pays: it spares them every store.
        if rest < thresholds[row + U(1)]:
            outcome = outcomes[
                row + U(1) + U(rest < thresholds[row + U(2)]) + U(rest < thresholds[row + U(3)])
            ]
            new, hop = U(outcome >> KIND_SHIFT + 1 & 127), U(0) - U(outcome & HOP)
            swapped = (new ^ ahead) & hop
            sites[back], sites[front] = new ^ swapped, ahead ^ swapped
            holes[index & mask] = position ^ (position ^ back) & hop
            counters += outcome & COUNTERS
    random[0], random[1] = a, b
    return counters


@kernel
def _sample(sites: Any, holes: Any, hop_rates: Any, sums: Any) -> None:
    flow = 0.0
    for position in holes:
        flow += hop_rates[sites[np.int64(position) - 1]]
    sums[SAMPLES] += 1
    sums[FLOW] += flow
    sums[FLOW_SQUARED] += flow * flow


@kernel
def _run(ring: Any, tables: Any, random: Any, sums: Any, batches: Any, states: Any, hops: Any) -> None:
    (sites, holes), spacing = ring, max(32 * len(ring[1]), 128)
    for index, left in enumerate(batches):
        while left:
            until_sample = spacing - int(sums[ATTEMPTS]) % spacing
            counters = _attempt(sites, holes, tables, random, min(left, until_sample))
            sums[ATTEMPTS] += min(left, until_sample)
            sums[HOPS] += counters & (2**EVENT_SHIFT - 1)
            sums[EVENTS] += counters >> EVENT_SHIFT
            if left >= until_sample:
                _sample(sites, holes, tables[2], sums)
            left = max(left - until_sample, 0)
        if len(hops):
            hops[index] = sums[HOPS]
            for site in range(len(sites)):
                states[index, site] = sites[site]


class HoleThinning(Attempts):
    name = "hole-thinning"

    def __init__(self, tables: CarTables, state: State, generator: np.random.Generator) -> None:
        hole, width = len(tables.rates) // 2, OUTCOMES + 1
        self._ring = state.copy(), np.flatnonzero(state == hole).astype(np.uint32)
        at_sites, at_holes = attempt_rates(tables, len(state), len(self._ring[1]))
        super().__init__(at_sites + at_holes, ATTEMPT_WORK, generator)
        # Each stream's thresholds are stretched to its own largest; a hole behind the site does nothing.
        rows = tables.thresholds.reshape(hole, 2, width).astype(object)
        stretched = (rows * (2**64 - 1) // np.maximum(rows.max(axis=(0, 2), keepdims=True), 1)).astype(
            np.uint64
        )
        self._tables = (
            np.append(stretched, np.zeros(2 * width, np.uint64)),
            np.append(tables.outcomes, [2 * hole << KIND_SHIFT] * 2 * width),
            np.append(tables.hop_rates[1::2], 0),
            U(min(int(at_sites / (at_sites + at_holes) * 2**64), 2**64 - 1)),
            U(hole),
        )

    def _begin(self) -> None:
        self._sums[:] = 0
        _sample(*self._ring, self._tables[2], self._sums)

    def _attempt(self, batches: Any, pauses: Pauses) -> None:
        _run(self._ring, self._tables, self._random, self._sums, batches, pauses.states, pauses.hops)

    def state(self) -> State:
        return self._ring[0]
