"""Section 4.2: the Gaussian fluctuations of the flow around the fundamental diagram.

The general formulas are tried on M/M/1 queues of rate 1, whose partition functions can be counted at any size.
See `large_rings` for the notation d, phi, lambda, Z, I, J and K, and `multipliers` for s, t and h.

A prefactor is what is left of Z when its exponential, and the power of L that is printed, are divided out.
"""

from fractions import Fraction

import mpmath
import sympy as sp

from abtasep._support.types import Real
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.queues.ensemble import ensemble, flow_density
from abtasep.verification.claim_types import Measurement
from abtasep.verification.claims.common import large_tasep, later, makers, named, propagated
from abtasep.verification.claims.queues.large_rings import (
    QUEUES_FOR_PREFACTORS,
    by_tilting,
    counted_k,
    log_partition_at,
)
from abtasep.verification.claims.queues.multipliers import (
    GIVEN,
    GIVEN_AT_TYPICAL_FLOW,
    PLANE,
    WELL_SAMPLED,
    deviations_row,
    typical_flow,
)
from abtasep.verification.domain import Point

_DETERMINANT = "(h_ss*h_tt - h_st^2)"

# Central differences of K take steps of 1/this in the flow. Their error is of the order of the step squared.
_STEPS_PER_UNIT_FLOW = 10**12
# The secant method starts from these two flows, which are possible at every density of the domain.
_FIRST_GUESSES = (0.18, 0.19)
# So small that the method does not stop early, although the difference whose root it seeks is tiny everywhere.
_ROOT_TOLERANCE = 1e-70


def _counted_typical_flow(point: Point) -> Real:
    """The flow at which the counted K is least: the root of its central difference."""
    step = 1 / _STEPS_PER_UNIT_FLOW

    def difference(flow: Real) -> Real:
        return counted_k(point, flow + step) - counted_k(point, flow - step)

    root: Real = mpmath.findroot(difference, _FIRST_GUESSES, tol=_ROOT_TOLERANCE, verify=False)
    return root


def _counted_single_prefactor(point: Point) -> Real:
    """Z_L[N] exp(L I) sqrt(L), with Z counted and I derived."""
    queues = QUEUES_FOR_PREFACTORS
    rate = to_mpf(deviations_row(point, point.phi)["I"])
    return mpmath.exp(log_partition_at(point, queues) + queues * rate) * mpmath.sqrt(queues)


def _counted_joint_prefactor(point: Point) -> Real:
    """Z_L[N, Phi] exp(L J) L, with Z counted and J derived."""
    queues = QUEUES_FOR_PREFACTORS
    rate = to_mpf(deviations_row(point, point.phi)["J"])
    return mpmath.exp(log_partition_at(point, queues, point.phi) + queues * rate) * queues


def _counted_conditional_prefactor(point: Point) -> Real:
    """That of P(phi | d) = L/(1 - d) Z_L[N, Phi]/Z_L[N], which is equation 17."""
    return _counted_joint_prefactor(point) / _counted_single_prefactor(point) / to_mpf(1 - point.d)


def _counted_curvature(point: Point) -> Real:
    """The second derivative of the counted K at the typical flow, by a central difference."""
    step = Fraction(1, _STEPS_PER_UNIT_FLOW)
    flow = typical_flow(point)
    difference = counted_k(point, flow - step) - 2 * counted_k(point, flow) + counted_k(point, flow + step)
    return difference * _STEPS_PER_UNIT_FLOW**2


def _simulated_curvature(point: Point, rng: int, effort: float) -> Measurement | None:
    """The curvature of K, from the flow's variance on a large simulated ring.

    The flow has the variance 1/(L K''). The run reports that times the L/(1 - d) sites.
    """
    variance = large_tasep(point.d, "variance", rng, effort)
    return propagated(lambda value: 1 / value / float(1 - point.d), variance)


def _derived_curvature() -> sp.Expr:
    ring = ensemble("cars")
    return named(1 / (ring.variance * ring.queues_per_site), density="d")


printed, worded, _ = makers(section="4.2", domain=PLANE, given=GIVEN)
CLAIMS = [
    worded(
        "typical-flow",
        "The fundamental diagram is the flow at which the multiplier $lambda_mu$ is 0.",
        equation="25",
        given=GIVEN_AT_TYPICAL_FLOW,
        formula="(1 - d)*h_t",
        derived=lambda: named(ensemble("cars").flow, density="d"),
        numeric=_counted_typical_flow,
        simulate=lambda point, rng, effort: large_tasep(point.d, "flow", rng, effort),
    ),
    printed(
        "prefactor-n",
        "The Gaussian estimate of $Z_L(N)$ has the printed prefactor.",
        equation="26",
        formula="1/sqrt(2*pi*h_ss_0)",
        digits=18,
        numeric=_counted_single_prefactor,
        simulate=by_tilting("single_prefactor"),
        simulated_on=WELL_SAMPLED,
    ),
    printed(
        "prefactor-n-phi",
        "The Gaussian estimate of $Z_L(N, Phi)$ has the printed prefactor.",
        equation="27, 28",
        formula=f"1/sqrt((2*pi)^2*{_DETERMINANT})",
        digits=18,
        numeric=_counted_joint_prefactor,
        simulate=by_tilting("joint_prefactor"),
        simulated_on=WELL_SAMPLED,
    ),
    printed(
        "prefactor-p",
        "The Gaussian estimate of the law $P$ of the flow has the printed prefactor.",
        formula=later(f"sqrt(h_ss_0/(2*pi*(1 - d)^2*{_DETERMINANT}))", pi=sp.pi),
        derived=lambda: named(flow_density(), K=0, L=1, share="1 - d"),
        digits=18,
        numeric=_counted_conditional_prefactor,
        simulate=by_tilting("conditional_prefactor"),
        simulated_on=WELL_SAMPLED,
    ),
    printed(
        "curvature",
        "On the diagram, the second derivative in $phi$ of $J$, and so of $K$, is as printed.",
        given=GIVEN_AT_TYPICAL_FLOW,
        formula=f"h_ss/((1 - d)^2*{_DETERMINANT})",
        derived=_derived_curvature,
        digits=18,
        numeric=_counted_curvature,
        simulate=_simulated_curvature,
    ),
    printed(
        "flow-variance",
        "The variance of the flow follows from the Hessian of $h$ as printed.",
        equation="29",
        given=GIVEN_AT_TYPICAL_FLOW,
        formula=f"(1 - d)^2*{_DETERMINANT}/h_ss/(1 - d)",
        derived=lambda: named(ensemble("cars").variance, density="d"),
        digits=18,
        numeric=lambda point: 1 / _counted_curvature(point) / to_mpf(1 - point.d),
        simulate=lambda point, rng, effort: large_tasep(point.d, "variance", rng, effort),
    ),
]
