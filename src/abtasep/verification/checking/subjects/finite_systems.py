"""The subject of a formula for a finite ring or an open road: of the size given, or else of every size.

The truth comes from `exact`, which is given the easiest model with the same flow (see `reduction`):

- the *unlabelled* model, whose Markov chain is solved state by state;
- or, for a larger ring, a queue with partial balance, whose product form needs no chain.

A chain's number of states grows exponentially with its sites. So that number decides which sizes are judged.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.methods.exact.chain import ExactChain, SeveralClasses
from abtasep.methods.exact.limits import Numbers
from abtasep.methods.exact.solution import exact
from abtasep.models.files import AnyModel
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import MoveSet, Pattern, Sites
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import queues_and_clients
from abtasep.models.system import QueueSystem
from abtasep.models.system_input import read_system
from abtasep.verification import routes
from abtasep.verification.checking.evaluation import Number, Variables
from abtasep.verification.checking.space import RealAxis, Space, WholeAxis, changed
from abtasep.verification.checking.subjects.faintness import digits_down_to_thresholds
from abtasep.verification.checking.subjects.reduction import (
    balanced_queue,
    product_form_of,
    queues_of,
    without_labels,
)
from abtasep.verification.checking.subjects.subject import EVENTS_PER_RUN, NoExactValue, Subject, as_mpf
from abtasep.verification.claim_types import Measurement
from abtasep.verification.domain import Point

SITES = sp.Symbol("sites")
CARS = sp.Symbol("cars")
_NO_START = "the steady state depends on the start, which is not given"


class _Size(NamedTuple):
    sites: int
    cars: int | None  # None on an open road


# If no size is given, these set the range that is judged in full, as docs/checking.md states it. Each trades the
# time of a check against the sizes at which a mistake could hide. The *usual* range is always judged: it ends where a
# chain passes so many states, but within these bounds on the sites.
_USUAL_STATES = 300
_FEWEST_USUAL_SITES = 6
_MOST_USUAL_SITES = 12
# A threshold can make the range grow, up to these.
_AFFORDABLE_STATES = 5_000
_AFFORDABLE_SITES_WITH_PRODUCT_FORM = 48
# A few rings far beyond the range are judged too, if they are cheap: under product form, or because so few cars or
# holes make a small chain. The sizes are primes, so that no ratio of cars to sites is a simple one.
_LARGER_RINGS = (
    _Size(sites=23, cars=2),
    _Size(sites=41, cars=2),
    _Size(sites=41, cars=39),
    _Size(sites=97, cars=1),
    _Size(sites=97, cars=96),
    _Size(sites=61, cars=23),
    _Size(sites=101, cars=67),
)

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


def decades_of_rates(rules: MoveSet) -> float:
    """Return log10 of the fastest move's rate over the slowest's. Moves that make the same change count as one."""
    total_rates: dict[tuple[Pattern, Pattern, Sites], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for move in rules.moves:
        total_rates[move.before, move.after, move.sites] += move.rate
    rates = [float(rate) for rate in total_rates.values()]
    return math.log10(max(rates) / min(rates)) if rates else 0


class FiniteRoad(Subject[AnyModel]):
    """The "flow", "variance" or "current_variance" of a finite ring or an open road.

    `fixed` holds the `sites`, and a ring's `cars`; or is empty, for every size. `is_rounded` says that the user's
    density gave no whole number of cars.
    """

    def __init__(
        self, model: AnyModel, quantity: str, formula: sp.Expr, fixed: Variables, is_rounded: bool = False
    ) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._is_rounded = is_rounded
        self._is_open = isinstance(model, LatticeModel) and model.is_open
        self._is_of_current = quantity == "current_variance"
        self._unlabelled = without_labels(model)
        # A product form is a stationary law, and so says nothing of the current's variance.
        self._queues = [] if self._is_of_current else queues_of(self._unlabelled)
        self._states = cache(self._count_states)
        self._balanced_queue = cache(self._find_balanced_queue)
        if self._is_of_current:
            self.why_not_simulated = "a run does not measure the variance of the current"

    # The sizes that are judged.

    def _size(self, point: Point) -> _Size:
        values = self.values(point)
        cars = None if self._is_open else int(values["cars"])
        return _Size(int(values["sites"]), cars)

    def _count_states(self, size: _Size) -> float:
        """The states of the unlabelled model's chain; infinite if they are too many for `exact`."""
        try:
            system = read_system([self._unlabelled], sites=size.sites, cars=size.cars)
            return ExactChain(system, Numbers()).check_size()
        except LimitError:
            return math.inf

    def _sizes_of(self, sites: int) -> list[_Size]:
        """The open road of so many sites, or each such ring that has a car and a hole."""
        if self._is_open:
            return [_Size(sites, None)]
        return [_Size(sites, cars) for cars in range(1, sites)]

    def _most_sites_within(self, states: int) -> int:
        """The number of sites, at least 2, up to which no chain has more than so many states."""
        sites = 2
        while all(self._states(size) <= states for size in self._sizes_of(sites + 1)):
            sites += 1
        return sites

    @cached_property
    def space(self) -> Space:
        """The parameters left unset; and the size, unless it is given."""
        reals = self.parameter_axes()
        return Space(reals, [], self.is_valid) if self.fixed else self._space_of_every_size(reals)

    def _space_of_every_size(self, reals: list[RealAxis]) -> Space:
        """Every size up to `usual` sites is judged, and up to `highest` if a threshold calls for it."""
        highest = self._most_sites_within(_AFFORDABLE_STATES)
        usual = max(self._most_sites_within(_USUAL_STATES), _FEWEST_USUAL_SITES)
        usual = min(usual, _MOST_USUAL_SITES, highest)
        if self._is_open:
            return Space(reals, [WholeAxis("sites", 2)], self.is_valid, usual_top=usual, highest_top=highest)

        if product_form_of(self._queues) is None:
            cheap_rings = [size for size in _LARGER_RINGS if self._states(size) <= _USUAL_STATES]
        else:
            cheap_rings = list(_LARGER_RINGS)
            usual = _MOST_USUAL_SITES
            highest = _AFFORDABLE_SITES_WITH_PRODUCT_FORM
        wholes = [WholeAxis("cars", 1), WholeAxis("sites", 1, above="cars")]
        spots = [{"cars": cars, "sites": sites} for sites, cars in cheap_rings if cars is not None]
        return Space(reals, wholes, self.is_valid, usual_top=usual, highest_top=highest, spots=spots)

    @property
    def _longest_queue(self) -> float:
        if not self.fixed or not isinstance(self.model, QueueModel):
            return math.inf
        _, clients = queues_and_clients(self.model, int(self.fixed["sites"]), int(self.fixed["cars"]))
        return clients

    def branching(self) -> list[sp.Expr]:
        """Return the rates of a queue that holds all of the ring's clients, which is the longest that can occur."""
        clients_are_holes = isinstance(self.model, QueueModel) and self.model.clients == "holes"
        return self.branching_at_length(SITES - CARS if clients_are_holes else CARS)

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
        if sites > _MOST_SITES_WITH_PRODUCT_FORM:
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
        is_small = size.sites <= _MOST_USUAL_SITES and self._states(size) <= _USUAL_STATES
        queue = None if is_small else self._queue_with_product_form(point)
        return queue or self._unlabelled.with_parameters(self.parameters_at(point))

    def _states_to_solve(self, point: Point) -> float:
        """The states of the chain; or 0 under product form, which needs no chain."""
        return 0 if self._queue_with_product_form(point) else self._states(self._size(point))

    def truth(self, point: Point, digits: int | None) -> Number:
        """Return the exact value, unless the system is too large or its steady state depends on the start."""
        if self._states_to_solve(point) > _MOST_STATES:
            memory = memory_of(self.model_at(point))
            raise NoExactValue(memory or "the system is too large to be solved exactly")
        sites, cars = self._size(point)
        model = self._easiest_model(point)
        try:
            solution = exact(model, sites=sites, cars=cars, digits=digits, current=self._is_of_current)
        except SeveralClasses:
            raise NoExactValue(_NO_START) from None
        if "composition" in solution.meta:  # the solver has chosen one mixture of species among several
            raise NoExactValue(_NO_START)
        return as_mpf(getattr(solution, self.quantity))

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
        return min(sites * decades_of_rates(system.rules), _MOST_DIGITS_FOR_SIZE)

    def remark(self) -> str:
        """Return how the user's density was rounded, if it was."""
        if not self._is_rounded:
            return ""
        return f"the density is rounded to {self.fixed['cars']}/{self.fixed['sites']}"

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
                self._unlabelled, sites=sites, cars=cars, symbolic=True, current=self._is_of_current
            )
        except SeveralClasses:
            return None  # `truth` gives the reason
        true_formula: sp.Expr | None = getattr(solution, self.quantity)
        return true_formula

    # Simulation.

    def for_simulation(self, point: Point) -> Point:
        """Return the point on a short road or a small half-filled ring, unless the size is given."""
        if self.fixed:
            return point
        sites = min(_SIMULATED_SITES, self.space.usual_top)
        return changed(point, {"sites": sites} if self._is_open else {"cars": sites // 2, "sites": sites})

    def simulated(self, point: Point, rng: int, effort: float) -> Measurement | None:
        """Return the result of a run of the model as the user gave it, or None if the run has not converged."""
        sites, cars = self._size(point)
        work = EVENTS_PER_RUN * effort
        run = routes.ring_run(self.model, self.parameters_at(point), rng, work, sites=sites, cars=cars)
        if not run.converged:
            return None
        (value,), (error,) = routes.measured(run, self.quantity)
        return value, error

    def doubt_of_a_miss(self, point: Point, claimed: float, found: float, rng: int) -> str | None:
        """Return a doubt if the steady state may depend on the start, for then a run refutes nothing."""
        # Runs decide only where there is no exact value. If the chain was small enough, the start was the reason.
        if self._states_to_solve(point) <= _MOST_STATES or memory_of(self.model_at(point)):
            return "a run shows one steady state, which depends on its start"
        return None
