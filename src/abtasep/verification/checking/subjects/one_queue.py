"""The subjects of formulas for one queue with Poisson arrivals: what they share, and the generating function h.

Notation (section 4 of the paper):

- n, the level: the number of clients. rate: the service rate in the queue's state.
- lambda: the arrival rate. It is a variable, unless the user has set it.
- load: lambda over the rate at which a very long queue serves. The queue is stable if its load is below 1.
- h(s, t) = log E exp(s n + t rate). The pair (s, t) is a *tilt*, which multiplies each weight by exp(s n + t rate).

A formula must hold wherever the queue is stable, and s leaves h finite. If the rates grow with n, a large t can make h
infinite too. Such a point stays in the domain, and has no exact value.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache, cached_property

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Floats, Integers, Real
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import LAMBDA, QueueModel
from abtasep.models.queues.stability import check_stable
from abtasep.numeric.precision import FLOAT64, Arithmetic, float_or_digits
from abtasep.numeric.queues.level_weights import has_product_form
from abtasep.numeric.queues.lone_law import LoneQueue
from abtasep.numeric.queues.product_law import product_law
from abtasep.numeric.queues.queue_law import Law
from abtasep.verification import routes
from abtasep.verification.checking.evaluation import Number, Variables
from abtasep.verification.checking.space import (
    GENERIC_DIGITS,
    AnySign,
    OneSign,
    RealAxis,
    Space,
    changed,
    decimal,
)
from abtasep.verification.checking.subjects.reduction import product_form_of
from abtasep.verification.checking.subjects.subject import NoExactValue, Subject, as_mpf
from abtasep.verification.checking.subjects.thresholds import has_constant_tail, last_threshold, service_rates
from abtasep.verification.claim_types import Measurement
from abtasep.verification.domain import Point

# Where the rates keep depending on n, the truth counts as cheap below this load. A higher one needs more levels.
CHEAP_LOAD = 0.8
# The highest level to which weights are computed one by one. It only limits the time of a check.
HIGHEST_LEVEL = 20_000
# The centre of lambda's axis, if the model gives lambda no value. Generic values reach four times that, and are stable.
_USUAL_LOAD = 0.2
# Nothing is simulated from this load on. Such a queue relaxes slowly, and outgrows the levels that a run records.
_HIGHEST_SIMULATED_LOAD = 0.7
# The typical service rate is read up to so many levels past the threshold. It sets only the scale of two axes.
_LEVELS_FOR_TYPICAL_RATE = 3

# So many levels past the threshold stand for a long queue. More would be nearer the limit, and slow every point.
_FAR_LEVELS = 200
# The ends of the tilts' axes. sinh(2.2) is about 4.5, so each client's weight is changed by a factor of about 100, as a
# rate is at the ends of its axis.
_TILT_END = 2.2
# A larger s is left out of the domain, so that exp(s) stays far from overflow.
_LARGEST_TILT = 200
# A tilted load within this of 1 counts as 1, where h is infinite. It is far above the rounding of float64.
_MARGIN_OF_FINITE_H = 1e-9
# Levels up to this one have weight at the usual points. A later threshold gets a point of its own, whose tilt raises
# the load at the threshold to nearly 1.
_LEVELS_SEEN_UNTILTED = 5
_LOAD_AT_A_THRESHOLD = 0.99
# h is 0 at no tilt. A run needs about this much tilt against long queues to have something to measure.
_LEAST_SIMULATED_TILT = Fraction(1, 4)


def _why_unstable(levels: Levels, arrival_rate: float) -> InputError | None:
    try:
        check_stable(levels, arrival_rate)
    except InputError as error:
        return error
    return None


class OneQueue(Subject[QueueModel]):
    """A quantity of one queue with Poisson arrivals. This class knows lambda's axis, and where the queue is stable."""

    def __init__(self, model: QueueModel, quantity: str, formula: sp.Expr, fixed: Variables) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._is_lambda_set = "lambda" in model._chosen
        self._levels_of = cache(levels_of)
        self._why_unstable = cache(_why_unstable)
        self._alone = cache(routes.Alone)

    @cached_property
    def _typical_rate(self) -> float:
        """The fastest service on the low levels, at the parameters' defaults, to one digit. It is 1 if none serves."""
        queue = self.model if "lambda" in self.model.parameters else self.model.with_parameters({"lambda": 1})
        levels = levels_of(queue)
        fastest = service_rates(levels, levels.threshold + _LEVELS_FOR_TYPICAL_RATE).max()
        return float(f"{fastest or 1:.1g}")

    def parameter_axes(self) -> list[RealAxis]:
        """Return the axes of the parameters left unset. That of lambda comes last, even if no formula names it."""
        axes = [axis for axis in super().parameter_axes() if axis.name != "lambda"]
        if not self._is_lambda_set:
            centre = self.model.parameters.get("lambda", _USUAL_LOAD * self._typical_rate)
            axes.append(OneSign("lambda", float(centre)))
        return axes

    def _levels(self, point: Point) -> Levels:
        return self._levels_of(self.model_at(point))

    def _arrival_rate(self, point: Point) -> sp.Expr:
        return self.model_at(point).parameters["lambda"]

    @property
    def _lambda_in_formulas(self) -> sp.Expr:
        """The value that the user has set, or else the symbol."""
        return self.model.parameters["lambda"] if self._is_lambda_set else LAMBDA

    def _overload(self, point: Point, load: float = 1) -> InputError | None:
        """Why the queue's load is not below `load`, or None if it is. A `LimitError` says that this is not known."""
        return self._why_unstable(self._levels(point), float(self._arrival_rate(point)) / load)

    def _has_load_below(self, point: Point, load: float) -> bool:
        return self._overload(point, load) is None

    def _sure_overload(self, point: Point, load: float = 1) -> InputError | None:
        """As `_overload`, but None where the load is not known."""
        error = self._overload(point, load)
        return None if isinstance(error, LimitError) else error

    def _require_known_stability(self, point: Point) -> None:
        doubt = self._overload(point)
        if isinstance(doubt, LimitError):
            raise NoExactValue(str(doubt))

    def require_valid(self, point: Point) -> None:
        """Refuse an unstable point, or one with invalid rates, which the test of stability meets first.

        A point whose stability is not known stays in the domain, so that nothing is confirmed without it.
        """
        if error := self._sure_overload(point):
            raise error

    def memory(self, point: Point) -> Memory | None:
        """Return why the law of the queue, standing alone, depends on the phase in which it starts."""
        return memory_of(self.model_at(point), is_alone=True)

    def _simulate(
        self, point: Point, read: routes.LawReader, rng: int, effort: float
    ) -> tuple[float, float] | None:
        """The number that `read` takes from a run's law, and its standard error. None if the load is too high."""
        if not self._has_load_below(point, _HIGHEST_SIMULATED_LOAD):
            return None
        value, error = self._alone(self.model_at(point)).simulated(read, rng, effort)
        return float(value), float(error)


class GeneratingFunction(OneQueue):
    """The quantity "h" = log E exp(s n + t rate), wherever that is finite."""

    # Where the formula must hold.

    @cached_property
    def space(self) -> Space:
        """The parameters left unset, and the tilts. t multiplies a rate, and so is scaled by the typical one."""
        tilts = [AnySign("s", 1, end=_TILT_END), AnySign("t", 1 / self._typical_rate, end=_TILT_END)]
        return Space([*self.parameter_axes(), *tilts], [], self.is_valid, self._is_cheap)

    def require_valid(self, point: Point) -> None:
        """Refuse a point at which the queue is unstable, or s makes h infinite."""
        super().require_valid(point)
        if point.s > _LARGEST_TILT:
            raise InputError(f"s is limited to {_LARGEST_TILT}")
        if not self._may_be_finite(point):
            raise InputError("h is infinite at this s")

    def _may_be_finite(self, point: Point) -> bool:
        """Whether the weights can still be summed, once each client has multiplied them by exp(s)."""
        levels = self._levels(point)
        factor_per_client = math.exp(max(point.s, 0))
        if has_constant_tail(levels) and not has_product_form(levels):
            # The tail is geometric, with the ratio lambda/scale, which defines the law's `scale`. That ratio is not
            # proportional to lambda here.
            scale = self._law(point, FLOAT64).scale
            return float(self._arrival_rate(point)) * factor_per_client < scale * (1 - _MARGIN_OF_FINITE_H)
        # Under partial balance the weights go as lambda^n, so h is finite if the queue is stable at lambda exp(s).
        # Without it this test is only approximate, and `truth` declines every tilt towards long queues.
        return self._sure_overload(point, load=1 / factor_per_client) is None

    def _far_rates(self, point: Point) -> Floats:
        """The service rates by (level, phase), up to a level that stands for a long queue."""
        levels = self._levels(point)
        return service_rates(levels, levels.threshold + _FAR_LEVELS)

    def _tilt_per_level(self, point: Point) -> float:
        """The logarithm of the factor by which the tilt raises a long queue's weight over that of one client fewer."""
        rates = self._far_rates(point)
        rise_by_phase = rates[-1] - rates[-2]
        return float(point.s + max(float(point.t) * rise_by_phase))

    def _is_cheap(self, point: Point) -> bool:
        """Whether the tail is geometric, or else the tilted weights fall quickly enough to be summed one by one."""
        levels = self._levels(point)
        if has_constant_tail(levels):
            return True
        tilt = self._tilt_per_level(point)
        if tilt > 0 and not has_product_form(levels):
            return False
        cheap_load = CHEAP_LOAD * math.exp(-max(tilt, 0))
        # The load is a limit, which slowly rising rates are still far from. So it is tested at a finite level too.
        far_rate = self._far_rates(point)[-1].max()
        if float(self._arrival_rate(point)) >= cheap_load * far_rate:
            return False
        return self._has_load_below(point, cheap_load)

    def branching(self) -> list[sp.Expr]:
        """Return the rates at the lowest levels. `across_transitions` reaches the others."""
        return self.branching_of_short_queues()

    def across_transitions(self, point: Point) -> list[Point]:
        """Return the point with a tilt that gives weight to the levels past the last threshold, if that is far."""
        levels = self._levels(point)
        threshold = last_threshold(levels)
        if threshold <= _LEVELS_SEEN_UNTILTED:
            return []
        if threshold > HIGHEST_LEVEL:
            raise NoExactValue(f"the rates change their form at n = {threshold:,}, where h is out of reach")
        # The fastest phase's rate, just below the threshold or at it, whichever is lower.
        rate = service_rates(levels, threshold)[threshold - 1 :].max(axis=1).min()
        s = math.log(_LOAD_AT_A_THRESHOLD * rate / float(self._arrival_rate(point))) if rate else 0
        tilted = changed(point, {"s": decimal(s, GENERIC_DIGITS), "t": Fraction(0)})
        if not self.is_valid(tilted):
            raise NoExactValue(f"no tilt was found that gives weight to the levels from n = {threshold:,}")
        return [tilted]

    # The truth, and proof.

    def _law(self, point: Point, arithmetic: Arithmetic) -> Law:
        """The queue's weights: by their product form if they have one, and else by solving the queue."""
        levels = self._levels(point)
        law: Law | Real | None
        if has_product_form(levels):
            law = product_law(levels, arithmetic)
        else:
            law = LoneQueue(levels, arithmetic).law(arithmetic.number(self._arrival_rate(point)))
        if not isinstance(law, Law):
            raise InputError("the queue is unstable: lower lambda")
        return law

    def truth(self, point: Point, digits: int | None) -> Number:
        """Return h: the logarithm of the sum of the tilted weights, less that of the plain ones."""
        self._require_known_stability(point)
        levels = self._levels(point)
        if not has_constant_tail(levels) and not has_product_form(levels) and self._tilt_per_level(point) > 0:
            # Such a law is solved only on the levels that matter without a tilt.
            raise NoExactValue("without partial balance, h is computed only for tilts against long queues")

        def compute(arithmetic: Arithmetic) -> list[Real]:
            law = self._law(point, arithmetic)
            number = arithmetic.number
            # A `Law` holds the weights at the arrival rate `scale`. Tilting by exp(shift n) brings them to ours.
            shift = arithmetic.log(number(self._arrival_rate(point)) / law.scale)
            log_tilted_sum = law.cumulants(shift + number(point.s), number(point.t)).h
            log_plain_sum = law.cumulants(shift, number(0)).h
            # A difference that is only the rounding of the two sums is set to 0.
            return [arithmetic.denoised(log_tilted_sum - log_plain_sum, log_plain_sum)]

        (h,) = float_or_digits(compute, digits)
        return as_mpf(h)

    def is_slow(self, point: Point) -> bool:
        """Return whether the rates keep depending on n, so that the weights must be summed term by term."""
        return not has_constant_tail(self._levels(point))

    def closed_form(self) -> sp.Expr | None:
        """Return h from the queue's product form, if it has one and its series can be summed."""
        form = product_form_of([self.model])
        if form is None or form.h.has(sp.Sum):
            return None
        return form.h.subs(LAMBDA, self._lambda_in_formulas)

    # Simulation.

    def for_simulation(self, point: Point) -> Point:
        """Return the point with both tilts turned against long queues, which a run seldom sees."""
        return changed(point, {"s": -max(abs(point.s), _LEAST_SIMULATED_TILT), "t": -abs(point.t)})

    def simulated(self, point: Point, rng: int, effort: float) -> Measurement | None:
        """Return h of the law that a run finds."""

        def h(law: Floats, lengths: Integers, rates: Floats) -> float:
            tilts = np.exp(float(point.s) * lengths + float(point.t) * rates)
            return float(np.log((law * tilts).sum()))

        return self._simulate(point, h, rng, effort)
