"""Formulas in SymPy's spelling, quickly even when they have many thousand terms, and however long their numbers."""

from collections.abc import Callable
from functools import cache

import sympy as sp
from sympy.printing.str import StrPrinter

from abtasep._support.cells import digits_of, is_long

# From this many terms on, SymPy takes longer to sort a sum for printing than we take to derive it.
LONG_SUM = 500
_PRECEDENCE_OF_PRODUCT = 50  # in SymPy's table; a factor that binds less tightly gets brackets


class _Printer(StrPrinter):
    def _print_Add(self, formula: sp.Add, order: None = None) -> str:
        if len(formula.args) < LONG_SUM:
            return super()._print_Add(formula, order)

        @cache
        def spelled_factor(factor: sp.Expr) -> str:
            return str(factor.p) if factor.is_Integer else self.parenthesize(factor, _PRECEDENCE_OF_PRODUCT)

        return " + ".join("*".join(map(spelled_factor, sp.Mul.make_args(term))) for term in formula.args)


def long_numbers_in(formula: object) -> set[sp.Rational]:
    """Return the numbers that Python may refuse to print, in a formula, a matrix or a list of those."""
    if isinstance(formula, list | tuple):
        return {number for item in formula for number in long_numbers_in(item)}
    if not isinstance(formula, sp.Basic | sp.MatrixBase):
        return set()
    return {number for number in formula.atoms(sp.Rational) if is_long(number.p) or is_long(number.q)}


def _stand_in(number: int) -> sp.Expr:
    """The number itself; or if it is long, a symbol whose name is its digits."""
    if not is_long(number):
        return sp.Integer(number)
    symbol = sp.Symbol(digits_of(abs(number)))
    return symbol if number > 0 else -symbol


def _with_stand_ins(formula: object) -> object:
    if isinstance(formula, list | tuple):
        return type(formula)(map(_with_stand_ins, formula))
    if not isinstance(formula, sp.Basic | sp.MatrixBase):
        return formula
    stand_ins = {number: _stand_in(number.p) / _stand_in(number.q) for number in long_numbers_in(formula)}
    return formula.xreplace(stand_ins)


def printed(printer: Callable[[object], str], formula: object) -> str:
    """Return `printer(formula)`, even if a number in it has more digits than Python will print."""
    try:
        return printer(formula)
    except ValueError:
        return printer(_with_stand_ins(formula))


def spelled_formula(formula: sp.Basic) -> str:
    """Return `formula` as `str` does, except that the terms of a long sum stay unsorted."""
    has_long_sum = any(len(factor.as_base_exp()[0].args) >= LONG_SUM for factor in sp.Mul.make_args(formula))
    return printed(_Printer({"order": "none" if has_long_sum else None}).doprint, formula)
