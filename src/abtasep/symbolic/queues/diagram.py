"""The fundamental diagram as formulas, from the derivatives of h as formulas in the fugacity x (see `product_form`)."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.queues.ensemble import (
    DENSITY,
    H_SS,
    H_ST,
    H_T,
    H_TT,
    Cumulants,
    Ensemble,
    density_at,
    ensemble,
)
from abtasep.symbolic.rational import tidy


class Diagram(NamedTuple):
    """The x at which the mean length fits the density, or its equation; and there the flow and its variance."""

    x_at_density: sp.Expr | sp.Eq
    flow: sp.Expr
    variance: sp.Expr


def diagram_in_x(h: Cumulants, ring: Ensemble) -> Diagram:
    """Return the diagram with x left in its formulas, and the equation that fixes x."""
    derivatives = {H_T: h.h_t, H_SS: h.h_ss, H_ST: h.h_st, H_TT: h.h_tt}
    equation = sp.Eq(h.h_s, ring.clients_per_queue)
    return Diagram(equation, ring.flow.xreplace(derivatives), ring.variance.xreplace(derivatives))


def _least_positive_root(polynomial: sp.Poly, sample: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr | None:
    """The root at which the series converges: h_s rises from 0 with x, so it is the first above 0 at the `sample`.

    None if the degree drops there, as when two rates have the same default, since the roots then divide by 0.
    """
    if polynomial.LC().subs(sample) == 0:
        return None
    roots: list[sp.Expr] = sp.roots(polynomial, multiple=True)
    value_of = {root: root.subs(sample).evalf() for root in roots}
    return min((root for root in roots if value_of[root] > 0), key=lambda root: value_of[root])


def solved_diagram(
    h: Cumulants, x: sp.Symbol, clients: str, floor: int | sp.Expr, values: dict[sp.Symbol, sp.Expr]
) -> Diagram | None:
    """Return the diagram with a root in place of x, or None if there is no short one.

    The roots are compared at these `values` of the parameters, with one spare client for each queue.
    """
    ring = ensemble(clients, floor)
    zero_at_x = sp.numer(tidy(h.h_s - ring.clients_per_queue))
    degree = sp.degree(zero_at_x, x) if zero_at_x.is_polynomial(x) else sp.oo
    can_compare_roots = LAMBDA in values or not zero_at_x.has(LAMBDA)
    if degree > 2 or not can_compare_roots:
        return None
    sample = values | {DENSITY: density_at(clients, floor + 1).subs(values)}
    root = _least_positive_root(sp.Poly(zero_at_x, x), sample)
    if root is None:
        return None
    _, flow, variance = diagram_in_x(h, ring)
    flow = tidy(flow.subs(x, root))
    if degree == 2:
        # With a square root in place of x, the variance would be too long to read.
        return Diagram(root, flow, tidy(variance))
    return Diagram(tidy(root), flow, tidy(tidy(variance).subs(x, root)))
