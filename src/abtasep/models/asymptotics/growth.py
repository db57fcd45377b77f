"""Orders of growth, such as n^2/log(n) or exp(-sqrt(n)): which of two is larger as n grows, and by how much.

Notation
--------
- L1 = log n, L2 = log log n, and so on. Each is negligible beside the one before it.
- An *order* is exp(c1 p1 + c2 p2 + ...), with constant *multiples* c, and *parts* p that tend to infinity. A part is
  an Lk, stored as the integer k, or is itself an order.

For example, n^2/log(n) is exp(2 L1 - L2). And exp(-sqrt(n)) is exp(-p), where the part p is the order exp(L1/2).

These are Hardy's logarithmico-exponential orders (Orders of Infinity, 1910), of which any two can be compared. Their
ratio is again an order. The largest part outweighs all others in its exponent, so the ratio tends to infinity or to 0
as that part's multiple is positive or negative. Finding the largest part means comparing orders that are nested less
deeply, so the recursion ends.

The same idea bounds an order for all n from some level on. With p1 the largest part, the exponent is
p1 (c1 + c2 p2/p1 + ...), and p1 and the ratios are simpler orders, whose bounds are put in by interval arithmetic.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cmp_to_key
from typing import NamedTuple, TypeAlias

import flint
import sympy as sp
from mpmath import mpf

from abtasep.models.asymptotics import intervals
from abtasep.models.asymptotics.intervals import INFINITY, Interval, between, high, low, point

# SymPy writes out exp(c log 2) as 2^c. Below this size of the argument, that has at most 435 digits.
_LARGEST_WRITTEN_EXPONENT = 1000
# Prime factors are sought up to about this size. To factor a number of 60 digits in full can take hours.
_BITS_OF_PRIMES_SOUGHT = 32

Part: TypeAlias = "Order | int"


class Unknown(ArithmeticError):
    """These methods cannot tell how the formula grows. The message says why."""


class LogTerm(NamedTuple):
    """The term multiple * part in the logarithm of an order."""

    part: Part
    multiple: sp.Expr


@dataclass(frozen=True)
class Order:
    """The exponential of the sum of the terms in `logarithm`. No part appears twice, and no multiple is 0."""

    logarithm: frozenset[LogTerm] = frozenset()

    def __mul__(self, other: Order) -> Order:
        multiples = dict(self.logarithm)
        for part, multiple in other.logarithm:
            multiples[part] = sp.expand(multiples.get(part, 0) + multiple)
        return Order(
            frozenset(LogTerm(part, multiple) for part, multiple in multiples.items() if multiple != 0)
        )

    def __pow__(self, exponent: sp.Expr | int) -> Order:
        scaled = Order(frozenset(LogTerm(part, multiple * exponent) for part, multiple in self.logarithm))
        # The product expands each multiple and drops any that is 0, so that equal orders are stored alike.
        return ONE * scaled

    def __truediv__(self, other: Order) -> Order:
        return self * other**-1

    def as_part(self) -> Part:
        """Return how this order is stored inside another: as k if it is Lk, and otherwise as itself."""
        if len(self.logarithm) == 1:
            ((part, multiple),) = self.logarithm
            # Lk is exp(L(k + 1)).
            if isinstance(part, int) and part > 1 and multiple == 1:
                return part - 1
        return self

    def exponential(self, multiple: sp.Expr) -> Order:
        """Return exp(multiple * self), for an order that tends to infinity."""
        return Order(frozenset({LogTerm(self.as_part(), multiple)}))


def _iterated_log(depth: int) -> Order:
    """The order n for depth 0, log n for depth 1, and so on."""
    return Order(frozenset({LogTerm(depth + 1, sp.S.One)}))


def as_order(part: Part) -> Order:
    """Return a part as an order. This undoes `Order.as_part`."""
    return _iterated_log(part) if isinstance(part, int) else part


ONE = Order()
LINEAR = _iterated_log(0)


def _log_of_factors(number: int) -> sp.Expr:
    powers = flint.fmpz(number).factor_smooth(_BITS_OF_PRIMES_SOUGHT, proved=0)
    # What is left may be a power of a larger number, which `expand_log` sees.
    return sp.Add(*(int(power) * sp.expand_log(sp.log(int(factor))) for factor, power in powers))


def log_in_primes(constant: sp.Expr) -> sp.Expr:
    """Return the logarithm of a positive constant, with log 12 written as 2 log 2 + log 3 so that it can cancel."""
    expanded = sp.expand_log(sp.log(constant))
    in_primes = {}
    for logarithm in expanded.atoms(sp.log):
        (argument,) = logarithm.args
        if argument.is_Rational and argument > 0:
            in_primes[logarithm] = _log_of_factors(argument.p) - _log_of_factors(argument.q)
    return expanded.xreplace(in_primes)


class Comparator:
    """Finds the signs of constants, and with them compares and bounds orders.

    A *constant* is a formula without n. It may hold parameters, and its sign is then the one at their `values`.
    So a result holds for other values only if those signs stay the same.

    Attributes
    ----------
    assumptions
        The relations between parameters that the results so far rest on, such as b - 2 > 0. Those that follow from
        positive parameters staying positive are left out.
    """

    def __init__(self, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.assumptions: list[sp.Rel] = []
        self._values = dict(values)
        self._as_positive = {symbol: sp.Dummy(positive=True) for symbol, value in values.items() if value > 0}
        self._trends: dict[Order, int] = {ONE: 0}
        self._ranges: dict[tuple[Order, mpf], Interval] = {}

    def _assume(self, relation: type[sp.Rel], constant: sp.Expr) -> None:
        """Note that `constant` stands in `relation` to 0. Its positive numerical factor is left out."""
        _, without_factor = constant.as_content_primitive()
        fact = relation(without_factor, 0)
        if fact not in self.assumptions:
            self.assumptions.append(fact)

    def value_of(self, constant: sp.Expr) -> Interval:
        """Return tight bounds on a constant."""
        value = intervals.constant(sp.sympify(constant.xreplace(self._values)))
        # A term of size 0 is dropped, and other values of the parameters would keep it.
        if constant.free_symbols and 0 in value:
            self._assume(sp.Eq, constant)
        return value

    def exponential(self, constant: sp.Expr) -> sp.Expr:
        """Return exp(constant), left unevaluated if it is huge or tiny."""
        if high(abs(self.value_of(constant))) < _LARGEST_WRITTEN_EXPONENT:
            return sp.exp(constant)
        return intervals.LargeExp(constant)

    def sign(self, constant: sp.Expr) -> int:
        """Return 1, 0 or -1. Intervals can show that a constant is not 0, but only algebra can show that it is."""
        value = self.value_of(constant)
        if 0 in value:
            if sp.simplify(constant.xreplace(self._values)) != 0:
                raise Unknown(f"it turns on whether {constant} is zero")
            return 0
        sign = 1 if low(value) > 0 else -1
        if constant.free_symbols and not (sign * constant).xreplace(self._as_positive).is_positive:
            self._assume(sp.Gt, sign * constant)
        return sign

    def _compare_parts(self, first: Part, second: Part) -> int:
        """Positive if `first` grows faster, negative if `second` does."""
        if isinstance(first, int) and isinstance(second, int):
            return second - first
        return self.compare(as_order(first), as_order(second))

    def _ranked_terms(self, order: Order) -> list[LogTerm]:
        """The terms of an order's logarithm by falling size, from the first whose multiple is not 0."""
        rank = cmp_to_key(self._compare_parts)
        terms = sorted(order.logarithm, key=lambda term: rank(term.part), reverse=True)
        while terms and self.sign(terms[0].multiple) == 0:
            terms.pop(0)
        # As with the parts n^a and n^2, when a is 2.
        if len(terms) > 1 and self._compare_parts(terms[0].part, terms[1].part) == 0:
            raise Unknown("two of its terms grow alike only by a coincidence of their constants")
        return terms

    def trend(self, order: Order) -> int:
        """Return 1 if the order tends to infinity, -1 if it tends to 0, and 0 if it is constant."""
        if order not in self._trends:
            terms = self._ranked_terms(order)
            self._trends[order] = self.sign(terms[0].multiple) if terms else 0
        return self._trends[order]

    def compare(self, first: Order, second: Order) -> int:
        """Return 1 if `first` outgrows `second`, -1 if `second` outgrows `first`, and 0 if they are equal."""
        return self.trend(first / second)

    def range_from(self, order: Order, level: mpf) -> Interval:
        """Return bounds on an order that hold for all n from `level` on."""
        if (order, level) not in self._ranges:
            self._ranges[order, level] = self._find_range(order, level)
        return self._ranges[order, level]

    def _find_range(self, order: Order, level: mpf) -> Interval:
        terms = self._ranked_terms(order)
        if not terms:
            return point(1)
        largest, *smaller = terms
        # The logarithm is the largest part times this factor.
        factor = self.value_of(largest.multiple)
        for term in smaller:
            factor += self.value_of(term.multiple) * self._range_of_ratio(term.part, largest.part, level)
        if isinstance(largest.part, int):
            return intervals.exp(factor * _range_of_iterated_log(largest.part, level))
        return intervals.exp(factor * self.range_from(largest.part, level))

    def _range_of_ratio(self, smaller: Part, larger: Part, level: mpf) -> Interval:
        if not (isinstance(smaller, int) and isinstance(larger, int)):
            return self.range_from(as_order(smaller) / as_order(larger), level)
        # For two Lk the line above would recurse for ever. With x the larger, the smaller is at most log(x). So
        # the ratio is at most log(x)/x, which is greatest at x = e and falls from there on.
        if low(_range_of_iterated_log(smaller, level)) < 0:
            raise intervals.Undefined
        x = point(max(low(_range_of_iterated_log(larger, level)), low(intervals.constant(sp.E))))
        return between(0, high(intervals.log(x) / x))


def _range_of_iterated_log(depth: int, level: mpf) -> Interval:
    values = between(level, INFINITY)
    for _ in range(depth):
        values = intervals.log(values)
    return values
