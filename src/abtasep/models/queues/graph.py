"""The graph of a queue's states, and which of them recur.

Notation
--------
- The states (level, phase) are the nodes of a directed graph, numbered level * phases + phase. Each transition with
  a rate above 0 is an edge.
- A *class* is a largest set of nodes that all lead to each other. It is *closed* if no edge leaves it. A finite
  Markov chain ends in a closed class, and has a single stationary law if it has only one.
- A *live* state is one in the closed class in which a queue ends, if it starts empty in its first phase.

The functions on classes take any sparse graph, and serve the chains of whole rings too.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from abtasep._support.errors import InputError
from abtasep._support.types import Flags, Integers
from abtasep.models.queues.levels import LEVEL_STEPS, Blocks

# A queue's graph is infinite, so it is cut off this many levels for each phase past the threshold. A path that visits
# each phase once climbs at most one level for each, so there is room to reach a phase, go round the others and come
# back. This is a rule of thumb: a path that climbs by one cycle of phases and falls by another may need as many levels
# as the product of their lengths.
SPARE_LEVELS_PER_PHASE = 3

Labels: TypeAlias = NDArray[np.int32]
# Tables of rates and tables of flags both give a graph: only whether a cell is 0 matters.
Cell = TypeVar("Cell", bound=np.generic)


class Classes(NamedTuple):
    """The label of each node's class, and the labels of the closed classes."""

    labels: Labels
    closed: Labels

    def members(self, label: int) -> Integers:
        """Return the nodes of one class, in increasing order."""
        return np.flatnonzero(self.labels == label)


def closed_labels(graph: csr_array | coo_array, start: int | None = None) -> Classes:
    """Return the classes of a graph. With `start`, `closed` lists only those that can be reached from that node."""
    graph = graph.tocsr()
    count, labels = connected_components(graph, connection="strong")
    if count == 1:
        return Classes(labels, labels[:1])
    candidates = labels if start is None else classes_reached(graph, labels, start)
    # For each edge, the class that it starts in and the class that it ends in.
    sources = np.repeat(labels, np.diff(graph.indptr))
    targets = labels[graph.indices]
    return Classes(labels, np.setdiff1d(candidates, sources[sources != targets]))


def closed_classes(graph: csr_array | coo_array, start: int | None = None) -> list[Integers]:
    """Return the nodes of each closed class; with `start`, of each that can be reached from that node."""
    classes = closed_labels(graph, start)
    return [classes.members(label) for label in classes.closed]


def classes_reached(graph: csr_array, labels: Labels, start: int) -> Labels:
    """Return the label of each node that can be reached from `start`."""
    return labels[breadth_first_order(graph, start, return_predecessors=False)]


def reached_from(graph: csr_array, starts: ArrayLike) -> Flags:
    """Return which nodes can be reached from a node, or from any of several. The starts count as reached."""
    # Dijkstra's is the one search in SciPy that takes several starts at once.
    distances = dijkstra(graph, indices=np.asarray(starts, dtype=np.intp), unweighted=True, min_only=True)
    return np.isfinite(distances)


def state_graph(blocks: Blocks[NDArray[Cell]], *, keeps_top_arrivals: bool, kinds: int = 1) -> csr_array:
    """Return the graph of a queue's states, from tables indexed by [level, phase, phase].

    An arrival at the highest level has nowhere to go. With `keeps_top_arrivals` it changes the phase alone, and
    otherwise it is left out. The tables may stack several `kinds` of queue, each with the same number of levels.
    """
    rows, phases, _ = blocks.arrivals.shape
    levels_per_kind = rows // kinds
    sources = []
    targets = []
    for block, step in zip(blocks, LEVEL_STEPS):
        row, old_phase, new_phase = np.nonzero(block)
        fits = row % levels_per_kind + step < levels_per_kind
        new_row = np.where(fits, row + step, row)
        is_kept = fits | keeps_top_arrivals
        sources.append((row * phases + old_phase)[is_kept])
        targets.append((new_row * phases + new_phase)[is_kept])
    edges = (np.concatenate(sources), np.concatenate(targets))
    states = rows * phases
    return csr_array((np.ones(sum(map(len, sources)), bool), edges), shape=(states, states))


class EmptyQueueClasses(NamedTuple):
    """The states of each closed class that holds an empty queue.

    A queue that starts empty in its first phase can end in those `reached`, and never enters those `apart`.
    """

    reached: list[Integers]
    apart: list[Integers]


def classes_of_empty_queues(blocks: Blocks[NDArray[Cell]]) -> EmptyQueueClasses:
    """Return the closed classes that hold an empty queue, if no client can arrive at the tables' highest level."""
    graph = state_graph(blocks, keeps_top_arrivals=False)
    classes = closed_labels(graph)
    phases = blocks.arrivals.shape[1]
    of_empty_queues = np.intersect1d(classes.closed, classes.labels[:phases])
    is_reached = np.isin(of_empty_queues, classes_reached(graph, classes.labels, 0))
    return EmptyQueueClasses(
        reached=[classes.members(label) for label in of_empty_queues[is_reached]],
        apart=[classes.members(label) for label in of_empty_queues[~is_reached]],
    )


def live_states(blocks: Blocks[NDArray[Cell]], phases: tuple[str, ...]) -> Flags:
    """Return which states recur, as flags indexed by [level, phase].

    The highest levels of the tables stand in for all above them, so their flags may be wrong: pass
    `SPARE_LEVELS_PER_PHASE` levels for each phase more than you need.

    Raises
    ------
    InputError
        If the queue can end in several classes, or never empties again.
    """
    levels, size, _ = blocks.arrivals.shape
    endings = closed_classes(state_graph(blocks, keeps_top_arrivals=True), start=0)
    # An arrival that keeps the highest level is no true transition, and can join classes that are in fact separate:
    # for example, if the phase tells whether n is odd. The graph without those arrivals shows them.
    of_empty_queues = classes_of_empty_queues(blocks)
    if len(of_empty_queues.reached) > 1:
        endings = of_empty_queues.reached

    def lowest_state(states: Integers) -> str:
        level, phase = divmod(int(states[0]), size)
        return f"phase {phases[phase]!r} at n = {level}"

    if len(endings) > 1:
        raise InputError(
            f"the queue has {len(endings)} closed classes of states, so no single steady state: it can end in that "
            f"of {' or of '.join(map(lowest_state, endings[:3]))}. Add a switch between them"
        )
    (ending,) = endings
    if ending.min() >= size:
        raise InputError(
            f"the queue never empties again from {lowest_state(ending)}: no entry of departures acts there"
        )
    live = np.zeros(levels * size, bool)
    live[ending] = True
    for states in of_empty_queues.apart:
        live[states] = False
    return live.reshape(levels, size)
