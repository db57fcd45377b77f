"""The uniform state of the mean field, and whether small waves grow on it.

The symbols are those of `symbolic.hydro.mean_field`. In a uniform state the sources S vanish. If those equations are
linear, the state has a formula. Otherwise it is the one to which an even mixture of the species settles: the equations
d rho/dt = S are integrated in floats, and Newton's method then adds the digits.

A small wave exp(i k x) on the state grows at the real part of an eigenvalue of dS/d rho - i k dJ/d rho.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, SupportsFloat

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

from abtasep._support.errors import ConvergenceError, InputError
from abtasep._support.types import Floats, Real, Rounded, Row
from abtasep.numeric.precision import Arithmetic, rounded, to_digits
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.hydro.steps import steps_of
from abtasep.symbolic.queues.ensemble import DENSITY

# The mixture settles for this many of its longest time scales. A stiff solver's steps lengthen, so this costs little.
_SETTLING_TIMES = 1e5
# The integration has only to come near enough for Newton's method, to the right root.
_RELATIVE_TOLERANCE = 1e-9
_ABSOLUTE_TOLERANCE = 1e-14
# A Jacobian with a larger condition number is singular, as far as float64 can tell: the root is not isolated.
_SINGULAR_CONDITION = 1e14
# Newton's method needs about ten steps at a simple root. The limit only ends a search that has failed.
_MAX_NEWTON_STEPS = 200
# It doubles the digits with each step. So after a step below epsilon to this power, only rounding is left.
_LAST_STEP_EXPONENT = 0.7

# Stability is judged at these wavenumbers, in units of |dS/d rho|/|dJ/d rho|. Well below that unit the sources
# dominate, and well above it the fluxes, so the rest is taken to add nothing new. There are 20 to a decade.
_RELATIVE_WAVENUMBERS = np.logspace(-4, 4, 161)
# A growth rate below this share of the matrix's largest entry is put down to the rounding of the eigenvalues.
_EIGENVALUE_ROUNDING = 1e-11


class Growth(NamedTuple):
    """By wavenumber: the largest growth rate of a small wave, and the size of the rounding error in it."""

    rates: Floats
    rounding: Floats


class _NonlinearSources:
    """Finds the state where it has no formula. The unknowns are the free densities of `MeanField.at_density`."""

    def __init__(self, field: MeanField) -> None:
        free, densities, sources = field.at_density
        arguments = [DENSITY, *free]
        self._field = field
        self._densities = NumericFunction(arguments, densities)
        self._sources = NumericFunction(arguments, sources)
        self._jacobian = NumericFunction(arguments, sources.jacobian(free))

    def settled(self, density: float) -> Floats:
        """Return the free densities to which an even mixture settles, in floats."""
        cars = self._field.rules.cars
        holes = self._field.rules.species - cars
        even_mixture = [density / cars] * (cars - 1) + [(1 - density) / holes] * (holes - 1)
        slowest_rate = min((float(move.rate) for move in self._field.moves), default=1)
        # A change may have to wait for a neighbour of the rarer kind.
        duration = _SETTLING_TIMES / slowest_rate / min(density, 1 - density)

        def sources(_time: float, free: Floats) -> list[float]:
            return self._sources.float64(density, *free)

        def jacobian(_time: float, free: Floats) -> Floats:
            return np.reshape(self._jacobian.float64(density, *free), (len(free), len(free)))

        path = solve_ivp(
            sources,
            (0, duration),
            even_mixture,
            "LSODA",
            jac=jacobian,
            rtol=_RELATIVE_TOLERANCE,
            atol=_ABSOLUTE_TOLERANCE,
        )
        final: Floats = path.y[:, -1]
        if not path.success or np.linalg.cond(jacobian(duration, final)) > _SINGULAR_CONDITION:
            raise InputError(
                "the density alone does not fix the uniform state: some species' amount is conserved, "
                "or never settles. Give a rule that changes it a positive rate"
            )
        return final

    def refined(self, density: Real, start: Floats, arithmetic: Arithmetic) -> list[Real]:
        """Return all species' densities in mpmath, by Newton's method from the free densities `start`."""
        free = mpmath.matrix(list(start))
        for _ in range(_MAX_NEWTON_STEPS):
            jacobian = np.reshape(self._jacobian.mpmath(density, *free), (len(start), len(start)))
            step = mpmath.lu_solve(mpmath.matrix(jacobian.tolist()), self._sources.mpmath(density, *free))
            free -= step
            if mpmath.norm(step) < arithmetic.epsilon**_LAST_STEP_EXPONENT:
                return self._densities.mpmath(density, *free)
        raise ConvergenceError("the mean field does not settle to a uniform state")


def _fastest_step(field: MeanField) -> SupportsFloat:
    """The largest rate of a move that carries a flux."""
    carrying = [move for move in field.moves if any(step.distance for step in steps_of(move, field.rules))]
    return max((move.rate for move in carrying), default=0)


class UniformState:
    """The uniform state of a mean field that conserves its cars, at any density of them."""

    def __init__(self, field: MeanField) -> None:
        self._flow = NumericFunction(field.densities, field.flow)
        self._fastest_step = _fastest_step(field)
        self._jacobians = NumericFunction(field.densities, [*field.flux_jacobian, *field.source_jacobian])
        self._solver: NumericFunction[list[float]] | _NonlinearSources
        if field.uniform_state is None:
            self._solver = _NonlinearSources(field)
        else:
            self._solver = NumericFunction([DENSITY], field.uniform_state)

    def densities(self, density: Fraction, digits: int | None = None) -> list[Rounded]:
        """Return the density of each species, followed by the flow. `density` is strictly between 0 and 1.

        Raises
        ------
        InputError
            If the state depends on the mixture that the ring starts with.
        """
        solver = self._solver
        if isinstance(solver, _NonlinearSources):
            start = solver.settled(float(density))

        def compute(arithmetic: Arithmetic) -> list[Real]:
            cars = arithmetic.number(density)
            if isinstance(solver, _NonlinearSources):
                state = solver.refined(cars, start, arithmetic)
            else:
                state = solver.mpmath(cars)
            state = [arithmetic.denoised(value, 1) for value in state]
            # Hops forwards and backwards may cancel. Each needs a car and a hole, so none has a larger flux than this.
            scale = arithmetic.number(self._fastest_step) * cars * (1 - cars)
            return [*state, arithmetic.denoised(self._flow.mpmath(*state), scale)]

        return to_digits(compute, digits)

    def growth_rates(self, state: Sequence[SupportsFloat], wavenumbers: Floats | None = None) -> Growth:
        """Return how fast small waves grow on the densities `state`. By default, at wavenumbers of all scales."""
        size = len(state) - 1
        entries = np.array(self._jacobians.float64(*map(float, state)), float)
        flux_jacobian, source_jacobian = entries.reshape(2, size, size)
        if wavenumbers is None:
            source_size = abs(source_jacobian).max() or 1
            flux_size = abs(flux_jacobian).max() or 1
            wavenumbers = _RELATIVE_WAVENUMBERS * source_size / flux_size
        matrices = source_jacobian - 1j * np.multiply.outer(wavenumbers, flux_jacobian)
        return Growth(
            rates=np.linalg.eigvals(matrices).real.max(axis=1),
            rounding=_EIGENVALUE_ROUNDING * abs(matrices).max(axis=(1, 2)),
        )

    def diagram(self, density: Fraction, digits: int | None) -> Row:
        """Return the columns of the `hydro` method: the "flow", and whether the state is "stable"."""
        if density in (0, 1):
            return {"flow": rounded(0, digits), "stable": True}
        *state, flow = self.densities(density, digits)
        growth = self.growth_rates(state)
        return {"flow": flow, "stable": bool((growth.rates <= growth.rounding).all())}
