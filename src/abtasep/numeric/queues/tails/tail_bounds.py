"""An upper bound on the sum of a queue's weights over all levels from some level on.

Notation:

- n: the level. first: the lowest level in the sum. p: the period with which the rates' formulas alternate, often 1.
- W(n): the whole weight of level n, at the arrival rate x. That is the radius of convergence, or 1 if this is infinite.
- (s, t): the tilt. V(n) = W(n) exp(s n).
- F(rate) = exp(t rate) (1 + rate/unit)^2: the *rate factor*. The square covers the first two moments of the rate.

The sum to be bounded is that of n^power V(n) F(rate) over n >= first, for a power of 0, 1 or 2, with the largest F of
any phase. Everything rests on one inequality, which each kind of `Decay` proves for itself:

    log V(n) <= log V(first - 1) + swell + the sum of (s - loss(m)) over m = first, ..., n',                     (*)

for some n' from n - p to n. The *loss* is the fall of log W for each level, averaged over a period. The *swell* is a
constant that covers what this average hides. The right side without the swell is called the *envelope*.

The levels are cut into ranges that double. On each, interval arithmetic bounds the loss, the swell and F, and so the
range's part of the sum. The last range is infinite: there the envelope is below a geometric series, or a power of n.

Two things are not strict. The bounds on the rates are combined in ordinary rounded arithmetic. And ranges are treated
as if they held whole periods and whole levels, which may be wrong by one of them at each end. The bound is used to drop
terms at the size of the rounding error, and each range is held to a small fraction of that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import LimitError, quoted
from abtasep._support.types import Floats, Real
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import INFINITY, Interval, constant, high, hull, low
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.asymptotics.periods import by_remainder
from abtasep.models.queues.model import N
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues.queue_law import spectral_radius

# Enough doublings to pass any level that a float can name, 2^1024.
MAX_DOUBLINGS = 1_100
# A doubling in which the weights may rise is cut into this many ranges. More give a tighter bound, and take longer.
_RANGES_PER_DOUBLING = 16
# A matrix's growth is bounded by this multiple of its spectral radius. A smaller margin lets s come closer to 0, but
# makes the swell larger.
_MARGIN = 1 + 1e-6
# The digits of a spectral radius that is used as if exact: a few more than the 256 bits of the interval arithmetic.
_RADIUS_DIGITS = 80


def _log(value: Real) -> Real:
    """The logarithm, or -infinity for a bound that does not keep away from 0."""
    return mpmath.log(value) if value > 0 else -INFINITY


class Decay(Protocol):
    """How a queue's weights fall: the terms of inequality (*)."""

    period: int
    radius: sp.Expr

    def least_loss(self, first: Real, last: Real) -> Real:
        """Return a lower bound on loss(m), for m from `first` to `last`."""

    def least_power(self, first: Real) -> Real:
        """Return a lower bound b on m loss(m), from `first` on. W then falls at least as fast as n^-b."""

    def swell(self, first: Real, last: Real, s: Real) -> Real:
        """Return a swell that holds for n from `first` to `last`."""


class ScalarDecay:
    """The decay of weights with W(n) = W(n - 1) x/r(n), where the mean service rate r has a formula.

    Proof of (*). The loss of a period is the mean of log(r/x) over its levels. So at the last level of each period,
    log V is exactly the envelope. Take n' to be the last such level below n. From n' to n, log V changes by
    s - log(r/x) at each level, and each remainder of the level occurs at most once. The swell adds up the largest such
    change for each remainder, where that is positive.
    """

    def __init__(self, rate: MeanRate) -> None:
        if any(formula_of(piece).limit == 0 for piece in rate.pieces):  # the swell would be infinite
            raise LimitError(
                f"cannot bound the tail of the queue's law: the rate {quoted(rate.rate)} tends to 0 for some "
                "remainders of n, and grows without bound for others"
            )
        self.period = rate.period
        self.radius = rate.radius
        arrival_rate = sp.S.One if self.radius == sp.oo else self.radius
        self._rates_over_x = [formula_of(piece / arrival_rate) for piece in rate.pieces]
        self._loss = formula_of(rate.loss)
        self._power = formula_of(N * rate.loss)

    def least_loss(self, first: Real, last: Real) -> Real:
        """Return a lower bound on the loss of the periods that start in this range."""
        return low(self._loss.bounds(first, last))

    def least_power(self, first: Real) -> Real:
        """Return a lower bound on m loss(m), for the periods that start at any m from `first` on."""
        return low(self._power.bounds(first))

    def swell(self, first: Real, last: Real, s: Real) -> Real:
        """Return the most that log V can rise within one period of this range."""
        largest_changes = (s - _log(low(ratio.bounds(first, last))) for ratio in self._rates_over_x)
        return sum(max(change, 0) for change in largest_changes)


class MatrixDecay:
    """The decay of weights for which only the matrix A = `step` has formulas: w(n + 1) = x w(n) A(n), by phase.

    Proof of (*), with n' = n. Fix a positive column v, and let g(m) be the largest ratio of an entry of x A(m - 1) v to
    that of v. No weight is negative, so w(m) v <= g(m) w(m - 1) v: the number w v falls with the loss -log g. And W is
    the plain sum of w, so W min(v) <= w v <= W max(v). Passing from W to w v at level first - 1, and back at level n,
    costs the swell log(max(v)/min(v)).

    Any v gives a true bound. `_test_vector` picks one that makes it nearly tight at high levels.
    """

    period = 1

    def __init__(self, step: sp.Matrix, first: int) -> None:
        refusal = "cannot establish the radius of convergence of a queue whose phases do not mix: "
        cells, *other_remainders = by_remainder(list(step))
        if other_remainders:
            raise LimitError(refusal + "its rates alternate with n")
        formulas = [formula_of(cell) for cell in cells]
        if any(cell.expression != 0 and cell.first_not_positive(first) for cell in formulas):
            raise LimitError(refusal + "one of its transitions stops at some level")
        limit = sp.Matrix(*step.shape, [cell.limit for cell in formulas])
        if limit.has(sp.oo):
            raise LimitError(refusal + "a rate tends to 0")

        with working_digits(_RADIUS_DIGITS) as arithmetic:
            growth = spectral_radius(limit.tolist(), arithmetic)
            self.radius = 1 / sp.Rational(str(growth)) if growth else sp.oo
        self._arrival_rate = constant(self.radius if growth else sp.S.One)
        self._rows = [formulas[row * step.cols : (row + 1) * step.cols] for row in range(step.rows)]
        self._v = _test_vector(limit, float(growth))

    def least_loss(self, first: Real, last: Real) -> Real:
        """Return -log of the largest g(m) in this range."""
        largest_ratios = []
        for row, own_entry in zip(self._rows, self._v):
            row_times_v = sum(cell.bounds(first - 1, last) * entry for cell, entry in zip(row, self._v))
            largest_ratios.append(high(row_times_v / own_entry * self._arrival_rate))
        return -_log(max(largest_ratios))

    def least_power(self, first: Real) -> Real:
        """Return -infinity: with its margin, this bound is too coarse to see a power law."""
        return -INFINITY

    def swell(self, first: Real, last: Real, s: Real) -> Real:
        """Return log(max(v)/min(v))."""
        return mpmath.log(self._v.max() / self._v.min())


def _test_vector(limit: sp.Matrix, growth: float) -> Floats:
    """A positive column v with limit @ v <= margin growth v, where `growth` is the spectral radius of `limit`.

    With B = limit/growth, take v = (margin - B)^-1 1. This is the sum of B^k 1/margin^(k + 1), so it is positive. And
    B v = margin v - 1. Unlike the leading eigenvector, it has no zeros even if the phases do not mix.
    """
    ones = np.ones(limit.rows)
    if growth == 0 or limit.is_diagonal():  # there is nothing to fit, or all positive columns do equally well
        return ones
    scaled = np.array(limit.tolist(), float) / growth
    return np.asarray(np.linalg.solve(_MARGIN * np.eye(limit.rows) - scaled, ones), float)


def geometric_sum_bound(first: Real, period: int, power: int, fall: Real) -> Real:
    """Return a bound on the sum of n^power exp(-fall (n' + 1 - first)) over n >= first, for any fall > 0.

    Let y run from n - first to n - first + 1. Then n <= first + y, and n' + 1 - first >= max(y - p, 0). So the sum is
    at most the integral over y >= 0 of (first + y)^power times min(1, exp(-fall (y - p))).

    The second factor has the integral reach = p + 1/fall. Taken as a density for y, it has a mean square of at most
    2 reach^2. By Minkowski's inequality, and since power <= 2, the mean of (first + y)^power is then at most
    (first + 2 reach)^power. The leading factor 2 is to spare.
    """
    reach = period + 1 / fall
    return 2 * reach * (first + 2 * reach) ** power


def power_sum_bound(first: Real, period: int, power: int, b: Real) -> Real:
    """Return a bound on the sum of n^power (first/(n' + 1))^b over n >= first, for b > power + 1 and first >= p.

    The first p terms have n <= 2 first, and give at most p (2 first)^power. For each later one, let u run from n - p to
    n - p + 1. Then n <= 2 u and n' + 1 >= u. So they add up to at most the integral over u >= first of
    (2 u)^power (first/u)^b, which is (2 first)^power first/(b - power - 1).
    """
    return (2 * first) ** power * (period + first / (b - power - 1))


class TailBound:
    """The bound for one queue.

    Parameters
    ----------
    decay : Decay
        How its weights fall.
    rates : sequence of Expr
        The formulas in n of all its service rates.
    unit : float
        A typical service rate.
    """

    def __init__(self, decay: Decay, rates: Sequence[sp.Expr], unit: float) -> None:
        self._decay = decay
        self._unit = unit
        distinct_rates = list(dict.fromkeys(rates))
        self._rates = [formula_of(rate) for rate in distinct_rates]
        self._rates_per_client = [formula_of(rate / N) for rate in distinct_rates]

    def rates(self, first: Real, last: Real = INFINITY) -> Interval:
        """Return bounds on all service rates in a range of levels."""
        return hull(*(rate.bounds(first, last) for rate in self._rates))

    def rates_per_client(self, first: Real) -> Interval:
        """Return bounds on all service rates over n, from `first` on."""
        return hull(*(ratio.bounds(first) for ratio in self._rates_per_client))

    def is_below(self, first: Real, last_log: Real, s: Real, t: Real, power: int, allowed: Real) -> bool:
        """Return whether the sum from level `first` on is established to be below exp(`allowed`).

        `first` starts a period, and `last_log` is log W(first - 1). False only means that no such bound was found.

        Raises
        ------
        LimitError
            If the rates grow too fast for this t, or no infinite range is ever reached.
        """
        s, t, first = map(mpmath.mpf, (s, t, first))
        envelope = last_log + s * (first - 1)  # just below the range in hand
        if t >= 0 and envelope > allowed:
            return False  # a shortcut: F >= 1, and the weights have not even fallen that far yet

        # There are at most this many ranges, the infinite one included. So it is enough that each is below its share.
        share = allowed - mpmath.log(MAX_DOUBLINGS * _RANGES_PER_DOUBLING)
        for _ in range(MAX_DOUBLINGS):
            if envelope + self._log_sum_to_infinity(first, s, t, power) < share:
                return True

            # That was too coarse. Bound the levels up to 2 first on their own, and try again from there.
            is_falling = self._decay.least_loss(first, 2 * first) >= s
            size = first if is_falling else first / _RANGES_PER_DOUBLING
            for start in mpmath.arange(first, 2 * first - size / 2, size):
                end = start + size
                # By (*), the envelope climbs by at most `rise` over the range, and lies below a straight line between.
                rise = (s - self._decay.least_loss(start, end)) * size
                log_largest_term = (
                    envelope
                    + max(rise, 0)
                    + self._decay.swell(start, end, s)
                    + self._log_rate_factor(self.rates(start, end), t)
                    + power * mpmath.log(2 * first)
                )
                if not log_largest_term + mpmath.log(size) < share:  # a NaN fails too
                    return False
                envelope += rise
            first *= 2
        raise LimitError(
            "the tail of the queue's law cannot be bounded: its rates do not settle within reach"
        )

    def _log_sum_to_infinity(self, first: Real, s: Real, t: Real, power: int) -> Real:
        """The logarithm of a bound on the sum from `first` on, if V(first - 1) = 1. It may be infinite."""
        decay = self._decay
        rates = self.rates(first)
        if high(rates) < INFINITY:
            log_factor = self._log_rate_factor(rates, t)
        else:
            # log F <= slope n + min(t, 0) (least rate). Since n <= n' + p, slope n is at most slope (first + p) plus
            # slope for each level in the sum of (*). That last part is the same as a larger s.
            slope = self._rate_factor_slope(first, t)
            if slope == INFINITY:
                return INFINITY
            log_factor = slope * (first + decay.period) + min(t, 0) * max(low(rates), 0)
            s += slope
        log_factor += decay.swell(first, INFINITY, s)

        sums: list[Real] = [INFINITY]
        # If loss - s >= fall at every level, the envelope is at most -fall (n' + 1 - first).
        fall = decay.least_loss(first, INFINITY) - s
        if fall > 0:
            sums.append(geometric_sum_bound(first, decay.period, power, fall))
        # If s <= 0 and loss(m) >= b/m, it is at most -b log((n' + 1)/first), since the sum of 1/m exceeds its integral.
        if s <= 0 and decay.radius != sp.oo:
            b = decay.least_power(first)
            if b - power - 1 > 0:
                sums.append(power_sum_bound(first, decay.period, power, b))
        return log_factor + mpmath.log(min(sums))

    def _log_rate_factor(self, rates: Interval, t: Real) -> Real:
        """A bound on log F for rates in an interval. Each of its two factors is largest at one end."""
        worst_rate = high(rates) if t > 0 else max(low(rates), 0)
        log_square: Real = 2 * mpmath.log1p(high(rates) / self._unit)
        return t * worst_rate + log_square

    def _rate_factor_slope(self, first: Real, t: Real) -> Real:
        """A bound on (max(t, 0) rate + 2 log(1 + rate/unit))/n from `first` on, for rates that have no bound."""
        steepest = high(self.rates_per_client(first))
        if steepest < INFINITY:
            # rate <= steepest n. And log(1 + c n)/n falls as n grows, so it is largest at `first`.
            log_square: Real = 2 * mpmath.log1p(steepest * first / self._unit)
            return log_square / first + max(t, 0) * steepest
        if t > 0:
            if any(ratio.limit == sp.oo for ratio in self._rates_per_client):
                raise LimitError(
                    "a service rate grows faster than n, so no tilt to a higher flow can be bounded"
                )
            return INFINITY
        # Only the logarithm is left, and interval arithmetic bounds it directly.
        slopes = (2 * sp.log(1 + rate.expression / sp.Rational(self._unit)) / N for rate in self._rates)
        return max(high(formula_of(slope).bounds(first)) for slope in slopes)
