"""Read off a formula where it can change branch.

A *switch* is an expression whose sign picks a branch, such as a - b for min(a, b). Where no switch changes sign, the
formula is one smooth expression. (A floor has infinitely many steps, and only some are followed.) It has nothing to do
with a queue's switches of phase.

A switch is split into its factors. sqrt((x - 1)^2) has a kink at x = 1, which the sign of (x - 1)^2 does not show,
but that of x - 1 does. A needless switch costs only time.

Throughout, `wholes` names the variables that are whole numbers, and `start` is a usual point.
"""

from collections.abc import Collection
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.symbolic.rational import tidy
from abtasep.verification.checking.evaluation import Evaluation, Undefined, Variables, as_number

# The steps of a floor that are followed, counted from its value at the start: the one below, and the next two.
_NEAREST_STEPS = (0, 1, 2)


class _Factor(NamedTuple):
    base: sp.Expr
    power: int


def _factorised(formula: sp.Expr) -> list[_Factor]:
    """The factors of the numerator and the denominator. A formula too large to factorise is taken as written."""
    with suppress(InputError):
        formula = tidy(formula)
    factors = []
    for part in sp.Mul.make_args(formula):
        if isinstance(part, sp.Pow) and part.exp.is_Integer:
            factors.append(_Factor(part.base, int(part.exp)))
        else:
            factors.append(_Factor(part, 1))
    return factors


def _factors_of(*formulas: sp.Expr) -> list[sp.Expr]:
    return [factor.base for formula in formulas for factor in _factorised(formula)]


def _is_whole(formula: sp.Expr, wholes: Collection[str]) -> bool:
    """Whether every variable and every number in `formula` is whole."""
    has_whole_symbols = all(symbol.name in wholes for symbol in formula.free_symbols)
    return has_whole_symbols and all(number.is_Integer for number in formula.atoms(sp.Number))


def _switches_of_floor(argument: sp.Expr, wholes: Collection[str], start: Variables) -> list[sp.Expr]:
    """The steps next to the start, and the first ones that break the pattern of the early steps.

    A term c n, with n whole, can break the pattern late in two ways.

    - By drift. floor(1.01 n) = n + floor(0.01 n) equals n until n = 100. So the steps are followed of what is left
      when the nearest whole multiple of n is taken out.
    - By a long period. If c = p/q, the steps repeat only after q values of n. So n - q is a switch.
    """
    drift = argument
    switches = []
    for term in sp.Add.make_args(sp.expand(argument)):
        coefficient, monomial = term.as_independent(*term.free_symbols, as_Add=False)
        if term.free_symbols and monomial.is_polynomial() and _is_whole(monomial, wholes):
            drift -= int(coefficient.round()) * monomial
            if coefficient.is_Rational:
                switches += [whole - coefficient.q for whole in monomial.free_symbols]
    for floored in dict.fromkeys([argument, sp.expand(drift)]):
        with suppress(Undefined):
            at_start = Evaluation(start)(sp.floor(floored, evaluate=False))
            step = int(as_number(at_start).real)
            switches += _factors_of(*(floored - step - offset for offset in _NEAREST_STEPS))
    return switches


def _switches_of_logarithm(argument: sp.Expr) -> list[sp.Expr]:
    """The argument and its repeated factors. Two simple factors that change sign together make no kink."""
    repeated = [factor.base for factor in _factorised(argument) if abs(factor.power) > 1]
    return [argument, *repeated]


def _switches_of_power(power: sp.Pow, wholes: Collection[str]) -> list[sp.Expr]:
    if power.base == 0:
        return _factors_of(power.exp)  # 0^x is undefined, 1 or 0, by the sign of x
    if _is_whole(power.exp, wholes):
        return []
    return _factors_of(power.base)


def switches_of_operation(part: sp.Expr, wholes: Collection[str], start: Variables) -> list[sp.Expr]:
    """Return the switches of the outermost operation of `part`, and not those within its arguments."""
    if isinstance(part, sp.Min | sp.Max):
        return _factors_of(*(first - second for first, second in combinations(part.args, 2)))
    if isinstance(part, sp.Abs):
        return _factors_of(part.args[0])
    if isinstance(part, sp.log):
        return _switches_of_logarithm(part.args[0])
    if isinstance(part, sp.factorial):
        return _factors_of(part.args[0] + 1)  # its poles start at -1
    if isinstance(part, sp.binomial):
        top, bottom = part.args
        # It vanishes at the poles of the factorials that divide it.
        return _factors_of(bottom + 1, top - bottom + 1)
    if isinstance(part, sp.floor):
        return _switches_of_floor(part.args[0], wholes, start)
    if isinstance(part, sp.Pow):
        return _switches_of_power(part, wholes)
    return []
