"""Which moves can happen at every site, and which at none, where rates differ along the road.

This is told from the signs of the parameters, so it needs no size of road. A move of which neither can be shown
may have the rate 0 at some sites.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from abtasep.models.lattices.landscape import Landscape
from abtasep.models.lattices.moves import Move, MoveSet


def _stand_in(values: Sequence[sp.Expr]) -> sp.Expr:
    """Something of which SymPy knows only what all `values` share: that they are 0, or positive."""
    if all(value.is_zero for value in values):
        return sp.S.Zero
    return sp.Dummy(positive=True) if all(value.is_positive for value in values) else sp.Dummy(real=True)


def _with_signs(formula: sp.Expr, signs: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """A parameter that the user has not set counts as positive."""
    return formula.xreplace({symbol: sp.Dummy(positive=True) for symbol in formula.free_symbols} | signs)


def _signed_rate(move: Move, landscape: Landscape) -> sp.Expr:
    of_lists = {
        symbol: _stand_in([sp.Float(values.floats.min()), sp.Float(values.floats.max())])
        for symbol, values in landscape.lists.items()
    }
    signs = {}
    for symbol in landscape.symbols & move.rate.free_symbols:
        values = [zone.values[symbol.name] for zone in landscape.zones if symbol.name in zone.values]
        values.append(landscape.usual.get(symbol, symbol))
        signs[symbol] = _stand_in([_with_signs(value, of_lists) for value in values])
    return _with_signs(move.rate, signs)


def is_never_zero(rules: MoveSet, move: Move) -> bool:
    """Return whether the rate of `move` is surely positive at every site."""
    if rules.landscape is None or not rules.varies(move):
        return True
    return bool(_signed_rate(move, rules.landscape).is_positive)


def without_idle_moves(rules: MoveSet) -> MoveSet:
    """Return `rules` without the moves whose rate is surely 0 at every site."""
    if rules.landscape is None:
        return rules
    moves = [
        move
        for move in rules.moves
        if not (rules.varies(move) and _signed_rate(move, rules.landscape).is_zero)
    ]
    return replace(rules, moves=tuple(moves))
