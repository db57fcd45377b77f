"""Travelling waves and stability of the two-speed mean field (section 2.5).

The ring has length 1, and the speed of the fast cars is 1.

- eta = mu_b/mu_a, kappa = delta/gamma, nu = gamma sites/mu_b: the three numbers that are left of the rates.
- rho_a, rho_b, rho: the densities of the fast cars, of the slow cars, and of both.
- upsilon: the speed of a wave rho(x + upsilon t). It moves backwards if upsilon is positive.
- phi: the flux of cars through a point that moves with the wave.

In the wave's frame nothing depends on time, so each balance law reads d(flux + upsilon density)/dx = source. The two
sources cancel, so the sum of the laws says that phi is constant. That gives rho_a as a function of rho. The law of the
fast cars is then one ordinary differential equation for rho, whose slope is proportional to (1 - rho) P(rho)/Q(rho),
with two cubics P and Q. Q vanishes where a characteristic moves with the wave: such a point is called sonic. A smooth
profile can pass through it only if P vanishes there too.
"""

from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from abtasep.models.files import load_lattice
from abtasep.models.two_speed import TwoSpeeds
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.jam.notation import DELTA, GAMMA, MU_A, MU_B
from abtasep.symbolic.printing import NamedResults
from abtasep.symbolic.queues.ensemble import DENSITY
from abtasep.symbolic.rational import tidy

ETA, KAPPA, NU, SPEED, FLUX = sp.symbols("eta kappa nu upsilon phi")
RHO, RHO_A, RHO_B, RHO_MIN, RHO_MAX = sp.symbols("rho rho_a rho_b rho_min rho_max")
_RESCALED_RATES = {MU_A: sp.S.One, MU_B: ETA, GAMMA: NU * ETA, DELTA: KAPPA * NU * ETA}


def rescaling(rates: TwoSpeeds, sites: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
    """Return eta, kappa and nu for a ring with these rates."""
    return {
        ETA: rates.mu_b / rates.mu_a,
        KAPPA: rates.delta / rates.gamma,
        NU: rates.gamma * sites / rates.mu_b,
    }


def _cubic_factor(formula: sp.Expr) -> sp.Expr:
    """The factor of highest degree in rho, in the numerator of a factored formula."""
    return max(sp.Mul.make_args(sp.numer(formula)), key=lambda factor: sp.degree(factor, RHO))


class WaveTheory(NamedResults):
    """The travelling waves of the two-speed mean field, and the stability of its uniform state (section 2.5).

    Get it from `wave_theory`. The ring has length 1, and the speed of the fast cars is 1. The symbols are:

    - ``eta`` = mu_b/mu_a, ``kappa`` = delta/gamma and ``nu`` = gamma sites/mu_b;
    - ``rho_a``, ``rho_b``, ``rho``: the densities of the fast cars, of the slow cars, and of both;
    - ``upsilon``: the speed of the wave rho(x + upsilon t), which is positive backwards;
    - ``phi``: the flux of cars through a point that moves with the wave;
    - ``rho_min``, ``rho_max``: the densities on the two sides of the wave's shock.

    The paper treats all of the following in section 2.5, except where it says "not in the paper".

    Attributes
    ----------
    fluxes, sources : Matrix
        The columns (fast, slow) in the balance laws d density/dt + d flux/dx = source.
    flux_jacobian : Matrix
        The derivatives of the fluxes by (rho_a, rho_b): the paper's matrix M.
    characteristic_speeds : list of Expr
        Its two eigenvalues, the slower first.
    conserved_flux : Eq
        The definition of phi, which is constant along a wave.
    fast_density : Expr
        rho_a along a wave, as a function of rho.
    slope : Expr
        d rho/dx along a wave.
    wave_equation : Eq
        The same, as a differential equation.
    cubics : tuple of Expr
        The polynomials P and Q in the numerator and the denominator of the slope, up to constant factors.
    jump_condition : Eq
        Links rho_min with rho_max, so that the shock conserves fast cars (Rankine and Hugoniot's condition). The
        paper asks instead that the share of fast cars be continuous.
    sonic_condition : tuple of Eq
        P = 0 and Q = 0, which hold together at one density of a periodic wave. Not in the paper.
    uniform : dict
        rho_a and rho_b in the uniform state of density rho, where the sources vanish. Not in the paper.
    uniform_flow : Expr
        The flow of that state. Not in the paper.
    instability : Expr
        Positive where long waves grow on that state. Not in the paper.
    unstable_if : Rel
        The same, as an inequality.
    long_wave_growth : Expr
        The growth rate of a long wave, over its wavenumber squared. Not in the paper.
    full_jam_flux, full_jam_fast_density, full_jam_slope : Expr
        phi for a wave that reaches density 1, and the limits of rho_a and of d rho/dx there.
    full_jam_exit : Expr
        By how much a shock from density 1 down to (rho_a, rho_b) outruns the slow characteristic behind it. Not in
        the paper.
    no_full_jam : str
        The argument from those four that no wave reaches density 1. It assumes eta < 1.

    Examples
    --------
    >>> theory = ab.wave_theory()
    >>> theory.full_jam_flux
    upsilon
    >>> theory.uniform_flow.subs({"eta": 1, "rho": "1/2"})
    1/4
    """

    NAMES = (
        "conserved_flux",
        "fast_density",
        "wave_equation",
        "jump_condition",
        "sonic_condition",
        "unstable_if",
        "long_wave_growth",
        "full_jam_flux",
        "full_jam_fast_density",
        "full_jam_slope",
        "full_jam_exit",
        "no_full_jam",
    )
    no_full_jam = (
        "A wave that reaches density 1 has the flux full_jam_flux. To be near 1 it needs full_jam_fast_density >= 0, "
        "so upsilon >= eta; then full_jam_slope >= 0, and the density cannot fall from 1 smoothly. A shock down from 1 "
        "would need full_jam_exit <= 0 by the Lax condition, and it is positive."
    )

    def __init__(self) -> None:
        field = MeanField(load_lattice("abtasep", None, ""), symbolic=True)
        fast, slow, holes = field.densities
        rescaled = _RESCALED_RATES | {fast: RHO_A, slow: RHO_B, holes: 1 - RHO_A - RHO_B}
        cars = field.rules.cars
        self.fluxes = field.fluxes[:cars, :].subs(rescaled)
        self.sources = field.sources[:cars, :].subs(rescaled)
        self.flux_jacobian = field.flux_jacobian.subs(rescaled)
        self.characteristic_speeds = [speed.subs(rescaled) for speed in field.characteristic_speeds]
        assert field.uniform_state is not None
        uniform_fast, uniform_slow, _ = field.uniform_state.subs(rescaled).subs(DENSITY, RHO).applyfunc(tidy)
        self.uniform = {RHO_A: uniform_fast, RHO_B: uniform_slow}
        # Each species' flux through a point that moves with the wave, in terms of rho_a and rho.
        self._frame_fluxes = (self.fluxes + SPEED * sp.Matrix([RHO_A, RHO_B])).subs(RHO_B, RHO - RHO_A)

    # The shape of a wave.

    @cached_property
    def conserved_flux(self) -> sp.Eq:
        """The sources of the two species cancel, so this is constant along the wave, and across its shock."""
        return sp.Eq(FLUX, tidy(sp.Add(*self.fluxes)) + SPEED * RHO)

    @cached_property
    def fast_density(self) -> sp.Expr:
        """The conserved flux, solved for rho_a."""
        slope, constant = sp.Poly(sp.Add(*self._frame_fluxes) - FLUX, RHO_A).all_coeffs()
        return tidy(-constant / slope)

    @cached_property
    def _fast_flux(self) -> sp.Expr:
        """The flux of fast cars in the wave's frame, as a function of rho."""
        fast_flux, _ = self._frame_fluxes
        return tidy(fast_flux.subs(RHO_A, self.fast_density))

    @cached_property
    def _fast_flux_slope(self) -> sp.Expr:
        return tidy(self._fast_flux.diff(RHO))

    @cached_property
    def _fast_source(self) -> sp.Expr:
        """The source of fast cars, as a function of rho."""
        fast_source, _ = self.sources
        return tidy(fast_source.subs(RHO_B, RHO - RHO_A).subs(RHO_A, self.fast_density))

    @cached_property
    def slope(self) -> sp.Expr:
        """d rho/dx, from the fast cars' law (d flux/d rho) (d rho/dx) = source."""
        return tidy(self._fast_source / self._fast_flux_slope)

    @cached_property
    def wave_equation(self) -> sp.Eq:
        """The differential equation of the smooth part of a wave."""
        return sp.Eq(sp.Derivative(RHO, sp.Symbol("x")), self.slope, evaluate=False)

    @cached_property
    def cubics(self) -> tuple[sp.Expr, sp.Expr]:
        """P and Q, up to constant factors."""
        return _cubic_factor(self._fast_source), _cubic_factor(self._fast_flux_slope)

    @cached_property
    def jump_condition(self) -> sp.Eq:
        """The fast cars have the same flux on both sides of the shock. For all cars, that is the conserved flux."""
        jump = self._fast_flux.subs(RHO, RHO_MAX) - self._fast_flux.subs(RHO, RHO_MIN)
        # Dividing removes the solution without a shock.
        return sp.Eq(sp.numer(tidy(jump / (RHO_MAX - RHO_MIN))), 0)

    @cached_property
    def sonic_condition(self) -> tuple[sp.Eq, ...]:
        """Both hold at one density: the sources vanish there, and a characteristic moves with the wave."""
        return tuple(sp.Eq(cubic, 0) for cubic in self.cubics)

    # The stability of the uniform state.

    @cached_property
    def uniform_flow(self) -> sp.Expr:
        """The fundamental diagram of the mean field."""
        return tidy(sp.Add(*self.fluxes).subs(self.uniform))

    @cached_property
    def instability(self) -> sp.Expr:
        """Long waves grow at a rate of this sign.

        They travel at the speed c = d(uniform_flow)/d rho. This is det(M - c), the product of the two characteristic
        speeds less c, so it is positive if c is not between them: Whitham's subcharacteristic condition then fails.
        """
        long_wave_speed = self.uniform_flow.diff(RHO)
        (a, b), (c, d) = (self.flux_jacobian.subs(self.uniform) - long_wave_speed * sp.eye(2)).tolist()
        return tidy(a * d - b * c)

    @cached_property
    def long_wave_growth(self) -> sp.Expr:
        """The growth rate of a long wave, over its wavenumber squared."""
        # The sources conserve rho, so one eigenvalue of their Jacobian is 0, and the trace is the other.
        relaxation_rate = -self.sources.jacobian([RHO_A, RHO_B]).trace().subs(self.uniform)
        return tidy(self.instability / relaxation_rate)

    @cached_property
    def unstable_if(self) -> sp.Rel:
        """The condition for long waves to grow."""
        return sp.Gt(self.instability, 0, evaluate=False)

    # Why no wave reaches density 1.

    @cached_property
    def full_jam_flux(self) -> sp.Expr:
        """phi for a wave that reaches density 1, where no car hops."""
        return tidy(sp.Add(*self._frame_fluxes).subs(RHO, 1))

    def _limit_at_full_jam(self, formula: sp.Expr) -> sp.Expr:
        # The inner `tidy` cancels the factors 1 - rho, which would give 0/0.
        return tidy(tidy(formula.subs(FLUX, self.full_jam_flux)).subs(RHO, 1))

    @cached_property
    def full_jam_fast_density(self) -> sp.Expr:
        """The limit of rho_a as such a wave nears density 1."""
        return self._limit_at_full_jam(self.fast_density)

    @cached_property
    def full_jam_slope(self) -> sp.Expr:
        """The limit of d rho/dx as such a wave nears density 1."""
        return self._limit_at_full_jam(self.slope)

    @cached_property
    def full_jam_exit(self) -> sp.Expr:
        """By how much a shock from density 1 down to (rho_a, rho_b) outruns the slow characteristic behind it."""
        fast_flux, slow_flux = self._frame_fluxes.subs(RHO, RHO_A + RHO_B)
        (shock_speed,) = sp.solve(fast_flux + slow_flux - self.full_jam_flux, SPEED)
        # No car hops in the jam, so its fast cars have the flux upsilon rho_a in the shock's frame.
        fast_in_jam = fast_flux / SPEED
        # One characteristic stands still at density 1, so the trace is the speed of the other.
        in_jam = {RHO_A: fast_in_jam, RHO_B: 1 - fast_in_jam}
        slow_characteristic = self.flux_jacobian.trace().subs(in_jam, simultaneous=True)
        return tidy((-SPEED - slow_characteristic).subs(SPEED, shock_speed))


@cache
def wave_theory() -> WaveTheory:
    """Return the formulas for the two-speed model's travelling waves (section 2.5), to inspect and print.

    Returns
    -------
    WaveTheory
        The same object on every call. For the numbers of one wave, see `wave`.

    Examples
    --------
    >>> ab.wave_theory().full_jam_fast_density.subs("upsilon", "eta")
    0
    """
    return WaveTheory()


class WaveFunctions(NamedTuple):
    """Each takes the arguments listed here, and then eta, kappa, nu. Coefficients come highest power first.

    Attributes
    ----------
    instability
        (rho) -> a number that is positive if the uniform state is unstable.
    sonic
        (rho) -> upsilon and phi of the waves that are sonic at that density.
    cubics
        (upsilon, phi) -> c, the four coefficients of P and the four of Q, where dx/d rho = c Q/((1 - rho) P).
    jump
        (rho_min, upsilon, phi) -> the coefficients of the quadratic that rho_max solves.
    fast_density
        (rho, upsilon, phi) -> rho_a.
    """

    instability: NumericFunction[float]
    sonic: NumericFunction[list[float]]
    cubics: NumericFunction[list[float]]
    jump: NumericFunction[list[float]]
    fast_density: NumericFunction[float]


@cache
def wave_functions() -> WaveFunctions:
    """Derive the functions, once."""
    theory = wave_theory()
    ratios = (ETA, KAPPA, NU)
    # At a sonic point the state is the uniform one, and the wave moves with the slow characteristic.
    slow_characteristic, _ = theory.characteristic_speeds
    sonic_speed = -slow_characteristic.subs(theory.uniform)
    sonic_flux = theory.uniform_flow + sonic_speed * RHO
    p, q = theory.cubics
    scale = tidy((1 - RHO) * p / q / theory.slope)
    cubics = [scale, *sp.Poly(p, RHO).all_coeffs(), *sp.Poly(q, RHO).all_coeffs()]
    jump = sp.Poly(theory.jump_condition.lhs, RHO_MAX).all_coeffs()
    return WaveFunctions(
        instability=NumericFunction([RHO, *ratios], theory.instability),
        sonic=NumericFunction([RHO, *ratios], [sonic_speed, sonic_flux]),
        cubics=NumericFunction([SPEED, FLUX, *ratios], cubics),
        jump=NumericFunction([RHO_MIN, SPEED, FLUX, *ratios], jump),
        fast_density=NumericFunction([RHO, SPEED, FLUX, *ratios], theory.fast_density),
    )
