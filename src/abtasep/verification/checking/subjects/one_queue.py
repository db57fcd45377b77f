"""A formula for one queue with Poisson arrivals: where it is stable, and its cumulant generating function."""

import math
from fractions import Fraction
from functools import cache, cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.errors import InputError, LimitError
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.graph import check_stable
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import LAMBDA, N, QueueModel
from abtasep.numeric.precision import FLOAT64, Arithmetic, float_or_digits
from abtasep.numeric.queues.level_weights import has_product_form
from abtasep.numeric.queues.lone_law import LoneQueue
from abtasep.numeric.queues.product_law import product_law
from abtasep.numeric.queues.queue_law import Law
from abtasep.verification import routes
from abtasep.verification.checking.evaluation import Number, Values
from abtasep.verification.checking.space import (
    GENERIC_DIGITS,
    AnySign,
    OneSign,
    Real,
    Space,
    changed,
    decimal,
)
from abtasep.verification.checking.subjects.subject import (
    Estimate,
    NoExactValue,
    Subject,
    as_mpf,
    product_form_of,
)
from abtasep.verification.checking.subjects.thresholds import is_homogeneous, last_threshold
from abtasep.verification.domain import Point

Table = NDArray[np.float64]  # by (level, phase)

USUAL_LOAD, CHEAP_LOAD, SIMULATED_LOAD = 0.2, 0.8, 0.7
LONGEST = 20_000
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


class OneQueue(Subject[QueueModel]):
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
        return memory_of(self.model_at(point), is_alone=True)

    def _chosen_arrivals(self) -> dict[sp.Symbol, sp.Expr]:
        return {LAMBDA: self.model.parameters["lambda"]} if "lambda" in self.model._chosen else {}


class GeneratingFunction(OneQueue):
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
