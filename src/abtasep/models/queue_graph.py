"""The graph of a queue's states: which of them recur, and whether the queue is stable."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from abtasep.errors import InputError
from abtasep.models.levels import Blocks, Levels


def closed_labels(graph: Any, start: int | None = None) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each node's class, and the classes that cannot be left, among those reached from `start` if given."""
    graph = graph.tocsr()
    count, labels = connected_components(graph, connection="strong")
    if count == 1:
        return labels, labels[:1]
    reached = (
        labels if start is None else labels[breadth_first_order(graph, start, return_predecessors=False)]
    )
    sources = np.repeat(labels, np.diff(graph.indptr))
    return labels, np.setdiff1d(reached, sources[sources != labels[graph.indices]])


def closed_classes(graph: Any, start: int | None = None) -> list[NDArray[np.int64]]:
    labels, closed = closed_labels(graph, start)
    return [np.flatnonzero(labels == label) for label in closed[:100]]


def live_states(blocks: Blocks, phases: tuple[str, ...]) -> NDArray[np.bool_]:
    """Which (level, phase) recur, from tables whose nonzero cells are the transitions.

    The highest levels only stand in for all above them: ask for more than you need.
    """
    levels, size, _ = blocks.arrivals.shape
    sources, targets = [], []
    for block, step in zip(blocks, (1, -1, 0)):
        level, source, target = np.nonzero(block)
        sources.append(level * size + source)
        targets.append(np.minimum(level + step, levels - 1) * size + target)
    edges = np.concatenate(sources), np.concatenate(targets)
    classes = closed_classes(coo_array((np.ones(len(edges[0])), edges), shape=(levels * size,) * 2), start=0)
    lowest = [f"phase {phases[states[0] % size]!r} at n = {states[0] // size}" for states in classes]
    if len(classes) > 1:
        raise InputError(
            f"the queue has {len(classes)} closed classes of states, so no single steady state: it can end in that "
            f"of {' or of '.join(lowest[:3])}. Add a switch between them"
        )
    if classes[0][0] >= size:
        raise InputError(f"the queue never empties again from {lowest[0]}: no entry of departures acts there")
    live = np.zeros(levels * size, bool)
    live[classes[0]] = True
    return live.reshape(levels, size)


def check_stable(levels: Levels, arrival_rate: float) -> None:
    """Refuse an arrival rate that a very long queue cannot serve."""
    size = len(levels.phases)
    top = levels.threshold + 4 * size + 100_000 // size**2
    blocks = levels.table(top)
    tail = np.flatnonzero(live_states(blocks, levels.phases)[top - 3 * size : top - size].any(axis=0))
    up, down, switches = (block[top][np.ix_(tail, tail)] for block in blocks)
    moves = arrival_rate * up + down + switches
    capacity = np.inf
    for members in closed_classes(coo_array(moves > 0)):
        generator = moves[np.ix_(members, members)] - np.diag(moves[members].sum(axis=1))
        generator[:, 0] = 1
        capacity = min(
            capacity, np.linalg.inv(generator)[0] @ blocks.departures[top, tail[members]].sum(axis=1)
        )
    if arrival_rate >= capacity * (1 - 1e-12):
        serving = " and ".join(str(e) for e in levels.entries if e.table == "departures" and e.when(top))[
            :160
        ]
        raise InputError(
            f"lambda = {arrival_rate:g} is unstable: at n = {top:,} the queue serves only {capacity:.6g} clients "
            f"per unit of time, by {serving or 'no departure'}. Lower lambda"
        )
