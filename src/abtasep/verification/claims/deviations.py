"""Sections 4.1 and 4.2, tried on M/M/1 queues of rate 1, whose partition functions can be counted at any size."""

import math
from fractions import Fraction
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import Any

import mpmath
import sympy as sp

from abtasep.methods.deviations import large_deviations, tilted_law
from abtasep.methods.exact import exact
from abtasep.sim.observers.flows import FlowHistogram
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.ensemble import ensemble, flow_density
from abtasep.verification import routes
from abtasep.verification.claim import Claim
from abtasep.verification.claims.common import TOO_RARE, WORK, derivation, later, mp, named
from abtasep.verification.domain import Point

_RING = {"queues": range(3, 6), "clients": range(3, 6)}
_PLANE = {"d": ("1/4", "3/4"), "phi": ("1/20", "1/5"), "lambda": ("1/4", "3/4")}
_HUGE = 10**24
_DETERMINANT = "(h_ss*h_tt - h_st^2)"


def log_binomial(top: Any, bottom: Any) -> Any:
    return mpmath.loggamma(top + 1) - mpmath.loggamma(bottom + 1) - mpmath.loggamma(top - bottom + 1)


def log_partition(queues: Any, clients: Any, load: Any, busy: Any = None) -> Any:
    """log Z_L[N], or log Z_L[N, Phi] if that many queues are busy: all arrangements weigh the same."""
    ways = (
        log_binomial(queues + clients - 1, clients)
        if busy is None
        else log_binomial(queues, busy) + log_binomial(clients - 1, busy - 1)
    )
    return ways + queues * mpmath.log(1 - load) + clients * mpmath.log(load)


def _counted(p: Point, flow: Any = None, queues: int = _HUGE) -> Any:
    d, load = mp(p, "d lambda")
    return log_partition(
        queues, queues * d / (1 - d), load, None if flow is None else queues * to_mpf(flow) / (1 - d)
    )


def _counted_k(p: Point, flow: Any) -> Any:
    with mpmath.workdps(120):
        return (_counted(p, None, _HUGE**2) - _counted(p, flow, _HUGE**2)) / _HUGE**2


@cache
def _row(p: Point, is_typical: bool = False) -> dict[str, Any]:
    flow = p.d * (1 - p.d) if is_typical else p.phi
    return large_deviations("mm1", {"lambda": p["lambda"]}, density=p.d, flow=flow, digits=48).rows[0]


@cache
def _h_function() -> NumericFunction:
    h, (s, t, rate) = named(derivation("mm1")["h"], mu=1), sp.symbols("s t lambda")
    return NumericFunction([s, t, rate], [h, h.diff(s), h.diff(t), h.diff(s, 2), h.diff(s, t), h.diff(t, 2)])


def _tilted(is_typical: bool, index: int, p: Point) -> Any:
    row = _row(p, is_typical)
    return [row["s"], row["t"], *_h_function().mpmath(row["s"], row["t"], p["lambda"])][index]


_NAMES = ("s", "t", "h", "h_s", "h_t", "h_ss", "h_st", "h_tt")
_AT_FLOW = {name: partial(_tilted, False, index) for index, name in enumerate(_NAMES)}
_TYPICAL = {name: partial(_tilted, True, index) for index, name in enumerate(_NAMES)}
_BOTH = (
    _AT_FLOW | {f"{name}_0": function for name, function in _TYPICAL.items()} | {"pi": lambda _: +mpmath.pi}
)


def _flow_law(p: Point) -> list[Any]:
    """The ratio of the product form's partition functions, for 2 busy queues."""
    ring = exact("mm1", sites=p.queues + p.clients, cars=p.clients, rational=True)
    return ring.flow_law().rows[1]["partition_function"] / ring.partition_function


def _simulated_flow_law(p: Point, rng: int, effort: float) -> Any:
    run = routes.ring_run(
        "tasep", None, rng, WORK * effort, sites=p.queues + p.clients, cars=p.clients, observe=FlowHistogram()
    )
    return [part[0][1] for part in routes.measured(run.recordings[0], "probability")]


def _occupation_sum(p: Point) -> Any:
    """The printed sum of multinomials over the numbers of queues of each length, for 2 busy queues."""
    total = 0
    for lengths in combinations_with_replacement(range(p.clients + 1), p.queues):
        if sum(lengths) == p.clients and sum(map(bool, lengths)) == 2:
            total += math.factorial(p.queues) // math.prod(
                math.factorial(lengths.count(n)) for n in set(lengths)
            )
    return total


def _joint_weight(p: Point) -> Any:
    """Z_L[N, Phi] by convolution."""
    return (
        exact("mm1", sites=p.queues + p.clients, cars=p.clients, rational=True)
        .flow_law()
        .rows[1]["partition_function"]
    )


def _functional(p: Point) -> list[Any]:
    """The printed functional and the three constrained sums, at the tilted law."""
    (load,), law = (
        mp(p, "lambda"),
        list(
            map(
                to_mpf,
                tilted_law("mm1", density=p.d, flow=p.phi, levels=1_200, digits=22).column("probability"),
            )
        ),
    )
    entropy = sum(y * mpmath.log(y / ((1 - load) * load**n)) for n, y in enumerate(law))
    return [entropy, sum(law), mpmath.fdot(law, range(len(law))), sum(law[1:])]


def _prefactor(p: Point, of_flow: bool) -> Any:
    """The counted partition function over its exponential part, times the power of L that is printed."""
    rate = to_mpf(_row(p)["J" if of_flow else "I"])
    return mpmath.exp(_counted(p, p.phi if of_flow else None) + _HUGE * rate) * mpmath.sqrt(_HUGE) ** (
        1 + of_flow
    )


def _curvature(p: Point) -> Any:
    step, flow = Fraction(1, 10**12), p.d * (1 - p.d)
    return sum(weight * _counted_k(p, flow + k * step) for k, weight in ((-1, 1), (0, -2), (1, 1))) * 10**24


def _large_ring(name: str) -> Any:
    return lambda p, rng, effort: routes.large_ring("tasep", None, p.d, name, rng, 3 * WORK * effort)


def _rate(name: str) -> Any:
    def rate(p: Point) -> Any:
        """What `abtasep deviations` gives."""
        return _row(p)[name]

    return rate


plane = partial(Claim, section="4.1", domain=_PLANE, given=_BOTH, why_not_simulated=TOO_RARE)
gaussian = partial(plane, section="4.2")
CLAIMS = [
    Claim(
        "flow-law",
        "The law of the flow is a ratio of partition functions. As printed it is a density: times the step of the "
        "flow, it is a probability, here that of 2 busy queues.",
        section="4.1",
        equation="17, 18",
        domain=_RING,
        derived=_flow_law,
        numeric=lambda p: (
            exact("tasep", sites=p.queues + p.clients, cars=p.clients, digits=25)
            .flow_law()
            .rows[1]["probability"]
        ),
        simulate=_simulated_flow_law,
    ),
    plane(
        "lambda-free",
        "The law of the flow, and so K = J - I, does not depend on lambda.",
        equation="19",
        formula=later("J - I"),
        given={name: _rate(name) for name in "JI"},
        derived=lambda p: large_deviations("mm1", density=p.d, flow=p.phi, digits=25).rows[0]["K"],
        numeric=lambda p: _counted_k(p, p.phi),
    ),
    Claim(
        "occupation-sum",
        "The partition function as a sum over occupation numbers.",
        section="4.1",
        equation="20",
        domain=_RING,
        formula=_occupation_sum,
        derived=_joint_weight,
        why_not_simulated="see flow-law",
    ),
    plane(
        "variational-solution",
        "The tilted law meets the three constraints, and the functional is J there.",
        equation="21 to 23",
        formula=_functional,
        derived=lambda p: [_row(p)["J"], 1, p.d / (1 - p.d), p.phi / (1 - p.d)],
        digits=18,
    ),
    plane(
        "multipliers",
        "The derivatives of h at the multipliers.",
        equation="24",
        formula=["d/(1 - d)", "phi/(1 - d)"],
        derived=["h_s", "h_t"],
    ),
    plane(
        "rate-j",
        "J as the Legendre transform of h.",
        formula="d/(1 - d)*s + phi/(1 - d)*t - h",
        derived=_rate("J"),
        numeric=lambda p: -_counted(p, p.phi, _HUGE**2) / _HUGE**2,
    ),
    plane(
        "rate-i",
        "I as the Legendre transform at t = 0.",
        where=lambda p: p.d != p["lambda"],
        formula="d/(1 - d)*s_0 - h_0",
        derived=_rate("I"),
        numeric=lambda p: -_counted(p, None, _HUGE**2) / _HUGE**2,
    ),
    gaussian(
        "typical-flow",
        "The diagram is the flow at which the second multiplier is 0.",
        equation="25",
        given=_TYPICAL,
        formula="(1 - d)*h_t",
        derived=lambda: named(ensemble("cars").flow, density="d"),
        numeric=lambda p: mpmath.findroot(
            lambda flow: _counted_k(p, flow + 1e-12) - _counted_k(p, flow - 1e-12),
            (0.18, 0.19),
            tol=1e-70,
            verify=False,
        ),
        simulate=_large_ring("flow"),
    ),
    gaussian(
        "prefactor-n",
        "The prefactor of Z_L(N), times the root of L.",
        equation="26",
        formula="1/sqrt(2*pi*h_ss_0)",
        numeric=partial(_prefactor, of_flow=False),
        digits=18,
    ),
    gaussian(
        "prefactor-n-phi",
        "The prefactor of Z_L(N, Phi), times L.",
        equation="27, 28",
        formula=f"1/sqrt((2*pi)^2*{_DETERMINANT})",
        numeric=partial(_prefactor, of_flow=True),
        digits=18,
    ),
    gaussian(
        "prefactor-p",
        "The prefactor of P(phi | d), over the root of L.",
        formula=later(f"sqrt(h_ss_0/(2*pi*(1 - d)^2*{_DETERMINANT}))", pi=sp.pi),
        derived=lambda: named(flow_density(), K=0, L=1, share="1 - d"),
        numeric=lambda p: _prefactor(p, True) / _prefactor(p, False) / to_mpf(1 - p.d),
        digits=18,
    ),
    gaussian(
        "curvature",
        "The second derivative of J, and so of K, in the flow at the diagram.",
        given=_TYPICAL,
        formula=f"h_ss/((1 - d)^2*{_DETERMINANT})",
        derived=lambda: named(
            1 / (ensemble("cars").variance * ensemble("cars").queues_per_site), density="d"
        ),
        numeric=_curvature,
        why_not_simulated="see flow-variance",
        digits=18,
    ),
    gaussian(
        "flow-variance",
        "The variance of the flow, times the L/(1 - d) sites.",
        equation="29",
        given=_TYPICAL,
        formula=f"(1 - d)^2*{_DETERMINANT}/h_ss/(1 - d)",
        derived=lambda: named(ensemble("cars").variance, density="d"),
        numeric=lambda p: 1 / _curvature(p) / to_mpf(1 - p.d),
        simulate=_large_ring("variance"),
        digits=18,
    ),
]
