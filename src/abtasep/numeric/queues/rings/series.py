"""Truncated power series in z with positive coefficients, and products that leave one factor out.

There are two kinds of series, with the same methods: `ExactSeries` in rationals, and `RoundedSeries` in whole numbers
of a fixed size. Both leave the multiplication to FLINT, whose time is nearly linear in the number of terms.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias, TypeVar

import flint
import numpy as np

from abtasep._support.types import Objects
from abtasep.numeric.precision import to_fraction

Factor = TypeVar("Factor")
Copies: TypeAlias = (
    int | Sequence[int]
)  # of each kind of queue: one number for all, or one for each; none is 0

# The flow's variance needs the coefficients of z^top, z^(top - 1) and z^(top - 2) in a product.
_POWERS_BELOW_TOP = 2


@dataclass(frozen=True)
class ExactSeries:
    """A series with rational coefficients, whose products are cut off above z^top."""

    polynomial: flint.fmpq_poly
    top: int

    @property
    def powers(self) -> range:
        """The powers of z that are stored."""
        return range(self.top + 1)

    def one(self) -> ExactSeries:
        """Return the series 1, cut off at the same power."""
        return ExactSeries(flint.fmpq_poly([1]), self.top)

    def times(self, other: ExactSeries) -> ExactSeries:
        """Return the product."""
        return ExactSeries(self.polynomial.mul_low(other.polynomial, self.top + 1), self.top)

    times_exactly = times

    def trimmed_for(self, other: ExactSeries) -> ExactSeries:
        """Return this series. `other` has terms all the way to z^top, so every term here is needed."""
        return self

    def stored(self, powers: range) -> Objects:
        """Return the coefficients of these powers, as FLINT's numbers."""
        return np.array([self.polynomial[power] for power in powers], object)

    def __getitem__(self, power: int) -> Fraction:
        return to_fraction(self.polynomial[power]) if power >= 0 else Fraction(0)


@dataclass(frozen=True)
class RoundedSeries:
    """The series 2^exponent z^offset polynomial, whose products are cut off above z^top.

    The polynomial's coefficients are whole numbers, and a product is rounded so that the largest has `bits` bits.
    Those at either end that round to 0 are not stored. A high power of a series has a narrow peak, by the central
    limit theorem, so this leaves few of its terms.
    """

    polynomial: flint.fmpz_poly
    top: int
    bits: int
    offset: int = 0
    exponent: int = 0

    @property
    def powers(self) -> range:
        """The powers of z that are stored."""
        return range(self.offset, min(self.offset + self.polynomial.degree(), self.top) + 1)

    def one(self) -> RoundedSeries:
        """Return the series 1, cut off at the same power and with the same bits."""
        return RoundedSeries(flint.fmpz_poly([1 << self.bits]), self.top, self.bits, exponent=-self.bits)

    def times_exactly(self, other: RoundedSeries) -> RoundedSeries:
        """Return the product, without rounding it."""
        offset = self.offset + other.offset
        product = self.polynomial.mul_low(other.polynomial, max(self.top + 1 - offset, 0))
        return RoundedSeries(product, self.top, self.bits, offset, self.exponent + other.exponent)

    def times(self, other: RoundedSeries) -> RoundedSeries:
        """Return the product, rounded down."""
        product = self.times_exactly(other)
        spare_bits = max(product.polynomial.height_bits() - self.bits, 0)
        polynomial = product.polynomial // (1 << spare_bits)
        leading_zeros = next((index for index in range(polynomial.length()) if polynomial[index]), 0)
        shrunk = replace(product, polynomial=polynomial, exponent=product.exponent + spare_bits)
        return shrunk._without_lowest(leading_zeros)

    def _without_lowest(self, terms: int) -> RoundedSeries:
        return replace(self, polynomial=self.polynomial.right_shift(terms), offset=self.offset + terms)

    def trimmed_for(self, other: RoundedSeries) -> RoundedSeries:
        """Return this series without the terms too low to reach z^(top - 2) when multiplied by `other`."""
        lowest_needed = self.top - _POWERS_BELOW_TOP - (other.offset + other.polynomial.degree())
        return self._without_lowest(lowest_needed - self.offset) if lowest_needed > self.offset else self

    def stored(self, powers: range) -> Objects:
        """Return the coefficients of these powers as FLINT's whole numbers, without the factor 2^exponent."""
        polynomial = self.polynomial
        offset = self.offset
        return np.array([polynomial[power - offset] if power >= offset else 0 for power in powers], object)

    def whole_number(self, power: int) -> int:
        """Return the coefficient of one power, without the factor 2^exponent."""
        return int(self.polynomial[power - self.offset]) if power >= self.offset else 0

    def __getitem__(self, power: int) -> Fraction:
        return self.whole_number(power) * Fraction(2) ** self.exponent


def power(base: Factor, exponent: int, one: Factor, times: Callable[[Factor, Factor], Factor]) -> Factor:
    """Return base^exponent under the product `times`, by repeated squaring."""
    result = one
    for bit in f"{exponent:b}":
        result = times(result, result)
        if bit == "1":
            result = times(result, base)
    return result


def copies_of_each(copies: Copies, kinds: int) -> Sequence[int]:
    """Return a number of copies for each of the kinds."""
    return copies if isinstance(copies, Sequence) else [copies] * kinds


def all_but_one(
    factors: Sequence[Factor],
    copies: Copies,
    one: Factor,
    times: Callable[[Factor, Factor], Factor],
    trim: Callable[[Factor, Factor], Factor] | None = None,
) -> list[Factor]:
    """Return, for each factor, the product of all the `copies` of the factors, less one copy of that one.

    Dividing the whole product by each factor would cancel digits. Instead the factors are multiplied in pairs, then
    the pairs in pairs, up to the root of a tree. On the way back down, all that lies outside a node is all that lies
    outside its parent, times its sibling. That takes about three products for each factor.

    `trim(outside, node)` may drop the part of `outside` that its product with `node` does not need.
    """
    tree = [list(factors)]
    while len(tree[-1]) > 1:
        row = tree[-1]
        products = [times(left, right) for left, right in zip(row[::2], row[1::2])]
        unpaired = row[2 * len(products) :]
        tree.append(products + unpaired)
    (root,) = tree.pop()

    # The tree holds one copy of each factor. Those that all factors have beyond it are taken together.
    counts = copies_of_each(copies, len(factors))
    fewest = min(counts)
    outside_root = power(root, fewest - 1, one, times)
    for factor, count in zip(factors, counts):
        if count > fewest:
            outside_root = times(outside_root, power(factor, count - fewest, one, times))

    outside_parents = [outside_root]
    for row in reversed(tree):
        outside_nodes = []
        for index, node in enumerate(row):
            outside = outside_parents[index // 2]
            sibling = index + 1 if index % 2 == 0 else index - 1
            if sibling < len(row):
                outside = times(outside, row[sibling])
            outside_nodes.append(trim(outside, node) if trim else outside)
        outside_parents = outside_nodes
    return outside_parents
