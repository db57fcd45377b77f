"""Formulas in SymPy's spelling, quickly even when they have many thousand terms."""

from functools import cache

import sympy as sp
from sympy.printing.str import StrPrinter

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


def spelled_formula(formula: sp.Basic) -> str:
    """Return `formula` as `str` does, except that the terms of a long sum stay unsorted."""
    is_long = any(len(factor.as_base_exp()[0].args) >= LONG_SUM for factor in sp.Mul.make_args(formula))
    return _Printer({"order": "none" if is_long else None}).doprint(formula)
