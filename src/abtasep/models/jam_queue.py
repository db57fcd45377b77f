"""Recognise the jam queue of section 5.2 by its transitions, however a user has named, ordered or spelled them.

The built-in file `jam-queue` defines that queue. Its five parameters are first read off the lowest levels of the
user's queue:

- mu_a and mu_b are the rates at which a lone fast car and a lone slow car leave;
- gamma is the rate at which a slow leader turns fast;
- lambda_a/lambda is the chance that a car which finds the queue empty is fast;
- after a fast car leaves at n = 2, the new leader is fast with that chance times lambda/(lambda + delta).

The queue is the jam queue if the built-in one, with these formulas as its parameters, has the same matrices at
every level. Parameters stay symbols throughout, so that no chance value can hide a difference.
"""

from functools import cache
from itertools import permutations

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.files import load_queue
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import LAMBDA, N, QueueModel

# Operations in all of a queue's formulas. The built-in file has 32; far longer ones could keep SymPy busy for minutes.
MAX_OPERATIONS = 400
_FAST, _SLOW = range(2)  # the phases of the built-in file


def _unbound(queue: QueueModel) -> Levels:
    """The queue with every parameter left as a symbol, even those that the user has set."""
    return Levels(queue.phases, queue.entries, tuple(entry.value for entry in queue.entries))


@cache
def _definition() -> Levels:
    return _unbound(load_queue("jam-queue", None, "the jam theory"))


def _transitions(levels: Levels, level: int | sp.Expr, order: list[int]) -> list[sp.Matrix]:
    """The matrices of arrivals, departures and switches, with the phases in this `order`.

    An empty queue has no leader, so it may be kept in either phase. That phase is found, and counted as the first.
    """
    arrivals, departures, switches = (block[order, order] for block in levels.at(level))
    last_departures = levels.at(1).departures[order, order]
    idle = _SLOW if last_departures[:, _FAST].is_zero_matrix else _FAST
    if level == 0:
        return [arrivals[idle, :], switches[idle, :]]
    if level == 1:
        departures = departures[:, [idle, 1 - idle]]
    return [arrivals, departures, switches]


def _read_parameters(levels: Levels, order: list[int]) -> dict[str, sp.Expr]:
    first_arrival, _ = _transitions(levels, 0, order)
    _, last_departures, switches = _transitions(levels, 1, order)
    _, departures, _ = _transitions(levels, 2, order)
    mu_a = last_departures[_FAST, 0]
    fast_share = first_arrival[_FAST]
    # The chance that a fast car has not braked while it waited: lambda/(lambda + delta).
    still_fast = departures[_FAST, _FAST] / (mu_a * fast_share)
    formulas = {
        "mu_a": mu_a,
        "mu_b": last_departures[_SLOW, 0],
        "gamma": switches[_SLOW, _FAST],
        "delta": LAMBDA / still_fast - LAMBDA,
        "lambda_a": LAMBDA * fast_share,
    }
    return {name: sp.cancel(formula) for name, formula in formulas.items()}


def _is_zero(formula: sp.Expr) -> bool:
    """True only if that is shown. Rates are positive, so that powers of their ratios can be split."""
    positive = {symbol: sp.Dummy(positive=True) for symbol in formula.free_symbols}
    with_plain_bases = formula.xreplace(positive).replace(
        lambda part: part.is_Pow and not part.exp.is_Integer,
        lambda power: sp.factor(power.base) ** sp.expand(power.exp),
    )
    split: sp.Expr = sp.expand_power_exp(sp.expand_power_base(with_plain_bases))
    return sp.cancel(split) == 0


def _matches(levels: Levels, order: list[int], formulas: dict[str, sp.Expr]) -> bool:
    rates = [formula for name, formula in formulas.items() if name != "lambda_a"]
    if any(rate.has(LAMBDA, sp.nan, sp.zoo) for rate in rates):
        return False
    values = {sp.Symbol(name): formula for name, formula in formulas.items()}
    # The levels are compared one by one while either queue's rules change, and then all at once as n.
    every_level: list[int | sp.Expr] = [*range(max(levels.threshold, _definition().threshold) + 1), N]
    return all(
        _is_zero(difference)
        for level in every_level
        for found, wanted in zip(
            _transitions(levels, level, order), _transitions(_definition(), level, [_FAST, _SLOW])
        )
        for difference in found - wanted.xreplace(values)
    )


def jam_queue_formulas(queue: QueueModel) -> dict[str, sp.Expr] | None:
    """Return mu_a, mu_b, gamma, delta and lambda_a as formulas in this queue's parameters.

    None if it is not the jam queue, or cannot be shown to be.
    """
    levels = _unbound(queue)
    if len(queue.phases) != 2 or queue.clients != "cars" or LAMBDA not in levels.symbols:
        return None
    if sum(sp.count_ops(value) for value in levels.values) > MAX_OPERATIONS:
        return None
    try:
        for order in map(list, permutations([_FAST, _SLOW])):
            formulas = _read_parameters(levels, order)
            if _matches(levels, order, formulas):
                return formulas
    except InputError:
        pass  # a formula has no value at some level; the job that uses it says so
    return None
