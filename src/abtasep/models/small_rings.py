"""Where a model can end, seen by listing every state of a few small rings: in which closed classes, with which species.

This finds what no count of species shows: a parity between neighbours, or a pattern that can no longer change.
Small rings are a sign, and no proof, of what a large one does.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from abtasep._support.errors import InputError
from abtasep.models.lattices.bonds import Bonds
from abtasep.models.lattices.moves import Pattern
from abtasep.models.queues.graph import closed_labels
from abtasep.models.queues.levels import LEVEL_STEPS, Levels
from abtasep.models.queues.model import N

Ring = tuple[int, ...]  # the species on each site; or the state of each queue
Starts = tuple[Ring, ...]
Step = tuple[Ring, bool]  # the ring after a move, and whether a car hopped
Rule = tuple[Pattern, Pattern, bool]  # two neighbours before a move and after it, and whether a car hops

# As (cars, holes). Six cars are the fewest that can pair up in two ways, as under SS -> FF; and so for holes.
EVEN_SIZES = ((3, 3), (4, 3), (4, 4), (5, 4))
UNEVEN_SIZES = (((6, 3), (8, 3)), ((3, 6), (3, 8)))
LEAST_QUEUES, LEAST_CLIENTS = 3, 3
MOST_STATES = 3_000  # of a ring
MOST_KINDS = 6  # of queue
MOST_QUEUE_STATES = 100  # of all those kinds together
MANY = 10**9


def _unrotated(ring: Ring) -> Ring:
    return min(ring[shift:] + ring[:shift] for shift in range(len(ring)))


def _steps(rules: dict[Pattern, list[tuple[Pattern, bool]]], ring: Ring) -> Iterator[Step]:
    for shift in range(len(ring)):
        first, second, *rest = ring[shift:] + ring[:shift]
        for after, is_hop in rules.get((first, second), ()):
            yield (*after, *rest), is_hop


class _Census(NamedTuple):
    """Of the closed classes that some starts reach: how many have hops in them, and the symbols that they hold."""

    moving_classes: int
    symbols: frozenset[int]


def _census(rules: frozenset[Rule], starts: Iterable[Ring]) -> _Census | None:
    """None if there are too many states."""
    by_pair: dict[Pattern, list[tuple[Pattern, bool]]] = {}
    for before, after, is_hop in rules:
        by_pair.setdefault(before, []).append((after, is_hop))
    rings = list(dict.fromkeys(map(_unrotated, starts)))
    numbers = {ring: number for number, ring in enumerate(rings)}
    edges, with_a_hop = [(0, 0)], []
    for source, ring in enumerate(rings):  # the list grows as new rings are found
        for moved, is_hop in _steps(by_pair, ring):
            if (target := _unrotated(moved)) not in numbers:
                numbers[target] = len(rings)
                rings.append(target)
            edges.append((source, numbers[target]))
            with_a_hop += [source] * is_hop
        if len(rings) > MOST_STATES:
            return None
    graph = coo_array((np.ones(len(edges)), np.transpose(edges)), shape=(len(rings),) * 2)
    labels, closed = closed_labels(graph)
    symbols = np.unique(np.array(rings)[np.isin(labels, closed)])
    return _Census(len(np.intersect1d(closed, labels[with_a_hop])), frozenset(symbols.tolist()))


def _deciding(by_size: Iterable[_Census | None], is_last_real: bool) -> list[_Census]:
    """The real ring decides if it can be listed. Else the two largest that can must agree, lest one be an accident."""
    listed: list[_Census] = []
    for census in by_size:
        if census is None:
            is_last_real = False
            break
        listed.append(census)
    needed = 1 if is_last_real else 2
    return listed[-needed:] if len(listed) >= needed else []


def _all_split(censuses: Sequence[_Census]) -> bool:
    return bool(censuses) and all(census.moving_classes > 1 for census in censuses)


@lru_cache(maxsize=1_024)
def _lattice_census(
    rules: frozenset[Rule], car_species: range, hole_species: range, size: Pattern
) -> _Census | None:
    """From every arrangement of these species, with `size` as the numbers of cars and of holes."""
    cars, holes = size
    sites = cars + holes
    if math.comb(sites, cars) * len(car_species) ** cars * len(hole_species) ** holes > MOST_STATES * sites:
        return None
    # Rotations are merged, so a car may be taken to stand at the first site.
    choices = (
        [car_species, *(car_species if site in taken else hole_species for site in range(1, sites))]
        for taken in combinations(range(1, sites), cars - 1)
    )
    return _census(rules, (ring for by_site in choices for ring in product(*by_site)))


def _lattice_censuses(
    bonds: Bonds, sizes: Sequence[Pattern], cars: int, holes: int, *, is_mixed: bool
) -> list[_Census]:
    """The deciding ones among `sizes`, cut down to these `cars` and `holes`. A start is uniform unless `is_mixed`."""
    if bonds.species == 2 or bonds.is_open or not bonds.conserves_cars or not (cars and holes):
        return []
    car_species, hole_species = range(bonds.cars), range(bonds.cars, bonds.species)
    species = (car_species, hole_species) if is_mixed else (car_species[:1], hole_species[:1])
    sizes = [(min(some_cars, cars), min(some_holes, holes)) for some_cars, some_holes in sizes]
    rules = frozenset((move.before, move.after, move.displacement != 0) for move in bonds.moves)
    return _deciding((_lattice_census(rules, *species, size) for size in sizes), sizes[-1] == (cars, holes))


def small_lattices_split(bonds: Bonds, cars: int = MANY, holes: int = MANY) -> bool:
    """Whether the first species of car among the first of hole can end in several classes in which cars move.

    The rings that are listed have no more than these numbers of `cars` and `holes`.
    """

    def all_split(*sizes: Pattern) -> bool:
        return _all_split(_lattice_censuses(bonds, sizes, cars, holes, is_mixed=False))

    # The larger of two uneven rings is slow to list, so the smaller is first asked alone.
    return all_split(*EVEN_SIZES) or any(
        all_split(smaller, smaller) and all_split(smaller, larger) for smaller, larger in UNEVEN_SIZES
    )


def small_mixtures_split(bonds: Bonds) -> bool:
    """Whether different mixtures of species can end in different classes in which cars move."""
    return _all_split(_lattice_censuses(bonds, EVEN_SIZES, MANY, MANY, is_mixed=True))


def dying_species(bonds: Bonds, cars: int, holes: int) -> frozenset[int]:
    """Those that small rings lose for good, from any start. The rings have no more than these `cars` and `holes`."""
    censuses = _lattice_censuses(bonds, EVEN_SIZES, cars, holes, is_mixed=True)
    if not censuses:
        return frozenset()
    return frozenset(range(bonds.species)).difference(*(census.symbols for census in censuses))


@lru_cache(maxsize=256)
def _queue_rings_split(
    rules: frozenset[Rule], starts_by_size: tuple[Starts, ...], is_last_real: bool
) -> bool:
    return _all_split(_deciding((_census(rules, starts) for starts in starts_by_size), is_last_real))


def _last_new_move(kind: Levels, most_clients: int) -> int:
    """The level from which a queue's possible moves stay the same, whatever their rates do."""
    possible = np.stack(kind.table(min(kind.threshold + 1, most_clients)), axis=1) > 0
    return int(np.flatnonzero((possible[1:] != possible[:-1]).any(axis=(1, 2, 3))).max(initial=0)) + 1


def _phases_matter(kind: Levels) -> bool:
    """Whether a queue serves faster in one phase than in another."""
    by_level = (kind.at(level).departures for level in [*range(1, kind.threshold + 1), N])
    return any(len({sum(row) for row in departures.tolist()}) > 1 for departures in by_level)


class _QueueStates:
    """Numbers the (kind of queue, level, phase) up to the level `top`."""

    def __init__(self, kinds: Sequence[Levels], top: int) -> None:
        self._shape = len(kinds), top + 1, max(len(kind.phases) for kind in kinds)
        tables = [kind.table(top) for kind in kinds]
        self._arrivals, self._departures, self._switches = (
            [change for kind, block in enumerate(blocks) for change in self._changes(kind, block, step)]
            for blocks, step in zip(zip(*tables), LEVEL_STEPS)
        )

    def _number(self, kind: int, level: int, phase: int) -> int:
        return int(np.ravel_multi_index((kind, level, phase), self._shape))

    def _changes(self, kind: int, block: NDArray[np.float64], step: int) -> Iterator[Pattern]:
        for level, old, new in np.argwhere(block).tolist():
            if level + step < len(block):
                yield self._number(kind, level, old), self._number(kind, level + step, new)

    def rules(self) -> frozenset[Rule]:
        """The moves on a queue and the next."""
        switches = product(self._switches, range(math.prod(self._shape)))
        services = product(self._departures, self._arrivals)
        return frozenset(
            [((old, other), (new, other), False) for (old, new), other in switches]
            + [((served, old), (after, new), True) for (served, after), (old, new) in services]
        )

    def starts(self, queues: int, clients: int) -> Starts:
        """Every way to share the clients, each queue brought to its length by arrivals."""
        after_arrival, rings = dict(self._arrivals), []
        for joined in combinations_with_replacement(range(queues), clients):
            ring = [self._number(queue % self._shape[0], 0, 0) for queue in range(queues)]
            for queue in joined:
                ring[queue] = after_arrival[ring[queue]]
            rings.append(tuple(ring))
        return tuple(rings)


def small_queue_rings_split(kinds: Sequence[Levels], queues: int = MANY, clients: int = MANY) -> bool:
    """Whether queues that start in their first phase can end in several classes in which clients move.

    `kinds` are repeated around the ring. Those that are listed have no more than these `queues` and `clients`.
    """
    phases = max(len(kind.phases) for kind in kinds)
    if phases == 1 or queues < 2 or not clients or len(kinds) > MOST_KINDS:
        return False
    few_queues = min(len(kinds) * math.ceil(LEAST_QUEUES / len(kinds)), queues)
    try:
        # With this many clients, a queue can reach every level at which it gains or loses a move.
        enough = max(LEAST_CLIENTS, *(_last_new_move(kind, clients) + 1 for kind in kinds))
        totals = [min(enough, clients), min(enough + 1, clients)]
        is_too_large = math.comb(totals[-1] + few_queues - 1, totals[-1]) > MOST_STATES
        if is_too_large or len(kinds) * totals[-1] * phases > MOST_QUEUE_STATES:
            return False
        states = _QueueStates(kinds, totals[-1])
        starts = tuple(states.starts(few_queues, total) for total in totals)
        is_real = (few_queues, totals[-1]) == (queues, clients)
        return _queue_rings_split(states.rules(), starts, is_real) and any(map(_phases_matter, kinds))
    except InputError:
        return False  # a job that reaches these levels says what is wrong with their rates
