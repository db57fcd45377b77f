"""Formulas that keep the form in which they were written. SymPy would sort a sum, and decide an equation."""

import sympy as sp


class Equation(sp.Basic):
    """``Equation(a, b, c)`` is shown as a = b = c. A side may be a matrix."""

    def __new__(cls, *sides: object) -> "Equation":
        made: Equation = sp.Basic.__new__(cls, *(sp.sympify(side, strict=True) for side in sides))
        return made


class Between(sp.Basic):
    """``Between(1, n, 3)`` is shown as 1 <= n <= 3."""

    def __new__(cls, low: object, middle: object, high: object) -> "Between":
        made: Between = sp.Basic.__new__(
            cls, *(sp.sympify(part, strict=True) for part in (low, middle, high))
        )
        return made


class InOrder(sp.Expr):
    """A sum whose terms are shown in the order given. `doit` turns it into an ordinary sum."""

    is_commutative = True

    def __new__(cls, *terms: object) -> "InOrder":
        made: InOrder = sp.Basic.__new__(cls, *(sp.sympify(term, strict=True) for term in terms))
        return made

    def doit(self, **hints: bool) -> sp.Expr:
        return sp.Add(*(term.doit(**hints) for term in self.args))


def in_order(*terms: sp.Expr) -> sp.Expr:
    """Return the sum of those terms that are not 0, to be shown in this order."""
    kept = [term for term in terms if term != 0]
    return InOrder(*kept) if len(kept) > 1 else sp.Add(*kept)
