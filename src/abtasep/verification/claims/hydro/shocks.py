"""Section 2.5: what the paper says of a wave with a shock.

The notation is that of `waves`, and:

- rho_min, rho_max: the densities on the two sides of the shock. Between two shocks the density falls smoothly.
- u = rho_a/rho: the share of the cars that are fast. Their mean speed is u + eta (1 - u).
- density: the mean density of the ring.

These statements assume that upsilon and phi are the speed and the flux of such a wave. So they are judged on the waves
that `abtasep wave` finds, and not at free values of the two. The numeric routes borrow the wave's speed and its
densities, to know where to look. They find phi for themselves, from `drift`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import mpmath
import sympy as sp

from abtasep._support.types import Real
from abtasep.methods.waves import Wave, wave
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.hydro.wave import ETA, FLUX, KAPPA, NU, RHO, SPEED, wave_theory
from abtasep.verification.claims.common import EXACT_DIGITS, MEAN_FIELD, makers, mp, named, read
from abtasep.verification.claims.hydro import drift
from abtasep.verification.claims.hydro.waves import RATIOS, derived_q
from abtasep.verification.domain import Point

_WAVES = RATIOS | {"density": ("11/20", "4/5")}

# The search for the roots of P may take so many steps, four times mpmath's default.
_ROOT_STEPS = 200
# A root with a smaller imaginary part is real, but for rounding.
_NEGLIGIBLE_IMAGINARY_PART = 1e-20
# The integrals are compared to 10 digits. Each further digit of the quadrature costs time.
_QUADRATURE_DIGITS = 18


# The wave at a point


@cache
def _wave(p: Point) -> Wave:
    return wave(parameters=p.only(RATIOS), density=p.density, digits=EXACT_DIGITS)


def _speed(p: Point) -> Real:
    return to_mpf(_wave(p).speed)


def _flux(p: Point) -> Real:
    return to_mpf(_wave(p).flux)


def _rho_min(p: Point) -> Real:
    return to_mpf(_wave(p).density_min)


def _rho_max(p: Point) -> Real:
    return to_mpf(_wave(p).density_max)


_GIVEN = {"upsilon": _speed, "phi": _flux, "rho_min": _rho_min, "rho_max": _rho_max}


def _length_and_cars(p: Point, slope: Callable[[Real], Real]) -> list[Real]:
    """The integrals of dx and of rho dx over one period of the wave, given d rho/dx as a function of rho."""
    # At the sonic density P and Q both vanish, and the slope is 0/0. Gauss's rule has no node at an interval's end.
    ends = [_rho_min(p), to_mpf(_wave(p).sonic_density), _rho_max(p)]
    slope = cache(slope)  # both integrals have the same nodes
    with mpmath.workdps(_QUADRATURE_DIGITS):
        # The density falls along the wave, so dx = -d rho/slope as rho rises.
        length = -mpmath.quad(lambda rho: 1 / slope(rho), ends, method="gauss-legendre")
        cars = -mpmath.quad(lambda rho: rho / slope(rho), ends, method="gauss-legendre")
    return [length, cars]


# Derived formulas. Reports print the docstrings of those that are functions of a point.


def _derived_share(density: str) -> sp.Expr:
    """u at "rho_min" or "rho_max"."""
    return named(wave_theory().fast_density / RHO, rho=density)


def _derived_margins() -> list[sp.Expr]:
    """phi - upsilon, then the cars' mean speed less phi on each side of the shock."""
    mean_speeds = [read("u + eta*(1 - u)", u=_derived_share(density)) for density in ("rho_min", "rho_max")]
    return [FLUX - SPEED, *(mean_speed - FLUX for mean_speed in mean_speeds)]


def _derived_root_counts(p: Point) -> list[int]:
    """The numbers of roots of the derived P between 0 and 1, and above 1, by Sturm's theorem."""
    formula, _ = wave_theory().cubics
    # Sturm's theorem needs exact coefficients.
    cubic = sp.Poly(
        named(formula, **p, upsilon=sp.Rational(str(_speed(p))), phi=sp.Rational(str(_flux(p)))), RHO
    )
    return [cubic.count_roots(0, 1), cubic.count_roots(1)]


def _derived_integrals(p: Point) -> list[Real]:
    """Quadrature of the derived wave equation between the extreme densities of `abtasep wave`."""
    slope = NumericFunction([RHO, SPEED, FLUX, ETA, KAPPA, NU], wave_theory().slope)
    constants = (_speed(p), _flux(p), *mp(p, "eta kappa nu"))
    return _length_and_cars(p, lambda rho: slope.mpmath(rho, *constants))


# Numeric routes


def _drift(p: Point) -> drift.Drift:
    return drift.at_speed(p, _speed(p))


def _drift_flux(p: Point) -> Real:
    """The phi at which the moves carry each species equally through both sides of the shock."""
    return _drift(p).shock_flux(_rho_min(p), _rho_max(p))


def _drift_shares(p: Point) -> list[Real]:
    """u at rho_min and at rho_max."""
    flux = _drift_flux(p)
    return [_drift(p).densities(density, flux).fast / density for density in (_rho_min(p), _rho_max(p))]


def _drift_share_jump(p: Point) -> Real:
    at_rho_min, at_rho_max = _drift_shares(p)
    return at_rho_max - at_rho_min


def _drift_margins(p: Point) -> list[Real]:
    """The quantities of `_derived_margins`."""
    flux = _drift_flux(p)
    mean_speeds = [u + to_mpf(p.eta) * (1 - u) for u in _drift_shares(p)]
    return [flux - _speed(p), *(mean_speed - flux for mean_speed in mean_speeds)]


def _drift_q_at_rho_min(p: Point) -> Real:
    value: Real = mpmath.polyval(_drift(p).cubics(_drift_flux(p)).q, _rho_min(p))
    return value


def _drift_root_counts(p: Point) -> list[int]:
    """The numbers of roots of P between 0 and 1, and above 1, by finding all three."""
    cubic = _drift(p).cubics(_drift_flux(p)).p
    roots = mpmath.polyroots(cubic, maxsteps=_ROOT_STEPS, extraprec=drift.ROOT_EXTRA_BITS)
    real_roots = [root.real for root in roots if abs(root.imag) < _NEGLIGIBLE_IMAGINARY_PART]
    return [sum(0 < root < 1 for root in real_roots), sum(root > 1 for root in real_roots)]


def _drift_integrals(p: Point) -> list[Real]:
    return _length_and_cars(p, partial(_drift(p).slope, flux=_drift_flux(p)))


_, worded, ours = makers(section="2.5", domain=_WAVES, given=_GIVEN, digits=18, why_not_simulated=MEAN_FIELD)
CLAIMS = [
    worded(
        "continuous-share",
        "The share u of fast cars is the same on both sides of the shock: its jump is 0.",
        formula=0,
        derived=lambda: _derived_share("rho_max") - _derived_share("rho_min"),
        numeric=_drift_share_jump,
        assertion=True,
        note="The paper expects this because cars brake at a finite rate. But in equations 6 and 7 fast cars pass "
        "slow ones, and a shock that conserves both species changes u. This says nothing of shocks on the lattice.",
    ),
    ours(
        "jump-condition",
        "The shock conserves each species, which ties rho_max to rho_min.",
        derived=lambda: sp.solve(wave_theory().jump_condition.lhs, FLUX)[0],
        numeric=_drift_flux,
    ),
    worded(
        "wave-bounds",
        "On a wave, upsilon is at most phi, and both are below the cars' mean speed at the shock.",
        formula=lambda: [margin > 0 for margin in _derived_margins()],
        derived=_derived_margins,
        numeric=_drift_margins,
        assertion=True,
    ),
    worded(
        "q-positive",
        "Q is positive below density 1: here at the lowest density of a wave, with the derived rho_1.",
        formula=lambda: named(derived_q(), rho="rho_min") > 0,
        derived=lambda: named(derived_q(), rho="rho_min"),
        numeric=_drift_q_at_rho_min,
        assertion=True,
        note="Q changes sign inside the wave, where P does too. Q(0) is negative for every upsilon and phi that the "
        "paper allows, and the printed rho_1 makes Q smaller still.",
    ),
    worded(
        "two-roots",
        "On a wave, P has two roots between 0 and 1, and one above 1.",
        formula=[2, 1],
        derived=_derived_root_counts,
        numeric=_drift_root_counts,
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
