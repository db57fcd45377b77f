"""Sections 4.1 and 4.2, tried on M/M/1 queues of rate 1, whose partition functions can be counted at any size."""

import math
from fractions import Fraction
from functools import cache, partial
from itertools import combinations_with_replacement, product
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.methods.deviations import large_deviations, tilted_law
from abtasep.methods.exact.solution import exact
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.queues.ensemble import ensemble, flow_density
from abtasep.verification.claims.common import (
    carried,
    derivation,
    large_tasep,
    later,
    makers,
    mp,
    named,
    simulated_busy_chance,
)
from abtasep.verification.claims.queues import large_rings
from abtasep.verification.claims.queues.large_rings import HUGE, counted, counted_k
from abtasep.verification.domain import Point

_RING = {"queues": range(3, 6), "clients": range(3, 6)}
_PLANE = {"d": ("1/4", "3/4"), "phi": ("1/20", "1/5"), "lambda": ("1/4", "3/4")}
# Where a simulated queue often visits the lengths that the tilted law favours.
_SAMPLED = {"d": ("3/10", "2/5"), "phi": ("1/8", "3/20"), "lambda": ("7/10", "3/4")}
_DETERMINANT = "(h_ss*h_tt - h_st^2)"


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


def _listed_arrangements(p: Point) -> int:
    arrangements = product(range(p.clients + 1), repeat=p.queues)
    return sum(sum(lengths) == p.clients and lengths.count(0) == p.queues - 2 for lengths in arrangements)


def _simulated_arrangements(p: Point, rng: int, effort: float) -> Any:
    """All arrangements are equally likely."""
    total = math.comb(p.queues + p.clients - 1, p.clients)
    return carried(lambda chance: chance * total, simulated_busy_chance(2, p, rng, effort))


def _tilted_sums(p: Point) -> list[Any]:
    """The functional and the three sums at the derived multipliers, with the queue's law from its folded levels."""
    s, t, h = (_AT_FLOW[name](p) for name in ("s", "t", "h"))
    found = large_rings.queue(p).cumulants(s, t)
    total = mpmath.exp(found.h - h)
    return [total * (s * found.s + t * found.t - h), total, total * found.s, total * found.t]


def _simulated_sums(first: int, p: Point, *run: Any) -> Any:
    """The same with a simulated law, from the `first` on."""
    s, t, h = (float(_AT_FLOW[name](p)) for name in ("s", "t", "h"))

    def read(law: Any, lengths: Any, rates: Any) -> list[float]:
        exponents = s * lengths + t * rates - h
        return [(law * np.exp(exponents) * term).sum() for term in (exponents, 1, lengths, rates)][first:]

    return large_rings.queue(p).simulated(read, *run)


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
    return mpmath.exp(counted(p, p.phi if of_flow else None) + HUGE * rate) * mpmath.sqrt(HUGE) ** (
        1 + of_flow
    )


def _curvature(p: Point) -> Any:
    step, flow = Fraction(1, 10**12), p.d * (1 - p.d)
    return sum(weight * counted_k(p, flow + k * step) for k, weight in ((-1, 1), (0, -2), (1, 1))) * 10**24


def _simulated_curvature(p: Point, *run: Any) -> Any:
    return carried(lambda variance: 1 / variance / float(1 - p.d), large_tasep(p.d, "variance", *run))


def _sampled(name: str) -> dict[str, Any]:
    return {"simulate": partial(large_rings.simulated, name), "simulated_on": _SAMPLED}


def _rate(name: str) -> Any:
    def rate(p: Point) -> Any:
        """What `abtasep deviations` gives."""
        return _row(p)[name]

    return rate


printed, worded, _ = makers(section="4.1", domain=_PLANE, given=_BOTH)
gaussian, gaussian_worded, _ = makers(section="4.2", domain=_PLANE, given=_BOTH)
CLAIMS = [
    worded(
        "flow-law",
        "The law of the flow is a ratio of partition functions. As printed it is a density: times the step of the "
        "flow, it is a probability, here that of 2 busy queues.",
        equation="17, 18",
        domain=_RING,
        derived=_flow_law,
        numeric=lambda p: (
            exact("tasep", sites=p.queues + p.clients, cars=p.clients, digits=25)
            .flow_law()
            .rows[1]["probability"]
        ),
        given={},
        simulate=partial(simulated_busy_chance, 2),
    ),
    worded(
        "lambda-free",
        "The law of the flow, and so K = J - I, does not depend on lambda.",
        equation="19",
        formula=later("J - I"),
        given={name: _rate(name) for name in "JI"},
        derived=lambda p: large_deviations("mm1", density=p.d, flow=p.phi, digits=25).rows[0]["K"],
        numeric=lambda p: counted_k(p, p.phi),
        **_sampled("K"),
    ),
    worded(
        "occupation-sum",
        "The partition function as a sum over occupation numbers.",
        equation="20",
        domain=_RING,
        formula=_occupation_sum,
        derived=_joint_weight,
        given={},
        numeric=_listed_arrangements,
        simulate=_simulated_arrangements,
    ),
    worded(
        "variational-solution",
        "The tilted law meets the three constraints, and the functional is J there.",
        equation="21 to 23",
        formula=_functional,
        derived=lambda p: [_row(p)["J"], 1, p.d / (1 - p.d), p.phi / (1 - p.d)],
        digits=18,
        numeric=_tilted_sums,
        simulate=partial(_simulated_sums, 0),
        simulated_on=_SAMPLED,
    ),
    printed(
        "multipliers",
        "The derivatives of h at the multipliers.",
        equation="24",
        formula=["d/(1 - d)", "phi/(1 - d)"],
        derived=["h_s", "h_t"],
        numeric=lambda p: _tilted_sums(p)[2:],
        simulate=partial(_simulated_sums, 2),
        simulated_on=_SAMPLED,
    ),
    printed(
        "rate-j",
        "J as the Legendre transform of h.",
        formula="d/(1 - d)*s + phi/(1 - d)*t - h",
        derived=_rate("J"),
        numeric=lambda p: -counted(p, p.phi, HUGE**2) / HUGE**2,
        **_sampled("J"),
    ),
    printed(
        "rate-i",
        "I as the Legendre transform at t = 0.",
        where=lambda p: p.d != p["lambda"],
        formula="d/(1 - d)*s_0 - h_0",
        derived=_rate("I"),
        numeric=lambda p: -counted(p, None, HUGE**2) / HUGE**2,
        **_sampled("I"),
    ),
    gaussian_worded(
        "typical-flow",
        "The diagram is the flow at which the second multiplier is 0.",
        equation="25",
        given=_TYPICAL,
        formula="(1 - d)*h_t",
        derived=lambda: named(ensemble("cars").flow, density="d"),
        numeric=lambda p: mpmath.findroot(
            lambda flow: counted_k(p, flow + 1e-12) - counted_k(p, flow - 1e-12),
            (0.18, 0.19),
            tol=1e-70,
            verify=False,
        ),
        simulate=lambda p, *run: large_tasep(p.d, "flow", *run),
    ),
    gaussian(
        "prefactor-n",
        "The prefactor of Z_L(N), times the root of L.",
        equation="26",
        formula="1/sqrt(2*pi*h_ss_0)",
        numeric=partial(_prefactor, of_flow=False),
        digits=18,
        **_sampled("single"),
    ),
    gaussian(
        "prefactor-n-phi",
        "The prefactor of Z_L(N, Phi), times L.",
        equation="27, 28",
        formula=f"1/sqrt((2*pi)^2*{_DETERMINANT})",
        numeric=partial(_prefactor, of_flow=True),
        digits=18,
        **_sampled("joint"),
    ),
    gaussian(
        "prefactor-p",
        "The prefactor of P(phi | d), over the root of L.",
        formula=later(f"sqrt(h_ss_0/(2*pi*(1 - d)^2*{_DETERMINANT}))", pi=sp.pi),
        derived=lambda: named(flow_density(), K=0, L=1, share="1 - d"),
        numeric=lambda p: _prefactor(p, True) / _prefactor(p, False) / to_mpf(1 - p.d),
        digits=18,
        **_sampled("conditional"),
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
        digits=18,
        simulate=_simulated_curvature,
    ),
    gaussian(
        "flow-variance",
        "The variance of the flow, times the L/(1 - d) sites.",
        equation="29",
        given=_TYPICAL,
        formula=f"(1 - d)^2*{_DETERMINANT}/h_ss/(1 - d)",
        derived=lambda: named(ensemble("cars").variance, density="d"),
        numeric=lambda p: 1 / _curvature(p) / to_mpf(1 - p.d),
        simulate=lambda p, *run: large_tasep(p.d, "variance", *run),
        digits=18,
    ),
]
