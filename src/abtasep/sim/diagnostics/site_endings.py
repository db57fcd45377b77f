"""The endings of a lattice system: what its pairs of neighbours show, and what needs a look at each site.

Pairs cannot tell that long cars lack room, nor that a queue stands before a site of rate 0. For that, each site gets
the set of species that it might ever hold. It starts as the one that is there, and grows by the changes of each move
whose needs are all in those sets, where its rate is not 0. If the sets stop growing before a hop is among those moves,
no car can ever hop again.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from abtasep._support.types import Flags
from abtasep.models.lattices.conservation import is_hop
from abtasep.models.lattices.kinds import kinds_of
from abtasep.models.lattices.moves import ANY, EVERYWHERE, Move
from abtasep.models.lattices.patterns import matches
from abtasep.models.lattices.rate_signs import without_idle_moves
from abtasep.models.small_rings import dying_species, small_lattices_must_stop, small_lattices_split
from abtasep.models.system import LatticeSystem
from abtasep.sim.diagnostics.endings import Ending, ring_fingerprint
from abtasep.sim.diagnostics.orders import order_may_matter
from abtasep.sim.diagnostics.road_endings import RoadEndings
from abtasep.sim.engine import State

# Each pass costs a look at the whole road. A change that spreads further, from site to site, leaves the question open.
_MOST_PASSES = 20
# Queues that matter are long, so they are measured on this many blocks of sites at most.
_MOST_BLOCKS = 1_000
_ZONE_EDGES = 2


def _moves_at_rest(system: LatticeSystem, road: State) -> list[Move] | None:
    """The moves that might ever happen, if surely none is a hop."""

    @cache
    def may_hold(species: int) -> Flags:
        is_there: Flags = road == species
        return is_there

    live: dict[Move, None] = {}
    for _ in range(_MOST_PASSES):
        has_grown = False
        for placed in system.placed:
            is_possible = matches(placed, may_hold, system.rules.is_open) & (placed.rates > 0)
            if not is_possible.any():
                continue
            if is_hop(system.rules, placed.move):
                return None
            live[placed.move] = None
            anchors = placed.anchors.start + np.flatnonzero(is_possible)
            for offset, species in placed.move.changes:
                sites = (anchors + offset) % system.sites
                has_grown |= not may_hold(species)[sites].all()
                may_hold(species)[sites] = True
        if not has_grown:
            return list(live)
    return None


def _closed_bond(system: LatticeSystem) -> int | None:
    """The site before a bond that no car can cross, if the whole flow would have to."""
    rules = system.rules
    doors = [move for move in rules.moves if not rules.keeps_count(move)]
    if rules.landscape is None or any(move.sites == EVERYWHERE for move in doors):
        return None
    is_crossed = np.zeros(system.sites, bool)
    for move, anchors, rates in system.placed:
        if is_hop(rules, move):
            sites = anchors.start + np.flatnonzero(rates)
            last_offset, _ = move.changes[-1]
            for offset in range(last_offset):
                is_crossed[(sites + offset) % system.sites] = True
    bonds = range(system.sites)
    if rules.is_open:
        # Cars need not cross the bonds that lie before the last way in, or after the first way out.
        first = max((move.anchor + move.changes[-1][0] for move in doors if move.is_at_left_end), default=0)
        reach = max((move.width - move.anchor for move in doors if move.is_at_right_end), default=1)
        bonds = range(first, max(system.sites - reach, 0))
    closed = np.flatnonzero(~is_crossed[bonds.start : bonds.stop])
    return bonds[closed[0]] if len(closed) else None


def _can_fill_for_good(system: LatticeSystem) -> bool:
    """Whether some move can leave an open road full of one species of car, on which nothing more can happen."""
    rules = system.rules
    if not rules.is_open:
        return False
    acting = [placed for placed in system.placed if placed.rates.any()]
    for car in range(rules.cars):
        if any({car, ANY}.issuperset(placed.move.after) for placed in acting):
            holds = partial(np.equal, np.full(system.sites, car, np.uint8))
            if not any((matches(placed, holds, True) & (placed.rates > 0)).any() for placed in acting):
                return True
    return False


def _has_rival_bottlenecks(system: LatticeSystem) -> bool:
    """Whether the rates change in more places than at the edges of one zone."""
    is_edge = np.zeros(system.sites, bool)
    for move, anchors, rates in system.placed:
        if system.rules.varies(move):
            is_edge[anchors.start + 1 : anchors.stop] |= rates[1:] != rates[:-1]
            is_edge[0] |= not system.rules.is_open and rates[0] != rates[-1]
    return int(is_edge.sum()) > _ZONE_EDGES


def _queued(is_car: Flags) -> float:
    """The most cars that would have to cross a bond, beyond the mean over bonds, to spread them evenly."""
    blocks = min(len(is_car), _MOST_BLOCKS)
    edges = np.arange(blocks + 1) * len(is_car) // blocks
    cars_before = np.add.reduceat(is_car, edges[:-1], dtype=np.int64).cumsum()
    excess = cars_before - cars_before[-1] * edges[1:] / len(is_car)
    return float(abs(excess - excess.mean()).max())


def _first_species(system: LatticeSystem) -> set[int]:
    """The species at the start, as `NAMED_STARTS` describes it."""
    first_hole = system.rules.cars
    if system.configuration is not None:
        return set(np.flatnonzero(np.bincount(system.configuration)).tolist())
    if system.counts:
        return {first_hole, *(species for species, count in enumerate(system.counts.values()) if count)}
    return {first_hole - 1 if system.spelled_start == "jam" else 0, first_hole}


class SiteEndings:
    """Reads the final states of a lattice system."""

    def __init__(self, system: LatticeSystem) -> None:
        self._system = system
        rules = without_idle_moves(system.rules)
        present = _first_species(system)
        cars = system.cars or 0
        size = (cars, system.sites - cars)
        may_split = system.spelled_start == "uniform" and small_lattices_split(rules, *size)
        self._by_pairs = RoadEndings(rules, present, may_split, dying_species(rules, *size))
        self._will_stop = small_lattices_must_stop(rules, *size)
        self._can_fill = _can_fill_for_good(system)
        self._closed_bond = _closed_bond(system)
        self._has_chance_order = order_may_matter(system)
        kinds = sum(not present.isdisjoint(kind) for kind in kinds_of(rules))
        self._queues_compete = kinds > 1 or (rules.landscape is not None and _has_rival_bottlenecks(system))

    def of(self, state: State, is_compared: bool) -> Ending:
        """Return the ending of a replica, as `RoadEndings.of` does."""
        rules = self._system.rules
        road = state[: self._system.sites]
        ending = replace(
            self._by_pairs.of(state, is_compared),
            will_stop=self._will_stop,
            can_fill=self._can_fill,
            closed_bond=self._closed_bond,
            has_chance_order=self._has_chance_order,
            queued=_queued(road < rules.cars) if self._queues_compete else 0.0,
        )
        live = None if rules.fits_bonds else _moves_at_rest(self._system, road)
        if live is None:
            return ending
        layout = None
        if is_compared and all(map(rules.keeps_count, live)):
            layout = ring_fingerprint(state < rules.cars if live else state)
        changes = frozenset(tuple(map(move.gain, range(rules.species))) for move in live)
        return replace(ending, is_frozen=not live, is_stopped=True, changes=changes, layout=layout)
