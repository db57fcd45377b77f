"""The kernel for any lattice model: one list of bonds per distinct rate."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep.models.lattices.bonds import Bonds
from abtasep.sim.engine import (
    EVENT_WORK,
    EVENTS,
    FLOW,
    FLOW_SQUARED,
    HOPS,
    NO_PAUSES,
    STRETCH_WORK,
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
from abtasep.sim.kernels.xoroshiro import U, choose, draw, register_state


class BondTables(NamedTuple):
    classes: NDArray[np.uint16]  # by left and right species
    rates: NDArray[np.float64]  # by class
    flows: NDArray[np.float64]
    thresholds: NDArray[np.uint64]  # by left and right species, and outcome
    outcomes: NDArray[np.int16]  # likewise: new left, new right, hop


def bond_tables(bonds: Bonds) -> BondTables:
    grouped = bonds.by_pair()
    shape = (bonds.species, bonds.species, max(map(len, grouped.values()), default=1))
    classes, thresholds = np.zeros(shape[:2], np.uint16), np.full(shape, 2**64 - 1, np.uint64)
    outcomes = np.zeros((*shape, 3), np.int16)
    numbering = {(0.0, 0.0): 0}
    for pair, moves in grouped.items():
        total = sum(move.rate for move in moves)
        key = float(total), float(sum(move.rate * move.displacement for move in moves))
        classes[pair] = numbering.setdefault(key, len(numbering))
        below = sp.S.Zero
        for index, (_, after, rate, hop, _) in enumerate(moves):
            below += rate
            thresholds[*pair, index] = min(int(sp.N(below / total, 30) * 2**64), 2**64 - 1)
            outcomes[*pair, index] = *after, hop
    rates, flows = np.array(list(numbering)).T.copy()
    return BondTables(classes, rates, flows, thresholds, outcomes)


@kernel
def bond_counts(sites: Any, classes: Any, size: int) -> Any:
    counts = np.zeros(size, np.int64)
    for bond in range(len(sites)):
        counts[classes[sites[bond - 1], sites[bond]]] += 1
    return counts


@kernel
def _fill(sites: Any, class_of: Any, lists: Any) -> None:
    classes, slots, members, counts = lists
    for bond in range(len(sites)):
        insert(bond, class_of[sites[bond], sites[(bond + 1) % len(sites)]], classes, slots, members, counts)


@kernel
def _run_until(
    sites: Any, tables: Any, lists: Any, random: Any, clock: Any, end: float, last_event: float
) -> bool:
    """Whether `end` was reached before the event count `last_event`."""
    class_of, rates, flows, thresholds, outcomes = tables
    classes, slots, members, counts = lists
    a, b = random[0], random[1]
    now, wait, hops, events = clock[LAST], clock[WAIT], 0, 0
    flow_sum, square_sum = clock[FLOW], clock[FLOW_SQUARED]
    size, budget, cumulative = U(len(sites)), int(last_event - clock[EVENTS]), np.zeros(len(rates))
    while events < budget:
        total = flow = 0.0
        for index in range(1, len(rates)):
            total += rates[index] * counts[index]
            flow += flows[index] * counts[index]
            cumulative[index] = total
        if wait < 0:
            bits, a, b = draw(a, b)
            wait = waiting_time(bits, total)
        if now + wait > end:
            break
        now += wait
        flow_sum += flow * wait
        square_sum += flow * flow * wait
        wait = -1.0
        bits, a, b = draw(a, b)
        chosen = pick_class(bits, cumulative, total)
        bits, a, b = draw(a, b)
        slot, rest = choose(bits, U(counts[chosen]))
        here = U(members[chosen, slot])
        behind = (here if here else size) - U(1)
        ahead = here + U(1) if here + U(1) < size else U(0)
        beyond = ahead + U(1) if ahead + U(1) < size else U(0)
        left, right, outcome = sites[here], sites[ahead], U(0)
        for index in range(thresholds.shape[2] - 1):
            outcome += U(thresholds[left, right, index] < rest)
        new_left, new_right = U(outcomes[left, right, outcome, 0]), U(outcomes[left, right, outcome, 1])
        sites[here], sites[ahead] = new_left, new_right
        hops += outcomes[left, right, outcome, 2]
        events += 1
        # Moving a bond to the list that it is in is cheaper than a mispredicted test.
        move(behind, class_of[sites[behind], new_left], classes, slots, members, counts)
        move(here, class_of[new_left, new_right], classes, slots, members, counts)
        move(ahead, class_of[new_right, sites[beyond]], classes, slots, members, counts)
    random[0], random[1] = a, b
    clock[LAST], clock[WAIT], clock[FLOW], clock[FLOW_SQUARED] = now, wait, flow_sum, square_sum
    clock[HOPS] += hops
    clock[EVENTS] += events
    return events < budget


@kernel
def _run(
    sites: Any, tables: Any, lists: Any, random: Any, clock: Any, times: Any, states: Any, hops: Any
) -> int:
    """Run to each time in turn, as far as one call may; returns how many were reached."""
    last_event = clock[EVENTS] + STRETCH_WORK // 4
    for index in range(len(times)):
        if not _run_until(sites, tables, lists, random, clock, times[index], last_event):
            return index
        if len(hops):
            hops[index] = clock[HOPS]
            for site in range(len(sites)):
                states[index, site] = sites[site]
    return len(times)


class RejectionFree:
    name = "rejection-free"

    def __init__(self, tables: BondTables, state: State, generator: np.random.Generator) -> None:
        self._tables, self._sites, self._random = tables, state.copy(), register_state(generator)
        self._lists = empty_lists(len(state), len(tables.rates))
        _fill(self._sites, tables.classes, self._lists)

    def work_rate(self) -> float:
        return EVENT_WORK * float(self._tables.rates @ self._lists[-1])

    def begin(self, duration: float) -> None:
        self._clock, self._duration = new_clock(), duration

    def advance(self, pauses: Pauses, splitter: np.random.Generator | None) -> Iterator[None]:
        times = np.array([self._duration]) if pauses is NO_PAUSES else pauses.times
        machine, done = (self._sites, tuple(self._tables), self._lists, self._random, self._clock), 0
        while done < len(times):
            done += _run(*machine, times[done:], pauses.states[done:], pauses.hops[done:])
            yield

    def tally(self) -> np.ndarray:
        return closed_tally(self._clock, float(self._tables.flows @ self._lists[-1]), self._duration)

    def state(self) -> State:
        return self._sites
