"""What the claims about the jam queue share: its printed notation, and its law by the independent routes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.models.queue import N
from abtasep.symbolic.balance import balance_sides, weights
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.jam import G, P, R, Z, jam_theory
from abtasep.verification import routes
from abtasep.verification.claims.common import later, mp, named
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


def printed(*texts: str, **values: Any) -> Callable[[], list[sp.Expr]]:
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


_LEVELS: dict[str, Callable[[Point], int]] = {"n": lambda p: p.n, "next": lambda p: p.n + 1}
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


def simulated_sums(read: Callable[[Any], Any]) -> Any:
    """`read` takes pi_0, g_a(z) and g_b(z)."""
    return lambda p, *run: queue(p).simulated(
        lambda law, n, _: read(np.append(law[0, 0], (law * float(p.z) ** n)[1:].sum(axis=0))), *run
    )


def master_equation(level: Any) -> list[sp.Expr]:
    """Inflow less outflow, from the model file, in free symbols for the weights around a level."""
    levels = jam_theory()._levels
    names: dict[sp.Expr, Any] = {}
    for word, shift in (("below", -1), ("here", 0), ("above", 1)):
        symbols = [sp.Symbol("empty"), 0] if level + shift == 0 else sp.symbols(f"a_{word} b_{word}")
        names |= dict(zip(weights(levels, level + shift), symbols))
    outflow, inflow = balance_sides(levels, level)
    return list((inflow - outflow).subs(names))[: 1 + (level != 0)]


WEIGHTS = (
    QUEUE
    | {"n": range(2, 6), "empty": (1, 5)}
    | {f"{letter}_{word}": (1, 5) for letter in "ab" for word in ("below", "here", "above")}
)
