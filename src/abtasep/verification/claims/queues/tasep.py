"""Section 4.3. The queue is M/M/1 at lambda = d mu; the finite ring has N cars and L holes.

Here, as in section 5.3, the paper writes h = log E exp(-s n - t rate). Both are judged in that convention.
"""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.methods.exact.solution import exact
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.queues.uniform_ring import flow_variance, free_cars_chance
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes
from abtasep.verification.claims.common import (
    ALGEBRA,
    WORK,
    carried,
    derivation,
    large_tasep,
    later,
    makers,
    named,
    read,
)
from abtasep.verification.claims.queues.large_rings import log_binomial
from abtasep.verification.domain import Point

_QUEUE = {"d": ("1/5", "3/5"), "mu": (1, 3)}
_RING = {"N": range(2, 7), "L": range(2, 7)}
_PAIR = "N*L/((L + N)*(L + N - 1))"
_FOUR = "N*(N - 1)*L*(L - 1)/((L + N)*(L + N - 1)*(L + N - 2)*(L + N - 3))"
_H = "log(1 - d) + log((1 + d*exp(-s)*(exp(-t*mu) - 1))/(1 - d*exp(-s)))"
_DIRECT = "(L + N)*(L + N - 3)/(L + N)^2*four + pair/(L + N) - pair^2/(L + N)^2"


def _derived(name: str) -> Any:
    return named(derivation("mm1")[name], **{"x": "d*mu", "lambda": "d*mu", "density": "d"})


def _alone(p: Point) -> routes.Alone:
    return routes.alone("mm1", Point({"mu": p.mu, "lambda": p.d * p.mu}))


def _of_hessian(read: Callable[..., Any]) -> dict[str, Any]:
    """`read` takes the point, h_ss, h_st and h_tt."""
    return {
        "numeric": lambda p: read(p, *_alone(p).cumulants()[3:]),
        "simulate": lambda p, rng, effort: _alone(p).simulated(
            lambda *law: read(p, *routes.covariances(*law)), rng, 6 * effort
        ),
    }


def _of_ring(read: Callable[[int, Any, Any], Any]) -> dict[str, Any]:
    """`read` takes the sites, and the mean and variance of the flow."""

    def numeric(p: Point) -> Any:
        ring = exact("tasep", sites=p.N + p.L, cars=p.N, rational=True)
        return read(ring.sites, ring.flow, ring.variance / ring.sites)

    def simulate(p: Point, rng: int, effort: float) -> Any:
        run = routes.ring_run("tasep", None, rng, WORK * effort, sites=p.N + p.L, cars=p.N)
        value = read(run.sites, run.flow, run.variance / run.sites)
        shifted = [
            read(run.sites, run.flow + run.flow_error, run.variance / run.sites),
            read(run.sites, run.flow, (run.variance + run.variance_error) / run.sites),
        ]
        return value, sum(abs(other - value) for other in shifted)

    return {"domain": _RING, "numeric": numeric, "simulate": simulate}


def _expansion(formula: sp.Expr, order: int = 0) -> list[sp.Expr]:
    """Two coefficients in 1/(N + L), at density d."""
    small = sp.Symbol("small")
    scaled = tidy(named(formula, N="d/small", L="(1 - d)/small") / small**order)
    return [tidy(scaled.diff(small, k).subs(small, 0)) for k in range(2)]


def _counted_expansion(pairs: int, p: Point) -> list[Any]:
    """The same for the chance of so many pairs, by counting the configurations of two very large rings."""

    def chance(sites: int) -> Any:
        cars = to_mpf(p.d) * sites
        return mpmath.exp(log_binomial(sites - 2 * pairs, cars - pairs) - log_binomial(sites, cars))

    with mpmath.workdps(120):
        sites = 10**30
        small, large = chance(sites), chance(2 * sites)
        return [2 * large - small, 2 * sites * (small - large)]


def _counted_variance(p: Point) -> Any:
    """The limit of the sites times the variance: the terms of order 1 in pair + (sites - 3) four - sites pair^2."""
    (pair, pair_slope), (four, four_slope) = _counted_expansion(1, p), _counted_expansion(2, p)
    return pair - 3 * four + four_slope - 2 * pair * pair_slope


def _large_ring(name: str, power: int) -> Any:
    """The run is at rate 1, and the quantity grows as this power of mu."""
    return lambda p, *run: carried(lambda value: value * float(p.mu) ** power, large_tasep(p.d, name, *run))


def _of_h(sign: int) -> dict[str, Any]:
    """log E exp(sign (s n + t rate)), where the exponent is negative so that the mean is well sampled."""

    def simulate(p: Point, *run: Any) -> Any:
        s, t = sign * float(p.s), sign * float(p.t)
        return _alone(p).simulated(lambda law, n, rate: np.log((law * np.exp(s * n + t * rate)).sum()), *run)

    tilts = (
        {"s": ("1/10", "2/5"), "t": ("1/4", 1)} if sign < 0 else {"s": ("-2/5", "-1/10"), "t": (-1, "-1/4")}
    )
    return {
        "domain": _QUEUE | tilts,
        "derived": lambda: named(_derived("h"), s=f"{sign}*s", t=f"{sign}*t"),
        "numeric": lambda p: _alone(p).cumulants(sign * p.s, sign * p.t).h,
        "simulate": simulate,
    }


printed, worded, _ = makers(section="4.3", domain=_QUEUE)
CLAIMS = [
    printed(
        "tasep-h",
        "The cumulant generating function h = log E exp(-s n - t rate), with the printed v read as mu.",
        formula=_H,
        **_of_h(-1),
    ),
    printed(
        "h-signs",
        "That formula is the h which section 4.1 defines, log E exp(s n + t rate).",
        formula=_H,
        note="Sections 4.3 and 5.3 both reverse the signs of s and t without saying so. That is counted once, here: "
        "their formulas are judged in their own convention. No second derivative at s = t = 0 changes.",
        **_of_h(1),
    ),
    printed(
        "tasep-hessian",
        "h_ss, h_st and h_tt.",
        formula=["d/(1 - d)^2", "d*mu", "d*(1 - d)*mu^2"],
        derived=lambda: [_derived("hessian")[index] for index in (0, 1, 3)],
        **_of_hessian(lambda _, *second: list(second)),
    ),
    printed(
        "tasep-determinant",
        "The Hessian's determinant.",
        formula="d^3/(1 - d)*mu^2",
        derived=lambda: tidy(_derived("hessian").det()),
        **_of_hessian(lambda _, ss, st, tt: ss * tt - st**2),
    ),
    printed(
        "tasep-flow",
        "The diagram.",
        formula="mu*d*(1 - d)",
        derived=lambda: _derived("flow"),
        numeric=lambda p: to_mpf(1 - p.d) * _alone(p).cumulants().t,
        simulate=_large_ring("flow", 1),
    ),
    printed(
        "tasep-variance",
        "Its variance, times the L/(1 - d) sites.",
        equation="30",
        formula="(1 - d)*d^2*(1 - d)^2*mu^2/(1 - d)",
        derived=lambda: _derived("variance"),
        numeric=_of_hessian(lambda p, ss, st, tt: to_mpf(1 - p.d) * (tt - st**2 / ss))["numeric"],
        simulate=_large_ring("variance", 2),
    ),
    printed(
        "grand-canonical-variance",
        "The variance if the number of cars is free, times L.",
        formula="(1 - d)*d*(1 - d)",
        derived=lambda: tidy(read("(1 - d)^2") * _derived("hessian")[1, 1]),
        **_of_hessian(lambda p, ss, st, tt: tt * (1 - p.d).numerator ** 2 / (1 - p.d).denominator ** 2),
        note="The flow is per site, and there are L/(1 - d) sites. A factor (1 - d) mu^2 is missing.",
    ),
    printed(
        "direct-variance",
        "The variance on a finite ring at mu = 1, from the two expectations below.",
        formula=later(_DIRECT, pair=_PAIR, four=_FOUR),
        derived=flow_variance,
        **_of_ring(lambda sites, flow, variance: variance),
        note="The last term should not be divided by (L + N)^2. The limit drawn from it is right: see direct-limit.",
    ),
    printed(
        "pair-expectation",
        "The chance of a car and then a hole.",
        formula=_PAIR,
        derived=lambda: free_cars_chance(1),
        **_of_ring(lambda sites, flow, _: flow),
    ),
    worded(
        "pair-expansion",
        "The first two terms of pair-expectation in 1/(L + N).",
        formula=["d*(1 - d)", "d*(1 - d)"],
        derived=lambda: _expansion(free_cars_chance(1)),
        numeric=lambda p: _counted_expansion(1, p),
        why_not_simulated=ALGEBRA,
    ),
    printed(
        "four-expectation",
        "The chance of two such pairs.",
        formula=_FOUR,
        derived=lambda: free_cars_chance(2),
        **_of_ring(lambda sites, flow, variance: (sites * (variance + flow**2) - flow) / (sites - 3)),
    ),
    worded(
        "four-expansion",
        "The first two terms of four-expectation in 1/(L + N).",
        formula=["d^2*(1 - d)^2", "6*d^2*(1 - d)^2 - d*(1 - d)"],
        derived=lambda: _expansion(free_cars_chance(2)),
        numeric=lambda p: _counted_expansion(2, p),
        why_not_simulated=ALGEBRA,
    ),
    worded(
        "direct-limit",
        "The direct variance, times the sites, tends to that of the diagram.",
        equation="30",
        formula="d^2*(1 - d)^2",
        derived=lambda: _expansion(flow_variance(), 1)[0],
        numeric=_counted_variance,
        simulate=_large_ring("variance", 0),
    ),
]
