"""Travelling waves and stability of the two-speed mean field, in the rescaled units of section 2.5."""

from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from abtasep.models.files import load_lattice
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.jam.theory import RATES
from abtasep.symbolic.printing import NamedResults
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.rational import tidy

ETA, KAPPA, NU, SPEED, FLUX = sp.symbols("eta kappa nu upsilon phi")
RHO, RHO_A, RHO_B, RHO_MIN, RHO_MAX = sp.symbols("rho rho_a rho_b rho_min rho_max")
_RESCALED = dict(zip(RATES, (1, ETA, NU * ETA, KAPPA * NU * ETA)))


class WaveTheory(NamedResults):
    """Waves rho(x + upsilon t) on a ring of length 1, with the fast cars' speed as the unit.

    eta = mu_b/mu_a, kappa = delta/gamma, nu = gamma sites/mu_b, and phi is the flux in the wave's frame.
    """

    NAMES = (
        *("conserved_flux", "fast_density", "wave_equation", "jump_condition", "sonic_condition"),
        *(
            "unstable_if",
            "long_wave_growth",
            "full_jam_flux",
            "full_jam_fast_density",
            "full_jam_slope",
            "full_jam_exit",
        ),
        "no_full_jam",
    )
    no_full_jam = (
        "A wave that reaches density 1 has the flux full_jam_flux. To be near 1 it needs full_jam_fast_density >= 0, "
        "so upsilon >= eta; then full_jam_slope >= 0, and the density cannot fall from 1 smoothly. A shock down from 1 "
        "would need full_jam_exit <= 0 by the Lax condition, and it is positive."
    )

    def __init__(self) -> None:
        field = MeanField(load_lattice("abtasep", None, ""), symbolic=True)
        names = _RESCALED | dict(zip(field.densities, (RHO_A, RHO_B, 1 - RHO_A - RHO_B)))
        self.fluxes, self.sources = (column[:2, :].subs(names) for column in (field.fluxes, field.sources))
        self.flux_jacobian = field.flux_jacobian.subs(names)
        self.characteristic_speeds = [speed.subs(names) for speed in field.characteristic_speeds]
        assert field.uniform_state is not None
        self.uniform = dict(
            zip((RHO_A, RHO_B), field.uniform_state.subs(names).subs(DENSITY, RHO).applyfunc(tidy))
        )
        # What each species carries through a point that moves with the wave.
        self._carried = (self.fluxes + SPEED * sp.Matrix([RHO_A, RHO_B])).subs(RHO_B, RHO - RHO_A)

    @cached_property
    def conserved_flux(self) -> sp.Eq:
        """The sources of the two species cancel, so this is constant along the wave, and across its shock."""
        return sp.Eq(FLUX, tidy(sum(self.fluxes)) + SPEED * RHO)

    @cached_property
    def fast_density(self) -> sp.Expr:
        slope, constant = sp.Poly(sum(self._carried) - FLUX, RHO_A).all_coeffs()
        return tidy(-constant / slope)

    @cached_property
    def _fast_carried(self) -> sp.Expr:
        return tidy(self._carried[0].subs(RHO_A, self.fast_density))

    @cached_property
    def _sides(self) -> tuple[sp.Expr, sp.Expr]:
        """The fast cars' balance is: second * d rho/dx = first."""
        source = self.sources[0].subs(RHO_B, RHO - RHO_A).subs(RHO_A, self.fast_density)
        return tidy(source), tidy(self._fast_carried.diff(RHO))

    @cached_property
    def slope(self) -> sp.Expr:
        return tidy(self._sides[0] / self._sides[1])

    @cached_property
    def wave_equation(self) -> sp.Eq:
        return sp.Eq(sp.Derivative(RHO, sp.Symbol("x")), self.slope, evaluate=False)

    @cached_property
    def cubics(self) -> tuple[sp.Expr, ...]:
        """P and Q, up to constant factors."""
        return tuple(
            max(sp.Mul.make_args(sp.numer(side)), key=lambda part: sp.degree(part, RHO))
            for side in self._sides
        )

    @cached_property
    def jump_condition(self) -> sp.Eq:
        """Rankine and Hugoniot's for the fast cars. That for all cars is the conserved flux."""
        low, high = (self._fast_carried.subs(RHO, end) for end in (RHO_MIN, RHO_MAX))
        return sp.Eq(sp.numer(tidy((high - low) / (RHO_MAX - RHO_MIN))), 0)

    @cached_property
    def sonic_condition(self) -> tuple[sp.Eq, ...]:
        """Both hold at one density: the state there is uniform, and a characteristic moves with the wave."""
        return tuple(sp.Eq(cubic, 0) for cubic in self.cubics)

    @cached_property
    def uniform_flow(self) -> sp.Expr:
        return tidy(sp.Add(*self.fluxes).subs(self.uniform))

    @cached_property
    def instability(self) -> sp.Expr:
        """Long waves grow at a rate of this sign: the speed of the diagram lies outside the characteristics."""
        (a, b), (c, d) = (
            self.flux_jacobian.subs(self.uniform) - self.uniform_flow.diff(RHO) * sp.eye(2)
        ).tolist()
        return tidy(a * d - b * c)

    @cached_property
    def long_wave_growth(self) -> sp.Expr:
        """The growth rate of a long wave, over its wavenumber squared."""
        return tidy(-self.instability / self.sources.jacobian([RHO_A, RHO_B]).trace().subs(self.uniform))

    @cached_property
    def unstable_if(self) -> sp.Rel:
        return sp.Gt(self.instability, 0, evaluate=False)

    @cached_property
    def full_jam_flux(self) -> sp.Expr:
        return tidy(sp.Add(*self._carried).subs(RHO, 1))

    @cached_property
    def full_jam_fast_density(self) -> sp.Expr:
        return tidy(tidy(self.fast_density.subs(FLUX, self.full_jam_flux)).subs(RHO, 1))

    @cached_property
    def full_jam_slope(self) -> sp.Expr:
        return tidy(tidy(self.slope.subs(FLUX, self.full_jam_flux)).subs(RHO, 1))

    @cached_property
    def full_jam_exit(self) -> sp.Expr:
        """By how much a shock from density 1 down to (rho_a, rho_b) outruns the slow characteristic behind it."""
        ahead = self._carried.subs(RHO, RHO_A + RHO_B)
        (speed,) = sp.solve(sum(ahead) - self.full_jam_flux, SPEED)
        behind = ahead[0] / SPEED
        # At density 1 the other characteristic stands still.
        slow = self.flux_jacobian.trace().subs({RHO_A: behind, RHO_B: 1 - behind}, simultaneous=True)
        return tidy((-SPEED - slow).subs(SPEED, speed))


@cache
def wave_theory() -> WaveTheory:
    """The derivation of the two-speed model's waves, to inspect and print."""
    return WaveTheory()


class WaveFunctions(NamedTuple):
    """Each takes the arguments named here, then eta, kappa, nu. Polynomials are lists, highest power first."""

    instability: NumericFunction  # (rho)
    sonic: NumericFunction  # (rho) -> the speed and flux of the waves that are sonic there
    cubics: NumericFunction  # (speed, flux) -> c, P, Q with dx/d rho = c Q/((1 - rho) P)
    jump: NumericFunction  # (rho_min, speed, flux) -> a quadratic in rho_max
    fast_density: NumericFunction  # (rho, speed, flux)


@cache
def wave_functions() -> WaveFunctions:
    theory = wave_theory()

    def function(arguments: list[sp.Symbol], formulas: sp.Expr | list[sp.Expr]) -> NumericFunction:
        return NumericFunction([*arguments, ETA, KAPPA, NU], formulas)

    speed, (p, q) = -theory.characteristic_speeds[0].subs(theory.uniform), theory.cubics
    coefficients = [value for cubic in (p, q) for value in sp.Poly(cubic, RHO).all_coeffs()]
    return WaveFunctions(
        instability=function([RHO], theory.instability),
        sonic=function([RHO], [speed, theory.uniform_flow + speed * RHO]),
        cubics=function([SPEED, FLUX], [tidy((1 - RHO) * p / q / theory.slope), *coefficients]),
        jump=function([RHO_MIN, SPEED, FLUX], sp.Poly(theory.jump_condition.lhs, RHO_MAX).all_coeffs()),
        fast_density=function([RHO, SPEED, FLUX], theory.fast_density),
    )
