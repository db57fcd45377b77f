"""Appendix A, on two kinds of state and two constraints; and the steps of appendix B."""

import math
from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.models.queues.model import N
from abtasep.sim.random import stream
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.symbolic.rational import tidy
from abtasep.verification.claims.common import ALGEBRA, makers, mp, named, read
from abtasep.verification.claims.jam import jam_law as law
from abtasep.verification.claims.jam.jam_law import derived, of_law, written_out
from abtasep.verification.claims.queues.large_rings import log_binomial
from abtasep.verification.domain import Point

_Y, _LAMBDAS = sp.symbols("y_1 y_2"), sp.symbols("k_1 k_2")
_C = sp.Matrix(2, 2, sp.symbols("c_11 c_12 c_21 c_22"))
_MATRICES = {str(y): ("1/10", "9/10") for y in _Y} | {str(c): (1, 5) for c in _C}
_SAMPLES, _COINS = 500_000, 500


def _free_energy() -> sp.Expr:
    return sum(y * sp.log(y / sp.Symbol(f"pi_{index}")) for index, y in enumerate(_Y))


def _hessian() -> sp.Matrix:
    return sp.hessian(_free_energy(), _Y)


def _dual_hessian() -> sp.Matrix:
    """How the constrained sums C y answer to the multipliers, at the minimum of F - multipliers . C y."""
    slopes = sp.Matrix([_free_energy() - (sp.Matrix([_LAMBDAS]) * _C * sp.Matrix(_Y))[0]]).jacobian(_Y).T
    return (-_C * slopes.jacobian(_Y).inv() * slopes.jacobian(_LAMBDAS)).applyfunc(sp.expand)


def _differenced_dual(p: Point) -> list[Any]:
    weights, rows = mp(p, "y_1 y_2"), [mp(p, "c_11 c_12"), mp(p, "c_21 c_22")]

    def dual(*multipliers: Any) -> Any:
        return sum(y * mpmath.exp(mpmath.fdot(multipliers, column)) for y, column in zip(weights, zip(*rows)))

    return [mpmath.diff(dual, (0, 0), orders) for orders in ((2, 0), (1, 1), (1, 1), (0, 2))]


def _sampled_dual(p: Point, rng: int, effort: float) -> Any:
    """F is the rate function of independent Poisson counts, so this is the covariance of their sums."""
    means = np.array([p.y_1, p.y_2], float)
    rows = np.array([p[str(entry)] for entry in _C], float).reshape(2, 2)
    sums = (stream(rng).poisson(means, (int(_SAMPLES * effort), 2)) - means) @ rows.T
    products = np.einsum("si,sj->sij", sums, sums).reshape(-1, 4)
    return products.mean(axis=0), products.std(axis=0) / math.sqrt(len(products))


def _near_limit(p: Point) -> Any:
    small, row = mpmath.mpf(10) ** -25, mpmath.matrix([mp(p, "c_11 c_12")])
    hessian = mpmath.diag([mpmath.diff(lambda y: y * mpmath.log(y), y, 2) for y in mp(p, "y_1 y_2")])
    return small * mpmath.det(hessian + row.T * row / small) / mpmath.det(hessian)


def _determinant_limit() -> sp.Expr:
    small, row = sp.Dummy(), _C[0, :]
    return tidy((_hessian() + row.T * row / small).det() * small / _hessian().det()).subs(small, 0)


def _binomial_prefactor(p: Point) -> Any:
    """The density of the share V of L fair coins, over exp(-L F) and the root of L."""
    (share,), count = mp(p, "V"), mpmath.mpf(10) ** 24
    entropy = sum(y * mpmath.log(2 * y) for y in (share, 1 - share))
    return mpmath.exp(
        log_binomial(count, share * count) - count * mpmath.log(2) + count * entropy
    ) * mpmath.sqrt(count)


def _sampled_prefactor(p: Point, rng: int, effort: float) -> tuple[float, float]:
    """Coins biased to V give each count exp(L F) times the chance that fair ones do, so the event is not rare."""
    coins, samples = p.V.denominator * math.ceil(_COINS / p.V.denominator), int(4 * _SAMPLES * effort)
    hits = np.count_nonzero(stream(rng).binomial(coins, float(p.V), samples) == int(p.V * coins))
    return hits / samples * math.sqrt(coins), math.sqrt(hits) / samples * math.sqrt(coins)


def _constants(p: Point) -> list[Any]:
    names = [sp.Symbol(name) for name in (*law.QUEUE, "pi_0")]
    function = NumericFunction(names, written_out("u", "v", "w", "z_minus", "z_plus", "r")())
    return function.mpmath(*(p[name] for name in law.QUEUE), law.GIVEN["pi_0"](p))


@cache
def _product(p: Point, power: int) -> Any:
    """G at r^power z."""
    *_, low, high, r = _constants(p)
    return mpmath.fprod(mpmath.qp(r**power * to_mpf(p.z) / pole, r) for pole in (low, high))


def _numerators(g: Any, g_r: Any, p: Point) -> Any:
    """C(z) + u C(r z)/(z_plus z_minus), from the values of g at z and r z."""
    u, _, _, low, high, _ = _constants(p)
    return g * _PRODUCTS["G"](p) + u / (low * high) * g_r * _PRODUCTS["G_r"](p)


def _simulated_numerators(p: Point, rng: int, effort: float) -> Any:
    # The sum is linear in the two values of g.
    at_z, at_rz = float(_numerators(1, 0, p)), float(_numerators(0, 1, p))
    z, rz = float(p.z), float(p.z * law.decay(p))
    return law.queue(p).simulated(
        lambda weights, n, _: (weights * (at_z * z**n + at_rz * rz**n)).sum(), rng, effort
    )


def _left_sides(weights: Any, p: Point) -> list[Any]:
    """Of equations 36 and 37."""
    mu_a, mu_b, gamma, rate, fast_rate = mp(p, "mu_a mu_b gamma lambda lambda_a")
    to_fast = fast_rate * law.decay(p) ** (p.n + 1)
    fast, slow = weights[p.n + 1]
    exchange = (rate - to_fast) * fast - (gamma + to_fast) * slow
    return [mu_a * fast + exchange, mu_b * slow - exchange]


def _right_sides(sums: Any, p: Point) -> list[Any]:
    """Of the relations between generating functions, from pi_0, g_a and g_b."""
    mu_a, mu_b, gamma, rate, fast_rate, z = mp(p, "mu_a mu_b gamma lambda lambda_a z")
    empty, fast, slow = sums
    return [
        (mu_a + rate - rate * z) * fast - gamma * slow - fast_rate * empty * z,
        rate * fast - (gamma + mu_b - rate * z) * slow + (rate - fast_rate) * empty * z,
    ]


def _remainder_ratio() -> sp.Expr:
    """u/(z_plus z_minus), if lambda is the share `load` of the capacity, and that `share` of the cars is fast."""
    u, low, high = written_out("u", "z_minus", "z_plus")()
    ratio = named(tidy(sp.expand(u / sp.expand(low * high))), lambda_a="share*lambda")
    return named(ratio, **{"lambda": sp.Symbol("load") * jam_theory().capacity})


def _ratio_by_folding(p: Point) -> Any:
    loaded = law.loaded(Point({**p, "delta": 1}))
    far, (mu_a, mu_b, rate) = law.far(loaded), mp(loaded, "mu_a mu_b lambda")
    return to_mpf(p.share) * (mu_a - mu_b) / rate / (far.z_minus * far.z_plus)


_PRODUCTS = law.GIVEN | {"G": partial(_product, power=0), "G_r": partial(_product, power=1)}
_PARTS = {
    name: lambda index=index: derived(jam_theory().phase_parts[index])
    for index, name in enumerate(("g_a", "g_b"))
}
_NEXT = {
    name: lambda row=row: (derived(jam_theory().recursion_matrix, N + 1) * sp.Matrix(sp.symbols("a_n b_n")))[
        row
    ]
    for row, name in enumerate(("a_next", "b_next"))
}

_, first, _ = makers(section="A", domain=_MATRICES)
second_printed, second, _ = makers(section="B", domain=law.DOMAIN, given=law.GIVEN)
CLAIMS = [
    first(
        "taylor-term",
        "The coefficient of the square of a step in y_1, in the expansion of F.",
        formula=lambda: _hessian()[0, 0],
        derived=lambda: (
            named(_free_energy(), y_1="y_1 + step")
            .series(sp.Symbol("step"), 0, 3)
            .coeff(sp.Symbol("step"), 2)
        ),
        numeric=lambda p: mpmath.taylor(lambda y: y * mpmath.log(y), to_mpf(p.y_1), 2)[2],
        why_not_simulated=ALGEBRA,
        note="The factor 1/2 is missing in the expansion. The integral that follows has it.",
    ),
    first(
        "dual-hessian",
        "The dual Hessian, which is the covariance of the constrained sums.",
        formula=lambda: _C.T * _hessian().inv() * _C,
        derived=_dual_hessian,
        numeric=_differenced_dual,
        simulate=_sampled_dual,
        note="The transposes are exchanged: with a row of C for each constraint, it is C H^-1 C^T.",
    ),
    first(
        "determinant-limit",
        "With one constraint, L alpha det(H_alpha)/det(H) tends to the dual Hessian.",
        formula=lambda: _dual_hessian()[0, 0],
        derived=_determinant_limit,
        numeric=_near_limit,
        why_not_simulated=ALGEBRA,
    ),
    first(
        "gaussian-estimate",
        "The prefactor of Z_L[V] over the root of L, for the share V of heads among L coins, whose "
        "variance is V (1 - V).",
        domain={"V": ("1/10", "9/10")},
        formula=lambda: 1 / sp.sqrt(2 * sp.pi * read("V*(1 - V)")),
        numeric=_binomial_prefactor,
        simulate=_sampled_prefactor,
    ),
    second(
        "level-balance",
        "Departures from a level balance the arrivals to it.",
        equation="35",
        formula=written_out("mu_a*a_next + mu_b*b_next", **_NEXT),
        derived="lambda*(a_n + b_n)",
        **of_law(lambda weights, p: weights[p.n + 1] @ [to_mpf(p.mu_a), to_mpf(p.mu_b)]),
    ),
    second(
        "inverse-recursion",
        "The recursion before it is inverted.",
        equation="36, 37",
        formula=written_out(
            "(mu_a + lambda*(1 - p_next))*a_next - (gamma + lambda*p_next)*b_next",
            "-lambda*(1 - p_next)*a_next + (gamma + mu_b + lambda*p_next)*b_next",
            **_NEXT,
        ),
        derived=["lambda*a_n", "lambda*b_n"],
        **of_law(_left_sides),
    ),
    second(
        "generating-relations",
        "The two expressions for lambda_a (g_a + g_b) at r z.",
        formula=written_out(
            "(mu_a + lambda - lambda*z)*g_a - gamma*g_b - lambda_a*pi_0*z",
            "lambda*g_a - (gamma + mu_b - lambda*z)*g_b + lambda_b*pi_0*z",
            **_PARTS,
        ),
        derived=["lambda_a*(g_r - pi_0)"] * 2,
        numeric=lambda p: _right_sides([law.GIVEN["pi_0"](p), *law.phase_sums(p)], p),
        simulate=law.simulated_sums(_right_sides),
    ),
    second(
        "slow-part",
        "g_b in terms of g_a.",
        formula=written_out(
            "lambda*z/(mu_b - lambda*z)*pi_0 + (lambda*z - mu_a)/(mu_b - lambda*z)*g_a",
            g_a=lambda: derived(jam_theory().g_a),
        ),
        derived=lambda: derived(jam_theory().g_b),
        numeric=lambda p: law.phase_sums(p)[1],
        simulate=law.simulated_sums(lambda sums, _: sums[2]),
    ),
    second_printed(
        "infinite-product",
        "G(r z) in terms of G(z).",
        equation="38",
        given=_PRODUCTS,
        formula=written_out("z_minus*z_plus/((z - z_minus)*(z - z_plus))*G"),
        numeric=_PRODUCTS["G_r"],
        why_not_simulated=ALGEBRA,
    ),
    second_printed(
        "numerator-equation",
        "The equation for C = g G, which telescopes to the series.",
        given=_PRODUCTS,
        formula=written_out("(w - v*z)/((z - z_minus)*(z - z_plus))*G"),
        numeric=lambda p: _numerators(law.GIVEN["g"](p), law.GIVEN["g_r"](p), p),
        simulate=_simulated_numerators,
    ),
    second(
        "vanishing-remainder",
        "The remainder vanishes, since u is less than z_plus z_minus in any stable queue.",
        domain={name: law.QUEUE[name] for name in ("mu_a", "mu_b", "gamma")}
        | {"load": ("1/100", "99/100"), "share": ("1/10", 1)},
        formula=lambda: [sign * _remainder_ratio() < 1 for sign in (1, -1)],
        derived=_remainder_ratio,
        numeric=_ratio_by_folding,
        assertion=True,
        why_not_simulated=ALGEBRA,
    ),
]
