"""The states (level, phase) that a queue can take in a finite ring, where it starts empty in its first phase.

They differ from those of a queue alone: a ring's clients may be too few to reach a level at which the phase changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from abtasep._support.errors import InputError
from abtasep.models.queues.graph import closed_labels, live_states, state_graph
from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import N

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class RingStates:
    """Flags by (level, phase), from level 0 to the ring's number of clients.

    Attributes
    ----------
    at_start
        Those to which arrivals alone bring the queue.
    reached
        Those that can follow.
    lasting
        Those reached, without the ones that every queue of the ring is sure to leave for good.
    """

    at_start: Flags
    reached: Flags
    lasting: Flags


def _reached(graph: csr_array, starts: NDArray[np.intp] | int) -> Flags:
    return np.isfinite(dijkstra(graph, indices=starts, unweighted=True, min_only=True))


def _possible_moves(levels: Levels, clients: int) -> Blocks:
    if levels.symbols <= {N}:
        return Blocks(*(block > 0 for block in levels.table(clients)))
    by_level = [[np.array(matrix) != 0 for matrix in levels.at(n)] for n in range(clients + 1)]
    return Blocks(*map(np.array, zip(*by_level)))


def _can_serve(moves: Blocks) -> Flags:
    """Where a queue can lose a client, at once or after some switches."""
    can_serve = moves.departures.any(axis=2)
    for _ in range(moves.switches.shape[1] - 1):
        can_serve |= (moves.switches & can_serve[:, None, :]).any(axis=2)
    return can_serve


def ring_states(kinds: Sequence[Levels], queues: int, clients: int) -> list[RingStates]:
    """Return the states of each kind of queue. A rate that is a formula in a parameter counts as not 0."""
    found, is_free = [], queues > 1
    for kind in kinds:
        moves = _possible_moves(kind, clients)
        shape = moves.arrivals.shape[:2]
        graph = state_graph(moves, keeps_top_arrivals=False)
        never = np.zeros_like(moves.arrivals)
        filling = state_graph(Blocks(moves.arrivals, never, never), keeps_top_arrivals=False)
        at_start = _reached(filling, 0).reshape(shape)
        reached = _reached(graph, 0).reshape(shape)
        labels, closed = closed_labels(graph, start=0)
        found.append(RingStates(at_start, reached, np.isin(labels, closed).reshape(shape)))
        is_free = is_free and bool(_can_serve(moves)[1:][reached[1:]].all())
    # If no queue can hold its clients back, each may be given any number of them, and so take any path of its graph.
    return found if is_free else [replace(states, lasting=states.reached) for states in found]


def _levels_that_matter(levels: Levels, clients: int) -> int:
    """Higher levels have the same moves as these, and so join no further states."""
    return min(clients, levels.threshold + 3 * len(levels.phases))


def _classes_of_the_only_queue(levels: Levels, clients: int) -> int:
    """The number of closed classes of phases in a ring of one queue, whose clients rejoin it as they leave."""
    moves = _possible_moves(levels, clients)
    graph = moves.switches[-1] | (moves.departures[-1] @ moves.arrivals[-2])
    is_reached = ring_states([levels], 1, clients)[0].reached[-1]
    return len(closed_labels(csr_array(graph[is_reached][:, is_reached]))[1])


def keeps_phases_apart(levels: Levels, queues: int, clients: int) -> bool:
    """Whether a queue in this ring never passes from some of its phases to others, nor back."""
    size = len(levels.phases)
    if size == 1 or not (queues and clients):
        return False
    top = _levels_that_matter(levels, clients)
    labels, closed = closed_labels(state_graph(_possible_moves(levels, top), keeps_top_arrivals=False))
    classes_of_empty_queues = np.intersect1d(closed, labels[:size])
    return len(classes_of_empty_queues) > 1 or (queues == 1 and _classes_of_the_only_queue(levels, top) > 1)


def acts_as_if_alone(levels: Levels, queues: int, clients: int) -> bool:
    """Whether the states that last in this ring are those that recur in a queue alone, as product form assumes."""
    size, top = len(levels.phases), _levels_that_matter(levels, clients)
    if size == 1:
        return bool(levels.table(top).departures[1:].all())
    if not clients:
        return True
    try:
        # `live_states` needs some more levels than it is asked about.
        alone = live_states(levels.table(levels.threshold + 6 * size), levels.phases)
    except InputError:
        return False
    if queues == 1 and _classes_of_the_only_queue(levels, top) > 1:
        return False
    return np.array_equal(ring_states([levels], queues, top)[0].lasting, alone[: top + 1])
