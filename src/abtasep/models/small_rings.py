"""Whether a uniform start can end in several closed classes, seen by listing every state of a few small rings.

This finds what no count of species shows: a parity between neighbours, or a pattern that can no longer change.
Small rings are a sign, and no proof, of what a large one does.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from abtasep.errors import InputError
from abtasep.models.bonds import Bonds, Pair
from abtasep.models.levels import Levels
from abtasep.models.queue_graph import closed_labels

Ring = tuple[int, ...]  # the species on each site; or for each queue, its level * phases + its phase
Step = tuple[Ring, bool]  # the ring after a move, and whether a car hopped
Rule = tuple[Pair, Pair, bool]  # two neighbours before a move and after it, and whether a car hops

LATTICE_SIZES = ((6, 3), (7, 4), (8, 4), (9, 5))  # as (sites, cars)
QUEUES, LEAST_CLIENTS = 3, 3
MOST_STATES = 3_000


def _unrotated(ring: Ring) -> Ring:
    return min(ring[shift:] + ring[:shift] for shift in range(len(ring)))


def _steps(rules: dict[Pair, list[tuple[Pair, bool]]], ring: Ring) -> Iterator[Step]:
    for shift in range(len(ring)):
        first, second, *rest = ring[shift:] + ring[:shift]
        for after, is_hop in rules.get((first, second), ()):
            yield (*after, *rest), is_hop


def _moving_classes(starts: Iterable[Ring], steps: Callable[[Ring], Iterator[Step]]) -> int | None:
    """The number of closed classes with hops in them that these starts reach; None if there are too many states."""
    rings = list(dict.fromkeys(map(_unrotated, starts)))
    numbers = {ring: number for number, ring in enumerate(rings)}
    edges, with_a_hop = [(0, 0)], []
    for source, ring in enumerate(rings):  # the list grows as new rings are found
        for after, is_hop in steps(ring):
            if (target := _unrotated(after)) not in numbers:
                numbers[target] = len(rings)
                rings.append(target)
            edges.append((source, numbers[target]))
            with_a_hop += [source] * is_hop
        if len(rings) > MOST_STATES:
            return None
    graph = coo_array((np.ones(len(edges)), np.transpose(edges)), shape=(len(rings),) * 2)
    labels, closed = closed_labels(graph)
    return len(np.intersect1d(closed, labels[with_a_hop]))


@lru_cache(maxsize=256)
def _largest_split(rules: frozenset[Rule], starts_by_size: tuple[tuple[Ring, ...], ...]) -> bool:
    """The two largest rings that can be listed must agree, so that an accident of one size does not count."""
    by_pair: dict[Pair, list[tuple[Pair, bool]]] = {}
    for before, after, is_hop in rules:
        by_pair.setdefault(before, []).append((after, is_hop))
    counts = []
    for starts in starts_by_size:
        if (count := _moving_classes(starts, partial(_steps, by_pair))) is None:
            break
        counts.append(count)
    return len(counts) >= 2 and min(counts[-2:]) > 1


def small_lattices_split(bonds: Bonds) -> bool:
    """Whether the first species of car among the first of hole can end in several classes in which cars move."""
    if bonds.species == 2 or bonds.is_open or not bonds.conserves_cars:
        return False
    car, hole = 0, bonds.cars
    starts = tuple(
        tuple(
            tuple(car if site in taken else hole for site in range(sites))
            for taken in combinations(range(sites), cars)
        )
        for sites, cars in LATTICE_SIZES
    )
    return _largest_split(frozenset((move.before, move.after, move.hop != 0) for move in bonds.moves), starts)


def _queue_rules(levels: Levels, top: int) -> tuple[frozenset[Rule], list[int]]:
    """Moves on a queue and the next, and a state for each level that arrivals alone can bring a queue to."""
    size, table = len(levels.phases), levels.table(top)

    def changes(block: NDArray[np.float64], step: int) -> list[Pair]:
        cells = np.argwhere(block).tolist()
        return [(level * size + old, (level + step) * size + new) for level, old, new in cells]

    arrivals, departures, switches = map(changes, table, (1, -1, 0))
    rules = {
        ((old, other), (new, other), False) for old, new in switches for other in range((top + 1) * size)
    }
    for served, after_service in departures:
        rules.update(((served, old), (after_service, new), True) for old, new in arrivals)
    filled, after_arrival = [0], dict(arrivals)
    while len(filled) <= top:
        filled.append(after_arrival[filled[-1]])
    return frozenset(rules), filled


def small_queue_rings_split(levels: Levels) -> bool:
    """Whether queues that start in their first phase can end in several classes in which clients move."""
    # With this many clients, a queue can reach every level at which its entries change.
    clients = max(levels.threshold + 1, LEAST_CLIENTS)
    if len(levels.phases) == 1 or ((clients + 1) * len(levels.phases)) ** 2 > MOST_STATES:
        return False
    try:
        rules, filled = _queue_rules(levels, clients + 1)
    except InputError:
        return False  # a job that reaches these levels says what is wrong with their rates

    def starts(total: int) -> tuple[Ring, ...]:
        lengths = (some for some in np.ndindex((total + 1,) * QUEUES) if sum(some) == total)
        return tuple(tuple(filled[length] for length in some) for some in lengths)

    return _largest_split(rules, (starts(clients), starts(clients + 1)))
