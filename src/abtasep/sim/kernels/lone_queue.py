"""One queue with Poisson arrivals."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.jit import kernel
from abtasep.models.queues.graph import live_states
from abtasep.models.queues.levels import MAX_TABLE_CELLS, Levels
from abtasep.sim.diagnostics.endings import Ending
from abtasep.sim.diagnostics.relaxation import Relaxation, phase_turnover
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
from abtasep.sim.kernels.lists import waiting_time
from abtasep.sim.kernels.queue_tables import passed, queue_tables
from abtasep.sim.kernels.xoroshiro import draw, register_state, unit

# The tally goes on with these integrals over time, then the time spent in each of the low states.
LENGTH, LENGTH_SQUARED, LENGTH_FLOW, LAW = range(4, 8)
LAW_LEVELS = 64


@kernel
def _run(tables: Any, arrival_rate: float, state: Any, random: Any, tally: Any, left: float) -> float:
    """Returns the time left: 0, unless the queue reached the top of its tables or the call its budget."""
    service, own, arrivals = tables
    phases = arrivals.shape[1]
    a, b, level, phase = random[0], random[1], state[0], state[1]
    for _ in range(STRETCH_WORK // 4):
        row = level * phases + phase
        if row + phases >= len(service):
            break
        total = own[row, -1] + arrival_rate
        bits, a, b = draw(a, b)
        wait = min(waiting_time(bits, total), left)
        left -= wait
        rate = service[row]
        tally[FLOW] += wait * rate
        tally[FLOW_SQUARED] += wait * rate * rate
        tally[LENGTH] += wait * level
        tally[LENGTH_SQUARED] += wait * level * level
        tally[LENGTH_FLOW] += wait * level * rate
        if level < LAW_LEVELS:
            tally[LAW + row] += wait
        if left == 0:
            break
        bits, a, b = draw(a, b)
        target = unit(bits) * total
        outcome = np.int64(passed(own, row, target, 2 * phases))
        if outcome == 2 * phases:
            level, phase = (
                level + 1,
                np.int64(passed(arrivals, row, (target - own[row, -1]) / arrival_rate, phases - 1)),
            )
        elif outcome < phases:
            level, phase = level - 1, outcome
            tally[HOPS] += 1
        else:
            phase = outcome - phases
        tally[EVENTS] += 1
    random[0], random[1], state[0], state[1] = a, b, level, phase
    return left


class LoneQueue:
    size = 100  # for the default effort
    is_empty_or_full = False

    def __init__(self, levels: Levels, arrival_rate: float) -> None:
        self.levels, self.arrival_rate, self.phases = levels, arrival_rate, len(levels.phases)
        self.tally_size = LAW + LAW_LEVELS * self.phases
        self.tables = queue_tables(levels.table(1_024))
        self._recurs = cache(self._is_live)  # many replicas end in the same few states

    def make_room(self, level: int) -> None:
        if (level + 2) * self.phases > len(self.tables.service):
            if 2 * (level + 2) * self.phases**2 > MAX_TABLE_CELLS / 4:
                raise InputError(
                    f"the queue grew past n = {level:,}: lambda = {self.arrival_rate:g} is unstable"
                )
            self.tables = queue_tables(self.levels.table(2 * (level + 2)))

    def start(self, generator: np.random.Generator) -> State:
        return np.zeros(2, np.int64)

    def activity(self, state: State) -> float:
        return 2 * self.arrival_rate

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        # A queue with several closed classes, or one that stops serving, is refused before it runs.
        return [Ending(is_stopped=self.arrival_rate == 0, is_in_transit=not self._recurs(*state.tolist()))]

    def _is_live(self, level: int, phase: int) -> bool:
        table = self.levels.table(max(level, self.levels.threshold) + 4 * self.phases)
        return bool(live_states(table, self.levels.phases)[level, phase])

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        # One queue has no waves.
        return Relaxation(species=phase_turnover(self.levels, self.arrival_rate))

    def engine(self, state: State, generator: np.random.Generator) -> "_Engine":
        return _Engine(self, state.copy(), register_state(generator))


class _Engine:
    name = "rejection-free"

    def __init__(self, queue: LoneQueue, state: State, random: Any) -> None:
        self._queue, self._state, self._random = queue, state, random
        self._event_rate = queue.activity(state)

    def work_rate(self) -> float:
        return EVENT_WORK * self._event_rate

    def begin(self, duration: float) -> None:
        self._tally, self._duration = np.zeros(self._queue.tally_size), duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        queue, left = self._queue, self._duration
        while left > 0:
            queue.make_room(int(self._state[0]))
            left = _run(tuple(queue.tables), queue.arrival_rate, self._state, self._random, self._tally, left)
            yield

    def tally(self) -> Floats:
        return self._tally

    def state(self) -> State:
        return self._state
