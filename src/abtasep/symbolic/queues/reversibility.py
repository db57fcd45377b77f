"""Kolmogorov's criterion: a queue is reversible if every cycle has the same product of rates both ways."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.queues.algebra import QueueAlgebra
from abtasep.symbolic.rational import Ratio

Node = tuple[Any, int]
Graph = dict[Node, dict[Node, Ratio]]


class Reversibility(NamedTuple):
    """`is_reversible` is None if undecided. The two products are those of `cycle`, forwards and backwards."""

    is_reversible: bool | None
    cycle: tuple[tuple[Any, str], ...] = ()
    forwards: sp.Expr = None
    backwards: sp.Expr = None


def state_graph(queue: QueueAlgebra, window: Sequence[Any]) -> Graph:
    """The rates between the live states of consecutive levels."""
    graph: Graph = {
        (level, int(phase)): {} for level in window for phase in np.flatnonzero(queue.live(level))
    }
    for (level, phase), edges in graph.items():
        for block, step in zip(queue.at(level), (1, -1, 0)):
            for target, rate in enumerate(block[phase]):
                if rate and (level + step, target) in graph:
                    edges[level + step, target] = rate * queue.field(LAMBDA) if step == 1 else rate
    return graph


def _paths_from(graph: Graph, start: Node) -> dict[Node, list[Node]]:
    paths, waiting = {start: [start]}, deque([start])
    while waiting:
        node = waiting.popleft()
        for target in graph[node]:
            if target not in paths:
                paths[target] = [*paths[node], target]
                waiting.append(target)
    return paths


def _uneven_cycle(graph: Graph) -> list[Node] | None:
    for node, edges in graph.items():
        for target in edges:
            if node not in graph[target] and node in (paths := _paths_from(graph, target)):
                return [node, *paths[node]]
    if any(node not in graph[target] for node, edges in graph.items() for target in edges):
        return None
    paths = _paths_from(graph, next(iter(graph)))
    weights: dict[Node, Any] = {}
    for node, path in paths.items():
        weights[node] = weights[path[-2]] * graph[path[-2]][node] / graph[node][path[-2]] if path[1:] else 1
    for node in paths:
        for target, rate in graph[node].items():
            if weights[node] * rate - weights[target] * graph[target][node]:
                shared = sum(a == b for a, b in zip(paths[node], paths[target])) - 1
                return paths[node][shared:] + paths[target][shared:][::-1]
    return None


def reversibility(queue: QueueAlgebra) -> Reversibility:
    depth = min(queue.size, 4) + 2
    is_covered = True
    for window in (list(range(queue.tail_start + depth)), [N + shift for shift in range(depth)]):
        graph = state_graph(queue, window)
        if cycle := _uneven_cycle(graph):
            products = (
                sp.Mul(
                    *(queue.field.expression(graph[a][b]) if b in graph[a] else 0 for a, b in pairwise(way))
                )
                for way in (cycle, cycle[::-1])
            )
            return Reversibility(
                False, tuple((level, queue.levels.phases[phase]) for level, phase in cycle), *products
            )
        # Short cycles generate all others if every edge has its reverse, and windows overlap in connected sets.
        overlap = state_graph(queue, window[:-1])
        is_covered &= all(node in graph[target] for node, edges in graph.items() for target in edges)
        is_covered &= len(_paths_from(overlap, next(iter(overlap)))) == len(overlap)
    return Reversibility(True if is_covered else None)
