"""List the states that a small ring can reach, and take a census of its closed classes.

A ring is a tuple of symbols: the species on each site, or the state of each queue. Its rotations count as one state.
Rates play no part, only which changes are possible.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import coo_array

from abtasep.models.lattices.moves import ANY
from abtasep.models.queues.graph import closed_labels

Ring: TypeAlias = tuple[int, ...]

# Every job may ask for a census before it starts, so one must take only a fraction of a second.
MOST_STATES = 3_000
# A state costs in proportion to its length, so of a ring longer than this, fewer are listed.
_USUAL_LENGTH = 11
ANY_NUMBER = 10**9  # of cars, holes, queues or clients: the real ring is larger than all that are listed


class Change(NamedTuple):
    """Neighbouring symbols `before` can turn into `after`. `is_hop` says that this moves a car or a client.

    A place that holds `ANY` on both sides matches every symbol, and keeps it.
    """

    before: tuple[int, ...]
    after: tuple[int, ...]
    is_hop: bool


class Census(NamedTuple):
    """Of the closed classes that some starts reach: how many have hops, how many none, and the symbols in them."""

    moving_classes: int
    still_classes: int
    symbols: frozenset[int]


def most_states(length: int) -> int:
    """Return how many states of a ring of this length may be listed."""
    return MOST_STATES * _USUAL_LENGTH // max(length, _USUAL_LENGTH)


def _unrotated(ring: Ring) -> Ring:
    """The one rotation that stands for them all."""
    least = min(ring)
    return min(ring[shift:] + ring[:shift] for shift, symbol in enumerate(ring) if symbol == least)


class _Steps:
    """What a ring can become by one change."""

    def __init__(self, changes: Iterable[Change], length: int) -> None:
        # By the places of a pattern that name a symbol, and then by the symbols there.
        by_places: dict[tuple[int, ...], dict[object, list[Change]]] = defaultdict(lambda: defaultdict(list))
        for change in changes:
            if len(change.before) <= length:
                places = tuple(place for place, symbol in enumerate(change.before) if symbol != ANY)
                by_places[places][itemgetter(*places)(change.before)].append(change)
        self._tables = [(itemgetter(*places), table) for places, table in by_places.items()]

    def of(self, ring: Ring) -> Iterator[tuple[Ring, bool]]:
        """Yield each ring that can follow, and whether by a hop."""
        for shift in range(len(ring)):
            rotated = ring[shift:] + ring[:shift]
            for read, table in self._tables:
                for _, after, is_hop in table.get(read(rotated), ()):
                    if ANY in after:
                        after = tuple(old if new == ANY else new for old, new in zip(rotated, after))
                    yield _unrotated(after + rotated[len(after) :]), is_hop


def census_of(changes: Iterable[Change], starts: Iterable[Ring]) -> Census | None:
    """Return the census of all that follows from `starts`, or None if that has more than `most_states`."""
    rings = list(dict.fromkeys(map(_unrotated, starts)))
    numbers = {ring: number for number, ring in enumerate(rings)}
    steps = _Steps(changes, len(rings[0]))
    edges = [(0, 0)]  # a loop changes no class, and keeps the list from being empty
    with_a_hop = []
    for source, ring in enumerate(rings):  # the list grows as new rings are found
        for target, is_hop in steps.of(ring):
            if target not in numbers:
                numbers[target] = len(rings)
                rings.append(target)
            edges.append((source, numbers[target]))
            if is_hop:
                with_a_hop.append(source)
        if len(rings) > most_states(len(ring)):
            return None
    sources, targets = np.transpose(edges)
    graph = coo_array((np.ones(len(edges)), (sources, targets)), shape=(len(rings), len(rings)))
    labels, closed = closed_labels(graph)
    symbols = np.unique(np.array(rings)[np.isin(labels, closed)])
    moving = len(np.intersect1d(closed, labels[with_a_hop]))
    return Census(moving, len(closed) - moving, frozenset(symbols.tolist()))


def deciding(by_size: Iterable[Census | None], is_last_real: bool) -> list[Census]:
    """Return the censuses to go by, among those of rings of growing size.

    The user's real ring decides alone, if it is the last and could be listed. Otherwise the two largest that could be
    listed decide together, since one may be an accident of its size. With fewer than two, none does.
    """
    listed: list[Census] = []
    for census in by_size:
        if census is None:
            is_last_real = False
            break
        listed.append(census)
    needed = 1 if is_last_real else 2
    return listed[-needed:] if len(listed) >= needed else []


def all_split(censuses: Sequence[Census]) -> bool:
    """Return whether there are censuses, and each found several closed classes with traffic."""
    return bool(censuses) and all(census.moving_classes > 1 for census in censuses)
