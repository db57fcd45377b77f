"""The `refined` method: a tandem's fixed point where the model is a ring of queues, and clusters of sites otherwise.

docs/mathematics.md describes both. This module chooses between them, and decides whether the result has converged.
Neither is needed under partial balance, or where sites are independent: the flow is then exact.
"""

from contextlib import suppress
from fractions import Fraction

import numpy as np

from abtasep._support.errors import ConvergenceError, InputError
from abtasep._support.types import Floats, Row
from abtasep.methods.refined.by_clusters import by_clusters
from abtasep.methods.refined.by_tandem import by_tandem, by_tandem_of_image
from abtasep.methods.refined.estimate import (
    SIMULATE_INSTEAD,
    Approximation,
    Estimate,
    no_estimate,
    raise_the_order,
)
from abtasep.methods.refined.shortening import shortened
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import BOND_WIDTH, MoveSet
from abtasep.models.mappings import as_queue, queue_at_values
from abtasep.models.memory import memory_of_arrangement, small_rings_split
from abtasep.models.queues.model import QueueModel
from abtasep.models.small_rings.stand_in import large_ring_at
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.numeric.queues.rings.large_ring import LargeRing
from abtasep.numeric.refined.fronts import Fronts, are_rates_resolved
from abtasep.numeric.refined.spelled_out import spelled_out, without_end_stars
from abtasep.symbolic.hydro.mean_field import MeanField

# All relative to the flow, and chosen for what a user would call a useless, a good and a notable difference.
LARGEST_ERROR = 0.25  # beyond it, no flow is given
_GOOD_ERROR = 0.02  # below it, no slower approximation is tried, and a second branch gets no warning
_NOTABLE_SHORTFALL = 0.1  # a smaller one is not named as the cause of a failure


def _queue_or_none(model: LatticeModel, rules: MoveSet) -> QueueModel | None:
    try:
        return as_queue(model) if rules.fits_bonds else queue_at_values(model)
    except InputError:
        return None


def _exact_ring(queue: QueueModel | None, digits: int | None) -> LargeRing | None:
    """Under partial balance a Poisson stream is the tandem's fixed point, so every order is exact."""
    with suppress(InputError):
        if queue and (ring := LargeRing(queue, digits)).is_exact:
            return ring
    return None


def _suits_a_tandem(rules: MoveSet, queue: QueueModel) -> bool:
    """Whether the tandem's own error will do. Holes that age by themselves, as a trail does, need an image's margin."""
    holes_age = queue.clients == "cars" and any(move.width == 1 for move in rules.moves)
    return bool(rules.moves) and rules.fits_bonds and not holes_age


class _Approximations:
    """The ways to the flow of a model that has no exact one. It may be a ring of this `queue`."""

    def __init__(self, model: LatticeModel, queue: QueueModel | None, order: int | None) -> None:
        field = MeanField(model)
        self._model = model
        self._rules = without_end_stars(field.rules)
        self._uniform = UniformState(field)
        self._approximations = self._cheapest_first(model, queue, order)
        self._fronts = Fronts(spelled_out(self._rules)) if are_rates_resolved(self._rules) else None
        self.order = self._approximations[0].order

    def _cheapest_first(
        self, model: LatticeModel, queue: QueueModel | None, order: int | None
    ) -> list[Approximation]:
        has_moves = bool(self._rules.moves)
        if queue and _suits_a_tandem(self._rules, queue) and (tandem := by_tandem(queue, order)):
            return [tandem]
        approximations = [by_clusters(self._rules, order, self._species_densities)]
        if has_moves and are_rates_resolved(self._rules) and (image := by_tandem_of_image(model, order)):
            approximations.append(image)
        return approximations

    def _species_densities(self, density: Fraction) -> Floats:
        *densities, _flow = self._uniform.densities(density)
        return np.array(densities, float)

    def _estimate_with_fronts(self, approximation: Approximation, density: Fraction) -> Estimate:
        """The estimate, with its error widened by what a long platoon or jam would take from the flow; see `Fronts`."""
        found = approximation.at(density)
        if self._fronts is None or not np.isfinite(found.error):
            return found
        try:
            densities = self._species_densities(density)
        except (ConvergenceError, InputError) as failure:
            return found._replace(error=np.inf, cause=f"{failure}; {SIMULATE_INSTEAD}")
        lowest = found.flow if found.jammed_flow is None else found.jammed_flow
        shortfall = self._fronts.shortfall(lowest, densities.clip(0))
        if shortfall.size > _NOTABLE_SHORTFALL * abs(lowest):
            found = found._replace(cause=f"{shortfall.sentence}; {SIMULATE_INSTEAD}")
        return found._replace(error=found.error + shortfall.size)

    def _remembers_its_start(self, density: Fraction) -> bool:
        """What wide rules remember depends on the room that they have."""
        if self._rules.width <= BOND_WIDTH:
            return small_rings_split(self._model)
        return memory_of_arrangement(self._model, size=large_ring_at(density)) is not None

    def best(self, density: Fraction) -> Estimate:
        """Return the narrowest estimate.

        A further approximation is tried while the error is large. It counts if it is narrower, and agrees.
        """
        first, *others = self._approximations
        if density in (0, 1):
            return Estimate(0.0, 0.0, first.order)
        if self._remembers_its_start(density):
            reason = "the model keeps something of its start's order, which this theory cannot see"
            return no_estimate(first.order, f"{reason}; {SIMULATE_INSTEAD}")
        best = self._estimate_with_fronts(first, density)
        for approximation in others:
            if best.is_within(_GOOD_ERROR):
                break
            other = self._estimate_with_fronts(approximation, density)
            agrees = abs(other.flow - best.flow) <= best.error + other.whole_error
            if agrees and other.whole_error < min(best.error, LARGEST_ERROR * abs(other.flow)):
                best = other
        return best


class RefinedTheory:
    """The refined theory of one model. `digits` matter only where it is exact.

    Raises
    ------
    InputError
        If the model's flow depends on its start, its rules are too wide, or the `order` does not suit it.
    """

    def __init__(self, model: LatticeModel, order: int | None, digits: int | None) -> None:
        self._field = MeanField(model)
        self._digits = digits
        self._uniform = UniformState(self._field)
        self._uniform.densities(Fraction(1, 2))  # refuses a model whose flow depends on its start
        rules = self._field.rules
        queue = _queue_or_none(model, rules)
        self._exact_ring = _exact_ring(queue, digits)
        if self._exact_ring or self._field.is_exact:
            return
        self._short = shortened(model, queue) if queue and not rules.fits_bonds else None
        if self._short:
            model = self._short.model
            queue = as_queue(model)
        self._approximations = _Approximations(model, queue, order)

    def _exact_columns(self, density: Fraction) -> Row | None:
        if self._exact_ring:
            return self._exact_ring.diagram(density)
        if self._field.is_exact:
            return {"kind": "exact", "flow": self._uniform.diagram(density, self._digits)["flow"]}
        return None

    def _estimate(self, density: Fraction) -> Estimate:
        if self._short is None or density in (0, 1):
            return self._approximations.best(density)
        length = float(self._short.length_at(density))
        if not length:
            return Estimate(0.0, 0.0, self._approximations.order)
        found = self._approximations.best(self._short.density_at(density)).scaled(length, length)
        if found.cause and self._short.floor:
            return found._replace(cause=f"on the shorter ring that has the same hops, {found.cause}")
        return found

    def _depends_on_start(self, density: Fraction) -> InputError | None:
        """Why a ring of queues that cannot fill their floors has no one flow, if it has none."""
        try:
            if self._exact_ring:
                self._exact_ring.stands_still(density)
        except InputError as reason:
            return reason
        return None

    def diagram(self, density: Fraction) -> Row:
        """Return the columns of the diagram at `density`."""
        if reason := self._depends_on_start(density):
            return {"kind": "approximation"} | _no_flow(str(reason))
        if columns := self._exact_columns(density):
            return columns | {"flow_error": 0.0, "converged": True}
        best = self._estimate(density)
        columns = {"kind": "approximation", "order": best.order}
        if not best.is_within(LARGEST_ERROR):
            return columns | _no_flow(_why_not(best))
        return (
            columns
            | _other_branch(best)
            | {"flow": best.flow, "flow_error": best.whole_error, "converged": True}
        )


def _no_flow(reason: str) -> Row:
    return {"flow": None, "converged": False, "warning": f"not converged: {reason}"}


def _why_not(estimate: Estimate) -> str:
    low = estimate.flow - estimate.error
    high = estimate.flow + estimate.error
    return (
        estimate.cause
        or f"successive orders leave it anywhere in {low:.2g} to {high:.2g}; {raise_the_order()}"
    )


def _other_branch(estimate: Estimate) -> Row:
    """The columns that tell of a metastable free flow, if there is one."""
    if estimate.jammed_flow is not None:
        warning = (
            "this free flow is metastable: jams hardly ever form, but one would last and leave a "
            f"flow of {estimate.jammed_flow:.4g}"
        )
        return {"jammed_flow": estimate.jammed_flow, "warning": warning}
    free_flow = estimate.free_flow
    if free_flow is not None and abs(free_flow - estimate.flow) > _GOOD_ERROR * abs(estimate.flow):
        warning = (
            "this is the flow with long jams or platoons, which form slowly: until they do, a ring keeps a "
            f"free flow of about {free_flow:.3g}"
        )
        return {"free_flow": free_flow, "warning": warning}
    return {}
