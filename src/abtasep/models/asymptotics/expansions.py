"""Expansions of a formula f(n) for large n, with a remainder that is bounded at every n from a stated level on.

An `Expansion` states that, for all n >= level,

    |f(n) - (c1 g1(n) + c2 g2(n) + ...)| <= B g(n).

The g are orders of growth (see `growth`), each negligible beside those before it. The coefficients c are exact, and
the bound B is a number. Unlike a big O, this gives the sign of f and bounds on it at each such n.

The expansion is built from the inside of the formula outwards, and each step keeps the statement true:

- Sums and products are multiplied out. A term that is not kept joins the remainder: if h is a smaller order than g,
  then |c h| <= (|c| max h/g) g, with the maximum taken over n >= level.
- For a power or a logarithm, the argument is written as c1 g1 (1 + x), where x tends to 0. Then (1 + x)^a or
  log(1 + x) is a Taylor series in x, with Lagrange's remainder.
- For exp, the argument's growing terms make a new order, its constant makes a coefficient, and the rest is such an x.
- A min or max is one of its arguments, once the signs of their differences have settled.

A step can fail in two ways that a new attempt mends: `TooEarly` asks for a higher level, and `TooShort` for more terms.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cmp_to_key, reduce
from typing import NamedTuple

import sympy as sp
from mpmath import mpf

from abtasep.models.asymptotics import intervals
from abtasep.models.asymptotics.growth import LINEAR, ONE, Comparator, Order, Unknown, as_order, log_in_primes
from abtasep.models.asymptotics.intervals import INFINITY, Interval, between, high, low, point
from abtasep.models.queues.model import N

# A Taylor series is used only where |x| is at most this: half way to the singularity of log(1 + x) and (1 + x)^a.
# A smaller value would tighten the remainders, but the expansion would start later.
_LARGEST_SERIES_ARGUMENT = 0.5
# An exponential that falls more steeply than a Gaussian counts as over once its exponent is this large. It is then
# below 10^-1000.
_PAST_THE_CLIFF = 2_500

_PLUS_OR_MINUS = between(-1, 1)


class TooEarly(ArithmeticError):
    """The leading term does not yet dominate at this level."""


class TooShort(ArithmeticError):
    """All the terms that were kept have cancelled."""


class Term(NamedTuple):
    """coefficient * order."""

    order: Order
    coefficient: sp.Expr


class Bound(NamedTuple):
    """Something whose modulus is at most size * order."""

    order: Order
    size: mpf

    def times(self, other: Bound) -> Bound:
        """Return a bound on the product, rounded up."""
        return Bound(self.order * other.order, high(point(self.size) * other.size))


class Expansion(NamedTuple):
    """The sum of `terms`, largest first, give or take `remainder`. Without a remainder it is exact."""

    terms: tuple[Term, ...] = ()
    remainder: Bound | None = None


class _Factored(NamedTuple):
    """leading * (1 + small), where `small` tends to 0."""

    leading: Term
    small: Expansion


_ZERO = Expansion()


def _single_term(order: Order, coefficient: sp.Expr) -> Expansion:
    return Expansion((Term(order, coefficient),))


def _constant(value: sp.Expr) -> Expansion:
    return _ZERO if value == 0 else _single_term(ONE, value)


class Expander:
    """Expands formulas for all n from `level` on, keeping at most `length` terms at each step."""

    def __init__(self, comparator: Comparator, level: mpf, length: int) -> None:
        self.comparator = comparator
        self.level = level
        self.length = length
        self._rank = cmp_to_key(comparator.compare)
        self._known: dict[sp.Expr, Expansion] = {N: _single_term(LINEAR, sp.S.One)}

    def expand(self, formula: sp.Expr) -> Expansion:
        """Return the expansion of a formula in n."""
        if formula not in self._known:
            self._known[formula] = self._expand_operation(formula) if formula.has(N) else _constant(formula)
        return self._known[formula]

    def leading(self, expansion: Expansion) -> Term:
        """Return the largest term that is not 0. Its coefficient is 0 only if the whole is exactly 0."""
        for term in expansion.terms:
            if self.comparator.sign(term.coefficient) != 0:
                return term
        if expansion.remainder is not None:
            raise TooShort
        return Term(ONE, sp.S.Zero)

    def range_of_ratio(self, expansion: Expansion, order: Order, level: mpf) -> Interval:
        """Return bounds on expansion/order for all n from `level` on, which must not be below the expander's."""
        factors = [(term.order, self.comparator.value_of(term.coefficient)) for term in expansion.terms]
        if expansion.remainder is not None:
            factors.append((expansion.remainder.order, _PLUS_OR_MINUS * expansion.remainder.size))
        total = point(0)
        for own_order, factor in factors:
            if factor != point(0):
                total += factor * self.comparator.range_from(own_order / order, level)
        return total

    def settled_sign(self, formula: sp.Expr) -> int:
        """Return the sign that a formula has at every n from the expander's level on."""
        expansion = self.expand(formula)
        order, coefficient = self.leading(expansion)
        if coefficient == 0:
            return 0
        # The ratio tends to the coefficient. If it is never 0, it has that sign throughout.
        if 0 in self.range_of_ratio(expansion, order, self.level):
            raise TooEarly
        return self.comparator.sign(coefficient)

    def _expand_operation(self, formula: sp.Expr) -> Expansion:
        if isinstance(formula, sp.Add):
            return self._add(*map(self.expand, formula.args))
        if isinstance(formula, sp.Mul):
            return reduce(self._multiply, map(self.expand, formula.args))
        if isinstance(formula, sp.Pow):
            base = self.expand(formula.base)
            if formula.exp.has(N):
                return self._exp(self._multiply(self.expand(formula.exp), self._log(base)))
            return self._power(base, formula.exp)
        if isinstance(formula, sp.exp):
            return self._exp(self.expand(*formula.args))
        if isinstance(formula, sp.log):
            return self._log(self.expand(*formula.args))
        if isinstance(formula, sp.Min | sp.Max):
            return self.expand(self._lasting_choice(formula))
        raise Unknown(f"it holds {type(formula).__name__}")

    # Remainders

    def _bounds_on(self, terms: Iterable[Term]) -> list[Bound]:
        return [Bound(term.order, high(abs(self.comparator.value_of(term.coefficient)))) for term in terms]

    def _bound_on_sum(self, bounds: Iterable[Bound | None]) -> Bound | None:
        """One bound, in the largest of the orders, by the triangle inequality. None if the sum is exactly 0."""
        nonzero = [bound for bound in bounds if bound is not None and bound.size > 0]
        if not nonzero:
            return None
        largest = max((bound.order for bound in nonzero), key=self._rank)
        total = point(0)
        for bound in nonzero:
            total += self.comparator.range_from(bound.order / largest, self.level) * bound.size
        if high(total) == INFINITY:
            raise TooEarly
        return Bound(largest, high(total))

    def _bound_on_whole(self, expansion: Expansion) -> Bound | None:
        return self._bound_on_sum([*self._bounds_on(expansion.terms), expansion.remainder])

    # Sums and products

    def _ranked(self, terms: Iterable[Term]) -> list[Term]:
        """The terms by falling order, with like terms added and zeros left out."""
        sums: dict[Order, sp.Expr] = {}
        for order, coefficient in terms:
            sums[order] = sums.get(order, 0) + coefficient
        ranked: list[Term] = []
        for order in sorted(sums, key=self._rank, reverse=True):
            # Orders that are written differently can be equal, as n^a and n^2 are when a is 2.
            if ranked and self.comparator.compare(ranked[-1].order, order) == 0:
                sums[order] += ranked.pop().coefficient
            coefficient = sp.expand(sums[order])
            if coefficient != 0:
                ranked.append(Term(order, coefficient))
        return ranked

    def _collect(self, terms: Iterable[Term], remainders: Iterable[Bound | None]) -> Expansion:
        """The expansion of a sum. It keeps the first `length` terms, as far as they outgrow the remainders."""
        ranked = self._ranked(terms)
        remainder = self._bound_on_sum(remainders)
        kept = ranked[: self.length]
        if remainder is not None:
            kept = [term for term in kept if self.comparator.compare(term.order, remainder.order) > 0]
        dropped = ranked[len(kept) :]
        return Expansion(tuple(kept), self._bound_on_sum([remainder, *self._bounds_on(dropped)]))

    def _add(self, *parts: Expansion) -> Expansion:
        terms = [term for part in parts for term in part.terms]
        return self._collect(terms, [part.remainder for part in parts])

    def _multiply(self, first: Expansion, second: Expansion) -> Expansion:
        """With terms T and remainders R, (T1 + R1) (T2 + R2) = T1 T2 + R1 (T2 + R2) + R2 T1."""
        terms = [
            Term(left.order * right.order, left.coefficient * right.coefficient)
            for left in first.terms
            for right in second.terms
        ]
        remainders = []
        if first.remainder is not None:
            all_of_second = self._bound_on_whole(second)
            if all_of_second is not None:
                remainders.append(first.remainder.times(all_of_second))
        if second.remainder is not None:
            remainders += [second.remainder.times(bound) for bound in self._bounds_on(first.terms)]
        return self._collect(terms, remainders)

    # Powers, logarithms and exponentials

    def _taylor_series(
        self,
        x: Expansion,
        coefficient: Callable[[int], sp.Expr],
        derivative_ratio: Callable[[Interval], Interval],
    ) -> Expansion:
        """F(x) for a small x, where F has the Taylor coefficients `coefficient(k)` at 0.

        The terms before k = K = `length` are summed. By Lagrange, the rest is F_K(t) x^K / K! for some t between 0
        and x, where F_K is the K-th derivative. That is coefficient(K) x^K times `derivative_ratio(t)`, which must
        bound F_K(t)/F_K(0).
        """
        bound = self._bound_on_whole(x)
        if bound is None:
            return _constant(coefficient(0))
        largest_x = high(self.comparator.range_from(bound.order, self.level) * bound.size)
        if not largest_x <= _LARGEST_SERIES_ARGUMENT:
            raise TooEarly
        # Horner's scheme.
        total = _ZERO
        for k in reversed(range(self.length)):
            total = self._add(self._multiply(total, x), _constant(coefficient(k)))
        factor = self.comparator.value_of(coefficient(self.length)) * derivative_ratio(
            _PLUS_OR_MINUS * largest_x
        )
        rest = Bound(bound.order**self.length, high(abs(factor) * point(bound.size) ** self.length))
        return self._add(total, Expansion(remainder=rest))

    def _factored(self, expansion: Expansion) -> _Factored:
        leading = self.leading(expansion)
        if leading.coefficient == 0:
            raise Unknown("it divides by zero, or takes the logarithm of zero")
        later_terms = expansion.terms[expansion.terms.index(leading) + 1 :]
        reciprocal = _single_term(leading.order**-1, 1 / leading.coefficient)
        return _Factored(leading, self._multiply(Expansion(later_terms, expansion.remainder), reciprocal))

    def _power(self, base: Expansion, exponent: sp.Expr) -> Expansion:
        """(c g (1 + x))^a = c^a g^a (1 + x)^a, for a constant exponent a."""
        if exponent.is_Integer and exponent > 0:
            return reduce(self._multiply, [base] * int(exponent))
        if base == _ZERO and self.comparator.sign(exponent) > 0:
            return _ZERO
        leading, small = self._factored(base)
        if not exponent.is_Integer and self.comparator.sign(leading.coefficient) < 0:
            raise Unknown("it takes a root of a negative number")

        def binomial(k: int) -> sp.Expr:
            return sp.Mul(*((exponent - j) / (j + 1) for j in range(k)))

        def derivative_ratio(t: Interval) -> Interval:
            return intervals.power(1 + t, self.comparator.value_of(exponent) - self.length)

        series = self._taylor_series(small, binomial, derivative_ratio)
        return self._multiply(_single_term(leading.order**exponent, leading.coefficient**exponent), series)

    def _log(self, argument: Expansion) -> Expansion:
        """log(c g (1 + x)) = log g + log c + log(1 + x), where log g is what the order g stores."""
        leading, small = self._factored(argument)
        if self.comparator.sign(leading.coefficient) < 0:
            raise Unknown("it takes a logarithm, or a power, of a negative number")

        def coefficient(k: int) -> sp.Expr:
            if k == 0:
                return log_in_primes(leading.coefficient)
            return sp.Rational((-1) ** (k + 1), k)

        series = self._taylor_series(small, coefficient, lambda t: (1 + t) ** -self.length)
        log_of_order = tuple(Term(as_order(part), multiple) for part, multiple in leading.order.logarithm)
        return self._add(Expansion(log_of_order), series)

    def _exp(self, argument: Expansion) -> Expansion:
        """exp(growing + c + x) = exp(growing) exp(c) exp(x), where exp(growing) is an order."""
        trend = self.comparator.trend
        # An error in the exponent that does not tend to 0 leaves even the leading term unknown.
        if argument.remainder is not None and trend(argument.remainder.order) >= 0:
            raise TooShort
        growing = [term for term in argument.terms if trend(term.order) > 0]
        # exp(c Lk) is only a power, of n or of a logarithm.
        is_power = all(isinstance(term.order.as_part(), int) for term in growing)
        if not is_power:
            self._require_steady(argument)
        order = ONE
        for term in growing:
            order *= term.order.exponential(term.coefficient)
        constant = sp.Add(*(term.coefficient for term in argument.terms if trend(term.order) == 0))
        vanishing = tuple(term for term in argument.terms if trend(term.order) < 0)
        series = self._taylor_series(
            Expansion(vanishing, argument.remainder), lambda k: 1 / sp.factorial(k), intervals.exp
        )
        return self._multiply(_single_term(order, self.comparator.exponential(constant)), series)

    def _require_steady(self, exponent: Expansion) -> None:
        """Raise `TooEarly` while exp(exponent) has a bump or a cliff ahead of it.

        The bounds hold without this. It is here because `Formula.smooth_from` takes a formula to be smooth from the
        level of its expansion on.
        """
        if self.leading(exponent).coefficient == 0:
            return
        leading, small = self._factored(exponent)
        # A bump, as in exp(-(n - 1000)^2), is past once the exponent's leading term dominates.
        if not high(abs(self.range_of_ratio(small, ONE, self.level))) <= _LARGEST_SERIES_ARGUMENT:
            raise TooEarly
        # A cliff, as in exp(-(n/1000)^10), is past once the exponent is very large.
        coefficient = abs(self.comparator.value_of(leading.coefficient))
        least_size = low(coefficient * self.comparator.range_from(leading.order, self.level))
        if not least_size > _PAST_THE_CLIFF and self.comparator.compare(leading.order, LINEAR**2) > 0:
            raise TooEarly

    def _lasting_choice(self, extreme: sp.Min | sp.Max) -> sp.Expr:
        """The argument that a min or max chooses at every n from the expander's level on."""
        options = [argument for argument in extreme.args if argument.has(N)]
        constants = [argument for argument in extreme.args if not argument.has(N)]
        if constants:
            # They stay together, so that nothing is assumed about which parameter is the larger.
            options.append(extreme.func(*constants))
        winning_sign = 1 if isinstance(extreme, sp.Max) else -1
        best, *rivals = options
        for rival in rivals:
            if self.settled_sign(rival - best) == winning_sign:
                best = rival
        return best
