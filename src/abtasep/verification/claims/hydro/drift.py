"""A numeric route to the two-speed mean field: expected changes summed over the moves, with no algebra."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mpmath
import numpy as np

from abtasep.methods.evolution import solve_pde
from abtasep.models.files import load_lattice
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.moves import moves_of
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.verification.claims.common import RATES
from abtasep.verification.domain import Point


def _linear_root(function: Any) -> Any:
    start = function(mpmath.mpf(0))
    return start / (start - function(mpmath.mpf(1)))


class Drift:
    def __init__(self, rates: Sequence[Any], speed: Any = 0) -> None:
        self.model, self.speed = load_lattice("abtasep", dict(zip(RATES, rates)), ""), to_mpf(speed)
        self.moves = bonds_of(moves_of(self.model)).moves

    def laws(self, fast: Any, slow: Any) -> Any:
        """The two fluxes, then the two sources."""
        densities, totals = (fast, slow, 1 - fast - slow), mpmath.zeros(4, 1)
        for before, after, rate, hop, _ in self.moves:
            frequency = to_mpf(rate) * densities[before[0]] * densities[before[1]]
            for species in (0, 1):
                totals[species] += frequency * hop * (before[0] == species)
                totals[2 + species] += frequency * (after.count(species) - before.count(species))
        return totals

    def jacobians(self, fast: Any, slow: Any) -> tuple[Any, Any]:
        """Central differences, which are exact for quadratics."""
        columns = [
            (self.laws(fast + a, slow + b) - self.laws(fast - a, slow - b)) / 2 for a, b in ((1, 0), (0, 1))
        ]
        whole = mpmath.matrix([list(column) for column in columns]).T
        return whole[:2, :], whole[2:, :]

    def carried(self, density: Any, fast: Any) -> list[Any]:
        laws = self.laws(fast, density - fast)
        return [laws[0] + self.speed * fast, laws[1] + self.speed * (density - fast)]

    def state(self, density: Any, flux: Any) -> tuple[Any, Any]:
        fast = _linear_root(lambda fast: sum(self.carried(density, fast)) - flux)
        return fast, density - fast

    def _moving(self, density: Any, flux: Any) -> tuple[Any, Any]:
        state = self.state(density, flux)
        return self.jacobians(*state)[0] + self.speed * mpmath.eye(2), self.laws(*state)[2:, :]

    def slope(self, density: Any, flux: Any) -> Any:
        return sum(mpmath.lu_solve(*self._moving(density, flux)))

    def cubics(self, flux: Any) -> tuple[list[Any], list[Any]]:
        """The coefficients of P and Q, highest power first, with P falling as -rho^3 and Q growing as rho^3.

        Over 1 - rho, P is in proportion to the source, and Q to the determinant. Four values fix each.
        """
        nodes = [mpmath.mpf(k) / 2 for k in (-2, -1, 0, 1)]
        powers = mpmath.matrix([[node**power for power in (3, 2, 1, 0)] for node in nodes])
        moving = [self._moving(node, flux) for node in nodes]
        p = mpmath.lu_solve(powers, [(1 - x) * source[0] for x, (_, source) in zip(nodes, moving)])
        q = mpmath.lu_solve(powers, [(1 - x) * mpmath.det(matrix) for x, (matrix, _) in zip(nodes, moving)])
        return list(-p / p[0]), list(q / q[0])

    def full_jam_roots(self) -> tuple[list[Any], Any]:
        """Where the source vanishes, and where a characteristic moves with the wave."""
        low, middle, high = (self._moving(mpmath.mpf(x) / 2, self.speed)[1][0] for x in (-1, 0, 1))
        roots = mpmath.polyroots([2 * (low + high - 2 * middle), high - low, middle], extraprec=200)
        return sorted(roots, key=mpmath.re), _linear_root(
            lambda x: mpmath.det(self._moving(x / 2, self.speed)[0]) / (2 - x)
        ) / 2

    def jumping_flux(self, low: Any, high: Any) -> Any:
        def carried(density: Any, flux: Any) -> Any:
            return self.carried(density, self.state(density, flux)[0])[0]

        return _linear_root(lambda flux: carried(high, flux) - carried(low, flux))

    def full_jam_exit(self, fast: Any, slow: Any) -> Any:
        """By how much a shock from density 1 down to this state outruns the slow characteristic behind it."""
        fluxes = self.laws(fast, slow)
        speed = (fluxes[0] + fluxes[1]) / (1 - fast - slow)
        fast_behind = fast + fluxes[0] / speed
        characteristics = mpmath.eig(self.jacobians(fast_behind, 1 - fast_behind)[0], right=False)
        return -speed - min(map(mpmath.re, characteristics))

    def growth(self, density: Any, wavenumber: Any) -> Any:
        fast = _linear_root(lambda fast: self.laws(fast, density - fast)[2])
        flux, source = self.jacobians(fast, density - fast)
        return max(map(mpmath.re, mpmath.eig(source - 1j * wavenumber * flux, right=False)))


def of_state(p: Point) -> Drift:
    return Drift([p.v_a, p.v_b, p.gamma, p.delta])


def _rescaled(p: Point, sites: int = 1) -> list[Any]:
    return [sites, sites * p.eta, p.nu * p.eta, p.kappa * p.nu * p.eta]


@cache
def of_wave(p: Point) -> Drift:
    return Drift(_rescaled(p), p.upsilon)


def eigenvalue_growth(p: Point) -> float:
    """The largest real part of an eigenvalue of the linearised equations, for one period on the ring."""
    state = UniformState(MeanField(Drift(_rescaled(p)).model))
    return state.growth_rates(state.densities(p.rho)[:-1], np.array([2 * np.pi]))[0][0]


def measured_growth(p: Point) -> float:
    model = Drift(_rescaled(p, 100)).model
    time = round(16 / float(p.nu * p.eta * (1 - p.rho + p.kappa * p.rho)), 2)
    run = solve_pde(model, density=p.rho, amplitude=1e-7, sites=100, cells=400, time=time, samples=4)
    sizes = abs(np.fft.rfft(run["density"])[:, 1])
    return float(np.log(sizes[4] / sizes[3]) / (time / 4))
