"""A queue's matrices as exact rational functions, level by level, and which of its states recur.

The notation (n, A, D, S, M) is that of this package's `__init__`. A level is an integer, or a formula such as `N` or
`N + 1` that stands for any level of the tail. A state is *live* if it recurs: the others have weight 0.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import TypeAlias

import numpy as np
import sympy as sp

from abtasep._support import linear
from abtasep._support.types import Flags, Objects
from abtasep.models.queues.graph import SPARE_LEVELS_PER_PHASE, live_states
from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.rational import Field

Level: TypeAlias = int | sp.Expr

# `live` answers for integer levels up to this many past `tail_start + size`. That must cover the levels that
# `partial_balance` tests (its EXTRA_LEVELS, and one more) and the 20 that a state graph may show.
_FURTHER_LEVELS = 30


def reached_from(starts: Flags, edges: Flags) -> Flags:
    """Return the phases that `starts` lead to, themselves included. `edges[i, j]` says that i leads to j."""
    reached = starts
    # No shortest path has more steps than there are phases.
    for _ in range(len(starts)):
        reached = reached | (reached @ edges)
    return reached


class QueueAlgebra:
    """The queue `levels`, for all values of its symbols. Lambda and the symbols in `positive` are above 0.

    Attributes
    ----------
    field
        The field of all its rational functions.
    size
        The number of phases.
    tail_start
        The first level at which the level below has the tail's formulas too, as its balance equations need.
    """

    def __init__(self, levels: Levels, positive: Collection[sp.Symbol] = ()) -> None:
        self.levels = levels
        self.field = Field({*positive, LAMBDA})
        self.size = len(levels.phases)
        self.tail_start = levels.threshold + 1
        self._blocks: dict[Level, Blocks[Objects]] = {}

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether the tail's matrices are the same for every n."""
        return not any(block.has(N) for block in self.levels.at(N))

    def at(self, level: Level) -> Blocks[Objects]:
        """Return A, D and S at a level, as arrays of ratios."""
        is_in_tail = not isinstance(level, int) or level >= self.levels.threshold
        if self.is_homogeneous and is_in_tail:
            level = self.levels.threshold
        if level not in self._blocks:
            self._blocks[level] = self.levels.at(level).map(self.field.array)
        return self._blocks[level]

    def outflow(self, level: Level) -> Objects:
        """Return M at a level."""
        blocks = self.at(level)
        return linear.outflow(blocks.switches, blocks.departures)

    @cached_property
    def _live_by_level(self) -> Flags:
        """Flags by (level, phase)."""
        # Up to here each level is looked at, since a formula in n may be 0 at one level. Beyond, the tail's serves.
        last_own = self.tail_start + self.size
        count = last_own + _FURTHER_LEVELS + SPARE_LEVELS_PER_PHASE * self.size
        by_level = [self.at(level if level <= last_own else N) for level in range(count)]
        transitions = Blocks(*(np.array(stack).astype(bool) for stack in zip(*by_level)))
        return live_states(transitions, self.levels.phases)

    def live(self, level: Level) -> Flags:
        """Return which phases are live at a level. For a formula in n: at some level from `tail_start` on."""
        if not isinstance(level, int):
            undistorted = self._live_by_level[self.tail_start : -SPARE_LEVELS_PER_PHASE * self.size]
            return np.asarray(undistorted.any(axis=0))
        phases: Flags = self._live_by_level[level]
        return phases

    def stalled(self, level: Level) -> Flags:
        """Return the live phases from which no switches lead to a departure, so that the queue must first grow."""
        blocks = self.at(level)
        serving = np.any(blocks.departures.astype(bool), axis=1)
        return self.live(level) & ~reached_from(serving, blocks.switches.astype(bool).T)

    def step(self, level: Level) -> Objects:
        """Return R(n) = A(n) M(n + 1)^-1, with 0 in the columns of phases that are not live, or stalled, at n + 1.

        M has an inverse on the other phases, because each of them leads to a departure.
        """
        step: Objects = self.at(level + 1).switches * 0
        kept = np.flatnonzero(self.live(level + 1) & ~self.stalled(level + 1))
        if len(kept):
            time_in_phase = linear.inverse(self.outflow(level + 1)[np.ix_(kept, kept)])
            step[:, kept] = self.at(level).arrivals[:, kept] @ time_in_phase
        return step

    def has_negative_rate(self) -> bool:
        """Return whether a rate or a probability is sure to be negative, at some level up to `tail_start`."""
        for level in range(self.tail_start + 1):
            for block in self.at(level):
                if any(self.field.sign(cell) < 0 for cell in block.ravel()):
                    return True
        return False
