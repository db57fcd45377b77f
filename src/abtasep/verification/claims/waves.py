"""Section 2.5: travelling waves and stability. Unless a claim has v_a, the fast speed is 1."""

from functools import cache, partial
from typing import Any

import mpmath
import sympy as sp

from abtasep.methods.waves import wave
from abtasep.symbolic.codegen import NumericFunction, to_mpf
from abtasep.symbolic.rational import tidy
from abtasep.symbolic.wave import ETA, FLUX, KAPPA, NU, RHO, SPEED, wave_theory
from abtasep.verification.claims import drift
from abtasep.verification.claims.common import later, mp, named, read
from abtasep.verification.claims.hydrodynamics import STATE, claim
from abtasep.verification.domain import Point

_SHARE = ("1/10", "9/10")
_RATIOS = {"eta": _SHARE, "kappa": _SHARE, "nu": (1, 10)}
_ALONG = _RATIOS | {"upsilon": ("1/20", 1), "phi": ("1/20", 1), "rho": _SHARE}
_WAVES = _RATIOS | {"density": ("11/20", "4/5")}
_C, _RHO_1 = "nu/2*(1 - eta*kappa)", "1 + (1 + eta)/eta*upsilon"
_P = "(1 - rho)*(rho - rho_minus)*(rho - rho_plus) + (nu/2*(1 - kappa)*(1 - rho) + kappa*nu)*(phi - upsilon)"
_Q = "(1 - rho)^2*(rho - rho_1) + (phi - upsilon)*upsilon/(2*eta)"
_DELTA = "(1 - (1 + kappa)*upsilon)^2 + 4*(eta - upsilon)*kappa*upsilon"
_ROOTS = {
    name: f"(1 + (1 - kappa)*upsilon {sign} sqrt({_DELTA}))/(2*(1 - eta*kappa))"
    for name, sign in (("rho_minus", "-"), ("rho_plus", "+"))
}


def _monic(index: int) -> sp.Expr:
    """P, which falls as -rho^3, or Q, which grows as rho^3."""
    cubic = sp.Poly(wave_theory().cubics[index], RHO)
    return tidy(cubic.as_expr() / cubic.LC() * (2 * index - 1))


def _at_full_jam(index: int) -> sp.Expr:
    """What is left of a cubic at phi = upsilon, once its roots at 1 are divided out."""
    return sp.cancel(_monic(index).subs(FLUX, SPEED) / (1 - RHO) ** (index + 1))


def _rho_1() -> sp.Expr:
    return tidy(RHO - _at_full_jam(1))


def _roots() -> list[sp.Expr]:
    _, slope, constant = sp.Poly(_at_full_jam(0), RHO).all_coeffs()
    return [(-slope + sign * sp.sqrt(tidy(slope**2 - 4 * constant))) / 2 for sign in (-1, 1)]


def _has_real_roots(p: Point) -> bool:
    return bool(read(_DELTA, **p) > 0)


def _roots_of_p(p: Point) -> int:
    """The number of roots of the derived P between 0 and 1, by Sturm's theorem."""
    return sp.Poly(named(wave_theory().cubics[0], **p), RHO).count_roots(0, 1)


@cache
def _wave(p: Point) -> Any:
    return wave(parameters=p.only(_RATIOS), density=p.density, digits=25)


def _from_wave(name: str, p: Point) -> Any:
    return to_mpf(getattr(_wave(p), name))


_OF_A_WAVE = {
    name: partial(_from_wave, column)
    for name, column in {
        "upsilon": "speed",
        "phi": "flux",
        "rho_min": "density_min",
        "rho_max": "density_max",
    }.items()
}


def _fast_share(end: str) -> sp.Expr:
    return named(wave_theory().fast_density / RHO, rho=end)


def _integrals(p: Point) -> list[Any]:
    """Quadrature of the derived wave equation between the extreme densities of `abtasep wave`."""
    slope = NumericFunction([RHO, SPEED, FLUX, ETA, KAPPA, NU], wave_theory().slope)
    speed, flux, *ends = (
        _from_wave(name, p) for name in ("speed", "flux", "density_min", "sonic_density", "density_max")
    )
    arguments = (speed, flux, *mp(p, "eta kappa nu"))
    with mpmath.workdps(25):
        return [
            -mpmath.quad(
                lambda rho, k=k: rho**k / slope.mpmath(rho, *arguments), ends, method="gauss-legendre"
            )
            for k in (0, 1)
        ]


def _shock_quadratic() -> sp.Expr:
    return -named(wave_theory().conserved_flux.rhs - FLUX, rho_a="u*rho", rho_b="(1 - u)*rho")


along = partial(claim, domain=_ALONG)
of_waves = partial(claim, domain=_WAVES, given=_OF_A_WAVE)
CLAIMS = [
    along(
        "conserved-flux",
        "The flux that is constant along a travelling wave.",
        equation="8",
        domain=_ALONG | {"rho_a": ("1/20", "9/10")},
        formula="(rho_a + eta*(rho - rho_a))*(1 - rho) + upsilon*rho",
        derived=lambda: named(wave_theory().conserved_flux.rhs, rho_b="rho - rho_a"),
        numeric=lambda p: sum(drift.of_wave(p).carried(*mp(p, "rho rho_a"))),
    ),
    along(
        "species-densities",
        "The fast and the slow cars' densities along the wave.",
        equation="9",
        formula=[
            "(phi - rho*upsilon - eta*rho*(1 - rho))/((1 - eta)*(1 - rho))",
            "(phi - rho*upsilon - rho*(1 - rho))/((eta - 1)*(1 - rho))",
        ],
        derived=lambda: [wave_theory().fast_density, RHO - wave_theory().fast_density],
        numeric=lambda p: list(drift.of_wave(p).state(*mp(p, "rho phi"))),
    ),
    along(
        "wave-equation",
        "The slope of the density, with C, P and Q as printed.",
        where=_has_real_roots,
        formula=later(f"-{_C}*(1 - rho)*({_P})/({_Q})", rho_1=_RHO_1, **_ROOTS),
        derived=lambda: wave_theory().slope,
        numeric=lambda p: drift.of_wave(p).slope(*mp(p, "rho phi")),
    ),
    along(
        "wave-c",
        "The constant C.",
        formula=_C,
        derived=lambda: tidy(-wave_theory().slope * _monic(1) / _monic(0) / (1 - RHO)),
    ),
    along(
        "wave-p",
        "The cubic P.",
        where=_has_real_roots,
        formula=later(_P, **_ROOTS),
        derived=lambda: _monic(0),
    ),
    along(
        "wave-q",
        "The cubic Q, with the derived rho_1.",
        formula=later(_Q, rho_1=_rho_1),
        derived=lambda: _monic(1),
    ),
    along(
        "rho-1",
        "The simple root of Q at phi = upsilon.",
        formula=_RHO_1,
        derived=_rho_1,
        numeric=lambda p: drift.of_wave(p).full_jam_roots()[1],
    ),
    along(
        "rho-plus-minus",
        "The roots of P at phi = upsilon, with their discriminant.",
        where=_has_real_roots,
        formula=list(_ROOTS.values()),
        derived=_roots,
        # A pair is fixed by its sum and product, and the first is the smaller on both sides.
        proof=lambda pair: [sum(pair) - sum(_roots()), sp.expand(sp.prod(pair) - sp.prod(_roots()))],
        numeric=lambda p: drift.of_wave(p).full_jam_roots()[0],
    ),
    claim(
        "roots-below",
        "For kappa < 1 and upsilon = share × eta below eta, rho_minus is in [0, 1] and rho_plus is at least 1.",
        domain=_RATIOS | {"share": _SHARE},
        formula=lambda: [
            named(relation, upsilon="share*eta")
            for low, high in [map(read, _ROOTS.values())]
            for relation in (low >= 0, low <= 1, high >= 1)
        ],
        # The monic quadratic changes sign between 0 and 1.
        proof=lambda _: [
            named(sign * _at_full_jam(0), rho=end, upsilon="share*eta") > 0 for end, sign in ((0, 1), (1, -1))
        ],
    ),
    claim(
        "roots-above",
        "For kappa < 1 and upsilon above eta, rho_plus is at most 1.",
        domain=_RATIOS | {"upsilon": ("1/20", 1)},
        where=lambda p: p.upsilon >= p.eta and _has_real_roots(p),
        formula=lambda: read(_ROOTS["rho_plus"]) <= 1,
    ),
    of_waves(
        "continuous-share",
        "The share u of fast cars is the same on both sides of the shock: its jump is 0.",
        formula=0,
        derived=lambda: _fast_share("rho_max") - _fast_share("rho_min"),
        assertion=True,
    ),
    of_waves(
        "jump-condition",
        "Not in the paper: the shock conserves each species, which ties rho_max to rho_min.",
        derived=lambda: sp.solve(wave_theory().jump_condition.lhs, FLUX)[0],
        numeric=lambda p: drift.of_wave(Point({**p, "upsilon": _from_wave("speed", p)})).jumping_flux(
            _from_wave("density_min", p), _from_wave("density_max", p)
        ),
    ),
    along(
        "shock-quadratic",
        "The quadratic for the densities at which the share is u. As printed, it mixes two units of speed.",
        domain=_ALONG | {"u": _SHARE, "v_a": (1, 4)},
        formula=later("w*rho^2 - (w + upsilon)*rho + phi", w="v_a*u + eta*v_a*(1 - u)"),
        derived=_shock_quadratic,
    ),
    of_waves(
        "wave-bounds",
        "On a wave, upsilon is at most phi, and both are below the cars' mean speed at the shock.",
        formula=lambda: [
            FLUX >= SPEED,
            *(named(read("u + eta*(1 - u)"), u=_fast_share(end)) > FLUX for end in ("rho_min", "rho_max")),
        ],
    ),
    along(
        "q-positive",
        "Q is positive below density 1.",
        where=lambda p: p.phi >= p.upsilon,
        formula=lambda: _monic(1) > 0,
    ),
    along(
        "two-roots",
        "P has two roots between 0 and 1.",
        domain={name: _ALONG[name] for name in ("eta", "kappa", "upsilon", "phi")},
        where=lambda p: p.phi > p.upsilon,
        formula=2,
        derived=_roots_of_p,
        assertion=True,
    ),
    of_waves(
        "wave-constraints",
        "The two integrals give the ring's length and the mean density.",
        formula=[1, "density"],
        derived=_integrals,
        digits=10,
    ),
    along(
        "full-jam-flux",
        "The flux of a wave that reaches density 1.",
        formula="upsilon",
        derived=lambda: wave_theory().full_jam_flux,
    ),
    along(
        "full-jam-equation",
        "Its slope, with the derived rho_1.",
        where=_has_real_roots,
        formula=later(f"{_C}*(rho_plus - rho)*(rho - rho_minus)/(rho - rho_1)", rho_1=_rho_1, **_ROOTS),
        derived=lambda: tidy(wave_theory().slope.subs(FLUX, SPEED)),
        numeric=lambda p: drift.of_wave(p).slope(*mp(p, "rho upsilon")),
    ),
    along(
        "full-jam-fast-cars",
        "Its density of fast cars.",
        formula="(upsilon - eta*rho)/(1 - eta)",
        derived=lambda: tidy(wave_theory().fast_density.subs(FLUX, SPEED)),
        numeric=lambda p: drift.of_wave(p).state(*mp(p, "rho upsilon"))[0],
    ),
    claim(
        "no-condensation",
        "No admissible wave reaches density 1. The printed proof rests on roots-above. Instead: below eta, upsilon "
        "makes the fast density negative; above it the density cannot fall from 1 smoothly; nor by a Lax shock.",
        domain=_RATIOS | {"share": _SHARE, "rho_a": STATE["rho_a"], "rho_b": STATE["rho_b"]},
        formula=lambda: [
            named(wave_theory().full_jam_fast_density, upsilon="share*eta") < 0,
            named(wave_theory().full_jam_slope, upsilon="eta/share") > 0,
            wave_theory().full_jam_exit > 0,
        ],
    ),
    along(
        "stability",
        "Not in the paper: the growth rate of long waves on the uniform state, over the wavenumber squared.",
        derived=lambda: wave_theory().long_wave_growth,
        numeric=lambda p: drift.of_wave(p).growth(to_mpf(p.rho), mpmath.mpf("1e-13")) * 1e26,
        digits=14,
    ),
    along(
        "stability-at-all-scales",
        "Not in the paper: waves of every length grow or decay as the long ones do.",
        domain=_ALONG | {"wavenumber": ("1/10", 40)},
        derived=lambda: sp.sign(wave_theory().instability),
        numeric=lambda p: mpmath.sign(drift.of_wave(p).growth(*mp(p, "rho wavenumber"))),
    ),
    along(
        "growth-rate",
        "Not in the paper: a small sine in the finite volumes grows at the rate of the eigenvalue.",
        domain=_RATIOS | {"nu": (4, 10), "rho": ("1/2", "9/10")},
        derived=drift.eigenvalue_growth,
        numeric=drift.measured_growth,
        digits=2,
    ),
]
