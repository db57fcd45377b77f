"""When the weights of a queue's lengths can be summed, if they are a product over levels.

Notation
--------
- r(n) is the mean service rate of a queue with n clients. It may oscillate, with the period P.
- w(n) = x^n / (r(1) r(2) ... r(n)) is the weight of the length n at the arrival rate x. A queue with one phase has
  these weights, and so has one with partial balance (section 3.2 of the paper).
- R is the radius of convergence of their sum, as a series in x.

Over one period the weight is multiplied by x^P / (r(n + 1) ... r(n + P)). So by the ratio test, R is the limit of the
geometric mean of r over a period. Below R every moment of the weights is finite, and above R none is.

At x = R the answer lies in how fast r tends to its limit. There log w falls by loss(n) = log(geometric mean / R) for
each level. If loss(n) is close to b/n, then w(n) is roughly n^-b, and the sum of n^k w(n) converges if b > k + 1.
Bertrand's test decides the border b = k + 1 by comparing with 1/(n log n), and so on. If the first moment is finite at
R, the queues can hold only so many clients on average, and a denser ring condenses.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy as sp

from abtasep._support.errors import InputError, LimitError, quoted
from abtasep.models.asymptotics.formula import Formula, first_level_not_positive, formula_of
from abtasep.models.asymptotics.periods import by_remainder
from abtasep.models.queues.model import N

# Bertrand's test compares with 1/n, 1/(n log n), 1/(n log n log log n) and so on, this many in all. Only a rate that
# is built to lie on all these borders needs more.
_BERTRAND_STEPS = 4


class MeanRate:
    """A mean service rate r(n), and what follows from it for the weights.

    Parameters
    ----------
    rate
        A formula in n.
    values
        Values for its other symbols. The results are then formulas in those symbols.
    alongside
        Other formulas, to be split by the same period.

    Attributes
    ----------
    period
        The shortest period common to the rate and the formulas alongside.
    pieces, companions
        For each remainder of n: the rate, and the list of the formulas alongside.
    assumptions
        The relations between parameters on which the results so far rest.
    """

    def __init__(
        self,
        rate: sp.Expr,
        values: Mapping[sp.Symbol, sp.Expr] | None = None,
        alongside: Sequence[sp.Expr] = (),
    ) -> None:
        self.rate = rate
        self._values = {symbol: value for symbol, value in (values or {}).items() if rate.has(symbol)}
        self.pieces: list[sp.Expr] = []
        self.companions: list[list[sp.Expr]] = []
        for piece, *companions in by_remainder([rate, *alongside], self._values):
            self.pieces.append(piece)
            self.companions.append(companions)
        self.period = len(self.pieces)
        self.assumptions: list[sp.Rel] = []
        # r(n) ... r(n + P - 1), for n a multiple of the period.
        self._product = sp.Mul(*(piece.xreplace({N: N + shift}) for shift, piece in enumerate(self.pieces)))

    def _limit(self, expression: sp.Expr) -> sp.Expr:
        """The limit for large n. What it assumes is added to `assumptions`."""
        formula = Formula(expression, self._values) if self._values else formula_of(expression)
        limit = formula.limit
        self.assumptions += [fact for fact in formula.assumptions if fact not in self.assumptions]
        return limit

    def require_positive(self, first: int) -> None:
        """Refuse a rate that is 0 at some level from `first` on."""
        level = first_level_not_positive(self.pieces, first)
        if level is not None:
            raise InputError(
                f"the queue never empties again from n = {level}: its rate {quoted(self.rate)} is 0 there"
            )

    @cached_property
    def radius(self) -> sp.Expr:
        """R, the limit of the rate's geometric mean over a period. It may be 0 or infinite."""
        return self._limit(self._product) ** sp.Rational(1, self.period)

    @cached_property
    def loss(self) -> sp.Expr:
        """The mean fall of log w for each level of the period from n on: at x = R, or at x = 1 if R is infinite."""
        x_to_the_period = 1 if self.radius == sp.oo else self._limit(self._product)
        return sp.log(self._product / x_to_the_period) / self.period

    @cached_property
    def power(self) -> sp.Expr:
        """b, where the weights at a finite radius fall roughly as n^-b. It may be infinite, with either sign."""
        return self._limit(N * self.loss)

    def has_moment(self, order: int) -> bool:
        """Return whether the sum of n^order w(n) converges at a finite radius, by Bertrand's test.

        The logarithm of the terms falls by loss - order/n for each level. That of the divergent series
        1/(n L1 ... Lk), with L1 = log n and L2 = log L1, falls by 1/n + 1/(n L1) + ... + 1/(n L1 ... Lk). The
        `excess` is the difference of the two, in units of the last of these terms. If its limit is positive the sum
        converges, if negative it diverges, and if 0 the next k must decide.
        """
        excess = N * self.loss - order - 1
        logarithm: sp.Expr = N
        for _ in range(_BERTRAND_STEPS):
            limit = self._limit(excess)
            if limit != 0:
                return bool(limit.subs(self._values) > 0)
            logarithm = sp.log(logarithm)
            excess = excess * logarithm - 1
        raise LimitError(f"the rate {quoted(self.rate)} is too close to the border of condensation to decide")

    @cached_property
    def outgrows_weights(self) -> bool:
        """Whether r(n) outgrows n log r(n), so that exp(t r(n)) has no mean for any t > 0.

        For a growing rate, -log w(n) is at most of the order of n log r(n). So exp(t r(n)) w(n) then grows.
        """
        return all(
            self._limit(piece) == sp.oo and self._limit(N * sp.log(other) / piece) == 0
            for piece in self.pieces
            for other in self.pieces
        )
