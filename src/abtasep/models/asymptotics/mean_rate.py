"""The series of weights x^n/(r(1) r(2) ... r(n)), where r is a queue's mean service rate: when it converges."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy as sp

from abtasep._support.errors import InputError, LimitError, quoted
from abtasep.models.asymptotics.formula import Formula, formula_of
from abtasep.models.asymptotics.periods import by_remainder, first_with_remainder
from abtasep.models.queues.model import N

# Bertrand's test compares with 1/n, 1/(n log n), 1/(n log n log log n) and so on, this many in all.
_BERTRAND_STEPS = 4


class MeanRate:
    """A rate r(n), by the remainder of n.

    Parameters
    ----------
    rate
        A formula in n.
    values
        Values for its other symbols. The results then hold for all values that meet `assumptions`.
    alongside
        Other formulas, whose period counts too. `companions` has them for each remainder.
    """

    def __init__(
        self,
        rate: sp.Expr,
        values: Mapping[sp.Symbol, sp.Expr] | None = None,
        alongside: Sequence[sp.Expr] = (),
    ) -> None:
        self.rate = rate
        self._values = {symbol: value for symbol, value in (values or {}).items() if rate.has(symbol)}
        split = by_remainder([rate, *alongside], self._values)
        self.pieces, self.companions = [parts[0] for parts in split], [parts[1:] for parts in split]
        self.period = len(self.pieces)
        self.assumptions: list[sp.Basic] = []
        # The rates of one period from n on, for n a multiple of the period.
        self._product = sp.Mul(*(piece.xreplace({N: N + shift}) for shift, piece in enumerate(self.pieces)))

    def _limit(self, expression: sp.Expr) -> sp.Expr:
        formula = Formula(expression, self._values) if self._values else formula_of(expression)
        limit = formula.limit
        self.assumptions += [fact for fact in formula.scales.assumptions if fact not in self.assumptions]
        return limit

    def require_positive(self, first: int) -> None:
        """Refuse a rate that stops at some level from `first` on."""
        levels = [
            formula_of(piece).first_not_positive(first_with_remainder(first, rest, self.period), self.period)
            for rest, piece in enumerate(self.pieces)
        ]
        if stops := [level for level in levels if level is not None]:
            raise InputError(
                f"the queue never empties again from n = {min(stops)}: its rate {quoted(self.rate)} is 0 there"
            )

    @cached_property
    def radius(self) -> sp.Expr:
        """The radius of convergence: the limit of the rate's geometric mean over a period. It may be 0 or oo."""
        return self._limit(self._product) ** sp.Rational(1, self.period)

    @cached_property
    def loss(self) -> sp.Expr:
        """The fall of log(weight) for each level of the period from n on, at x = `radius`, or at 1 if that is oo."""
        unit = 1 if self.radius == sp.oo else self._limit(self._product)
        return sp.log(self._product / unit) / self.period

    @cached_property
    def power(self) -> sp.Expr:
        """b, where the weights at a finite radius fall roughly as n^-b. It may be oo or -oo."""
        return self._limit(N * self.loss)

    def has_moment(self, order: int) -> bool:
        """Whether the sum of n^order times the weights converges at a finite radius, by Bertrand's test."""
        excess, logarithm = N * self.loss - order - 1, N
        for _ in range(_BERTRAND_STEPS):
            if (limit := self._limit(excess)) != 0:
                return bool(limit.subs(self._values) > 0)
            logarithm = sp.log(logarithm)
            excess = excess * logarithm - 1
        raise LimitError(f"the rate {quoted(self.rate)} is too close to the border of condensation to decide")

    @cached_property
    def outgrows_weights(self) -> bool:
        """Whether r(n) outgrows n log r(n), so that exp(t r(n)) has no mean for any t > 0."""
        return all(
            self._limit(piece) == sp.oo and self._limit(N * sp.log(other) / piece) == 0
            for piece in self.pieces
            for other in self.pieces
        )
