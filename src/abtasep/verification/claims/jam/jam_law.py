"""What the claims about the jam queue share: its printed notation, and its law by the independent routes."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from abtasep.models.queues.model import N
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.jam.theory import G, P, R, Z, jam_theory
from abtasep.symbolic.queues.balance import balance_sides, weights
from abtasep.verification import routes
from abtasep.verification.claims.common import RATES, later, mp, named
from abtasep.verification.domain import Point

QUEUE = {
    "mu_a": (5, 9),
    "mu_b": (2, 4),
    "gamma": (1, 4),
    "delta": (1, 4),
    "lambda": ("3/2", 2),
    "lambda_a": ("1/2", "5/4"),
}
DOMAIN = QUEUE | {"z": ("1/2", "9/10"), "n": range(1, 3)}
_NOTATION = {
    "z_minus": "(mu_a + mu_b + lambda + gamma - sqrt(Delta))/(2*lambda)",
    "z_plus": "(mu_a + mu_b + lambda + gamma + sqrt(Delta))/(2*lambda)",
    "eta": "(sqrt(Delta) + gamma - lambda + mu_b - mu_a)/(2*lambda)",
    "Delta": "(lambda - gamma + mu_a - mu_b)^2 + 4*lambda*gamma",
    "u": "lambda_a*(mu_a - mu_b)/lambda^2",
    "v": "(lambda_a*mu_a + lambda_b*mu_b)*pi_0/lambda^2",
    "w": "(mu_a*mu_b + lambda_a*mu_a + lambda_b*mu_b + gamma*mu_a)*pi_0/lambda^2",
    "p_1": "lambda_a/lambda*r",
    "p_n": "lambda_a/lambda*r^n",
    "p_next": "lambda_a/lambda*r^(n + 1)",
    "r": "lambda/(lambda + delta)",
    "lambda_b": "lambda - lambda_a",
}


def written_out(*texts: str, **values: Any) -> Callable[[], list[sp.Expr]]:
    """With the paper's abbreviations written out."""
    return later(*texts, **values, **_NOTATION)


def derived(formula: Any, level: Any = N) -> Any:
    """With g(z) and g(r z) as the symbols g and g_r, and p as that of a level."""
    theory = jam_theory()
    formula = formula.subs({G(R * Z): sp.Symbol("g_r"), G(Z): sp.Symbol("g")})
    return named(formula.subs({P: theory.fast_probability.subs(N, level), R: theory.decay}))


def queue(p: Point) -> routes.Alone:
    return routes.alone("jam-queue", p.only(QUEUE))


def generating(p: Point, z: Any) -> Any:
    return mpmath.exp(queue(p).cumulants(mpmath.log(z)).h)


def decay(p: Point) -> Any:
    rate, delta = mp(p, "lambda delta")
    return rate / (rate + delta)


def _weight(level: Callable[[Point], int], phase: int, p: Point) -> Any:
    return queue(p).probabilities[level(p), phase]


_LEVELS: dict[str, Callable[[Point], int]] = {
    "before": lambda p: p.n - 1,
    "n": lambda p: p.n,
    "next": lambda p: p.n + 1,
    "1": lambda _: 1,
    "2": lambda _: 2,
}
GIVEN: dict[str, Any] = {
    f"{letter}_{name}": partial(_weight, level, phase)
    for name, level in _LEVELS.items()
    for phase, letter in enumerate("ab")
}
GIVEN |= {
    "pi_0": lambda p: queue(p).probabilities[0, 0],
    "g": lambda p: generating(p, to_mpf(p.z)),
    "g_r": lambda p: generating(p, decay(p) * to_mpf(p.z)),
}


def of_law(read: Callable[[Any, Point], Any]) -> dict[str, Any]:
    """Both witnesses, for a function of the law by (level, phase)."""
    return {
        "numeric": lambda p: read(queue(p).probabilities, p),
        "simulate": lambda p, *run: queue(p).simulated(lambda law, *_: read(law, p), *run),
    }


def phase_sums(p: Point) -> list[Any]:
    """g_a(z) and g_b(z): the sum of the weights and that of the service rates determine them."""
    found, (mu_a, mu_b) = queue(p).cumulants(mpmath.log(to_mpf(p.z))), mp(p, "mu_a mu_b")
    whole = mpmath.exp(found.h)
    return list(
        mpmath.lu_solve(mpmath.matrix([[1, 1], [mu_a, mu_b]]), [whole - GIVEN["pi_0"](p), whole * found.t])
    )


def simulated_sums(read: Callable[[Any, Point], Any]) -> Any:
    """`read` takes pi_0, g_a(z) and g_b(z), and the point."""
    return lambda p, *run: queue(p).simulated(
        lambda law, n, _: read(np.append(law[0, 0], (law * float(p.z) ** n)[1:].sum(axis=0)), p), *run
    )


def at_rest(level: Any, names: tuple[str, str, str]) -> list[sp.Expr]:
    """The master equation of the model file, at rest, solved for each weight of a level.

    `names` are the suffixes of a and b on the level below, this level, and the level above.
    """
    levels = jam_theory()._levels
    symbols: dict[sp.Expr, Any] = {}
    for name, shift in zip(names, (-1, 0, 1)):
        own = [sp.Symbol("pi_0"), 0] if level + shift == 0 else sp.symbols(f"a_{name} b_{name}")
        symbols |= dict(zip(weights(levels, level + shift), own))
    outflow, inflow = balance_sides(levels, level)
    unknowns = [symbols[weight] for weight in weights(levels, level)]
    changes = (inflow - outflow).subs(symbols)
    return [
        -change.subs(unknown, 0) / change.diff(unknown)
        for change, unknown in zip(changes, unknowns)
        if unknown != 0
    ]


def loaded(p: Point) -> Point:
    """With the arrival rate that is this share of what a long jam can serve."""
    capacity = named(jam_theory().capacity, **p.only(RATES))
    return Point({**p.only(RATES), "lambda": p.load * Fraction(capacity.p, capacity.q)})


def _far_queue(p: Point) -> routes.Alone:
    """Far up, no new leader is fast. With no fast arrivals, that is so at every level."""
    return routes.alone("jam-queue", Point({**p.only(QUEUE), "lambda_a": 0}))


class Far(NamedTuple):
    """How the weights of long queues behave."""

    z_minus: Any
    z_plus: Any
    eta: Any
    service_rate: Any


def _far_from(step: Any, p: Point) -> Far:
    """From the matrix that takes the row of one level's weights to the next."""
    values, vectors = mpmath.eig(mpmath.matrix(step.T.tolist()))
    slowest, fastest = sorted(range(2), key=lambda index: -abs(values[index]))
    shares = vectors[:, slowest] / sum(vectors[:, slowest])
    rate = mpmath.fdot(shares, mp(p, "mu_a mu_b"))
    return Far(1 / values[slowest], 1 / values[fastest], shares[0] / shares[1], rate)


def far(p: Point) -> Far:
    """By folding the levels."""
    found = _far_queue(p).law
    assert found.tail is not None
    return _far_from(found.tail.step * to_mpf(p["lambda"]) / found.scale, p)


def of_far_levels(*names: str) -> dict[str, Any]:
    """Both witnesses, for some fields of `Far`."""

    def read(law: Any, p: Point) -> list[Any]:
        # The first car to arrive is slow, so the empty queue leads to level 1 as a slow one would.
        before = np.array([[0, law[0, 0]], law[1:].sum(axis=0)])
        after = np.array([law[1], law[2:].sum(axis=0)])
        found = _far_from(np.linalg.solve(before, after), p)
        return [getattr(found, name) for name in names]

    return {
        "numeric": lambda p: [getattr(far(p), name) for name in names],
        "simulate": lambda p, *run: _far_queue(p).simulated(lambda law, *_: read(law, p), *run),
    }
