"""The subject of a formula for the limit of a large ring, at the density given or else at every density.

The truth is known if the model reduces (see `reduction`) to a ring of queues with partial balance. `LargeRing` then
gives it, by the method of section 4 of the paper. For any other model only simulation can speak, and it can refute a
formula but never confirm one.

Condensation needs care twice. With every density to cover, both sides of the critical one must get a point. At a given
density just short of it, the truth agrees with a condensed ring's flow to more digits than can be compared.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import mpmath
import sympy as sp

from abtasep.models.arithmetic import substitute
from abtasep.models.files import AnyModel, load_model
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.floors import floor_of, stands_still
from abtasep.models.queues.model import QueueModel
from abtasep.models.small_rings.stand_in import large_ring_at
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.symbolic.queues.product_form import X
from abtasep.verification import routes
from abtasep.verification.checking.evaluation import Number, Variables, value_at
from abtasep.verification.checking.space import GENERIC_DIGITS, Between, Space, changed, decimal
from abtasep.verification.checking.subjects.condensation import (
    Regime,
    condensed_flow,
    exact_condensed_flow,
    may_condense_unseen,
    regime_of,
)
from abtasep.verification.checking.subjects.faintness import digits_down_to_thresholds
from abtasep.verification.checking.subjects.reduction import (
    Formulas,
    balanced_queue,
    forbids_hops,
    formulas_of,
    hop_rates,
    on_a_large_ring,
    queues_of,
)
from abtasep.verification.checking.subjects.standstill import Floor
from abtasep.verification.checking.subjects.subject import EVENTS_PER_RUN, NoExactValue, Subject, as_mpf
from abtasep.verification.checking.subjects.thresholds import (
    has_constant_tail,
    last_threshold,
)
from abtasep.verification.claim_types import Measurement
from abtasep.verification.domain import Point
from abtasep.verification.witnesses import SIGMAS

FLOAT64_DIGITS = 16  # all that float64 holds
# Where the rates keep depending on n, the truth counts as cheap between these mean lengths of a queue. Shorter queues
# need more digits, and longer ones longer sums.
_SHORTEST_CHEAP_LENGTH = Fraction(1, 200)
_LONGEST_CHEAP_LENGTH = 100
# The mean lengths that are tested on the two sides of condensation, as multiples of the critical one. Nearer to it
# the sums converge more slowly.
_ACROSS_CONDENSATION = (0.7, 1.4)
# Nothing is confirmed while the true flow is within this share of the condensed flow. It leaves a margin of three
# digits over the 10 that a slow truth is compared to.
_NEARLY_CONDENSED = 1e-7
# Beside an exact value a run decides nothing, so it gets only this share of the usual work.
_WORK_BESIDE_AN_EXACT_VALUE = 1 / 3
# If small rings miss the formula, a ring of this size must miss it too. It starts as one jam, and runs for enough
# events for a jam that cannot last to dissolve.
_JAMMED_SITES = 4_000
_JAMMED_EVENTS = 5e7


class _Reduced(NamedTuple):
    """A simpler `model`, whose quantity times `factor` is that of the user's model on a large ring."""

    model: AnyModel
    factor: sp.Expr
    shares_parameters: bool  # if not, the user's parameters are all in the factor


def _reduced(model: AnyModel, quantity: str) -> _Reduced:
    """The simplest model that gives the same "flow" or "variance", up to a factor.

    A simple exclusion process reduces to the TASEP of rate 1. Its arrangements are all equally likely, whatever the
    rates, and in each of them as many cars can hop back as forward. So in every arrangement its flow is the TASEP's
    times the drift, which is the forward rate less the backward one.
    """
    simpler = on_a_large_ring(model)
    rates = hop_rates(simpler)
    if rates is None:
        return _Reduced(simpler, sp.S.One, shares_parameters=True)
    drift = rates.forward - rates.back
    factor = drift if quantity == "flow" else drift**2
    return _Reduced(load_model("tasep", {"mu": 1}), factor, shares_parameters=False)


def _density_with(mean_length: float, ring: LargeRing) -> Fraction:
    """A short decimal density at which the ring has about so many spare clients per queue."""
    queues_per_site = decimal(1 / (1 + ring.floor + mean_length), GENERIC_DIGITS)
    return 1 - queues_per_site if ring.queue.clients == "cars" else queues_per_site


def density_axes(fixed: Variables) -> list[Between]:
    """Return the axis of the density, unless that is `fixed`."""
    return [] if fixed else [Between("density", Fraction(0), Fraction(1))]


class LimitOfRings(Subject[AnyModel]):
    """The "flow" or "variance" of a large ring. `fixed` holds the `density`, or is empty for every density."""

    clash_cause = (
        "finite size: the simulated rings have a few hundred sites, and the formula is for their limit"
    )
    refutation_by_runs = f"refuted by simulation, on rings of up to {_JAMMED_SITES:,} sites"

    def __init__(self, model: AnyModel, quantity: str, formula: sp.Expr, fixed: Variables) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._reduced = _reduced(model, quantity)
        self._queues = queues_of(self._reduced.model)
        self._balanced_queue = cache(lambda parameters: balanced_queue(self._queues, parameters))
        self._ring_of = cache(LargeRing)

    def _density(self, point: Point) -> Fraction:
        return Fraction(self.values(point)["density"])

    def _lacks_spare_clients(self, point: Point) -> bool:
        """Whether the ring is empty or full, or its queues have floors that take all their clients."""
        density = self._density(point)
        if density in (0, 1):
            return True
        ring = self._float_ring(point)
        return ring is not None and ring.shares(density).clients_per_queue <= 0

    def _reduced_parameters(self, point: Point) -> Point:
        return self.parameters_at(point) if self._reduced.shares_parameters else Point({})

    def _float_ring(self, point: Point) -> LargeRing | None:
        """The reduced model's ring of queues, in float64; or None if it has none with partial balance."""
        queue = self._balanced_queue(self._reduced_parameters(point))
        return None if queue is None else self._ring_of(queue, digits=None)

    # Where the formula must hold.

    @cached_property
    def space(self) -> Space:
        """The parameters left unset; and the density, unless it is given."""
        reals = [*self.parameter_axes(), *density_axes(self.fixed)]
        return Space(reals, [], self.is_valid, self._is_cheap)

    def _is_cheap(self, point: Point) -> bool:
        if self.fixed:
            return True  # there is no other density to prefer
        if self._lacks_spare_clients(point):
            return False  # a standstill says nothing of the rates
        ring = self._float_ring(point)
        if ring is None or has_constant_tail(ring.levels):
            return True
        mean_length = ring.shares(self._density(point)).clients_per_queue
        return _SHORTEST_CHEAP_LENGTH <= mean_length <= _LONGEST_CHEAP_LENGTH

    def memory(self, point: Point) -> Memory | None:
        """Return the reduced model's memory: a mixture of labels that no hop depends on does not matter."""
        model = self._reduced.model.with_parameters(self._reduced_parameters(point))
        has_size = self.fixed and not isinstance(model, QueueModel)
        return memory_of(model, size=large_ring_at(self._density(point)) if has_size else None)

    def branching(self) -> list[sp.Expr]:
        """Return the rates, with a queue's at its lowest levels. `across_transitions` reaches the others."""
        return self.branching_of_short_queues()

    def across_transitions(self, point: Point) -> list[Point]:
        """Return densities at which the mean length is at the last threshold, and on each side of the critical one.

        If the queues have floors, add densities at which the ring stands still.
        """
        ring = None if self.fixed else self._float_ring(point)
        if ring is None:
            return []
        mean_lengths = []
        threshold = last_threshold(ring.levels)
        if threshold > 1:
            mean_lengths.append(float(threshold))
        if may_condense_unseen(ring):
            raise NoExactValue("a large ring may condense, at a density that could not be established")
        critical_density = ring.critical_density()
        if critical_density is not None and 0 < critical_density < 1:
            critical_length = float(ring.shares(Fraction(critical_density)).clients_per_queue)
            mean_lengths += [multiple * critical_length for multiple in _ACROSS_CONDENSATION]
        moving = [changed(point, {"density": _density_with(length, ring)}) for length in mean_lengths]
        return moving + Floor(ring.queue.clients, ring.floor).still_points(point)

    # The truth.

    def truth(self, point: Point, digits: int | None) -> Number:
        """Return the exact value, if the reduced model has partial balance."""
        ring = self._float_ring(point)
        if ring is None:
            raise NoExactValue("no exact value is known for a large ring without partial balance")
        density = self._density(point)
        factor = value_at(self._reduced.factor, point, digits or FLOAT64_DIGITS)
        assert factor is not None  # it is made of rates, which are finite at a valid point
        may_be_condensed_flow = self.quantity == "flow" and not self._lacks_spare_clients(point)
        if digits and may_be_condensed_flow and regime_of(ring, density) is Regime.CONDENSED:
            reduced_value = condensed_flow(ring, density, digits)
        else:
            reduced_value = as_mpf(self._ring_of(ring.queue, digits=digits).diagram(density)[self.quantity])
        return mpmath.mpf(factor * reduced_value)

    def is_slow(self, point: Point) -> bool:
        """Return whether the rates keep depending on n, so that the weights must be summed term by term."""
        ring = self._float_ring(point)
        return ring is not None and not has_constant_tail(ring.levels)

    def digits_hidden_by_setting(self, point: Point) -> float:
        """Return how many digits down the queues' thresholds show, if the density is given."""
        ring = self._float_ring(point)
        if ring is None or not self.fixed or self._lacks_spare_clients(point):
            return 0
        return digits_down_to_thresholds(ring.levels, ring.shares(self._density(point)).clients_per_queue)

    def _ring_that_may_near_condensation(self, point: Point) -> LargeRing | None:
        """The ring, if the density is given and the rates keep depending on n, as condensation needs."""
        if not self.fixed or self._lacks_spare_clients(point):
            return None
        ring = self._float_ring(point)
        return None if ring is None or has_constant_tail(ring.levels) else ring

    def ruled_out(self, point: Point) -> str | None:
        """Return why the formula is wrong, if it is exactly the condensed flow and the ring has not condensed."""
        ring = self._ring_that_may_near_condensation(point)
        density = self._density(point)
        if self.quantity != "flow" or ring is None or regime_of(ring, density) is not Regime.FLUID:
            return None
        bound = exact_condensed_flow(ring, density)
        values = {sp.Symbol(name): sp.Rational(value) for name, value in self.values(point).items()}
        if bound is None or substitute(self.formula, values) != bound:
            return None
        return (
            f"claimed {float(bound):.8g}, which is the flow of a condensed ring; but at this density the ring has "
            "not condensed, so its flow is lower"
        )

    def doubt_of_agreement(self, point: Point) -> str | None:
        """Return a doubt if the ring may be short of condensation, and yet has nearly the condensed flow."""
        ring = self._ring_that_may_near_condensation(point)
        density = self._density(point)
        if ring is None or regime_of(ring, density) in (Regime.CRITICAL, Regime.CONDENSED):
            return None
        bound = exact_condensed_flow(ring, density)
        if bound is None or ring.diagram(density)["flow"] < (1 - _NEARLY_CONDENSED) * float(bound):
            return None
        return "the ring is so nearly condensed that a mistake could lie beyond the digits compared"

    # Proof.

    @cached_property
    def _formulas(self) -> Formulas | None:
        return formulas_of(self._queues)

    def identities(self) -> list[sp.Expr] | None:
        """Return those of the `closed_form`, and where queues have floors, that of the standstill too."""
        if self._formulas is None or not floor_of(self._formulas.whole_queue):
            return super().identities()
        queue, levels, _ = self._formulas
        floor = Floor(queue.clients, floor_of(levels))
        is_moving = self.fixed and not floor.is_short_at(Fraction(self.fixed["density"]))
        moving = self.closed_form() if is_moving or stands_still([levels], spare=0) else None
        return None if moving is None else floor.identities(self.formula, moving, self.fixed)

    def closed_form(self) -> sp.Expr | None:
        """Return the formula for a ring with spare clients, if each queue's arrival rate x can be solved for.

        Such a formula knows nothing of condensation. But only slow tails condense, and for them x has no formula.
        """
        if self._formulas is None:
            return None
        formulas = self._formulas.form.formulas
        x_at_density = formulas.get("x_at_density")
        if not isinstance(x_at_density, sp.Expr):  # it is missing, or only an equation
            return None
        in_terms_of_x = formulas[self.quantity]
        assert isinstance(in_terms_of_x, sp.Expr)
        return self._reduced.factor * in_terms_of_x.subs(X, x_at_density)

    # Simulation.

    def simulated(self, point: Point, rng: int, effort: float) -> Measurement | None:
        """Return the limit as extrapolated from two rings of a few hundred sites."""
        if self._lacks_spare_clients(point):
            return None
        work = EVENTS_PER_RUN * effort
        if self._float_ring(point) is not None:
            work *= _WORK_BESIDE_AN_EXACT_VALUE
        parameters = self.parameters_at(point)
        return routes.large_ring(self.model, parameters, self._density(point), self.quantity, rng, work)

    def doubt_of_a_miss(self, point: Point, claimed: float, found: float, rng: int) -> str | None:
        """Return a doubt unless a much larger ring bears out the miss.

        Small rings can stay in a free flow that a large one loses. So a large lattice starts as one jam.
        """
        if self._float_ring(point) is not None:
            # With partial balance, only a sum that converges too slowly can have left the truth unknown.
            return "the queues' law has so slow a tail that small rings mislead"
        if forbids_hops(self.model_at(point)):
            return "its rules forbid some hops, so a large ring may freeze or keep something of its start"
        run = routes.run_from_a_jam(
            self.model, self.parameters_at(point), _JAMMED_SITES, self._density(point), rng, _JAMMED_EVENTS
        )
        (jammed,), (error,) = routes.measured(run, self.quantity)
        shift = jammed - found
        is_towards_the_claim = shift * (claimed - found) > 0
        # The limit may lie as far beyond the large ring as that lies from the small ones.
        is_within_reach = abs(claimed - jammed) <= SIGMAS * error + abs(shift)
        may_be_finite_size = is_towards_the_claim and is_within_reach
        if not may_be_finite_size:
            return None
        start = "" if isinstance(self.model, QueueModel) else " that starts as a jam"
        return (
            "the cause may be finite size: those rings have a few hundred sites, and one of "
            f"{_JAMMED_SITES:,}{start} gives {jammed:.4g} ± {error:.2g}"
        )
