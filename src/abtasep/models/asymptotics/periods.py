"""Formulas that depend on the remainder of n, through (-1)^n and its kin, as one formula for each remainder."""

from collections.abc import Mapping, Sequence

import sympy as sp

from abtasep._support.errors import LimitError, quoted
from abtasep.models.queues.conditions import MAX_THRESHOLD
from abtasep.models.queues.model import N

MAX_PERIOD = 60


class _OtherPeriod(Exception):
    """The formula does not repeat with the period that was tried."""


class _Remainder:
    """Simplifies formulas for the large n that leave `remainder` on division by `period`."""

    def __init__(self, period: int, remainder: int, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.period, self.remainder, self.values = period, remainder, values

    def _modulo(self, polynomial: sp.Expr, modulus: int) -> sp.Expr:
        """The value modulo `modulus`, which must be the same at all these n."""
        if not polynomial.is_polynomial(N) or polynomial.free_symbols - {N}:
            raise _OtherPeriod
        # A polynomial that is whole at one more consecutive point than its degree is whole at all of them.
        levels = (self.remainder + k * self.period for k in range(max(sp.degree(polynomial, N), 0) + 1))
        first, *others = (polynomial.subs(N, level) for level in levels)
        if not all(((other - first) / modulus).is_Integer for other in others):
            raise _OtherPeriod
        return first % modulus

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.has(N):
            is_negative = base.subs(self.values).subs(N, sp.Dummy(positive=True)).is_negative
            return (
                self._power(sp.S.NegativeOne, exponent) * (-base) ** exponent
                if is_negative
                else base**exponent
            )
        value = base.subs(self.values)
        if base == 0 and exponent.subs(N, sp.Dummy(positive=True) + MAX_THRESHOLD).is_positive:
            return base
        if not value.is_number or value.is_nonnegative:
            return base**exponent
        size = -base if value.is_negative else sp.Abs(base)
        half_turns = self._modulo(sp.arg(value) / sp.pi * exponent, 2)
        return size**exponent * (sp.cos(sp.pi * half_turns) + sp.I * sp.sin(sp.pi * half_turns))

    def _resolved(self, formula: sp.Expr) -> sp.Expr:
        if formula.is_Atom or not formula.has(N):
            return formula
        parts = [self._resolved(part) for part in formula.args]
        if formula.is_Pow and parts[1].has(N):
            return self._power(*parts)
        if parts == list(formula.args):
            return formula
        # Conjugate roots of unity cancel in a sum.
        whole = formula.func(*parts)
        return sp.expand_mul(whole) if whole.is_Add and whole.has(sp.I) else whole

    def __call__(self, formula: sp.Expr) -> sp.Expr:
        try:
            return self._resolved(formula)
        except ValueError:  # a min or max of what is not real
            raise _OtherPeriod from None


def by_remainder(
    formulas: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr] | None = None
) -> list[list[sp.Expr]]:
    """The formulas for each remainder of n on division by their shortest common period.

    Parameters
    ----------
    formulas
        Formulas in n.
    values
        Values for any other symbols. They only tell which bases of powers are negative.

    Returns
    -------
    One list of formulas for each remainder, starting with 0. Without any period there is a single list.
    """
    for period in range(1, MAX_PERIOD + 1):
        try:
            return [list(map(_Remainder(period, rest, values or {}), formulas)) for rest in range(period)]
        except _OtherPeriod:
            continue
    shown = max(formulas, key=sp.count_ops)
    raise LimitError(
        f"cannot establish how {quoted(shown)} behaves for large n: it has no period of up to {MAX_PERIOD} levels"
    )


def first_with_remainder(first: int, remainder: int, period: int) -> int:
    """The lowest level from `first` on that leaves `remainder` on division by `period`."""
    return first + (remainder - first) % period
