"""The subject of a formula for a finite ring or an open road: of the size given, or else of every size.

The truth comes from `exact`, which is given the easiest model with the same flow (see `reduction`):

- the *unlabelled* model, whose Markov chain is solved state by state;
- or, for a larger ring, a queue with partial balance, whose product form needs no chain.

If no size is given, `road_sizes` decides which are judged.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache, cached_property
from typing import TypeVar

import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Value
from abtasep.methods.exact.chain import SeveralClasses
from abtasep.methods.exact.mapped import mapped_ring
from abtasep.methods.exact.result import ExactSolution
from abtasep.methods.exact.solution import exact
from abtasep.models.files import AnyModel
from abtasep.models.lattices.kinds import Counts
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import queues_and_clients
from abtasep.models.system import LatticeSystem, QueueSystem
from abtasep.models.system_input import read_system
from abtasep.verification import routes
from abtasep.verification.checking.evaluation import Number, Variables
from abtasep.verification.checking.notation import OF_A_KIND
from abtasep.verification.checking.space import Space, changed
from abtasep.verification.checking.subjects.faintness import digits_down_to_thresholds
from abtasep.verification.checking.subjects.reduction import (
    balanced_queue,
    forbids_hops,
    product_form_of,
    queues_of,
    without_labels,
)
from abtasep.verification.checking.subjects.road_sizes import (
    AFFORDABLE_STATES,
    MOST_USUAL_SITES,
    USUAL_STATES,
    RoadSize,
    RoadSizes,
)
from abtasep.verification.checking.subjects.site_rates import decades_along, rates_by_site
from abtasep.verification.checking.subjects.subject import EVENTS_PER_RUN, NoExactValue, Subject, as_mpf
from abtasep.verification.claim_types import Measurement
from abtasep.verification.domain import Point

_Value = TypeVar("_Value", bound=Value)

SITES = sp.Symbol("sites")
CARS = sp.Symbol("cars")
_NO_START = "the steady state depends on the start, which is not given"


# If the size is given, the truth counts as slow beyond these. Higher ones would compare more digits, and take longer.
_SLOW_STATES = 2_000
_SLOW_SITES = 5_000
# Beyond these the truth is not sought, since it would take too long.
_MOST_STATES = 120_000
_MOST_SITES_WITH_PRODUCT_FORM = 2_000_000
# The most digits that a lattice's finite size adds to a comparison. More would slow every solve.
_MOST_DIGITS_FOR_SIZE = 100
# With no size given, a run has so many sites at most. So small a system relaxes at once.
_SIMULATED_SITES = 6


class FiniteRoad(Subject[AnyModel]):
    """The "flow", "variance" or "current_variance" of a finite ring or an open road.

    `fixed` holds the `sites`, and a ring's `cars`; or is empty, for every size. `counts` divide those cars into
    kinds, and the quantity may then be one kind's flow, such as "flow_F". `rounding` says how the user's density or
    shares were made whole numbers, if they gave none.
    """

    def __init__(
        self,
        model: AnyModel,
        quantity: str,
        formula: sp.Expr,
        fixed: Variables,
        counts: Counts | None = None,
        rounding: str = "",
    ) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._counts = counts
        self._rounding = rounding
        self._is_of_current = quantity == "current_variance"
        self._unlabelled = model if counts else without_labels(model)
        # A product form is a stationary law, and so says nothing of the current's variance.
        self._queues = [] if self._is_of_current or counts else queues_of(self._unlabelled)
        # Only `exact` knows from which starts wide rules and mixtures are sure to reach their product form.
        self._is_mapped_by_exact = isinstance(self._unlabelled, LatticeModel) and (
            bool(counts) or not moves_of(self._unlabelled, symbolic=True).fits_bonds
        )
        self._sizes = RoadSizes(model, self._unlabelled, counts)
        self._balanced_queue = cache(self._find_balanced_queue)
        if self._is_of_current:
            self.why_not_simulated = "a run does not measure the variance of the current"

    # The sizes that are judged.

    def _size(self, point: Point) -> RoadSize:
        values = self.values(point)
        cars = None if self._sizes.is_open else int(values["cars"])
        return RoadSize(int(values["sites"]), cars)

    @cached_property
    def space(self) -> Space:
        """The parameters left unset; and the size, unless it is given."""
        reals = self.parameter_axes()
        if self.fixed:
            return Space(reals, [], self.is_valid)
        return self._sizes.space(
            reals, self.is_valid, has_product_form=product_form_of(self._queues) is not None
        )

    def require_valid(self, point: Point) -> None:
        """Refuse a road that the model does not fit, too."""
        super().require_valid(point)
        sites, _ = self._size(point)
        if not self._sizes.fits(sites):
            raise InputError(f"the model does not fit a road of {sites:,} sites")

    @cached_property
    def rates(self) -> list[sp.Expr]:
        """The model's rates, with those that its lists and its overlapping zones make on the usual roads."""
        if isinstance(self.model, QueueModel):
            return super().rates
        lengths = [int(self.fixed["sites"])] if self.fixed else range(self.space.usual_top + 1)
        roads = [sites for sites in lengths if sites <= _SLOW_SITES and self._sizes.fits(sites)]
        return super().rates + [rate for sites in roads for rate in rates_by_site(self.model, sites)]

    @property
    def _longest_queue(self) -> float:
        if not self.fixed or not isinstance(self.model, QueueModel):
            return math.inf
        _, clients = queues_and_clients(self.model, int(self.fixed["sites"]), int(self.fixed["cars"]))
        return clients

    def branching(self) -> list[sp.Expr]:
        """Return the rates of a queue that holds all of the ring's clients, or a lattice's with its zones' ends."""
        clients_are_holes = isinstance(self.model, QueueModel) and self.model.clients == "holes"
        return self.branching_at_length(SITES - CARS if clients_are_holes else CARS) + self._sizes.zone_ends()

    def memory(self, point: Point) -> Memory | None:
        """Return a queue's memory. A lattice's chain shows for itself, size by size, if the start matters."""
        return super().memory(point) if isinstance(self.model, QueueModel) else None

    # The truth.

    def _find_balanced_queue(self, parameters: Point) -> QueueModel | None:
        if memory_of(self._unlabelled.with_parameters(parameters)):
            return None  # the queues would all start in one phase, and so hide that the start matters
        return balanced_queue(self._queues, parameters)

    def _queue_with_product_form(self, point: Point) -> QueueModel | None:
        """A queue whose product form is the law of the ring at `point`, if there is one."""
        sites, cars = self._size(point)
        if sites > _MOST_SITES_WITH_PRODUCT_FORM or self._is_mapped_by_exact:
            return None
        # Without labels there are two species: the car and the hole.
        has_labels = isinstance(self._unlabelled, LatticeModel) and len(self._unlabelled.species) > 2
        if has_labels and cars in (1, sites - 1):
            # A lone car or hole never meets another, and so may keep a species that dies out on any other ring.
            return None
        return self._balanced_queue(self.parameters_at(point))

    def _easiest_model(self, point: Point) -> AnyModel:
        """A small ring is solved by its chain, and a larger one by its product form if it has one."""
        size = self._size(point)
        is_small = size.sites <= MOST_USUAL_SITES and self._sizes.states(size) <= USUAL_STATES
        queue = None if is_small else self._queue_with_product_form(point)
        return queue or self._unlabelled.with_parameters(self.parameters_at(point))

    def _needs_no_chain(self, point: Point) -> bool:
        sites, cars = self._size(point)
        if not self._is_mapped_by_exact or self._is_of_current or sites > _MOST_SITES_WITH_PRODUCT_FORM:
            return self._queue_with_product_form(point) is not None
        system = read_system([self.model_at(point)], sites=sites, cars=self._counts or cars)
        return isinstance(system, LatticeSystem) and mapped_ring(system) is not None

    def _states_to_solve(self, point: Point) -> float:
        """The states of the chain; or 0 under product form, which needs no chain."""
        return 0 if self._needs_no_chain(point) else self._sizes.states(self._size(point))

    @cached_property
    def _most_states(self) -> int:
        """Where even the shortest roads are out of reach, nothing can be confirmed, and no long solve is worth it."""
        is_hopeless = not self.fixed and not self._sizes.are_within(AFFORDABLE_STATES, self._sizes.shortest)
        return AFFORDABLE_STATES if is_hopeless else _MOST_STATES

    def _value_in(self, solution: ExactSolution[_Value]) -> _Value:
        if self.quantity.startswith(OF_A_KIND):
            return solution.flows[self.quantity.removeprefix(OF_A_KIND)]
        value: _Value = getattr(solution, self.quantity)
        return value

    def truth(self, point: Point, digits: int | None) -> Number:
        """Return the exact value, unless the system is too large or its steady state depends on the start."""
        if self._states_to_solve(point) > self._most_states:
            memory = None if self._counts else memory_of(self.model_at(point))
            raise NoExactValue(memory or "the system is too large to be solved exactly")
        sites, cars = self._size(point)
        model = self._easiest_model(point)
        try:
            solution = exact(
                model, sites=sites, cars=self._counts or cars, digits=digits, current=self._is_of_current
            )
        except SeveralClasses:
            raise NoExactValue(_NO_START) from None
        has_chosen_a_mixture = "composition" in solution.meta and not self._counts
        if has_chosen_a_mixture:
            raise NoExactValue(_NO_START)
        return as_mpf(self._value_in(solution))

    def is_slow(self, point: Point) -> bool:
        """Return whether the size is given, and large."""
        if not self.fixed:
            return False
        return self._size(point).sites > _SLOW_SITES or self._states_to_solve(point) > _SLOW_STATES

    def digits_hidden_by_setting(self, point: Point) -> float:
        """Return how many digits down the given size may first show, or a threshold of the queues."""
        if not self.fixed:
            return 0
        sites, cars = self._size(point)
        system = read_system([self.model_at(point)], sites=sites, cars=cars)
        if isinstance(system, QueueSystem):
            (levels,) = system.levels
            queues = max(system.queues, 1)
            return digits_down_to_thresholds(levels, Fraction(system.clients, queues), queues)
        if sites > _SLOW_SITES:
            # So long a ring is within reach only with product form or few cars. The cars that it conserves then
            # correct its flow by terms in 1/sites, which the base digits show.
            return 0
        # The size may change a lattice's result by as little as a ratio of its rates to the power of its sites.
        return min(sites * decades_along(system), _MOST_DIGITS_FOR_SIZE)

    def doubt_of_agreement(self, point: Point) -> str | None:
        """Return a doubt if too few sizes are within reach, or if a road is too long to look at each site's rates."""
        if not self.fixed and self.space.usual_top < self._sizes.enough:
            return (
                f"these rules or zones need roads of up to {self._sizes.enough} sites, which are out of reach"
            )
        is_uneven = isinstance(self.model, LatticeModel) and moves_of(self.model, symbolic=True).landscape
        if is_uneven and self._size(point).sites > _SLOW_SITES:
            return "the road has too many sites to see what the rates at each could hide"
        return None

    def remark(self) -> str:
        """Return how the user's density or shares were rounded, if they were."""
        return self._rounding

    def convention(self) -> str:
        """Return the `remark`: the rounding matters as much to a confirmation as to a counterexample."""
        return self.remark()

    # Proof.

    def closed_form(self) -> sp.Expr | None:
        """Return the chain's solution as a formula in the parameters, if the size is given."""
        if not self.fixed:
            return None
        sites, cars = self._size(Point({}))
        try:
            solution = exact(
                self._unlabelled,
                sites=sites,
                cars=self._counts or cars,
                symbolic=True,
                current=self._is_of_current,
            )
        except SeveralClasses:
            return None  # `truth` gives the reason
        return self._value_in(solution)

    # Simulation.

    def for_simulation(self, point: Point) -> Point:
        """Return the point on a short road or a small half-filled ring, unless the size is given."""
        if self.fixed:
            return point
        sites = max(min(_SIMULATED_SITES, self.space.usual_top), self._sizes.shortest)
        return changed(
            point, {"sites": sites} if self._sizes.is_open else {"cars": sites // 2, "sites": sites}
        )

    def simulated(self, point: Point, rng: int, effort: float) -> Measurement | None:
        """Return the result of a run of the model as the user gave it, or None if the run has not converged."""
        sites, cars = self._size(point)
        work = EVENTS_PER_RUN * effort
        run = routes.ring_run(
            self.model, self.parameters_at(point), rng, work, sites=sites, cars=self._counts or cars
        )
        if not run.converged:
            return None
        if self.quantity.startswith(OF_A_KIND):
            kind = self.quantity.removeprefix(OF_A_KIND)
            return run.flows[kind], run.flow_errors[kind]
        (value,), (error,) = routes.measured(run, self.quantity)
        return value, error

    def doubt_of_a_miss(self, point: Point, claimed: float, found: float, rng: int) -> str | None:
        """Return a doubt if the steady state may depend on the start, for then a run refutes nothing."""
        # Runs decide only where there is no exact value. If the chain was small enough, the start was the reason.
        model = self.model_at(point)
        if self._states_to_solve(point) <= self._most_states or memory_of(model):
            return "a run shows one steady state, which depends on its start"
        if forbids_hops(model):
            return "its rules forbid some hops, so a run may freeze or keep something of its start"
        return None
