"""Legendre transforms of a queue's h(s, t): the tilt that gives a mean length, and also a mean service rate."""

from typing import Any

import mpmath

from abtasep.numeric.queue_law import Cumulants, Law
from abtasep.numeric.roots import increasing_root


class Tilt:
    """Keeps its last solution as the start of the next."""

    def __init__(self, law: Law, mean: Any, start: tuple[Any, Any] = (0, 1)) -> None:
        self.law, self.mean, self.arithmetic = law, mean, law.arithmetic
        self.position, self._slope = map(self.arithmetic.number, start)
        self.s = self.t = self.arithmetic.number(0)
        self.is_condensed = False

    def _s_at(self, position: Any) -> Any:
        """Stretches the approach to s = 0, where the mean length may diverge."""
        if not self.law.is_bounded:
            return position
        return -self.arithmetic.number(mpmath.log1p(mpmath.exp(-position)))

    def at(self, t: Any) -> Cumulants:
        """The cumulants at the s that gives the mean length. Past the critical length, h_ss is infinite."""
        self.t = t
        found: list[Cumulants] = []
        self.is_condensed = (
            self.law.can_condense and (critical := self.law.cumulants(0 * t, t)).s <= self.mean
        )
        if self.is_condensed:
            self.s = 0 * t
            return critical._replace(ss=self.arithmetic.number(mpmath.inf))

        def excess(position: Any) -> Any:
            self.s = self._s_at(position)
            found[:] = [self.law.cumulants(self.s, t)]
            return self.arithmetic.log(found[0].s / self.mean) if found[0].s > 0 else -1e3

        # Where the root lies closer to 0 than this, the missing clients act as a condensate.
        highest = self.arithmetic.nats - 7 if self.law.is_bounded else float("inf")
        tolerance = 20 * self.arithmetic.epsilon
        self.position, self._slope = increasing_root(excess, self.position, tolerance, self._slope, highest)
        return found[0]

    def action(self, cumulants: Cumulants) -> Any:
        """s mean + t rate - h, at the last tilt."""
        return self.s * self.mean + self.t * cumulants.t - cumulants.h

    def with_rate(self, rate: Any, unit: Any) -> Cumulants:
        """The same, at the t that gives this mean service rate. `unit` is a typical rate."""
        found: list[Cumulants] = []

        def excess(scaled: Any) -> Any:
            found[:] = [self.at(scaled / unit)]
            return (found[0].t - rate) / unit

        increasing_root(excess, self.t * unit, 200 * self.arithmetic.epsilon, slope=0.2)
        return found[0]
