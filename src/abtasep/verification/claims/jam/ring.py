"""Section 5.3: a ring of jam queues.

Here, as in section 4.3, the paper writes h = log E exp(-s n - t rate). Its g(s) stands for g(z) at z = exp(-s).
"""

from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.methods.diagram.fd import fundamental_diagram
from abtasep.numeric.jam.diagram import jam_point
from abtasep.symbolic.jam.theory import G, Z, jam_theory
from abtasep.symbolic.queues.ensemble import S
from abtasep.verification import routes
from abtasep.verification.claims.common import FIGURE_RATES, RATES, WORK, makers, mp, named
from abtasep.verification.claims.jam import jam_law as law
from abtasep.verification.domain import Point

_TILTED = law.QUEUE | {"s": ("1/10", 1), "t": ("1/20", "1/4")}
_RING = RATES | {"density": ("1/10", "2/5")}
_DENSITIES = ("0.1", "0.2", "0.35", "0.5", "0.8")
_EXAMPLE = FIGURE_RATES | {"lambda": 10, "lambda_a": 6}
_H = (
    "log(pi_0*(1 + (mu_b*exp(-mu_a*t) - mu_a*exp(-mu_b*t))/(mu_a - mu_b))"
    " + ((mu_a - lambda*exp(-s))*exp(-mu_b*t) + (lambda*exp(-s) - mu_b)*exp(-mu_a*t))/(mu_a - mu_b)*g)"
)


def _jet(order: int, p: Point) -> Any:
    found = law.queue(p).cumulants(-p.s)
    return mpmath.exp(found.h) * [1, -found.s, found.ss + found.s**2][order]


_GIVEN = {"pi_0": law.GIVEN["pi_0"], "g": partial(_jet, 0), "g1": partial(_jet, 1), "g2": partial(_jet, 2)}


def _hessian(index: int) -> dict[str, Any]:
    def derived() -> sp.Expr:
        g, g1, g2 = sp.symbols("g g1 g2")
        jet = {G(Z).diff(Z, 2): (g2 + g1) / Z**2, G(Z).diff(Z): -g1 / Z, G(Z): g}
        return sp.expand(jam_theory().hessian[[0, 1, 3][index]].subs(jet)).subs(Z, sp.exp(-S))

    def tilted(weights: Any, n: Any, rates: Any, p: Point) -> Any:
        weights = weights * np.exp(-float(p.s) * n)
        return routes.covariances(weights / weights.sum(), n, rates)[index]

    return {
        "derived": derived,
        "numeric": lambda p: law.queue(p).cumulants(-p.s)[3 + index],
        "simulate": lambda p, *run: law.queue(p).simulated(partial(tilted, p=p), *run),
    }


def _mean_length(p: Point) -> Any:
    return law.queue(p).cumulants(-p.s).s


def _differenced_g(p: Point) -> Any:
    """g'(s) from two values of g, with no use of the mean length."""
    step, (s,) = mpmath.mpf(10) ** -10, mp(p, "s")
    before, after = (law.generating(p, mpmath.exp(-s + shift)) for shift in (step, -step))
    return (after - before) / (2 * step)


@cache
def _closed(p: Point) -> tuple[Any, routes.Alone]:
    point = jam_point([sp.Rational(p[name]) for name in RATES], p.density, 30)
    return point, routes.alone(
        "jam-queue", Point({**p.only(RATES), "lambda": point.arrivals, "lambda_a": point.fast_arrivals})
    )


def _closure(p: Point) -> list[Any]:
    """d/(1 - d), and the lambda_a, flow and variance of `fd --method jam`."""
    point = _closed(p)[0]
    return [p.density / (1 - p.density), point.fast_arrivals, point.flow, point.variance]


def _closure_from(p: Point, empty: Any, mean: Any, rate: Any, ss: Any, st: Any, tt: Any) -> list[Any]:
    mu_a, mu_b, density = mp(p, "mu_a mu_b density")
    return [
        mean,
        mu_a * (rate - mu_b * (1 - empty)) / (mu_a - mu_b),
        (1 - density) * rate,
        (1 - density) * (tt - st**2 / ss),
    ]


def _simulated_closure(p: Point, rng: int, effort: float) -> Any:
    def read(weights: Any, n: Any, rates: Any) -> list[Any]:
        return _closure_from(
            p,
            weights[0].sum(),
            (weights * n).sum(),
            (weights * rates).sum(),
            *routes.covariances(weights, n, rates),
        )

    return _closed(p)[1].simulated(read, rng, effort)


def _jam_flows(_: Point) -> list[float]:
    """The flows of `fd --method jam`."""
    return fundamental_diagram("abtasep", FIGURE_RATES, density=_DENSITIES, method="jam").column("flow")


def _simulated_flows(_: Point, rng: int, effort: float) -> Any:
    runs = [
        routes.ring_run(
            "abtasep", FIGURE_RATES, rng + index, 10 * WORK * effort, sites=1_000, density=density
        )
        for index, density in enumerate(_DENSITIES)
    ]
    return [run.flow for run in runs], [run.flow_error for run in runs]


def _balance_ratio() -> sp.Expr:
    """The departures that lead to one fast car, over the arrivals that leave that state."""
    theory = jam_theory()
    first = law.derived(theory.first_level, 1)
    second = law.derived(theory.recursion_matrix, 2) * first
    inflow = (second.T * theory._levels.at(2).departures[:, 0])[0]
    return sp.cancel(named(inflow / (sp.Symbol("lambda") * first[0]), **_EXAMPLE))


def _balance_ratio_in(weights: Any, p: Point) -> Any:
    departures = law.queue(p).levels.table(2).departures[2, :, 0]
    return weights[2] @ departures / (weights[1, 0] * float(p["lambda"]))


def _first_pole() -> sp.Expr:
    return named(jam_theory().z_minus, **{"lambda": sp.Symbol("load") * jam_theory().capacity})


_FIRST_POLE = law.of_far_levels("z_minus")
printed, worded, ours = makers(section="5.3", domain=_TILTED, given=_GIVEN)
CLAIMS = [
    worded(
        "jam-partial-balance",
        "The theorem's conditions may not be fulfilled. At the rates of figure 1, with lambda = 10 and lambda_a = 6, "
        "the two sides of equation 11 for one fast car do not have the ratio 1.",
        domain={name: (value, value) for name, value in _EXAMPLE.items()},
        formula=lambda: sp.Ne(_balance_ratio(), 1, evaluate=False),
        derived=_balance_ratio,
        proof=lambda _: [(_balance_ratio() - 1) ** 2 > 0],
        assertion=True,
        digits=12,
        note="What appendix B calls partial balance is the sum over a level, and that holds: see level-balance.",
        **law.of_law(_balance_ratio_in),
    ),
    printed(
        "jam-h",
        "The cumulant generating function h = log E exp(-s n - t rate), where g is g(z) at z = exp(-s).",
        formula=_H,
        derived=lambda: named(jam_theory().h.subs(G(sp.exp(S)), sp.Symbol("g")), s="-s", t="-t"),
        numeric=lambda p: law.queue(p).cumulants(-p.s, -p.t).h,
        simulate=lambda p, *run: law.queue(p).simulated(
            lambda weights, n, rate: np.log((weights * np.exp(-float(p.s) * n - float(p.t) * rate)).sum()),
            *run,
        ),
    ),
    printed(
        "jam-h-ss",
        "h_ss, where g1 and g2 are the derivatives of g in s.",
        formula="(g*g2 - g1^2)/g^2",
        **_hessian(0),
    ),
    printed("jam-h-st", "h_st.", formula="g*(lambda*exp(-s)*g + (1 - lambda*exp(-s))*g1)/g^2", **_hessian(1)),
    printed(
        "jam-h-tt",
        "h_tt.",
        formula="g*(mu_a*mu_b*pi_0 + (lambda*(mu_a + mu_b)*exp(-s) - lambda^2 - mu_a*mu_b)*g)/g^2",
        **_hessian(2),
        note="lambda^2 lacks a factor exp(-2 s). It is right if lambda is chosen so that s = 0.",
    ),
    printed(
        "saddle-point",
        "g'(s) at the saddle point, with rho read as the mean length of a queue, d/(1 - d).",
        numeric=_differenced_g,
        digits=16,
        simulate=lambda p, *run: law.queue(p).simulated(
            lambda weights, n, _: -(weights * n * np.exp(-float(p.s) * n)).sum(), *run
        ),
        given=_GIVEN | {"rho": _mean_length},
        formula="-rho",
        derived="-g*rho",
        note="It is right at s = 0, where g = 1. This section does not define rho. If it is the density of cars, "
        "as in section 2, the formula fails at s = 0 too.",
    ),
    worded(
        "jam-diagram",
        f"The ring of independent jam queues has about the lattice's flow, at densities {', '.join(_DENSITIES)}.",
        domain={},
        formula=_jam_flows,
        approximation=True,
        within=0.15,
        regime="that of figure 7(b): 1,000 sites, and mu_a = 10 mu_b = 10 gamma = 100 delta",
        note="The paper calls this a mean field, and reports a discrepancy. The choice of lambda is ours: "
        "see jam-closure.",
        simulate=_simulated_flows,
    ),
    ours(
        "jam-closure",
        "The jam method's queue has the ring's mean length, and as many fast cars leave it as arrive. "
        "The paper leaves lambda free; the flow and variance are those of this queue.",
        domain=_RING,
        derived=_closure,
        numeric=lambda p: _closure_from(
            p, _closed(p)[1].probabilities[0].sum(), *_closed(p)[1].cumulants()[1:]
        ),
        simulate=_simulated_closure,
    ),
    worded(
        "no-macroscopic-jam",
        "On a large ring a jam queue's length has a geometric tail: z_minus exceeds 1 at any load below capacity.",
        domain=RATES | {"load": ("1/100", "99/100")},
        formula=lambda: _first_pole() > 1,
        derived=_first_pole,
        numeric=lambda p: _FIRST_POLE["numeric"](law.loaded(p)),
        simulate=lambda p, *run: _FIRST_POLE["simulate"](law.loaded(p), *run),
        simulated_on={"load": ("1/2", "4/5")},
        assertion=True,
        note="This is judged for the ring of jam queues. For the lattice, no finite simulation can decide it.",
    ),
]
