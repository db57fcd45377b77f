"""Appendix B: the steps from the jam queue's master equation to the series for its generating function g.

`notation` explains the names, and `jam_law` has the routes. The appendix adds:

- G(z), the product over k >= 0 of (1 - r^k z/z_minus)(1 - r^k z/z_plus). G_r is G at r z.
- C(z) = g(z) G(z), the numerator of g.
"""

from functools import cache
from typing import NamedTuple

import mpmath
import sympy as sp

from abtasep._support.types import Floats, Integers, Real
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.jam.theory import jam_theory
from abtasep.symbolic.rational import tidy
from abtasep.verification.claim_types import Measurement, PointFunction
from abtasep.verification.claims.common import ALGEBRA, makers, mpf_values, named
from abtasep.verification.claims.jam import jam_law
from abtasep.verification.claims.jam.jam_law import FAST, SLOW, Parts, of_law, of_parts
from abtasep.verification.claims.jam.notation import derived_next_level, from_theory, written_out
from abtasep.verification.domain import Point

# Derived formulas to put into printed ones. A printed relation holds if they turn it into an identity.
_NEXT_LEVEL = {
    "a_next": lambda: derived_next_level()[FAST],
    "b_next": lambda: derived_next_level()[SLOW],
}
_PHASE_PARTS = {
    "g_a": lambda: from_theory(jam_theory().phase_parts[FAST]),
    "g_b": lambda: from_theory(jam_theory().phase_parts[SLOW]),
}


# Relations between weights, and between generating functions.


def _flux_down_in(law: Floats, point: Point) -> Real:
    """The flux of departures from level n + 1."""
    mu_a, mu_b = mpf_values(point, "mu_a mu_b")
    flux: Real = law[point.n + 1, FAST] * mu_a + law[point.n + 1, SLOW] * mu_b
    return flux


def _recursion_sides_in(law: Floats, point: Point) -> list[Real]:
    """The left sides of equations 36 and 37."""
    mu_a, mu_b, gamma, arrival_rate, fast_arrival_rate = mpf_values(point, "mu_a mu_b gamma lambda lambda_a")
    lambda_p = fast_arrival_rate * jam_law.decay(point) ** (point.n + 1)  # lambda p_next
    a_next, b_next = law[point.n + 1]
    fast_to_slow = (arrival_rate - lambda_p) * a_next - (gamma + lambda_p) * b_next
    return [mu_a * a_next + fast_to_slow, mu_b * b_next - fast_to_slow]


def _generating_sides(parts: Parts, point: Point) -> list[Real]:
    """The right sides of the two relations between generating functions."""
    mu_a, mu_b, gamma, arrival_rate, fast_arrival_rate, z = mpf_values(
        point, "mu_a mu_b gamma lambda lambda_a z"
    )
    slow_arrival_rate = arrival_rate - fast_arrival_rate
    pi_0, g_a, g_b = parts
    return [
        (mu_a + arrival_rate - arrival_rate * z) * g_a - gamma * g_b - fast_arrival_rate * pi_0 * z,
        arrival_rate * g_a - (gamma + mu_b - arrival_rate * z) * g_b + slow_arrival_rate * pi_0 * z,
    ]


# The infinite product, and the numerator.


class _Constants(NamedTuple):
    """Those of the functional equation that G and C need."""

    u: Real
    z_minus: Real
    z_plus: Real
    r: Real


def _printed_constants(point: Point) -> _Constants:
    rates = [sp.Symbol(name) for name in jam_law.QUEUE]
    function = NumericFunction(rates, written_out(*_Constants._fields)())
    return _Constants(*function.mpmath(*(point[name] for name in jam_law.QUEUE)))


@cache
def _infinite_product(point: Point, power: int) -> Real:
    """G at r^power z. `qp(x, r)` is the q-Pochhammer symbol: the product of (1 - r^k x) over k >= 0."""
    constants = _printed_constants(point)
    z = constants.r**power * to_mpf(point.z)
    return mpmath.fprod(mpmath.qp(z / pole, constants.r) for pole in (constants.z_minus, constants.z_plus))


_GIVEN_WITH_PRODUCTS: dict[str, PointFunction] = {
    **jam_law.GIVEN,
    "G": lambda point: _infinite_product(point, 0),
    "G_r": lambda point: _infinite_product(point, 1),
}


def _numerator_sum(point: Point, g: Real, g_r: Real) -> Real:
    """C(z) + u C(r z)/(z_plus z_minus), from the values of g at z and at r z."""
    u, z_minus, z_plus, _ = _printed_constants(point)
    return g * _infinite_product(point, 0) + u / (z_minus * z_plus) * g_r * _infinite_product(point, 1)


def _simulated_numerator_sum(point: Point, rng: int, effort: float) -> Measurement:
    """The sum is linear in g(z) and g(r z). So it is the mean of two powers of n, with fixed coefficients."""
    coefficient_of_g = float(_numerator_sum(point, g=1, g_r=0))
    coefficient_of_g_r = float(_numerator_sum(point, g=0, g_r=1))
    z = float(point.z)
    rz = float(point.z * jam_law.decay(point))

    def from_law(law: Floats, lengths: Integers, _rates: Floats) -> float:
        return float((law * (coefficient_of_g * z**lengths + coefficient_of_g_r * rz**lengths)).sum())

    return jam_law.queue(point).simulated(from_law, rng, effort)


# The remainder of the series, which falls as the powers of u/(z_plus z_minus). Here lambda is the share `load` of the
# queue's capacity, and lambda_a is `share` times lambda. So the domain holds stable queues only.


def _remainder_ratio() -> sp.Expr:
    """u/(z_plus z_minus), from the printed constants."""
    u, z_minus, z_plus = written_out("u", "z_minus", "z_plus")()
    ratio = tidy(sp.expand(u / sp.expand(z_minus * z_plus)))
    ratio = named(ratio, lambda_a="share*lambda")
    return named(ratio, **{"lambda": sp.Symbol("load") * jam_theory().capacity})


def _remainder_ratio_from_solved_law(point: Point) -> Real:
    """The same, with the poles that the solved law has."""
    # The poles do not depend on delta, but the model needs a value.
    rates = jam_law.at_load(Point({**point, "delta": 1}))
    tail = jam_law.solved_long_queues(rates)
    mu_a, mu_b, arrival_rate = mpf_values(rates, "mu_a mu_b lambda")
    u = to_mpf(point.share) * (mu_a - mu_b) / arrival_rate
    return u / (tail.z_minus * tail.z_plus)


printed, worded, _ = makers(section="B", domain=jam_law.DOMAIN, given=jam_law.GIVEN)
CLAIMS = [
    worded(
        "level-balance",
        "In the jam queue, departures from $n + 1$ cars balance the arrivals at $n$.",
        equation="35",
        formula=written_out("mu_a*a_next + mu_b*b_next", **_NEXT_LEVEL),
        derived="lambda*(a_n + b_n)",
        **of_law(_flux_down_in),
    ),
    worded(
        "inverse-recursion",
        "The two relations that give the probabilities of $n$ cars from those of $n + 1$ hold.",
        equation="36, 37",
        formula=written_out(
            "(mu_a + lambda*(1 - p_next))*a_next - (gamma + lambda*p_next)*b_next",
            "-lambda*(1 - p_next)*a_next + (gamma + mu_b + lambda*p_next)*b_next",
            **_NEXT_LEVEL,
        ),
        derived=["lambda*a_n", "lambda*b_n"],
        **of_law(_recursion_sides_in),
    ),
    worded(
        "generating-relations",
        "Both expressions for $lambda_a*(g_a(r*z) + g_b(r*z))$ hold.",
        formula=written_out(
            "(mu_a + lambda - lambda*z)*g_a - gamma*g_b - lambda_a*pi_0*z",
            "lambda*g_a - (gamma + mu_b - lambda*z)*g_b + lambda_b*pi_0*z",
            **_PHASE_PARTS,
        ),
        derived=["lambda_a*(g_r - pi_0)"] * 2,
        **of_parts(_generating_sides),
    ),
    worded(
        "slow-part",
        "The part $g_b$ follows from $g_a$ as printed.",
        formula=written_out(
            "lambda*z/(mu_b - lambda*z)*pi_0 + (lambda*z - mu_a)/(mu_b - lambda*z)*g_a",
            g_a=lambda: from_theory(jam_theory().g_a),
        ),
        derived=lambda: from_theory(jam_theory().g_b),
        **of_parts(lambda parts, _: parts.g_b),
    ),
    printed(
        "infinite-product",
        "The infinite product $G$ has the printed relation between $G(r*z)$ and $G(z)$.",
        equation="38",
        given=_GIVEN_WITH_PRODUCTS,
        formula=written_out("z_minus*z_plus/((z - z_minus)*(z - z_plus))*G"),
        numeric=_GIVEN_WITH_PRODUCTS["G_r"],
        why_not_simulated=ALGEBRA,
    ),
    printed(
        "numerator-equation",
        "The numerator $C(z) = g(z)*G(z)$ obeys the printed equation, which telescopes to the series for $g$.",
        given=_GIVEN_WITH_PRODUCTS,
        formula=written_out("(w - v*z)/((z - z_minus)*(z - z_plus))*G"),
        numeric=lambda point: _numerator_sum(point, jam_law.g_at_z(point), jam_law.g_at_rz(point)),
        simulate=_simulated_numerator_sum,
    ),
    worded(
        "vanishing-remainder",
        "The remainder of the series for $g$ vanishes, since $abs(u) < z_plus*z_minus$ in any stable queue.",
        domain={
            **{name: jam_law.QUEUE[name] for name in ("mu_a", "mu_b", "gamma")},
            "load": ("1/100", "99/100"),
            "share": ("1/10", 1),
        },
        formula=lambda: [sp.Lt(_remainder_ratio(), 1), sp.Lt(-_remainder_ratio(), 1)],
        derived=_remainder_ratio,
        numeric=_remainder_ratio_from_solved_law,
        assertion=True,
        why_not_simulated=ALGEBRA,
    ),
]
