"""The joint partition function Z_L[N, Phi] of a finite ring with product form (section 4.1).

Notation
--------
Phi
    The service rate summed over some queues. It is an exact number, so that equal sums are seen to be equal.
series
    A polynomial in z, whose coefficient of z^n is a weight of n clients. It is cut off above z^N.
`ByRate`
    The weights of some queues: a series for each value of Phi.

Joining two sets of queues adds their rates and multiplies their series. For L queues of one kind, the multinomial
theorem takes far fewer products than joining them one by one: it runs over how many queues serve at each rate.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from math import comb
from typing import Protocol, Self, TypeAlias

import flint
import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.numeric.queues.rings.series import Copies, copies_of_each

# The work of a product of series is counted as its number of terms, plus this much for the Python around it.
_WORK_PER_PRODUCT = 30
MAX_WORK = 6_000_000  # trades the wait for a refusal against the size of the rings that can be done


class Polynomial(Protocol):
    """One of FLINT's polynomials, with rational or floating-point coefficients."""

    def __add__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self | int, /) -> Self: ...
    def __getitem__(self, power: int, /) -> flint.fmpq | flint.arb: ...
    def truncate(self, terms: int, /) -> Self: ...
    def length(self) -> int: ...


ByRate: TypeAlias = dict[sp.Expr, Polynomial]


class _Expansion:
    """Products of `ByRate` weights, with a count of the work that they take."""

    def __init__(self, clients: int, one: Polynomial) -> None:
        self._clients = clients
        self._one = one
        self._work = 0

    def _times(self, first: Polynomial, second: Polynomial) -> Polynomial:
        return (first * second).truncate(self._clients + 1)

    def _add_product(self, total: ByRate, first: ByRate, second: ByRate) -> None:
        self._work += len(first) * len(second) * (self._clients + _WORK_PER_PRODUCT)
        if self._work > MAX_WORK:
            raise LimitError(
                "the flow takes too many values on this ring for its whole law; try a smaller ring"
            )
        for first_rate, first_series in first.items():
            for second_rate, second_series in second.items():
                product = self._times(first_series, second_series)
                if product.length():  # or else these queues would need more than N clients
                    rate = first_rate + second_rate
                    total[rate] = total[rate] + product if rate in total else product

    def joined(self, first: ByRate, second: ByRate) -> ByRate:
        """Return the weights of two sets of queues together."""
        total: ByRate = {}
        self._add_product(total, first, second)
        return total

    def _powers(self, series: Polynomial, highest: int) -> list[Polynomial]:
        """The powers from 0 to `highest`, or to the first that is cut off entirely."""
        powers = [self._one]
        while len(powers) <= highest and powers[-1].length():
            powers.append(self._times(powers[-1], series))
        return powers

    def repeated(self, queue: ByRate, copies: int) -> ByRate:
        """Return the weights of `copies` queues that each have the weights `queue`."""
        *remaining, (rate, series) = queue.items()
        # by_count[k] has the weights of k queues that serve only at the rates taken so far.
        by_count = {count: {rate * count: power} for count, power in enumerate(self._powers(series, copies))}
        while remaining:
            rate, series = remaining.pop()
            powers = self._powers(series, copies)
            extended: dict[int, ByRate] = defaultdict(dict)
            for count, weights in by_count.items():
                left = copies - count
                # The last rate to be taken must have all the queues that are left.
                for more in range(left + 1) if remaining else [left]:
                    if weights and more < len(powers):
                        at_this_rate = {rate * more: powers[more] * comb(count + more, more)}
                        self._add_product(extended[count + more], at_this_rate, weights)
            by_count = extended
        return by_count[copies]


def ring_by_rate(kinds: Sequence[ByRate], copies: Copies, clients: int, one: Polynomial) -> ByRate:
    """Return the weights of a ring with `copies` queues of each kind, given those of one queue of each kind.

    Z_L[N, Phi] is the coefficient of z^N in the series for Phi. `one` is the series 1.

    Raises
    ------
    LimitError
        If Phi takes too many values.
    """
    expansion = _Expansion(clients, one)
    return reduce(expansion.joined, map(expansion.repeated, kinds, copies_of_each(copies, len(kinds))))
