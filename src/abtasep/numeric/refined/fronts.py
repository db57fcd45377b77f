"""How fast the leader of a platoon drives into an empty road, and the first hole into a full jam.

If the cars of a uniform flow are faster than such a leader, a long gap keeps growing, and the cars behind it gather
in a platoon. The flow then falls to (density of cars) x (the leader's speed). Clusters of sites never hold a gap that
long, and so miss this. Jams do the same to holes.

Words
-----
leader
    The foremost car of a platoon, or the foremost hole in a jam. Patterns are mirrored so that it drives to the right.
road
    What lies ahead of the leader: holes for a car, and cars for a hole. Its species may change as it *ages*, as when a
    trail evaporates, and a gap of any age can occur. So the leader's least speed over all ages is taken.
window
    A few sites behind the leader, the leader, and one site ahead. It moves with the leader, and is a Markov chain once
    the sites outside it are taken to be independent: drawn from the flow behind, and from the road ahead.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

from abtasep._support.types import Floats
from abtasep.models.lattices.moves import MoveSet, Pattern

# The most that the fastest rate may exceed the slowest by. `_speed` adds 1/(`_LONG` lifetimes of the slowest move) to
# the rates of leaving a window, and beside the fastest rate that keeps some four of float64's digits.
WIDEST_RATES = 1e9
_LONG = 1e3  # lifetimes of the slowest move, after which all has settled
# These trade time against accuracy, which need only be that of an error bar.
_MOST_WINDOWS = 300
_MOST_SITES_BEHIND = 3
_AGES_PER_DECADE = 6
_LEAST_AGEING = 0.02  # a road whose shares changed by less is not tried again


def _rates(rules: MoveSet) -> list[float]:
    return [float(move.rate) for move in rules.moves] or [1.0]


def are_rates_resolved(rules: MoveSet) -> bool:
    """Return whether float64 can follow the slowest move beside the fastest."""
    rates = _rates(rules)
    return max(rates) <= WIDEST_RATES * min(rates)


class Shortfall(NamedTuple):
    """How much less a flow would be with long platoons or jams, and a sentence that says so."""

    size: float
    sentence: str


class Fronts:
    """The flow that is left once all cars keep pace with a platoon's leader, or all holes with a jam's first."""

    def __init__(self, rules: MoveSet) -> None:
        self._cars = rules.cars
        self._front = cache(partial(_Front, rules))

    def shortfall(self, flow: float, densities: Floats) -> Shortfall:
        """Return how much of a uniform `flow`, with these `densities` of the species, platoons or jams would take."""
        direction = 1 if flow >= 0 else -1
        cars = float(densities[: self._cars].sum())
        holes = float(densities[self._cars :].sum())
        if not (cars and holes):
            return Shortfall(0.0, "")
        platoon_speed = self._front(of_cars=True, direction=direction).least_speed(densities)
        jam_speed = self._front(of_cars=False, direction=-direction).least_speed(densities)
        left, what = min((cars * max(platoon_speed, 0), "platoons"), (holes * max(jam_speed, 0), "jams"))
        sentence = (
            f"it finds {flow:.3g}, but long {what}, which it misses, may leave only {direction * left:.3g}"
        )
        return Shortfall(max(abs(flow) - left, 0.0), sentence)


class _Strip(NamedTuple):
    """Known `sites` around a window, which begins at the index `origin`.

    Those outside the window were drawn at random: `behind` lists the species drawn from the flow, and `ahead` those
    drawn from the road.
    """

    sites: Pattern
    origin: int = 0
    behind: Pattern = ()
    ahead: Pattern = ()


class _Step(NamedTuple):
    """One transition of the window. Its rate is to be multiplied by the chance of what the `strip` drew."""

    old: Pattern
    new: Pattern
    rate: float
    advance: int
    strip: _Strip


class _Front:
    """The window of one kind of leader: a car if `of_cars`, and else a hole.

    `direction` is 1 if it drives to the right, and -1 if to the left.
    """

    def __init__(self, rules: MoveSet, *, of_cars: bool, direction: int) -> None:
        cars = list(range(rules.cars))
        holes = list(range(rules.cars, rules.species))
        self._leaders = cars if of_cars else holes
        self._road = holes if of_cars else cars
        self._species = rules.species
        self._moves: dict[Pattern, list[tuple[Pattern, float]]] = defaultdict(list)
        for move in rules.moves:
            self._moves[move.before[::direction]].append((move.after[::direction], float(move.rate)))
        self._instant = 1 / max(_rates(rules))
        self._forever = _LONG / min(_rates(rules))

        room = _MOST_WINDOWS / (len(cars) * len(holes))
        self._sites_behind = int(np.clip(np.log(room) / np.log(rules.species), 0, _MOST_SITES_BEHIND))
        windows = list(product(*[range(rules.species)] * self._sites_behind, self._leaders, self._road))
        self._windows = np.array(windows)
        self._tabulate([step for window in windows for step in self._steps(window)], windows)

    def _tabulate(self, steps: list[_Step], windows: list[Pattern]) -> None:
        """Store the steps as arrays, since the chain is solved for many densities and ages."""
        number = {window: index for index, window in enumerate(windows)}
        self._old = np.array([number[step.old] for step in steps], int)
        self._new = np.array([number[step.new] for step in steps], int)
        self._rates = np.array([step.rate for step in steps])
        self._advances = np.array([step.advance for step in steps])
        # Indices into the list of chances in `_speed`. Its last entry is 1, and fills the shorter rows.
        draws = [[*step.strip.behind, *(self._species + kind for kind in step.strip.ahead)] for step in steps]
        self._draws = np.full((len(steps), max(map(len, draws), default=0)), -1)
        for row, drawn in zip(self._draws, draws):
            row[: len(drawn)] = drawn

    def _covering(self, strip: _Strip, first: int, end: int) -> Iterator[_Strip]:
        """Each way to lengthen `strip` until it holds the sites from `first` to before `end`, in the window's frame."""
        more_behind = max(-first - strip.origin, 0)
        more_ahead = max(strip.origin + end - len(strip.sites), 0)
        for behind in product(range(self._species), repeat=more_behind):
            for ahead in product(self._road, repeat=more_ahead):
                sites = behind + strip.sites + ahead
                yield _Strip(sites, strip.origin + more_behind, strip.behind + behind, strip.ahead + ahead)

    def _moved(self, window: Pattern) -> Iterator[tuple[_Strip, float]]:
        """The strip after each move that overlaps `window`, and the move's rate."""
        for width in sorted(set(map(len, self._moves))):
            for first in range(1 - width, len(window)):
                for strip in self._covering(_Strip(window), first, first + width):
                    start = strip.origin + first
                    for after, rate in self._moves.get(strip.sites[start : start + width], ()):
                        yield (
                            strip._replace(sites=strip.sites[:start] + after + strip.sites[start + width :]),
                            rate,
                        )

    def _steps(self, window: Pattern) -> Iterator[_Step]:
        """After a move, the window shifts to the foremost leader, and takes in new sites at that end."""
        for moved, rate in self._moved(window):
            foremost = max(index for index, kind in enumerate(moved.sites) if kind in self._leaders)
            advance = foremost - moved.origin - self._sites_behind
            for strip in self._covering(moved, advance, advance + len(window)):
                start = strip.origin + advance
                yield _Step(window, strip.sites[start : start + len(window)], rate, advance, strip)

    def least_speed(self, densities: Floats) -> float:
        """Return the leader's least speed over all ages of the road, ahead of a flow with these `densities`."""
        fresh = np.zeros(self._species)
        fresh[self._road] = densities[self._road] / densities[self._road].sum()
        # The window starts with independent sites.
        followers = densities[self._windows[:, :-2]].prod(axis=1)
        leader = densities[self._windows[:, -2]] / densities[self._leaders].sum()
        return min(
            self._speed(followers * leader * road[self._windows[:, -1]], densities, road)
            for road in self._aged(fresh)
        )

    def _aged(self, fresh: Floats) -> Iterator[Floats]:
        """The shares of the species on a road that is left alone, at ages that grow geometrically."""
        decades = np.log10(self._forever / self._instant)
        ages = np.geomspace(self._instant, self._forever, int(_AGES_PER_DECADE * decades))
        road = fresh
        last_tried = fresh
        yield fresh
        for step in np.diff(ages, prepend=0):
            # Within a step, each site sees its neighbours as they were at the start of it.
            road = (road @ expm(step * self._ageing(road))).clip(0)
            road /= road.sum()
            if abs(road - last_tried).max() > _LEAST_AGEING:
                last_tried = road
                yield road
        yield road

    def _ageing(self, road: Floats) -> Floats:
        """The generator of one site of the road, whose neighbours are drawn from `road`."""
        rates = np.zeros((self._species, self._species))
        for before, outcomes in self._moves.items():
            if not set(before) <= set(self._road):
                continue
            for (after, rate), site in product(outcomes, range(len(before))):
                neighbours = [kind for other, kind in enumerate(before) if other != site]
                rates[before[site], after[site]] += rate * road[neighbours].prod()
        generator: Floats = rates - np.diag(rates.sum(axis=1))
        return generator

    def _speed(self, start: Floats, behind: Floats, ahead: Floats) -> float:
        """The mean advance per unit of time, long after the law `start`, with these shares outside the window."""
        size = len(self._windows)
        chances = np.concatenate([behind, ahead, [1]])
        rates = self._rates * chances[self._draws].prod(axis=1)
        inflow = sparse.csc_array((rates, (self._new, self._old)), (size, size))
        # One long implicit step, since the chain need not have a single steady law.
        outflow = sparse.diags_array(np.bincount(self._old, rates, size) + 1 / self._forever)
        law = spsolve(sparse.csc_array(outflow - inflow), start)
        return float((rates * self._advances) @ law[self._old] / law.sum())
