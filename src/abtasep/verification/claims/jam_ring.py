"""Section 5.3: a ring of jam queues. Here h = log E exp(-s n - t rate), and g(s) stands for g(z) at z = exp(-s)."""

from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.methods.diagram import fundamental_diagram
from abtasep.methods.exact import exact
from abtasep.methods.jam_statistics import jam_sizes
from abtasep.numeric.jam import jam_point
from abtasep.sim.observers.jams import JamSizes
from abtasep.symbolic.ensemble import S, ensemble
from abtasep.symbolic.jam import G, Z, jam_theory
from abtasep.symbolic.rational import tidy
from abtasep.verification import routes
from abtasep.verification.claim import Claim
from abtasep.verification.claims import jam_law as law
from abtasep.verification.claims.common import RATES, TOO_RARE, WORK, derivation, later, mp, named
from abtasep.verification.claims.deviations import log_partition
from abtasep.verification.domain import Point

_TILTED = law.QUEUE | {"s": ("1/10", 1), "t": ("1/20", "1/4")}
_RING = RATES | {"density": ("1/10", "2/5")}
_SMALL = {"queues": range(3, 7), "clients": range(3, 7)}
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


def _tilted_density(p: Point) -> Any:
    mean = law.queue(p).cumulants(-p.s).s
    return mean / (1 + mean)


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


def _jam_flow(p: Point) -> float:
    """The flow of `fd --method jam`."""
    return fundamental_diagram("abtasep", p.only(RATES), density=p.density, method="jam").rows[0]["flow"]


def _ratio_of_partitions(p: Point) -> Any:
    """pi(n) Z_(L-1)(N - n)/Z_L(N) at n = 2, for M/M/1 queues."""
    load = mpmath.mpf(1) / 2
    return (
        (1 - load)
        * load**2
        * mpmath.exp(
            log_partition(p.queues - 1, p.clients - 2, load) - log_partition(p.queues, p.clients, load)
        )
    )


def _canonical_law(p: Point) -> Any:
    """The law of one queue that `exact` gives."""
    return (
        exact("mm1", sites=p.queues + p.clients, cars=p.clients, rational=True)
        .queue_law()
        .rows[2]["probability"]
    )


def _simulated_jams(
    model: str, rates: Any, sites: int, cars: int, lengths: list[int], rng: int, effort: float
) -> Any:
    """Per hole."""
    (found,) = routes.ring_run(
        model, rates, rng, WORK * effort, sites=sites, cars=cars, observe=JamSizes()
    ).recordings
    return [
        [part[found["length"] == n].sum() * sites / (sites - cars) for n in lengths]
        for (part,) in routes.measured(found, "per_site")
    ]


def _jam_lengths(p: Point) -> list[float]:
    """The chances of 1, 2 and 3 cars behind a hole, by `jam_sizes`, for 35 cars on 100 sites."""
    return jam_sizes("abtasep", p, sites=100, cars=35).column("probability")[1:4]


def _m_m_1() -> tuple[Any, Any]:
    """h(s, 0) at lambda = mu/2, and the s at which its derivative is a given mean."""
    h, mean = named(derivation("mm1")["h"], **{"t": 0, "mu": 2, "lambda": 1}), sp.Dummy()
    (tilt,) = sp.solve(tidy(h.diff(S)).subs(sp.exp(S), Z) - mean, Z)
    return (lambda m: sp.log(tidy(sp.exp(h).subs(sp.exp(S), tilt.subs(mean, m))))), (
        lambda m: sp.log(tidy(tilt.subs(mean, m)))
    )


def _saddle_exponent(is_printed: bool) -> sp.Expr:
    (h, s), (d, x) = _m_m_1(), sp.symbols("d x")
    ring, rest = d / (1 - d), (d - x) / (1 - d)
    if is_printed:
        shifted = (d - x) / (1 - (d - x))
        return h(shifted) - h(ring) - (d - x) / (1 - d - x) * s(shifted) + ring * s(ring)
    # Z_(L-1)(N - n) and Z_L(N), each at its own saddle point.
    return (h(rest) - rest * s(rest)) - (h(ring) - ring * s(ring))


def _counted_exponent(p: Point) -> Any:
    (d, x), queues, load = mp(p, "d x"), mpmath.mpf(10) ** 26, mpmath.mpf(1) / 2
    return (
        log_partition(queues - 1, queues * (d - x) / (1 - d), load)
        - log_partition(queues, queues * d / (1 - d), load)
    ) / queues


claim = partial(Claim, section="5.3", domain=_TILTED, given=_GIVEN)
CLAIMS = [
    claim(
        "jam-partial-balance",
        "State by state, the jam queue has partial balance: departures bring lambda a_n into the fast "
        "state of level n. "
        "The paper uses that name for the sum over a level, and doubts the theorem's conditions.",
        domain=law.DOMAIN,
        given=law.GIVEN,
        formula="lambda*a_n",
        derived=lambda: (
            sp.Matrix([sp.symbols("a_next b_next")])
            * jam_theory()._levels.at(sp.Symbol("n") + 1).departures[:, 0]
        ),
        assertion=True,
        why_not_simulated="the weights are simulated in recursion",
    ),
    claim(
        "jam-h",
        "The cumulant generating function.",
        formula=_H,
        derived=lambda: named(jam_theory().h.subs(G(sp.exp(S)), sp.Symbol("g")), s="-s", t="-t"),
        numeric=lambda p: law.queue(p).cumulants(-p.s, -p.t).h,
        simulate=lambda p, *run: law.queue(p).simulated(
            lambda weights, n, rate: np.log((weights * np.exp(-float(p.s) * n - float(p.t) * rate)).sum()),
            *run,
        ),
    ),
    claim(
        "jam-h-ss",
        "h_ss, where g1 and g2 are the derivatives of g in s.",
        formula="(g*g2 - g1^2)/g^2",
        **_hessian(0),
    ),
    claim("jam-h-st", "h_st.", formula="g*(lambda*exp(-s)*g + (1 - lambda*exp(-s))*g1)/g^2", **_hessian(1)),
    claim(
        "jam-h-tt",
        "h_tt.",
        formula="g*(mu_a*mu_b*pi_0 + (lambda*(mu_a + mu_b)*exp(-s) - lambda^2 - mu_a*mu_b)*g)/g^2",
        **_hessian(2),
    ),
    claim(
        "saddle-point",
        "g'(s) at the s that gives the density d.",
        given=_GIVEN | {"d": _tilted_density},
        formula="-d",
        derived=lambda: -sp.Symbol("g") * named(ensemble("cars").clients_per_queue, density="d"),
        numeric=_GIVEN["g1"],
        simulate=lambda p, *run: law.queue(p).simulated(
            lambda weights, n, _: -(weights * n * np.exp(-float(p.s) * n)).sum(), *run
        ),
    ),
    claim(
        "jam-diagram",
        "The ring of independent jam queues has the lattice's flow.",
        domain=_RING,
        formula=_jam_flow,
        approximation=True,
        simulate=lambda p, rng, effort: routes.large_ring(
            "abtasep", p.only(RATES), p.density, "flow", rng, WORK * effort
        ),
    ),
    claim(
        "canonical-law",
        "The law of one queue on a finite ring.",
        domain=_SMALL,
        formula=_ratio_of_partitions,
        derived=_canonical_law,
        simulate=lambda p, *run: _simulated_jams("tasep", None, p.queues + p.clients, p.clients, [2], *run),
    ),
    claim(
        "saddle-form",
        "The exponent of its saddle form, over L, for M/M/1 queues at lambda = mu/2.",
        domain={"d": ("1/2", "7/10"), "x": ("1/20", "1/5")},
        formula=lambda: _saddle_exponent(True),
        derived=lambda: _saddle_exponent(False),
        numeric=_counted_exponent,
        why_not_simulated=TOO_RARE,
    ),
    claim(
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
    claim(
        "cluster-sizes",
        "The jam queue's law is that of the lattice's clusters.",
        domain=RATES,
        formula=_jam_lengths,
        approximation=True,
        simulate=lambda p, *run: _simulated_jams("abtasep", p, 100, 35, [1, 2, 3], *run),
    ),
    claim(
        "no-macroscopic-jam",
        "On a large ring a jam queue's length has a geometric tail: z_minus exceeds 1 at any load below capacity.",
        domain=RATES | {"load": ("1/100", "99/100")},
        formula=lambda: (
            named(
                jam_theory().z_minus,
                **{"lambda": later("load*capacity", capacity=lambda: jam_theory().capacity)()[0]},
            )
            > 1
        ),
        why_not_simulated="an inequality",
    ),
]
