"""The states (level, phase) that a queue can take in a finite ring, where it starts empty in its first phase.

They differ from those of a queue alone: a ring's clients may be too few to reach a level at which the phase changes.
Everything here is read from the graph of one queue, cut off at the ring's number of clients. See `graph.py` for its
classes and its live states.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from abtasep._support.errors import InputError
from abtasep._support.types import Flags
from abtasep.models.queues.graph import (
    SPARE_LEVELS_PER_PHASE,
    classes_of_empty_queues,
    closed_labels,
    live_states,
    reached_from,
    state_graph,
)
from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import N

# The node of an empty queue in its first phase.
_START = 0

MAY_STOP = (
    "queues can hold their clients back on the way to their steady state, so a ring may stop short of it"
)


@dataclass(frozen=True)
class RingStates:
    """Flags indexed by [level, phase], from level 0 to the ring's number of clients.

    Attributes
    ----------
    at_start
        The states to which arrivals alone bring the queue, as when the clients are first dealt out.
    reached
        The states that can follow.
    lasting
        Those reached, without the ones that every queue of the ring is sure to leave for good.
    """

    at_start: Flags
    reached: Flags
    lasting: Flags


def possible_transitions(levels: Levels, top: int) -> Blocks[Flags]:
    """Return the cells that are not 0, at levels 0 to `top`. A formula in a parameter counts as not 0."""
    if levels.symbols <= {N}:
        return levels.table(top).map(lambda block: block > 0)
    # Indexed by [level, block, phase, phase].
    flags = np.array([[np.array(matrix) != 0 for matrix in levels.at(level)] for level in range(top + 1)])
    return Blocks(*flags.swapaxes(0, 1))


def _own_states(possible: Blocks[Flags]) -> RingStates:
    """The states of a queue that is free to take any path of its graph."""
    levels_by_phases = possible.arrivals.shape[:2]
    never = np.zeros_like(possible.arrivals)
    arrivals_only = state_graph(Blocks(possible.arrivals, never, never), keeps_top_arrivals=False)
    graph = state_graph(possible, keeps_top_arrivals=False)
    classes = closed_labels(graph, start=_START)
    return RingStates(
        at_start=reached_from(arrivals_only, _START).reshape(levels_by_phases),
        reached=reached_from(graph, _START).reshape(levels_by_phases),
        lasting=np.isin(classes.labels, classes.closed).reshape(levels_by_phases),
    )


def _can_always_serve(possible: Blocks[Flags], reached: Flags) -> bool:
    """Whether the queue can lose a client, at once or after some switches, in every state reached that has one."""
    can_serve: Flags = np.any(possible.departures, axis=2)
    # Each pass allows one more switch first.
    for _ in range(reached.shape[1] - 1):
        can_serve |= (possible.switches & can_serve[:, None, :]).any(axis=2)
    is_stuck = reached & ~can_serve
    return not is_stuck[1:].any()


def can_hold_back(levels: Levels, floor: int, *, from_any_phase: bool = False) -> bool:
    """Return whether the queue can come to a state above its `floor` that only more clients get it out of.

    A ring of such queues may stop there, even if a queue alone would leave that state for good.
    """
    size = len(levels.phases)
    if size == 1:
        return False
    possible = possible_transitions(levels, levels.threshold + SPARE_LEVELS_PER_PHASE * size)
    reached = _own_states(possible).reached | from_any_phase
    return not _can_always_serve(possible.map(lambda block: block[floor:]), reached[floor:])


def ring_states(kinds: Sequence[Levels], queues: int, clients: int) -> list[RingStates]:
    """Return the states of each kind of queue, in a ring with these numbers of queues and clients in all.

    If no queue can hold its clients back, each may be given any number of them. It can then take any path of its
    graph, and ends in a closed class of it. Otherwise, or in a ring of one queue, no state reached is ruled out.
    """
    transitions = [possible_transitions(kind, clients) for kind in kinds]
    found = [_own_states(possible) for possible in transitions]
    clients_circulate = queues > 1 and all(
        _can_always_serve(possible, states.reached) for possible, states in zip(transitions, found)
    )
    if clients_circulate:
        return found
    return [replace(states, lasting=states.reached) for states in found]


def _highest_level_that_matters(levels: Levels, clients: int) -> int:
    """Higher levels repeat the transitions of those below this one, and are taken to join no further states."""
    return min(clients, levels.threshold + SPARE_LEVELS_PER_PHASE * len(levels.phases))


def _only_queue_has_several_classes(levels: Levels, clients: int) -> bool:
    """Whether the phases form several closed classes in a ring of one queue, which always holds all the clients."""
    possible = possible_transitions(levels, clients)
    # A client that leaves arrives again at once, and finds one client fewer.
    graph = possible.switches[clients] | (possible.departures[clients] @ possible.arrivals[clients - 1])
    is_reached = _own_states(possible).reached[clients]
    return len(closed_labels(csr_array(graph[np.ix_(is_reached, is_reached)])).closed) > 1


def keeps_phases_apart(levels: Levels, queues: int, clients: int) -> bool:
    """Return whether a queue in this ring never passes from some of its phases to others, nor back."""
    if len(levels.phases) == 1 or queues == 0 or clients == 0:
        return False
    top = _highest_level_that_matters(levels, clients)
    classes = classes_of_empty_queues(possible_transitions(levels, top))
    if len(classes.reached) + len(classes.apart) > 1:
        return True
    return queues == 1 and _only_queue_has_several_classes(levels, top)


def acts_as_if_alone(levels: Levels, queues: int, clients: int) -> bool:
    """Return whether the states that last in this ring are those that recur in a queue alone.

    The product form assumes so, since it builds the ring's law from that of a queue alone.
    """
    size = len(levels.phases)
    top = _highest_level_that_matters(levels, clients)
    if size == 1:
        return bool(levels.table(top).departures[1:].all())
    if clients == 0:
        return True
    try:
        # `live_states` needs spare levels of its own, above those that it is asked about.
        alone = live_states(levels.table(levels.threshold + 2 * SPARE_LEVELS_PER_PHASE * size), levels.phases)
    except InputError:
        return False
    if queues == 1 and _only_queue_has_several_classes(levels, top):
        return False
    (in_ring,) = ring_states([levels], queues, top)
    return np.array_equal(in_ring.lasting, alone[: top + 1])
