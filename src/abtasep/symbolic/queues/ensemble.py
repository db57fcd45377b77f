"""From the cumulants of one queue to the fundamental diagram of a large ring of them (sections 4.1 and 4.2).

Notation:

- h(s, t) = log E exp(s n + t rate), for the length n and the service rate of one queue alone. `H_T`, `H_SS`, `H_ST`
  and `H_TT` are its derivatives: the mean rate, and the covariances of length and rate.
- L: the number of queues. Each site of the road is either a queue or a client.
- The flow: the sum of the queues' service rates, per site.

Under product form the ring is L independent queues, conditioned on their total length. Choose s so that the mean
length h_s is the ring's number of clients per queue. For large L, the total length and the total rate are then
jointly Gaussian, and conditioning that Gaussian on the length gives the mean and the variance of the flow.

A queue that never falls below its *floor* counts only the clients above it. A ring with fixed numbers of several kinds
of queue has the mean of their functions h, since cumulants of independent variables add up.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, lru_cache, reduce
from operator import add
from typing import NamedTuple, TypeVar

import sympy as sp

from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.rational import tidy

DENSITY = sp.Symbol("density")
S, T = sp.symbols("s t")
H_T, H_SS, H_ST, H_TT = sp.symbols("h_t h_ss h_st h_tt")
_COVARIANCE = sp.Matrix([[H_SS, H_ST], [H_ST, H_TT]])

QUEUES = sp.Symbol("L", positive=True)
SHARE = sp.Symbol("share", positive=True)  # queues per site
RATE_K = sp.Symbol("K", positive=True)  # the large-deviation rate K(flow | density) of section 4.1
TYPICAL_H_SS = sp.Symbol("h_ss_0", positive=True)  # h_ss at t = 0, where the flow is not constrained

# A diagram asks for each of its densities several times. This is more than most diagrams have.
_DENSITIES_REMEMBERED = 1024

Quantity = TypeVar("Quantity", float, Fraction, sp.Expr)


class Cumulants(NamedTuple):
    """Formulas for the derivatives of h at t = 0."""

    h_s: sp.Expr
    h_t: sp.Expr
    h_ss: sp.Expr
    h_st: sp.Expr
    h_tt: sp.Expr

    @property
    def hessian(self) -> sp.Matrix:
        """The second derivatives in (s, t): the covariance matrix of length and rate."""
        return sp.Matrix([[self.h_ss, self.h_st], [self.h_st, self.h_tt]])


def cumulants_from_sums(
    x: sp.Symbol, g: sp.Expr, sum_of_rates: sp.Expr, sum_of_squares: sp.Expr
) -> Cumulants:
    """Return the derivatives of h from three sums over all states: of the weights, and of them times rate and rate^2.

    The weights of level n hold the factor x^n, and x is proportional to exp(s). So d/ds is x d/dx.
    """
    h_s = tidy(x * g.diff(x) / g)
    h_t = tidy(sum_of_rates / g)
    return Cumulants(h_s, h_t, x * h_s.diff(x), x * h_t.diff(x), sum_of_squares / g - h_t**2)


class Ensemble(NamedTuple):
    """Formulas in the density and the derivatives of h. `variance` is that of the flow, times the number of sites."""

    queues_per_site: sp.Expr
    clients_per_queue: sp.Expr
    flow: sp.Expr
    variance: sp.Expr


class Shares(NamedTuple):
    """How the sites of a ring divide into queues and clients."""

    queues_per_site: Fraction
    clients_per_queue: Fraction


def mean_over_kinds(shares: Sequence[Quantity], values: Sequence[Quantity]) -> Quantity:
    """Return what a mixture of kinds of queue has in place of their floors, or of one derivative of their h."""
    mean: Quantity = reduce(add, (share * value for share, value in zip(shares, values, strict=True)))
    return mean


@cache
def ensemble(clients: str, floor: int | sp.Expr = 0) -> Ensemble:
    """Return the formulas for a ring of queues whose clients are "cars" or "holes", with this mean `floor`."""
    clients_per_site = DENSITY if clients == "cars" else 1 - DENSITY
    queues_per_site = 1 - clients_per_site
    # Fix one of two Gaussian variables, and the other's variance is 1 over its entry in the inverse covariance.
    rate_variance_at_fixed_length = sp.expand(1 / _COVARIANCE.inv()[1, 1])
    return Ensemble(
        queues_per_site=queues_per_site,
        clients_per_queue=clients_per_site / queues_per_site - floor,
        flow=queues_per_site * H_T,
        variance=queues_per_site * rate_variance_at_fixed_length,
    )


def density_at(clients: str, length: int | sp.Expr) -> sp.Expr:
    """Return the density at which the queues hold `length` clients on average, with those below their floors."""
    numerator = sp.Poly(sp.numer(sp.together(ensemble(clients).clients_per_queue - length)), DENSITY)
    slope, constant = numerator.all_coeffs()
    return tidy(-constant / slope)


def with_spare_clients(clients: str, floor: int | sp.Expr) -> sp.Rel:
    """Return the inequality for the density under which the queues have clients above this mean `floor`."""
    limit = density_at(clients, floor)
    return (
        sp.Gt(DENSITY, limit, evaluate=False) if clients == "cars" else sp.Lt(DENSITY, limit, evaluate=False)
    )


@cache
def diagram_function(clients: str) -> NumericFunction[list[float]]:
    """Return the function (queues per site, h_t, h_ss, h_st, h_tt) -> [flow, variance].

    It does not take the density, because 1 - density would lose digits on a nearly full road.
    """
    formulas = ensemble(clients)
    share = sp.Dummy()
    per_queue = [formula / formulas.queues_per_site for formula in (formulas.flow, formulas.variance)]
    return NumericFunction([share, H_T, H_SS, H_ST, H_TT], [share * formula for formula in per_queue])


@cache
def share_function(clients: str, floor: int = 0) -> Callable[[Fraction], Shares]:
    """Return the function that gives the exact `Shares` at a density. Clients below the `floor` do not count."""
    formulas = ensemble(clients, floor)

    def value_at(density: Fraction, formula: sp.Expr) -> Fraction:
        value = formula.xreplace({DENSITY: sp.Rational(density)})
        return Fraction(value.p, value.q)

    @lru_cache(maxsize=_DENSITIES_REMEMBERED)
    def shares(density: Fraction) -> Shares:
        return Shares(
            value_at(density, formulas.queues_per_site), value_at(density, formulas.clients_per_queue)
        )

    return shares


def _gaussian_peak(covariance: sp.Matrix) -> sp.Expr:
    """The probability density, at its mean, of the sum of L independent vectors with this covariance."""
    return 1 / sp.sqrt((2 * sp.pi * QUEUES * covariance).det())


@cache
def flow_density() -> sp.Expr:
    """Return P(flow | density) per unit of flow, for large L.

    It is P(total length, total rate)/P(total length). By the local limit theorem each of the two is a Gaussian peak
    times an exponential in L, and the quotient of the exponentials is exp(-L K).
    """
    joint = _gaussian_peak(_COVARIANCE)
    marginal = _gaussian_peak(sp.Matrix([[TYPICAL_H_SS]]))
    sites = QUEUES / SHARE  # the total rate per unit of flow
    return sites * joint / marginal * sp.exp(-QUEUES * RATE_K)


@cache
def deviation_function() -> NumericFunction[float]:
    """Return `flow_density` as a function of (L, queues per site, K, h_ss at t = 0, h_ss, h_st, h_tt)."""
    return NumericFunction([QUEUES, SHARE, RATE_K, TYPICAL_H_SS, H_SS, H_ST, H_TT], flow_density())
