"""List the states that a small ring can reach, and take a census of its closed classes.

A ring is a tuple of symbols: the species on each site, or the state of each queue. Its rotations count as one state.
Rates play no part, only which changes are possible.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import coo_array

from abtasep.models.queues.graph import closed_labels

Ring: TypeAlias = tuple[int, ...]

# Every job may ask for a census before it starts, so one must take only a fraction of a second.
MOST_STATES = 3_000
ANY_NUMBER = 10**9  # of cars, holes, queues or clients: the real ring is larger than all that are listed


class Change(NamedTuple):
    """Neighbouring symbols `before` can turn into `after`. `is_hop` says that this moves a car or a client."""

    before: tuple[int, ...]
    after: tuple[int, ...]
    is_hop: bool


class Census(NamedTuple):
    """Of the closed classes that some starts reach: how many have hops in them, and the symbols that they hold."""

    moving_classes: int
    symbols: frozenset[int]


def _unrotated(ring: Ring) -> Ring:
    """The one rotation that stands for them all."""
    return min(ring[shift:] + ring[:shift] for shift in range(len(ring)))


class _Steps:
    """What a ring can become by one change."""

    def __init__(self, changes: Iterable[Change], length: int) -> None:
        self._by_pattern: dict[tuple[int, ...], list[Change]] = defaultdict(list)
        for change in changes:
            self._by_pattern[change.before].append(change)
        self._widths = {len(pattern) for pattern in self._by_pattern if len(pattern) <= length}

    def of(self, ring: Ring) -> Iterator[tuple[Ring, bool]]:
        """Yield each ring that can follow, and whether by a hop."""
        for shift in range(len(ring)):
            rotated = ring[shift:] + ring[:shift]
            for width in self._widths:
                for change in self._by_pattern.get(rotated[:width], ()):
                    yield _unrotated(change.after + rotated[width:]), change.is_hop


def census_of(changes: Iterable[Change], starts: Iterable[Ring]) -> Census | None:
    """Return the census of all that follows from `starts`, or None if that has more than `MOST_STATES` states."""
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
        if len(rings) > MOST_STATES:
            return None
    sources, targets = np.transpose(edges)
    graph = coo_array((np.ones(len(edges)), (sources, targets)), shape=(len(rings), len(rings)))
    labels, closed = closed_labels(graph)
    symbols = np.unique(np.array(rings)[np.isin(labels, closed)])
    return Census(len(np.intersect1d(closed, labels[with_a_hop])), frozenset(symbols.tolist()))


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
