"""Appendix A: the Gaussian estimate of a constrained partition function, tried on two kinds of state.

- y = (y_1, y_2) holds the shares of the queues in each state, and pi_1 and pi_2 are the states' own probabilities.
- F(y) = sum of y log(y/pi) is the free energy of equation 22. Its Hessian H is diag(1/y).
- C has a row for each of two linear constraints, C y = V. k_1 and k_2 are their multipliers, the paper's Lambda.
- The dual Hessian is the derivative of C y in the multipliers, where y minimises F - k . C y.
- H_alpha = H + C^T C/(L alpha) is the Hessian when Gaussians of variance alpha stand in for the constraints.
"""

import math
from fractions import Fraction

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Real
from abtasep.sim.random import stream
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.rational import tidy
from abtasep.verification.claim_types import Measurement
from abtasep.verification.claims.common import ALGEBRA, makers, mpf_values, named, read
from abtasep.verification.claims.queues.large_rings import log_binomial
from abtasep.verification.domain import DomainByName, Point
from abtasep.verification.routes import size_for_share

_Y = sp.symbols("y_1 y_2")
_MULTIPLIERS = sp.symbols("k_1 k_2")
_C = sp.Matrix(2, 2, sp.symbols("c_11 c_12 c_21 c_22"))
_DOMAIN: DomainByName = {
    **{str(share): ("1/10", "9/10") for share in _Y},
    **{str(entry): (1, 5) for entry in _C},
}

# Limits are taken at L alpha = 10^-25, and at 10^24 coins. Each is then off by less than the 20 digits compared.
_LOG10_SMALL_ALPHA = -25
_COINS_COUNTED = 10**24
# The numbers of samples trade time against the size of the error that can be detected.
_POISSON_SAMPLES = 500_000
_COIN_SAMPLES = 2_000_000
# More coins bring the prefactor nearer to its limit, as 1/coins, but make the count that is waited for rarer.
_LEAST_COINS_TOSSED = 500


# What is derived from F.


def _free_energy() -> sp.Expr:
    return sp.Add(*(y * sp.log(y / sp.Symbol(f"pi_{index}")) for index, y in enumerate(_Y, start=1)))


def _hessian() -> sp.Matrix:
    return sp.hessian(_free_energy(), _Y)


def _derived_taylor_term() -> sp.Expr:
    """The coefficient of step^2 in F(y_1 + step, y_2)."""
    step = sp.Symbol("step")
    series: sp.Expr = named(_free_energy(), y_1="y_1 + step").series(step, 0, 3)
    return series.coeff(step, 2)


def _dual_hessian() -> sp.Matrix:
    """C dy/dk. The gradient of F - k . C y stays 0 as k changes, which gives dy/dk by implicit differentiation."""
    lagrangian = _free_energy() - (sp.Matrix([_MULTIPLIERS]) * _C * sp.Matrix(_Y))[0]
    gradient = sp.Matrix([lagrangian]).jacobian(_Y).T
    response = -gradient.jacobian(_Y).inv() * gradient.jacobian(_MULTIPLIERS)
    return (_C * response).applyfunc(sp.expand)


def _derived_determinant_limit() -> sp.Expr:
    """The limit of L alpha det(H_alpha)/det(H), with the first constraint alone."""
    l_alpha = sp.Dummy()
    constraint = _C[0, :]
    h_alpha = _hessian() + constraint.T * constraint / l_alpha
    return tidy(h_alpha.det() * l_alpha / _hessian().det()).subs(l_alpha, 0)


# The routes.


def _y_log_y(y: Real) -> Real:
    """One state's term of F, without the part that is linear in y."""
    return y * mpmath.log(y)


def _differenced_dual_hessian(point: Point) -> list[Real]:
    """The dual Hessian, row by row, by differentiating numerically.

    A change k in the multipliers scales each y_j by exp(k . column j of C). So C y is the gradient in k of the sum
    of the y_j, and the dual Hessian is the Hessian of that sum.
    """
    shares = mpf_values(point, "y_1 y_2")
    columns = [mpf_values(point, "c_11 c_21"), mpf_values(point, "c_12 c_22")]

    def total(*multipliers: Real) -> Real:
        return sum(y * mpmath.exp(mpmath.fdot(multipliers, column)) for y, column in zip(shares, columns))

    return [mpmath.diff(total, (0, 0), orders) for orders in ((2, 0), (1, 1), (1, 1), (0, 2))]


def _sampled_dual_hessian(point: Point, rng: int, effort: float) -> Measurement:
    """The sampled covariance of C times two independent Poisson counts of means y, row by row.

    Up to linear terms F is the rate function of such counts, so this covariance is the dual Hessian.
    """
    means = np.array([point.y_1, point.y_2], float)
    constraints = np.array([[point.c_11, point.c_12], [point.c_21, point.c_22]], float)
    samples = int(_POISSON_SAMPLES * effort)
    deviations = (stream(rng).poisson(means, (samples, 2)) - means) @ constraints.T
    products = np.einsum("si,sj->sij", deviations, deviations).reshape(samples, 4)
    return products.mean(axis=0), products.std(axis=0) / math.sqrt(samples)


def _determinant_near_limit(point: Point) -> Real:
    """L alpha det(H_alpha)/det(H) at a tiny L alpha, with H differentiated numerically."""
    l_alpha = mpmath.mpf(10) ** _LOG10_SMALL_ALPHA
    constraint = mpmath.matrix([mpf_values(point, "c_11 c_12")])
    hessian = mpmath.diag([mpmath.diff(_y_log_y, y, 2) for y in mpf_values(point, "y_1 y_2")])
    ratio: Real = l_alpha * mpmath.det(hessian + constraint.T * constraint / l_alpha) / mpmath.det(hessian)
    return ratio


def _counted_prefactor(point: Point) -> Real:
    """The density of the share V of heads among L fair coins, over exp(-L F) and the root of L, by counting.

    The share moves in steps of 1/L, so its density is L times the chance of V L heads.
    """
    heads = to_mpf(point.V)
    coins = mpmath.mpf(_COINS_COUNTED)
    free_energy = sum(y * mpmath.log(2 * y) for y in (heads, 1 - heads))
    log_chance = log_binomial(coins, heads * coins) - coins * mpmath.log(2)
    return mpmath.exp(log_chance + coins * free_energy) * mpmath.sqrt(coins)


def _sampled_prefactor(point: Point, rng: int, effort: float) -> Measurement:
    """The same prefactor, by tossing coins that show heads with the chance V.

    These give V L heads exactly exp(L F) times as often as fair coins do, so the event is not rare.
    """
    heads: Fraction = point.V
    coins = size_for_share(heads, _LEAST_COINS_TOSSED)  # so that V L is whole
    samples = int(_COIN_SAMPLES * effort)
    hits = np.count_nonzero(stream(rng).binomial(coins, float(heads), samples) == int(heads * coins))
    return hits / samples * math.sqrt(coins), math.sqrt(hits) / samples * math.sqrt(coins)


_, worded, _ = makers(section="A", domain=_DOMAIN)
CLAIMS = [
    worded(
        "taylor-term",
        "The coefficient of the square of a step in $y_1$, in the expansion of $F$.",
        formula=lambda: _hessian()[0, 0],
        derived=_derived_taylor_term,
        numeric=lambda point: mpmath.taylor(_y_log_y, to_mpf(point.y_1), 2)[2],
        why_not_simulated=ALGEBRA,
        note="The factor 1/2 is missing in the expansion.",
    ),
    worded(
        "dual-hessian",
        "The dual Hessian, which is the covariance of the constrained sums.",
        formula=lambda: _C.T * _hessian().inv() * _C,
        derived=_dual_hessian,
        numeric=_differenced_dual_hessian,
        simulate=_sampled_dual_hessian,
        note="The transposes are exchanged, since $C$ has a row for each constraint. The formula is printed twice.",
    ),
    worded(
        "determinant-limit",
        "With one constraint, $L alpha det(H_alpha)/det(H)$ tends to the dual Hessian.",
        formula=lambda: _dual_hessian()[0, 0],
        derived=_derived_determinant_limit,
        numeric=_determinant_near_limit,
        why_not_simulated=ALGEBRA,
    ),
    worded(
        "gaussian-estimate",
        "The prefactor of $Z_L$[$V$] over the root of $L$, for the share $V$ of heads among $L$ coins, whose variance "
        "is $V (1 - V)$.",
        domain={"V": ("1/10", "9/10")},
        formula=lambda: 1 / sp.sqrt(2 * sp.pi * read("V*(1 - V)")),
        note="The paper's Gaussian estimate gives it correctly.",
        numeric=_counted_prefactor,
        simulate=_sampled_prefactor,
    ),
]
