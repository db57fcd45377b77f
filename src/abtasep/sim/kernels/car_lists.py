"""The rejection-free kernel for rings in car form, where thinning would waste most of its attempts.

The items of the `lists` are cars, in the classes that `car_form` defines. Time runs as `clock` describes. This beats
the general kernel on bonds because an event changes the class of at most two cars, and a hop in free flow of none.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Floats, Integers
from abtasep.sim.engine import EVENTS, FLOW, FLOW_SQUARED, HOPS, NO_PAUSES, Pauses, Progress, State
from abtasep.sim.kernels.car_form import (
    HOP_BIT,
    KIND_MASK,
    KIND_SHIFT,
    ROW_LENGTH,
    CarTables,
    Gaps,
    Kinds,
    to_cars,
    to_sites,
)
from abtasep.sim.kernels.clock import (
    EVENTS_PER_CALL,
    LAST_EVENT,
    NOT_DRAWN,
    WAIT,
    final_tally,
    new_clock,
    waiting_time,
)
from abtasep.sim.kernels.lists import Lists, empty_lists, insert, pick_class, reclassify
from abtasep.sim.kernels.xoroshiro import LARGEST_DRAW, SavedRng, choose, draw, load_rng, save_rng, seeded_rng

# The work of one event, in thinning attempts: a rough ratio of their times. Thinning is the better kernel while
# more than one attempt in this many does something. Changing it changes seeded runs.
CAR_EVENT_WORK = 9


class _ListTables(NamedTuple):
    """`CarTables` for this kernel. The rates are tuples, whose length the compiler knows, so their loop unrolls."""

    rates: tuple[float, ...]
    hop_rates: tuple[float, ...]
    thresholds: NDArray[uint64]  # given that something happens
    outcomes: Integers


def _list_tables(tables: CarTables) -> _ListTables:
    """Scale each class's thresholds so that the first is the largest draw, which leaves no room for outcome 0."""
    rows = tables.thresholds.reshape(-1, ROW_LENGTH).astype(object)  # Python's integers do not overflow
    first_thresholds = np.maximum(rows[:, 1:2], 1)  # a class with no outcome has only zeros
    thresholds = (rows * LARGEST_DRAW // first_thresholds).astype(uint64).ravel()
    return _ListTables(tuple(tables.rates), tuple(tables.hop_rates), thresholds, tables.outcomes)


@kernel
def _list_cars(lists: Lists, gaps: Gaps, kinds: Kinds) -> None:
    for car in range(len(gaps)):
        insert(lists, car, uint64(kinds[car]) + uint64(gaps[car] > 0))


@kernel
def _run_until(
    gaps: Gaps, tables: _ListTables, lists: Lists, saved_rng: SavedRng, clock: Floats, end: float
) -> bool:
    """Make the events before the time `end`, up to EVENTS_PER_CALL of them. Return whether `end` was reached."""
    rates, hop_rates, thresholds, outcomes = tables
    class_of, _, members, counts = lists
    cumulative_rates = np.zeros(len(rates))
    # Local copies can stay in registers.
    rng = load_rng(saved_rng)
    now = clock[LAST_EVENT]
    wait = clock[WAIT]
    flow_integral = clock[FLOW]
    square_integral = clock[FLOW_SQUARED]
    hops = 0
    events = 0

    while events < EVENTS_PER_CALL:
        total_rate = 0.0
        flow = 0.0
        for index in range(len(rates)):
            total_rate += rates[index] * counts[index]
            flow += hop_rates[index] * counts[index]
            cumulative_rates[index] = total_rate

        # When is the next event?
        if wait < 0:
            bits, rng = draw(rng)
            wait = waiting_time(bits, total_rate)
        if now + wait > end:
            break
        now += wait
        flow_integral += flow * wait
        square_integral += flow * flow * wait
        wait = NOT_DRAWN

        # Which car, and which outcome? The first threshold counts as above every draw.
        bits, rng = draw(rng)
        car_class = pick_class(bits, cumulative_rates, total_rate)
        bits, rng = draw(rng)
        slot, rest = choose(bits, uint64(counts[car_class]))
        car = uint64(members[car_class, slot])
        row = car_class * uint64(ROW_LENGTH)
        is_below_second = uint64(rest < thresholds[row + uint64(2)])
        is_below_third = uint64(rest < thresholds[row + uint64(3)])
        outcome = outcomes[row + uint64(1) + is_below_second + is_below_third]

        # Carry it out.
        events += 1
        gaps[car] -= outcome & HOP_BIT
        new_class = uint64((outcome >> KIND_SHIFT) & KIND_MASK) + uint64(gaps[car] > 0)
        if new_class != car_class:
            reclassify(lists, car, new_class)
        if outcome & HOP_BIT:
            hops += 1
            behind = (car if car else uint64(len(gaps))) - uint64(1)
            gaps[behind] += 1
            if gaps[behind] == 1:  # it was blocked, and the class with room is the next one
                reclassify(lists, behind, uint64(class_of[behind]) + uint64(1))

    save_rng(saved_rng, rng)
    clock[LAST_EVENT] = now
    clock[WAIT] = wait
    clock[FLOW] = flow_integral
    clock[FLOW_SQUARED] = square_integral
    clock[HOPS] += hops
    clock[EVENTS] += events
    return events < EVENTS_PER_CALL


class CarLists:
    """The `Engine` of this kernel. It keeps no kinds, since each car's class tells its species."""

    name = "car-lists"

    def __init__(self, tables: CarTables, state: State, generator: np.random.Generator) -> None:
        gaps, kinds, position_sum = to_cars(state, tables.hole)
        self._tables = tables
        self._list_tables = _list_tables(tables)
        self._sites = len(state)
        self._hole = tables.hole
        self._gaps = gaps
        self._first_position_sum = position_sum  # at the start of the stretch
        self._lists = empty_lists(len(gaps), len(tables.rates))
        _list_cars(self._lists, gaps, kinds)
        self._saved_rng = seeded_rng(generator)
        self._clock = new_clock()

    def work_rate(self) -> float:
        """Return the present rate of events, times the work of each."""
        return CAR_EVENT_WORK * float(self._tables.rates @ self._lists.counts)

    def begin(self, duration: float) -> None:
        """Start a stretch."""
        self._first_position_sum = self._position_sum() % (self._sites * len(self._gaps))
        self._clock = new_clock()
        self._duration = duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        """Run to each pause in turn, or to the end of the stretch."""
        ends = [self._duration] if pauses is NO_PAUSES else pauses.times
        # The kernel is called once for each pause, and only unpacks these. numba takes about 2 µs longer to accept a
        # named tuple than a plain one.
        tables = cast(_ListTables, tuple(self._list_tables))
        lists = cast(Lists, tuple(self._lists))
        next_yield = self._clock[EVENTS] + EVENTS_PER_CALL
        for pause, end in enumerate(ends):
            while not _run_until(self._gaps, tables, lists, self._saved_rng, self._clock, end):
                yield
            if pauses is not NO_PAUSES:
                self._write_state(pauses.states[pause])
                pauses.hops[pause] = self._clock[HOPS]
            if self._clock[EVENTS] > next_yield:  # many short calls add up
                next_yield = self._clock[EVENTS] + EVENTS_PER_CALL
                yield
        yield

    def progress(self) -> Progress:
        """Return the time of the last event, and the work of all so far."""
        return Progress(self._clock[LAST_EVENT], CAR_EVENT_WORK * self._clock[EVENTS])

    def tally(self) -> Floats:
        """Return what the stretch measured."""
        flow = float(self._tables.hop_rates @ self._lists.counts)
        return final_tally(self._clock, flow, self._duration)

    def state(self) -> State:
        """Return the species on each site."""
        sites = np.empty(self._sites, np.uint8)
        self._write_state(sites)
        return sites

    def _write_state(self, sites: State) -> None:
        classes = self._lists.class_of.astype(np.uint8)
        to_sites(self._gaps, classes, self._position_sum(), self._hole, sites)

    def _position_sum(self) -> int:
        return self._first_position_sum + int(self._clock[HOPS])
