"""The instantaneous flow of a state: the paper's Phi_1 and Phi_2 (section 2.4), for any moves.

- Phi_1 adds rate * displacement for each move, at each place where its pattern stands. It is the mean number of net
  hops in a unit of time from that state.
- Phi_2 adds the free speed of each car, as if none were blocked.
"""

from collections import defaultdict

import numpy as np

from abtasep._support.types import Configuration, Floats, Integers
from abtasep.models.lattices.moves import EVERYWHERE, Move, Pattern, Sites
from abtasep.models.lattices.patterns import bond_sums
from abtasep.sim.observers.scene import Scene


def _flow_of(move: Move) -> float:
    return move.displacement * float(move.rate)


def _empty_table(scene: Scene) -> Floats:
    """Zeros by the contents of two neighbouring cells, which may be the wall of an open road."""
    kinds = scene.system.rules.species + 1
    return np.zeros((kinds, kinds))


def _occurrences(move: Move, states: Configuration, scene: Scene) -> Integers:
    """For each state, the number of places where `move` can happen."""
    sites = scene.system.sites
    if move.sites == EVERYWHERE:
        # Patterns wrap round a ring. On an open road they cannot, since the wall matches no species.
        starts = np.arange(sites if move.width <= sites else 0)
    else:
        starts = np.arange(move.sites.first % sites, move.sites.last % sites - move.width + 2)
    is_match = np.ones((len(states), len(starts)), bool)
    for offset, species in enumerate(move.before):
        is_match &= states[:, (starts + offset) % scene.cells] == species
    counts: Integers = is_match.sum(axis=1)
    return counts


class InstantFlow:
    """Computes Phi_1 / `divisor` for the states of one run."""

    def __init__(self, scene: Scene, divisor: int = 1) -> None:
        self._scene = scene
        self._divisor = divisor
        # A compiled loop sums the usual hops, from a table by pair of neighbours. The others are matched one by one.
        by_pair = _empty_table(scene)
        self._other_hops = []
        for move in scene.system.rules.moves:
            if move.width == 2 and move.sites == EVERYWHERE:
                by_pair[move.before] += _flow_of(move)
            elif move.displacement:
                self._other_hops.append(move)
        self._by_pair = by_pair / divisor

    def of(self, states: Configuration) -> Floats:
        """Return the flow of each row of `states`."""
        flows: Floats = bond_sums(states, self._by_pair)
        for move in self._other_hops:
            flows += _occurrences(move, states, self._scene) * _flow_of(move) / self._divisor
        return flows

    def terms(self) -> Floats:
        """Return the amounts of which every flow is a sum. Some may be 0."""
        others = [_flow_of(move) / self._divisor for move in self._other_hops]
        return np.append(self._by_pair, others)


def free_speeds(scene: Scene) -> Floats:
    """Return the speed of each species of car: the most that it adds to Phi_1 in any surroundings, or 0.

    A move that shifts several cars is credited to the rearmost of those that leave their sites.
    """
    cars = scene.system.rules.cars
    flows: dict[tuple[int, Pattern, Sites], float] = defaultdict(float)
    for move in scene.system.rules.moves:
        if move.displacement:
            driver = next(old for old, new in zip(move.before, move.after) if old < cars <= new)
            flows[driver, move.before, move.sites] += _flow_of(move)
    speeds = np.zeros(cars)
    for (driver, _, _), flow in flows.items():
        speeds[driver] = max(speeds[driver], flow)
    return speeds


def sum_over_cars(states: Configuration, by_species: Floats, scene: Scene) -> Floats:
    """Return, for each row of `states`, the sum over its cars of a value that depends on their species."""
    # The compiled sum over pairs of neighbours does this, if its table ignores the second of each pair.
    by_pair = _empty_table(scene)
    by_pair[: scene.system.rules.cars] = by_species[:, None]
    sums: Floats = bond_sums(states, by_pair)
    return sums
