"""A ring of queues in tandem (the paper's section 3.1): a client who leaves one queue joins the next.

A state holds each queue's row in the `queue_tables`. If the ring has several kinds of queue, their tables are stacked,
so the row tells the kind too.

The kernel is rejection-free choice (`lists`, `clock`) followed by thinning. A queue's rates may differ at every level,
and a class for each rate would make too many classes. So a class holds all the rows whose total rates lie between the
same two powers of 2, and its *bound* is the largest of those rates. Queues are picked as if each had the rate of its
bound, and the picked one moves with the chance rate / bound. Each move then has exactly its own rate, and more than
half of the picks succeed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Floats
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
    TALLY_SIZE,
    Engine,
    Pauses,
    Progress,
    State,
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
from abtasep.sim.kernels.queue_tables import QueueTables, pick_column, queue_tables
from abtasep.sim.kernels.xoroshiro import SavedRng, choose, draw, load_rng, save_rng, seeded_rng, uniform

# Stands for the binary exponent of the rate 0. Any number would do that is below -1073, the least of a float64.
_EXPONENT_OF_ZERO = -5_000


class _RingTables(NamedTuple):
    """The `QueueTables` of all the kinds of queue, and the classes of their rows."""

    queues: QueueTables
    classes: NDArray[np.uint16]  # [row]; class 0 has the rows with no move of their own
    bounds: Floats  # [class]
    phase_of: NDArray[np.uint8]  # [row]: row modulo the number of phases, to spare the kernel a division


def _ring_tables(blocks: Blocks[Floats]) -> _RingTables:
    queues = queue_tables(blocks)
    total_rates = queues.own_moves[:, -1]
    _, exponents = np.frexp(total_rates)
    exponents[total_rates <= 0] = _EXPONENT_OF_ZERO
    class_exponents = np.union1d(exponents, [_EXPONENT_OF_ZERO])
    classes = np.searchsorted(class_exponents, exponents).astype(np.uint16)
    bounds = np.zeros(len(class_exponents))
    np.maximum.at(bounds, classes, total_rates)

    levels, phases, _ = blocks.arrivals.shape
    phase_of = np.tile(np.arange(phases, dtype=np.uint8), levels)
    return _RingTables(queues, classes, bounds, phase_of)


def _stacked_blocks(kinds: Sequence[Levels], top_level: int, phases: int) -> Blocks[Floats]:
    """Levels 0 to `top_level` of each kind in turn. A kind with fewer than `phases` phases gains unreachable ones."""

    def padded(block: Floats) -> Floats:
        missing = phases - block.shape[1]
        return np.pad(block, [(0, 0), (0, missing), (0, missing)])

    tables = [kind.table(top_level) for kind in kinds]
    arrivals = np.concatenate([padded(table.arrivals) for table in tables])
    departures = np.concatenate([padded(table.departures) for table in tables])
    switches = np.concatenate([padded(table.switches) for table in tables])
    # Even in an added phase, the probabilities on arrival must add up to 1.
    is_added = arrivals.sum(axis=2) == 0
    arrivals[is_added, 0] = 1
    return Blocks(arrivals, departures, switches)


@kernel
def _list_queues(lists: Lists, rows: State, classes: NDArray[np.uint16]) -> None:
    for queue in range(len(rows)):
        insert(lists, queue, classes[rows[queue]])


@kernel
def _run_until(
    rows: State,
    tables: _RingTables,
    lists: Lists,
    saved_rng: SavedRng,
    clock: Floats,
    flow: float,
    end: float,
) -> tuple[bool, float]:
    """Make the picks before the time `end`, up to EVENTS_PER_CALL of them.

    `flow` is Φ, the sum of the queues' service rates. Returns whether `end` was reached, and the new Φ.
    """
    (service_rates, own_moves, arrivals), classes, bounds, phase_of = tables
    _, _, members, counts = lists
    phases = uint64(arrivals.shape[1])
    queues = uint64(len(rows))
    cumulative_rates = np.zeros(len(bounds))
    # Local copies can stay in registers.
    rng = load_rng(saved_rng)
    now = clock[LAST_EVENT]
    wait = clock[WAIT]
    flow_integral = clock[FLOW]
    square_integral = clock[FLOW_SQUARED]
    hops = 0
    events = 0
    is_at_end = False

    for _pick in range(EVENTS_PER_CALL):
        total_rate = 0.0
        for index in range(1, len(bounds)):
            total_rate += bounds[index] * counts[index]
            cumulative_rates[index] = total_rate

        # When is the next pick?
        if wait < 0:
            bits, rng = draw(rng)
            wait = waiting_time(bits, total_rate)
        if now + wait > end:
            is_at_end = True
            break
        now += wait
        flow_integral += flow * wait
        square_integral += flow * flow * wait
        wait = NOT_DRAWN

        # Which queue, and which of its own moves, if any?
        bits, rng = draw(rng)
        queue_class = pick_class(bits, cumulative_rates, total_rate)
        bits, rng = draw(rng)
        slot, rest = choose(bits, uint64(counts[queue_class]))
        queue = uint64(members[queue_class, slot])
        row = uint64(rows[queue])
        move = pick_column(own_moves, row, uniform(rest) * bounds[queue_class], own_moves.shape[1])
        if move == phases + phases:  # the draw fell between the queue's rate and its bound
            continue

        # The own moves are in the order of the rows that they lead to, from phase 0 of the level below.
        events += 1
        new_row = row - uint64(phase_of[row]) - phases + move
        rows[queue] = new_row
        flow += service_rates[new_row] - service_rates[row]
        reclassify(lists, queue, classes[new_row])

        if move < phases:  # a departure: the next queue goes up a level, and draws its phase there
            hops += 1
            ahead = queue + uint64(1) if queue + uint64(1) < queues else uint64(0)
            row = uint64(rows[ahead])
            bits, rng = draw(rng)
            new_phase = pick_column(arrivals, row, uniform(bits), arrivals.shape[1] - 1)
            new_row = row - uint64(phase_of[row]) + phases + new_phase
            rows[ahead] = new_row
            flow += service_rates[new_row] - service_rates[row]
            reclassify(lists, ahead, classes[new_row])

    save_rng(saved_rng, rng)
    clock[LAST_EVENT] = now
    clock[WAIT] = wait
    clock[FLOW] = flow_integral
    clock[FLOW_SQUARED] = square_integral
    clock[HOPS] += hops
    clock[EVENTS] += events
    return is_at_end, flow


class QueueRing:
    """The `Process` of a ring of `queues` with `clients`. The `kinds` of queue are repeated in turn around it."""

    tally_size = TALLY_SIZE

    def __init__(self, kinds: Sequence[Levels], queues: int, clients: int) -> None:
        self.size = queues + clients  # the sites of the road that the ring stands for
        self._kinds = kinds
        self._queues = queues
        self._clients = clients if queues else 0  # with no queue to be in, none can move
        self.is_empty_or_full = self._clients == 0
        self._phases = max(len(kind.phases) for kind in kinds)

        levels = self._clients + 1  # one queue may hold all the clients
        blocks = _stacked_blocks(kinds, self._clients, self._phases)
        self._tables = _ring_tables(blocks)
        kind_of_queue = np.arange(queues) % len(kinds)
        self._empty_rows = kind_of_queue * levels * self._phases
        self._endings = QueueEndings(blocks, levels, small_queue_rings_split(kinds, queues, self._clients))

    def start(self, generator: np.random.Generator) -> State:
        """Send each client to a random queue. Each queue starts empty in phase 0, and changes phase as they arrive."""
        queue_of_client = generator.integers(max(self._queues, 1), size=self._clients)
        lengths = np.bincount(queue_of_client, minlength=self._queues)
        rows = self._empty_rows.copy()
        if self._phases == 1:
            rows += lengths
            return rows.astype(np.uint32)
        for level in range(lengths.max(initial=0)):
            growing = np.flatnonzero(lengths > level)
            cumulative_chances = self._tables.queues.arrivals[rows[growing], :-1]
            new_phases = (cumulative_chances <= generator.random((len(growing), 1))).sum(axis=1)
            rows[growing] = self._empty_rows[growing] + (level + 1) * self._phases + new_phases
        return rows.astype(np.uint32)

    def engine(self, state: State, generator: np.random.Generator) -> Engine:
        """Return an engine that starts from `state`."""
        return _RingEngine(self._tables, state.copy(), seeded_rng(generator))

    def activity(self, state: State) -> float:
        """Return the total rate of departures and switches."""
        return float(self._tables.queues.own_moves[state, -1].sum())

    def endings(self, state: State, is_compared: bool) -> list[Ending]:
        """Return what can still happen to the ring."""
        return [self._endings.of(state, is_compared)]

    def relaxation(self, endings: Sequence[Ending], hops: float, events: float) -> Relaxation:
        """Return the time scales of density waves, of the slowest phases, and of the growth of one long queue."""
        throughput = hops / self._queues
        turnovers = [
            phase_turnover(kind, throughput, self._clients) for kind in self._kinds if len(kind.phases) > 1
        ]
        condensation = 0.0
        if len(self._kinds) == 1:
            condensation = time_to_condense(self._kinds[0], throughput, self._queues, self._clients)
        waves = wave_relaxation(self.size, self._clients, hops, hops)
        return waves._replace(species=max(turnovers, default=0), condensation=condensation)


class _RingEngine:
    """The `Engine` of a ring of queues. It cannot pause."""

    name = "rejection-free"

    def __init__(self, tables: _RingTables, rows: State, saved_rng: SavedRng) -> None:
        self._tables = tables
        self._rows = rows
        self._saved_rng = saved_rng
        # The kernel keeps Φ by adding its changes. Each new engine sums it afresh, so rounding does not pile up.
        self._flow = float(tables.queues.service_rates[rows].sum())
        self._lists = empty_lists(len(rows), len(tables.bounds))
        _list_queues(self._lists, rows, tables.classes)

    def work_rate(self) -> float:
        return EVENT_WORK * float(self._tables.bounds @ self._lists.counts)

    def begin(self, duration: float) -> None:
        self._clock = new_clock()
        self._duration = duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        while True:
            is_at_end, self._flow = _run_until(
                self._rows,
                self._tables,
                self._lists,
                self._saved_rng,
                self._clock,
                self._flow,
                self._duration,
            )
            if is_at_end:
                return
            yield

    def progress(self) -> Progress:
        return Progress(self._clock[LAST_EVENT], EVENT_WORK * self._clock[EVENTS])

    def tally(self) -> Floats:
        return final_tally(self._clock, self._flow, self._duration)

    def state(self) -> State:
        return self._rows
