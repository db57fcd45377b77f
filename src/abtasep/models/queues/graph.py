"""The graph of a queue's states: which of them recur, and whether the queue is stable."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from abtasep._support import linear
from abtasep._support.errors import InputError, LimitError
from abtasep.models.asymptotics.drift import excursion_bound
from abtasep.models.asymptotics.far_levels import FarLevels, far_levels
from abtasep.models.asymptotics.intervals import INFINITY, Real
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.queues.levels import LEVEL_STEPS, Blocks, Levels
from abtasep.models.queues.model import N

# Floats, or mpmath's numbers.
Array: TypeAlias = NDArray[np.float64 | np.object_]
# An unbounded rate ends up this many times above all bounded ones.
_FAST = 1e8
# Foster's criterion is tried at these z for stability, and at their inverses for instability.
_TILTS = (1.1, 1.001, 1.00001)
# An arrival rate this close to the capacity counts as equal to it.
_BORDER = 1e-12


def closed_labels(graph: Any, start: int | None = None) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each node's class, and the classes that cannot be left, among those reached from `start` if given."""
    graph = graph.tocsr()
    count, labels = connected_components(graph, connection="strong")
    if count == 1:
        return labels, labels[:1]
    reached = labels if start is None else classes_reached(graph, labels, start)
    sources = np.repeat(labels, np.diff(graph.indptr))
    return labels, np.setdiff1d(reached, sources[sources != labels[graph.indices]])


def closed_classes(graph: Any, start: int | None = None) -> list[NDArray[np.int64]]:
    labels, closed = closed_labels(graph, start)
    return [np.flatnonzero(labels == label) for label in closed[:100]]


def classes_reached(graph: csr_array, labels: NDArray[np.int32], start: int) -> NDArray[np.int32]:
    """The labels of the nodes that can follow from `start`."""
    return labels[breadth_first_order(graph, start, return_predecessors=False)]


def state_graph(blocks: Blocks, *, keeps_top_arrivals: bool, kinds: int = 1) -> csr_array:
    """The transitions between the states level * phases + phase. `blocks` may stack several `kinds` of queue.

    An arrival at a kind's highest level is lost, or else changes only the phase.
    """
    rows, size, _ = blocks.arrivals.shape
    levels = rows // kinds
    sources, targets = [], []
    for block, step in zip(blocks, LEVEL_STEPS):
        level, source, target = np.nonzero(block)
        fits = level % levels + step < levels
        kept = fits | keeps_top_arrivals
        sources.append((level * size + source)[kept])
        targets.append(((level + step * fits) * size + target)[kept])
    edges = np.concatenate(sources), np.concatenate(targets)
    return csr_array((np.ones(len(edges[0]), bool), edges), shape=(rows * size,) * 2)


def _classes_of_empty_queues(blocks: Blocks) -> tuple[list[NDArray[np.int64]], list[NDArray[np.int64]]]:
    """The closed classes that hold an empty queue: those that its first phase can end in, and the others."""
    graph = state_graph(blocks, keeps_top_arrivals=False)
    labels, closed = closed_labels(graph)
    of_empty_queues = np.intersect1d(closed, labels[: blocks.arrivals.shape[1]])
    is_joined = np.isin(of_empty_queues, classes_reached(graph, labels, 0))
    joined = [np.flatnonzero(labels == label) for label in of_empty_queues[is_joined]]
    apart = [np.flatnonzero(labels == label) for label in of_empty_queues[~is_joined]]
    return joined, apart


def live_states(blocks: Blocks, phases: tuple[str, ...]) -> NDArray[np.bool_]:
    """Which (level, phase) recur, from tables whose nonzero cells are the transitions.

    The highest levels only stand in for all above them: ask for more than you need.
    """
    levels, size, _ = blocks.arrivals.shape
    classes = closed_classes(state_graph(blocks, keeps_top_arrivals=True), start=0)
    # Arrivals at the highest level can join classes that are apart, as where the phase tells whether n is odd.
    joined, apart = _classes_of_empty_queues(blocks)
    if len(joined) > 1:
        classes = joined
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
    for states in apart:
        live[states] = False
    return live.reshape(levels, size)


def stationary(rates: Array) -> Array:
    """The law of an irreducible chain: weights relative to its first state, normalised."""
    rest = linear.inverse(linear.outflow(rates[1:, 1:], rates[1:, :1]))
    weights = np.concatenate([rates[0, :1] * 0 + 1, rates[0, 1:] @ rest]) if len(rest) else rates[0] * 0 + 1
    return weights / weights.sum()


def _served(
    blocks: Blocks, live: NDArray[np.bool_], arrival_rate: Real
) -> list[tuple[Real, NDArray[np.intp]]]:
    """The mean service rate of each closed class of phases, with its members."""
    up, down, switches = (block[np.ix_(live, live)] for block in blocks)
    moves = up * arrival_rate + down + switches
    return [
        (
            stationary(moves[np.ix_(members, members)]) @ down[members].sum(axis=1),
            np.flatnonzero(live)[members],
        )
        for members in closed_classes(coo_array(moves > 0))
    ]


def fixed_capacity(blocks: Blocks, live: NDArray[np.bool_], arrival_rate: Real) -> Real:
    """The mean service rate of a long queue with these matrices at every level, in its slowest class of phases."""
    return min(rate for rate, _ in _served(blocks, live, arrival_rate))


def far_capacity(
    far: FarLevels, states: NDArray[np.bool_], arrival_rate: Real, convert: Callable[[Array], Array]
) -> Real:
    """A service rate that exceeds the arrival rate if a very long queue shrinks, and otherwise does not.

    Parameters
    ----------
    far, states
        The queue, and the states of `far` that can occur.
    arrival_rate
        In the number system that `convert` turns arrays into.
    """
    limits = np.array(far.limits)
    limits[:, ~states] = 0
    is_unbounded = limits == INFINITY
    fast = _FAST * max(arrival_rate, limits[1:][~is_unbounded[1:]].max())
    finite = Blocks(*convert(np.where(is_unbounded, fast, limits)))
    classes = _served(finite, states, arrival_rate)
    capacity = min(rate for rate, _ in classes)
    if is_unbounded.any():
        tilts = _TILTS if arrival_rate < capacity else [1 / z for z in _TILTS]
        bounds = finite, Blocks(*limits)
        if any(excursion_bound(bounds, states, float(arrival_rate), z) < np.inf for z in tilts):
            return capacity
        reason = "how its unbounded rates compare"
    else:
        slow = [members for rate, members in classes if rate <= arrival_rate]
        # A rate that tends to 0 may or may not lead out of a slow class in time.
        is_trapped = any(not np.delete(far.pattern[members], members, axis=1).any() for members in slow)
        if is_trapped or len(slow) in (0, len(classes)):
            return capacity
        reason = "a rate that tends to 0"
    raise LimitError(
        f"cannot establish whether the queue is stable at lambda = {float(arrival_rate):g}: that turns on {reason}"
    )


def _single_phase_capacity(levels: Levels, arrival_rate: float) -> float:
    """The radius of convergence of the weights. Infinity if they can be summed at an arrival rate on it."""
    rate = MeanRate(levels.at(N).departures[0])
    rate.require_positive(levels.threshold)
    radius = float(rate.radius)
    is_on_border = radius * (1 - _BORDER) <= arrival_rate <= radius
    return np.inf if is_on_border and rate.has_moment(0) else radius


def check_stable(levels: Levels, arrival_rate: float) -> None:
    """Refuse an arrival rate that a very long queue cannot serve, or for which that cannot be established."""
    size = len(levels.phases)
    top = levels.threshold + 4 * size
    live = live_states(levels.table(top + 3 * size), levels.phases)[top]
    far = far_levels(levels)
    if size == 1:
        capacity = _single_phase_capacity(levels, arrival_rate)
    else:
        capacity = far_capacity(far, far.reached(top, live), arrival_rate, lambda array: array.astype(float))
    if arrival_rate >= capacity * (1 - _BORDER):
        serving = " and ".join(str(e) for e in levels.entries if e.table == "departures" and e.when(top))
        raise InputError(
            f"lambda = {arrival_rate:g} is unstable: as n grows the queue serves only {capacity:.6g} clients "
            f"per unit of time, by {serving[:160] or 'no departure'}. "
            + ("Lower lambda" if capacity else "No lambda is stable")
        )
