"""Section 2.5: the equation of a travelling wave, and the waves that would reach density 1.

The ring has length 1. Unless a claim has v_a, the speed of the fast cars is 1.

- eta = v_b/v_a, kappa = delta/gamma, nu = gamma/v_b: the three numbers that are left of the rates.
- rho_a, rho_b, rho: the densities of the fast cars, of the slow cars, and of both. u = rho_a/rho.
- upsilon: the speed of the wave rho(x + upsilon t), which is positive backwards.
- phi: the flux of cars through a point that moves with the wave (equation 8).
- C, P, Q: the constant and the two cubics in d rho/dx = -C (1 - rho) P(rho)/Q(rho).
- full jam: density 1. A wave that reaches it has phi = upsilon.
- rho_minus, rho_plus, rho_1: for such a wave, the roots of P and the root of Q, other than 1.
- share: a number between 0 and 1, with which upsilon is put below eta (share × eta) or above it (eta/share).

The derived formulas come from `wave_theory`, and the numeric route is `drift`. Here upsilon and phi are free. What the
paper says of the values that they take on a wave with a shock is in `shocks`.
"""

from __future__ import annotations

import mpmath
import sympy as sp

from abtasep._support.types import Real
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.hydro.wave import FLUX, RHO, SPEED, wave_theory
from abtasep.symbolic.rational import tidy
from abtasep.verification.claims.common import MEAN_FIELD, later, makers, mpf_values, named, read
from abtasep.verification.claims.hydro import drift
from abtasep.verification.claims.hydro.hydrodynamics import STATE
from abtasep.verification.domain import AllowedValues, Point

_SHARE = ("1/10", "9/10")
RATIOS: dict[str, AllowedValues] = {"eta": _SHARE, "kappa": _SHARE, "nu": (1, 10)}
ALONG_A_WAVE: dict[str, AllowedValues] = RATIOS | {"upsilon": ("1/20", 1), "phi": ("1/20", 1), "rho": _SHARE}
# Misprints are judged on this narrower domain, and where `_is_allowed`, so that their counterexamples meet the paper's
# own assumptions.
_ALLOWED = ALONG_A_WAVE | {"upsilon": ("1/5", "1/3"), "phi": ("1/4", "2/5"), "rho": ("1/3", "2/3")}

# As printed, mistakes included.
_C = "nu/2*(1 - eta*kappa)"
_P = "(1 - rho)*(rho - rho_minus)*(rho - rho_plus) + (nu/2*(1 - kappa)*(1 - rho) + kappa*nu)*(phi - upsilon)"
_Q = "(1 - rho)^2*(rho - rho_1) + (phi - upsilon)*upsilon/(2*eta)"
_RHO_1 = "1 + (1 + eta)/eta*upsilon"
_DISCRIMINANT = "(1 - (1 + kappa)*upsilon)^2 + 4*(eta - upsilon)*kappa*upsilon"
_ROOTS = {
    "rho_minus": f"(1 + (1 - kappa)*upsilon - sqrt({_DISCRIMINANT}))/(2*(1 - eta*kappa))",
    "rho_plus": f"(1 + (1 - kappa)*upsilon + sqrt({_DISCRIMINANT}))/(2*(1 - eta*kappa))",
}

# A limit at density 1 is taken at the distance 10^-25, so that it is right beyond the 20 digits that are compared.
# The slope is nearly 0/0 there, which costs twice as many digits as the distance has. The working precision covers it.
_DIGITS_FROM_FULL_JAM = 25
_WORKING_DIGITS_AT_FULL_JAM = 120


# Where the paper's assumptions hold


def _has_real_roots(point: Point) -> bool:
    return bool(read(_DISCRIMINANT, **point) > 0)


def _is_allowed(point: Point) -> bool:
    """Whether a point meets the paper's assumptions, with a shock between two densities and no negative one."""
    # u + eta (1 - u), from equation 8. It is between eta and 1 if u is between 0 and 1.
    mean_speed = (point.phi - point.upsilon * point.rho) / (point.rho * (1 - point.rho))
    # rho is one root of the shock's quadratic, whose roots have the product phi/mean_speed. This is the other.
    other_density = point.phi / (mean_speed * point.rho)
    return bool(
        point.upsilon < point.phi < mean_speed
        and point.eta < mean_speed < 1
        and other_density < 1
        and _has_real_roots(point)
    )


# Derived formulas


def _with_leading_coefficient(coefficient: int, cubic: sp.Expr) -> sp.Expr:
    polynomial = sp.Poly(cubic, RHO)
    scaled: sp.Expr = polynomial.as_expr() / polynomial.LC() * coefficient
    return tidy(scaled)


def derived_p() -> sp.Expr:
    """Return the cubic P, scaled as in the paper: it falls as -rho^3."""
    cubic, _ = wave_theory().cubics
    return _with_leading_coefficient(-1, cubic)


def derived_q() -> sp.Expr:
    """Return the cubic Q, scaled as in the paper: it grows as rho^3."""
    _, cubic = wave_theory().cubics
    return _with_leading_coefficient(1, cubic)


def _full_jam_quadratic() -> sp.Expr:
    """(rho - rho_minus)(rho - rho_plus): what is left of P at phi = upsilon, without its root at 1."""
    return sp.cancel(derived_p().subs(FLUX, SPEED) / (1 - RHO))


def _derived_roots() -> list[sp.Expr]:
    """rho_minus and rho_plus."""
    _, linear, constant = sp.Poly(_full_jam_quadratic(), RHO).all_coeffs()
    gap = sp.sqrt(tidy(linear**2 - 4 * constant))
    return [(-linear - gap) / 2, (-linear + gap) / 2]


def _derived_rho_1() -> sp.Expr:
    """At phi = upsilon, Q is (1 - rho)^2 (rho - rho_1)."""
    linear_factor = sp.cancel(derived_q().subs(FLUX, SPEED) / (1 - RHO) ** 2)
    return tidy(RHO - linear_factor)


def _derived_shock_quadratic() -> sp.Expr:
    """Equation 8, as an equation for rho at a given share u."""
    return -named(wave_theory().conserved_flux.rhs - FLUX, rho_a="u*rho", rho_b="(1 - u)*rho")


def _derived_obstacles() -> list[sp.Expr]:
    """Three quantities that, if positive, keep a wave from density 1; see the statement of no-condensation.

    They are the limit of -rho_a for upsilon below eta, the limit of d rho/dx for upsilon above eta, and the margin by
    which a shock down from density 1 fails Lax's condition.
    """
    theory = wave_theory()
    return [
        -named(theory.full_jam_fast_density, upsilon="share*eta"),
        named(theory.full_jam_slope, upsilon="eta/share"),
        theory.full_jam_exit,
    ]


# The claims about rho_minus and rho_plus


def _same_sum_and_product(printed_roots: list[sp.Expr]) -> list[sp.Expr]:
    """What must vanish for these to be the derived roots. That is enough, since both pairs have the smaller first."""
    roots = _derived_roots()
    return [sp.Add(*printed_roots) - sp.Add(*roots), sp.expand(sp.prod(printed_roots) - sp.prod(roots))]


def _roots_straddle_one() -> list[sp.Rel]:
    """0 <= rho_minus <= 1 <= rho_plus, for the printed roots and upsilon below eta."""
    low, high = (read(root, upsilon="share*eta") for root in _ROOTS.values())
    return [sp.Ge(low, 0), sp.Le(low, 1), sp.Ge(high, 1)]


def _quadratic_changes_sign(_: list[sp.Expr]) -> list[sp.Rel]:
    """A quadratic that opens upwards, and is positive at 0 and negative at 1, has one root between and one above."""
    quadratic = _full_jam_quadratic()
    return [
        sp.Gt(named(quadratic, rho=0, upsilon="share*eta"), 0),
        sp.Gt(named(-quadratic, rho=1, upsilon="share*eta"), 0),
    ]


# Numeric routes


def _drift_p(point: Point) -> Real:
    value: Real = mpmath.polyval(drift.of_wave(point).cubics(to_mpf(point.phi)).p, to_mpf(point.rho))
    return value


def _drift_q(point: Point) -> Real:
    value: Real = mpmath.polyval(drift.of_wave(point).cubics(to_mpf(point.phi)).q, to_mpf(point.rho))
    return value


def _drift_c(point: Point) -> Real:
    """The wave equation, solved for C."""
    slope = drift.of_wave(point).slope(*mpf_values(point, "rho phi"))
    return -slope * _drift_q(point) / _drift_p(point) / to_mpf(1 - point.rho)


def _drift_shock_quadratic(point: Point) -> Real:
    fluxes = drift.of_wave(point).frame_fluxes(to_mpf(point.rho), to_mpf(point.u * point.rho))
    return to_mpf(point.phi) - sum(fluxes)


def _drift_obstacles(point: Point) -> list[Real]:
    """The quantities of `_derived_obstacles`, with the limits taken just below density 1."""
    slow_wave = drift.at_speed(point, point.share * point.eta)
    fast_wave = drift.at_speed(point, point.eta / point.share)
    with mpmath.workdps(_WORKING_DIGITS_AT_FULL_JAM):
        density = 1 - mpmath.mpf(10) ** -_DIGITS_FROM_FULL_JAM
        return [
            -slow_wave.densities(density, flux=slow_wave.speed).fast,
            fast_wave.slope(density, flux=fast_wave.speed),
            slow_wave.full_jam_exit(*mpf_values(point, "rho_a rho_b")),
        ]


printed, worded, _ = makers(section="2.5", domain=ALONG_A_WAVE, why_not_simulated=MEAN_FIELD)
CLAIMS = [
    printed(
        "conserved-flux",
        "The flux $Phi$ is constant along a travelling wave.",
        equation="8",
        domain=ALONG_A_WAVE | {"rho_a": ("1/20", "9/10")},
        formula="(rho_a + eta*(rho - rho_a))*(1 - rho) + upsilon*rho",
        derived=lambda: named(wave_theory().conserved_flux.rhs, rho_b="rho - rho_a"),
        numeric=lambda point: sum(drift.of_wave(point).frame_fluxes(*mpf_values(point, "rho rho_a"))),
    ),
    printed(
        "species-densities",
        "Along a wave, $rho_a$ and $rho_b$ are the printed functions of $rho$ and $Phi$.",
        equation="9",
        formula=[
            "(phi - rho*upsilon - eta*rho*(1 - rho))/((1 - eta)*(1 - rho))",
            "(phi - rho*upsilon - rho*(1 - rho))/((eta - 1)*(1 - rho))",
        ],
        derived=lambda: [wave_theory().fast_density, RHO - wave_theory().fast_density],
        numeric=lambda point: list(drift.of_wave(point).densities(*mpf_values(point, "rho phi"))),
    ),
    printed(
        "wave-equation",
        "The slope of the density along a travelling wave follows from a constant $C$ and two cubics, $P$ and $Q$.",
        formula=later(f"-{_C}*(1 - rho)*({_P})/({_Q})", rho_1=_RHO_1, **_ROOTS),
        derived=lambda: wave_theory().slope,
        numeric=lambda point: drift.of_wave(point).slope(*mpf_values(point, "rho phi")),
        domain=_ALLOWED,
        where=_is_allowed,
        follows_from=("wave-p", "rho-1"),
    ),
    printed(
        "wave-c",
        "The constant of the wave equation is $C = {0}$.",
        formula=_C,
        derived=lambda: tidy(-wave_theory().slope * derived_q() / derived_p() / (1 - RHO)),
        where=lambda point: point.phi != point.upsilon,
        numeric=_drift_c,
    ),
    printed(
        "wave-p",
        "The cubic $P$ is the numerator of the wave equation.",
        formula=later(_P, **_ROOTS),
        derived=derived_p,
        domain=_ALLOWED,
        where=_is_allowed,
        numeric=_drift_p,
        note="Only the factor of $phi - upsilon$ is wrong.",
    ),
    worded(
        "wave-q",
        "The cubic $Q$, the denominator of the wave equation, is as printed once $rho_1$ is corrected: see [rho-1].",
        formula=later(_Q, rho_1=_derived_rho_1),
        derived=derived_q,
        numeric=_drift_q,
    ),
    printed(
        "rho-1",
        "The density $rho_1$ enters $Q$, the denominator of the wave equation. At $phi = upsilon$ it is the root of "
        "$Q$ other than 1.",
        formula=_RHO_1,
        derived=_derived_rho_1,
        numeric=lambda point: drift.of_wave(point).rho_1(),
        domain=_ALLOWED,
        where=_is_allowed,
        note="A factor 1/2 is missing.",
    ),
    printed(
        "rho-plus-minus",
        "At $phi = upsilon$, the roots of the cubic $P$ other than 1 are the printed $rho_minus$ and $rho_plus$.",
        where=_has_real_roots,
        formula=list(_ROOTS.values()),
        derived=_derived_roots,
        proof=_same_sum_and_product,
        numeric=lambda point: drift.of_wave(point).rho_minus_and_plus(),
    ),
    worded(
        "roots-below",
        "For $kappa < 1$ and $upsilon < eta$, the roots of $P$ lie as stated: $0 <= rho_minus <= 1 <= rho_plus$.",
        domain=RATIOS | {"share": _SHARE},
        formula=_roots_straddle_one,
        proof=_quadratic_changes_sign,
        derived=lambda: [named(root, upsilon="share*eta") for root in _derived_roots()],
        numeric=lambda point: drift.at_speed(point, point.share * point.eta).rho_minus_and_plus(),
        assertion=True,
    ),
    printed(
        "roots-above",
        "For $kappa < 1$ and $upsilon > eta$, the larger root $rho_plus$ is at most 1.",
        where=lambda point: point.upsilon > point.eta and _has_real_roots(point),
        formula=lambda: read(_ROOTS["rho_plus"]) <= 1,
        # Few free values have real roots. All of these do.
        domain=RATIOS | {"eta": ("4/5", "5/6"), "kappa": ("3/4", "9/10"), "upsilon": ("6/7", "9/10")},
        derived=lambda: _derived_roots()[1],
        numeric=lambda point: drift.of_wave(point).rho_minus_and_plus()[1],
        assertion=True,
        note="The counterexample has $kappa < 1$ and a positive discriminant, which is all that the paper assumes "
        "here. Both roots exceed 1 if $upsilon$ is also above $1 - eta*kappa$.",
    ),
    printed(
        "shock-quadratic",
        "The densities on the two sides of the shock solve a quadratic, if the share of fast cars is $u$ on both.",
        formula=later("w*rho^2 - (w + upsilon)*rho + phi", w="v_a*u + eta*v_a*(1 - u)"),
        derived=_derived_shock_quadratic,
        domain=_ALLOWED | {"u": _SHARE, "v_a": (1, 4)},
        where=_is_allowed,
        numeric=_drift_shock_quadratic,
        note="As printed, it mixes two units of speed. It is right in units where $v_a = 1$, or with $v$ and $Phi$ "
        "for $upsilon$ and $phi$.",
    ),
    printed(
        "full-jam-flux",
        "A wave that reaches density 1 has the flux $phi = {0}$.",
        formula="upsilon",
        derived=lambda: wave_theory().full_jam_flux,
        domain=ALONG_A_WAVE | {"rho_a": _SHARE},
        numeric=lambda point: sum(drift.of_wave(point).frame_fluxes(1, to_mpf(point.rho_a))),
    ),
    worded(
        "full-jam-equation",
        "The equation of a wave that reaches density 1 is as printed once $rho_1$ is corrected: see [rho-1].",
        where=_has_real_roots,
        formula=later(
            f"{_C}*(rho_plus - rho)*(rho - rho_minus)/(rho - rho_1)", rho_1=_derived_rho_1, **_ROOTS
        ),
        derived=lambda: tidy(wave_theory().slope.subs(FLUX, SPEED)),
        numeric=lambda point: drift.of_wave(point).slope(*mpf_values(point, "rho upsilon")),
    ),
    printed(
        "full-jam-fast-cars",
        "On a wave that reaches density 1, the fast cars have the density $rho_a = {0}$.",
        formula="(upsilon - eta*rho)/(1 - eta)",
        derived=lambda: tidy(wave_theory().fast_density.subs(FLUX, SPEED)),
        numeric=lambda point: drift.of_wave(point).densities(*mpf_values(point, "rho upsilon")).fast,
    ),
    worded(
        "no-condensation",
        "No admissible wave reaches density 1. The printed proof rests on [roots-above]. Instead: for "
        "$upsilon < eta$ the density of fast cars would be negative; for $upsilon > eta$ the density cannot fall "
        "from 1 smoothly, nor by a shock that meets Lax's condition.",
        domain=RATIOS | {"share": _SHARE, "rho_a": STATE["rho_a"], "rho_b": STATE["rho_b"]},
        formula=lambda: [quantity > 0 for quantity in _derived_obstacles()],
        derived=_derived_obstacles,
        numeric=_drift_obstacles,
        assertion=True,
    ),
]
