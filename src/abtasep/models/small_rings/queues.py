"""What small rings of queues show."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations_with_replacement, product

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Floats
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.models.small_rings.census import (
    ANY_NUMBER,
    MOST_STATES,
    Change,
    Ring,
    all_split,
    census_of,
    deciding,
)

# On smaller rings a queue's two neighbours are the same queue, or hardly any queue is ever long.
LEAST_QUEUES = 3
LEAST_CLIENTS = 3
# Past these, listing the changes on two neighbours would take longer than the census itself.
MOST_KINDS = 6
MOST_QUEUE_STATES = 100  # of all the kinds together


def _last_change(kind: Levels, most_clients: int) -> int:
    """The level from which a queue's possible transitions stay the same, whatever their rates do."""
    is_possible = np.stack(kind.table(min(kind.threshold + 1, most_clients)), axis=1) > 0
    differs_from_next = (is_possible[1:] != is_possible[:-1]).any(axis=(1, 2, 3))
    return int(np.flatnonzero(differs_from_next).max(initial=0)) + 1


def _phases_matter(kind: Levels) -> bool:
    """Whether a queue serves faster in one phase than in another, at some level."""
    every_level: list[int | sp.Expr] = [*range(1, kind.threshold + 1), N]
    by_level = (kind.at(level).departures for level in every_level)
    return any(len({sum(row) for row in departures.tolist()}) > 1 for departures in by_level)


class _QueueStates:
    """Numbers each (kind of queue, level, phase) up to the level `top`, to be the symbols of a ring."""

    def __init__(self, kinds: Sequence[Levels], top: int) -> None:
        self._kinds = len(kinds)
        self._shape = (len(kinds), top + 1, max(len(kind.phases) for kind in kinds))
        tables = [kind.table(top) for kind in kinds]
        self._arrivals = list(self._transitions([table.arrivals for table in tables], step=1))
        self._departures = list(self._transitions([table.departures for table in tables], step=-1))
        self._switches = list(self._transitions([table.switches for table in tables], step=0))

    def _number(self, kind: int, level: int, phase: int) -> int:
        return int(np.ravel_multi_index((kind, level, phase), self._shape))

    def _transitions(self, by_kind: Sequence[Floats], step: int) -> Iterator[tuple[int, int]]:
        """The states before and after each possible transition, which adds `step` to the level."""
        for kind, rates in enumerate(by_kind):
            for level, old, new in np.argwhere(rates).tolist():
                if level + step < len(rates):
                    yield self._number(kind, level, old), self._number(kind, level + step, new)

    def changes(self) -> frozenset[Change]:
        """Return a queue's switches, and its departures paired with the arrivals at the next queue."""
        switches = [Change((old,), (new,), is_hop=False) for old, new in self._switches]
        services = [
            Change((serving, waiting), (served, joined), is_hop=True)
            for (serving, served), (waiting, joined) in product(self._departures, self._arrivals)
        ]
        return frozenset(switches + services)

    def starts(self, queues: int, clients: int) -> tuple[Ring, ...]:
        """Return every way to share the clients, each queue brought to its length by arrivals.

        Where an arrival can lead to several phases, only the last of them is taken.
        """
        after_arrival = dict(self._arrivals)
        rings = []
        for chosen_queues in combinations_with_replacement(range(queues), clients):
            ring = [self._number(queue % self._kinds, 0, 0) for queue in range(queues)]
            for queue in chosen_queues:
                ring[queue] = after_arrival[ring[queue]]
            rings.append(tuple(ring))
        return tuple(rings)


@lru_cache(maxsize=256)
def _all_split(
    changes: frozenset[Change], starts_by_size: tuple[tuple[Ring, ...], ...], is_last_real: bool
) -> bool:
    return all_split(deciding((census_of(changes, starts) for starts in starts_by_size), is_last_real))


def _rings_split(kinds: Sequence[Levels], queues: int, clients: int) -> bool:
    """Whether two rings of a few queues both split. The second has one client more, if the real ring has enough."""
    few_queues = min(len(kinds) * math.ceil(LEAST_QUEUES / len(kinds)), queues)
    # With this many clients, a queue can reach every level at which it gains or loses a transition.
    enough = max(LEAST_CLIENTS, *(_last_change(kind, clients) + 1 for kind in kinds))
    fewer = min(enough, clients)
    more = min(enough + 1, clients)
    phases = max(len(kind.phases) for kind in kinds)
    ways_to_share = math.comb(more + few_queues - 1, more)
    if ways_to_share > MOST_STATES or len(kinds) * more * phases > MOST_QUEUE_STATES:
        return False
    states = _QueueStates(kinds, more)
    starts = (states.starts(few_queues, fewer), states.starts(few_queues, more))
    return _all_split(states.changes(), starts, (few_queues, more) == (queues, clients))


def small_queue_rings_split(
    kinds: Sequence[Levels], queues: int = ANY_NUMBER, clients: int = ANY_NUMBER
) -> bool:
    """Return whether queues that start in their first phase can end in several classes in which clients move.

    `kinds` are repeated around the ring. Those that are listed have no more than these `queues` and `clients`.
    """
    has_phases = any(len(kind.phases) > 1 for kind in kinds)
    if not has_phases or queues < 2 or not clients or len(kinds) > MOST_KINDS:
        return False
    try:
        return _rings_split(kinds, queues, clients) and any(map(_phases_matter, kinds))
    except InputError:
        return False  # a job that reaches these levels says what is wrong with their rates
