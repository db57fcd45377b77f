"""What becomes of a queue in the long run: which of its states recur, and whether it is stable.

Notation
--------
- The states (level, phase) are the nodes of a directed graph, numbered level * phases + phase. Each transition with
  a rate above 0 is an edge.
- A *class* is a largest set of nodes that all lead to each other. It is *closed* if no edge leaves it. A finite
  Markov chain ends in a closed class, and has a single stationary law if it has only one.
- A *live* state is one in the closed class in which a queue ends, if it starts empty in its first phase.
- The *capacity* is the mean rate at which a very long queue serves its clients.

The functions on classes take any sparse graph, and serve the chains of whole rings too.

Stability follows the mean drift condition for quasi-birth-death processes (Neuts, 1981). While a queue is long, its
phase is a Markov chain with the rates lambda * arrivals + departures + switches. The capacity is the mean of the
service rate in the stationary law of that chain, and the queue is stable if lambda is below it. Where the matrices
depend on the level, their limits are used.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from abtasep._support import linear
from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Flags, Integers, Real, Reals
from abtasep.models.asymptotics.drift import excursion_bound
from abtasep.models.asymptotics.far_levels import FarLevels, far_levels
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.queues.levels import DEPARTURES, LEVEL_STEPS, SWITCHES, Blocks, Levels
from abtasep.models.queues.model import N

Labels: TypeAlias = NDArray[np.int32]
# Tables of rates and tables of flags both give a graph: only whether a cell is 0 matters.
Cell = TypeVar("Cell", bound=np.generic)

# A rate that grows without bound is replaced by one this many times the largest other. A larger factor comes closer
# to the limit, but leaves fewer of float64's 16 digits for the other rates.
_UNBOUNDED_FACTOR = 1e8
# The bases z of the test function z^n that are tried. The closer lambda is to the capacity, the closer z must be to 1.
_TEST_BASES = (1.1, 1.001, 1.00001)
# An arrival rate within this fraction of the capacity counts as equal to it, since both are rounded.
_BORDER = 1e-12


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

    The highest levels of the tables stand in for all above them, so their flags may be wrong: pass a few levels for
    each phase more than you need.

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


class _PhaseClass(NamedTuple):
    """A closed class of the phases of a long queue, and the mean service rate within it."""

    members: Integers
    capacity: Real


def _phase_classes(blocks: Blocks[Reals], live: Flags, arrival_rate: Real) -> list[_PhaseClass]:
    """The closed classes among the `live` phases, if every level has the matrices `blocks`."""
    arrivals, departures, switches = (block[np.ix_(live, live)] for block in blocks)
    phase_rates = arrivals * arrival_rate + departures + switches
    classes = []
    for members in closed_classes(coo_array(phase_rates > 0)):
        law = linear.stationary_law(phase_rates[np.ix_(members, members)])
        classes.append(_PhaseClass(np.flatnonzero(live)[members], law @ departures[members].sum(axis=1)))
    return classes


def fixed_capacity(blocks: Blocks[Reals], live: Flags, arrival_rate: Real) -> Real:
    """Return the capacity of a queue with the same matrices at every level, in its slowest class of phases."""
    return min(phase_class.capacity for phase_class in _phase_classes(blocks, live, arrival_rate))


def far_capacity(
    far: FarLevels, states: Flags, arrival_rate: Real, convert: Callable[[Reals], Reals]
) -> Real:
    """Return the capacity in the limit of long queues. It exceeds the arrival rate just if such a queue shrinks.

    Parameters
    ----------
    far, states
        The queue, and the states of `far` that can occur.
    arrival_rate
        In the kind of number that `convert` turns arrays into.

    Raises
    ------
    LimitError
        If the limits of the rates do not settle whether the queue is stable.
    """
    limits = np.array(far.limits)
    limits[:, ~states] = 0
    is_unbounded = limits == np.inf
    rates = limits[[DEPARTURES, SWITCHES]]
    very_fast = _UNBOUNDED_FACTOR * max(arrival_rate, rates[rates != np.inf].max())
    capped = Blocks(*convert(np.where(is_unbounded, very_fast, limits)))
    classes = _phase_classes(capped, states, arrival_rate)
    capacity = min(phase_class.capacity for phase_class in classes)
    if is_unbounded.any():
        # The verdict must hold however the unbounded rates compare: for any values from `very_fast` to infinity.
        # Foster's criterion proves stability with a base above 1, and instability with one below.
        bases = _TEST_BASES if arrival_rate < capacity else [1 / z for z in _TEST_BASES]
        bounds = (capped, Blocks(*limits))
        if all(excursion_bound(bounds, states, float(arrival_rate), z) == np.inf for z in bases):
            raise _undecided(arrival_rate, "how its unbounded rates compare")
    elif _vanishing_rates_matter(far, classes, arrival_rate):
        raise _undecided(arrival_rate, "a rate that tends to 0")
    return capacity


def _vanishing_rates_matter(far: FarLevels, classes: list[_PhaseClass], arrival_rate: Real) -> bool:
    """Whether stability turns on rates that tend to 0, which may or may not lead out of a slow class in time.

    They cannot matter if the classes all keep up or all fall behind, or if nothing at all leads out of a slow one.
    """
    slow = [phase_class.members for phase_class in classes if phase_class.capacity <= arrival_rate]
    if len(slow) in (0, len(classes)):
        return False
    return all(np.delete(far.can_move[members], members, axis=1).any() for members in slow)


def _undecided(arrival_rate: Real, reason: str) -> LimitError:
    return LimitError(
        f"cannot establish whether the queue is stable at lambda = {float(arrival_rate):g}: that turns on {reason}"
    )


def _single_phase_capacity(levels: Levels, arrival_rate: float) -> float:
    """The radius of convergence of the weights lambda^n / (r(1) ... r(n)), for the service rate r.

    At an arrival rate on the radius itself the weights may still have a sum, as for r = 1 + 2/n. The queue is then
    stable, and infinity is returned.
    """
    rate = MeanRate(levels.at(N).departures[0])
    rate.require_positive(levels.threshold)
    radius = float(rate.radius)
    is_on_border = radius * (1 - _BORDER) <= arrival_rate <= radius
    return np.inf if is_on_border and rate.has_moment(0) else radius


def check_stable(levels: Levels, arrival_rate: float) -> None:
    """Refuse an arrival rate that a very long queue cannot serve, or for which that cannot be established."""
    size = len(levels.phases)
    # A path through all the phases spans at most `size` levels. This level is several such spans away from the
    # threshold below and from the end of the table above, so that its live phases are those of a long queue.
    high_level = levels.threshold + 4 * size
    live = live_states(levels.table(high_level + 3 * size), levels.phases)[high_level]
    far = far_levels(levels)
    if size == 1:
        capacity = _single_phase_capacity(levels, arrival_rate)
    else:
        capacity = far_capacity(
            far, far.reached(high_level, live), arrival_rate, lambda array: array.astype(float)
        )
    if arrival_rate >= capacity * (1 - _BORDER):
        serving = [
            str(entry) for entry in levels.entries if entry.table == "departures" and entry.when(high_level)
        ]
        advice = "Lower lambda" if capacity else "No lambda is stable"
        raise InputError(
            f"lambda = {arrival_rate:g} is unstable: as n grows the queue serves only {capacity:.6g} clients "
            f"per unit of time, by {' and '.join(serving) or 'no departure':.160}. {advice}"
        )
