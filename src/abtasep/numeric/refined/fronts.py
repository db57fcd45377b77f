"""How fast the leader of a platoon drives into an empty road, and the first hole into a full jam.

If the cars of a uniform flow are faster than such a leader, a long gap keeps growing, and the cars behind it gather
in a platoon that moves at the leader's speed. Clusters of sites never hold a gap that long. Jams do the same to holes.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

from abtasep.models.lattices.bonds import Bonds
from abtasep.numeric.refined.clusters import Floats

Window = tuple[int, ...]

WIDEST_RATES = 1e9  # the fastest over the slowest
_MOST_WINDOWS = 300
_MOST_BEHIND = 3  # sites
_LONG = 1e3  # lifetimes of the slowest move
_AGES_PER_DECADE = 6
_LEAST_AGEING = 0.02  # a road whose shares changed by less is not tried again
_ANY = -1  # a site outside the window that a move does not look at


def are_rates_resolved(bonds: Bonds) -> bool:
    """Whether float64 can follow the slowest move beside the fastest."""
    rates = [float(move.rate) for move in bonds.moves] or [1]
    return max(rates) <= WIDEST_RATES * min(rates)


class Fronts:
    """The flow that is left once all cars keep pace with a platoon's leader, or all holes with a jam's first."""

    def __init__(self, bonds: Bonds) -> None:
        self._cars = bonds.cars
        self._front = cache(lambda of_cars, direction: _Front(bonds, of_cars=of_cars, direction=direction))

    def shortfall(self, flow: float, densities: Floats) -> tuple[float, str]:
        """How far that falls short of a uniform flow, or zero; and a sentence that says so."""
        direction = 1 if flow >= 0 else -1
        cars, holes = (float(kind.sum()) for kind in np.split(densities, [self._cars]))
        if not (cars and holes):
            return 0.0, ""
        held, what = min(
            (cars * max(self._front(True, direction).least_speed(densities), 0), "platoons"),
            (holes * max(self._front(False, -direction).least_speed(densities), 0), "jams"),
        )
        sentence = (
            f"it finds {flow:.3g}, but long {what}, which it misses, may leave only {direction * held:.3g}"
        )
        return max(abs(flow) - held, 0.0), sentence


class _Front:
    """A leader of one kind, car or hole, with a road of the other kind ahead of it.

    It is followed in its own frame, in a window of a few sites behind it and one ahead. The sites outside the window
    are independent. `direction` is 1 if it drives to the right, and -1 if to the left.
    """

    def __init__(self, bonds: Bonds, *, of_cars: bool, direction: int) -> None:
        cars, holes = list(range(bonds.cars)), list(range(bonds.cars, bonds.species))
        self._leaders, self._road = (cars, holes) if of_cars else (holes, cars)
        self._species, self._direction = bonds.species, direction
        # Mirrored if need be, so that the leader drives to the right.
        self._moves: dict[Window, list[tuple[Window, float]]] = {}
        for before, after, rate, *_ in bonds.moves:
            self._moves.setdefault(before[::direction], []).append((after[::direction], float(rate)))
        rates = [float(move.rate) for move in bonds.moves] or [1]
        self._instant, self._forever = 1 / max(rates), _LONG / min(rates)

        room = _MOST_WINDOWS / (len(cars) * len(holes))
        behind = int(np.clip(np.log(room) / np.log(bonds.species), 0, _MOST_BEHIND))
        windows = list(product(*[range(bonds.species)] * behind, self._leaders, self._road))
        number = {window: index for index, window in enumerate(windows)}
        steps = [(number[old], number[new], *rest) for old in windows for new, *rest in self._steps(old)]
        table = np.reshape(steps, (-1, 6)).T
        self._windows, self._rates = np.array(windows), table[-1]
        self._old, self._new, self._first, self._last, self._hops = table[:-1].astype(int)

    def _steps(self, window: Window) -> Iterator[tuple[Window, int, int, int, float]]:
        """Each new window, the sites that it needs behind and ahead of this one, the leader's hop, and the rate."""
        leader = len(window) - 1  # its place, once a site is added at each end
        for bond in range(len(window) + 1):
            firsts = range(self._species) if bond == 0 else [_ANY]
            lasts = self._road if bond == len(window) else [_ANY]
            for first, last in product(firsts, lasts):
                sites = (first, *window, last)
                for after, rate in self._moves.get(sites[bond : bond + 2], ()):
                    new = sites[:bond] + after + sites[bond + 2 :]
                    if new[leader] in self._leaders:
                        yield new[1:-1], first, last, 0, rate
                    elif bond == leader:
                        yield from (((*new[2:-1], site), first, site, 1, rate) for site in self._road)
                    elif bond == 0:  # a step back, where the window keeps nothing behind the leader
                        yield new[:-2], first, last, -1, rate
                    else:
                        yield from (
                            ((site, *new[1:-2]), site, last, -1, rate) for site in range(self._species)
                        )

    def least_speed(self, densities: Floats) -> float:
        """Over all ages of the road, at the head of a flow with these densities of the species."""
        fresh = np.zeros(self._species)
        fresh[self._road] = densities[self._road] / densities[self._road].sum()
        leaders = densities[self._windows[:, -2]] / densities[self._leaders].sum()
        followers = densities[self._windows[:, :-2]].prod(axis=1)
        return min(
            self._speed(followers * leaders * road[self._windows[:, -1]], densities, road)
            for road in self._aged(fresh)
        )

    def _aged(self, fresh: Floats) -> Iterator[Floats]:
        """The shares of the species on a road that is left alone, as time goes by."""
        decades = np.log10(self._forever / self._instant)
        ages = np.geomspace(self._instant, self._forever, int(_AGES_PER_DECADE * decades))
        road = tried = fresh
        yield fresh
        for step in np.diff(ages, prepend=0):
            # Within a step, each site sees its neighbours as they were at the start of it.
            road = (road @ expm(step * self._ageing(road))).clip(0)
            road /= road.sum()
            if abs(road - tried).max() > _LEAST_AGEING:
                tried = road
                yield road
        yield road

    def _ageing(self, road: Floats) -> Floats:
        """The generator of one site of the road, whose neighbours are drawn from it."""
        rates = np.zeros((self._species, self._species))
        for left, right in product(self._road, repeat=2):
            for (new_left, new_right), rate in self._moves.get((left, right), ()):
                rates[left, new_left] += rate * road[right]
                rates[right, new_right] += rate * road[left]
        return rates - np.diag(rates.sum(axis=1))

    def _speed(self, start: Floats, behind: Floats, ahead: Floats) -> float:
        size = len(self._windows)
        rates = self._rates * np.append(behind, 1)[self._first] * np.append(ahead, 1)[self._last]
        inflow = sparse.csc_array((rates, (self._new, self._old)), (size, size))
        # One long implicit step, since the chain need not have a single steady law.
        outflow = sparse.diags_array(np.bincount(self._old, rates, size) + 1 / self._forever)
        law = spsolve((outflow - inflow).tocsc(), start)
        return float((rates * self._hops) @ law[self._old] / law.sum())
