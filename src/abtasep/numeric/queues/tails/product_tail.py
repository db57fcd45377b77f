"""What is established about the weights of a queue with partial balance as n grows: radius, power, smoothness."""

from functools import cached_property, lru_cache

import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.far_levels import check_every_level
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import INFINITY, Real
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.asymptotics.periods import by_remainder
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import N
from abtasep.numeric.queues.tails.far_sum import Piece
from abtasep.numeric.queues.tails.tail_bounds import MatrixDecay, ScalarDecay
from abtasep.symbolic.queues.balance import service_rates
from abtasep.symbolic.queues.partial_balance import partial_balance
from abtasep.symbolic.rational import tidy


class ProductTail:
    """From level `start` on, w(n + 1) = w(n) `step`, and the phases serve at `rates`."""

    def __init__(self, levels: Levels) -> None:
        check_every_level(levels)
        self.rates = service_rates(levels.at(N)).applyfunc(tidy)
        if len(levels.phases) == 1:
            # As the user wrote it, n may appear only once. That gives the best bounds.
            rate = levels.at(N).departures[0] if self.rates.has(N) else self.rates[0]
            self.start, self.step = levels.threshold + 1, sp.Matrix([1 / rate.xreplace({N: N + 1})])
            self._states: list[tuple[sp.Expr | None, sp.Expr]] = [(sp.S.One, rate)]
        else:
            verdict = partial_balance(levels)
            assert verdict.step is not None
            self.start, self.step = len(verdict.weights) - 1, verdict.step
            shares = [None] * len(self.rates) if verdict.direction is None else verdict.direction
            self._states = [
                (share, rate)
                for phase, (share, rate) in enumerate(zip(shares, self.rates))
                if share != 0 and any(self.step[phase, :])
            ]
        self.is_geometric = not (self.step.has(N) or self.rates.has(N))
        # Phases that all serve alike count as one.
        if len({rate for _, rate in self._states}) == 1:
            self._states = [(sp.S.One, self._states[0][1])]

    @cached_property
    def mean_rate(self) -> MeanRate | None:
        """None if the shares of the phases have no formula."""
        if self._states[0][0] is None:
            return None
        total = sum(share * rate for share, rate in self._states)
        rate = MeanRate(tidy(total) if self._states[1:] else total, alongside=self._formulas)
        rate.require_positive(self.start)
        return rate

    @property
    def _formulas(self) -> list[sp.Expr]:
        """The shares that are known, and then the rates."""
        return [part for column in zip(*self._states) for part in column if part is not None]

    @cached_property
    def all_rates(self) -> list[sp.Expr]:
        """The service rate of every phase that has weight, for every remainder of n."""
        return [rate for piece in by_remainder([rate for _, rate in self._states]) for rate in piece]

    @cached_property
    def radius(self) -> sp.Expr:
        """The arrival rate up to which the weights can be summed. It may be 0 or oo."""
        if self.mean_rate:
            return self.mean_rate.radius
        return sp.S.Zero if all(formula_of(rate).limit == 0 for rate in self.all_rates) else self.decay.radius

    @cached_property
    def decay(self) -> ScalarDecay | MatrixDecay:
        return ScalarDecay(self.mean_rate) if self.mean_rate else MatrixDecay(self.step, self.start)

    @cached_property
    def condenses(self) -> bool | None:
        """Whether the mean length stays finite at a positive radius. None if that cannot be established."""
        if self.is_geometric or self.radius in (0, sp.oo):
            return False
        try:
            return self.mean_rate.has_moment(1) if self.mean_rate else None
        except LimitError:
            return None

    @cached_property
    def has_no_upward_tilt(self) -> bool:
        """Whether one long queue can carry any flow, at a cost that is not exponential in the size of the ring."""
        try:
            return not (self.is_geometric or self._states[1:]) and bool(
                self.mean_rate and self.mean_rate.outgrows_weights
            )
        except LimitError:
            return False

    @cached_property
    def pieces(self) -> list[Piece]:
        assert self.mean_rate is not None
        size = len(self._states)
        return [
            Piece(mean, parts[:size], parts[size:])
            for mean, parts in zip(self.mean_rate.pieces, self.mean_rate.companions)
        ]

    @cached_property
    def smooth_level(self) -> Real:
        """From here on all formulas are smooth, and the rates have finite limits. Infinity if there is none."""
        if self.mean_rate is None or self.radius == sp.oo:
            return INFINITY
        try:
            means = [formula_of(piece.mean_rate) for piece in self.pieces]
            others = [formula_of(part) for piece in self.pieces for part in (*piece.shares, *piece.rates)]
            if any(formula.limit == sp.oo for formula in others):
                return INFINITY
            levels = [formula.smooth_from(self.start, stays_positive=True) for formula in means]
            return max(*levels, *(formula.smooth_from(self.start) for formula in others))
        except LimitError:
            return INFINITY


@lru_cache(maxsize=256)
def product_tail(levels: Levels) -> ProductTail:
    """The `ProductTail` of a queue, shared among all precisions."""
    return ProductTail(levels)
