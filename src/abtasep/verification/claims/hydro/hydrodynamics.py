"""Section 2.5: the balance laws of the mean field (equations 6 and 7), their characteristics, and their accuracy.

- rho_a, rho_b: the densities of the fast and the slow cars.
- v_a, v_b: their speeds, which are the rates mu_a and mu_b over the ring's number of sites.
- gamma, delta: the rates of accelerating and of braking.
- M: the derivatives of the two fluxes by (rho_a, rho_b).
- eta = v_b/v_a, and u: the share of the cars that are fast.
- label: whether a car is fast or slow. Labels are frozen if gamma = delta = 0.

The derived formulas come from `MeanField`, and the numeric route is `drift`.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.types import Parameters, Real
from abtasep.methods.diagram.fd import fundamental_diagram
from abtasep.models.files import load_lattice
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.verification import routes
from abtasep.verification.claims.common import (
    EVENTS_PER_RUN,
    MEAN_FIELD,
    later,
    makers,
    mpf_values,
    named,
    read,
)
from abtasep.verification.claims.hydro import drift
from abtasep.verification.domain import AllowedValues, Point

# Rates, and densities that add up to less than 1.
STATE: dict[str, AllowedValues] = {
    "v_a": (1, 4),
    "v_b": ("1/4", 2),
    "gamma": ("1/2", 4),
    "delta": ("1/2", 4),
    "rho_a": ("1/20", "9/20"),
    "rho_b": ("1/20", "9/20"),
}
# The paper's scaling, with mu_a = 1: hops are far more frequent than changes of label.
_SCALED = {
    "mu_b": ("4/5", "9/10"),
    "gamma": ("1/500", "1/100"),
    "delta": ("1/500", "1/100"),
    "density": ("3/5", "4/5"),
}
# As printed: the discriminant of the characteristic polynomial of M.
_DISCRIMINANT = "(v_a*(1 - 2*rho_a - rho_b) - v_b*(1 - rho_a - 2*rho_b))^2 + 4*v_a*v_b*rho_a*rho_b"

# The simulated ring, and the events of its run. A larger ring has less bias, and needs more events to settle.
_SITES = 1_000
_RING_EVENTS = 3 * EVENTS_PER_RUN
_HALF = Fraction(1, 2)


@cache
def _mean_field() -> MeanField:
    return MeanField(load_lattice("abtasep", None, "the mean field"), symbolic=True)


def _in_papers_names(formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
    return [
        named(formula, mu_a="v_a", mu_b="v_b", rho_A="rho_a", rho_B="rho_b", rho_O="1 - rho_a - rho_b")
        for formula in formulas
    ]


def _derived_laws() -> list[sp.Expr]:
    """The fluxes of the fast and the slow cars, and then their sources. Those of the holes are left out."""
    fast_flux, slow_flux, _ = _mean_field().fluxes
    fast_source, slow_source, _ = _mean_field().sources
    return _in_papers_names([fast_flux, slow_flux, fast_source, slow_source])


def _drift_laws(point: Point) -> list[Real]:
    laws = drift.of_state(point).laws(*mpf_values(point, "rho_a rho_b"))
    return [*laws.fluxes, *laws.sources]


def _drift_matrix(point: Point) -> mpmath.matrix:
    """M, from differences of the drift."""
    return drift.of_state(point).jacobians(*mpf_values(point, "rho_a rho_b")).of_fluxes


def _derived_squared_gap() -> sp.Expr:
    """The square of the difference between the eigenvalues of M. It is positive if they are real and distinct."""
    low, high = _in_papers_names(_mean_field().characteristic_speeds)
    return sp.expand((high - low) ** 2)


def _drift_squared_gap(point: Point) -> Real:
    low, high = mpmath.eig(_drift_matrix(point), right=False)
    return mpmath.re((high - low) ** 2)


def _scaled_rates(point: Point) -> Parameters:
    return {"mu_a": 1, **point.only(["mu_b", "gamma", "delta"])}


# Reports print this docstring in place of a formula.
def _uniform_flow(point: Point) -> float:
    """The flow of the uniform state."""
    (row,) = fundamental_diagram("abtasep", _scaled_rates(point), density=point.density, method="hydro").rows
    flow: float = row["flow"]
    return flow


def _simulated_flow(point: Point, rng: int, effort: float) -> routes.Measured[float]:
    run = routes.ring_run(
        "abtasep", _scaled_rates(point), rng, _RING_EVENTS * effort, sites=_SITES, density=point.density
    )
    return routes.measured(run, "flow")


def _frozen_fluxes(eta: sp.Expr | Fraction, u: sp.Expr | Fraction) -> list[sp.Expr]:
    """The mean field's fluxes of the fast and the slow cars, at density 1/2 and with v_a = 1."""
    fast_flux, slow_flux, _ = _mean_field().fluxes
    return [
        named(flux, mu_a=1, mu_b=eta, rho_A=u / 2, rho_B=(1 - u) / 2, rho_O=_HALF)
        for flux in (fast_flux, slow_flux)
    ]


def _simulated_frozen_flow(eta: Fraction, u: Fraction, rng: int, effort: float) -> routes.Measured[float]:
    """The lattice's flow with frozen labels, at density 1/2 and with mu_a = 1. The cars start in a random order."""
    cars = _SITES // 2
    fast_cars = round(u * cars)
    road = "A" * fast_cars + "B" * (cars - fast_cars) + "O" * (_SITES - cars)
    start = "".join(np.random.default_rng(rng).permutation(list(road)))
    rates = {"mu_a": 1, "mu_b": eta, "gamma": 0, "delta": 0}
    return routes.measured(routes.ring_run("abtasep", rates, rng, _RING_EVENTS * effort, start=start), "flow")


def _no_passing() -> list[sp.Rel]:
    """Bounds on the lattice's flow. Half of the cars are slow, so if all were, they would have twice their flux."""
    fast_flux, slow_flux = _frozen_fluxes(eta=_HALF, u=_HALF)
    flow = sp.Symbol("flow")
    return [sp.Gt(flow, 2 * slow_flux), sp.Lt(flow, fast_flux + slow_flux)]


printed = makers(section="2.5", why_not_simulated=MEAN_FIELD).printed
ours = makers(section="2.5", equation="6, 7").ours
CLAIMS = [
    printed(
        "balance-laws",
        "The equations for $rho_a$ and $rho_b$ have the fluxes and the sources of the model's mean field.",
        equation="6, 7",
        domain=STATE,
        formula=later(
            "v_a*rho_a*r",
            "v_b*rho_b*r",
            "-delta*rho_a*(1 - r) + gamma*rho_b*r",
            "delta*rho_a*(1 - r) - gamma*rho_b*r",
            r="1 - rho_a - rho_b",
        ),
        derived=_derived_laws,
        numeric=_drift_laws,
    ),
    ours(
        "uniform-flow",
        "The uniform state of the mean field has the lattice's flow, where the two speeds are close.",
        domain=_SCALED,
        formula=_uniform_flow,
        approximation=True,
        within=0.04,
        regime="the paper's scaling, in which hops far outnumber changes of label; $eta$ from 4/5 to 9/10; and "
        "densities from 0.6 to 0.8",
        note="The paper doubts the hydrodynamic limit, and claims no accuracy for it. The ranges are ours. At a "
        "lower density or a smaller $eta$, fast cars queue behind slow ones and the error grows.",
        simulate=_simulated_flow,
    ),
    ours(
        "frozen-labels",
        "If no car changes its speed, and a share $u$ is fast, the mean field has the lattice's flow at density 1/2.",
        domain={"eta": _SCALED["mu_b"], "u": ("1/5", "4/5")},
        formula=lambda: sum(_frozen_fluxes(*sp.symbols("eta u"))),
        approximation=True,
        within=0.04,
        regime="the far end of the paper's scaling, $gamma = delta = 0$; and $eta$ from 4/5 to 9/10",
        note="The paper claims no accuracy here. The range of $eta$ is ours: see [no-passing] for $eta = 1/2$.",
        simulate=lambda point, rng, effort: _simulated_frozen_flow(point.eta, point.u, rng, effort),
    ),
    ours(
        "no-passing",
        "In the mean field fast cars pass slow ones, and on the lattice they cannot. If no car changes its speed, "
        "and $eta = rho = u = 1/2$, the lattice's flow is above that of slow cars alone, and below the mean field's.",
        formula=_no_passing,
        observes=("flow",),
        simulate=lambda _, rng, effort: _simulated_frozen_flow(_HALF, _HALF, rng, effort),
    ),
    printed(
        "flux-jacobian",
        "The matrix $M$ holds the derivatives of the two fluxes by $rho_a$ and $rho_b$.",
        domain=STATE,
        formula=["v_a*(1 - 2*rho_a - rho_b)", "-v_a*rho_a", "-v_b*rho_b", "v_b*(1 - rho_a - 2*rho_b)"],
        derived=lambda: _in_papers_names(_mean_field().flux_jacobian),
        numeric=_drift_matrix,
    ),
    printed(
        "characteristic-speeds",
        "The eigenvalues of $M$ are the printed $lambda_minus$ and $lambda_plus$.",
        domain=STATE,
        formula=[
            f"(v_a + v_b - v_a*(2*rho_a + rho_b) - v_b*(rho_a + 2*rho_b) {sign} sqrt({_DISCRIMINANT}))/2"
            for sign in "-+"
        ],
        derived=lambda: _in_papers_names(_mean_field().characteristic_speeds),
        numeric=lambda point: drift.of_state(point).characteristic_speeds(*mpf_values(point, "rho_a rho_b")),
    ),
    printed(
        "hyperbolic",
        "The eigenvalues of $M$ are real and distinct where both species are present, so the system is hyperbolic.",
        domain=STATE,
        formula=lambda: read(_DISCRIMINANT) > 0,
        derived=_derived_squared_gap,
        numeric=_drift_squared_gap,
        assertion=True,
    ),
]
