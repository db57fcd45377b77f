"""Legendre transforms of a queue's h(s, t): the tilt that gives a mean length, and also a mean service rate."""

from typing import Any

import mpmath

from abtasep._support.errors import AbtasepError, LimitError
from abtasep.numeric.precision import IllConditioned
from abtasep.numeric.queues.queue_law import Cumulants, Law
from abtasep.numeric.roots import increasing_root

# A mean length this many times the wanted one is too long, and need not be known any better.
_OVERSHOOT = 4
# The search gives up after this many tilts at which the law could not be summed.
_MAX_REFUSALS = 8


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

    def _critical(self, t: Any) -> Cumulants | None:
        """The cumulants at s = 0, if the mean length there is finite and at most the wanted one."""
        if not self.law.can_condense:
            return None
        try:
            found = self.law.cumulants(0 * t, t, self.mean)
        except LimitError:  # the search below then comes as close to s = 0 as the precision can tell
            return None
        return found if found.s <= self.mean else None

    def at(self, t: Any) -> Cumulants:
        """The cumulants at the s that gives the mean length. Past the critical length, h_ss is infinite."""
        self.t, infinite = t, self.arithmetic.number(mpmath.inf)
        critical = self._critical(t)
        self.is_condensed = critical is not None
        if critical is not None:
            self.s = 0 * t
            return critical._replace(ss=infinite)
        found: list[Cumulants] = []
        refusals: list[LimitError] = []

        def excess(position: Any) -> Any:
            self.s = self._s_at(position)
            try:
                found[:] = [self.law.cumulants(self.s, t, _OVERSHOOT * (self.mean + 1))]
            except LimitError as refusal:  # a lower s has a lighter tail
                found.clear()
                refusals.append(refusal)
                if len(refusals) > _MAX_REFUSALS:
                    raise
                return 1
            return self.arithmetic.log(found[0].s / self.mean) if found[0].s > 0 else -1e3

        # Where the root lies closer to 0 than this, the missing clients act as a condensate.
        highest = self.arithmetic.nats - 7 if self.law.is_bounded else float("inf")
        tolerance = 20 * self.arithmetic.epsilon
        self.position, self._slope = increasing_root(excess, self.position, tolerance, self._slope, highest)
        if found and self.position == highest and found[0].s < self.mean:
            return found[0]._replace(ss=infinite)
        if found and abs(found[0].s / self.mean - 1) < self.arithmetic.epsilon**0.7:
            return found[0]
        if refusals:
            raise refusals[-1]
        if self.arithmetic.is_float and self.law.series:
            raise IllConditioned
        return found[0]

    def action(self, cumulants: Cumulants) -> Any:
        """s mean + t rate - h, at the last tilt."""
        return self.s * self.mean + self.t * cumulants.t - cumulants.h

    def with_rate(self, rate: Any, unit: Any, highest: float = float("inf")) -> Cumulants:
        """The same, at the t up to `highest` that gives this mean service rate. `unit` is a typical rate."""
        found: list[Cumulants] = []

        def excess(scaled: Any) -> Any:
            found[:] = [self.at(scaled / unit)]
            return (found[0].t - rate) / unit

        start = self.t, self.position, self._slope
        try:
            increasing_root(excess, self.t * unit, 200 * self.arithmetic.epsilon, 0.2, highest * unit)
        except AbtasepError:  # where this search ended is no start for the next
            self.t, self.position, self._slope = start
            raise
        return found[0]
