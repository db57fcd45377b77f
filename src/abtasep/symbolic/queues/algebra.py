"""A queue's matrices as rational functions, level by level."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from abtasep._support import linear
from abtasep.models.queues.graph import live_states
from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.rational import Field


def spread(members: Any, edges: Any) -> Any:
    """The phases reached from `members` along the nonzero cells of `edges`."""
    for _ in members:
        members = members | (members @ edges.astype(bool))
    return members


class QueueAlgebra:
    def __init__(self, levels: Levels, positive: Collection[sp.Symbol] = ()) -> None:
        self.levels, self.field = levels, Field({*positive, LAMBDA})
        self.size, self.threshold = len(levels.phases), levels.threshold
        self._blocks: dict[Any, Blocks] = {}

    @cached_property
    def is_homogeneous(self) -> bool:
        return not any(block.has(N) for block in self.levels.at(N))

    def at(self, level: Any) -> Blocks:
        if self.is_homogeneous and not (isinstance(level, int) and level < self.threshold):
            level = self.threshold
        if level not in self._blocks:
            self._blocks[level] = Blocks(*map(self.field.array, self.levels.at(level)))
        return self._blocks[level]

    @cached_property
    def _live(self) -> Any:
        low = self.threshold + self.size + 1
        patterns = [self.at(level if level <= low else N) for level in range(low + 30 + 3 * self.size)]
        return live_states(
            Blocks(*(np.array(part).astype(bool) for part in zip(*patterns))), self.levels.phases
        )

    def live(self, level: Any) -> Any:
        """The phases that recur at a level; at a symbolic one, at any from `tail_start` on."""
        if isinstance(level, int):
            return self._live[level]
        tail = self.at(N)
        return spread(self._live[self.tail_start], tail.arrivals.astype(bool) | tail.switches.astype(bool))

    @property
    def tail_start(self) -> int:
        return self.threshold + 1

    def stuck(self, level: Any) -> Any:
        """Live phases from which only an arrival leads on."""
        blocks = self.at(level)
        return self.live(level) & ~spread(blocks.departures.astype(bool).any(axis=1), blocks.switches.T)

    def step(self, level: Any) -> Any:
        """R with weights(level + 1) = lambda weights(level) R: the second partial-balance equation, solved."""
        above = self.at(level + 1)
        kept = np.flatnonzero(self.live(level + 1) & ~self.stuck(level + 1))
        step = above.switches * 0
        if len(kept):
            leaving = linear.outflow(above.switches, above.departures)[np.ix_(kept, kept)]
            step[:, kept] = self.at(level).arrivals[:, kept] @ linear.inverse(leaving)
        return step

    def has_negative_rate(self) -> bool:
        cells = (
            cell for level in range(self.tail_start + 1) for block in self.at(level) for cell in block.flat
        )
        return any(self.field.sign(cell) < 0 for cell in cells)
