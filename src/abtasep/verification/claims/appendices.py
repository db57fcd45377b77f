"""Appendix A, on two kinds of state and two constraints; and the steps of appendix B."""

from functools import partial
from typing import Any

import mpmath
import sympy as sp

from abtasep.models.queue import N
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.jam import jam_theory
from abtasep.symbolic.rational import tidy
from abtasep.verification.claim import Claim
from abtasep.verification.claims import jam_law as law
from abtasep.verification.claims.common import ALGEBRA, TOO_RARE, mp, named, read
from abtasep.verification.claims.deviations import log_binomial
from abtasep.verification.claims.jam_law import derived, of_law, printed
from abtasep.verification.domain import Point

_Y, _LAMBDAS = sp.symbols("y_1 y_2"), sp.symbols("k_1 k_2")
_C = sp.Matrix(2, 2, sp.symbols("c_11 c_12 c_21 c_22"))
_MATRICES = {str(y): ("1/10", "9/10") for y in _Y} | {str(c): (1, 5) for c in _C}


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


def _constants(p: Point) -> list[Any]:
    names = [sp.Symbol(name) for name in (*law.QUEUE, "pi_0")]
    function = NumericFunction(names, printed("u", "v", "w", "z_minus", "z_plus", "r")())
    return function.mpmath(*(p[name] for name in law.QUEUE), law.GIVEN["pi_0"](p))


def _product(p: Point, power: int) -> Any:
    """G at r^power z."""
    *_, low, high, r = _constants(p)
    return mpmath.fprod(mpmath.qp(r**power * to_mpf(p.z) / pole, r) for pole in (low, high))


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

first = partial(Claim, section="A", domain=_MATRICES, why_not_simulated=ALGEBRA)
second = partial(
    Claim,
    section="B",
    domain=law.DOMAIN,
    given=law.GIVEN,
    why_not_simulated="a step towards results that are simulated",
)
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
    ),
    first(
        "dual-hessian",
        "The dual Hessian, which is the covariance of the constrained sums.",
        formula=lambda: _C.T * _hessian().inv() * _C,
        derived=_dual_hessian,
        numeric=_differenced_dual,
    ),
    first(
        "determinant-limit",
        "With one constraint, L alpha det(H_alpha)/det(H) tends to the dual Hessian.",
        formula=lambda: _dual_hessian()[0, 0],
        derived=_determinant_limit,
    ),
    first(
        "gaussian-estimate",
        "The prefactor of Z_L[V] over the root of L, for the share V of heads among L coins, whose "
        "variance is V (1 - V).",
        domain={"V": ("1/10", "9/10")},
        formula=lambda: 1 / sp.sqrt(2 * sp.pi * read("V*(1 - V)")),
        numeric=_binomial_prefactor,
        why_not_simulated=TOO_RARE,
    ),
    second(
        "level-balance",
        "Departures from a level balance the arrivals to it.",
        equation="35",
        formula=printed("mu_a*a_next + mu_b*b_next", **_NEXT),
        derived="lambda*(a_n + b_n)",
        **of_law(lambda weights, p: weights[p.n + 1] @ [to_mpf(p.mu_a), to_mpf(p.mu_b)]),
    ),
    second(
        "inverse-recursion",
        "The recursion before it is inverted.",
        equation="36, 37",
        formula=printed(
            "(mu_a + lambda*(1 - p_next))*a_next - (gamma + lambda*p_next)*b_next",
            "-lambda*(1 - p_next)*a_next + (gamma + mu_b + lambda*p_next)*b_next",
            **_NEXT,
        ),
        derived=["lambda*a_n", "lambda*b_n"],
    ),
    second(
        "generating-relations",
        "The two expressions for lambda_a (g_a + g_b) at r z.",
        formula=printed(
            "(mu_a + lambda - lambda*z)*g_a - gamma*g_b - lambda_a*pi_0*z",
            "lambda*g_a - (gamma + mu_b - lambda*z)*g_b + lambda_b*pi_0*z",
            **_PARTS,
        ),
        derived=["lambda_a*(g_r - pi_0)"] * 2,
    ),
    second(
        "slow-part",
        "g_b in terms of g_a.",
        formula=printed(
            "lambda*z/(mu_b - lambda*z)*pi_0 + (lambda*z - mu_a)/(mu_b - lambda*z)*g_a",
            g_a=lambda: derived(jam_theory().g_a),
        ),
        derived=lambda: derived(jam_theory().g_b),
        numeric=lambda p: law.phase_sums(p)[1],
    ),
    second(
        "infinite-product",
        "G(r z) in terms of G(z).",
        equation="38",
        given=_PRODUCTS,
        formula=printed("z_minus*z_plus/((z - z_minus)*(z - z_plus))*G"),
        numeric=_PRODUCTS["G_r"],
        why_not_simulated=ALGEBRA,
    ),
    second(
        "numerator-equation",
        "The equation for C = g G, which telescopes to the series.",
        given=_PRODUCTS,
        formula=printed("(w - v*z)/((z - z_minus)*(z - z_plus))*G"),
        derived=printed("g*G + u/(z_plus*z_minus)*g_r*G_r"),
    ),
    second(
        "vanishing-remainder",
        "The remainder vanishes, since u is less than z_plus z_minus in any stable queue.",
        domain={name: law.QUEUE[name] for name in ("mu_a", "mu_b", "gamma")}
        | {"load": ("1/100", "99/100"), "share": (0, 1)},
        formula=lambda: [
            named(
                named(sign * tidy(sp.expand(u / sp.expand(low * high))), lambda_a="share*lambda"),
                **{"lambda": sp.Symbol("load") * jam_theory().capacity},
            )
            < 1
            for u, low, high in [printed("u", "z_minus", "z_plus")()]
            for sign in (1, -1)
        ],
        why_not_simulated="an inequality",
    ),
]
