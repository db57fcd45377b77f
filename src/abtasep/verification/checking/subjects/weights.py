"""A formula for the weights of one queue with Poisson arrivals."""

from functools import cache, cached_property
from random import Random
from typing import cast

import mpmath
import numpy as np
import sympy as sp

from abtasep.models.arithmetic import substitute
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues.level_weights import has_product_form, product_weights
from abtasep.numeric.queues.lone_law import LoneQueue
from abtasep.verification.checking.evaluation import Number, Values, value_at
from abtasep.verification.checking.space import (
    Space,
    Whole,
    changed,
)
from abtasep.verification.checking.subjects.one_queue import (
    CHEAP_LOAD,
    LONGEST,
    SIMULATED_LOAD,
    OneQueue,
    Table,
)
from abtasep.verification.checking.subjects.subject import (
    Estimate,
    NoExactValue,
    product_form_of,
)
from abtasep.verification.checking.subjects.thresholds import is_homogeneous
from abtasep.verification.domain import Point

USUAL_LENGTH, AFFORDABLE_LENGTH = 40, 1_100
LARGER_LENGTHS = (97, 211)
TABLE_LEVELS = 64
SPARE_DIGITS = 20


class Weight(OneQueue):
    """A level's weight is fixed only up to a constant. That of a phase is relative to the empty queue's."""

    def __init__(self, model: QueueModel, quantity: str, formula: sp.Expr, fixed: Values) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._names_lambda = formula.has(LAMBDA)
        self._is_total = quantity == "weight"
        everything = range(len(model.phases))
        self._phases = (
            list(everything) if self._is_total else [model.phases.index(quantity[len("weight_") :])]
        )
        self._table = cache(self._relative_weights)

    @cached_property
    def space(self) -> Space:
        return Space(
            self.parameter_axes(),
            [Whole("n", 0 if self._is_total else 1)],
            self.is_valid,
            self._is_cheap,
            usual_top=USUAL_LENGTH,
            highest_top=AFFORDABLE_LENGTH,
            spots=[{"n": length} for length in LARGER_LENGTHS],
        )

    def _is_cheap(self, point: Point) -> bool:
        levels = self._levels(point)
        return is_homogeneous(levels) or has_product_form(levels) or self._has_load_below(point, CHEAP_LOAD)

    def _relative_weights(self, queue: QueueModel, top: int, digits: int) -> list[mpmath.mpf]:
        """Of levels 0 to `top`, over that of the empty queue."""
        levels = self._levels_of(queue)
        with working_digits(digits + SPARE_DIGITS) as arithmetic:
            rate = arithmetic.number(queue.parameters["lambda"])
            if has_product_form(levels):
                shares, _, means = product_weights(levels, top, arithmetic)
            else:
                shares, _, means = LoneQueue(levels, arithmetic).weights(rate, top)
            totals = np.cumprod([arithmetic.number(1), *(rate / means[1:])])
            return list(totals * shares[:, self._phases].sum(axis=1))

    def _relative_weight(self, point: Point, digits: int) -> mpmath.mpf:
        levels, top = self._levels(point), TABLE_LEVELS
        is_geometric = len(levels.phases) == 1 and is_homogeneous(levels)
        if point.n > LONGEST and not is_geometric:
            raise NoExactValue(f"weights are computed up to n = {LONGEST:,}")
        while top < (min(point.n, levels.threshold + 1) if is_geometric else point.n):
            top *= 2
        weights = self._table(self.model_at(point), top, digits)
        if point.n <= top:
            return weights[point.n]
        return weights[top] * (weights[top] / weights[top - 1]) ** (point.n - top)

    def _constant(self, point: Point, digits: int) -> Number:
        """The formula's weight for the empty queue, or 1 if it gives none."""
        at_zero = value_at(self.formula, changed(point, {"n": 0}), digits) if self._is_total else None
        return at_zero or mpmath.mpf(1)

    @cached_property
    def _is_at_unit_rate(self) -> bool:
        """Weights that do not name lambda are divided by lambda^n, unless it is set and they fit that value instead."""
        if self._names_lambda or "lambda" not in self.model._chosen:
            return not self._names_lambda
        coordinates = self.space.draw(Random(0))
        point = changed(self.space.point(coordinates or ()), {"n": 1})
        with working_digits(SPARE_DIGITS):
            true = self._constant(point, SPARE_DIGITS) * self._relative_weight(point, SPARE_DIGITS)
            claimed = self.claimed(point, SPARE_DIGITS) or 0
            return bool(abs(claimed * float(self._arrivals(point)) - true) < 1e-10 * abs(true))

    def _scale(self, point: Point, digits: int) -> Number:
        """From weights relative to the empty queue to those of the formula."""
        rate = value_at(self._arrivals(point), {}, digits + SPARE_DIGITS) if self._is_at_unit_rate else 1
        return self._constant(point, digits) / mpmath.mpf(rate) ** point.n

    def remark(self) -> str:
        notes = []
        if not self._names_lambda and self._chosen_arrivals().get(LAMBDA) == 1:
            notes.append("at lambda = 1")
        elif self._is_at_unit_rate:
            notes.append("divided by lambda^n")
        if self._is_total and substitute(self.formula, {N: sp.S.Zero}) not in (0, 1, sp.nan, sp.zoo):
            notes.append("scaled to agree at n = 0")
        return f"the true weight is {' and '.join(notes)}" if notes else ""

    def convention(self) -> str:
        if self._is_at_unit_rate and self._chosen_arrivals().get(LAMBDA, 1) != 1:
            return "only as the true weight divided by lambda^n, and not at the lambda that you set"
        return ""

    def truth(self, point: Point, digits: int | None) -> Number:
        self._require_known_load(point)
        digits = digits or SPARE_DIGITS
        return self._scale(point, digits) * self._relative_weight(point, digits)

    def branching(self) -> list[sp.Expr]:
        return self.branching_at_length(N)

    def identities(self) -> list[sp.Expr] | None:
        """By induction: the low levels one by one, and then the step from n to n + 1."""
        form = product_form_of([self.model])
        if form is None or form.direction is None:
            return None

        def part(row: sp.Matrix) -> sp.Expr:
            return sp.Add(*(row[phase] for phase in self._phases))

        def claimed(level: sp.Expr | int) -> sp.Expr:
            return substitute(self.formula, {N: sp.sympify(level)})

        share, here = part(form.direction), form.start + N
        if share.subs(N, form.start) == 0:
            return None
        rate = 1 if self._is_at_unit_rate else self._chosen_arrivals().get(LAMBDA, LAMBDA)
        constant = claimed(0) if self._is_total and not claimed(0).has(sp.nan, sp.zoo) else 1
        low = [claimed(n) - constant * rate**n * part(row) for n, row in enumerate(form.weights) if n]
        leaving = claimed(here + 1) * share.subs(N, here) * form.mean_rate.subs(N, here + 1)
        return [*low, leaving - rate * claimed(here) * share.subs(N, here + 1)]

    def for_simulation(self, point: Point) -> Point:
        return changed(point, {"n": 2})

    def simulated(self, point: Point, rng: int, effort: float) -> Estimate | None:
        def relative(law: Table, *_: Table) -> float:
            return law[point.n, self._phases].sum() / law[0].sum()

        if not self._has_load_below(point, SIMULATED_LOAD):
            return None
        value, error = self._alone(self.model_at(point)).simulated(relative, rng, effort)
        scale = float(self._scale(point, SPARE_DIGITS).real)
        # A rare level's error is no Gaussian one.
        return (scale * value, abs(scale) * error) if error < value / 10 else None


def weight_of(queue: QueueModel, quantity: str, formula: sp.Expr) -> Weight:
    """Weights that do not name lambda are at lambda = 1.

    Under partial balance that is the weight divided by lambda^n, which has a meaning even if lambda = 1 is unstable.
    Other weights are taken at lambda = 1 itself, if the queue can be stable there.
    """
    if not (formula.has(LAMBDA) or "lambda" in queue._chosen):
        levels = levels_of(queue, symbolic=True, free_arrivals=True)
        is_power = LAMBDA not in levels.symbols and (len(queue.phases) == 1 or product_form_of([queue]))
        if not is_power:
            at_one = Weight(cast(QueueModel, queue.with_parameters({"lambda": 1})), quantity, formula, {})
            if at_one.space.draw(Random(0)) is not None:
                return at_one
    return Weight(queue, quantity, formula, {})
