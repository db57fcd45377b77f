"""A queue's matrices in any number system, and its stationary weights if it has partial balance (section 3.2).

Notation:

- n: the queue's length, also called its level. lambda: the rate of its Poisson arrivals.
- lambda^n w(n): the stationary weights of level n, a row with an entry for each phase.
- A state (level, phase) is *live* if it recurs. The others have no weight.

The second condition of partial balance says that the flux out of a state, by departures and switches, equals the flux
into it by arrivals and switches. That gives each level from the one below:

    w(n + 1) = w(n) @ arrivals(n) @ T(n + 1),

where T(n)[i, j] is the mean time in phase j, from phase i, until a departure from level n.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple, overload

import numpy as np
import sympy as sp

from abtasep._support.types import Flags, Integers, Real, Reals
from abtasep.models.queues.floors import above_floor
from abtasep.models.queues.graph import live_states
from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import Entry, N
from abtasep.numeric.precision import RATIONAL, Arithmetic
from abtasep.numeric.queues.quasi_birth_death import time_until_exit
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.queues.partial_balance import partial_balance

# A state may recur only by way of higher levels. So the graph of states is built this many levels higher, for each
# phase, than those that are asked for.
_EXTRA_LEVELS_PER_PHASE = 3


@overload
def function_of_level(formulas: sp.Expr) -> NumericFunction[float]: ...
@overload
def function_of_level(formulas: tuple[sp.Expr, ...]) -> NumericFunction[list[float]]: ...
@lru_cache(maxsize=512)
def function_of_level(formulas: sp.Expr | tuple[sp.Expr, ...]) -> NumericFunction[float | list[float]]:
    """Return formulas in n as a numeric function, which is generated only once."""
    return NumericFunction([N], formulas)


class LevelTable(NamedTuple):
    """A queue's matrices by (level, phase before, phase after), and which states (level, phase) are live."""

    blocks: Blocks[Reals]
    live: Flags


def level_blocks(levels: Levels, top: int, arithmetic: Arithmetic) -> LevelTable:
    """Return the matrices of levels 0 to `top`.

    Raises
    ------
    InputError
        If a rate is not valid, or the queue has no single steady state in which it empties.
    """
    phases = len(levels.phases)
    highest = top if phases == 1 else max(top, levels.threshold) + _EXTRA_LEVELS_PER_PHASE * phases
    # The table of floats is made in any case, since making it checks every rate.
    floats = levels.table(highest)
    if phases == 1 and floats.departures[1:].all():
        live = np.ones((top + 1, 1), bool)
    else:
        live = live_states(floats, levels.phases)[: top + 1]
    if arithmetic.is_float:
        return LevelTable(floats.map(lambda block: block[: top + 1]), live)
    return LevelTable(_precise_blocks(levels, top, arithmetic), live)


def _precise_blocks(levels: Levels, top: int, arithmetic: Arithmetic) -> Blocks[Reals]:
    """The matrices of levels 0 to `top`, in fractions or in mpmath's numbers."""

    def evaluate(_: Entry, formula: sp.Expr, lengths: Integers) -> Real | Reals:
        if not formula.has(N):
            return arithmetic.number(formula)
        if arithmetic is RATIONAL:
            return arithmetic.array([formula.xreplace({N: sp.Integer(n)}) for n in lengths])
        function = function_of_level(formula)
        return np.array([function.mpmath(n) for n in lengths.tolist()], object)

    # Cells without an entry hold the integer 0. Adding this zero puts them in the number system too.
    zero = arithmetic.number(0)
    blocks = levels.entered(top, evaluate, object).map(lambda block: block + zero)
    # With the probability that is left over, an arrival keeps the phase.
    diagonal = np.arange(len(levels.phases))
    blocks.arrivals[:, diagonal, diagonal] += 1 - blocks.arrivals.sum(axis=2)
    return blocks


class Weights(NamedTuple):
    """The weights of a queue's lowest levels, as ratios, which cannot overflow.

    The flux up from level n - 1 equals the flux down from level n. So the whole weight of level n is that of level
    n - 1 times lambda/mean_rates[n], with or without partial balance.
    """

    shares: Reals  # by (level, phase): the phase's share of the level's weight
    rates: Reals  # by (level, phase): the service rate
    mean_rates: Reals  # by level: the mean of `rates` with these shares


def weights_from_shares(shares: Reals, blocks: Blocks[Reals]) -> Weights:
    """Return the `Weights` of as many levels as have `shares`."""
    rates = blocks.departures[: len(shares)].sum(axis=2)
    return Weights(shares, rates, mean_rates=(shares * rates).sum(axis=1))


def has_product_form(levels: Levels) -> bool:
    """Return whether the queue has partial balance above its floor, so that a ring of them has a product form."""
    # With one phase, the two conditions are detailed balance, which always holds.
    return len(levels.phases) == 1 or partial_balance(above_floor(levels)).status == "holds"


def product_weights(levels: Levels, top: int, arithmetic: Arithmetic) -> Weights:
    """Return the weights of levels 0 to `top` of a queue that has partial balance."""
    blocks, live = level_blocks(levels, top, arithmetic)
    if len(levels.phases) == 1:
        rates = blocks.departures.sum(axis=2)
        return Weights(shares=rates * 0 + 1, rates=rates, mean_rates=rates[:, 0])

    steps = blocks.arrivals[:-1] @ time_until_exit(blocks.switches[1:], blocks.departures[1:], live[1:])
    shares = [arithmetic.array(list(partial_balance(levels).weights[0]))]
    for step in steps:
        weights = shares[-1] @ step
        shares.append(weights / weights.sum())
    return weights_from_shares(np.array(shares), blocks)
