"""Sums over the invariant measure of one jam queue.

The recursion adds positive terms but may need very many levels. The series ends fast but can cancel thousands
of digits. So the recursion runs up to a level from which the series for the rest is harmless, or cheaper.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import mpmath

from abtasep._support.errors import ConvergenceError
from abtasep.numeric.precision import FLOAT64, Arithmetic
from abtasep.symbolic.jam.theory import JamFunctions, jam_functions

MAX_LEVELS = 4_000_000
MAX_FLOAT_LEVELS = 20_000


class Sums(NamedTuple):
    """g(1), g'(1), g''(1) and g(1) - g(r), for an empty queue of weight 1."""

    total: Any
    slope: Any
    bend: Any
    braked: Any


class JamQueue:
    """The queue with rates (mu_a, mu_b, gamma, delta), in one number system."""

    def __init__(self, rates: Sequence[Any], arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self.rates = tuple(map(arithmetic.number, rates))
        self.formulas = JamFunctions(*map(arithmetic.bind, jam_functions()))
        self.capacity = self.formulas.capacity(0, *self.rates)
        self._nats = arithmetic.nats

    def sums(self, arrivals: Any, fast_arrivals: Any, ceiling: Any = math.inf) -> Sums:
        """The sums at these arrival rates; cut short once the mean length is sure to exceed `ceiling`."""
        rates = (arrivals, *self.rates)
        r, p, *entering = self.formulas.start(fast_arrivals, *rates)
        one = self.arithmetic.number(1)
        total, slope, bend, scaled, power = one, 0 * one, 0 * one, one, one
        # What is left beyond a level can be amplified by the pole at capacity, once per derivative.
        negligible = self.arithmetic.epsilon * (1 - arrivals / self.capacity) ** 3
        last = self._last_level(r, p, rates)
        level, extra_nats = self.formulas.level, 0.0
        n = 0
        while n < last:
            n += 1
            p *= r
            power *= r
            fast, slow, *entering = level(p, *entering, *rates)
            weight = fast + slow
            total += weight
            slope += n * weight
            bend += n * (n - 1) * weight
            scaled += power * weight
            if n % 16:
                continue
            if weight * n**3 < negligible * bend or slope > ceiling * total:
                return Sums(total, slope, bend, total - scaled)
            if n > (MAX_FLOAT_LEVELS if self.arithmetic.is_float else MAX_LEVELS):
                raise ConvergenceError(f"the jam queue needs more than {n:,} levels at these rates")
            if not self.arithmetic.is_float and n >= 256 and n.bit_count() == 1:
                terms, growth = self._series_cost(r, p, rates, limit=n)
                if terms * (1 + growth / 500) < n:
                    extra_nats = 2 * growth
                    break
        (rest, rest_slope, rest_bend), rest_scaled = self._upper_sums(r, p, entering, rates, extra_nats)
        total += rest
        bend += n * (n - 1) * rest + 2 * n * rest_slope + rest_bend
        return Sums(total, slope + n * rest + rest_slope, bend, total - scaled - power * rest_scaled)

    def _last_level(self, r: Any, p: Any, rates: Sequence[Any]) -> int:
        """Where the series' first ratio is small enough to balance the cost of levels against that of terms."""
        log = self.arithmetic.log
        ratio, decay = abs(self.formulas.ratio(r, p, *rates)), -log(r)
        if not ratio or not decay:
            return 0
        return max(0, int((log(ratio) + max(0.7, math.sqrt(2 * self._nats * decay))) / decay) + 1)

    def _series_cost(self, r: Any, p: Any, rates: Sequence[Any], limit: float) -> tuple[int, float]:
        """How many terms the series needs, and the logarithm of its largest term. Floats suffice for that."""
        ratio = FLOAT64.bind(jam_functions().ratio)
        arrivals, *others = (float(rate / max(rates)) for rate in rates)
        r, p, z = float(r), float(p), 1.0
        terms, size, growth = 1, 0.0, 0.0
        while size > -self._nats - 5 - growth and terms <= limit:
            z *= r
            factor = abs(ratio(min(z, 1 - 1e-15), p, arrivals, *others)) * r
            terms, size = terms + 1, size + (math.log(factor) if factor else -math.inf)
            growth = max(growth, size)
        return terms, growth

    def _upper_sums(
        self, r: Any, p: Any, entering: Sequence[Any], rates: Sequence[Any], extra_nats: float
    ) -> tuple[Sequence[Any], Any]:
        """The jet at 1, and the value at r, of the sum over all higher levels: the series, innermost term first."""
        terms, _ = self._series_cost(r, p, rates, limit=MAX_LEVELS)
        with mpmath.extraprec(int(extra_nats / math.log(2))) if extra_nats else nullcontext():
            jet = [0 * r] * 3
            for k in range(terms, -1, -1):
                scaled = jet[0]
                jet = self.formulas.upper_sum(r**k, p, r, *entering, *jet, *rates)
        return jet, scaled
