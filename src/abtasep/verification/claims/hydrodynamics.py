"""Section 2.5: the balance laws and their characteristics."""

from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep.methods.diagram import fundamental_diagram
from abtasep.models.files import load_lattice
from abtasep.symbolic.hydro import MeanField
from abtasep.verification import routes
from abtasep.verification.claim import Claim
from abtasep.verification.claims import drift
from abtasep.verification.claims.common import RATES, WORK, later, mp, named, read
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


@cache
def _field() -> MeanField:
    return MeanField(load_lattice("abtasep", None, ""), symbolic=True)


def _in_print(formulas: Any) -> list[sp.Expr]:
    names = {"mu_a": "v_a", "mu_b": "v_b", "rho_A": "rho_a", "rho_B": "rho_b", "rho_O": "1 - rho_a - rho_b"}
    return [named(formula, **names) for formula in formulas]


def _frozen_labels(p: Point, rng: int, effort: float) -> Any:
    start = np.random.default_rng(rng).permutation(list("ABOO" * 250))
    rates = {"mu_a": 1, "mu_b": "1/2", "gamma": 0, "delta": 0}
    run = routes.ring_run("abtasep", rates, rng, 3 * WORK * effort, start=start)
    return [run.flow / run.density] * 2, [run.flow_error / run.density] * 2


def _uniform_flow(p: Point) -> float:
    """The flow of the uniform state."""
    return fundamental_diagram("abtasep", p.only(RATES), density=p.density, method="hydro").rows[0]["flow"]


claim = partial(
    Claim, section="2.5", why_not_simulated="a statement about the mean-field equations, not about particles"
)
CLAIMS = [
    claim(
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
    claim(
        "uniform-flow",
        "The hydrodynamic limit, which the paper doubts: the uniform state's flow is the lattice's.",
        equation="6, 7",
        domain=RATES | {"density": ("1/10", "7/10")},
        formula=_uniform_flow,
        approximation=True,
        simulate=lambda p, rng, effort: routes.large_ring(
            "abtasep", p.only(RATES), p.density, "flow", rng, WORK * effort
        ),
    ),
    claim(
        "frozen-labels",
        "The speeds of fast and slow cars with frozen labels, at eta = rho = u = 1/2. In the PDE, they pass.",
        equation="6, 7",
        formula=lambda: [
            named(flux / density, mu_a=1, mu_b=sp.S.Half, rho_O=sp.S.Half)
            for flux, density in zip(_field().fluxes[:2], _field().densities)
        ],
        approximation=True,
        simulate=_frozen_labels,
    ),
    claim(
        "flux-jacobian",
        "The matrix M, row by row.",
        domain=STATE,
        formula=["v_a*(1 - 2*rho_a - rho_b)", "-v_a*rho_a", "-v_b*rho_b", "v_b*(1 - rho_a - 2*rho_b)"],
        derived=lambda: _in_print(_field().flux_jacobian),
        numeric=lambda p: drift.of_state(p).jacobians(*mp(p, "rho_a rho_b"))[0],
    ),
    claim(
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
    claim(
        "hyperbolic",
        "They are real and distinct where both species are present.",
        domain=STATE,
        formula=lambda: read(_DISCRIMINANT) > 0,
    ),
]
