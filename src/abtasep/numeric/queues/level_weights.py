"""A queue's matrices in any number system, and its weights under partial balance."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from abtasep._support import linear
from abtasep.models.queues.graph import live_states
from abtasep.models.queues.levels import Blocks, Levels
from abtasep.models.queues.model import N
from abtasep.numeric.precision import RATIONAL, Arithmetic
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.queues.partial_balance import partial_balance


@lru_cache(maxsize=512)
def function_of_level(formulas: sp.Expr | tuple[sp.Expr, ...]) -> NumericFunction:
    return NumericFunction([N], formulas)


def level_blocks(levels: Levels, top: int, arithmetic: Arithmetic) -> tuple[Blocks, Any]:
    """The checked matrices of levels 0 to `top`, and which of their states recur."""
    size = len(levels.phases)
    table = levels.table(top if size == 1 else max(top, levels.threshold) + 3 * size)
    is_plain = size == 1 and table.departures[1:].all()
    live = np.ones((top + 1, 1), bool) if is_plain else live_states(table, levels.phases)[: top + 1]
    if arithmetic.is_float:
        return Blocks(*(block[: top + 1] for block in table)), live

    def evaluate(_: Any, value: sp.Expr, at: Any) -> Any:
        if not value.has(N):
            return arithmetic.number(value)
        if arithmetic is RATIONAL:
            return arithmetic.array([value.xreplace({N: sp.Integer(level)}) for level in at])
        return np.frompyfunc(function_of_level(value).mpmath, 1, 1)(at.astype(object))

    blocks = Blocks(*(block + arithmetic.number(0) for block in levels.entered(top, evaluate, object)))
    blocks.arrivals[:, range(size), range(size)] += 1 - blocks.arrivals.sum(axis=2)
    return blocks, live


def on_live_states(matrices: Any, live: Any) -> Any:
    """With the identity in the rows of states that have no weight, so that the matrices have inverses."""
    return np.where(live[..., None], matrices, linear.identity_like(matrices))


class Weights(NamedTuple):
    """By level: the share and service rate of each phase, and their mean, which is w(n - 1)/w(n)."""

    shares: Any
    rates: Any
    mean_rates: Any


def has_product_form(levels: Levels) -> bool:
    # With one phase, the two conditions are detailed balance.
    return len(levels.phases) == 1 or partial_balance(levels).status == "holds"


def product_weights(levels: Levels, top: int, arithmetic: Arithmetic) -> Weights:
    """By the recursion that is the second partial-balance condition."""
    blocks, live = level_blocks(levels, top, arithmetic)
    rates = blocks.departures.sum(axis=2)
    if len(levels.phases) == 1:
        return Weights(rates * 0 + 1, rates, rates[:, 0])
    leaving = on_live_states(linear.outflow(blocks.switches, blocks.departures), live)
    shares = [arithmetic.array(list(partial_balance(levels).weights[0]))]
    for step in blocks.arrivals[:-1] @ linear.inverse(leaving[1:]):
        weights = shares[-1] @ step
        shares.append(weights / weights.sum())
    return Weights(np.array(shares), rates, (np.array(shares) * rates).sum(axis=1))
