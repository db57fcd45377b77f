"""What can be established, from the formulas alone, about the weights of a queue with partial balance as n grows.

Notation:

- n: the queue's length, or level.
- w(n): the weights of level n at the arrival rate 1, a row with an entry for each phase (section 3.2).
- A phase's *share* is its part of the whole weight of a level.
- r(n): the mean service rate of level n. The whole weight of level n is that of level n - 1 over r(n).

If the shares have formulas in n then so has r, and every question is one about the series of x^n/(r(1) ... r(n)), which
`MeanRate` answers. If not, as where a busy queue never changes phase, only the matrix with w(n + 1) = w(n) @ step has
formulas, and less can be said.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import LimitError
from abtasep._support.types import Real
from abtasep.models.asymptotics.far_levels import check_every_level
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import INFINITY
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.asymptotics.periods import by_remainder
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.numeric.queues.tails.far_sum import Piece
from abtasep.numeric.queues.tails.tail_bounds import Decay, MatrixDecay, ScalarDecay
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.queues.partial_balance import partial_balance
from abtasep.symbolic.rational import tidy


class _Phases(NamedTuple):
    """The service rates of the phases that have weight at high levels, and their shares if those have formulas."""

    rates: list[sp.Expr]
    shares: list[sp.Expr] | None


def _phases_with_weight(rates: sp.Matrix, shares: sp.Matrix | None, step: sp.Matrix) -> _Phases:
    """Leave out the phases that have no share, or no row in `step`. If the rest all serve alike, they count as one."""
    kept = [phase for phase in range(len(rates)) if any(step[phase, :])]
    if shares is not None:
        kept = [phase for phase in kept if shares[phase] != 0]
    kept_rates = [rates[phase] for phase in kept]
    if len(set(kept_rates)) == 1:
        return _Phases(kept_rates[:1], [sp.S.One])
    return _Phases(kept_rates, None if shares is None else [shares[phase] for phase in kept])


class ProductTail:
    """The high levels of a queue that has partial balance. Use `product_tail` to make one.

    Attributes
    ----------
    start : int
        The level from which the formulas hold.
    step : Matrix
        Formulas in n, with w(n + 1) = w(n) @ step.
    rates : Matrix
        The service rate of each phase, as a formula in n.
    is_geometric : bool
        Whether neither of those depends on n.
    """

    def __init__(self, levels: Levels) -> None:
        check_every_level(levels)
        self.rates: sp.Matrix = service_rates(levels.at(N)).applyfunc(tidy)
        if len(levels.phases) == 1:
            # As the user wrote the rate, n may appear only once. That gives the best bounds, so it is not tidied.
            rate = levels.at(N).departures[0] if self.rates.has(N) else self.rates[0]
            self.start = levels.threshold + 1
            self.step = sp.Matrix([1 / rate.xreplace({N: N + 1})])
            self._phases = _Phases([rate], [sp.S.One])
        else:
            verdict = partial_balance(levels)
            assert verdict.step is not None
            self.start = len(verdict.weights) - 1
            self.step = verdict.step
            self._phases = _phases_with_weight(self.rates, verdict.direction, self.step)
        self.is_geometric = not (self.step.has(N) or self.rates.has(N))

    @cached_property
    def mean_rate(self) -> MeanRate | None:
        """r(n); or None, if the shares have no formulas."""
        rates, shares = self._phases
        if shares is None:
            return None
        formula = sp.Add(*(share * rate for share, rate in zip(shares, rates)))
        mean_rate = MeanRate(tidy(formula) if len(rates) > 1 else formula, alongside=[*shares, *rates])
        mean_rate.require_positive(self.start)
        return mean_rate

    @cached_property
    def all_rates(self) -> list[sp.Expr]:
        """The service rate of every phase that has weight, for every remainder of n, so that none oscillates."""
        return [rate for rates in by_remainder(self._phases.rates) for rate in rates]

    @cached_property
    def radius(self) -> sp.Expr:
        """The arrival rate up to which the weights can be summed. It may be 0 or oo."""
        if self.mean_rate is not None:
            return self.mean_rate.radius
        if all(formula_of(rate).limit == 0 for rate in self.all_rates):
            return sp.S.Zero
        return self.decay.radius

    @cached_property
    def decay(self) -> Decay:
        """Bounds on how fast the weights fall."""
        if self.mean_rate is not None:
            return ScalarDecay(self.mean_rate)
        return MatrixDecay(self.step, self.start)

    @cached_property
    def condenses(self) -> bool | None:
        """Whether a dense ring condenses: the mean length stays finite at the radius. None if that is not known."""
        if self.is_geometric or self.radius in (0, sp.oo):
            return False
        try:
            return None if self.mean_rate is None else self.mean_rate.has_moment(1)
        except LimitError:
            return None

    @cached_property
    def has_no_upward_tilt(self) -> bool:
        """Whether it is established that exp(t rate) has no mean for any t > 0, since the rate grows so fast.

        One long queue can then carry any flow, at a cost that is not exponential in the size of the ring.
        """
        if self.is_geometric or len(self._phases.rates) > 1:
            return False
        try:
            return self.mean_rate is not None and self.mean_rate.outgrows_weights
        except LimitError:
            return False

    @cached_property
    def pieces(self) -> list[Piece]:
        """The formulas for each remainder of n. There are some only if there is a `mean_rate`."""
        assert self.mean_rate is not None
        phases = len(self._phases.rates)
        return [
            Piece(mean_rate, shares=alongside[:phases], rates=alongside[phases:])
            for mean_rate, alongside in zip(self.mean_rate.pieces, self.mean_rate.companions)
        ]

    @cached_property
    def smooth_level(self) -> Real:
        """A level from which `FarSum` applies: all formulas are smooth, and have finite limits. Infinity if none."""
        if self.mean_rate is None or self.radius == sp.oo:
            return INFINITY
        try:
            mean_rates = [formula_of(piece.mean_rate) for piece in self.pieces]
            others = [formula_of(part) for piece in self.pieces for part in (*piece.shares, *piece.rates)]
            if any(formula.limit == sp.oo for formula in others):
                return INFINITY
            # The far sum takes the logarithm of the mean rate, so that must keep away from 0 as well.
            levels = [formula.smooth_from(self.start, stays_positive=True) for formula in mean_rates]
            levels += [formula.smooth_from(self.start) for formula in others]
        except LimitError:
            return INFINITY
        return max(levels)


@lru_cache(maxsize=256)
def product_tail(levels: Levels) -> ProductTail:
    """Return the `ProductTail` of a queue, which is shared among all precisions."""
    return ProductTail(levels)
