"""The instantaneous flow of a state: the paper's Phi_1 and Phi_2 (section 2.4), for any moves.

- Phi_1 adds rate * displacement for each move, at each place where its pattern stands. It is the mean number of net
  hops in a unit of time from that state.
- Phi_2 adds the free speed of each car: what its forward hops from its site would add if it were alone on the road.
"""

from collections import defaultdict
from functools import cache

import numpy as np

from abtasep._support.types import Configuration, Flags, Floats
from abtasep.models.lattices.moves import ANY, BOND_WIDTH, EVERYWHERE
from abtasep.models.lattices.patterns import bond_sums, matches, site_sums
from abtasep.models.lattices.placement import PlacedMove
from abtasep.models.system import LatticeSystem
from abtasep.sim.observers.scene import Scene


class InstantFlow:
    """Computes Phi_1 / `divisor` for the states of one run."""

    def __init__(self, scene: Scene, divisor: int = 1) -> None:
        self._system = scene.system
        self._divisor = divisor
        rules = scene.system.rules
        # A compiled loop sums the usual hops, from a table by pair of neighbours. The others are matched one by one.
        cell_contents = rules.species + 1  # with the wall of an open road
        by_pair = np.zeros((cell_contents, cell_contents))
        self._other_hops = []
        for placed in scene.system.placed:
            move = placed.move
            if not move.displacement:
                continue
            if move.width == BOND_WIDTH and move.sites == EVERYWHERE and not rules.varies(move):
                by_pair[move.before] += move.displacement * placed.rates[0]
            else:
                self._other_hops.append(placed)
        self._by_pair = by_pair / divisor

    def of(self, states: Configuration) -> Floats:
        """Return the flow of each row of `states`."""
        rules = self._system.rules

        @cache
        def holds(species: int) -> Flags:
            is_there: Flags = states[:, : self._system.sites] == species
            return is_there

        flows: Floats = bond_sums(states, self._by_pair) if self._by_pair.any() else np.zeros(len(states))
        for placed in self._other_hops:
            found = matches(placed, holds, rules.is_open)
            if rules.varies(placed.move):
                total_rates = np.einsum("ij,j->i", found, placed.rates)
            else:
                total_rates = np.count_nonzero(found, axis=1) * placed.rates[0]
            flows += total_rates * placed.move.displacement / self._divisor
        return flows

    def terms(self) -> Floats:
        """Return the amounts of which every flow is a sum, each once. One may be 0."""
        others = [
            move.displacement * (rates if self._system.rules.varies(move) else rates[:1]) / self._divisor
            for move, _, rates in self._other_hops
        ]
        return np.unique(np.concatenate([self._by_pair.ravel(), *others]))


def _speeds_by_site(placed: PlacedMove, car_offset: int, system: LatticeSystem) -> Floats:
    """What a hop adds for a car at each site; or one value, if that is the same at all."""
    move, anchors, rates = placed
    if move.sites == EVERYWHERE and not system.rules.varies(move):
        return move.displacement * rates[:1]
    if not system.rules.is_open:
        return move.displacement * np.roll(rates, car_offset)
    margins = (anchors.start + car_offset, system.sites - anchors.stop - car_offset)
    # A car that is too near an end to hop is as if blocked, so it has the speed of the nearest site.
    return move.displacement * np.pad(rates, margins, "edge" if move.sites == EVERYWHERE else "constant")


def free_speeds(system: LatticeSystem) -> Floats:
    """Return the free speeds by (site, species), with one row if all sites are alike. Those of holes are 0.

    Where there are several species of hole, a car has those that suit it best.
    """
    cars = system.rules.cars
    among_holes: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(1))
    for placed in system.placed:
        move = placed.move
        if move.displacement > 0:
            (offset, car), *other_cars = (need for need in move.needs if need[1] < cars)
            hole, *other_holes = set(move.before) - {ANY, *range(cars)}
            if not other_cars and not other_holes:
                among_holes[car, hole] = among_holes[car, hole] + _speeds_by_site(placed, offset, system)
    speeds = np.zeros((max(map(len, among_holes.values()), default=1), system.rules.species))
    for (car, _), by_site in among_holes.items():
        speeds[:, car] = np.maximum(speeds[:, car], by_site)
    return speeds


def sum_over_sites(states: Configuration, by_site_and_species: Floats, scene: Scene) -> Floats:
    """Return, for each row of `states`, the sum of a value for each site's species. One row serves for all sites."""
    shape = (scene.system.sites, scene.system.rules.species)
    sums: Floats = site_sums(states, np.broadcast_to(by_site_and_species, shape))
    return sums
