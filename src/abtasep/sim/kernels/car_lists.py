"""The rejection-free kernel for cars that see only whether they have room. A hop in free flow touches no list."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abtasep._support.jit import kernel
from abtasep.sim.engine import (
    EVENTS,
    FLOW,
    FLOW_SQUARED,
    HOPS,
    NO_PAUSES,
    STRETCH_WORK,
    Floats,
    Pauses,
    State,
)
from abtasep.sim.kernels.car_form import HOP, KIND_SHIFT, OUTCOMES, CarTables, to_cars, to_sites
from abtasep.sim.kernels.lists import (
    LAST,
    WAIT,
    closed_tally,
    empty_lists,
    insert,
    move,
    new_clock,
    pick_class,
    waiting_time,
)
from abtasep.sim.kernels.xoroshiro import U, choose, draw, register_state

CAR_EVENT_WORK = 9  # in thinning attempts


@kernel
def _fill(gaps: Any, kinds: Any, lists: Any) -> None:
    classes, slots, members, counts = lists
    for car in range(len(gaps)):
        insert(car, U(kinds[car]) + U(gaps[car] > 0), classes, slots, members, counts)


@kernel
def _run_until(gaps: Any, tables: Any, lists: Any, random: Any, clock: Any, end: float) -> bool:
    """Whether `end` was reached. The rates come as tuples, so that the loops over classes are unrolled."""
    rates, hop_rates, thresholds, outcomes = tables
    classes, slots, members, counts = lists
    a, b, now, wait, hops, events = random[0], random[1], clock[LAST], clock[WAIT], 0, 0
    flow_sum, square_sum, cumulative = clock[FLOW], clock[FLOW_SQUARED], np.zeros(len(rates))
    while events < STRETCH_WORK // 4:
        total = flow = 0.0
        for index in range(len(rates)):
            total += rates[index] * counts[index]
            flow += hop_rates[index] * counts[index]
            cumulative[index] = total
        if wait < 0:
            bits, a, b = draw(a, b)
            wait = waiting_time(bits, total)
        if now + wait > end:
            break
        now, flow_sum, square_sum, wait = (
            now + wait,
            flow_sum + flow * wait,
            square_sum + flow * flow * wait,
            -1.0,
        )
        bits, a, b = draw(a, b)
        chosen = pick_class(bits, cumulative, total)
        bits, a, b = draw(a, b)
        slot, rest = choose(bits, U(counts[chosen]))
        car, row = U(members[chosen, slot]), chosen * U(4)
        outcome = outcomes[row + U(1) + U(rest < thresholds[row + U(2)]) + U(rest < thresholds[row + U(3)])]
        events += 1
        gaps[car] -= outcome & HOP
        new = U(outcome >> KIND_SHIFT & 255) + U(gaps[car] > 0)
        if new != chosen:
            move(car, new, classes, slots, members, counts)
        if outcome & HOP:
            hops += 1
            behind = (car if car else U(len(gaps))) - U(1)
            gaps[behind] += 1
            if gaps[behind] == 1:
                move(behind, U(classes[behind]) + U(1), classes, slots, members, counts)
    random[0], random[1] = a, b
    clock[LAST], clock[WAIT], clock[FLOW], clock[FLOW_SQUARED] = now, wait, flow_sum, square_sum
    clock[HOPS] += hops
    clock[EVENTS] += events
    return events < STRETCH_WORK // 4


class CarLists:
    name = "car-lists"

    def __init__(self, tables: CarTables, state: State, generator: np.random.Generator) -> None:
        self._tables, self._sites, self._hole = tables, len(state), len(tables.rates) // 2
        self._gaps, kinds, self._positions = to_cars(state, self._hole)
        self._lists, self._random, self._clock = (
            empty_lists(len(kinds), len(tables.rates)),
            register_state(generator),
            new_clock(),
        )
        _fill(self._gaps, kinds, self._lists)
        rows = tables.thresholds.reshape(-1, OUTCOMES + 1).astype(object)
        within_class = (rows * (2**64 - 1) // np.maximum(rows[:, 1:2], 1)).astype(np.uint64).ravel()
        self._lowered = tuple(tables.rates), tuple(tables.hop_rates), within_class, tables.outcomes

    def work_rate(self) -> float:
        return CAR_EVENT_WORK * float(self._tables.rates @ self._lists[-1])

    def begin(self, duration: float) -> None:
        self._positions = (self._positions + int(self._clock[HOPS])) % (self._sites * len(self._gaps))
        self._clock, self._duration = new_clock(), duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        for index, end in enumerate([self._duration] if pauses is NO_PAUSES else pauses.times):
            while not _run_until(self._gaps, self._lowered, self._lists, self._random, self._clock, end):
                yield
            if pauses is not NO_PAUSES:
                pauses.states[index], pauses.hops[index] = self.state(), self._clock[HOPS]
        yield

    def tally(self) -> Floats:
        return closed_tally(self._clock, float(self._tables.hop_rates @ self._lists[-1]), self._duration)

    def state(self) -> State:
        sites, kinds = np.empty(self._sites, np.uint8), self._lists[0].astype(np.uint8)
        to_sites(self._gaps, kinds, self._positions + int(self._clock[HOPS]), self._hole, sites)
        return sites
