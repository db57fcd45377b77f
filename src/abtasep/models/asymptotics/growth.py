"""Orders of growth, such as n^2/log(n) or exp(-sqrt(n)): which of two is larger, and by how much.

Write L1 = log n, L2 = log log n, and so on. An order is stored as its logarithm, a sum of multiples of things
that tend to infinity. Each of those is an Lk, stored as the number k, or is itself an order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cmp_to_key

import sympy as sp

from abtasep.models.asymptotics import intervals
from abtasep.models.asymptotics.intervals import INFINITY, Interval, Real, between, high, iv, low


class Unknown(ArithmeticError):
    """These methods cannot tell how the formula grows. The message says why."""


@dataclass(frozen=True)
class Order:
    """exp(sum of multiple * part), over the pairs (part, multiple) in `logarithm`."""

    logarithm: frozenset[tuple["Order | int", sp.Expr]] = frozenset()

    def __mul__(self, other: "Order") -> "Order":
        total = dict(self.logarithm)
        for part, multiple in other.logarithm:
            total[part] = sp.expand(total.get(part, 0) + multiple)
        return Order(frozenset(pair for pair in total.items() if pair[1] != 0))

    def __pow__(self, exponent: sp.Expr | int) -> "Order":
        return ONE * Order(frozenset((part, multiple * exponent) for part, multiple in self.logarithm))

    def __truediv__(self, other: "Order") -> "Order":
        return self * other**-1

    @property
    def depth(self) -> int | None:
        """k if this order is Lk, with 0 for n itself."""
        if len(self.logarithm) != 1:
            return None
        ((part, multiple),) = self.logarithm
        return part - 1 if isinstance(part, int) and multiple == 1 else None

    def exponential(self, multiple: sp.Expr) -> "Order":
        """exp(multiple * self), for an order that tends to infinity."""
        return Order(frozenset({(self.depth or self, multiple)}))


def iterated_log(depth: int) -> Order:
    """n for depth 0, log n for depth 1, and so on."""
    return Order(frozenset({(depth + 1, sp.S.One)}))


def as_order(part: Order | int) -> Order:
    return iterated_log(part) if isinstance(part, int) else part


ONE, LINEAR = Order(), iterated_log(0)


class Scales:
    """Compares orders and constants.

    Constants may hold parameters. Their signs are then those at `values`, and each sign that does not follow
    from positive parameters staying positive is noted in `assumptions`.
    """

    def __init__(self, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.values = dict(values)
        self.assumptions: list[sp.Basic] = []
        self._positive = {symbol: sp.Dummy(positive=True) for symbol, value in values.items() if value > 0}
        self._trends: dict[Order, int] = {ONE: 0}
        self._ranges: dict[tuple[Order, Real], Interval] = {}

    def size(self, constant: sp.Expr) -> Interval:
        size = intervals.constant(sp.sympify(constant.xreplace(self.values)))
        # A term of size 0 is dropped, and other values of the parameters would keep it.
        if constant.free_symbols and 0 in size:
            self._assume(sp.Eq(constant.as_content_primitive()[1], 0))
        return size

    def _assume(self, fact: sp.Basic) -> None:
        if fact not in self.assumptions:
            self.assumptions.append(fact)

    def exponential(self, constant: sp.Expr) -> sp.Expr:
        return (sp.exp if high(abs(self.size(constant))) < 1000 else intervals.LargeExp)(constant)

    def sign(self, constant: sp.Expr) -> int:
        size = self.size(constant)
        sign = 1 if low(size) > 0 else -1 if high(size) < 0 else 0
        if not sign and sp.simplify(constant.xreplace(self.values)) != 0:
            raise Unknown(f"it turns on whether {constant} is zero")
        if sign and constant.free_symbols and not (sign * constant).xreplace(self._positive).is_positive:
            self._assume(sp.Gt((sign * constant).as_content_primitive()[1], 0))
        return sign

    def _compare_parts(self, first: Order | int, second: Order | int) -> int:
        if isinstance(first, int) and isinstance(second, int):
            return second - first
        return self.compare(as_order(first), as_order(second))

    def _terms(self, order: Order) -> list[tuple[Order | int, sp.Expr]]:
        """The terms of an order's logarithm, from the largest that is not zero."""
        rank = cmp_to_key(self._compare_parts)
        terms = sorted(order.logarithm, key=lambda term: rank(term[0]), reverse=True)
        while terms and not self.sign(terms[0][1]):
            terms.pop(0)
        if terms[1:] and not self._compare_parts(terms[0][0], terms[1][0]):
            raise Unknown("two of its terms grow alike only by a coincidence of their constants")
        return terms

    def trend(self, order: Order) -> int:
        """1 if the order tends to infinity, -1 if it tends to 0, and 0 if it is constant."""
        if order not in self._trends:
            terms = self._terms(order)
            self._trends[order] = self.sign(terms[0][1]) if terms else 0
        return self._trends[order]

    def compare(self, first: Order, second: Order) -> int:
        return self.trend(first / second)

    def range_from(self, order: Order, level: Real) -> Interval:
        """Bounds on an order for all n from `level` on."""
        if (order, level) not in self._ranges:
            self._ranges[order, level] = self._range(order, level)
        return self._ranges[order, level]

    def _range(self, order: Order, level: Real) -> Interval:
        terms = self._terms(order)
        if not terms:
            return iv.mpf(1)
        (largest, multiple), *rest = terms
        factor = self.size(multiple)
        for part, other in rest:
            factor += self.size(other) * self._ratio(part, largest, level)
        if isinstance(largest, int):
            return intervals.exp(factor * _iterated_log_from(largest, level))
        return intervals.exp(factor * self.range_from(largest, level))

    def _ratio(self, smaller: Order | int, larger: Order | int, level: Real) -> Interval:
        if not (isinstance(smaller, int) and isinstance(larger, int)):
            return self.range_from(as_order(smaller) / as_order(larger), level)
        if low(_iterated_log_from(smaller, level)) < 0:
            raise intervals.Undefined
        # The ratio is at most log(x)/x for x = the larger, which falls from x = e on.
        x = iv.mpf(max(low(_iterated_log_from(larger, level)), low(+iv.e)))
        return between(0, high(iv.log(x) / x))


def _iterated_log_from(depth: int, level: Real) -> Interval:
    values = between(level, INFINITY)
    for _ in range(depth):
        values = intervals.log(values)
    return values
