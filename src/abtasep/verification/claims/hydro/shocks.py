"""Section 2.5: what the paper says of a wave with a shock.

These statements assume that upsilon and phi are the speed and the flux of such a wave. So they are judged on the waves
that `abtasep wave` finds, and not at free values of the two.
"""

from collections.abc import Callable
from functools import cache, partial

import mpmath
import sympy as sp

from abtasep._support.results import Result
from abtasep.methods.waves import wave
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.hydro.wave import ETA, FLUX, KAPPA, NU, RHO, SPEED, wave_theory
from abtasep.verification.claims.common import MEAN_FIELD, makers, mp, named, read
from abtasep.verification.claims.hydro import drift
from abtasep.verification.claims.hydro.waves import RATIOS, monic
from abtasep.verification.domain import Point

_WAVES = RATIOS | {"density": ("11/20", "4/5")}
_COLUMNS = {"upsilon": "speed", "phi": "flux", "rho_min": "density_min", "rho_max": "density_max"}
_ENDS = ("rho_min", "rho_max")


@cache
def _wave(p: Point) -> Result:
    return wave(parameters=p.only(RATIOS), density=p.density, digits=25)


def _from_wave(column: str, p: Point) -> mpmath.mpf:
    return to_mpf(getattr(_wave(p), column))


_GIVEN = {name: partial(_from_wave, column) for name, column in _COLUMNS.items()}


def _drift(p: Point) -> drift.Drift:
    return drift.of_wave(Point({**p, "upsilon": _from_wave("speed", p)}))


def _jumping_flux(p: Point) -> mpmath.mpf:
    """The flux at which the moves carry each species equally through both sides of the shock."""
    return _drift(p).jumping_flux(*(_GIVEN[end](p) for end in _ENDS))


def _fast_share(end: str) -> sp.Expr:
    return named(wave_theory().fast_density / RHO, rho=end)


def _drift_shares(p: Point) -> list[mpmath.mpf]:
    densities = [_GIVEN[end](p) for end in _ENDS]
    return [_drift(p).state(density, _jumping_flux(p))[0] / density for density in densities]


def _drift_jump(p: Point) -> mpmath.mpf:
    low, high = _drift_shares(p)
    return high - low


def _bounds() -> list[sp.Expr]:
    """phi - upsilon, then the cars' mean speed less phi on each side of the shock."""
    return [FLUX - SPEED, *(read("u + eta*(1 - u)", u=_fast_share(end)) - FLUX for end in _ENDS)]


def _drift_bounds(p: Point) -> list[mpmath.mpf]:
    flux, eta = _jumping_flux(p), to_mpf(p.eta)
    return [flux - _drift(p).speed, *(u + eta * (1 - u) - flux for u in _drift_shares(p))]


def _roots_of_p(p: Point) -> list[int]:
    """The numbers of roots of the derived P between 0 and 1, and above 1, by Sturm's theorem."""
    values = {name: sp.Rational(str(_GIVEN[name](p))) for name in ("upsilon", "phi")}
    cubic = sp.Poly(named(wave_theory().cubics[0], **p, **values), RHO)
    return [cubic.count_roots(0, 1), cubic.count_roots(1)]


def _drift_roots(p: Point) -> list[int]:
    roots = mpmath.polyroots(_drift(p).cubics(_jumping_flux(p))[0], maxsteps=200, extraprec=200)
    real = [root.real for root in roots if abs(root.imag) < 1e-20]
    return [sum(0 < root < 1 for root in real), sum(root > 1 for root in real)]


def _integrals(p: Point, slope: Callable[[mpmath.mpf], mpmath.mpf]) -> list[mpmath.mpf]:
    """The length of the wave and its cars, for a function that gives d rho/dx."""
    ends = [_from_wave(name, p) for name in ("density_min", "sonic_density", "density_max")]
    slope = cache(slope)  # both integrals have the same nodes
    with mpmath.workdps(18):
        return [
            -mpmath.quad(lambda rho, k=k: rho**k / slope(rho), ends, method="gauss-legendre") for k in (0, 1)
        ]


def _derived_integrals(p: Point) -> list[mpmath.mpf]:
    """Quadrature of the derived wave equation between the extreme densities of `abtasep wave`."""
    slope = NumericFunction([RHO, SPEED, FLUX, ETA, KAPPA, NU], wave_theory().slope)
    arguments = (_from_wave("speed", p), _from_wave("flux", p), *mp(p, "eta kappa nu"))
    return _integrals(p, lambda rho: slope.mpmath(rho, *arguments))


def _drift_integrals(p: Point) -> list[mpmath.mpf]:
    return _integrals(p, partial(_drift(p).slope, flux=_jumping_flux(p)))


_, worded, ours = makers(section="2.5", domain=_WAVES, given=_GIVEN, digits=18, why_not_simulated=MEAN_FIELD)
CLAIMS = [
    worded(
        "continuous-share",
        "The share u of fast cars is the same on both sides of the shock: its jump is 0.",
        formula=0,
        derived=lambda: _fast_share("rho_max") - _fast_share("rho_min"),
        numeric=_drift_jump,
        assertion=True,
        note="The paper expects this because cars brake at a finite rate. But in equations 6 and 7 fast cars pass "
        "slow ones, and a shock that conserves both species changes u. This says nothing of shocks on the lattice.",
    ),
    ours(
        "jump-condition",
        "The shock conserves each species, which ties rho_max to rho_min.",
        derived=lambda: sp.solve(wave_theory().jump_condition.lhs, FLUX)[0],
        numeric=_jumping_flux,
    ),
    worded(
        "wave-bounds",
        "On a wave, upsilon is at most phi, and both are below the cars' mean speed at the shock.",
        formula=lambda: [bound > 0 for bound in _bounds()],
        derived=_bounds,
        numeric=_drift_bounds,
        assertion=True,
    ),
    worded(
        "q-positive",
        "Q is positive below density 1: here at the lowest density of a wave, with the derived rho_1.",
        formula=lambda: named(monic(1), rho="rho_min") > 0,
        derived=lambda: named(monic(1), rho="rho_min"),
        numeric=lambda p: mpmath.polyval(_drift(p).cubics(_jumping_flux(p))[1], _GIVEN["rho_min"](p)),
        assertion=True,
        note="Q changes sign inside the wave, where P does too. Q(0) is negative for every upsilon and phi that the "
        "paper allows, and the printed rho_1 makes Q smaller still.",
    ),
    worded(
        "two-roots",
        "On a wave, P has two roots between 0 and 1, and one above 1.",
        formula=[2, 1],
        derived=_roots_of_p,
        numeric=_drift_roots,
        assertion=True,
        note="The paper says this of the upsilon and phi of a wave with a shock. For other values P may have no root "
        "below 1.",
    ),
    worded(
        "wave-constraints",
        "The two integrals give the ring's length and the mean density.",
        formula=[1, "density"],
        derived=_derived_integrals,
        numeric=_drift_integrals,
        digits=10,
    ),
]
