"""An upper bound on the sum of a queue's weights over all levels from some level on.

The levels are cut into ranges that double, and interval arithmetic bounds the rates on each. The last range is
infinite: there the weights lie below a geometric series, or below a power of n.
"""

from collections.abc import Sequence
from typing import Protocol

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import LimitError, quoted
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import INFINITY, Interval, Real, constant, high, hull, low
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.asymptotics.periods import by_remainder
from abtasep.models.queues.model import N
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues.queue_law import spectral_radius

# Enough doublings to pass any level that a formula can name.
MAX_RANGES = 1_100
_PARTS = 16
# The norm in which a matrix is bounded is fitted to this multiple of its spectral radius.
_MARGIN = 1 + 1e-6
_DIGITS = 80


def _log(value: Real) -> Real:
    return mpmath.log(value) if value > 0 else -INFINITY


class Decay(Protocol):
    """How the weights fall, at the arrival rate `radius`, or at 1 if that is infinite."""

    period: int
    radius: sp.Expr

    def least_loss(self, first: Real, last: Real) -> Real:
        """A lower bound on the fall of log(weight) for each level of this range, taken over whole periods."""

    def least_power(self, first: Real) -> Real:
        """A lower bound on n times that fall, from `first` on."""

    def swell(self, first: Real, last: Real, s: Real) -> Real:
        """The logarithm of a factor by which a tilted weight may exceed what those falls allow."""


class ScalarDecay:
    """Where the mean service rate has a formula."""

    def __init__(self, rate: MeanRate) -> None:
        self.rate, self.period, self.radius = rate, rate.period, rate.radius
        if any(formula_of(piece).limit == 0 for piece in rate.pieces):
            raise LimitError(
                f"cannot bound the tail of the queue's law: the rate {quoted(rate.rate)} tends to 0 for some "
                "remainders of n, and grows without bound for others"
            )
        self._unit = 1 if self.radius == sp.oo else self.radius
        self._loss, self._power = formula_of(rate.loss), formula_of(N * rate.loss)

    def least_loss(self, first: Real, last: Real) -> Real:
        return low(self._loss.bounds(first, last))

    def least_power(self, first: Real) -> Real:
        return low(self._power.bounds(first))

    def swell(self, first: Real, last: Real, s: Real) -> Real:
        ratios = (formula_of(piece / self._unit).bounds(first, last) for piece in self.rate.pieces)
        return sum(max(s - _log(low(ratio)), 0) for ratio in ratios)


class MatrixDecay:
    """Where only the matrix with w(n + 1) = w(n) `step` has formulas."""

    period = 1

    def __init__(self, step: sp.Matrix, first: int) -> None:
        refusal = "cannot establish the radius of convergence of a queue whose phases do not mix: "
        cells, *others = by_remainder(list(step))
        if others:
            raise LimitError(refusal + "its rates alternate with n")
        self._cells = np.array(list(map(formula_of, cells))).reshape(step.shape)
        if any(cell.expression != 0 and cell.first_not_positive(first) for cell in self._cells.flat):
            raise LimitError(refusal + "one of its transitions stops at some level")
        limit = sp.Matrix(*step.shape, [cell.limit for cell in self._cells.flat])
        if limit.has(sp.oo):
            raise LimitError(refusal + "a rate tends to 0")
        with working_digits(_DIGITS) as arithmetic:
            largest = spectral_radius(limit.tolist(), arithmetic)
            self.radius = 1 / sp.Rational(str(largest)) if largest else sp.oo
        radius = float(largest)
        self._unit = constant(self.radius if largest else sp.S.One)
        self._norm = np.ones(step.rows)
        if radius and not limit.is_diagonal():
            scaled = np.array(limit.tolist(), float) / radius
            self._norm = np.linalg.solve(_MARGIN * np.eye(step.rows) - scaled, self._norm)

    def least_loss(self, first: Real, last: Real) -> Real:
        growths = (
            sum(cell.bounds(first - 1, last) * size for cell, size in zip(row, self._norm)) / own
            for row, own in zip(self._cells, self._norm)
        )
        return -_log(max(high(growth * self._unit) for growth in growths))

    def least_power(self, first: Real) -> Real:
        return -INFINITY

    def swell(self, first: Real, last: Real, s: Real) -> Real:
        return mpmath.log(self._norm.max() / self._norm.min())


class TailBound:
    """`rates` are the formulas of all service rates, and `unit` is a typical one."""

    def __init__(self, decay: Decay, rates: Sequence[sp.Expr], unit: float) -> None:
        self.decay, self.unit = decay, unit
        self._rates = [formula_of(rate) for rate in dict.fromkeys(rates)]
        self._ratios = [formula_of(rate / N) for rate in dict.fromkeys(rates)]

    def rates(self, first: Real, last: Real = INFINITY) -> Interval:
        """Bounds on all service rates in a range of levels."""
        return hull(*(rate.bounds(first, last) for rate in self._rates))

    def rates_per_client(self, first: Real) -> Interval:
        """Bounds on all service rates over n, from `first` on."""
        return hull(*(ratio.bounds(first) for ratio in self._ratios))

    def _of_rates(self, rates: Interval, t: Real) -> Real:
        """The logarithm of a bound on exp(t rate) (1 + rate/unit)^2."""
        tilt = t * (high(rates) if t > 0 else max(low(rates), 0))
        return tilt + 2 * mpmath.log1p(high(rates) / self.unit)

    def _slope_of_rates(self, first: Real, t: Real) -> Real:
        """A bound on that logarithm over n, for rates that have no bound themselves."""
        if (steepest := high(self.rates_per_client(first))) < INFINITY:
            return 2 * mpmath.log1p(steepest * first / self.unit) / first + max(t, 0) * steepest
        if t > 0 and any(ratio.limit == sp.oo for ratio in self._ratios):
            raise LimitError("a service rate grows faster than n, so no tilt to a higher flow can be bounded")
        logs = (2 * sp.log(1 + rate.expression / sp.Rational(self.unit)) / N for rate in self._rates)
        return INFINITY if t > 0 else max(high(formula_of(log).bounds(first)) for log in logs)

    def _to_infinity(self, first: Real, s: Real, t: Real, power: int) -> Real:
        """The logarithm of a bound on the sum from `first` on, if the level before it has weight 1."""
        decay, rates, period = self.decay, self.rates(first), self.decay.period
        if high(rates) < INFINITY:
            factor = self._of_rates(rates, t)
        else:
            slope = self._slope_of_rates(first, t)
            factor, s = slope * (first + period) + min(t, 0) * max(low(rates), 0), s + slope
            if slope == INFINITY:
                return INFINITY
        factor += decay.swell(first, INFINITY, s)
        sums = [INFINITY]
        if (fall := decay.least_loss(first, INFINITY) - s) > 0:
            reach = period + 1 / fall
            sums.append(2 * reach * (first + 2 * reach) ** power)
        if s <= 0 and decay.radius != sp.oo and (spare := decay.least_power(first) - power - 1) > 0:
            sums.append((2 * first) ** power * (period + first / spare))
        return factor + mpmath.log(min(sums))

    def is_below(self, first: Real, log: Real, s: Real, t: Real, power: int, allowed: Real) -> bool:
        """Whether the sum from level `first` on is established to be below exp(`allowed`).

        Its terms are n^power (1 + rate/unit)^2 exp(s n + t rate) times the weights. `log` is the logarithmic weight
        of the level before `first`.
        """
        s, t, first = map(mpmath.mpf, (s, t, first))
        log = log + s * (first - 1)
        if t >= 0 and log > allowed:
            return False
        # Every range gets the same share of what is allowed.
        allowed = allowed - mpmath.log(MAX_RANGES * _PARTS)
        for _ in range(MAX_RANGES):
            if log + self._to_infinity(first, s, t, power) < allowed:
                return True
            # A range in which the weights may rise is looked at more closely.
            step = first if self.decay.least_loss(first, 2 * first) >= s else first / _PARTS
            for start in mpmath.arange(first, 2 * first - step / 2, step):
                rise = (s - self.decay.least_loss(start, start + step)) * step
                factor = self.decay.swell(start, start + step, s)
                factor += self._of_rates(self.rates(start, start + step), t)
                if (
                    not log + max(rise, 0) + factor + power * mpmath.log(2 * first) + mpmath.log(step)
                    < allowed
                ):
                    return False
                log += rise
            first *= 2
        raise LimitError(
            "the tail of the queue's law cannot be bounded: its rates do not settle within reach"
        )
