"""A formula for a finite ring or an open road: of the size given, or else of every size."""

import math
from fractions import Fraction
from functools import cache, cached_property

import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.methods.exact.chain import ExactChain, SeveralClasses
from abtasep.methods.exact.limits import Numbers
from abtasep.methods.exact.solution import exact
from abtasep.models.arithmetic import substitute
from abtasep.models.files import AnyModel
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.memory import Memory, memory_of
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import queues_and_clients
from abtasep.models.system import read_system
from abtasep.verification import routes
from abtasep.verification.checking.evaluation import Number, Values
from abtasep.verification.checking.space import Space, Whole, changed
from abtasep.verification.checking.subjects.reduction import balanced_queue, queues_of, without_labels
from abtasep.verification.checking.subjects.subject import (
    EVENTS_PER_RUN,
    Estimate,
    NoExactValue,
    Subject,
    as_mpf,
    one_estimate,
    product_form_of,
)
from abtasep.verification.checking.subjects.thresholds import digits_down_to_threshold, last_threshold
from abtasep.verification.domain import Point

SITES, CARS = sp.symbols("sites cars")
_NO_START = "the steady state depends on the start, which is not given"

# Every size is judged up to USUAL_STATES. Where a threshold calls for it, up to AFFORDABLE_STATES.
USUAL_STATES, AFFORDABLE_STATES = 300, 5_000
FEWEST_USUAL_SITES, MOST_USUAL_SITES = 6, 12
AFFORDABLE_SITES_WITH_PRODUCT_FORM = 48
SLOW_STATES, MOST_STATES = 2_000, 120_000
SLOW_SITES, MOST_SITES_WITH_PRODUCT_FORM = 5_000, 2_000_000
MOST_FAINT_DIGITS = 100
# As (sites, cars). With so few cars or holes a chain may be small, and with product form size hardly counts.
LARGER_RINGS = ((23, 2), (41, 2), (41, 39), (97, 1), (97, 96), (61, 23), (101, 67))


class FiniteSystem(Subject[AnyModel]):
    """`is_rounded` says that the user's density gave no whole number of cars."""

    def __init__(
        self, model: AnyModel, quantity: str, formula: sp.Expr, fixed: Values, is_rounded: bool = False
    ) -> None:
        super().__init__(model, quantity, formula, fixed)
        self._is_rounded = is_rounded
        self._is_open = isinstance(model, LatticeModel) and model.is_open
        self._twin = without_labels(model)
        self._states = cache(self._count_states)
        # Product form says nothing of the current's variance.
        self._queues = [] if quantity == "current_variance" else queues_of(self._twin)
        self._balanced_at = cache(self._balanced)
        if quantity == "current_variance":
            self.why_not_simulated = "a run does not measure the variance of the current"

    def _count_states(self, sites: int, cars: int | None) -> float:
        try:
            return ExactChain(read_system([self._twin], sites=sites, cars=cars), Numbers()).check_size()
        except LimitError:
            return math.inf

    def _most_sites(self, states: int) -> int:
        """Up to this many sites, no chain has more states than that."""
        sites = 2
        while True:
            choices = [None] if self._is_open else range(1, sites + 1)
            if any(self._states(sites + 1, cars) > states for cars in choices):
                return sites
            sites += 1

    @cached_property
    def space(self) -> Space:
        reals = self.parameter_axes()
        if self.fixed:
            return Space(reals, [], self.is_valid)
        highest = self._most_sites(AFFORDABLE_STATES)
        usual = min(max(self._most_sites(USUAL_STATES), FEWEST_USUAL_SITES), MOST_USUAL_SITES, highest)
        if self._is_open:
            return Space(reals, [Whole("sites", 2)], self.is_valid, usual_top=usual, highest_top=highest)
        if has_product_form := product_form_of(self._queues) is not None:
            usual, highest = MOST_USUAL_SITES, AFFORDABLE_SITES_WITH_PRODUCT_FORM
        spots = [
            {"cars": cars, "sites": sites}
            for sites, cars in LARGER_RINGS
            if has_product_form or self._states(sites, cars) <= USUAL_STATES
        ]
        wholes = [Whole("cars", 1), Whole("sites", 1, above="cars")]
        return Space(reals, wholes, self.is_valid, usual_top=usual, highest_top=highest, spots=spots)

    def _size(self, point: Point) -> tuple[int, int | None]:
        values = self.values(point)
        return int(values["sites"]), None if self._is_open else int(values["cars"])

    def _balanced(self, parameters: Point) -> QueueModel | None:
        if memory_of(self._twin.with_parameters(parameters)):
            return None  # its queues would all start in one phase
        return balanced_queue([queue.with_parameters(parameters) for queue in self._queues])

    def _as_balanced_queue(self, point: Point) -> QueueModel | None:
        sites, cars = self._size(point)
        # A lone car or hole never meets another, and so may keep a species that dies out on any other ring.
        has_labels = isinstance(self._twin, LatticeModel) and len(self._twin.species) > 2
        if sites > MOST_SITES_WITH_PRODUCT_FORM or (has_labels and cars in (1, sites - 1)):
            return None
        return self._balanced_at(self.parameters_at(point))

    def _easiest_model(self, point: Point) -> AnyModel:
        """A large ring is solved by its product form, if it has one."""
        parameters, size = self.parameters_at(point), self._size(point)
        is_small = size[0] <= MOST_USUAL_SITES and self._states(*size) <= USUAL_STATES
        return (None if is_small else self._as_balanced_queue(point)) or self._twin.with_parameters(
            parameters
        )

    def _states_to_solve(self, point: Point) -> float:
        return 0 if self._as_balanced_queue(point) else self._states(*self._size(point))

    def truth(self, point: Point, digits: int | None) -> Number:
        if self._states_to_solve(point) > MOST_STATES:
            memory = super().memory(point)
            raise NoExactValue(memory or "the system is too large to be solved exactly")
        sites, cars = self._size(point)
        current = self.quantity == "current_variance"
        try:
            solution = exact(
                self._easiest_model(point), sites=sites, cars=cars, digits=digits, current=current
            )
        except SeveralClasses:
            raise NoExactValue(_NO_START) from None
        if "composition" in solution.meta:
            raise NoExactValue(_NO_START)
        return as_mpf(getattr(solution, self.quantity))

    def is_slow(self, point: Point) -> bool:
        return bool(self.fixed) and (
            self._size(point)[0] > SLOW_SITES or self._states_to_solve(point) > SLOW_STATES
        )

    def faint_digits(self, point: Point) -> float:
        """A finite size may change a lattice's result by as little as a ratio of rates to the power of the size."""
        if not self.fixed:
            return 0
        (sites, cars), model = self._size(point), self.model_at(point)
        if isinstance(model, QueueModel):
            queues, clients = queues_and_clients(model, sites, cars or 0)
            levels = levels_of(model)
            is_reached = clients >= last_threshold(levels)
            return digits_down_to_threshold(levels, Fraction(clients, queues or 1)) if is_reached else 0
        if sites > SLOW_SITES:
            return 0  # a ring this long is solved only with product form or few cars: its terms are powers of 1/sites
        rates = [float(move.rate) for move in bonds_of(moves_of(model)).moves] or [1]
        return min(sites * math.log10(max(rates) / min(rates)), MOST_FAINT_DIGITS)

    def memory(self, point: Point) -> Memory | None:
        # A lattice's chain shows for itself, size by size, whether it has one steady state.
        return super().memory(point) if isinstance(self.model, QueueModel) else None

    def branching(self) -> list[sp.Expr]:
        serves_holes = isinstance(self.model, QueueModel) and self.model.clients == "holes"
        return self.branching_at_length(SITES - CARS if serves_holes else CARS)

    def closed_form(self) -> sp.Expr | None:
        if not self.fixed:
            return None
        sites, cars = self._size(Point({}))
        current = self.quantity == "current_variance"
        return getattr(
            exact(self._twin, sites=sites, cars=cars, symbolic=True, current=current), self.quantity
        )

    def identities(self) -> list[sp.Expr] | None:
        size = {sp.Symbol(name): sp.Integer(value) for name, value in self.fixed.items()}
        true = self.closed_form()
        return None if true is None else [substitute(self.formula, size) - true]

    def for_simulation(self, point: Point) -> Point:
        if self.fixed:
            return point
        sites = min(FEWEST_USUAL_SITES, self.space.usual_top)
        return changed(point, {"sites": sites} if self._is_open else {"cars": sites // 2, "sites": sites})

    def doubt_of_a_miss(self, point: Point, claimed: float, found: float, rng: int) -> str | None:
        if self._states_to_solve(point) <= MOST_STATES or super().memory(point):
            return "a run shows one steady state, which depends on its start"
        return None

    def remark(self) -> str:
        return "the density is rounded to {cars}/{sites}".format_map(self.fixed) if self._is_rounded else ""

    convention = remark  # the rounding matters as much to a confirmation as to a counterexample

    def simulated(self, point: Point, rng: int, effort: float) -> Estimate | None:
        sites, cars = self._size(point)
        size = {"sites": sites} if cars is None else {"sites": sites, "cars": cars}
        run = routes.ring_run(self.model, self.parameters_at(point), rng, EVENTS_PER_RUN * effort, **size)
        return one_estimate(routes.measured(run, self.quantity)) if run.converged else None
