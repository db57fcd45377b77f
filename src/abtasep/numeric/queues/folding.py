"""The stationary weights of a queue with Poisson arrivals, whose rates are constant from some level `top` on.

Partial balance is not needed. The method is linear level reduction (Gaver, Jacobs and Latouche, 1984), which is block
Gaussian elimination from the top down. We call it *folding*.

Notation:

- up(n), down(n), switches(n): the rates of arrivals, departures and changes of phase at level n, as matrices from the
  phase before to the phase after.
- G(n)[i, j]: the chance that the queue first reaches level n - 1 in phase j, from phase i of level n.
- N(n)[i, j]: the mean time in phase j of level n until then.
- w(n): the stationary weights of level n, a row.

Seen from level n, an arrival and the return that follows it are one change of phase, at the rates up(n) @ G(n + 1). So
G(n + 1) gives N(n), and then G(n) = N(n) @ down(n). The recursion starts at the top, where the queue is a
quasi-birth-death process. At level 0 only changes of phase are left, and their stationary law is w(0). From there,
w(n) = w(n - 1) @ up(n - 1) @ N(n).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abtasep._support import linear
from abtasep._support.types import Real, Reals
from abtasep.numeric.precision import Arithmetic, IllConditioned
from abtasep.numeric.queues.level_weights import LevelTable
from abtasep.numeric.queues.quasi_birth_death import LevelBlocks, MarkovRates, time_at_level, time_until_exit


class Folded(NamedTuple):
    """The weights of levels 0 to `top`, relative to the whole of level 0, and the step that gives all higher ones."""

    logs: Reals  # by level: the logarithm of its whole weight
    shares: Reals  # by (level, phase): the phase's share of that
    tail_step: Reals  # w(n + 1) = w(n) @ tail_step, from the top on


def fold(table: LevelTable, arrival_rate: Real, arithmetic: Arithmetic) -> Folded:
    """Return the weights of a queue that has the table's last matrices at all higher levels, and is stable with them.

    The last two levels of the table must have the same arrivals and live phases, if `tail_step` is to be exact.

    Raises
    ------
    IllConditioned
        If the phases mix too seldom for float64 to tell.
    """
    blocks, live = table
    # States that never occur get no moves up or down.
    row_is_live = live.astype(int)[:, :, None]
    up = blocks.arrivals * arrival_rate * row_is_live
    down = blocks.departures * row_is_live
    switches = blocks.switches
    top = len(up) - 1

    numerics = MarkovRates(live[top], negligible_rate=arithmetic.epsilon * arrival_rate)
    time_at_top = time_at_level(LevelBlocks(up[top], switches[top], down[top]), numerics)
    descent = time_at_top @ down[top]
    steps = []
    for level in range(top, 0, -1):
        time_here = time_until_exit(switches[level] + up[level] @ descent, down[level], live[level])
        steps.append(up[level - 1] @ time_here)
        descent = time_here @ down[level]
    steps.reverse()

    empty_switches = switches[0] + up[0] @ descent
    empty_shares = 0 * empty_switches[0]
    try:
        empty_shares[live[0]] = linear.stationary_law(empty_switches[np.ix_(live[0], live[0])])
    except linear.SeveralLaws:
        # The live phases all lead to each other, but perhaps only by way of levels whose weight underflows.
        raise IllConditioned from None

    shares = [empty_shares]
    logs = [arithmetic.number(0)]
    for step in steps:
        weights = shares[-1] @ step
        growth = weights.sum()
        shares.append(weights / growth)
        logs.append(logs[-1] + arithmetic.log(growth))
    return Folded(np.array(logs), np.array(shares), tail_step=steps[-1])
