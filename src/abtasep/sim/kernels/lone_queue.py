"""One queue with Poisson arrivals at the rate λ, simulated event by event (Gillespie's direct method).

A state is the array [n, phase], where n is the number of clients. The flow Φ is the queue's present service rate, and
a hop is a departure. The queue has no largest n, so its `queue_tables` are made longer whenever it nears their end.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.jit import kernel
from abtasep._support.types import Floats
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
    TALLY_SIZE,
    Engine,
    Pauses,
    Progress,
    State,
)
from abtasep.sim.kernels.clock import EVENTS_PER_CALL, waiting_time
from abtasep.sim.kernels.queue_tables import QueueTables, pick_column, queue_tables
from abtasep.sim.kernels.xoroshiro import SavedRng, draw, load_rng, save_rng, seeded_rng, uniform

# The tally of a lone queue goes on with these entries.
LENGTH = TALLY_SIZE  # ∫ n dt
LENGTH_SQUARED = TALLY_SIZE + 1  # ∫ n² dt
LENGTH_FLOW = TALLY_SIZE + 2  # ∫ n Φ dt
LAW = TALLY_SIZE + 3  # entry LAW + row is the time spent in that row of the tables
# The levels whose law is recorded. Each adds entries to every bin of every replica.
LAW_LEVELS = 64

# Where the tables end at first. A higher level would cost time to build, and a lower one would be outgrown sooner.
_FIRST_TOP_LEVEL = 1_024
# A queue that needs larger tables than this is taken to be unstable. It is below the tables' own limit, whose
# message would not say so.
_MAX_CELLS = MAX_TABLE_CELLS // 4
# `live_states` needs levels to spare above the one that is asked about. More would be safer, and slower.
_SPARE_LEVELS_PER_PHASE = 4


@kernel
def _run(
    tables: QueueTables,
    arrival_rate: float,
    state: State,
    saved_rng: SavedRng,
    tally: Floats,
    time_left: float,
) -> float:
    """Run for `time_left`, and return what is left of it: 0, unless the tables or EVENTS_PER_CALL ran out first."""
    service_rates, own_moves, arrivals = tables
    phases = arrivals.shape[1]
    rng = load_rng(saved_rng)
    level = state[0]
    phase = state[1]
    for _ in range(EVENTS_PER_CALL):
        row = level * phases + phase
        if row + phases >= len(service_rates):  # an arrival would lead out of the tables
            break
        own_rate = own_moves[row, -1]
        total_rate = own_rate + arrival_rate

        # A wait that passes the end is cut short, which is exact because an exponential wait has no memory.
        bits, rng = draw(rng)
        wait = min(waiting_time(bits, total_rate), time_left)
        time_left -= wait
        flow = service_rates[row]
        tally[FLOW] += wait * flow
        tally[FLOW_SQUARED] += wait * flow * flow
        tally[LENGTH] += wait * level
        tally[LENGTH_SQUARED] += wait * level * level
        tally[LENGTH_FLOW] += wait * level * flow
        if level < LAW_LEVELS:
            tally[LAW + row] += wait
        if time_left == 0:
            break

        # One draw picks among the departures, then the switches, then an arrival.
        bits, rng = draw(rng)
        target = uniform(bits) * total_rate
        move = int(np.int64(pick_column(own_moves, row, target, 2 * phases)))
        if move == 2 * phases:
            # How far the draw passed the own moves is uniform too, and picks the phase after the arrival.
            excess = (target - own_rate) / arrival_rate
            level += 1
            phase = np.int64(pick_column(arrivals, row, excess, phases - 1))
        elif move < phases:
            level -= 1
            phase = move
            tally[HOPS] += 1
        else:
            phase = move - phases
        tally[EVENTS] += 1
    save_rng(saved_rng, rng)
    state[0] = level
    state[1] = phase
    return time_left


class LoneQueue:
    """The `Process` of one queue with Poisson arrivals."""

    size = 100  # it has no sites; this gives it the default run of a small ring
    is_empty_or_full = False

    def __init__(self, levels: Levels, arrival_rate: float) -> None:
        self.levels = levels
        self.arrival_rate = arrival_rate
        self.phases = len(levels.phases)
        self.tally_size = LAW + LAW_LEVELS * self.phases
        self._tables = queue_tables(levels.table(_FIRST_TOP_LEVEL))
        # Many replicas end in the same few states.
        self._is_recurrent = cache(self._find_if_recurrent)

    def tables_above(self, level: int) -> QueueTables:
        """Return tables that hold `level` and the level above it. If they must grow, they double.

        Raises
        ------
        InputError
            If the queue has grown so long that it must be unstable.
        """
        levels_needed = level + 2
        if levels_needed * self.phases > len(self._tables.service_rates):
            top_level = 2 * levels_needed
            if top_level * self.phases**2 > _MAX_CELLS:
                raise InputError(
                    f"the queue grew past n = {level:,}: lambda = {self.arrival_rate:g} is unstable"
                )
            self._tables = queue_tables(self.levels.table(top_level))
        return self._tables

    def start(self, generator: np.random.Generator) -> State:
        """Return the empty queue, in its first phase."""
        return np.zeros(2, np.int64)

    def engine(self, state: State, generator: np.random.Generator) -> Engine:
        """Return an engine that starts from `state`."""
        return _QueueEngine(self, state.copy(), seeded_rng(generator))

    def activity(self, state: State) -> float:
        """Return 2λ, the mean rate of arrivals and departures in any stable queue. Switches are not counted."""
        return 2 * self.arrival_rate

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        """Return whether the queue has stopped, and whether it is in a state that it will leave for good."""
        # A queue with several closed classes, or one that stops serving, is refused before it runs.
        level, phase = state.tolist()
        return [Ending(is_stopped=self.arrival_rate == 0, is_in_transit=not self._is_recurrent(level, phase))]

    def _find_if_recurrent(self, level: int, phase: int) -> bool:
        top_level = max(level, self.levels.threshold) + _SPARE_LEVELS_PER_PHASE * self.phases
        is_recurrent = live_states(self.levels.table(top_level), self.levels.phases)
        return bool(is_recurrent[level, phase])

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        """Return the time scale of the phases. One queue has no waves."""
        return Relaxation(species=phase_turnover(self.levels, self.arrival_rate))


class _QueueEngine:
    """The `Engine` of a lone queue. It cannot pause."""

    name = "rejection-free"

    def __init__(self, queue: LoneQueue, state: State, saved_rng: SavedRng) -> None:
        self._queue = queue
        self._state = state
        self._saved_rng = saved_rng

    def work_rate(self) -> float:
        return EVENT_WORK * self._queue.activity(self._state)

    def begin(self, duration: float) -> None:
        self._tally = np.zeros(self._queue.tally_size)
        self._duration = duration
        self._time_left = duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        while self._time_left > 0:
            level, _ = self._state.tolist()
            tables = self._queue.tables_above(level)
            self._time_left = _run(
                tables, self._queue.arrival_rate, self._state, self._saved_rng, self._tally, self._time_left
            )
            yield

    def progress(self) -> Progress:
        return Progress(self._duration - self._time_left, EVENT_WORK * self._tally[EVENTS])

    def tally(self) -> Floats:
        return self._tally

    def state(self) -> State:
        return self._state
