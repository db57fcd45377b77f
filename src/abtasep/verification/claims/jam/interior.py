"""Section 5.1: the speed labels inside a jam.

p_i is the chance that the car at place i from the back is fast, and q_i that the next one is too. phi and psi are their
generating functions. At time 0 each car is fast with the chance c, on its own. `labels` has the whole notation, and
the routes to these quantities.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

from abtasep._support.types import Flags, Real
from abtasep.symbolic.jam.interior import PHI, PLACE, PSI, TIME, P, Q, jam_interior
from abtasep.verification.claim import Claim
from abtasep.verification.claim_types import PointFunction
from abtasep.verification.claims.common import later, makers, named
from abtasep.verification.claims.jam import labels
from abtasep.verification.claims.jam.labels import (
    SETTLED_TIME,
    fast_pairs,
    integrated,
    sampled,
    sampled_at_rest,
    sum_over_places,
)
from abtasep.verification.domain import DomainByName, Point

_DOMAIN: DomainByName = {
    **labels.RATES,
    "c": ("1/4", "3/4"),
    "t": ("1/4", 1),
    "z": ("1/10", "1/2"),
    "i": range(2, 5),
}
# The suffix _before stands for the place i - 1.
_GIVEN: dict[str, PointFunction] = {
    name: partial(integrated, name)
    for name in ("p_1", "p_i", "p_before", "q_1", "q_i", "q_before", "phi", "psi")
}
# phi, psi and p_1 at time 0.
_START = {"phi_0": "c/(1 - z)", "psi_0": "c^2/(1 - z)", "p1_0": "c"}
_PSI_DECAY_RATE = "(lambda + 2*delta - lambda*z)"

printed, worded, _ = makers(section="5.1", domain=_DOMAIN, given=_GIVEN, digits=labels.DIGITS)


def _right_side(equation: sp.Eq) -> sp.Expr:
    """That of a derived differential equation, with the names of `_GIVEN` for its functions."""
    z = sp.Symbol("z")
    names = {
        P(1, TIME): "p_1",
        P(PLACE, TIME): "p_i",
        P(PLACE - 1, TIME): "p_before",
        Q(1, TIME): "q_1",
        Q(PLACE, TIME): "q_i",
        Q(PLACE - 1, TIME): "q_before",
        PHI(z, TIME): "phi",
        PSI(z, TIME): "psi",
    }
    return equation.rhs.subs({function: sp.Symbol(name) for function, name in names.items()})


def _slope_claim(id: str, statement: str, *, of: str, formula: str, equation: Callable[[], sp.Eq]) -> Claim:
    """The claim that `formula` is the derivative in time of the quantity `of`, whose derived equation is given."""
    return printed(
        id,
        statement,
        formula=formula,
        derived=lambda: _right_side(equation()),
        numeric=partial(labels.differenced_slope, of),
        simulate=lambda point, rng, effort: labels.sampled_slopes(point, rng, effort)[of],
        simulated_on=labels.EARLY,
    )


# Three ways to q_1 and p_1 p_2 at rest. The two would be equal if the labels were independent.


def _derived_pair() -> list[sp.Expr]:
    theory = jam_interior()
    return [theory.steady_q.subs(PLACE, 1), theory.steady_p.subs(PLACE, 1) * theory.steady_p.subs(PLACE, 2)]


def _pair_is_correlated() -> sp.Gt:
    joint, if_independent = _derived_pair()
    return sp.Gt(joint, if_independent)


def _integrated_pair(point: Point) -> list[Real]:
    q_1, p_1, p_2 = (integrated(name, point, later_by=SETTLED_TIME) for name in ("q_1", "p_1", "p_2"))
    return [q_1, p_1 * p_2]


def _sampled_pair(is_fast: Flags, _: Point) -> list[Flags]:
    last = is_fast[:, 0]
    ahead = is_fast[:, 1]
    # Rolling pairs each car with one from another sample, and so with an independent label.
    return [last & ahead, last & np.roll(ahead, 1)]


def _sampled_p_and_q(is_fast: Flags, point: Point) -> list[Flags]:
    return [is_fast[:, point.i - 1], fast_pairs(is_fast)[:, point.i - 1]]


CLAIMS = [
    _slope_claim(
        "p-equation",
        "The chance $p_i$ that car $i$ of a jam is fast obeys the printed equation, for $i > 1$.",
        of="p_i",
        formula="lambda*(p_before - p_i) - delta*p_i",
        equation=lambda: jam_interior().equations[1],
    ),
    _slope_claim(
        "p-1-equation",
        "The chance $p_1$ that the last car is fast changes at the rate ${0}$.",
        of="p_1",
        formula="lambda_a*(1 - p_1) - (lambda - lambda_a + delta)*p_1",
        equation=lambda: jam_interior().equations[0],
    ),
    _slope_claim(
        "phi-equation",
        "The generating function $phi_t(z)$ of the $p_i$ obeys the printed equation.",
        of="phi",
        formula="(lambda*z - (lambda + delta))*phi + lambda_a",
        equation=lambda: jam_interior().generating_equations[0],
    ),
    printed(
        "phi",
        "The generating function $phi_t(z)$ gives the speeds inside a jam at time $t$. It is judged from a start at "
        "which each car is fast with the chance $c$, so that $phi_0(z) = c/(1 - z)$.",
        formula=later(
            "(lambda_a + phi_0*exp(-(lambda + delta - lambda*z)*t))/(lambda + delta - lambda*z)", **_START
        ),
        derived=lambda: named(jam_interior().phi, **_START),
        numeric=_GIVEN["phi"],
        simulate=sampled(sum_over_places),
        note="At $t = 0$ the printed formula does not give $phi_0$. It is right if $phi_0$ is read as a constant of "
        "integration.",
    ),
    _slope_claim(
        "q-equation",
        "The chance $q_i$ that cars $i$ and $i + 1$ are both fast obeys the printed equation, from $i = 2$ on.",
        of="q_i",
        formula="lambda*(q_before - q_i) - 2*delta*q_i",
        equation=lambda: jam_interior().equations[3],
    ),
    _slope_claim(
        "q-1-equation",
        "The chance $q_1$ that the last two cars are fast changes at the rate ${0}$.",
        of="q_1",
        formula="lambda_a*p_1 - (lambda + 2*delta)*q_1",
        equation=lambda: jam_interior().equations[2],
    ),
    printed(
        "p-1",
        "The last car of a jam is fast at time $t$ with the chance $p_1(t)$. It is judged from $p_1(0) = c$.",
        formula="(lambda_a + c*exp(-(lambda + delta)*t))/(lambda + delta)",
        derived=lambda: named(jam_interior().p_1, **_START),
        numeric=_GIVEN["p_1"],
        simulate=sampled(lambda is_fast, _: is_fast[:, 0]),
        follows_from=("phi",),
    ),
    _slope_claim(
        "psi-equation",
        "The generating function $psi_t(z)$ obeys the printed equation, if $q_1$ is its constant term.",
        of="psi",
        formula="(lambda*z - (lambda + 2*delta))*psi + lambda_a*p_1",
        equation=lambda: jam_interior().generating_equations[1],
    ),
    printed(
        "psi",
        "The generating function $psi_t(z)$ gives the pairs of fast cars inside a jam at time $t$. It is judged "
        "from a start at which each car is fast with the chance $c$, so that $p_1(0) = c$ and "
        "$psi_0(z) = c^2/(1 - z)$.",
        # The derived formula is 0/0 where these two are equal.
        where=lambda point: point.delta != point["lambda"] * point.z,
        formula=later(
            "rest + (psi_0 - rest + lambda^2/((lambda + delta)*lambda*z)*p1_0*(1 - exp(-lambda*z*t)))"
            f"*exp(-{_PSI_DECAY_RATE}*t)",
            rest=f"lambda_a^2/((lambda + delta)*{_PSI_DECAY_RATE})",
            **_START,
        ),
        derived=lambda: named(jam_interior().psi, **_START),
        numeric=_GIVEN["psi"],
        simulate=sampled(lambda is_fast, point: sum_over_places(fast_pairs(is_fast), point)),
    ),
    printed(
        "steady-labels",
        "The steady values of $p_i$ and $q_i$ are as printed.",
        formula=[
            "lambda_a/lambda*(lambda/(lambda + delta))^i",
            "lambda_a^2/(lambda*(lambda + delta))*(lambda/(lambda + 2*delta))^i",
        ],
        derived=lambda: [jam_interior().steady_p, jam_interior().steady_q],
        numeric=lambda point: [integrated(name, point, later_by=SETTLED_TIME) for name in ("p_i", "q_i")],
        simulate=sampled_at_rest(_sampled_p_and_q),
    ),
    worded(
        "correlated-labels",
        "The speeds inside a jam are correlated: in the steady state, $q_1 > p_1*p_2$.",
        formula=_pair_is_correlated,
        derived=_derived_pair,
        numeric=_integrated_pair,
        simulate=sampled_at_rest(_sampled_pair),
        # The correlation is strongest where delta/lambda is large.
        simulated_on={name: labels.EARLY[name] for name in ("lambda", "delta")},
        assertion=True,
    ),
]
