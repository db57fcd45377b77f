"""The multipliers of section 4.1 for M/M/1 queues of rate 1, and the derivatives of h there, as `abtasep` finds them.

The formulas of sections 4.1 and 4.2 are written in these names. `large_rings` has the notation for d, phi and lambda.

- h(s, t) = log E exp(s n + t rate), for one queue. h_s, h_st and the like are its derivatives.
- s and t stand for the paper's multipliers lambda_n and lambda_mu: the tilt that gives the density d and the flow phi.
- A name that ends in _0 is taken at the typical flow d (1 - d), where t = 0.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

import mpmath
import sympy as sp

from abtasep._support.types import Real, Row
from abtasep.methods.deviations import large_deviations
from abtasep.symbolic.codegen import NumericFunction
from abtasep.verification.claim_types import PointFunction
from abtasep.verification.claims.common import derivation, named
from abtasep.verification.domain import DomainByName, Point

# Densities, flows and loads. Each flow is possible at each density, since phi < min(d, 1 - d).
PLANE: DomainByName = {"d": ("1/4", "3/4"), "phi": ("1/20", "1/5"), "lambda": ("1/4", "3/4")}
# Where a simulated queue often visits the lengths that the tilted law favours.
WELL_SAMPLED: DomainByName = {"d": ("3/10", "2/5"), "phi": ("1/8", "3/20"), "lambda": ("7/10", "3/4")}

# A prefactor is Z exp(L J), so J needs the 24 digits of L as well as those that are compared.
_DIGITS = 48


def typical_flow(point: Point) -> Fraction:
    """Return the most likely flow at the point's density."""
    d: Fraction = point.d
    return d * (1 - d)


@cache
def deviations_row(point: Point, flow: Fraction) -> Row:
    """Return the row of `large_deviations` at this flow. It has the multipliers s and t, and the rates I, J and K."""
    table = large_deviations("mm1", {"lambda": point["lambda"]}, density=point.d, flow=flow, digits=_DIGITS)
    return table.rows[0]


class Tilted(NamedTuple):
    """The multipliers, and h and its derivatives at them."""

    s: Real
    t: Real
    h: Real
    h_s: Real
    h_t: Real
    h_ss: Real
    h_st: Real
    h_tt: Real


@cache
def _h_and_derivatives() -> NumericFunction[list[float]]:
    """The last six fields of `Tilted`, as a function of s, t and lambda."""
    s, t, arrival_rate = sp.symbols("s t lambda")
    h: sp.Expr = named(derivation("mm1")["h"], mu=1)
    formulas = [h, h.diff(s), h.diff(t), h.diff(s, 2), h.diff(s, t), h.diff(t, 2)]
    return NumericFunction([s, t, arrival_rate], formulas)


def tilted_to(point: Point, flow: Fraction) -> Tilted:
    """Return the multipliers that give the point's density and this flow, with h and its derivatives there."""
    row = deviations_row(point, flow)
    return Tilted(row["s"], row["t"], *_h_and_derivatives().mpmath(row["s"], row["t"], point["lambda"]))


def _given_at(flow_at: Callable[[Point], Fraction]) -> dict[str, PointFunction]:
    """Each field of `Tilted` as a function of the point, for a claim's `given`."""

    def value_of(name: str, point: Point) -> Real:
        value: Real = getattr(tilted_to(point, flow_at(point)), name)
        return value

    return {name: partial(value_of, name) for name in Tilted._fields}


# For formulas that are all about the typical flow, and so write no _0.
GIVEN_AT_TYPICAL_FLOW = _given_at(typical_flow)
GIVEN: dict[str, PointFunction] = {
    **_given_at(lambda point: point.phi),
    **{f"{name}_0": function for name, function in GIVEN_AT_TYPICAL_FLOW.items()},
    "pi": lambda _: +mpmath.pi,  # the plus rounds the constant to the current precision
}
