"""Section 2.5: the equation of travelling waves, and stability. Unless a claim has v_a, the fast speed is 1."""

from typing import Any

import mpmath
import sympy as sp

from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.hydro.wave import FLUX, RHO, SPEED, wave_theory
from abtasep.symbolic.rational import tidy
from abtasep.verification.claims.common import MEAN_FIELD, later, makers, mp, named, read
from abtasep.verification.claims.hydro import drift
from abtasep.verification.claims.hydro.hydrodynamics import STATE
from abtasep.verification.domain import Point

_SHARE = ("1/10", "9/10")
RATIOS = {"eta": _SHARE, "kappa": _SHARE, "nu": (1, 10)}
_ALONG = RATIOS | {"upsilon": ("1/20", 1), "phi": ("1/20", 1), "rho": _SHARE}
# A formula is refuted only here, and where `_is_allowed`.
_ALLOWED = _ALONG | {"upsilon": ("1/5", "1/3"), "phi": ("1/4", "2/5"), "rho": ("1/3", "2/3")}
_C, _RHO_1 = "nu/2*(1 - eta*kappa)", "1 + (1 + eta)/eta*upsilon"
_P = "(1 - rho)*(rho - rho_minus)*(rho - rho_plus) + (nu/2*(1 - kappa)*(1 - rho) + kappa*nu)*(phi - upsilon)"
_Q = "(1 - rho)^2*(rho - rho_1) + (phi - upsilon)*upsilon/(2*eta)"
_DELTA = "(1 - (1 + kappa)*upsilon)^2 + 4*(eta - upsilon)*kappa*upsilon"
_ROOTS = {
    name: f"(1 + (1 - kappa)*upsilon {sign} sqrt({_DELTA}))/(2*(1 - eta*kappa))"
    for name, sign in (("rho_minus", "-"), ("rho_plus", "+"))
}


def monic(index: int) -> sp.Expr:
    """P, which falls as -rho^3, or Q, which grows as rho^3."""
    cubic = sp.Poly(wave_theory().cubics[index], RHO)
    return tidy(cubic.as_expr() / cubic.LC() * (2 * index - 1))


def _at_full_jam(index: int) -> sp.Expr:
    """What is left of a cubic at phi = upsilon, once its roots at 1 are divided out."""
    return sp.cancel(monic(index).subs(FLUX, SPEED) / (1 - RHO) ** (index + 1))


def _rho_1() -> sp.Expr:
    return tidy(RHO - _at_full_jam(1))


def _roots() -> list[sp.Expr]:
    _, slope, constant = sp.Poly(_at_full_jam(0), RHO).all_coeffs()
    return [(-slope + sign * sp.sqrt(tidy(slope**2 - 4 * constant))) / 2 for sign in (-1, 1)]


def _has_real_roots(p: Point) -> bool:
    return bool(read(_DELTA, **p) > 0)


def _is_allowed(p: Point) -> bool:
    """Whether a point meets the paper's assumptions, with a shock between two densities and no negative one."""
    mean_speed = (p.phi - p.upsilon * p.rho) / (p.rho * (1 - p.rho))
    # Then rho is one root of the shock's quadratic, for a share u between 0 and 1, and this is the other.
    other_density = p.phi / (mean_speed * p.rho)
    return (
        p.upsilon < p.phi < mean_speed and p.eta < mean_speed < 1 and other_density < 1 and _has_real_roots(p)
    )


def _cubic(index: int, p: Point) -> Any:
    density, flux = mp(p, "rho phi")
    return mpmath.polyval(drift.of_wave(p).cubics(flux)[index], density)


def _constant(p: Point) -> Any:
    slope = drift.of_wave(p).slope(*mp(p, "rho phi"))
    return -slope * _cubic(1, p) / _cubic(0, p) / to_mpf(1 - p.rho)


def _at_speed(p: Point, speed: Any) -> drift.Drift:
    return drift.of_wave(Point({**p, "upsilon": speed}))


def _full_jam_quantities() -> list[sp.Expr]:
    theory = wave_theory()
    return [
        -named(theory.full_jam_fast_density, upsilon="share*eta"),
        named(theory.full_jam_slope, upsilon="eta/share"),
        theory.full_jam_exit,
    ]


def _next_to_full_jam(p: Point) -> list[Any]:
    slow, fast = _at_speed(p, p.share * p.eta), _at_speed(p, p.eta / p.share)
    # The slope is nearly 0/0 there, which costs twice as many digits as the distance from 1 has.
    with mpmath.workdps(120):
        density = 1 - mpmath.mpf(10) ** -25
        return [
            -slow.state(density, slow.speed)[0],
            fast.slope(density, fast.speed),
            slow.full_jam_exit(*mp(p, "rho_a rho_b")),
        ]


def _shock_quadratic() -> sp.Expr:
    return -named(wave_theory().conserved_flux.rhs - FLUX, rho_a="u*rho", rho_b="(1 - u)*rho")


printed, worded, ours = makers(section="2.5", domain=_ALONG, why_not_simulated=MEAN_FIELD)
CLAIMS = [
    printed(
        "conserved-flux",
        "The flux that is constant along a travelling wave, in units where v_a = 1.",
        equation="8",
        domain=_ALONG | {"rho_a": ("1/20", "9/10")},
        formula="(rho_a + eta*(rho - rho_a))*(1 - rho) + upsilon*rho",
        derived=lambda: named(wave_theory().conserved_flux.rhs, rho_b="rho - rho_a"),
        numeric=lambda p: sum(drift.of_wave(p).carried(*mp(p, "rho rho_a"))),
    ),
    printed(
        "species-densities",
        "The fast and the slow cars' densities along the wave, in the same units.",
        equation="9",
        formula=[
            "(phi - rho*upsilon - eta*rho*(1 - rho))/((1 - eta)*(1 - rho))",
            "(phi - rho*upsilon - rho*(1 - rho))/((eta - 1)*(1 - rho))",
        ],
        derived=lambda: [wave_theory().fast_density, RHO - wave_theory().fast_density],
        numeric=lambda p: list(drift.of_wave(p).state(*mp(p, "rho phi"))),
    ),
    printed(
        "wave-equation",
        "The slope of the density, with C, P and Q as printed.",
        formula=later(f"-{_C}*(1 - rho)*({_P})/({_Q})", rho_1=_RHO_1, **_ROOTS),
        derived=lambda: wave_theory().slope,
        numeric=lambda p: drift.of_wave(p).slope(*mp(p, "rho phi")),
        domain=_ALLOWED,
        where=_is_allowed,
        follows_from=("wave-p", "rho-1"),
    ),
    printed(
        "wave-c",
        "The constant C.",
        formula=_C,
        derived=lambda: tidy(-wave_theory().slope * monic(1) / monic(0) / (1 - RHO)),
        where=lambda p: p.phi != p.upsilon,
        numeric=_constant,
    ),
    printed(
        "wave-p",
        "The cubic P.",
        formula=later(_P, **_ROOTS),
        derived=lambda: monic(0),
        domain=_ALLOWED,
        where=_is_allowed,
        numeric=lambda p: _cubic(0, p),
        note="Only the factor of phi - upsilon is wrong.",
    ),
    worded(
        "wave-q",
        "The cubic Q, with the derived rho_1.",
        formula=later(_Q, rho_1=_rho_1),
        derived=lambda: monic(1),
        numeric=lambda p: _cubic(1, p),
    ),
    printed(
        "rho-1",
        "The simple root of Q at phi = upsilon.",
        formula=_RHO_1,
        derived=_rho_1,
        numeric=lambda p: drift.of_wave(p).full_jam_roots()[1],
        domain=_ALLOWED,
        where=_is_allowed,
        note="A factor 1/2 is missing.",
    ),
    printed(
        "rho-plus-minus",
        "The roots of P at phi = upsilon, with their discriminant.",
        where=_has_real_roots,
        formula=list(_ROOTS.values()),
        derived=_roots,
        # A pair is fixed by its sum and product, and the first is the smaller on both sides.
        proof=lambda pair: [sum(pair) - sum(_roots()), sp.expand(sp.prod(pair) - sp.prod(_roots()))],
        numeric=lambda p: drift.of_wave(p).full_jam_roots()[0],
    ),
    worded(
        "roots-below",
        "For kappa < 1 and upsilon = share × eta below eta, rho_minus is in [0, 1] and rho_plus is at least 1.",
        domain=RATIOS | {"share": _SHARE},
        formula=lambda: [
            named(relation, upsilon="share*eta")
            for low, high in [map(read, _ROOTS.values())]
            for relation in (low >= 0, low <= 1, high >= 1)
        ],
        # The monic quadratic changes sign between 0 and 1.
        proof=lambda _: [
            named(sign * _at_full_jam(0), rho=end, upsilon="share*eta") > 0 for end, sign in ((0, 1), (1, -1))
        ],
        derived=lambda: [named(root, upsilon="share*eta") for root in _roots()],
        numeric=lambda p: _at_speed(p, p.share * p.eta).full_jam_roots()[0],
        assertion=True,
    ),
    printed(
        "roots-above",
        "For kappa < 1 and upsilon above eta, rho_plus is at most 1.",
        where=lambda p: p.upsilon > p.eta and _has_real_roots(p),
        formula=lambda: read(_ROOTS["rho_plus"]) <= 1,
        # Few free values have real roots. All of these do.
        domain=RATIOS | {"eta": ("4/5", "5/6"), "kappa": ("3/4", "9/10"), "upsilon": ("6/7", "9/10")},
        derived=lambda: _roots()[1],
        numeric=lambda p: drift.of_wave(p).full_jam_roots()[0][1],
        assertion=True,
        note="The counterexample has kappa < 1 and a positive discriminant, which is all that the paper assumes "
        "here. Both roots exceed 1 if upsilon is also above 1 - eta kappa. The conclusion drawn from it stands: "
        "see no-condensation.",
    ),
    printed(
        "shock-quadratic",
        "The quadratic for the densities at which the share is u. As printed, it mixes two units of speed.",
        formula=later("w*rho^2 - (w + upsilon)*rho + phi", w="v_a*u + eta*v_a*(1 - u)"),
        derived=_shock_quadratic,
        domain=_ALLOWED | {"u": _SHARE, "v_a": (1, 4)},
        where=_is_allowed,
        numeric=lambda p: to_mpf(p.phi) - sum(drift.of_wave(p).carried(to_mpf(p.rho), to_mpf(p.u * p.rho))),
        note="It is right in units where v_a = 1, or with v and Phi for upsilon and phi.",
    ),
    printed(
        "full-jam-flux",
        "The flux of a wave that reaches density 1.",
        formula="upsilon",
        derived=lambda: wave_theory().full_jam_flux,
        domain=_ALONG | {"rho_a": _SHARE},
        numeric=lambda p: sum(drift.of_wave(p).carried(1, to_mpf(p.rho_a))),
    ),
    worded(
        "full-jam-equation",
        "Its slope, with the derived rho_1.",
        where=_has_real_roots,
        formula=later(f"{_C}*(rho_plus - rho)*(rho - rho_minus)/(rho - rho_1)", rho_1=_rho_1, **_ROOTS),
        derived=lambda: tidy(wave_theory().slope.subs(FLUX, SPEED)),
        numeric=lambda p: drift.of_wave(p).slope(*mp(p, "rho upsilon")),
    ),
    printed(
        "full-jam-fast-cars",
        "Its density of fast cars.",
        formula="(upsilon - eta*rho)/(1 - eta)",
        derived=lambda: tidy(wave_theory().fast_density.subs(FLUX, SPEED)),
        numeric=lambda p: drift.of_wave(p).state(*mp(p, "rho upsilon"))[0],
    ),
    worded(
        "no-condensation",
        "No admissible wave reaches density 1. The printed proof rests on roots-above. Instead: below eta, upsilon "
        "makes the fast density negative; above it the density cannot fall from 1 smoothly; nor by a Lax shock.",
        domain=RATIOS | {"share": _SHARE, "rho_a": STATE["rho_a"], "rho_b": STATE["rho_b"]},
        formula=lambda: [quantity > 0 for quantity in _full_jam_quantities()],
        derived=_full_jam_quantities,
        numeric=_next_to_full_jam,
        assertion=True,
    ),
    ours(
        "stability",
        "The growth rate of long waves on the uniform state, over the wavenumber squared.",
        derived=lambda: wave_theory().long_wave_growth,
        numeric=lambda p: drift.of_wave(p).growth(to_mpf(p.rho), mpmath.mpf("1e-13")) * 1e26,
        digits=14,
    ),
    ours(
        "stability-at-all-scales",
        "Waves of every length grow or decay as the long ones do.",
        domain=_ALONG | {"wavenumber": ("1/10", 40)},
        derived=lambda: sp.sign(wave_theory().instability),
        numeric=lambda p: mpmath.sign(drift.of_wave(p).growth(*mp(p, "rho wavenumber"))),
    ),
    ours(
        "growth-rate",
        "A small sine in the finite volumes grows at the rate of the eigenvalue.",
        domain=RATIOS | {"nu": (4, 10), "rho": ("1/2", "9/10")},
        derived=drift.eigenvalue_growth,
        numeric=drift.measured_growth,
        digits=2,
    ),
]
