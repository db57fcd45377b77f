"""Up to 32 replicas of a ring as one system, each an exact simulation in a lane of the processor's vectors.

The lanes share their choice of car, so they are not independent: errors come from their pooled series. To keep
them from moving in step, each lane's cars are renumbered from a random one every so often.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abtasep._support.jit import kernel
from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation
from abtasep.sim.engine import EVENTS, FLOW, FLOW_SQUARED, HOPS, Floats, Pauses, State
from abtasep.sim.kernels.car_form import HOP, KIND_SHIFT, OUTCOMES, CarTables, to_cars, to_sites
from abtasep.sim.kernels.lane_kernel import LANES, ROOM, attempt
from abtasep.sim.kernels.xoroshiro import U, choose, draw, register_state
from abtasep.sim.road import Road

LEAST_LANES = 16
MAX_LANE_CARS, MAX_LANE_SITES, MAX_LANE_RULES = 100_000, 1_000_000, 16
LEAST_LANE_RATE = 1e-6  # of the largest, since a draw has 32 bits
ATTEMPT_WORK = 3  # for all lanes, in scalar attempts


def _rules(tables: CarTables) -> list[tuple[int, int, int]]:
    """(class, where its draws end in 64 bits, change of the word). Within a class the ends fall."""
    thresholds, outcomes = (
        table.reshape(-1, OUTCOMES + 1).tolist() for table in (tables.thresholds, tables.outcomes)
    )
    rules = []
    for index, (ends, results) in enumerate(zip(thresholds, outcomes)):
        species, has_room = divmod(index, 2)
        for end, outcome in zip(ends[1:], results[1:]):
            if outcome:
                change = (outcome >> KIND_SHIFT & 255) // 2 - species - ROOM * (outcome & HOP)
                rules.append((species + ROOM * has_room, end, change))
    return rules


def lanes_pay(road: Road, lanes: int, scalar_work_rate: float) -> bool:
    return (
        road.car_tables is not None
        and ATTEMPT_WORK * road.cars * road.car_tables.rates.max() < lanes * scalar_work_rate
    )


def fits_in_lanes(road: Road) -> bool:
    tables = road.car_tables
    if tables is None or road.kernel != "auto" or road.cars > MAX_LANE_CARS or road.size > MAX_LANE_SITES:
        return False
    is_resolved = tables.least_rate >= LEAST_LANE_RATE * tables.rates.max()
    return is_resolved and road.bonds.cars <= ROOM and len(_rules(tables)) <= MAX_LANE_RULES


@kernel
def _sample(words: Any, hop_rates: Any, lanes: int, sums: Any) -> None:
    flows = np.zeros(LANES)
    for species in range(len(hop_rates) // 2):
        free = np.zeros(LANES, np.int32)
        for car in range(len(words)):
            row = words[car]
            for lane in range(len(row)):
                free[lane] += (row[lane] >= ROOM) & (row[lane] % ROOM == species)
        flows += free * hop_rates[2 * species + 1]
    sums[0] += 1
    sums[1] += flows[:lanes].sum()
    sums[2] += (flows[:lanes] ** 2).sum()


@kernel
def _renumber(words: Any, shared: Any) -> None:
    """One random shift for half of the lanes, chosen at random; after a few of these all shifts are unrelated."""
    bits, a, b = draw(shared[0], shared[1])
    shift = choose(bits, U(len(words)))[0]
    bits, shared[0], shared[1] = draw(a, b)
    masks = np.empty(LANES, words.dtype)
    for lane in range(LANES):
        masks[lane] = np.uint32(0) - np.uint32(bits >> U(lane + 32) & U(1))
    # Along each cycle of the shift, so that no second copy of the cars crowds the cache.
    size, step, carried = len(words), np.int64(shift), np.empty(LANES, words.dtype)
    cycles = math.gcd(size, step)
    for first in range(cycles):
        car = np.int64(first)
        for lane in range(LANES):
            carried[lane] = words[car, lane]
        for _ in range(size // cycles):
            car += step - size * (car + step >= size)
            row = words[car]
            for lane in range(len(row)):
                swapped = (row[lane] ^ carried[lane]) & masks[lane]
                row[lane] ^= swapped
                carried[lane] ^= swapped


@kernel
def _run(words: Any, tables: Any, random: Any, lanes: int, attempts: int, sums: Any) -> Any:
    (rules, hop_rates), (shared, own), counts = tables, random, np.zeros((2, LANES), np.uint32)
    spacing = max(64 * len(words), 256)
    for first in range(0, max(attempts, 1), spacing):
        _sample(words, hop_rates, lanes, sums)
        _renumber(words, shared)
        attempt(words, rules, shared, own, min(spacing, attempts - first), counts)
    return counts[:, :lanes]


class Lanes:
    """A state has one row for each replica."""

    tally_size = 4

    def __init__(self, road: Road, lanes: int) -> None:
        self.road, self.lanes, self.size = road, lanes, road.size
        self.is_empty_or_full = road.is_empty_or_full

    def start(self, generator: np.random.Generator) -> State:
        return np.array([self.road.start(generator) for _ in range(self.lanes)])

    def activity(self, state: State) -> float:
        return sum(map(self.road.activity, state))

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        return [ending for row in state for ending in self.road.endings(row, is_compared)]

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        return self.road.relaxation(endings, hops, events)

    def engine(self, state: State, generator: np.random.Generator) -> "_Engine":
        assert self.road.car_tables is not None
        return _Engine(self.road.car_tables, state, generator)


class _Engine:
    name = "lanes"

    def __init__(self, tables: CarTables, state: State, generator: np.random.Generator) -> None:
        self._tables, self._generator, self._shape, self._hole = (
            tables,
            generator,
            state.shape,
            len(tables.rates) // 2,
        )
        columns = [gaps * ROOM + kinds // 2 for gaps, kinds, _ in (to_cars(row, self._hole) for row in state)]
        # Rows that start on a cache line.
        word: Any = np.uint16 if (state.shape[1] - len(columns[0]) + 1) * ROOM <= 2**16 else np.uint32
        room = np.zeros((len(columns[0]) + 1) * LANES, word)
        self._words = room[-room.ctypes.data % 64 // room.itemsize :][: len(room) - LANES].reshape(-1, LANES)
        self._words[:, : len(columns)] = np.transpose(columns)
        self._random = register_state(generator), register_state(generator, LANES // 2)
        # Thresholds are rounded at random, so that they are right on average.
        nudge = int(generator.integers(2**32))
        rules = [(kind, (end + nudge >> 32) - 1, change) for kind, end, change in _rules(tables)]
        rules += [(2 * ROOM, 0, 0)] * (-len(rules) % 4)
        self._rules = tuple(
            (word(kind), np.uint32(limit), np.int64(change).astype(word)) for kind, limit, change in rules
        )

    def work_rate(self) -> float:
        return ATTEMPT_WORK * float(len(self._words) * self._tables.rates.max())

    def begin(self, duration: float) -> None:
        self._duration = duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        expected, sums = self.work_rate() / ATTEMPT_WORK * self._duration, np.zeros(3)
        attempts = int(self._generator.poisson(expected))
        hops, events = _run(
            self._words, (self._rules, self._tables.hop_rates), self._random, self._shape[0], attempts, sums
        ).sum(axis=1)
        self._tally = np.zeros(4)
        # All lanes share the Poisson count, whose noise would not average out: count hops per attempt instead.
        self._tally[[HOPS, EVENTS]] = hops / ROOM * (expected / attempts if expected > 100 else 1), events
        self._tally[[FLOW, FLOW_SQUARED]] = sums[1:] * self._duration / sums[0]
        yield

    def tally(self) -> Floats:
        return self._tally

    def state(self) -> State:
        state = np.empty(self._shape, np.uint8)
        for row, words in zip(state, self._words.T):
            to_sites(
                (words // ROOM).astype(np.int32), (words % ROOM * 2).astype(np.uint8), 0, self._hole, row
            )
        return state
