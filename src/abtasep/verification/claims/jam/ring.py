"""Section 5.3: a ring of jam queues, taken to be independent. `notation` explains the names of one queue.

- h(s, t) is the cumulant generating function of a queue's length n and its service rate. Here, as in section 4.3, the
  paper writes h = log E exp(-s n - t rate). Its second derivatives are taken at t = 0.
- g is the paper's g(s), which stands for g(z) at z = exp(-s). g1 and g2 are its derivatives in s.
- The closure is the choice of lambda and lambda_a for a ring of a given density: a queue's mean length is the cars
  per hole, and as many fast cars leave it as arrive.
"""

from functools import cache
from typing import NamedTuple, SupportsFloat

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Floats, Integers, Real
from abtasep.methods.diagram.fd import fundamental_diagram
from abtasep.numeric.jam.diagram import jam_point
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.jam.notation import G, Z
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.symbolic.queues.ensemble import S
from abtasep.verification import routes
from abtasep.verification.claim_types import Measurement, PointFunction, Values
from abtasep.verification.claims.common import (
    EVENTS_PER_RUN,
    FIGURE_RATES,
    RATES,
    Routes,
    makers,
    mpf_values,
    named,
)
from abtasep.verification.claims.jam import jam_law
from abtasep.verification.claims.jam.jam_law import FAST
from abtasep.verification.claims.jam.notation import derived_first_level, derived_step_to, symbolic_levels
from abtasep.verification.claims.queues.one_queue import simulated_route
from abtasep.verification.domain import DomainByName, Point

_TILTED: DomainByName = {**jam_law.QUEUE, "s": ("1/10", 1), "t": ("1/20", "1/4")}
# One queue is enough to show that partial balance can fail.
_EXAMPLE = {**FIGURE_RATES, "lambda": 10, "lambda_a": 6}

# The central difference for g'(s) is off by the square of its step, below the 16 digits that its claim compares.
_LOG10_DIFFERENCE_STEP = -10
# Some more than the 20 digits that a claim compares.
_CLOSURE_DIGITS = 30
# The ring of figure 7(b). The densities are our choice.
_FIGURE_SITES = 1_000
_DENSITIES = ("0.1", "0.2", "0.35", "0.5", "0.8")
# So large a ring needs more events than usual to form its jams. This trades time against the noise in the flow.
_FIGURE_EVENTS = 10 * EVENTS_PER_RUN


# Partial balance (equation 11) in the state of one fast car: the departures that lead to it, over the arrivals that
# leave it.


def _derived_balance_ratio() -> sp.Expr:
    level_1 = derived_first_level()
    level_2 = derived_step_to(2) * level_1
    inflow = level_2.dot(symbolic_levels().at(2).departures[:, FAST])
    return sp.cancel(named(inflow / (sp.Symbol("lambda") * level_1[FAST]), **_EXAMPLE))


def _balance_ratio_in(law: Floats, point: Point) -> Real:
    departures = jam_law.queue(point).levels.table(2).departures[2, :, FAST]
    ratio: Real = law[2] @ departures / (law[1, FAST] * float(point["lambda"]))
    return ratio


# g(s) = E exp(-s n) and its derivatives, from the solved law. Its `cumulants` have the signs of section 4.1.


def _g(point: Point) -> Real:
    return mpmath.exp(jam_law.queue(point).cumulants(-point.s).h)


def _tilted_mean_length(point: Point) -> Real:
    mean: Real = jam_law.queue(point).cumulants(-point.s).s
    return mean


def _g1(point: Point) -> Real:
    """-E[n exp(-s n)]."""
    return -_g(point) * _tilted_mean_length(point)


def _g2(point: Point) -> Real:
    """E[n^2 exp(-s n)]."""
    h = jam_law.queue(point).cumulants(-point.s)
    mean_square: Real = h.ss + h.s**2
    return _g(point) * mean_square


_GIVEN: dict[str, PointFunction] = {"pi_0": jam_law.pi_0, "g": _g, "g1": _g1, "g2": _g2}


def _differenced_g1(point: Point) -> Real:
    """g'(s) from two values of g, with no use of the mean length."""
    s = to_mpf(point.s)
    step = mpmath.mpf(10) ** _LOG10_DIFFERENCE_STEP
    after = jam_law.generating(point, mpmath.exp(-s - step))
    before = jam_law.generating(point, mpmath.exp(-s + step))
    return (after - before) / (2 * step)


def _g1_in(law: Floats, lengths: Integers, _rates: Floats, point: Point) -> float:
    return float(-(law * lengths * np.exp(-float(point.s) * lengths)).sum())


# h and its Hessian.


def _h_in(law: Floats, lengths: Integers, rates: Floats, point: Point) -> float:
    return float(np.log((law * np.exp(-float(point.s) * lengths - float(point.t) * rates)).sum()))


def _derived_hessian(row: int, column: int) -> sp.Expr:
    """An entry of the theory's Hessian, which is written with derivatives in z, in terms of g, g1 and g2.

    At z = exp(-s), d/dz = -(1/z) d/ds. Reversing the signs of both s and t changes no second derivative of h.
    """
    g, g1, g2 = sp.symbols("g g1 g2")
    in_s = {G(Z).diff(Z, 2): (g2 + g1) / Z**2, G(Z).diff(Z): -g1 / Z, G(Z): g}
    return sp.expand(jam_theory().hessian[row, column].subs(in_s)).subs(Z, sp.exp(-S))


def _hessian_routes(entry: str) -> Routes:
    """The routes to the entry "ss", "st" or "tt": a covariance under the law tilted by exp(-s n)."""

    def from_law(law: Floats, lengths: Integers, rates: Floats, point: Point) -> float:
        tilted = law * np.exp(-float(point.s) * lengths)
        h_ss, h_st, h_tt = routes.covariances(tilted / tilted.sum(), lengths, rates)
        return {"ss": h_ss, "st": h_st, "tt": h_tt}[entry]

    return Routes(
        numeric=lambda point: getattr(jam_law.queue(point).cumulants(-point.s), entry),
        simulate=simulated_route(jam_law.queue, from_law),
    )


# The fundamental diagram.


def _jam_flows(_: Point) -> list[float]:
    """The flows of `fd --method jam`."""
    return fundamental_diagram("abtasep", FIGURE_RATES, density=_DENSITIES, method="jam").column("flow")


def _simulated_flows(_: Point, rng: int, effort: float) -> Measurement:
    """The flows of the lattice, from one run at each density."""
    runs = [
        routes.ring_run(
            "abtasep",
            FIGURE_RATES,
            rng + index,
            _FIGURE_EVENTS * effort,
            sites=_FIGURE_SITES,
            density=density,
        )
        for index, density in enumerate(_DENSITIES)
    ]
    return [run.flow for run in runs], [run.flow_error for run in runs]


# The closure. The routes take lambda and lambda_a from the jam method, and look at the queue with those arrivals.


class _Closure(NamedTuple):
    """The two quantities that the closure fixes, and the diagram that follows."""

    mean_length: SupportsFloat
    fast_flux: SupportsFloat  # of fast cars into the queue, or out of it
    flow: SupportsFloat
    variance: SupportsFloat


class _ClosedQueue(NamedTuple):
    """What the jam method finds at a density, and the queue with the arrival rates that it chose."""

    predicted: _Closure
    queue: routes.Alone


@cache
def _closed_queue(point: Point) -> _ClosedQueue:
    found = jam_point([sp.Rational(point[name]) for name in RATES], point.density, _CLOSURE_DIGITS)
    cars_per_hole = point.density / (1 - point.density)
    parameters = Point({**point.only(RATES), "lambda": found.arrivals, "lambda_a": found.fast_arrivals})
    return _ClosedQueue(
        _Closure(cars_per_hole, found.fast_arrivals, found.flow, found.variance),
        routes.alone("jam-queue", parameters),
    )


def _derived_closure(point: Point) -> _Closure:
    """d/(1 - d), and the lambda_a, flow and variance of `fd --method jam`."""
    return _closed_queue(point).predicted


def _closure_from_moments(
    point: Point, pi_0: Real, mean_length: Real, mean_rate: Real, covariances: list[Real]
) -> _Closure:
    """The same four quantities from the moments of the queue's law. The variance is that of equation 29."""
    mu_a, mu_b, density = mpf_values(point, "mu_a mu_b density")
    h_ss, h_st, h_tt = covariances
    # The chances of a fast and a slow leader add up to 1 - pi_0. Weighted by mu_a and mu_b, they give the mean rate.
    fast_flux = mu_a * (mean_rate - mu_b * (1 - pi_0)) / (mu_a - mu_b)
    return _Closure(
        mean_length, fast_flux, (1 - density) * mean_rate, (1 - density) * (h_tt - h_st**2 / h_ss)
    )


def _solved_closure(point: Point) -> _Closure:
    queue = _closed_queue(point).queue
    pi_0 = queue.probabilities[0].sum()
    h = queue.cumulants()
    return _closure_from_moments(point, pi_0, h.s, h.t, [h.ss, h.st, h.tt])


def _closure_in(law: Floats, lengths: Integers, rates: Floats, point: Point) -> Values:
    covariances = routes.covariances(law, lengths, rates)
    return _closure_from_moments(point, law[0].sum(), (law * lengths).sum(), (law * rates).sum(), covariances)


# The tail of a queue's length, which falls as z_minus^-n.


def _derived_z_minus() -> sp.Expr:
    """z_minus, where lambda is the share `load` of the queue's capacity."""
    return named(jam_theory().z_minus, **{"lambda": sp.Symbol("load") * jam_theory().capacity})


def _z_minus_routes() -> Routes:
    at_given_lambda = jam_law.of_long_queues(lambda tail: tail.z_minus)
    return Routes(
        numeric=lambda point: at_given_lambda["numeric"](jam_law.at_load(point)),
        simulate=lambda point, rng, effort: at_given_lambda["simulate"](jam_law.at_load(point), rng, effort),
    )


printed, worded, ours = makers(section="5.3", domain=_TILTED, given=_GIVEN)
CLAIMS = [
    worded(
        "jam-partial-balance",
        "The jam queue need not meet the conditions for a product form. At the rates of figure 1, with "
        "$lambda = 10$ and $lambda_a = 6$, equation 11 fails for one fast car.",
        domain={name: (value, value) for name, value in _EXAMPLE.items()},
        formula=lambda: sp.Ne(_derived_balance_ratio(), 1, evaluate=False),
        derived=_derived_balance_ratio,
        proof=lambda _: [sp.Gt((_derived_balance_ratio() - 1) ** 2, 0)],
        assertion=True,
        digits=12,  # the routes use a table of rates in floats
        note="What appendix B calls partial balance is the sum over a level, and that holds: see [level-balance].",
        **jam_law.of_law(_balance_ratio_in),
    ),
    printed(
        "jam-h",
        "The jam queue's $h(s, t)$ is right as the logarithm of the mean of $exp(-s*n - t*mu)$, if $g(s)$ stands "
        "for $g(z)$ at $z = exp(-s)$: see [h-signs].",
        formula="log(pi_0*(1 + (mu_b*exp(-mu_a*t) - mu_a*exp(-mu_b*t))/(mu_a - mu_b))"
        " + ((mu_a - lambda*exp(-s))*exp(-mu_b*t) + (lambda*exp(-s) - mu_b)*exp(-mu_a*t))/(mu_a - mu_b)*g)",
        derived=lambda: named(jam_theory().h.subs(G(sp.exp(S)), sp.Symbol("g")), s="-s", t="-t"),
        numeric=lambda point: jam_law.queue(point).cumulants(-point.s, -point.t).h,
        simulate=simulated_route(jam_law.queue, _h_in),
    ),
    printed(
        "jam-h-ss",
        "The entry $h_ss$ of the jam queue's Hessian is as printed.",
        formula="(g*g2 - g1^2)/g^2",
        derived=lambda: _derived_hessian(0, 0),
        **_hessian_routes("ss"),
    ),
    printed(
        "jam-h-st",
        "The entry $h_st$, off the diagonal of the jam queue's Hessian, is the covariance of its length and its "
        "service rate.",
        formula="g*(lambda*exp(-s)*g + (1 - lambda*exp(-s))*g1)/g^2",
        derived=lambda: _derived_hessian(0, 1),
        **_hessian_routes("st"),
    ),
    printed(
        "jam-h-tt",
        "The entry $h_tt$ of the jam queue's Hessian is the variance of its service rate.",
        formula="g*(mu_a*mu_b*pi_0 + (lambda*(mu_a + mu_b)*exp(-s) - lambda^2 - mu_a*mu_b)*g)/g^2",
        derived=lambda: _derived_hessian(1, 1),
        **_hessian_routes("tt"),
        note="$lambda^2$ lacks a factor $exp(-2*s)$. It is right if $lambda$ is chosen so that $s = 0$.",
    ),
    printed(
        "saddle-point",
        "The saddle point is the $s$ at which a queue has the ring's mean length. The printed $rho$ is read as that "
        "length, $d/(1 - d)$.",
        given={**_GIVEN, "rho": _tilted_mean_length},
        formula="-rho",
        derived="-g*rho",
        digits=16,
        numeric=_differenced_g1,
        simulate=simulated_route(jam_law.queue, _g1_in),
        note="It is right at $s = 0$, where $g = 1$. This section does not define $rho$. If it is the density of "
        "cars, as in section 2, the formula fails at $s = 0$ too.",
    ),
    worded(
        "jam-diagram",
        f"The ring of independent jam queues has about the lattice's flow, at densities {', '.join(_DENSITIES)}.",
        domain={},
        formula=_jam_flows,
        approximation=True,
        within=0.15,
        regime="that of figure 7(b): 1,000 sites, and $mu_a = 10 mu_b = 10 gamma = 100 delta$",
        note="The paper calls this a mean field, and reports a discrepancy. The choice of $lambda$ is ours: see "
        "[jam-closure].",
        simulate=_simulated_flows,
    ),
    ours(
        "jam-closure",
        "The queue of `fd --method jam` has the ring's mean length, and as many fast cars leave it as arrive. The "
        "paper leaves $lambda$ free; the flow and variance are those of this queue.",
        domain={**RATES, "density": ("1/10", "2/5")},
        derived=_derived_closure,
        numeric=_solved_closure,
        simulate=simulated_route(lambda point: _closed_queue(point).queue, _closure_in),
    ),
    worded(
        "no-macroscopic-jam",
        "On a large ring a jam queue's length has a geometric tail: $z_minus > 1$ at any load below capacity.",
        domain={**RATES, "load": ("1/100", "99/100")},
        formula=lambda: sp.Gt(_derived_z_minus(), 1),
        derived=_derived_z_minus,
        simulated_on={"load": ("1/2", "4/5")},
        assertion=True,
        note="This is judged for the ring of jam queues. For the lattice, no finite simulation can decide it.",
        **_z_minus_routes(),
    ),
]
