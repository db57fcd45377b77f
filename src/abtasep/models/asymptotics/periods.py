"""Split a formula that oscillates with n into one formula for each remainder of n, none of which oscillates.

For example, 2 + (-1)^n/n is 2 + 1/n at even n, and 2 - 1/n at odd n.

The oscillation must come from a power b^e(n) whose base is negative or complex. One that is written as exp(i n) is
left as it is, and `formula` can prove nothing about it. With b = |b| exp(i pi a),

    b^e(n) = |b|^e(n) (cos(pi a e(n)) + i sin(pi a e(n))).

The second factor depends only on a e(n) modulo 2. If that is the same at all n with one remainder on division by a
period, the factor is a constant for those n. The periods 1, 2, 3, ... are tried until that holds for every such power.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from abtasep._support.errors import LimitError, quoted
from abtasep.models.queues.conditions import MAX_THRESHOLD
from abtasep.models.queues.model import N

# Any mixture of periods up to 6 divides this. A longer period multiplies the formulas to expand, and the states of
# `FarLevels`.
MAX_PERIOD = 60


class _WrongPeriod(Exception):
    """The formula does not repeat with the period that was tried."""


@dataclass(frozen=True)
class _ResidueClass:
    """The large n that leave `remainder` on division by `period`. `values` are those of any other symbols."""

    period: int
    remainder: int
    values: Mapping[sp.Symbol, sp.Expr]

    def simplified(self, formula: sp.Expr) -> sp.Expr:
        """Return a formula that equals `formula` at these n, and does not oscillate."""
        if formula.is_Atom or not formula.has(N):
            return formula
        arguments = [self.simplified(argument) for argument in formula.args]
        if isinstance(formula, sp.Pow):
            base, exponent = arguments
            if exponent.has(N):
                return self._power(base, exponent)
        if arguments == list(formula.args):
            return formula
        rebuilt = formula.func(*arguments)
        # Multiplied out, conjugate roots of unity cancel in a sum.
        return sp.expand_mul(rebuilt) if rebuilt.is_Add and rebuilt.has(sp.I) else rebuilt

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        """base**exponent at these n, where the exponent depends on n."""
        value = base.subs(self.values)
        if base.has(N):
            if value.subs(N, sp.Dummy(positive=True)).is_negative:
                return self._power(sp.Integer(-1), exponent) * (-base) ** exponent
            return base**exponent
        if base == 0 and exponent.subs(N, sp.Dummy(positive=True) + MAX_THRESHOLD).is_positive:
            return sp.S.Zero
        if not value.is_number or value.is_nonnegative:
            return base**exponent
        modulus = -base if value.is_negative else sp.Abs(base)
        angle = sp.pi * self._modulo_two(sp.arg(value) / sp.pi * exponent)
        direction: sp.Expr = sp.cos(angle) + sp.I * sp.sin(angle)
        return modulus**exponent * direction

    def _modulo_two(self, polynomial: sp.Expr) -> sp.Expr:
        """The value modulo 2 of a polynomial p(n), which must be the same at all these n.

        (p(remainder + k period) - p(remainder))/2 is a polynomial in k, of degree d. If it is an integer at
        k = 0, ..., d, then so are its finite differences at 0, and by Newton's formula it is an integer at every k.
        """
        if not polynomial.is_polynomial(N) or polynomial.free_symbols - {N}:
            raise _WrongPeriod
        degree = max(sp.degree(polynomial, N), 0)
        first, *others = (polynomial.subs(N, self.remainder + k * self.period) for k in range(degree + 1))
        if not all(((other - first) / 2).is_Integer for other in others):
            raise _WrongPeriod
        return first % 2


def by_remainder(
    formulas: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr] | None = None
) -> list[list[sp.Expr]]:
    """Return the formulas for each remainder of n on division by their shortest common period.

    Parameters
    ----------
    formulas
        Formulas in n.
    values
        Values for any other symbols. They only tell which bases of powers are negative.

    Returns
    -------
    list of list
        Indexed by [remainder][formula]. Its length is the period, which is 1 if nothing oscillates.

    Raises
    ------
    LimitError
        If there is no period up to `MAX_PERIOD`.
    """
    for period in range(1, MAX_PERIOD + 1):
        classes = (_ResidueClass(period, remainder, values or {}) for remainder in range(period))
        try:
            return [[residues.simplified(formula) for formula in formulas] for residues in classes]
        except (_WrongPeriod, ValueError):  # SymPy raises the second for a min or max of what is not real
            continue
    longest = max(formulas, key=sp.count_ops)
    raise LimitError(
        f"cannot establish how {quoted(longest)} behaves for large n: it has no period of up to {MAX_PERIOD} levels"
    )


def first_with_remainder(first: int, remainder: int, period: int) -> int:
    """Return the lowest level from `first` on that leaves `remainder` on division by `period`."""
    return first + (remainder - first) % period
