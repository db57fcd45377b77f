"""Truncated power series with positive coefficients, and products that leave one factor out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any


@dataclass(frozen=True)
class Window:
    """2^exponent z^offset polynomial, up to z^top.

    With `bits`, coefficients are whole numbers below 2^bits. Those that round to 0 are dropped, which for a high
    power of a tilted law is nearly all. Without, they are exact rationals.
    """

    polynomial: Any
    top: int
    bits: int | None
    offset: int = 0
    exponent: int = 0

    def __mul__(self, other: "Window") -> "Window":
        offset, exponent = self.offset + other.offset, self.exponent + other.exponent
        product = self.polynomial.mul_low(other.polynomial, max(self.top + 1 - offset, 0))
        if self.bits is None:
            return Window(product, self.top, None)
        shift = max(product.height_bits() - self.bits, 0)
        product //= 1 << shift
        zeros = next((k for k in range(product.length()) if product[k]), 0)
        return Window(product.right_shift(zeros), self.top, self.bits, offset + zeros, exponent + shift)

    def beside(self, other: "Window") -> "Window":
        """Without the terms that cannot reach the three highest powers when multiplied by `other`."""
        dropped = self.top - 2 - other.offset - other.polynomial.degree() - self.offset
        if dropped <= 0 or self.bits is None:
            return self
        return replace(self, polynomial=self.polynomial.right_shift(dropped), offset=self.offset + dropped)

    def coefficients(self, low: int, high: int) -> list[Any]:
        """Of z^low to z^high, without the power of 2."""
        return [self.polynomial[k - self.offset] if k >= self.offset else 0 for k in range(low, high + 1)]

    def __getitem__(self, power: int) -> Fraction:
        (value,) = self.coefficients(power, power)
        return Fraction(int(value.numerator), int(value.denominator)) * Fraction(2) ** self.exponent


def power(base: Any, exponent: int, one: Any, times: Callable[[Any, Any], Any]) -> Any:
    result = one
    for bit in f"{exponent:b}":
        result = times(result, result)
        if bit == "1":
            result = times(result, base)
    return result


def all_but_one(
    factors: Sequence[Any],
    copies: int,
    one: Any,
    times: Callable[[Any, Any], Any],
    trim: Callable[[Any, Any], Any] = lambda rest, _: rest,
) -> list[Any]:
    """For each factor: the product of `copies` of every factor, less one copy of that one.

    `trim(rest, own)` may drop the part of `rest` that its product with `own` does not need.
    """
    tree = [list(factors)]
    while len(tree[-1]) > 1:
        row = tree[-1]
        tree.append([times(*row[k : k + 2]) if k + 1 < len(row) else row[k] for k in range(0, len(row), 2)])
    outside = [power(tree[-1][0], copies - 1, one, times)]
    for row in reversed(tree[:-1]):
        outside = [
            times(outside[k // 2], row[k ^ 1]) if k ^ 1 < len(row) else outside[k // 2]
            for k in range(len(row))
        ]
        outside = list(map(trim, outside, row))
    return outside
