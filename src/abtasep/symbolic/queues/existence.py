"""For which arrival rates a queue's product-form weights can be normalised, and whether a large ring condenses.

The notation is that of `product_form`. The weight of level n is lambda^n w(n), so the total weight is a power series in
lambda, which is finite below its radius of convergence.

In a ring, x = lambda exp(s) takes the place of lambda and grows with the density. If the mean length stays finite as x
reaches the radius, no x fits a higher density, and the excess clients *condense* in one queue.
"""

from collections.abc import Mapping

import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.printing import Statement
from abtasep.symbolic.rational import tidy

NEVER = (
    "never: the service rate falls to 0, so all clients of a large ring end in one queue and nothing flows"
)
CONDENSED = (
    "past the density that x reaches at the bound on lambda, x stays there and the other clients condense"
)


def lambda_below(bound: sp.Expr) -> sp.Lt:
    """Return the inequality lambda < bound, unevaluated."""
    return sp.Lt(LAMBDA, bound, evaluate=False)


def of_geometric_tail(step: sp.Matrix, values: Mapping[sp.Symbol, sp.Expr]) -> dict[str, Statement]:
    """Return what can be said if w(n + 1) = w(n) `step`, with a constant matrix.

    The radius is 1 over its largest eigenvalue. The mean length diverges there, so nothing condenses. The parameters'
    `values` tell which eigenvalues are positive.
    """
    has_short_eigenvalues = step.rows <= 2 or step.is_upper or step.is_lower
    if not has_short_eigenvalues:
        return {}
    poles = [tidy(1 / eigenvalue) for eigenvalue in step.eigenvals(multiple=True) if eigenvalue != 0]
    # The rates may depend on lambda, which need not have a value.
    sample = {LAMBDA: sp.Dummy(positive=True), **values}
    is_positive = {pole: pole.subs(sample).is_positive for pole in poles}
    if any(is_positive[pole] is None and pole.has(LAMBDA) for pole in poles):
        return {}
    return {"exists_if": lambda_below(sp.Min(*(pole for pole in poles if is_positive[pole])))}


def of_varying_tail(mean_rate: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> dict[str, Statement]:
    """Return what can be said if each level's total weight is that of the level below over `mean_rate`(n).

    The parameters' `values` tell which signs to assume. Any such assumptions are listed.
    """
    try:
        series = MeanRate(mean_rate, values)
        radius = series.radius
    except LimitError as error:
        return {"exists_if": f"not known, nor whether a large ring condenses: {error}"}
    found: dict[str, Statement] = {"exists_if": NEVER if radius == 0 else lambda_below(radius)}
    if radius not in (0, sp.oo):
        found |= _condensation(series)
    if series.assumptions:
        found["large_n_assumes"] = series.assumptions
    return found


def _condensation(series: MeanRate) -> dict[str, Statement]:
    """Empty if the mean length is infinite at the radius, so that every density has its x."""
    try:
        # At the radius the weights fall as n^-power, so their mean is finite if power > 2.
        if series.power.free_symbols:
            return {"condenses_if": sp.Gt(series.power, 2), "condensation": CONDENSED}
        return {"condensation": CONDENSED} if series.has_moment(1) else {}
    except LimitError as error:
        return {"condensation": f"not known: {error}"}
