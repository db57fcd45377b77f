"""How fast the leader of a platoon can drive into an empty road, and a hole into a full jam.

Were the cars of a steady flow faster than such a leader, a long gap would grow for ever, and the cars behind it would
gather in a platoon. So the leader's speed bounds the flow, whatever the length of the platoons. Jams bound it likewise.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from abtasep.models.bonds import Bonds

Floats = NDArray[np.float64]
Window = tuple[int, ...]

_MOST_STATES = 300
_MOST_BEHIND = 3
_LONG = 1e4  # lifetimes of the slowest move


class Front:
    """A leader of one kind, car or hole, with nothing ahead of it but the other kind.

    It is followed in its own frame, in a window of a few sites behind it and one ahead.
    """

    def __init__(self, bonds: Bonds, of_cars: bool, direction: int) -> None:
        cars, holes = list(range(bonds.cars)), list(range(bonds.cars, bonds.species))
        self._leaders, self._road = (cars, holes) if of_cars else (holes, cars)
        # Mirrored if need be, so that the leader drives to the right.
        self._moves: dict[Window, list[tuple[Window, float]]] = {}
        for before, after, rate, _ in bonds.moves:
            self._moves.setdefault(before[::direction], []).append((after[::direction], float(rate)))
        self._forever = _LONG / min((float(move.rate) for move in bonds.moves), default=1)
        room = _MOST_STATES / len(cars) / len(holes)
        behind = int(np.clip(np.log(room) / np.log(bonds.species), 1, _MOST_BEHIND))
        windows = product(*[range(bonds.species)] * behind, self._leaders, self._road)
        self._number = {window: index for index, window in enumerate(windows)}

    def speeds(self, densities):
        own = np.zeros(len(densities))
        own[self._leaders] = densities[self._leaders] / densities[self._leaders].sum()
        road = np.where(own > 0, 0, densities); road = self._aged(road / road.sum()) * (road > 0)
        return [self._speed(behind, road, own) for behind in (own, road)]

    def _aged(self, road):
        moves = [(b, a, r) for b, ms in self._moves.items() if set(b) <= set(self._road) for a, r in ms]

        def drift(_, shares):
            change = np.zeros(len(shares))
            for before, after, rate in moves:
                flux = rate * shares[before[0]] * shares[before[1]]
                for old, new in zip(before, after):
                    change[old] -= flux
                    change[new] += flux
            return change

        return solve_ivp(drift, (0, self._forever), road, "LSODA", rtol=1e-6, atol=1e-12).y[:, -1].clip(0)

    def _speed(self, behind, ahead, own):
        size = len(self._number)
        rates, hops, start = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        for window, here in self._number.items():
            start[here] = behind[list(window[:-2])].prod() * own[window[-2]] * ahead[window[-1]]
            for first, last in product(np.flatnonzero(behind), np.flatnonzero(ahead)):
                sites, chance = (first, *window, last), behind[first] * ahead[last]
                for bond in range(len(sites) - 1):
                    for after, rate in self._moves.get(sites[bond : bond + 2], ()):
                        new = sites[:bond] + after + sites[bond + 2 :]
                        hop = 1 if new[-2] in self._leaders else 0 if new[-3] in self._leaders else -1
                        rates[here, self._number[new[1 + hop : len(new) - 1 + hop]]] += chance * rate
                        hops[here] += hop * chance * rate
        np.fill_diagonal(rates, 0)
        generator = rates - np.diag(rates.sum(axis=1))
        law = np.linalg.solve(np.eye(size) - self._forever * generator.T, start)
        return float(hops @ law / law.sum())
