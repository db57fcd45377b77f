"""Formulas in SymPy's spelling, quickly even when they have many thousand terms."""

from functools import cache

import sympy as sp


class _Printer(sp.printing.str.StrPrinter):
    def _print_Add(self, formula: sp.Add, order: None = None) -> str:
        if len(formula.args) < 500:
            return super()._print_Add(formula, order)
        # SymPy's own printer sorts the terms, which takes longer than deriving them.
        factor = cache(lambda part: str(part.p) if part.is_Integer else self.parenthesize(part, 50))
        return " + ".join("*".join(map(factor, sp.Mul.make_args(term))) for term in formula.args)


def spelled_formula(formula: sp.Basic) -> str:
    is_long = any(len(part.as_base_exp()[0].args) >= 500 for part in sp.Mul.make_args(formula))
    return _Printer({"order": "none" if is_long else None}).doprint(formula)
