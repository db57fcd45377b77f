"""The subject of a formula for the stationary weights of one queue with Poisson arrivals.

Notation, beside that of `one_queue`:

- f(n): the user's formula.
- W(n): the probability of n clients, over that of the empty queue. So W(0) = 1.
- share(n): the part of W(n) that lies in the phases asked for. It is 1 for the quantity "weight", which takes all.
- r(n): the mean service rate at level n.

As many clients cross from level n - 1 up to n as cross back, so W(n) = W(n - 1) lambda / r(n). The true weight is
W(n) share(n), but for two conventions that meet the ways in which weights are usually written:

- "weight" is fixed only up to a constant, so the truth is scaled to agree with f(0).
- A formula that does not name lambda is usually meant for lambda = 1. Under partial balance r(n) and share(n) do not
  depend on lambda, so this is the same as dividing by lambda^n, which has a meaning even if lambda = 1 is unstable.

The second convention has these cases (see `weight_of` and `Weight._is_divided`):

================  =============  ===================================================================================
f names lambda    lambda is set  the truth
================  =============  ===================================================================================
yes               either         as it is
no                yes            divided by lambda^n if that makes f(1) right, and otherwise as it is
no                no             divided by lambda^n, for every lambda. But if that would still depend on lambda, and
                                 the queue can be stable at lambda = 1, the truth is taken there.
================  =============  ===================================================================================
"""

from __future__ import annotations

from functools import cache, cached_property
from random import Random

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Floats, Integers, Real
from abtasep.models.arithmetic import substitute
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues.level_weights import has_product_form, product_weights
from abtasep.numeric.queues.lone_law import LoneQueue
from abtasep.verification.checking.evaluation import Number, Variables, value_at
from abtasep.verification.checking.space import Space, WholeAxis, changed
from abtasep.verification.checking.subjects.one_queue import CHEAP_LOAD, HIGHEST_LEVEL, OneQueue
from abtasep.verification.checking.subjects.reduction import product_form_of
from abtasep.verification.checking.subjects.subject import NoExactValue
from abtasep.verification.checking.subjects.thresholds import has_constant_tail
from abtasep.verification.claim_types import Measurement
from abtasep.verification.domain import Point

# Every n is judged up to the first length, or up to the second if a threshold calls for it, as docs/checking.md
# states. Two far ones are judged too. All trade the time of a check against the lengths at which a mistake could hide.
_USUAL_LENGTH = 40
_AFFORDABLE_LENGTH = 1_100
_LARGER_LENGTHS = (97, 211)
# Weights are computed in tables of this many levels, doubled as often as needed. The first holds the usual lengths.
_SHORTEST_TABLE = 64
# Digits kept in hand against rounding, which adds up over the levels.
_GUARD_DIGITS = 20
# The precision where none is asked for: a little over that of float64.
_PLAIN_DIGITS = 20
# Two conventions differ by a factor lambda. Agreement to half of the digits computed is enough to choose one.
_TOLERANCE_OF_CONVENTION = 1e-10
# A run measures this level: low enough to be visited often, and past the first step, which may be special.
_SIMULATED_LENGTH = 2
# A weight below so many standard errors comes from too few visits for its error to be Gaussian.
_LEAST_WEIGHT_IN_ERRORS = 10


class Weight(OneQueue):
    """The quantity "weight" of a whole level, from n = 0; or "weight_PHASE" of one of its phases, from n = 1."""

    def __init__(self, model: QueueModel, quantity: str, formula: sp.Expr, fixed: Variables) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._names_lambda = formula.has(LAMBDA)  # `self.formula` has lost it, if the user has set it
        self._is_whole_level = quantity == "weight"
        if self._is_whole_level:
            self._phases = list(range(len(model.phases)))
        else:
            self._phases = [model.phases.index(quantity.removeprefix("weight_"))]
        self._table = cache(self._compute_table)

    # Where the formula must hold.

    @cached_property
    def space(self) -> Space:
        """The parameters left unset, and the level n."""
        return Space(
            self.parameter_axes(),
            [WholeAxis("n", 0 if self._is_whole_level else 1)],
            self.is_valid,
            self._is_cheap,
            usual_top=_USUAL_LENGTH,
            highest_top=_AFFORDABLE_LENGTH,
            spots=[{"n": length} for length in _LARGER_LENGTHS],
        )

    def _is_cheap(self, point: Point) -> bool:
        levels = self._levels(point)
        return (
            has_constant_tail(levels) or has_product_form(levels) or self._has_load_below(point, CHEAP_LOAD)
        )

    def branching(self) -> list[sp.Expr]:
        """Return the rates at the level n."""
        return self.branching_at_length(N)

    # The weights relative to the empty queue.

    def _compute_table(self, queue: QueueModel, top: int, digits: int) -> list[Real]:
        """W(n) share(n), for n from 0 to `top`."""
        levels = self._levels_of(queue)
        with working_digits(digits + _GUARD_DIGITS) as arithmetic:
            arrival_rate = arithmetic.number(queue.parameters["lambda"])
            if has_product_form(levels):
                shares, _, mean_rates = product_weights(levels, top, arithmetic)
            else:
                shares, _, mean_rates = LoneQueue(levels, arithmetic).weights(arrival_rate, top)
            level_weights = np.cumprod([arithmetic.number(1), *(arrival_rate / mean_rates[1:])])
            return list(level_weights * shares[:, self._phases].sum(axis=1))

    def _relative_weight(self, point: Point, digits: int) -> Real:
        """W(n) share(n). A geometric tail is continued from its first levels, and so reaches any n."""
        level: int = point.n
        levels = self._levels(point)
        is_geometric = len(levels.phases) == 1 and has_constant_tail(levels)
        if level > HIGHEST_LEVEL and not is_geometric:
            raise NoExactValue(f"weights are computed up to n = {HIGHEST_LEVEL:,}")
        needed_top = min(level, levels.threshold + 1) if is_geometric else level
        top = _SHORTEST_TABLE
        while top < needed_top:
            top *= 2
        table = self._table(self.model_at(point), top, digits)
        if level <= top:
            return table[level]
        ratio = table[top] / table[top - 1]
        return table[top] * ratio ** (level - top)

    # The two conventions.

    def _constant(self, point: Point, digits: int) -> Number:
        """f(0) for a whole level's weight. It is 1 for a phase's, and where f(0) is 0 or has no value."""
        if self._is_whole_level and (at_zero := value_at(self.formula, changed(point, {"n": 0}), digits)):
            return at_zero
        return mpmath.mpf(1)

    @cached_property
    def _is_divided(self) -> bool:
        """Whether the true weights are divided by lambda^n.

        If the user has set lambda and the formula does not name it, its value may have been typed into the formula.
        So the weights are then divided only if that makes the formula right at n = 1.
        """
        if self._names_lambda:
            return False
        if not self._is_lambda_set:
            return True
        # Any valid point will do. If this seed finds none, the parameters keep their defaults.
        coordinates = self.space.draw(Random(0)) or ()
        point = changed(self.space.point(coordinates), {"n": 1})
        with working_digits(_PLAIN_DIGITS):
            undivided = self._constant(point, _PLAIN_DIGITS) * self._relative_weight(point, _PLAIN_DIGITS)
            claimed = self.claimed(point, _PLAIN_DIGITS) or 0
            # At n = 1 the divided weight is undivided/lambda.
            miss = claimed * float(self._arrival_rate(point)) - undivided
            return bool(abs(miss) < _TOLERANCE_OF_CONVENTION * abs(undivided))

    def _scale(self, point: Point, digits: int) -> complex:
        """The factor that takes W(n) share(n) to the formula's conventions. It is real unless f(0) is not."""
        level: int = point.n
        divisor = value_at(self._arrival_rate(point), {}, digits + _GUARD_DIGITS) if self._is_divided else 1
        return self._constant(point, digits) / mpmath.mpf(divisor) ** level

    def remark(self) -> str:
        """Return the conventions by which the true weight of a counterexample was scaled."""
        notes = []
        if not self._names_lambda and self._lambda_in_formulas == 1:
            notes.append("at lambda = 1")
        elif self._is_divided:
            notes.append("divided by lambda^n")
        if self._is_whole_level and self._formula_at(0) not in (0, 1, sp.nan, sp.zoo):
            notes.append("scaled to agree at n = 0")
        return f"the true weight is {' and '.join(notes)}" if notes else ""

    def convention(self) -> str:
        """Return a warning if the formula holds only after division by lambda^n, though the user has set lambda."""
        if self._is_divided and self._is_lambda_set and self._lambda_in_formulas != 1:
            return "only as the true weight divided by lambda^n, and not at the lambda that you set"
        return ""

    # The truth, proof and simulation.

    def truth(self, point: Point, digits: int | None) -> Number:
        """Return the weight, in the formula's conventions."""
        self._require_known_stability(point)
        digits = digits or _PLAIN_DIGITS
        weight: Number = mpmath.fmul(self._scale(point, digits), self._relative_weight(point, digits))
        return weight

    def _formula_at(self, level: sp.Expr | int) -> sp.Expr:
        return substitute(self.formula, {N: level})

    def _sum_over_phases(self, row: sp.Matrix) -> sp.Expr:
        return sp.Add(*(row[phase] for phase in self._phases))

    def identities(self) -> list[sp.Expr] | None:
        """Return a proof by induction, if the queue has a product form with formulas for share(n) and r(n).

        The levels up to `form.start`, the first of the tail, are compared one by one. From there on the phases have
        the shares `form.direction`, and f/share must obey the recursion of W. Without denominators that is
        f(m + 1) share(m) r(m + 1) = lambda f(m) share(m + 1).
        """
        form = product_form_of([self.model])
        if form is None or form.direction is None:
            return None
        share = self._sum_over_phases(form.direction)
        if share.subs(N, form.start) == 0:
            return None  # the step would say nothing of the next level
        arrival_rate = sp.S.One if self._is_divided else self._lambda_in_formulas
        constant: sp.Expr = sp.S.One
        if self._is_whole_level and not self._formula_at(0).has(sp.nan, sp.zoo):
            constant = self._formula_at(0)
        if constant == 0:
            return None  # scaled by 0, any weights would satisfy the identities

        base_cases = [
            self._formula_at(level)
            - constant * arrival_rate**level * self._sum_over_phases(form.weights[level])
            for level in range(1, form.start + 1)
        ]
        m = form.start + N  # n runs from 0 in an identity
        flux_down = self._formula_at(m + 1) * share.subs(N, m) * form.mean_rate.subs(N, m + 1)
        flux_up = arrival_rate * self._formula_at(m) * share.subs(N, m + 1)
        return [*base_cases, flux_down - flux_up]

    def for_simulation(self, point: Point) -> Point:
        """Return the point at a low level."""
        return changed(point, {"n": _SIMULATED_LENGTH})

    def simulated(self, point: Point, rng: int, effort: float) -> Measurement | None:
        """Return the weight that a run finds, in the formula's conventions; or None if it seldom visits the level."""

        def relative_weight(law: Floats, lengths: Integers, rates: Floats) -> float:
            return float(law[point.n, self._phases].sum() / law[0].sum())

        measurement = self._simulate(point, relative_weight, rng, effort)
        if measurement is None:
            return None
        weight, error = measurement
        scale = float(self._scale(point, _PLAIN_DIGITS).real)
        if error < weight / _LEAST_WEIGHT_IN_ERRORS:
            return scale * weight, abs(scale) * error
        return None


def _goes_as_power_of_lambda(queue: QueueModel) -> bool:
    """Whether the weights are lambda^n times something without lambda, for all values of the parameters left unset."""
    if LAMBDA in levels_of(queue, symbolic=True, free_arrivals=True).symbols:
        return False
    return len(queue.phases) == 1 or product_form_of([queue]) is not None


def weight_of(queue: QueueModel, quantity: str, formula: sp.Expr) -> Weight:
    """Return the subject of a formula for the quantity "weight" or "weight_PHASE".

    If lambda is neither named nor set, the weights are for lambda = 1. Where dividing by lambda^n would not give
    those, lambda is set to 1, provided that the queue can be stable there.
    """
    mentions_lambda = formula.has(LAMBDA) or "lambda" in queue._chosen
    if not mentions_lambda and not _goes_as_power_of_lambda(queue):
        at_one = Weight(queue.with_parameters({"lambda": 1}), quantity, formula, {})
        if at_one.space.draw(Random(0)) is not None:
            return at_one
    return Weight(queue, quantity, formula, {})
