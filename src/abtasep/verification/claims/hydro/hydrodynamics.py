"""Section 2.5: the balance laws and their characteristics."""

from fractions import Fraction
from functools import cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.methods.diagram.fd import fundamental_diagram
from abtasep.models.files import load_lattice
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.verification import routes
from abtasep.verification.claims.common import MEAN_FIELD, WORK, later, makers, mp, named, read
from abtasep.verification.claims.hydro import drift
from abtasep.verification.domain import Point

STATE = {
    "v_a": (1, 4),
    "v_b": ("1/4", 2),
    "gamma": ("1/2", 4),
    "delta": ("1/2", 4),
    "rho_a": ("1/20", "9/20"),
    "rho_b": ("1/20", "9/20"),
}
_DISCRIMINANT = "(v_a*(1 - 2*rho_a - rho_b) - v_b*(1 - rho_a - 2*rho_b))^2 + 4*v_a*v_b*rho_a*rho_b"
# Hops at rate 1 are far more frequent than changes of label, as when the rates mu grow with the ring.
_SCALED = {
    "mu_b": ("4/5", "9/10"),
    "gamma": ("1/500", "1/100"),
    "delta": ("1/500", "1/100"),
    "density": ("3/5", "4/5"),
}
_SITES = 1_000
_HALF = Fraction(1, 2)


@cache
def _field() -> MeanField:
    return MeanField(load_lattice("abtasep", None, ""), symbolic=True)


def _in_print(formulas: Any) -> list[sp.Expr]:
    names = {"mu_a": "v_a", "mu_b": "v_b", "rho_A": "rho_a", "rho_B": "rho_b", "rho_O": "1 - rho_a - rho_b"}
    return [named(formula, **names) for formula in formulas]


def _frozen_fluxes(slow_speed: Any, share: Any) -> list[sp.Expr]:
    """Of the fast and the slow cars at density 1/2, if that share of them is fast."""
    state = {"rho_A": share / 2, "rho_B": (1 - share) / 2, "rho_O": _HALF}
    return [named(flux, mu_a=1, mu_b=slow_speed, **state) for flux in _field().fluxes[:2]]


def _simulated_frozen_flow(slow_speed: Fraction, share: Fraction, rng: int, effort: float) -> Any:
    cars = _SITES // 2
    fast = round(share * cars)
    start = np.random.default_rng(rng).permutation(list("A" * fast + "B" * (cars - fast) + "O" * cars))
    rates = {"mu_a": 1, "mu_b": slow_speed, "gamma": 0, "delta": 0}
    return routes.measured(routes.ring_run("abtasep", rates, rng, 3 * WORK * effort, start=start), "flow")


def _no_passing() -> list[sp.Basic]:
    fast, slow = _frozen_fluxes(_HALF, _HALF)
    flow = sp.Symbol("flow")
    return [flow > 2 * slow, flow < fast + slow]


def _scaled_rates(p: Point) -> dict[str, Any]:
    return {"mu_a": 1, **p.only(["mu_b", "gamma", "delta"])}


def _uniform_flow(p: Point) -> float:
    """The flow of the uniform state."""
    return fundamental_diagram("abtasep", _scaled_rates(p), density=p.density, method="hydro").rows[0]["flow"]


def _simulated_flow(p: Point, rng: int, effort: float) -> Any:
    run = routes.ring_run(
        "abtasep", _scaled_rates(p), rng, 3 * WORK * effort, sites=_SITES, density=p.density
    )
    return routes.measured(run, "flow")


def _squared_gap(p: Point) -> Any:
    low, high = mpmath.eig(drift.of_state(p).jacobians(*mp(p, "rho_a rho_b"))[0], right=False)
    return mpmath.re((high - low) ** 2)


def _derived_gap() -> sp.Expr:
    low, high = _in_print(_field().characteristic_speeds)
    return sp.expand((high - low) ** 2)


printed, _, _ = makers(section="2.5", why_not_simulated=MEAN_FIELD)
_, _, ours = makers(section="2.5", equation="6, 7")
CLAIMS = [
    printed(
        "balance-laws",
        "The fluxes and the sources of the two species, in the mean field.",
        equation="6, 7",
        domain=STATE,
        formula=later(
            "v_a*rho_a*r",
            "v_b*rho_b*r",
            "-delta*rho_a*(1 - r) + gamma*rho_b*r",
            "delta*rho_a*(1 - r) - gamma*rho_b*r",
            r="1 - rho_a - rho_b",
        ),
        derived=lambda: _in_print([*_field().fluxes[:2], *_field().sources[:2]]),
        numeric=lambda p: list(drift.of_state(p).laws(*mp(p, "rho_a rho_b"))),
    ),
    ours(
        "uniform-flow",
        "The uniform state's flow is the lattice's, where the two speeds are close.",
        domain=_SCALED,
        formula=_uniform_flow,
        approximation=True,
        within=0.04,
        regime="the paper's scaling, in which hops far outnumber changes of label; eta from 4/5 to 9/10; "
        "and densities from 0.6 to 0.8",
        note="The paper doubts the hydrodynamic limit, and claims no accuracy for it. The ranges are ours. "
        "At a lower density or a smaller eta, fast cars queue behind slow ones and the error grows.",
        simulate=_simulated_flow,
    ),
    ours(
        "frozen-labels",
        "With frozen labels, of which a share u is fast, the mean field has the lattice's flow at density 1/2.",
        domain={"eta": _SCALED["mu_b"], "u": ("1/5", "4/5")},
        formula=lambda: sum(_frozen_fluxes(*sp.symbols("eta u"))),
        approximation=True,
        within=0.04,
        regime="the far end of the paper's scaling, gamma = delta = 0; and eta from 4/5 to 9/10",
        note="The paper claims no accuracy here. The range of eta is ours: see no-passing for eta = 1/2.",
        simulate=lambda p, *run: _simulated_frozen_flow(p.eta, p.u, *run),
    ),
    ours(
        "no-passing",
        "In the mean field fast cars pass slow ones, and on the lattice they cannot. With frozen labels at "
        "eta = rho = u = 1/2, the lattice's flow is above that of slow cars alone, and below the mean field's.",
        formula=_no_passing,
        observes=("flow",),
        simulate=lambda _, *run: _simulated_frozen_flow(_HALF, _HALF, *run),
    ),
    printed(
        "flux-jacobian",
        "The matrix M, row by row.",
        domain=STATE,
        formula=["v_a*(1 - 2*rho_a - rho_b)", "-v_a*rho_a", "-v_b*rho_b", "v_b*(1 - rho_a - 2*rho_b)"],
        derived=lambda: _in_print(_field().flux_jacobian),
        numeric=lambda p: drift.of_state(p).jacobians(*mp(p, "rho_a rho_b"))[0],
    ),
    printed(
        "characteristic-speeds",
        "The eigenvalues of M.",
        domain=STATE,
        formula=[
            f"(v_a + v_b - v_a*(2*rho_a + rho_b) - v_b*(rho_a + 2*rho_b) {sign} sqrt({_DISCRIMINANT}))/2"
            for sign in "-+"
        ],
        derived=lambda: _in_print(_field().characteristic_speeds),
        numeric=lambda p: sorted(
            map(mpmath.re, mpmath.eig(drift.of_state(p).jacobians(*mp(p, "rho_a rho_b"))[0], right=False))
        ),
    ),
    printed(
        "hyperbolic",
        "They are real and distinct where both species are present.",
        domain=STATE,
        formula=lambda: read(_DISCRIMINANT) > 0,
        derived=_derived_gap,
        numeric=_squared_gap,
        assertion=True,
    ),
]
