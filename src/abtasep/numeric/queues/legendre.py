"""Legendre transforms of a queue's h(s, t), which give the rate functions I and J of section 4.1.

Notation:

- h(s, t): the logarithm of the sum of the queue's weights, each times exp(s n + t rate); see `queue_law`.
- h_s, h_t: its derivatives, which are the mean length and the mean service rate under that tilt.
- The *action* s h_s + t h_t - h is the Legendre transform. If the weights add up to 1, then L independent queues have
  those means with a probability of about exp(-L action).

h is convex. So h_s rises with s, and h_t rises with t when s is adjusted to hold h_s fixed. Both unknowns can therefore
be found by searches in one variable: for s on the inside (`TiltSearch.at`), and for t on the outside
(`TiltSearch.with_rate`).

If h_s stays below the wanted mean up to the end of the range of s, the ring condenses. The tilt stays at that end, and
one queue takes all the other clients.
"""

from __future__ import annotations

import math

import mpmath

from abtasep._support.errors import AbtasepError, LimitError
from abtasep._support.types import Real
from abtasep.numeric.precision import IllConditioned
from abtasep.numeric.queues.queue_law import Cumulants, Law
from abtasep.numeric.roots import increasing_root

# A mean length this many times the wanted one is too long, and need not be known any better.
_OVERSHOOT = 4
# The search gives up after this many tilts at which the law could not be summed. Each of them is slow.
_MAX_REFUSALS = 8
# Stands in for log(0), where the mean length underflows. It is below the logarithm of any float.
_LOG_OF_ZERO = -1e3
# The search keeps s below -exp(7) epsilon, so that 1 - exp(s) still has about three digits.
_NATS_KEPT = 7
# The tolerances of the two searches, in epsilons. The outer one is wider, since it sees the error of the inner one.
_S_TOLERANCE = 20
_T_TOLERANCE = 200
# A mean length with this share of the working digits is accepted at once. Near s = 0 it cannot have them all.
_SHARE_OF_DIGITS = 0.7
# A first guess of the slope of h_t in t, in units of a typical rate. It affects only the number of steps.
_RATE_SLOPE = 0.2


class TiltSearch:
    """The search for the tilt at which a law has a given mean length. Each solution is the start of the next search.

    Parameters
    ----------
    law : Law
        The queue's weights.
    mean : Real
        The mean length wanted.
    start : pair of Real
        Guesses of `position`, and of the slope of log(mean length) in it.

    Attributes
    ----------
    s, t : Real
        The last tilt found.
    position : Real
        The variable in which s is searched for. It is s itself if s can have any value. If s must be negative, it is
        log(x/(1 - x)) with x = exp(s), which stretches the approach to s = 0. For an M/M/1 queue that is exactly
        log(mean length).
    """

    def __init__(self, law: Law, mean: Real, start: tuple[Real, Real] = (0, 1)) -> None:
        self.law = law
        self.mean = mean
        self.arithmetic = law.arithmetic
        self.position, self._slope = map(self.arithmetic.number, start)
        self.s = self.arithmetic.number(0)
        self.t = self.arithmetic.number(0)

    def at(self, t: Real) -> Cumulants:
        """Find the s that gives the mean length at this t, and return the cumulants there.

        With a condensate, the mean length returned is that of the other queues, and its variance is infinite.

        Raises
        ------
        LimitError
            If the law cannot be summed near that s.
        IllConditioned
            If float64 cannot resolve that s.
        """
        self.t = t
        critical = self._critical_cumulants()
        if critical is not None:
            self.s = 0 * t
            return self._with_condensate(critical)
        return self._search()

    def with_rate(self, rate: Real, unit: Real, highest: float = math.inf) -> Cumulants:
        """Find the tilt that gives both the mean length and this mean service rate, and return the cumulants there.

        `unit` is a typical service rate, which makes the search free of units. t is kept at or below `highest`.
        """
        found: Cumulants | None = None

        def excess_rate(scaled_t: Real) -> Real:
            nonlocal found
            found = self.at(scaled_t / unit)
            return (found.t - rate) / unit

        before = (self.t, self.position, self._slope)
        tolerance = _T_TOLERANCE * self.arithmetic.epsilon
        try:
            increasing_root(excess_rate, self.t * unit, tolerance, _RATE_SLOPE, highest * unit)
        except AbtasepError:
            # Where a failed search ended is no start for the next.
            self.t, self.position, self._slope = before
            raise
        assert found is not None
        return found

    def action(self, cumulants: Cumulants) -> Real:
        """Return s (mean length) + t (mean rate) - h, from the cumulants of the last tilt found."""
        return self.s * self.mean + self.t * cumulants.t - cumulants.h

    @property
    def is_near_radius(self) -> bool:
        """Whether s must be negative, and the last one found is within a factor e of the highest that is tried."""
        return self.law.has_radius and self.position > self.arithmetic.nats - (_NATS_KEPT + 1)

    def _critical_cumulants(self) -> Cumulants | None:
        """The cumulants at s = 0, if the mean length there is finite and at most the wanted one."""
        if not self.law.can_condense:
            return None
        try:
            critical = self.law.cumulants(0 * self.t, self.t, enough=self.mean)
        except LimitError:  # the search then comes as close to s = 0 as the precision can tell
            return None
        return critical if critical.s <= self.mean else None

    def _with_condensate(self, cumulants: Cumulants) -> Cumulants:
        """A condensate takes up or gives away any number of clients, as if their variance were infinite."""
        return cumulants._replace(ss=self.arithmetic.number(mpmath.inf))

    def _s_at(self, position: Real) -> Real:
        if not self.law.has_radius:
            return position
        return -self.arithmetic.number(mpmath.log1p(mpmath.exp(-position)))

    def _search(self) -> Cumulants:
        """Solve log(h_s/mean) = 0 for `position`."""
        arithmetic = self.arithmetic
        found: Cumulants | None = None  # at the latest position, unless the law could not be summed there
        refusals: list[LimitError] = []

        def excess_length(position: Real) -> Real:
            nonlocal found
            self.s = self._s_at(position)
            try:
                found = self.law.cumulants(self.s, self.t, enough=_OVERSHOOT * (self.mean + 1))
            except LimitError as refusal:
                found = None
                refusals.append(refusal)
                if len(refusals) > _MAX_REFUSALS:
                    raise
                return 1  # as if the queue were too long: a lower s has a lighter tail
            return arithmetic.log(found.s / self.mean) if found.s > 0 else _LOG_OF_ZERO

        highest = arithmetic.nats - _NATS_KEPT if self.law.has_radius else math.inf
        tolerance = _S_TOLERANCE * arithmetic.epsilon
        self.position, self._slope = increasing_root(
            excess_length, self.position, tolerance, self._slope, highest
        )

        if found is not None:
            if self.position == highest and found.s < self.mean:
                # The root is closer to s = 0 than this precision can tell. The missing clients act as a condensate.
                return self._with_condensate(found)
            if abs(found.s / self.mean - 1) < arithmetic.epsilon**_SHARE_OF_DIGITS:
                return found
        if found is None or refusals:
            raise refusals[-1]
        if arithmetic.is_float and self.law.series is not None:
            raise IllConditioned
        # The miss comes from rounding. In mpmath, `to_digits` will see whether it matters.
        return found
