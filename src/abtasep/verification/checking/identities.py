"""Decide exactly whether an expression vanishes on a whole space. Each step is sound, so True is a proof."""

from contextlib import suppress
from functools import reduce

import sympy as sp
from sympy.polys.polyerrors import BasePolynomialError

from abtasep._support.errors import InputError
from abtasep.symbolic.rational import tidy
from abtasep.verification.checking.space import Between, OneSign, Real, Space
from abtasep.verification.proofs import proved

_ANY_POSITIVE = (1, 2)  # for an identity, `proved` reads only the sign from a domain


def _over_the_axis(axis: Real) -> sp.Expr:
    """An expression that takes all values of the axis, in a symbol whose sign SymPy knows."""
    if isinstance(axis, OneSign):
        return sp.Symbol(axis.name, positive=True) * (1 if axis.centre > 0 else -1)
    if isinstance(axis, Between):
        odds = sp.Symbol(axis.name, positive=True)
        return (sp.Rational(axis.low) + sp.Rational(axis.high) * odds) / (1 + odds)
    return sp.Symbol(axis.name, real=True)


def _extreme(side: int, first: sp.Expr, second: sp.Expr) -> sp.Expr:
    return (first + second + side * sp.Abs(sp.factor(first - second))) / 2


def _with_known_signs(formula: sp.Expr, space: Space) -> sp.Expr:
    """Each min, max, abs and root is resolved as far as the signs of its factors allow."""
    ranges = {axis.name: _over_the_axis(axis) for axis in space.reals}
    ranges |= {whole.name: sp.Symbol(whole.name, integer=True, nonnegative=True) for whole in space.wholes}

    def resolved(part: sp.Expr) -> sp.Expr:
        if part.is_Atom:
            return ranges.get(part.name, part) if part.is_Symbol else part
        arguments = list(map(resolved, part.args))
        if isinstance(part, sp.Min | sp.Max):
            side = 1 if isinstance(part, sp.Max) else -1
            return reduce(lambda first, second: _extreme(side, first, second), arguments)
        if isinstance(part, sp.Abs) or (part.is_Pow and not part.exp.is_Integer):
            arguments[0] = sp.factor(arguments[0])
        return part.func(*arguments)

    return resolved(formula)


def _has_only_zero_coefficients(formula: sp.Expr) -> bool:
    """For a rational function whose coefficients are algebraic numbers, such as nested roots."""
    top, x = sp.expand(sp.numer(sp.together(formula))), sp.Dummy()
    # SymPy raises these for a coefficient whose minimal polynomial it cannot find. That is no proof.
    with suppress(BasePolynomialError, NotImplementedError):
        coefficients = sp.Poly(top, *top.free_symbols).coeffs() if top.free_symbols else [top]
        return all(sp.minimal_polynomial(coefficient, x) == x for coefficient in coefficients)
    return False


def reduced(formula: sp.Expr) -> sp.Expr:
    """With the user's symbols, and with all that cancels as a rational function cancelled."""
    formula = formula.xreplace({symbol: sp.Symbol(symbol.name) for symbol in formula.free_symbols})
    with suppress(InputError):
        return tidy(formula)
    return formula


def vanishes(formula: sp.Expr, space: Space) -> bool:
    if formula.has(sp.nan, sp.zoo):
        return False
    if reduced(formula) == 0:
        return True
    signed = _with_known_signs(formula, space)
    positive = {symbol.name: _ANY_POSITIVE for symbol in signed.free_symbols if symbol.is_positive}
    return reduced(signed) == 0 or _has_only_zero_coefficients(signed) or proved([signed], positive)
