"""A ring of queues in tandem. Queues are listed by a bound on their total rate, and thinned to the true one."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abtasep._support.jit import kernel
from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.small_rings import small_queue_rings_split
from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.long_queues import time_to_condense
from abtasep.sim.diagnostics.queue_endings import QueueEndings
from abtasep.sim.diagnostics.relaxation import Relaxation, phase_turnover, wave_relaxation
from abtasep.sim.engine import (
    EVENT_WORK,
    EVENTS,
    FLOW,
    FLOW_SQUARED,
    HOPS,
    STRETCH_WORK,
    Floats,
    Pauses,
    State,
)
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
from abtasep.sim.kernels.queue_tables import passed, queue_tables
from abtasep.sim.kernels.xoroshiro import U, choose, draw, register_state, unit


def _classes(totals: Floats) -> tuple[Any, Floats]:
    """Each state's class, and each class's bound: the largest rate within a factor of 2."""
    octaves = np.where(totals > 0, np.frexp(totals)[1], -5_000)
    found = np.unique(np.append(octaves, -5_000))
    classes, bounds = np.searchsorted(found, octaves).astype(np.uint16), np.zeros(len(found))
    np.maximum.at(bounds, classes, totals)
    return classes, bounds


@kernel
def _fill(rows: Any, class_of: Any, lists: Any) -> None:
    classes, slots, members, counts = lists
    for queue in range(len(rows)):
        insert(queue, class_of[rows[queue]], classes, slots, members, counts)


@kernel
def _run(rows: Any, tables: Any, lists: Any, random: Any, clock: Any, flow: Any, end: float) -> bool:
    """Whether `end` was reached. A queue's row in the tables is kept as its level's first row and its phase."""
    service, own, arrivals, class_of, bounds, phase_of = tables
    classes, slots, members, counts = lists
    a, b, phases, size = random[0], random[1], U(arrivals.shape[1]), U(len(rows))
    now, wait, hops, events, summed = clock[LAST], clock[WAIT], 0, 0, flow[0]
    flow_sum, square_sum, cumulative, reached = clock[FLOW], clock[FLOW_SQUARED], np.zeros(len(bounds)), False
    for _ in range(STRETCH_WORK // 4):
        total = 0.0
        for index in range(1, len(bounds)):
            total += bounds[index] * counts[index]
            cumulative[index] = total
        if wait < 0:
            bits, a, b = draw(a, b)
            wait = waiting_time(bits, total)
        if now + wait > end:
            reached = True
            break
        now += wait
        flow_sum += summed * wait
        square_sum += summed * summed * wait
        wait = -1.0
        bits, a, b = draw(a, b)
        chosen = pick_class(bits, cumulative, total)
        bits, a, b = draw(a, b)
        slot, rest = choose(bits, U(counts[chosen]))
        here = U(members[chosen, slot])
        row = U(rows[here])
        outcome = passed(own, row, unit(rest) * bounds[chosen], own.shape[1])
        if outcome == phases + phases:
            continue
        events += 1
        new = row - U(phase_of[row]) + outcome - phases
        rows[here] = new
        summed += service[new] - service[row]
        move(here, class_of[new], classes, slots, members, counts)
        if outcome < phases:
            hops += 1
            ahead = here + U(1) if here + U(1) < size else U(0)
            row = U(rows[ahead])
            bits, a, b = draw(a, b)
            new = row - U(phase_of[row]) + phases + passed(arrivals, row, unit(bits), arrivals.shape[1] - 1)
            rows[ahead] = new
            summed += service[new] - service[row]
            move(ahead, class_of[new], classes, slots, members, counts)
    random[0], random[1], flow[0] = a, b, summed
    clock[LAST], clock[WAIT], clock[FLOW], clock[FLOW_SQUARED] = now, wait, flow_sum, square_sum
    clock[HOPS] += hops
    clock[EVENTS] += events
    return reached


class QueueRing:
    """`kinds` are repeated around the ring. A state is each queue's row in the stacked tables."""

    tally_size = 4

    def __init__(self, kinds: Sequence[Levels], queues: int, clients: int) -> None:
        self.size, self._queues, self._clients = queues + clients, queues, clients if queues else 0
        self._phases = phases = max(len(kind.phases) for kind in kinds)
        parts = [[_padded(block, phases) for block in kind.table(self._clients)] for kind in kinds]
        blocks = Blocks(*map(np.concatenate, zip(*parts)))
        blocks.arrivals[..., 0] += blocks.arrivals.sum(axis=2) == 0
        tables = queue_tables(blocks)
        phase_of = np.tile(np.arange(phases, dtype=np.uint8), len(blocks.arrivals))
        self.tables = (*tables, *_classes(tables.own[:, -1]), phase_of)
        self._first_levels = np.arange(queues) % len(kinds) * (self._clients + 1)
        may_split = small_queue_rings_split(kinds, queues, self._clients)
        self._endings = QueueEndings(blocks, self._clients + 1, may_split)
        self._kinds = kinds
        self.is_empty_or_full = not self._clients

    def start(self, generator: np.random.Generator) -> State:
        """Clients spread uniformly, each queue brought to its length by arrivals."""
        levels = np.bincount(
            generator.integers(max(self._queues, 1), size=self._clients), minlength=self._queues
        )
        rows = self._first_levels * self._phases
        for level in range(levels.max(initial=0) if self._phases > 1 else 0):
            grown = np.flatnonzero(levels > level)
            phase = (self.tables[2][rows[grown], :-1] <= generator.random((len(grown), 1))).sum(axis=1)
            rows[grown] += self._phases - rows[grown] % self._phases + phase
        return (rows if self._phases > 1 else rows + levels).astype(np.uint32)

    def activity(self, state: State) -> float:
        return float(self.tables[1][state, -1].sum())

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        return [self._endings.of(state, is_compared)]

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        kinds, throughput = self._kinds, hops / self._queues
        phases = [phase_turnover(kind, throughput, self._clients) for kind in kinds if len(kind.phases) > 1]
        condensation = 0 if kinds[1:] else time_to_condense(kinds[0], throughput, self._queues, self._clients)
        by_size = wave_relaxation(self.size, self._clients, hops, hops)
        return by_size._replace(species=max(phases, default=0), condensation=condensation)

    def engine(self, state: State, generator: np.random.Generator) -> "_Engine":
        return _Engine(self.tables, state.copy(), register_state(generator))


def _padded(block: Floats, phases: int) -> Floats:
    return np.pad(block, [(0, 0), *[(0, phases - block.shape[1])] * 2])


class _Engine:
    name = "rejection-free"

    def __init__(self, tables: tuple[Any, ...], rows: State, random: Any) -> None:
        self._tables, self._rows, self._random = tables, rows, random
        self._service, _, _, class_of, self._bounds, _ = tables
        self._lists = empty_lists(len(rows), len(self._bounds))
        self._flow = np.array([self._service[rows].sum()])
        _fill(rows, class_of, self._lists)

    def work_rate(self) -> float:
        return EVENT_WORK * float(self._bounds @ self._lists[-1])

    def begin(self, duration: float) -> None:
        self._clock, self._duration = new_clock(), duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        while not _run(
            self._rows, self._tables, self._lists, self._random, self._clock, self._flow, self._duration
        ):
            yield

    def tally(self) -> Floats:
        return closed_tally(self._clock, float(self._flow[0]), self._duration)

    def state(self) -> State:
        return self._rows
