"""From the cumulants of one queue to the fundamental diagram of a large ring of them (section 4.2)."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

import sympy as sp

from abtasep.symbolic.codegen import NumericFunction

DENSITY = sp.Symbol("density")
S, T = sp.symbols("s t")
H_T, H_SS, H_ST, H_TT = sp.symbols("h_t h_ss h_st h_tt")


class Ensemble(NamedTuple):
    queues_per_site: sp.Expr
    clients_per_queue: sp.Expr
    flow: sp.Expr
    variance: sp.Expr


@cache
def ensemble(clients: str) -> Ensemble:
    """Formulas in the density and the derivatives of h, for queues whose clients are cars or holes."""
    clients_per_site = DENSITY if clients == "cars" else 1 - DENSITY
    queues_per_site = 1 - clients_per_site
    # The summed (n, rate) is Gaussian; fixing the summed n leaves the last entry of the inverse covariance.
    conditional_variance = sp.expand(1 / sp.Matrix([[H_SS, H_ST], [H_ST, H_TT]]).inv()[1, 1])
    return Ensemble(
        queues_per_site,
        clients_per_site / queues_per_site,
        queues_per_site * H_T,
        queues_per_site * conditional_variance,
    )


@cache
def diagram_function(clients: str) -> NumericFunction:
    """(queues per site, h_t, h_ss, h_st, h_tt) -> flow, variance. Not the density: 1 - density would round."""
    formulas, share = ensemble(clients), sp.Dummy()
    scaled = [share * (formula / formulas.queues_per_site) for formula in (formulas.flow, formulas.variance)]
    return NumericFunction([share, H_T, H_SS, H_ST, H_TT], scaled)


@cache
def share_function(clients: str) -> Callable[[Fraction], tuple[Fraction, Fraction]]:
    """density -> queues per site, clients per queue, exactly."""

    def shares(density: Fraction) -> Any:
        values = (formula.xreplace({DENSITY: sp.Rational(density)}) for formula in ensemble(clients)[:2])
        return tuple(Fraction(value.p, value.q) for value in values)

    return lru_cache(maxsize=1024)(shares)


QUEUES, SHARE, RATE_K, TYPICAL_H_SS = sp.symbols("L share K h_ss_0", positive=True)


@cache
def flow_density() -> sp.Expr:
    """P(flow | density): the local limit theorem for (length, rate) over that for length, per unit of flow."""

    def peak(covariance: sp.Matrix) -> sp.Expr:
        return 1 / sp.sqrt((2 * sp.pi * QUEUES * covariance).det())

    joint, marginal = peak(sp.Matrix([[H_SS, H_ST], [H_ST, H_TT]])), peak(sp.Matrix([[TYPICAL_H_SS]]))
    return QUEUES / SHARE * joint / marginal * sp.exp(-QUEUES * RATE_K)


@cache
def deviation_function() -> NumericFunction:
    return NumericFunction([QUEUES, SHARE, RATE_K, TYPICAL_H_SS, H_SS, H_ST, H_TT], flow_density())
