"""Expansions for large n with an explicit remainder, valid for every n from a stated level on.

Each operation is Taylor's theorem with Lagrange's remainder. What is dropped joins the remainder, with its bound.
"""

from collections.abc import Callable, Iterable
from functools import cmp_to_key, reduce
from typing import NamedTuple

import sympy as sp

from abtasep.models.asymptotics import intervals
from abtasep.models.asymptotics.growth import LINEAR, ONE, Order, Scales, Unknown, as_order
from abtasep.models.asymptotics.intervals import INFINITY, Interval, Real, between, high, iv, low
from abtasep.models.queues.model import N

# A series is used only where its argument is below this, which also keeps singularities at a distance.
SMALL = 0.5
# An exponential that is steeper than a Gaussian must be past its cliff, by this many e-folds.
PAST_THE_CLIFF = 2_500

Term = tuple[Order, sp.Expr]
Remainder = tuple[Order, Real]


class TooEarly(ArithmeticError):
    """The leading term does not yet dominate at this level."""


class TooShort(ArithmeticError):
    """All the terms that were kept have cancelled."""


class Expansion(NamedTuple):
    """The sum of coefficient * order over `terms`, largest first, give or take bound * order in `remainder`."""

    terms: tuple[Term, ...] = ()
    remainder: tuple[Remainder, ...] = ()  # one, or none


def _constant(value: sp.Expr) -> Expansion:
    return Expansion(((ONE, value),) if value != 0 else ())


class Expander:
    """Expands formulas for n >= `level`, keeping `length` terms."""

    def __init__(self, scales: Scales, level: Real, length: int) -> None:
        self.scales, self.level, self.length = scales, level, length
        self._rank = cmp_to_key(scales.compare)
        self._known: dict[sp.Expr, Expansion] = {N: Expansion(((LINEAR, sp.S.One),))}

    def expand(self, formula: sp.Expr) -> Expansion:
        if formula not in self._known:
            self._known[formula] = self._expand(formula) if formula.has(N) else _constant(formula)
        return self._known[formula]

    def _expand(self, formula: sp.Expr) -> Expansion:
        if formula.is_Add:
            return self._add(*map(self.expand, formula.args))
        if formula.is_Mul:
            return reduce(self._multiply, map(self.expand, formula.args))
        if formula.is_Pow and formula.exp.has(N):
            base, exponent = map(self.expand, formula.args)
            return self._exp(self._multiply(exponent, self._log(base)))
        if formula.is_Pow:
            return self._power(self.expand(formula.base), formula.exp)
        if formula.func in (sp.exp, sp.log):
            return (self._exp if formula.func is sp.exp else self._log)(self.expand(formula.args[0]))
        if formula.func in (sp.Min, sp.Max):
            return self.expand(self._choice(formula))
        raise Unknown(f"it holds {formula.func.__name__}")

    def leading(self, expansion: Expansion) -> Term:
        """The largest term. Its coefficient is 0 only if the whole is."""
        for order, coefficient in expansion.terms:
            if self.scales.sign(coefficient):
                return order, coefficient
        if expansion.remainder:
            raise TooShort
        return ONE, sp.S.Zero

    def over(self, expansion: Expansion, order: Order, level: Real) -> Interval:
        """Bounds on expansion/order for all n from `level` on, which must not be below that of the expander."""
        parts = [(own, self.scales.size(coefficient)) for own, coefficient in expansion.terms]
        parts += [(own, between(-1, 1) * bound) for own, bound in expansion.remainder]
        ranges = (size * self.scales.range_from(own / order, level) for own, size in parts if size != 0)
        return sum(ranges, iv.mpf(0))

    def _sizes(self, terms: Iterable[Term]) -> list[Remainder]:
        return [(order, high(abs(self.scales.size(coefficient)))) for order, coefficient in terms]

    def _envelope(self, parts: Iterable[Remainder]) -> tuple[Remainder, ...]:
        """One bound on a sum of bounds."""
        parts = [part for part in parts if part[1]]
        if not parts:
            return ()
        largest = max((order for order, _ in parts), key=self._rank)
        total = sum(self.scales.range_from(order / largest, self.level) * bound for order, bound in parts)
        if high(total) == INFINITY:
            raise TooEarly
        return ((largest, high(total)),)

    def _whole(self, expansion: Expansion) -> tuple[Remainder, ...]:
        return self._envelope([*self._sizes(expansion.terms), *expansion.remainder])

    def _collect(self, terms: Iterable[Term], remainders: Iterable[Remainder]) -> Expansion:
        """Add like terms, and move the small ones to the remainder."""
        sums: dict[Order, sp.Expr] = {}
        for order, coefficient in terms:
            sums[order] = sums.get(order, 0) + coefficient
        ranked: list[Term] = []
        for order in sorted(sums, key=self._rank, reverse=True):
            if ranked and not self.scales.compare(ranked[-1][0], order):
                sums[order] += ranked.pop()[1]
            if (coefficient := sp.expand(sums[order])) != 0:
                ranked.append((order, coefficient))
        remainder = self._envelope(remainders)
        kept = [
            term
            for term in ranked[: self.length]
            if all(self.scales.compare(term[0], order) > 0 for order, _ in remainder)
        ]
        return Expansion(tuple(kept), self._envelope([*remainder, *self._sizes(ranked[len(kept) :])]))

    def _add(self, *parts: Expansion) -> Expansion:
        return self._collect(
            (term for part in parts for term in part.terms),
            (rest for part in parts for rest in part.remainder),
        )

    def _multiply(self, first: Expansion, second: Expansion) -> Expansion:
        terms = [(a * b, x * y) for a, x in first.terms for b, y in second.terms]
        pairs = [(rest, size) for rest in first.remainder for size in self._whole(second)]
        pairs += [(rest, size) for rest in second.remainder for size in self._sizes(first.terms)]
        return self._collect(terms, [(a * b, high(iv.mpf(x) * y)) for (a, x), (b, y) in pairs])

    def _series(
        self, small: Expansion, coefficient: Callable[[int], sp.Expr], growth: Callable[[Interval], Interval]
    ) -> Expansion:
        """The sum of coefficient(k) small^k.

        `growth` bounds the first derivative that is left out, relative to its value at 0.
        """
        whole = self._whole(small)
        if not whole:
            return _constant(coefficient(0))
        ((order, bound),) = whole
        reach = high(self.scales.range_from(order, self.level) * bound)
        if not reach <= SMALL:
            raise TooEarly
        total = Expansion()
        for k in reversed(range(self.length)):
            total = self._add(self._multiply(total, small), _constant(coefficient(k)))
        left_out = self.scales.size(coefficient(self.length)) * growth(between(-1, 1) * reach)
        remainder = order**self.length, high(abs(left_out) * iv.mpf(bound) ** self.length)
        return self._add(total, Expansion((), (remainder,)))

    def _factored(self, expansion: Expansion) -> tuple[Order, sp.Expr, Expansion]:
        """As order * coefficient * (1 + small)."""
        order, coefficient = self.leading(expansion)
        if coefficient == 0:
            raise Unknown("it divides by zero, or takes the logarithm of zero")
        later = expansion.terms[expansion.terms.index((order, coefficient)) + 1 :]
        scale = Expansion(((order**-1, 1 / coefficient),))
        return order, coefficient, self._multiply(Expansion(later, expansion.remainder), scale)

    def _power(self, base: Expansion, exponent: sp.Expr) -> Expansion:
        if exponent.is_Integer and exponent > 0:
            return reduce(self._multiply, [base] * int(exponent))
        if base == Expansion() and self.scales.sign(exponent) > 0:
            return base
        order, coefficient, small = self._factored(base)
        if not exponent.is_Integer and self.scales.sign(coefficient) < 0:
            raise Unknown("it takes a root of a negative number")
        series = self._series(
            small,
            lambda k: sp.Mul(*((exponent - j) / (j + 1) for j in range(k))),
            lambda x: intervals.power(1 + x, self.scales.size(exponent) - self.length),
        )
        return self._multiply(Expansion(((order**exponent, coefficient**exponent),)), series)

    def _log(self, argument: Expansion) -> Expansion:
        order, coefficient, small = self._factored(argument)
        if self.scales.sign(coefficient) < 0:
            raise Unknown("it takes a logarithm, or a power, of a negative number")
        series = self._series(
            small,
            lambda k: (
                sp.Rational((-1) ** (k + 1), k) if k else sp.expand_log(sp.log(coefficient), factor=True)
            ),
            lambda x: (1 + x) ** -self.length,
        )
        large = tuple((as_order(part), multiple) for part, multiple in order.logarithm)
        return self._add(Expansion(large), series)

    def _exp(self, argument: Expansion) -> Expansion:
        trend = self.scales.trend
        if any(trend(order) >= 0 for order, _ in argument.remainder):
            raise TooShort
        large = [term for term in argument.terms if trend(term[0]) > 0]
        if any(not order.depth for order, _ in large):
            self._require_steady(argument)
        order = reduce(Order.__mul__, (own.exponential(multiple) for own, multiple in large), ONE)
        constant = sp.Add(*(coefficient for own, coefficient in argument.terms if not trend(own)))
        small = Expansion(tuple(term for term in argument.terms if trend(term[0]) < 0), argument.remainder)
        series = self._series(small, lambda k: 1 / sp.factorial(k), intervals.exp)
        return self._multiply(Expansion(((order, self.scales.exponential(constant)),)), series)

    def _require_steady(self, exponent: Expansion) -> None:
        """Wait until an exponential has no bump or cliff ahead of it."""
        if self.leading(exponent)[1] == 0:
            return
        order, coefficient, small = self._factored(exponent)
        if not high(abs(self.over(small, ONE, self.level))) <= SMALL:
            raise TooEarly
        size = abs(self.scales.size(coefficient)) * self.scales.range_from(order, self.level)
        if not low(size) > PAST_THE_CLIFF and self.scales.compare(order, LINEAR**2) > 0:
            raise TooEarly

    def settled_sign(self, formula: sp.Expr) -> int:
        """The sign that a formula has at every n from the expander's level on."""
        expansion = self.expand(formula)
        order, coefficient = self.leading(expansion)
        if coefficient != 0 and 0 in self.over(expansion, order, self.level):
            raise TooEarly
        return self.scales.sign(coefficient) if coefficient != 0 else 0

    def _choice(self, extreme: sp.Expr) -> sp.Expr:
        """The argument that a min or max keeps choosing."""
        constants = [part for part in extreme.args if not part.has(N)]
        options = [part for part in extreme.args if part.has(N)]
        options += [extreme.func(*constants)] if constants else []
        better = 1 if extreme.func is sp.Max else -1
        return reduce(lambda best, part: part if self.settled_sign(part - best) == better else best, options)
