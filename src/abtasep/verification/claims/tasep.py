"""Section 4.3. The queue is M/M/1 at lambda = d mu; the finite ring has N cars and L holes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from abtasep.methods.exact import exact
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.rational import tidy
from abtasep.symbolic.uniform_ring import flow_variance, free_cars_chance
from abtasep.verification import routes
from abtasep.verification.claim import Claim
from abtasep.verification.claims.common import WORK, derivation, later, named, read
from abtasep.verification.domain import Point

_QUEUE = {"d": ("1/5", "3/5"), "mu": (1, 3)}
_RING = {"N": range(2, 7), "L": range(2, 7)}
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


def _large_ring(name: str) -> Any:
    return lambda p, rng, effort: routes.large_ring("tasep", {"mu": p.mu}, p.d, name, rng, 3 * WORK * effort)


claim = partial(
    Claim, section="4.3", domain=_QUEUE, why_not_simulated="an expansion of a result that is simulated"
)
CLAIMS = [
    claim(
        "tasep-h",
        "The cumulant generating function, with the printed v read as mu.",
        domain=_QUEUE | {"s": ("-2/5", "-1/10"), "t": (-1, "-1/4")},
        formula="log(1 - d) + log((1 + d*exp(-s)*(exp(-t*mu) - 1))/(1 - d*exp(-s)))",
        derived=lambda: _derived("h"),
        numeric=lambda p: _alone(p).cumulants(p.s, p.t).h,
        simulate=lambda p, *run: _alone(p).simulated(
            lambda law, n, rate: np.log((law * np.exp(float(p.s) * n + float(p.t) * rate)).sum()), *run
        ),
    ),
    claim(
        "tasep-hessian",
        "h_ss, h_st and h_tt.",
        formula=["d/(1 - d)^2", "d*mu", "d*(1 - d)*mu^2"],
        derived=lambda: [_derived("hessian")[index] for index in (0, 1, 3)],
        **_of_hessian(lambda _, *second: list(second)),
    ),
    claim(
        "tasep-determinant",
        "The Hessian's determinant.",
        formula="d^3/(1 - d)*mu^2",
        derived=lambda: tidy(_derived("hessian").det()),
        **_of_hessian(lambda _, ss, st, tt: ss * tt - st**2),
    ),
    claim(
        "tasep-flow",
        "The diagram.",
        formula="mu*d*(1 - d)",
        derived=lambda: _derived("flow"),
        numeric=lambda p: to_mpf(1 - p.d) * _alone(p).cumulants().t,
        simulate=_large_ring("flow"),
    ),
    claim(
        "tasep-variance",
        "Its variance, times the L/(1 - d) sites.",
        equation="30",
        formula="(1 - d)*d^2*(1 - d)^2*mu^2/(1 - d)",
        derived=lambda: _derived("variance"),
        numeric=_of_hessian(lambda p, ss, st, tt: to_mpf(1 - p.d) * (tt - st**2 / ss))["numeric"],
        simulate=_large_ring("variance"),
    ),
    claim(
        "grand-canonical-variance",
        "The variance if the number of cars is free, times L.",
        formula="(1 - d)*d*(1 - d)",
        derived=lambda: tidy(read("(1 - d)^2") * _derived("hessian")[1, 1]),
        **_of_hessian(lambda p, ss, st, tt: tt * (1 - p.d).numerator ** 2 / (1 - p.d).denominator ** 2),
    ),
    claim(
        "direct-variance",
        "The variance on a finite ring at mu = 1, from the two expectations below.",
        formula=later(_DIRECT, pair=lambda: free_cars_chance(1), four=lambda: free_cars_chance(2)),
        derived=flow_variance,
        **_of_ring(lambda sites, flow, variance: variance),
    ),
    claim(
        "pair-expectation",
        "The chance of a car and then a hole.",
        formula="N*L/((L + N)*(L + N - 1))",
        derived=lambda: free_cars_chance(1),
        **_of_ring(lambda sites, flow, _: flow),
    ),
    claim(
        "pair-expansion",
        "Its first two terms in 1/(L + N).",
        formula=["d*(1 - d)", "d*(1 - d)"],
        derived=lambda: _expansion(free_cars_chance(1)),
    ),
    claim(
        "four-expectation",
        "The chance of two such pairs.",
        formula="N*(N - 1)*L*(L - 1)/((L + N)*(L + N - 1)*(L + N - 2)*(L + N - 3))",
        derived=lambda: free_cars_chance(2),
        **_of_ring(lambda sites, flow, variance: (sites * (variance + flow**2) - flow) / (sites - 3)),
    ),
    claim(
        "four-expansion",
        "Its first two terms.",
        formula=["d^2*(1 - d)^2", "6*d^2*(1 - d)^2 - d*(1 - d)"],
        derived=lambda: _expansion(free_cars_chance(2)),
    ),
    claim(
        "direct-limit",
        "The direct variance, times the sites, tends to that of the diagram.",
        equation="30",
        formula="d^2*(1 - d)^2",
        derived=lambda: _expansion(flow_variance(), 1)[0],
    ),
]
