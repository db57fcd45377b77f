"""Sums over the stationary weights of one jam queue (section 5.2).

The symbols are those of `symbolic.jam.notation`. The empty queue has weight 1, and level n the weight w(n). There are
two ways to sum the weights, both derived in `symbolic.jam.recursion`:

- The recursion gives each level from the one below. It adds only positive terms, but may need very many levels.
- The sum u(z) of w(n + k) z^k over k >= 1 obeys u(z) = a(z) + b(z) u(r z). Putting this into itself gives the paper's
  series, whose k-th term holds the product b(1) b(r) ... b(r^(k - 1)). It ends soon, but if |b| > 1 its terms first
  grow, and can cancel thousands of digits.

b is proportional to the p of level n, which falls as r^n. So the recursion runs up to a level at which b is small, and
the series sums the rest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple, SupportsFloat

import mpmath

from abtasep._support.errors import ConvergenceError
from abtasep._support.types import Real
from abtasep.numeric.precision import Arithmetic
from abtasep.symbolic.jam.functions import jam_functions

# Limits on the time of one sum. That for float64 is low because the caller then tries mpmath, where the series can
# take over early.
MAX_LEVELS = 4_000_000
MAX_FLOAT_LEVELS = 20_000
# The tests for stopping cost about as much as a level, so they are made only at multiples of this.
_LEVELS_BETWEEN_TESTS = 16
# From this level on, at each power of 2, the cost of an early series is estimated. Fewer levels are cheap anyway.
_FIRST_EARLY_SERIES = 256
# A rough model of the costs, which affects only the speed. A term of the series costs as much as this many levels;
_LEVELS_PER_TERM = 2
# and making up for a cancellation of exp(this) doubles the cost of a term.
_COSTLY_CANCELLATION = 500
# At the planned level each term of the series is at most exp(-this) of the one before: about half.
_LEAST_LOG_SHRINKAGE = 0.7
# The series ends at terms that are exp(this) times smaller than the rounding: a margin, since sizes are estimates.
_LOG_MARGIN = 5
# b has a pole at z = 1 when the queue is at capacity. Estimates in float64 keep just below it.
_JUST_BELOW_ONE = 1 - 1e-15


class Sums(NamedTuple):
    """Sums of the weights w(n), times a function of the length n."""

    total: Real  # times 1, which gives g(1)
    lengths: Real  # times n, which gives g'(1)
    pairs: Real  # times n (n - 1), which gives g''(1)
    # Times 1 - r^n, the chance that a fast car brakes within n arrivals, which gives g(1) - g(r).
    braked: Real


class _Level(NamedTuple):
    """All that the sum over the levels above level n depends on."""

    n: int
    r: Real
    p: Real
    entering: Sequence[Real]  # the flux into the fast and the slow phase of level n + 1
    rates: Sequence[Real]  # lambda, mu_a, mu_b, gamma, delta


class _SeriesCost(NamedTuple):
    terms: int
    log_largest_term: float


class _LowLevels(NamedTuple):
    """The sums up to the level `top`, which are the whole sums if `is_complete`.

    `at_r` is the sum of w(n) r^n. The series above `top` may lose a factor exp(`log_loss`) to cancellation.
    """

    total: Real
    lengths: Real
    pairs: Real
    at_r: Real
    r_to_the_n: Real
    top: _Level
    is_complete: bool
    log_loss: float


class JamQueue:
    """The queue with the `rates` (mu_a, mu_b, gamma, delta), in one number system.

    `capacity` is the arrival rate below which its weights have a finite sum.
    """

    def __init__(self, rates: Sequence[SupportsFloat], arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self.rates = tuple(map(arithmetic.number, rates))
        self._functions = jam_functions()
        self._nats = arithmetic.nats  # the precision, as -log(epsilon)
        self.capacity: Real = arithmetic.bind(self._functions.capacity)(*self.rates)

    def sums(self, arrivals: Real, fast_arrivals: Real, ceiling: Real = math.inf) -> Sums:
        """Return the sums at the arrival rates lambda and lambda_a.

        They are cut short once the mean length is sure to exceed `ceiling`.

        Raises
        ------
        ConvergenceError
            If they need too many levels.
        """
        rates = (arrivals, *self.rates)
        r, p, *entering = self.arithmetic.bind(self._functions.start)(fast_arrivals, *rates)
        # What is left beyond a level can be amplified by the pole at capacity, once for each of g, g' and g''.
        negligible = self.arithmetic.epsilon * (1 - arrivals / self.capacity) ** 3
        low = self._sum_by_recursion(_Level(0, r, p, entering, rates), negligible, ceiling)
        if low.is_complete:
            return Sums(low.total, low.lengths, low.pairs, low.total - low.at_r)

        # The higher levels add z^n u(z) to g(z). Its derivatives at 1 follow by the product rule.
        n = low.top.n
        (upper, upper_slope, upper_curvature), upper_at_r = self._sum_by_series(low.top, low.log_loss)
        total = low.total + upper
        return Sums(
            total=total,
            lengths=low.lengths + n * upper + upper_slope,
            pairs=low.pairs + (n * (n - 1) * upper + 2 * n * upper_slope + upper_curvature),
            braked=total - low.at_r - low.r_to_the_n * upper_at_r,
        )

    def _sum_by_recursion(self, empty: _Level, negligible: Real, ceiling: Real) -> _LowLevels:
        """Add level after level, until the rest is negligible or the series can take over."""
        # This is the inner loop of the `jam` method, so it works on plain local names.
        n, r, p, entering, rates = empty
        next_level = self.arithmetic.bind(self._functions.level)
        planned_top = self._planned_top(empty)
        total = at_r = r_to_the_n = self.arithmetic.number(1)
        lengths = pairs = self.arithmetic.number(0)
        is_complete = False
        log_loss = 0.0
        while n < planned_top:
            n += 1
            p *= r
            r_to_the_n *= r
            fast, slow, *entering = next_level(p, *entering, *rates)
            weight = fast + slow
            total += weight
            lengths += n * weight
            pairs += n * (n - 1) * weight
            at_r += r_to_the_n * weight
            if n % _LEVELS_BETWEEN_TESTS:
                continue
            # About n more levels are allowed for, each with the term n^2 w(n). Further levels only raise the mean.
            if weight * n**3 < negligible * pairs or lengths > ceiling * total:
                is_complete = True
                break
            if n > (MAX_FLOAT_LEVELS if self.arithmetic.is_float else MAX_LEVELS):
                raise ConvergenceError(f"the jam queue needs more than {n:,} levels at these rates")
            # In mpmath a series that cancels can be given more digits. Do so if it costs less than n more levels.
            if not self.arithmetic.is_float and n >= _FIRST_EARLY_SERIES and n.bit_count() == 1:
                cost = self._series_cost(_Level(n, r, p, entering, rates), most_terms=n)
                if cost.terms * (1 + cost.log_largest_term / _COSTLY_CANCELLATION) < n:
                    # Twice the estimate, as a margin.
                    log_loss = 2 * cost.log_largest_term
                    break
        top = _Level(n, r, p, entering, rates)
        return _LowLevels(total, lengths, pairs, at_r, r_to_the_n, top, is_complete, log_loss)

    def _planned_top(self, empty: _Level) -> int:
        """The level from which the series does not cancel, and the whole sum is cheapest.

        Each level multiplies b by r = exp(-decay). Making |b| as small as exp(-x) takes x/decay more levels, and
        leaves a series of about nats/x terms. The total cost is least at the x taken here.
        """
        log = self.arithmetic.log
        ratio = abs(self.arithmetic.bind(self._functions.series_ratio)(empty.r, empty.p, *empty.rates))
        decay = -log(empty.r)
        if not ratio or not decay:
            return 0
        log_shrinkage = max(_LEAST_LOG_SHRINKAGE, math.sqrt(_LEVELS_PER_TERM * self._nats * decay))
        return max(0, int((log(ratio) + log_shrinkage) / decay) + 1)

    def _series_cost(self, level: _Level, most_terms: int) -> _SeriesCost:
        """Estimate the series above a level, in floats. Counting stops just past `most_terms`."""
        ratio_at = self._functions.series_ratio.float64
        # b does not depend on the unit of time, and in this unit no rate overflows a float.
        rates = [float(rate / max(level.rates)) for rate in level.rates]
        r = float(level.r)
        p = float(level.p)
        z = 1.0
        terms = 1
        log_term = log_largest_term = 0.0
        while log_term > -self._nats - _LOG_MARGIN - log_largest_term and terms <= most_terms:
            z *= r
            # The factor r comes from u(z) itself, which is proportional to z for small z.
            factor = abs(ratio_at(min(z, _JUST_BELOW_ONE), p, *rates)) * r
            log_term += math.log(factor) if factor else -math.inf
            log_largest_term = max(log_largest_term, log_term)
            terms += 1
        return _SeriesCost(terms, log_largest_term)

    def _sum_by_series(self, level: _Level, log_loss: float) -> tuple[Sequence[Real], Real]:
        """Return (u, u', u'') at 1, and u(r), for the sum u over all levels above this one.

        As in Horner's scheme, start with u = 0 at a point r^k so small that the error cannot reach z = 1.
        """
        one_point_up = self.arithmetic.bind(self._functions.upper_sum)
        _, r, p, entering, rates = level
        terms = self._series_cost(level, most_terms=MAX_LEVELS).terms
        value = slope = curvature = 0 * r
        with mpmath.extraprec(int(log_loss / math.log(2))) if log_loss else nullcontext():
            for k in range(terms, -1, -1):
                value_at_r = value
                value, slope, curvature = one_point_up(r**k, p, r, *entering, value, slope, curvature, *rates)
        return (value, slope, curvature), value_at_r
