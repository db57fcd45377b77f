"""Whether a queue is reversible, by Kolmogorov's criterion (Kelly, Reversibility and Stochastic Networks, 1979).

A chain is reversible if and only if, around every cycle of states, the product of the rates is the same in both
directions. A queue has infinitely many states, so cycles are sought in two *windows* of consecutive levels: the
lowest ones, and n, n + 1, ... for a symbol n, which stands for every window in the tail.

One uneven cycle refutes reversibility. If there is none, each window has weights in detailed balance. Where the
overlap of two windows is connected, their weights agree on it up to a factor, and so join into weights for the whole
queue. If some overlap is not connected, or an edge has no reverse, the question stays undecided.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from abtasep.models.queues.levels import LEVEL_STEPS
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.queues.algebra import Level, QueueAlgebra
from abtasep.symbolic.rational import Field, Ratio

# A window has two levels, and one more for each phase up to this many. Wider ones would decide more queues with many
# phases, at the price of longer formulas.
_MOST_ADDED_LEVELS = 4


class State(NamedTuple):
    """A level, and the number of a phase."""

    level: Level
    phase: int


# graph[source][target] is the rate from one state to another.
Graph: TypeAlias = dict[State, dict[State, Ratio]]


class UnevenCycle(NamedTuple):
    """`states` end where they begin. The products of the rates along them, `forwards` and `backwards`, differ."""

    states: list[State]
    forwards: sp.Expr
    backwards: sp.Expr


class Reversibility(NamedTuple):
    """`is_reversible` is None if undecided. If it is False, `cycle` shows why."""

    is_reversible: bool | None
    cycle: UnevenCycle | None = None


def rate_graph(queue: QueueAlgebra, window: Sequence[Level]) -> Graph:
    """Return the rates between the live states of some consecutive levels."""
    graph: Graph = {
        State(level, int(phase)): {} for level in window for phase in np.flatnonzero(queue.live(level))
    }
    for source, edges in graph.items():
        for block, level_step in zip(queue.at(source.level), LEVEL_STEPS):
            for phase, entry in enumerate(block[source.phase]):
                target = State(source.level + level_step, phase)
                if entry and target in graph:
                    # The entries for arrivals are probabilities.
                    edges[target] = entry * queue.field(LAMBDA) if level_step == 1 else entry
    return graph


def _shortest_paths(graph: Graph, start: State) -> dict[State, list[State]]:
    """A path from `start` to each state that it leads to, nearest first. Together they form a tree."""
    paths = {start: [start]}
    waiting = deque([start])
    while waiting:
        state = waiting.popleft()
        for target in graph[state]:
            if target not in paths:
                paths[target] = [*paths[state], target]
                waiting.append(target)
    return paths


def _one_way_edges(graph: Graph) -> list[tuple[State, State]]:
    return [
        (source, target) for source, edges in graph.items() for target in edges if source not in graph[target]
    ]


def _cycle_through(graph: Graph, edges: Sequence[tuple[State, State]]) -> list[State] | None:
    """A cycle through one of these edges, if there is any."""
    for source, target in edges:
        paths = _shortest_paths(graph, target)
        if source in paths:
            return [source, *paths[source]]
    return None


def _cycle_against_detailed_balance(graph: Graph, field: Field) -> list[State] | None:
    """An uneven cycle in a graph whose edges all have a reverse.

    Detailed balance along a spanning tree fixes all weights. An edge that is then out of balance closes such a cycle.
    """
    root = next(iter(graph))
    paths = _shortest_paths(graph, root)
    weights = {root: field.constant(1)}
    for state, path in paths.items():
        if state != root:
            parent = path[-2]
            weights[state] = weights[parent] * graph[parent][state] / graph[state][parent]
    for source in paths:
        for target, rate in graph[source].items():
            net_flux = weights[source] * rate - weights[target] * graph[target][source]
            if net_flux:
                # From where the two paths part, out along one and back along the other.
                fork = len(set(paths[source]) & set(paths[target])) - 1
                return paths[source][fork:] + paths[target][fork:][::-1]
    return None


def _product_of_rates(graph: Graph, path: Sequence[State], field: Field) -> sp.Expr:
    if any(target not in graph[source] for source, target in pairwise(path)):
        return sp.S.Zero
    return sp.Mul(*(field.expression(graph[source][target]) for source, target in pairwise(path)))


def _is_connected(graph: Graph) -> bool:
    return len(_shortest_paths(graph, next(iter(graph)))) == len(graph)


def reversibility(queue: QueueAlgebra) -> Reversibility:
    """Decide whether the queue is reversible for all values of its symbols."""
    depth = 2 + min(queue.size, _MOST_ADDED_LEVELS)
    lowest_levels = range(queue.tail_start + depth)
    tail_levels = [N + shift for shift in range(depth)]
    windows_join = True
    for window in (lowest_levels, tail_levels):
        graph = rate_graph(queue, window)
        one_way = _one_way_edges(graph)
        # A cycle through an edge with no reverse has the product 0 backwards.
        cycle = (
            _cycle_through(graph, one_way) if one_way else _cycle_against_detailed_balance(graph, queue.field)
        )
        if cycle is not None:
            forwards = _product_of_rates(graph, cycle, queue.field)
            backwards = _product_of_rates(graph, cycle[::-1], queue.field)
            return Reversibility(False, UnevenCycle(cycle, forwards, backwards))
        overlap = rate_graph(queue, window[:-1])
        if one_way or not _is_connected(overlap):
            windows_join = False
    return Reversibility(True if windows_join else None)
