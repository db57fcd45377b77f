"""Quasi-birth-death processes: queues whose rates depend on a phase, but not on the level (the queue's length).

Notation (for the theory, see Latouche and Ramaswami, *Introduction to Matrix Analytic Methods in Stochastic Modeling*):

- up, local, down: the blocks of the generator that raise the level by one, keep it, and lower it by one. A row is
  the phase before, and a column the phase after.
- N[i, j]: the mean time in phase j of a level, from phase i, before the queue first falls below that level.
- G = N @ down: the law of the phase in which the queue first reaches the level below.
- R = up @ N: the step of the stationary weights, w(n + 1) = w(n) @ R.

N is found by cyclic reduction (Bini and Meini, 1996). Watched only at its even levels, the queue is again such a
process, with other blocks. Each halving accounts for the excursions that climb twice as high as before, so in a stable
queue the error is squared at every pass.

Every matrix may also be a stack of matrices, along leading axes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from abtasep._support import linear
from abtasep._support.errors import ConvergenceError
from abtasep._support.types import Flags, Real, Reals


class LevelBlocks(NamedTuple):
    """The blocks of the generator at one level. The diagonal of `local` holds minus the rates of leaving."""

    up: Reals
    local: Reals
    down: Reals


class Numerics(Protocol):
    """The parts of the reduction that depend on what kind of numbers the blocks hold."""

    @property
    def max_halvings(self) -> int:
        """The number of passes after which the reduction gives up."""

    def mean_stay(self, blocks: LevelBlocks) -> Reals:
        """Return the inverse of -local: the mean time in each phase until the level changes."""

    def is_finished(self, blocks: LevelBlocks, excursions: Reals) -> bool:
        """Return whether the passes after the one that found `excursions` from `blocks` would add nothing."""


def time_at_level(blocks: LevelBlocks, numerics: Numerics) -> Reals:
    """Return N, where N[i, j] is the mean time in phase j of a level, from phase i, before the queue falls below it.

    Raises
    ------
    ConvergenceError
        If the reduction has not finished after `max_halvings` passes. That is no test of stability: with
        `SignedFloats`, an unstable queue has its N returned too.
    """
    # Seen from one level, an excursion above it is only a change of phase. These are added to `at_level`.
    at_level = blocks.local
    reduced = blocks
    for _ in range(numerics.max_halvings):
        stay = numerics.mean_stay(reduced)
        rise = reduced.up @ stay
        excursions = rise @ reduced.down
        at_level = at_level + excursions
        if numerics.is_finished(reduced, excursions):
            return numerics.mean_stay(LevelBlocks(up=0 * blocks.up, local=at_level, down=blocks.down))

        # Remove the odd levels. A visit to one either goes on to the next even level, or comes back.
        fall = reduced.down @ stay
        reduced = LevelBlocks(
            up=rise @ reduced.up,
            local=reduced.local + excursions + fall @ reduced.up,
            down=fall @ reduced.down,
        )
    raise ConvergenceError("the queue is too close to its capacity")


@dataclass(frozen=True)
class SignedFloats:
    """For float64 blocks with entries of any sign, whose rows need not sum to 0. LAPACK inverts them, with pivoting.

    The reduction ends once a pass adds no rate above `negligible_rate`.
    """

    negligible_rate: float
    max_halvings: int

    def mean_stay(self, blocks: LevelBlocks) -> Reals:
        """Return the inverse of -local."""
        return np.asarray(-np.linalg.inv(blocks.local), float)

    def is_finished(self, blocks: LevelBlocks, excursions: Reals) -> bool:
        """Return whether the last pass added next to nothing."""
        return bool(abs(excursions).max() < self.negligible_rate)


@dataclass(frozen=True)
class MarkovRates:
    """For the rates of a true Markov chain, in any number system.

    Near capacity, the diagonal of `local` would be a small difference of large terms. So it is ignored, and rebuilt at
    each pass as a sum of the other rates, since the rows of a generator sum to 0.

    Only the phases marked `live` ever occur. The rows of the others must be 0 in `up` and `down`.
    """

    live: Flags
    negligible_rate: Real
    # 2^4000 levels. The gap to capacity would have to be finer than a thousand digits can tell.
    max_halvings: int = 4_000

    def mean_stay(self, blocks: LevelBlocks) -> Reals:
        """Return the inverse of -local."""
        return time_until_exit(blocks.local, blocks.up + blocks.down, self.live)

    def is_finished(self, blocks: LevelBlocks, excursions: Reals) -> bool:
        """Return whether `up` is negligible: every excursion that is still missing starts with one of its moves."""
        return bool(blocks.up.max() < self.negligible_rate)


def time_until_exit(switches: Reals, exits: Reals, live: Flags) -> Reals:
    """Return T, where T[i, j] is the mean time in phase j, from phase i, until the first of the moves `exits`.

    The diagonal of `switches` is ignored. A phase that is not `live` never occurs, and may have no way out. It gets a
    row of the identity, so that T exists.
    """
    leaving = linear.outflow(switches, exits)
    if not live.all():
        leaving = np.where(live[..., None], leaving, linear.identity_like(leaving))
    return linear.inverse(leaving)
