"""The rejection-free kernel for a model that `fits_bonds`, on a ring or an open road.

It reads the model as moves on bonds (`models.lattices.bonds`). Bond i joins site i to the next site around the ring.
The items of the `lists` are bonds, and time runs as `clock` describes. Two pairs of species share a class if they
have the same total rate and add the same to the flow Φ, so both totals follow from the sizes of the classes.

An event picks a bond, and then one of the moves of the pair on it. It changes two sites, and so three bonds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Floats, Integers
from abtasep.models.lattices.bonds import Bonds
from abtasep.models.lattices.kinds import Kind, displacement_of
from abtasep.sim.engine import (
    EVENT_WORK,
    EVENTS,
    FLOW,
    FLOW_SQUARED,
    HOPS,
    Pauses,
    State,
)
from abtasep.sim.kernels.clock import (
    EVENTS_PER_CALL,
    LAST_EVENT,
    NOT_DRAWN,
    WAIT,
    waiting_time,
)
from abtasep.sim.kernels.event_engine import CAR_TIME, CARS_NOW, Census, EventEngine
from abtasep.sim.kernels.lists import Lists, empty_lists, insert, pick_class, reclassify
from abtasep.sim.kernels.xoroshiro import (
    DRAW_RANGE,
    LARGEST_DRAW,
    SavedRng,
    choose,
    draw,
    load_rng,
    save_rng,
    seeded_rng,
)

# The last axis of `BondTables.effects`.
_NEW_LEFT = 0
_NEW_RIGHT = 1
_DISPLACEMENT = 2
_CAR_GAIN = 3
_NUMBER = 4  # of the move, among all

_THRESHOLD_DIGITS = 30  # comfortably more than the 20 digits of 2**64


class BondTables(NamedTuple):
    """A model's moves, by the species `left` and `right` on a bond. Class 0 has the pairs that cannot change."""

    classes: NDArray[np.uint16]  # [left, right]
    rates: Floats  # [class]: the total rate of a bond's moves
    flows: Floats  # [class]: their sum of rate × displacement
    # [left, right, move]: the chance of this move or an earlier one, times 2**64. The number of the move that a draw
    # picks is the number of thresholds below it. Unused places hold the largest draw, which is below none.
    thresholds: NDArray[uint64]
    # [left, right, move, effect]: the new left species, the new right one, and the others named above.
    effects: NDArray[np.int32]
    kind_displacements: Integers  # [number of the move, kind]


def bond_tables(bonds: Bonds, kinds: Sequence[Kind]) -> BondTables:
    """Return the tables of a model whose rates are numbers. The hops of each of `kinds` will be counted."""
    moves_by_pair = bonds.by_pair()
    most_moves = max(map(len, moves_by_pair.values()), default=1)
    classes = np.zeros((bonds.species, bonds.species), np.uint16)
    thresholds = np.full((*classes.shape, most_moves), LARGEST_DRAW, uint64)
    effects = np.zeros((*thresholds.shape, _NUMBER + 1), np.int32)
    by_kind: list[list[int]] = []
    class_by_rate_and_flow = {(0.0, 0.0): 0}

    for (left, right), moves in moves_by_pair.items():
        total_rate = sum((move.rate for move in moves), sp.S.Zero)
        flow = sum((move.rate * move.displacement for move in moves), sp.S.Zero)
        next_class = len(class_by_rate_and_flow)
        classes[left, right] = class_by_rate_and_flow.setdefault((float(total_rate), float(flow)), next_class)
        cumulative_rate: sp.Expr = sp.S.Zero
        for number, move in enumerate(moves):
            cumulative_rate += move.rate
            chance = sp.N(cumulative_rate / total_rate, _THRESHOLD_DIGITS)
            thresholds[left, right, number] = min(int(chance * DRAW_RANGE), LARGEST_DRAW)
            car_gain = sum(map(move.gain, range(bonds.cars)))
            effects[left, right, number] = (*move.after, move.displacement, car_gain, len(by_kind))
            by_kind.append([displacement_of(move, kind) for kind in kinds])

    rates = np.array([rate for rate, _ in class_by_rate_and_flow])
    flows = np.array([flow for _, flow in class_by_rate_and_flow])
    kind_displacements = np.array(by_kind, np.int64).reshape(len(by_kind), len(kinds))
    return BondTables(classes, rates, flows, thresholds, effects, kind_displacements)


@kernel
def bond_counts(sites: State, classes: NDArray[np.integer], size: int) -> Integers:
    """Return how many bonds of the ring `sites` are in each of `size` classes, given classes[left, right]."""
    counts = np.zeros(size, np.int64)
    for site in range(len(sites)):
        counts[classes[sites[site - 1], sites[site]]] += 1
    return counts


@kernel
def _list_bonds(lists: Lists, sites: State, classes: NDArray[np.uint16]) -> None:
    for bond in range(len(sites)):
        insert(lists, bond, classes[sites[bond], sites[(bond + 1) % len(sites)]])


@kernel
def _run_until(
    sites: State,
    tables: BondTables,
    lists: Lists,
    saved_rng: SavedRng,
    clock: Floats,
    census: Census,
    end: float,
    budget: int,
) -> bool:
    """Make the events before the time `end`, up to `budget` of them. Return whether `end` was reached."""
    classes, rates, flows, thresholds, effects, _ = tables
    move_counts, car_sums = census
    _, _, members, counts = lists
    size = uint64(len(sites))
    cumulative_rates = np.zeros(len(rates))
    # Local copies can stay in registers.
    rng = load_rng(saved_rng)
    now = clock[LAST_EVENT]
    wait = clock[WAIT]
    flow_integral = clock[FLOW]
    square_integral = clock[FLOW_SQUARED]
    cars = car_sums[CARS_NOW]
    car_time = car_sums[CAR_TIME]
    hops = 0
    events = 0

    while events < budget:
        total_rate = 0.0
        flow = 0.0
        for index in range(1, len(rates)):
            total_rate += rates[index] * counts[index]
            flow += flows[index] * counts[index]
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
        car_time += cars * wait
        wait = NOT_DRAWN

        # Which bond? It joins the sites `here` and `ahead`.
        bits, rng = draw(rng)
        bond_class = pick_class(bits, cumulative_rates, total_rate)
        bits, rng = draw(rng)
        slot, rest = choose(bits, uint64(counts[bond_class]))
        here = uint64(members[bond_class, slot])
        behind = (here if here else size) - uint64(1)
        ahead = here + uint64(1) if here + uint64(1) < size else uint64(0)
        beyond = ahead + uint64(1) if ahead + uint64(1) < size else uint64(0)

        # Which move?
        left = sites[here]
        right = sites[ahead]
        move = uint64(0)
        for index in range(thresholds.shape[2] - 1):
            move += uint64(thresholds[left, right, index] < rest)

        # Carry it out. Moving a bond to the list that it is in is cheaper than a mispredicted test.
        new_left = uint64(effects[left, right, move, _NEW_LEFT])
        new_right = uint64(effects[left, right, move, _NEW_RIGHT])
        sites[here] = new_left
        sites[ahead] = new_right
        hops += effects[left, right, move, _DISPLACEMENT]
        cars += effects[left, right, move, _CAR_GAIN]
        move_counts[uint64(effects[left, right, move, _NUMBER])] += 1
        events += 1
        reclassify(lists, behind, classes[sites[behind], new_left])
        reclassify(lists, here, classes[new_left, new_right])
        reclassify(lists, ahead, classes[new_right, sites[beyond]])

    save_rng(saved_rng, rng)
    clock[LAST_EVENT] = now
    clock[WAIT] = wait
    clock[FLOW] = flow_integral
    clock[FLOW_SQUARED] = square_integral
    clock[HOPS] += hops
    clock[EVENTS] += events
    car_sums[CARS_NOW] = cars
    car_sums[CAR_TIME] = car_time
    return events < budget


@kernel
def _run_through(
    sites: State,
    tables: BondTables,
    lists: Lists,
    saved_rng: SavedRng,
    clock: Floats,
    census: Census,
    pauses: Pauses,
) -> int:
    """Do as `EventEngine._run_through` says."""
    times, paused_states, paused_hops = pauses
    last_event = clock[EVENTS] + EVENTS_PER_CALL
    for pause in range(len(times)):
        budget = int(last_event - clock[EVENTS])
        if not _run_until(sites, tables, lists, saved_rng, clock, census, times[pause], budget):
            return pause
        if len(paused_hops):
            paused_hops[pause] = clock[HOPS]
            for site in range(len(sites)):
                paused_states[pause, site] = sites[site]
    return len(times)


class RejectionFree(EventEngine):
    """The `Engine` of this kernel."""

    def __init__(
        self, tables: BondTables, state: State, generator: np.random.Generator, species_of_car: int
    ) -> None:
        super().__init__(state, species_of_car, tables.kind_displacements, EVENT_WORK)
        self._tables = tables
        self._saved_rng = seeded_rng(generator)
        self._lists = empty_lists(len(state), len(tables.rates))
        _list_bonds(self._lists, self._state, tables.classes)

    def _total_rate(self) -> float:
        return float(self._tables.rates @ self._lists.counts)

    def _flow(self) -> float:
        return float(self._tables.flows @ self._lists.counts)

    def _run_through(self, pauses: Pauses) -> int:
        return _run_through(
            self._state, self._tables, self._lists, self._saved_rng, self._clock, self._census, pauses
        )
