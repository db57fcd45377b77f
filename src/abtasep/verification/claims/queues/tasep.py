"""Section 4.3: the TASEP, as a ring of M/M/1 queues and directly on the lattice.

- d is the density and mu the hop rate. One queue is M/M/1, fed at lambda = d mu.
- h(s, t) is the cumulant generating function of a queue's length n and its service rate. Here, as in section 5.3,
  the paper writes h = log E exp(-s n - t rate). Both sections are judged in that convention.
- h_ss, h_st and h_tt are its second derivatives at s = t = 0: the covariances of n and the rate.
- A finite ring has N cars and L holes, and mu = 1.
- pair is the chance that a given site has a car and the next a hole. four is the chance of two such pairs, at given
  places that have no site in common.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Floats, Integers, Real
from abtasep.methods.exact.solution import exact
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.queues.uniform_ring import flow_variance, free_cars_chance
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes
from abtasep.verification.claim_types import Measurement, SimulatedRoute, Values
from abtasep.verification.claims.common import (
    ALGEBRA,
    EVENTS_PER_RUN,
    Routes,
    derivation,
    large_tasep,
    later,
    makers,
    named,
    propagated,
    read,
)
from abtasep.verification.claims.queues.large_rings import log_binomial
from abtasep.verification.claims.queues.one_queue import simulated_route
from abtasep.verification.domain import DomainByName, Point

_QUEUE: DomainByName = {"d": ("1/5", "3/5"), "mu": (1, 3)}
_RING: DomainByName = {"N": range(2, 7), "L": range(2, 7)}
# The printed formulas that are used twice.
_PAIR = "N*L/((L + N)*(L + N - 1))"
_FOUR = "N*(N - 1)*L*(L - 1)/((L + N)*(L + N - 1)*(L + N - 2)*(L + N - 3))"
_H = "log(1 - d) + log((1 + d*exp(-s)*(exp(-t*mu) - 1))/(1 - d*exp(-s)))"

# Second moments are noisier than means, so their runs are longer. This trades time against the error detected.
_EFFORT_FOR_COVARIANCES = 6
# The coefficient of 1/sites is counted with an error of order 1/sites, far below the 20 digits compared.
_SITES_COUNTED = 10**30
# The logarithms of the counts have some 30 digits before the point, and the difference of two chances loses 30 more.
_DIGITS_COUNTED = 120


# One M/M/1 queue.

_IN_TERMS_OF_D = {"x": "d*mu", "lambda": "d*mu", "density": "d"}


def _derived(name: str) -> sp.Expr:
    """A formula of `derive("mm1")`, in the names of this section."""
    formula: sp.Expr = derivation("mm1")[name]
    return named(formula, **_IN_TERMS_OF_D)


def _derived_hessian() -> sp.Matrix:
    hessian: sp.Matrix = derivation("mm1")["hessian"]
    return hessian.applyfunc(lambda entry: named(entry, **_IN_TERMS_OF_D))


def _queue(point: Point) -> routes.Alone:
    return routes.alone("mm1", Point({"mu": point.mu, "lambda": point.d * point.mu}))


def _h_routes(sign: int) -> Routes:
    """The routes to log E exp(sign (s n + t rate)).

    A claim's domain must make the exponent negative. Otherwise long queues, which a run seldom sees, would dominate.
    """

    def from_law(law: Floats, lengths: Integers, rates: Floats, point: Point) -> Values:
        s = sign * float(point.s)
        t = sign * float(point.t)
        return float(np.log((law * np.exp(s * lengths + t * rates)).sum()))

    return Routes(
        numeric=lambda point: _queue(point).cumulants(sign * point.s, sign * point.t).h,
        simulate=simulated_route(_queue, from_law),
    )


# Called as quantity(point, h_ss, h_st, h_tt).
_OfHessian: TypeAlias = Callable[[Point, float, float, float], Values]


def _hessian_routes(quantity: _OfHessian) -> Routes:
    """The routes to a function of the covariances of one queue."""

    def numeric(point: Point) -> Values:
        h = _queue(point).cumulants()
        return quantity(point, h.ss, h.st, h.tt)

    def simulate(point: Point, rng: int, effort: float) -> Measurement:
        def from_law(law: Floats, lengths: Integers, rates: Floats) -> Values:
            h_ss, h_st, h_tt = routes.covariances(law, lengths, rates)
            return quantity(point, h_ss, h_st, h_tt)

        return _queue(point).simulated(from_law, rng, _EFFORT_FOR_COVARIANCES * effort)

    return Routes(numeric=numeric, simulate=simulate)


def _canonical_variance(point: Point) -> Values:
    """The flow's variance times the sites: the rate's variance at a fixed total length, times the queues per site."""
    h = _queue(point).cumulants()
    variance: Real = to_mpf(1 - point.d) * (h.tt - h.st**2 / h.ss)
    return variance


def _grand_canonical_variance(point: Point, _h_ss: float, _h_st: float, h_tt: float) -> Values:
    """(1 - d)^2 h_tt. It is written with whole numbers, which suit a float and a number of mpmath alike."""
    top, bottom = (1 - point.d).as_integer_ratio()
    variance: float = h_tt * top**2 / bottom**2
    return variance


# A large ring, simulated.


def _from_large_ring(name: str, power_of_mu: int) -> SimulatedRoute:
    """The route to the "flow" or "variance" of a large ring. The run is at rate 1, and is scaled by a power of mu."""

    def simulate(point: Point, rng: int, effort: float) -> Measurement | None:
        scale = float(point.mu) ** power_of_mu
        return propagated(lambda value: value * scale, large_tasep(point.d, name, rng, effort))

    return simulate


# A finite ring.

# Called as quantity(sites, mean, variance), with the mean and the variance of the flow.
_OfRing: TypeAlias = Callable[[int, float | Fraction, float | Fraction], float | Fraction]


def _moment_routes(quantity: _OfRing) -> Routes:
    """The routes to a function of the flow's moments on a finite ring: its whole chain, and its simulation.

    The `variance` that both report is multiplied by the number of sites.
    """

    def numeric(point: Point) -> Values:
        sites = point.N + point.L
        ring = exact("tasep", sites=sites, cars=point.N, rational=True)
        assert isinstance(ring.flow, Fraction)
        assert isinstance(ring.variance, Fraction)
        return quantity(sites, ring.flow, ring.variance / sites)

    def simulate(point: Point, rng: int, effort: float) -> Measurement:
        sites = point.N + point.L
        run = routes.ring_run("tasep", None, rng, EVENTS_PER_RUN * effort, sites=sites, cars=point.N)

        def value_at(flow: float, variance: float) -> float:
            return float(quantity(sites, flow, variance / sites))

        value = value_at(run.flow, run.variance)
        with_flow_moved = value_at(run.flow + run.flow_error, run.variance)
        with_variance_moved = value_at(run.flow, run.variance + run.variance_error)
        # The two errors may be correlated, so they are added outright.
        return value, abs(with_flow_moved - value) + abs(with_variance_moved - value)

    return Routes(numeric=numeric, simulate=simulate)


def _four_from_moments(sites: int, mean: float | Fraction, variance: float | Fraction) -> float | Fraction:
    """Solve for `four`: the flow has the mean `pair`, and the mean square (pair + (sites - 3) four)/sites."""
    return (sites * (variance + mean**2) - mean) / (sites - 3)


# Expansions in 1/sites, at a fixed density.


def _first_two_terms(formula: sp.Expr) -> list[sp.Expr]:
    """The limit of a formula in N and L on a large ring of density d, and its coefficient of 1/(N + L)."""
    inverse_sites = sp.Symbol("small")
    scaled = tidy(named(formula, N="d/small", L="(1 - d)/small"))
    return [tidy(term.subs(inverse_sites, 0)) for term in (scaled, scaled.diff(inverse_sites))]


def _derived_variance_limit() -> sp.Expr:
    limit, _ = _first_two_terms(flow_variance() * read("N + L"))
    return limit


class _Expansion(NamedTuple):
    """limit + slope/sites."""

    limit: Real
    slope: Real


def _counted_expansion(pairs: int, point: Point) -> _Expansion:
    """Expand the chance of so many given pairs, by counting the configurations of two very large rings."""

    def chance(sites: int) -> Real:
        # All configurations are equally likely. Each pair fixes two sites and one car.
        cars = to_mpf(point.d) * sites
        return mpmath.exp(log_binomial(sites - 2 * pairs, cars - pairs) - log_binomial(sites, cars))

    with mpmath.workdps(_DIGITS_COUNTED):
        smaller = chance(_SITES_COUNTED)
        larger = chance(2 * _SITES_COUNTED)
        return _Expansion(limit=2 * larger - smaller, slope=2 * _SITES_COUNTED * (smaller - larger))


def _counted_variance_limit(point: Point) -> Real:
    """The limit of the sites times the variance, which is pair + (sites - 3) four - sites pair^2.

    The terms that grow with the sites cancel, since the limit of `four` is the square of that of `pair`.
    """
    pair = _counted_expansion(1, point)
    four = _counted_expansion(2, point)
    return pair.limit - 3 * four.limit + four.slope - 2 * pair.limit * pair.slope


printed, worded, _ = makers(section="4.3", domain=_QUEUE)
CLAIMS = [
    printed(
        "tasep-h",
        "The TASEP's $h(s, t)$ is right as the logarithm of the mean of $exp(-s*n - t*mu)$, with the printed $v$ "
        "read as $mu$: see [h-signs].",
        domain={**_QUEUE, "s": ("1/10", "2/5"), "t": ("1/4", 1)},
        formula=_H,
        derived=lambda: named(_derived("h"), s="-s", t="-t"),
        **_h_routes(sign=-1),
    ),
    printed(
        "h-signs",
        "The TASEP's $h(s, t)$ is the function that section 4.1 defines: the logarithm of the mean of "
        "$exp(s*n + t*mu)$.",
        domain={**_QUEUE, "s": ("-2/5", "-1/10"), "t": (-1, "-1/4")},
        formula=_H,
        derived=lambda: _derived("h"),
        note="Sections 4.3 and 5.3 both reverse the signs of $s$ and $t$ without saying so. That is counted once, "
        "here: their formulas are judged in their own convention.",
        **_h_routes(sign=1),
    ),
    printed(
        "tasep-hessian",
        "The TASEP's Hessian has the entries $h_ss = {0}$, $h_st = {1}$ and $h_tt = {2}$.",
        formula=["d/(1 - d)^2", "d*mu", "d*(1 - d)*mu^2"],
        derived=lambda: [_derived_hessian()[entry] for entry in ((0, 0), (0, 1), (1, 1))],
        **_hessian_routes(lambda _, h_ss, h_st, h_tt: [h_ss, h_st, h_tt]),
    ),
    printed(
        "tasep-determinant",
        "The TASEP's Hessian has the determinant ${0}$.",
        formula="d^3/(1 - d)*mu^2",
        derived=lambda: tidy(_derived_hessian().det()),
        **_hessian_routes(lambda _, h_ss, h_st, h_tt: h_ss * h_tt - h_st**2),
    ),
    printed(
        "tasep-flow",
        "The TASEP's mean flow is ${0}$.",
        formula="mu*d*(1 - d)",
        derived=lambda: _derived("flow"),
        numeric=lambda point: to_mpf(1 - point.d) * _queue(point).cumulants().t,
        simulate=_from_large_ring("flow", power_of_mu=1),
    ),
    printed(
        "tasep-variance",
        "On a large ring, the variance of the TASEP's flow is as printed.",
        equation="30",
        formula="(1 - d)*d^2*(1 - d)^2*mu^2/(1 - d)",
        derived=lambda: _derived("variance"),
        numeric=_canonical_variance,
        simulate=_from_large_ring("variance", power_of_mu=2),
    ),
    printed(
        "grand-canonical-variance",
        "If the number of cars is free, the variance of the TASEP's flow follows from $h_tt$ alone.",
        formula="(1 - d)*d*(1 - d)",
        derived=lambda: tidy(read("(1 - d)^2") * _derived_hessian()[1, 1]),
        **_hessian_routes(_grand_canonical_variance),
        note="The flow is per site, and there are $L/(1 - d)$ sites. A factor $(1 - d)*mu^2$ is missing.",
    ),
    printed(
        "direct-variance",
        "On a finite ring, the variance of the TASEP's flow follows from two expectations. It is judged at $mu = 1$.",
        domain=_RING,
        formula=later(
            "(L + N)*(L + N - 3)/(L + N)^2*four + pair/(L + N) - pair^2/(L + N)^2", pair=_PAIR, four=_FOUR
        ),
        derived=flow_variance,
        **_moment_routes(lambda sites, mean, variance: variance),
        note="The last term should not be divided by $(L + N)^2$.",
    ),
    printed(
        "pair-expectation",
        "On a finite ring, a given site has a car and the next a hole with the chance ${0}$.",
        domain=_RING,
        formula=_PAIR,
        derived=lambda: free_cars_chance(1),
        **_moment_routes(lambda sites, mean, variance: mean),
    ),
    worded(
        "pair-expansion",
        "The chance of a car and then a hole has the printed expansion in $1/(L + N)$.",
        formula=["d*(1 - d)", "d*(1 - d)"],
        derived=lambda: _first_two_terms(free_cars_chance(1)),
        numeric=lambda point: _counted_expansion(1, point),
        why_not_simulated=ALGEBRA,
    ),
    printed(
        "four-expectation",
        "The chance of a car and then a hole at two given places is as printed.",
        domain=_RING,
        formula=_FOUR,
        derived=lambda: free_cars_chance(2),
        **_moment_routes(_four_from_moments),
    ),
    worded(
        "four-expansion",
        "The chance of a car and then a hole at two given places has the printed expansion in $1/(L + N)$.",
        formula=["d^2*(1 - d)^2", "6*d^2*(1 - d)^2 - d*(1 - d)"],
        derived=lambda: _first_two_terms(free_cars_chance(2)),
        numeric=lambda point: _counted_expansion(2, point),
        why_not_simulated=ALGEBRA,
    ),
    worded(
        "direct-limit",
        "The variance on a finite ring, times its sites, tends to ${0}$ at $mu = 1$, as the large deviations give.",
        equation="30",
        formula="d^2*(1 - d)^2",
        derived=_derived_variance_limit,
        numeric=_counted_variance_limit,
        simulate=_from_large_ring("variance", power_of_mu=0),
    ),
]
