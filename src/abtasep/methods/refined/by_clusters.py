"""The refined flow of any lattice model, from `numeric.refined.cluster_flow`.

Order k keeps the joint law of k + 1 neighbouring sites, which has species^(k + 1) states. So the orders of a model
start at the one whose cluster holds its widest rule.
"""

from collections.abc import Callable
from fractions import Fraction

from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep._support.types import Floats
from abtasep.methods.refined.estimate import (
    LEAST_ERROR,
    SIMULATE_INSTEAD,
    Approximation,
    Estimate,
    chosen_order,
    no_estimate,
    raise_the_order,
)
from abtasep.models.lattices.moves import BOND_WIDTH, MoveSet
from abtasep.numeric.refined.cluster_flow import ClusterFlow
from abtasep.numeric.refined.clusters import most_sites, sites_within
from abtasep.numeric.refined.fronts import WIDEST_RATES, are_rates_resolved
from abtasep.numeric.refined.spelled_out import spelled_out
from abtasep.symbolic.hydro.independence import may_get_stuck

_DEFAULT_CLUSTER_STATES = 800  # keeps a point well under a second, unless the rules are wide


def _fits_clusters(species: int, width: int) -> bool:
    """Whether rules of this `width` leave room for a cluster of one site more, and so for three sizes."""
    return width <= BOND_WIDTH or most_sites(species, width) > width


def _order_for(rules: MoveSet, order: int | None) -> int:
    width = rules.width
    if not _fits_clusters(rules.species, width):
        widest = max(fewer for fewer in range(width) if _fits_clusters(rules.species, fewer))
        raise LimitError(
            f"the method 'refined' takes rules of up to {widest} sites among {rules.species} species, unless the "
            f"model maps to simple queues, and this has one of {width}; use simulation, or hydro for a rough flow"
        )
    if order is not None and order < width - 1:
        raise InputError(f"order {order} is too low for a rule of {width} sites; the lowest is {width - 1}")
    default = sites_within(_DEFAULT_CLUSTER_STATES, rules.species) - 1
    if width > BOND_WIDTH:
        default = max(default, width)
    return chosen_order(order, default, most_sites(rules.species, width) - 1)


def by_clusters(
    rules: MoveSet, order: int | None, densities_at: Callable[[Fraction], Floats]
) -> Approximation:
    """Return the approximation by clusters. `densities_at` gives each species' density in the mean field.

    Raises
    ------
    InputError
        If the `order` does not suit the rules, or they are too wide for any.
    """
    chosen = _order_for(rules, order)
    growing_clusters = ClusterFlow(spelled_out(rules), chosen + 1, may_get_stuck=may_get_stuck(rules))
    can_be_raised = rules.width <= BOND_WIDTH or chosen + 1 < most_sites(rules.species, rules.width)

    def estimate(density: Fraction) -> Estimate:
        if not are_rates_resolved(rules):
            reason = f"clusters cannot resolve rates more than {WIDEST_RATES:.0e} times apart"
            return no_estimate(chosen, f"{reason}; {SIMULATE_INSTEAD}")
        try:
            found = growing_clusters.estimate(densities_at(density))
        except ConvergenceError as failure:
            advice = raise_the_order() if rules.width <= BOND_WIDTH else SIMULATE_INSTEAD
            return no_estimate(chosen, f"{failure}; {advice}")
        cause = found.cause or (None if can_be_raised else "the largest clusters still change the flow")
        error = found.error + LEAST_ERROR * abs(found.flow)
        return Estimate(found.flow, error, chosen, cause=cause and f"{cause}; {SIMULATE_INSTEAD}")

    return Approximation(chosen, estimate)
