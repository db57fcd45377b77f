"""Prove that an expression vanishes on a whole space, wherever it is defined.

No step rounds or samples, so True is a proof, except that step 4 takes logarithms to be real. False only means that
none was found. The steps, cheapest first:

1. Cancel it as a rational function, in which each root, logarithm and the like is one more variable. What vanishes
   for all values of those variables vanishes for the values that they really take.
2. Change to variables whose signs SymPy knows, so that it can resolve min, max, abs and roots, and cancel again. The
   new variables reach every point of the space, so what vanishes for all of them vanishes on the space.
3. Write the numerator as a polynomial, and test each coefficient. An algebraic number, such as
   sqrt(3 + 2 sqrt(2)) - sqrt(2) - 1, is 0 exactly if its minimal polynomial is x.
4. Hand it to `proofs`, which knows some identities of logarithms and roots.
"""

from contextlib import suppress
from functools import reduce

import sympy as sp
from sympy.polys.polyerrors import BasePolynomialError

from abtasep._support.errors import InputError
from abtasep.symbolic.rational import tidy
from abtasep.verification.checking.space import Between, OneSign, RealAxis, Space
from abtasep.verification.claim import with_plain_symbols
from abtasep.verification.proofs import proved

# `proved` takes a domain. For an identity it reads only whether an interval is positive, so this one stands for all
# positive numbers.
_ANY_POSITIVE = (1, 2)


def _spanning(axis: RealAxis) -> sp.Expr:
    """An expression that takes every value of the axis and no other, in a symbol whose sign SymPy knows."""
    if isinstance(axis, OneSign):
        size = sp.Symbol(axis.name, positive=True)
        return size if axis.centre > 0 else -size
    if isinstance(axis, Between):
        # This runs from low to high as the odds run from 0 to infinity.
        odds = sp.Symbol(axis.name, positive=True)
        return (sp.Rational(axis.low) + sp.Rational(axis.high) * odds) / (1 + odds)
    return sp.Symbol(axis.name, real=True)


def _larger(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """max(a, b) = (a + b + |a - b|)/2 for real a and b. SymPy resolves |a - b| if it knows each factor's sign."""
    return (first + second + sp.Abs(sp.factor(first - second))) / 2


def _smaller(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """min(a, b) = (a + b - |a - b|)/2."""
    return (first + second - sp.Abs(sp.factor(first - second))) / 2


def _with_known_signs(formula: sp.Expr, space: Space) -> sp.Expr:
    """The formula in the variables of step 2, with each min, max, abs and root resolved as far as signs allow."""
    in_new_variables = {axis.name: _spanning(axis) for axis in space.reals}
    for name in space.whole_names:
        in_new_variables[name] = sp.Symbol(name, integer=True, nonnegative=True)

    def resolved(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.Symbol):
            return in_new_variables.get(part.name, part)
        if part.is_Atom:
            return part
        arguments = [resolved(argument) for argument in part.args]
        if isinstance(part, sp.Max):
            return reduce(_larger, arguments)
        if isinstance(part, sp.Min):
            return reduce(_smaller, arguments)
        is_root = isinstance(part, sp.Pow) and not part.exp.is_Integer
        if is_root or isinstance(part, sp.Abs):
            arguments[0] = sp.factor(arguments[0])
        return part.func(*arguments)

    return resolved(formula)


def _has_only_zero_coefficients(formula: sp.Expr) -> bool:
    """Step 3, for a rational function whose coefficients are algebraic numbers. False for anything else."""
    numerator = sp.expand(sp.numer(sp.together(formula)))
    variables = numerator.free_symbols
    x = sp.Dummy()
    try:
        coefficients = sp.Poly(numerator, *variables).coeffs() if variables else [numerator]
        return all(sp.minimal_polynomial(coefficient, x) == x for coefficient in coefficients)
    except (BasePolynomialError, NotImplementedError):  # no polynomial, or no minimal polynomial was found
        return False


def reduced(formula: sp.Expr) -> sp.Expr:
    """Return `formula` in plain symbols, and cancelled as a rational function unless it is too large for that."""
    plain = with_plain_symbols(formula)
    with suppress(InputError):
        return tidy(plain)
    return plain


def vanishes(formula: sp.Expr, space: Space) -> bool:
    """Return whether `formula` is proved to be 0 on all of `space`."""
    if formula.has(sp.nan, sp.zoo):
        return False
    if reduced(formula) == 0:
        return True
    signed = _with_known_signs(formula, space)
    if reduced(signed) == 0 or _has_only_zero_coefficients(signed):
        return True
    positive = {symbol.name: _ANY_POSITIVE for symbol in signed.free_symbols if symbol.is_positive}
    return proved([signed], positive)
