"""A formula for one queue with Poisson arrivals: its weights, or its cumulant generating function."""

import math
from fractions import Fraction
from functools import cache, cached_property
from random import Random

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep.errors import InputError, LimitError
from abtasep.models.arithmetic import substitute
from abtasep.models.composition import Memory, memory_of
from abtasep.models.levels import Levels, levels_of
from abtasep.models.queue import LAMBDA, N, QueueModel
from abtasep.models.queue_graph import check_stable
from abtasep.numeric.level_weights import has_product_form, product_weights
from abtasep.numeric.lone_law import LoneQueue
from abtasep.numeric.precision import FLOAT64, Arithmetic, float_or_digits, working_digits
from abtasep.numeric.product_law import product_law
from abtasep.numeric.queue_law import Law
from abtasep.verification import routes
from abtasep.verification.checking.evaluation import Number, Values, value_at
from abtasep.verification.checking.space import (
    GENERIC_DIGITS,
    AnySign,
    OneSign,
    Real,
    Space,
    Whole,
    changed,
    decimal,
)
from abtasep.verification.checking.subject import (
    Estimate,
    NoExactValue,
    Subject,
    as_mpf,
    product_form_of,
)
from abtasep.verification.checking.thresholds import is_homogeneous, last_threshold
from abtasep.verification.domain import Point

Table = NDArray[np.float64]  # by (level, phase)

USUAL_LOAD, CHEAP_LOAD, SIMULATED_LOAD = 0.2, 0.8, 0.7
USUAL_LENGTH, AFFORDABLE_LENGTH, LONGEST = 40, 1_100, 20_000
LARGER_LENGTHS = (97, 211)
TABLE_LEVELS = 64
SPARE_DIGITS = 20
FAR_LEVEL = 200
LEVELS_SEEN_UNTILTED, LOAD_AT_A_THRESHOLD = 5, 0.99
TILT_END = 2.2  # tilts reach sinh(2.2), about 4.5, in units of the queue's own scale
LARGEST_TILT = 200
LEAST_SIMULATED_TILT = Fraction(1, 4)


def _why_unstable(levels: Levels, arrival_rate: float) -> InputError | None:
    try:
        check_stable(levels, arrival_rate)
    except InputError as error:
        return error
    return None


class _OneQueue(Subject[QueueModel]):
    def __init__(self, model: QueueModel, quantity: str, formula: sp.Expr, fixed: Values) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._levels_of = cache(levels_of)
        self._instability = cache(_why_unstable)
        self._alone = cache(routes.Alone)

    @cached_property
    def _typical_rate(self) -> float:
        queue = self.model if "lambda" in self.model.parameters else self.model.with_parameters({"lambda": 1})
        levels = levels_of(queue)
        return float(f"{levels.table(levels.threshold + 3).departures.sum(axis=2).max() or 1:.1g}")

    def parameter_axes(self) -> list[Real]:
        axes = [axis for axis in super().parameter_axes() if axis.name != "lambda"]
        if "lambda" in self.model._chosen:
            return axes
        centre = self.model.parameters.get("lambda", USUAL_LOAD * self._typical_rate)
        return [*axes, OneSign("lambda", float(centre))]

    def _levels(self, point: Point) -> Levels:
        return self._levels_of(self.model_at(point))

    def _arrivals(self, point: Point) -> sp.Expr:
        return self.model_at(point).parameters["lambda"]

    def _overload(self, point: Point, load: float = 1) -> InputError | None:
        """Why the queue's load is not below `load`. A `LimitError` says only that this is not established."""
        return self._instability(self._levels(point), float(self._arrivals(point)) / load)

    def _has_load_below(self, point: Point, load: float) -> bool:
        return self._overload(point, load) is None

    def _require_known_load(self, point: Point) -> None:
        if isinstance(doubt := self._overload(point), LimitError):
            raise NoExactValue(str(doubt))

    def require_valid(self, point: Point) -> None:
        # A point in doubt stays in the domain, so that the formula is not confirmed without it.
        if (error := self._overload(point)) and not isinstance(error, LimitError):
            raise error

    def memory(self, point: Point) -> Memory | None:
        return memory_of(self.model_at(point), is_repeated=False)

    def _chosen_arrivals(self) -> dict[sp.Symbol, sp.Expr]:
        return {LAMBDA: self.model.parameters["lambda"]} if "lambda" in self.model._chosen else {}


class Weight(_OneQueue):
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
        """Weights that do not name lambda are at lambda = 1, unless it is set and they fit that value instead."""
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
        notes = ["divided by lambda^n"] * self._is_at_unit_rate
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


class GeneratingFunction(_OneQueue):
    """h = log E exp(s n + t rate), wherever that is finite."""

    @cached_property
    def space(self) -> Space:
        tilts = [AnySign("s", 1, end=TILT_END), AnySign("t", 1 / self._typical_rate, end=TILT_END)]
        return Space([*self.parameter_axes(), *tilts], [], self.is_valid, self._is_cheap)

    def is_slow(self, point: Point) -> bool:
        return not is_homogeneous(self._levels(point))

    def _law(self, point: Point, arithmetic: Arithmetic) -> Law:
        levels = self._levels(point)
        if has_product_form(levels):
            law = product_law(levels, arithmetic)
        else:
            law = LoneQueue(levels, arithmetic).law(arithmetic.number(self._arrivals(point)))
        if not isinstance(law, Law):
            raise InputError("the queue is unstable: lower lambda")
        return law

    def require_valid(self, point: Point) -> None:
        super().require_valid(point)
        if point.s > LARGEST_TILT:
            raise InputError(f"s is limited to {LARGEST_TILT}")
        levels, boost = self._levels(point), math.exp(max(point.s, 0))
        if is_homogeneous(levels) and not has_product_form(levels):
            is_finite = float(self._arrivals(point)) * boost < self._law(point, FLOAT64).scale * (1 - 1e-9)
        else:
            is_finite = isinstance(self._overload(point, 1 / boost), LimitError | None)
        if not is_finite:
            raise InputError("h is infinite at this s")

    def _tilt_per_level(self, point: Point) -> float:
        """The logarithm of the factor by which the tilt raises a long queue's weight over a shorter one's."""
        levels = self._levels(point)
        rates = levels.table(levels.threshold + FAR_LEVEL).departures.sum(axis=2)
        return float(point.s + max(float(point.t) * (rates[-1] - rates[-2])))

    def _is_cheap(self, point: Point) -> bool:
        levels = self._levels(point)
        if is_homogeneous(levels):
            return True
        tilt = self._tilt_per_level(point)
        if tilt > 0 and not has_product_form(levels):
            return False
        service = levels.table(levels.threshold + FAR_LEVEL).departures[-1].sum(axis=1).max()
        load = CHEAP_LOAD * math.exp(-max(tilt, 0))
        return float(self._arrivals(point)) < load * service and self._has_load_below(point, load)

    def truth(self, point: Point, digits: int | None) -> Number:
        self._require_known_load(point)
        levels = self._levels(point)
        if not is_homogeneous(levels) and not has_product_form(levels) and self._tilt_per_level(point) > 0:
            raise NoExactValue("without partial balance, h is computed only for tilts against long queues")

        def compute(arithmetic: Arithmetic) -> list[Number]:
            law, number = self._law(point, arithmetic), arithmetic.number
            untilted = arithmetic.log(number(self._arrivals(point)) / law.scale)
            tilted = law.cumulants(untilted + number(point.s), number(point.t)).h
            plain = law.cumulants(untilted, number(0)).h
            return [arithmetic.denoised(tilted - plain, plain)]

        return as_mpf(*float_or_digits(compute, digits))

    def across_transitions(self, point: Point) -> list[Point]:
        """A tilt that gives weight to the levels past the last threshold."""
        levels = self._levels(point)
        if (last := last_threshold(levels)) <= LEVELS_SEEN_UNTILTED:
            return []
        if last > LONGEST:
            raise NoExactValue(f"the rates change their form at n = {last:,}, where h is out of reach")
        service = levels.table(last).departures[last - 1 :].sum(axis=2).max(axis=1).min()
        tilt = math.log(LOAD_AT_A_THRESHOLD * service / float(self._arrivals(point))) if service else 0
        tilted = changed(point, {"s": decimal(tilt, GENERIC_DIGITS), "t": Fraction(0)})
        if not self.is_valid(tilted):
            raise NoExactValue(f"no tilt was found that gives weight to the levels from n = {last:,}")
        return [tilted]

    def branching(self) -> list[sp.Expr]:
        return [rate.xreplace({N: sp.Integer(level)}) for rate in self.rates for level in (1, 2, 3)]

    def closed_form(self) -> sp.Expr | None:
        form = product_form_of([self.model])
        return None if form is None or form.h.has(sp.Sum) else form.h.subs(self._chosen_arrivals())

    def for_simulation(self, point: Point) -> Point:
        """Tilts against long queues, which a run seldom sees."""
        return changed(point, {"s": -max(abs(point.s), LEAST_SIMULATED_TILT), "t": -abs(point.t)})

    def simulated(self, point: Point, rng: int, effort: float) -> Estimate | None:
        def h(law: Table, lengths: Table, rates: Table) -> float:
            return np.log((law * np.exp(float(point.s) * lengths + float(point.t) * rates)).sum())

        if not self._has_load_below(point, SIMULATED_LOAD):
            return None
        value, error = self._alone(self.model_at(point)).simulated(h, rng, effort)
        return value, error
