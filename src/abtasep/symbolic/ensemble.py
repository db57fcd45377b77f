"""From the cumulants of one queue to the fundamental diagram of a large ring of them (section 4.2)."""

from functools import cache
from typing import NamedTuple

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
