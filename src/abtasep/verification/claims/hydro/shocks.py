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
from decimal import Decimal
from functools import cache, partial

import mpmath
import sympy as sp

from abtasep._support.types import Real
from abtasep.methods.waves import Wave, wave
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.hydro.wave import ETA, FLUX, KAPPA, NU, RHO, SPEED, wave_theory
from abtasep.verification.claims.common import EXACT_DIGITS, MEAN_FIELD, makers, mpf_values, named, read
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
def _wave(point: Point) -> Wave[Decimal]:
    return wave(parameters=point.only(RATIOS), density=point.density, digits=EXACT_DIGITS)


def _speed(point: Point) -> Real:
    return to_mpf(_wave(point).speed)


def _flux(point: Point) -> Real:
    return to_mpf(_wave(point).flux)


def _rho_min(point: Point) -> Real:
    return to_mpf(_wave(point).density_min)


def _rho_max(point: Point) -> Real:
    return to_mpf(_wave(point).density_max)


_GIVEN = {"upsilon": _speed, "phi": _flux, "rho_min": _rho_min, "rho_max": _rho_max}


def _length_and_cars(point: Point, slope: Callable[[Real], Real]) -> list[Real]:
    """The integrals of dx and of rho dx over one period of the wave, given d rho/dx as a function of rho."""
    # At the sonic density P and Q both vanish, and the slope is 0/0. Gauss's rule has no node at an interval's end.
    ends = [_rho_min(point), to_mpf(_wave(point).sonic_density), _rho_max(point)]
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


def _derived_root_counts(point: Point) -> list[int]:
    """The numbers of roots of the derived P between 0 and 1, and above 1, by Sturm's theorem."""
    formula, _ = wave_theory().cubics
    # Sturm's theorem needs exact coefficients.
    cubic = sp.Poly(
        named(formula, **point, upsilon=sp.Rational(str(_speed(point))), phi=sp.Rational(str(_flux(point)))),
        RHO,
    )
    return [cubic.count_roots(0, 1), cubic.count_roots(1)]


def _derived_integrals(point: Point) -> list[Real]:
    """Quadrature of the derived wave equation between the extreme densities of `abtasep wave`."""
    slope = NumericFunction([RHO, SPEED, FLUX, ETA, KAPPA, NU], wave_theory().slope)
    constants = (_speed(point), _flux(point), *mpf_values(point, "eta kappa nu"))
    return _length_and_cars(point, lambda rho: slope.mpmath(rho, *constants))


# Numeric routes


def _drift(point: Point) -> drift.Drift:
    return drift.at_speed(point, _speed(point))


def _drift_flux(point: Point) -> Real:
    """The phi at which the moves carry each species equally through both sides of the shock."""
    return _drift(point).shock_flux(_rho_min(point), _rho_max(point))


def _drift_shares(point: Point) -> list[Real]:
    """u at rho_min and at rho_max."""
    flux = _drift_flux(point)
    return [
        _drift(point).densities(density, flux).fast / density
        for density in (_rho_min(point), _rho_max(point))
    ]


def _drift_share_jump(point: Point) -> Real:
    at_rho_min, at_rho_max = _drift_shares(point)
    return at_rho_max - at_rho_min


def _drift_margins(point: Point) -> list[Real]:
    """The quantities of `_derived_margins`."""
    flux = _drift_flux(point)
    mean_speeds = [u + to_mpf(point.eta) * (1 - u) for u in _drift_shares(point)]
    return [flux - _speed(point), *(mean_speed - flux for mean_speed in mean_speeds)]


def _drift_q_at_rho_min(point: Point) -> Real:
    value: Real = mpmath.polyval(_drift(point).cubics(_drift_flux(point)).q, _rho_min(point))
    return value


def _drift_root_counts(point: Point) -> list[int]:
    """The numbers of roots of P between 0 and 1, and above 1, by finding all three."""
    cubic = _drift(point).cubics(_drift_flux(point)).p
    roots = mpmath.polyroots(cubic, maxsteps=_ROOT_STEPS, extraprec=drift.ROOT_EXTRA_BITS)
    real_roots = [root.real for root in roots if abs(root.imag) < _NEGLIGIBLE_IMAGINARY_PART]
    return [sum(0 < root < 1 for root in real_roots), sum(root > 1 for root in real_roots)]


def _drift_integrals(point: Point) -> list[Real]:
    return _length_and_cars(point, partial(_drift(point).slope, flux=_drift_flux(point)))


_, worded, ours = makers(section="2.5", domain=_WAVES, given=_GIVEN, digits=18, why_not_simulated=MEAN_FIELD)
CLAIMS = [
    worded(
        "continuous-share",
        "The share $u$ of fast cars is the same on both sides of the shock.",
        formula=0,
        derived=lambda: _derived_share("rho_max") - _derived_share("rho_min"),
        numeric=_drift_share_jump,
        assertion=True,
        note="The paper expects this because cars brake at a finite rate. But in equations 6 and 7 fast cars pass "
        "slow ones, and a shock that conserves both species changes $u$. This says nothing of shocks on the lattice.",
    ),
    ours(
        "jump-condition",
        "The shock of a wave conserves each species, which ties $rho_max$ to $rho_min$.",
        derived=lambda: sp.solve(wave_theory().jump_condition.lhs, FLUX)[0],
        numeric=_drift_flux,
    ),
    worded(
        "wave-bounds",
        "On a wave $upsilon <= phi$, and both are below the cars' mean speed at the shock.",
        formula=lambda: [margin > 0 for margin in _derived_margins()],
        derived=_derived_margins,
        numeric=_drift_margins,
        assertion=True,
    ),
    worded(
        "q-positive",
        "The denominator $Q$ of the wave equation is positive below density 1. It is judged at the lowest density "
        "of a wave, with $rho_1$ corrected.",
        formula=lambda: named(derived_q(), rho="rho_min") > 0,
        derived=lambda: named(derived_q(), rho="rho_min"),
        numeric=_drift_q_at_rho_min,
        assertion=True,
        note="$Q$ changes sign inside the wave, where $P$ does too. $Q(0)$ is negative for every $upsilon$ and "
        "$phi$ that the paper allows, and the printed $rho_1$ makes $Q$ smaller still.",
    ),
    worded(
        "two-roots",
        "On a wave, the cubic $P$ has two roots between 0 and 1, and one above 1.",
        formula=[2, 1],
        derived=_derived_root_counts,
        numeric=_drift_root_counts,
        assertion=True,
        note="The paper says this of the $upsilon$ and $phi$ of a wave with a shock. For other values $P$ may have "
        "no root below 1.",
    ),
    worded(
        "wave-constraints",
        "The two integrals of $Q/P$ over a wave give the ring's length and its mean density.",
        formula=[1, "density"],
        derived=_derived_integrals,
        numeric=_drift_integrals,
        digits=10,
    ),
]
