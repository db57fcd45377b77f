"""The mean field of section 2.5 in numbers: the route against which its formulas are tested.

The drift of a process is its expected rate of change. Here it is summed over the model's moves, at given densities.
Everything else follows by differences, interpolation and linear algebra in mpmath, with no computer algebra. So
nothing is shared with `symbolic.hydro`, which derives the formulas.

- rho_a, rho_b, rho: the densities of the fast cars, of the slow cars, and of both.
- J, S: the columns (fast, slow) of fluxes and sources, in the balance laws d density/dt + dJ/dx = S.
- M: the matrix dJ/d(rho_a, rho_b). Its eigenvalues are the speeds of the characteristics.
- upsilon: the speed of a wave rho(x + upsilon t), which is positive backwards.
- phi: the flux of all cars through a point that moves with the wave. It is the same all along the wave.
- P, Q: the paper's cubics, with d rho/dx in proportion to (1 - rho) P/Q.
- eta = v_b/v_a, kappa = delta/gamma, nu = gamma/v_b: what is left of the rates, in units where v_a = 1.

In the frame of a wave nothing depends on time, so (M + upsilon) d(rho_a, rho_b)/dx = S.

The results are exact to rounding, because the two-speed model's J and S are quadratic in the densities, and are linear
in rho_a at a fixed rho. `balance_laws` takes moves of any width; `Drift` is for that model alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import mpmath

from abtasep._support.errors import InputError
from abtasep._support.types import NumberLike, Real
from abtasep.models.files import load_lattice
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import EVERYWHERE, Move, MoveSet, Pattern, moves_of
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification.domain import Point

# The bits of precision that mpmath adds while it looks for a polynomial's roots. Roots that nearly meet need many.
ROOT_EXTRA_BITS = 200


class BalanceLaws(NamedTuple):
    """J and S, as columns with an entry for each species of car."""

    fluxes: mpmath.matrix
    sources: mpmath.matrix


class Jacobians(NamedTuple):
    """The derivatives of J and of S by (rho_a, rho_b). That of J is the paper's M."""

    of_fluxes: mpmath.matrix
    of_sources: mpmath.matrix


class BySpeed(NamedTuple):
    """A density or a flux of the fast cars, and that of the slow cars."""

    fast: Real
    slow: Real


class Cubics(NamedTuple):
    """The coefficients of P and Q, highest power first. P falls as -rho^3, and Q grows as rho^3."""

    p: list[Real]
    q: list[Real]


def _sites_of(species: range | list[int], pattern: Pattern) -> list[int]:
    return [site for site, occupant in enumerate(pattern) if occupant in species]


def _distance_moved(move: Move, species: int, rules: MoveSet) -> int:
    """How far, in all, the cars of `species` go forward in `move`."""
    cars = range(rules.cars)
    if not any(move.gain(car) for car in cars):
        return sum(_sites_of([species], move.after)) - sum(_sites_of([species], move.before))
    if _sites_of(cars, move.before) == _sites_of(cars, move.after):
        return 0
    raise InputError(
        "the drift is summed only for moves that either shift cars or change their species in place"
    )


def balance_laws(rules: MoveSet, densities: Sequence[Real]) -> BalanceLaws:
    """Return J and S of a ring's moves, given the density of each species, holes included.

    In the mean field the sites are independent, so a move happens at its rate times the product of the densities in
    its pattern. Each time, it adds to J the distance that a species goes, and to S the change in its number.

    Raises
    ------
    InputError
        If a move applies only on a part of the road, adds or removes a car, or both shifts cars and changes them.
    """
    laws = BalanceLaws(fluxes=mpmath.zeros(rules.cars, 1), sources=mpmath.zeros(rules.cars, 1))
    for move in rules.moves:
        if move.sites != EVERYWHERE:
            raise InputError("the drift is summed only for moves that apply along the whole road")
        frequency = math.prod((densities[species] for species in move.before), start=to_mpf(move.rate))
        for species in range(rules.cars):
            laws.fluxes[species] += frequency * _distance_moved(move, species, rules)
            laws.sources[species] += frequency * move.gain(species)
    return laws


def _linear_root(function: Callable[[Real], Real]) -> Real:
    """The zero of a function that is known to be linear, from its values at 0 and 1."""
    at_zero = function(mpmath.mpf(0))
    at_one = function(mpmath.mpf(1))
    return at_zero / (at_zero - at_one)


def _real_parts_of_eigenvalues(matrix: mpmath.matrix) -> list[Real]:
    return [mpmath.re(eigenvalue) for eigenvalue in mpmath.eig(matrix, right=False)]


class Drift:
    """The mean field of the two-speed `model`, seen from a wave that moves backwards at `speed`.

    In the methods, `fast` and `slow` are rho_a and rho_b, `density` is rho, and `flux` is phi.
    """

    def __init__(self, model: LatticeModel, speed: NumberLike = 0) -> None:
        self._rules = moves_of(model)
        self.speed = to_mpf(speed)

    # On the road

    def laws(self, fast: Real, slow: Real) -> BalanceLaws:
        """Return J and S."""
        return balance_laws(self._rules, (fast, slow, 1 - fast - slow))

    def jacobians(self, fast: Real, slow: Real) -> Jacobians:
        """Return the derivatives of J and S by central differences, which for quadratics are exact at any step."""
        jacobians = Jacobians(of_fluxes=mpmath.zeros(2), of_sources=mpmath.zeros(2))
        for column, (fast_step, slow_step) in enumerate([(1, 0), (0, 1)]):
            above = self.laws(fast + fast_step, slow + slow_step)
            below = self.laws(fast - fast_step, slow - slow_step)
            jacobians.of_fluxes[:, column] = (above.fluxes - below.fluxes) / 2
            jacobians.of_sources[:, column] = (above.sources - below.sources) / 2
        return jacobians

    def characteristic_speeds(self, fast: Real, slow: Real) -> list[Real]:
        """Return the real parts of the eigenvalues of M, the slower first."""
        return sorted(_real_parts_of_eigenvalues(self.jacobians(fast, slow).of_fluxes))

    def growth_rate(self, density: Real, wavenumber: Real) -> Real:
        """Return the largest rate at which a small wave exp(i wavenumber x) grows on the uniform state."""
        fast = _linear_root(lambda fast: self.laws(fast, density - fast).sources[0])
        jacobians = self.jacobians(fast, density - fast)
        return max(_real_parts_of_eigenvalues(jacobians.of_sources - 1j * wavenumber * jacobians.of_fluxes))

    def full_jam_exit(self, fast: Real, slow: Real) -> Real:
        """Return by how much a shock from density 1 down to this state outruns the slow characteristic behind it.

        Nothing flows at density 1. So the conservation of all cars across the shock gives its speed, and then that of
        the fast cars gives their density behind it.
        """
        fast_flux, slow_flux = self.laws(fast, slow).fluxes
        backward_speed: Real = (fast_flux + slow_flux) / (1 - fast - slow)
        fast_behind = fast + fast_flux / backward_speed
        return -backward_speed - min(self.characteristic_speeds(fast_behind, 1 - fast_behind))

    # In the frame of the wave

    def frame_fluxes(self, density: Real, fast: Real) -> BySpeed:
        """Return the fluxes through a point that moves with the wave. They add up to phi."""
        slow = density - fast
        fast_flux, slow_flux = self.laws(fast, slow).fluxes
        return BySpeed(fast_flux + self.speed * fast, slow_flux + self.speed * slow)

    def densities(self, density: Real, flux: Real) -> BySpeed:
        """Return rho_a and rho_b, at the point with this density on a wave with this flux."""
        fast = _linear_root(lambda fast: sum(self.frame_fluxes(density, fast)) - flux)
        return BySpeed(fast, density - fast)

    def _frame_matrix(self, density: Real, flux: Real) -> mpmath.matrix:
        """M + upsilon. Its determinant is in proportion to Q/(1 - rho)."""
        return self.jacobians(*self.densities(density, flux)).of_fluxes + self.speed * mpmath.eye(2)

    def _sources(self, density: Real, flux: Real) -> mpmath.matrix:
        """S. Its two entries are opposite, and in proportion to P/(1 - rho)."""
        return self.laws(*self.densities(density, flux)).sources

    def slope(self, density: Real, flux: Real) -> Real:
        """Return d rho/dx along the wave."""
        slopes: list[Real] = list(
            mpmath.lu_solve(self._frame_matrix(density, flux), self._sources(density, flux))
        )
        return sum(slopes)

    def cubics(self, flux: Real) -> Cubics:
        """Return P and Q, each interpolated from its values at four densities. Any will do but 1."""
        nodes = [mpmath.mpf(node) for node in (-1, -0.5, 0, 0.5)]
        powers = mpmath.matrix([[rho**3, rho**2, rho, 1] for rho in nodes])
        p = mpmath.lu_solve(powers, [(1 - rho) * self._sources(rho, flux)[0] for rho in nodes])
        q = mpmath.lu_solve(powers, [(1 - rho) * mpmath.det(self._frame_matrix(rho, flux)) for rho in nodes])
        return Cubics(p=list(-p / p[0]), q=list(q / q[0]))

    def shock_flux(self, low: Real, high: Real) -> Real:
        """Return the phi at which a shock between two densities conserves the fast cars, and so the slow ones too."""

        def fast_flux(density: Real, flux: Real) -> Real:
            return self.frame_fluxes(density, self.densities(density, flux).fast).fast

        return _linear_root(lambda flux: fast_flux(high, flux) - fast_flux(low, flux))

    # On a wave that reaches density 1, for which phi = upsilon

    def rho_minus_and_plus(self) -> list[Real]:
        """Return the two densities at which the sources vanish, the smaller first. They may be complex."""
        # P has a root at 1 here, so the source is a quadratic in rho. Three values fix it.
        left, middle, right = (self._sources(mpmath.mpf(rho), self.speed)[0] for rho in (-0.5, 0, 0.5))
        coefficients = [2 * (left + right - 2 * middle), right - left, middle]
        return sorted(mpmath.polyroots(coefficients, extraprec=ROOT_EXTRA_BITS), key=mpmath.re)

    def rho_1(self) -> Real:
        """Return the density, other than 1, at which a characteristic moves with the wave."""

        # Q has a double root at 1 here, so this is linear. It is taken in 2 rho, so as not to be evaluated at rho = 1.
        def linear_factor(twice_density: Real) -> Real:
            determinant: Real = mpmath.det(self._frame_matrix(twice_density / 2, self.speed))
            return determinant / (2 - twice_density)

        return _linear_root(linear_factor) / 2


def _two_speed_model(mu_a: Fraction, mu_b: Fraction, gamma: Fraction, delta: Fraction) -> LatticeModel:
    return load_lattice("abtasep", {"mu_a": mu_a, "mu_b": mu_b, "gamma": gamma, "delta": delta}, "the drift")


def rescaled_model(point: Point, sites: int = 1) -> LatticeModel:
    """Return the model with the point's eta, kappa and nu, in which a fast car passes `sites` sites in unit time."""
    gamma = point.nu * point.eta
    return _two_speed_model(
        mu_a=Fraction(sites), mu_b=sites * point.eta, gamma=gamma, delta=point.kappa * gamma
    )


def of_state(point: Point) -> Drift:
    """Return the drift on the road, for the point's v_a, v_b, gamma and delta."""
    return Drift(_two_speed_model(point.v_a, point.v_b, point.gamma, point.delta))


@cache
def of_wave(point: Point) -> Drift:
    """Return the drift in the frame of a wave, for the point's eta, kappa, nu and upsilon."""
    return Drift(rescaled_model(point), point.upsilon)


def at_speed(point: Point, speed: NumberLike) -> Drift:
    """Return `of_wave`, with `speed` for upsilon."""
    return of_wave(Point({**point, "upsilon": speed}))
