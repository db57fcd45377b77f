"""Queues that never empty, such as the gap ahead of a long car.

A queue's *floor* is the highest level at which it cannot lose a client. It is 0 for most. A queue that has reached its
floor never falls below it, and so acts as an ordinary queue of its *spare* clients: those above the floor.

A ring with more clients than its floors add up to fills all of them in time, since spare clients go round until they
reach a queue that lacks one. With fewer it stands still, unless its queues can serve below their floors.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from abtasep._support.errors import InputError
from abtasep.models.queues.conditions import Condition
from abtasep.models.queues.graph import SPARE_LEVELS_PER_PHASE, closed_classes, state_graph
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import Entry, N
from abtasep.models.queues.ring_states import possible_transitions


def _acting_entries(levels: Levels) -> list[Entry]:
    return [entry for entry, value in zip(levels.entries, levels.values) if value != 0]


def _phases_reached(levels: Levels) -> set[str]:
    """The first phase, and all that entries lead to from it, at whatever level."""
    entries = _acting_entries(levels)
    reached = {levels.phases[0]}
    for _ in levels.phases[1:]:
        reached |= {entry.target for entry in entries if entry.target and entry.source in (None, *reached)}
    return reached


def _can_serve(levels: Levels, phases: Collection[str]) -> list[bool]:
    """For each level up to the threshold, whether a departure acts there in one of these `phases`."""
    sources = {None, *phases}
    conditions = [
        entry.when
        for entry in _acting_entries(levels)
        if entry.table == "departures" and entry.source in sources
    ]
    return [any(when(level) for when in conditions) for level in range(levels.threshold + 1)]


def floor_of(levels: Levels) -> int:
    """Return the queue's floor. It is 0 for a queue that does not serve at all once it is long."""
    can_serve = _can_serve(levels, _phases_reached(levels))
    return max(level for level, serves in enumerate(can_serve) if not serves) if can_serve[-1] else 0


def _serves_below_floor(levels: Levels) -> bool:
    """In any phase, since a car of a mixture may start in one that the first does not lead to."""
    return any(_can_serve(levels, levels.phases)[: floor_of(levels) + 1])


def spare_clients(kinds: Sequence[Levels], copies: Sequence[int], clients: int) -> int:
    """Return how many clients a ring has beyond its floors. It is negative if they cannot all be filled."""
    return clients - sum(count * floor_of(kind) for kind, count in zip(kinds, copies, strict=True))


def stands_still(kinds: Sequence[Levels], spare: float) -> bool:
    """Return whether a ring of these queues, with this many `spare` clients, is sure to stop from any start."""
    if spare <= 0 and not any(map(_serves_below_floor, kinds)):
        return True
    return not all(any(_can_serve(kind, kind.phases)) for kind in kinds)


def require_standstill(kinds: Sequence[Levels]) -> None:
    """Refuse a ring that has too few clients to fill the floors of its queues, unless it is sure to stand still."""
    if any(map(_serves_below_floor, kinds)):
        raise InputError(
            "here the flow depends on the start: short queues serve, and longer ones can hold all the clients "
            "back; use simulation"
        )


def has_one_ending(levels: Levels, phases: Collection[str], clients: float = math.inf) -> bool:
    """Return whether a queue of at most this many `clients` ends in one closed class, from any of these `phases`."""
    size = len(levels.phases)
    if size == 1:
        return True
    top = int(min(clients, levels.threshold + SPARE_LEVELS_PER_PHASE * size))
    graph = state_graph(possible_transitions(levels, top), keeps_top_arrivals=False)
    numbers = [levels.phases.index(phase) for phase in phases]
    return sum(bool(np.isin(states % size, numbers).any()) for states in closed_classes(graph)) == 1


def _lowered(entry: Entry, floor: int) -> Entry:
    truth = [entry.when(floor + spare) for spare in range(max(entry.when.last_change - floor, 1) + 1)]
    if entry.table == "departures":
        truth[0] = False  # only a phase that is never reached can have one there
    while len(truth) > 1 and truth[-1] == truth[-2]:
        truth.pop()
    return replace(entry, when=Condition(entry.when.text, tuple(truth)))


def above_floor(levels: Levels) -> Levels:
    """Return the queue of the spare clients, whose level 0 is the floor.

    Raises
    ------
    InputError
        If its steady state depends on the phase in which it comes up to its floor.
    """
    floor = floor_of(levels)
    if floor == 0:
        return levels
    entries = tuple(_lowered(entry, floor) for entry in levels.entries)
    spare = replace(levels, entries=entries).with_values({N: N + floor})
    if not has_one_ending(spare, _phases_reached(levels)):
        raise InputError(
            f"the queue never falls below n = {floor} again, and its steady state depends on the phase in which "
            "it gets there; use simulation"
        )
    return spare
