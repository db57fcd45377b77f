"""A formula for the limit of a large ring. Its exact value is known under partial balance."""

from fractions import Fraction
from functools import cache, cached_property

import sympy as sp

from abtasep.models.arithmetic import substitute
from abtasep.models.files import AnyModel, load_model
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.model import N, QueueModel
from abtasep.numeric.precision import to_digits
from abtasep.numeric.queues.product_law import product_law
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.numeric.queues.tails.product_tail import product_tail
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.queues.product_form import X
from abtasep.verification import routes
from abtasep.verification.checking.evaluation import Number, Values, value_at
from abtasep.verification.checking.space import GENERIC_DIGITS, Between, Space, changed, decimal
from abtasep.verification.checking.subjects.reduction import (
    balanced_queue,
    hop_rates,
    on_a_large_ring,
    queues_of,
)
from abtasep.verification.checking.subjects.subject import (
    EVENTS_PER_RUN,
    Estimate,
    NoExactValue,
    Subject,
    as_mpf,
    one_estimate,
    product_form_of,
)
from abtasep.verification.checking.subjects.thresholds import (
    digits_down_to_threshold,
    is_homogeneous,
    last_threshold,
)
from abtasep.verification.domain import Point
from abtasep.verification.witnesses import SIGMAS

FLOAT_DIGITS = 16
BRANCHING_LEVELS = (1, 2, 3)
CHEAP_LENGTHS = (Fraction(1, 200), 100)  # clients per queue, where the rates keep depending on n
ACROSS_CONDENSATION = (0.7, 1.4)  # times the critical length of a queue
SURELY_CONDENSED = 1e-8  # so far from the critical density, float64 has told the side rightly
AT_THE_CRITICAL_DENSITY = 1e-14  # the rounding of that density
NEARLY_CONDENSED = 1e-7  # a flow this close to a condensed ring's, relatively, is hard to tell from it
WORK_BESIDE_AN_EXACT_VALUE = 1 / 3  # such a run decides nothing
JAMMED_SITES, JAMMED_EVENTS = 4_000, 5e7  # enough for a jam that cannot last to dissolve


class LimitOfRings(Subject[AnyModel]):
    clash_cause = (
        "finite size: the simulated rings have a few hundred sites, and the formula is for their limit"
    )
    refutation_by_runs = f"refuted by simulation, on rings of up to {JAMMED_SITES:,} sites"

    def __init__(self, model: AnyModel, quantity: str, formula: sp.Expr, fixed: Values) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._twin, self._factor = on_a_large_ring(model), sp.S.One
        if rates := hop_rates(self._twin):
            # All arrangements are equally likely, and each has as many cars that can hop back as forward.
            drift = rates[0] - rates[1]
            self._twin = load_model("tasep", {"mu": 1})
            self._factor = drift if quantity == "flow" else drift**2
        self._queues = queues_of(self._twin)
        self._balanced_at = cache(self._balanced)
        self._ring = cache(LargeRing)
        self._shares_parameters = not rates

    @cached_property
    def space(self) -> Space:
        density = [] if self.fixed else [Between("density", Fraction(0), Fraction(1))]
        return Space([*self.parameter_axes(), *density], [], self.is_valid, self._is_cheap)

    def _density(self, point: Point) -> Fraction:
        return Fraction(self.values(point)["density"])

    def _twin_parameters(self, point: Point) -> Point:
        return self.parameters_at(point) if self._shares_parameters else Point({})

    def _balanced(self, parameters: Point) -> QueueModel | None:
        return balanced_queue([queue.with_parameters(parameters) for queue in self._queues])

    def _rough_ring(self, point: Point) -> LargeRing | None:
        queue = self._balanced_at(self._twin_parameters(point))
        return None if queue is None else self._ring(queue, None)

    def is_slow(self, point: Point) -> bool:
        ring = self._rough_ring(point)
        return ring is not None and not is_homogeneous(ring.levels)

    def _is_cheap(self, point: Point) -> bool:
        if self.fixed or (ring := self._rough_ring(point)) is None or is_homogeneous(ring.levels):
            return True
        return CHEAP_LENGTHS[0] <= ring.shares(self._density(point))[1] <= CHEAP_LENGTHS[1]

    def truth(self, point: Point, digits: int | None) -> Number:
        if (rough := self._rough_ring(point)) is None:
            raise NoExactValue("no exact value is known for a large ring without partial balance")
        density = self._density(point)
        factor = value_at(self._factor, point, digits or FLOAT_DIGITS)
        if digits and self.quantity == "flow" and self._is_condensed(rough, density):
            return factor * self._condensed_flow(rough, density, digits)
        return factor * as_mpf(self._ring(rough.queue, digits).diagram(density)[self.quantity])

    @staticmethod
    def _is_condensed(ring: LargeRing, density: Fraction) -> bool:
        critical = ring.critical_density()
        if critical is None or abs(critical - density) < SURELY_CONDENSED:
            return False
        return bool(ring.diagram(density).get("condensed"))

    @staticmethod
    def _condensed_flow(ring: LargeRing, density: Fraction, digits: int) -> Number:
        """Beside a condensate each queue serves at the highest arrival rate, so no slow series has to be summed."""
        (rate,) = to_digits(lambda numbers: [getattr(product_law(ring.levels, numbers), "scale", 0)], digits)
        return to_mpf(ring.shares(density)[0]) * as_mpf(rate)

    def _flow_if_condensed(self, point: Point) -> sp.Expr | None:
        """The flow at the highest arrival rate, if the density is given and may lie below any critical one."""
        density = self._density(point)
        ring = self._rough_ring(point)
        if not self.fixed or density in (0, 1) or ring is None or is_homogeneous(ring.levels):
            return None
        if (critical := ring.critical_density()) is not None:
            gap = abs(critical - density)
            is_beyond = ring.shares(density)[1] > ring.shares(Fraction(critical))[1]
            if gap < AT_THE_CRITICAL_DENSITY or (is_beyond and gap >= SURELY_CONDENSED):
                return None
        radius = product_tail(ring.levels).radius
        return None if radius in (0, sp.oo) else sp.Rational(ring.shares(density)[0]) * radius

    def ruled_out(self, point: Point) -> str | None:
        """Below the critical density the flow is less than a condensed ring's, if only by 1e-44."""
        ring = self._rough_ring(point)
        if self.quantity != "flow" or ring is None or (highest := self._flow_if_condensed(point)) is None:
            return None
        if (critical := ring.critical_density()) is None:
            may_be_condensed = product_tail(ring.levels).condenses is not False
        else:
            may_be_condensed = abs(critical - self._density(point)) < SURELY_CONDENSED
        if may_be_condensed:
            return None
        values = {sp.Symbol(name): sp.Rational(value) for name, value in self.values(point).items()}
        if substitute(self.formula, values) != highest:
            return None
        return (
            f"claimed {float(highest):.8g}, which is the flow of a condensed ring; but at this density the ring has "
            "not condensed, so its flow is lower"
        )

    def doubt_of_agreement(self, point: Point) -> str | None:
        ring = self._rough_ring(point)
        if ring is None or (highest := self._flow_if_condensed(point)) is None:
            return None
        if ring.diagram(self._density(point))["flow"] < (1 - NEARLY_CONDENSED) * float(highest):
            return None
        return "the ring is so nearly condensed that a mistake could lie beyond the digits compared"

    def across_transitions(self, point: Point) -> list[Point]:
        if self.fixed or (ring := self._rough_ring(point)) is None:
            return []
        lengths = []
        if (last := last_threshold(ring.levels)) > 1:
            lengths.append(float(last))
        critical = ring.critical_density()
        if critical is None and product_tail(ring.levels).condenses is not False:
            raise NoExactValue("a large ring may condense, at a density that could not be established")
        if critical and critical < 1:
            lengths += [step * float(ring.shares(Fraction(critical))[1]) for step in ACROSS_CONDENSATION]
        client_shares = [1 - decimal(1 / (1 + length), GENERIC_DIGITS) for length in lengths]
        densities = [share if ring.queue.clients == "cars" else 1 - share for share in client_shares]
        return [changed(point, {"density": density}) for density in densities]

    def faint_digits(self, point: Point) -> float:
        ring = self._rough_ring(point)
        if not self.fixed or ring is None or self._density(point) in (0, 1):
            return 0
        return digits_down_to_threshold(ring.levels, ring.shares(self._density(point))[1])

    def memory(self, point: Point) -> Memory | None:
        return memory_of(self._twin.with_parameters(self._twin_parameters(point)))

    def branching(self) -> list[sp.Expr]:
        if not isinstance(self.model, QueueModel):
            return self.rates
        return [rate.xreplace({N: sp.Integer(level)}) for rate in self.rates for level in BRANCHING_LEVELS]

    def closed_form(self) -> sp.Expr | None:
        # A closed form would miss the condensed phase. But only slow tails condense, and they have none.
        form = product_form_of(self._queues)
        found = {} if form is None else form.formulas()
        if "x_at_density" not in found or isinstance(found["x_at_density"], sp.Eq):
            return None
        return self._factor * found[self.quantity].subs(X, found["x_at_density"])

    def identities(self) -> list[sp.Expr] | None:
        if (true := self.closed_form()) is None:
            return None
        density = {DENSITY: sp.Rational(self.fixed["density"])} if self.fixed else {}
        return [substitute(self.formula, density) - true.subs(density)]

    def doubt_of_a_miss(self, point: Point, claimed: float, found: float, rng: int) -> str | None:
        """Small rings can stay in a free flow that a large one loses. So a large ring is started as one jam."""
        if self._rough_ring(point) is not None:
            return "the queues' law has so slow a tail that small rings mislead"
        run = routes.run_from_a_jam(
            self.model, self.parameters_at(point), JAMMED_SITES, self._density(point), rng, JAMMED_EVENTS
        )
        value, error = one_estimate(routes.measured(run, self.quantity))
        moves_towards_it = (value - found) * (claimed - found) > 0
        # The limit may lie as far beyond the large ring as that lies from the small ones.
        if not moves_towards_it or abs(claimed - value) > SIGMAS * error + abs(value - found):
            return None
        return (
            "the cause may be finite size: those rings have a few hundred sites, and one of "
            f"{JAMMED_SITES:,} that starts as a jam gives {value:.4g} ± {error:.2g}"
        )

    def simulated(self, point: Point, rng: int, effort: float) -> Estimate | None:
        if (density := self._density(point)) in (0, 1):
            return None
        is_known = self._rough_ring(point) is not None
        work = EVENTS_PER_RUN * effort * (WORK_BESIDE_AN_EXACT_VALUE if is_known else 1)
        return routes.large_ring(self.model, self.parameters_at(point), density, self.quantity, rng, work)
