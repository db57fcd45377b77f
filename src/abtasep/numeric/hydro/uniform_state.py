"""The uniform state of the mean field, and whether small waves grow on it."""

from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

from abtasep._support.errors import ConvergenceError, InputError
from abtasep.numeric.precision import Arithmetic, rounded, to_digits
from abtasep.symbolic.codegen import NumericFunction
from abtasep.symbolic.hydro.mean_field import MeanField
from abtasep.symbolic.queues.ensemble import DENSITY


class UniformState:
    """The state to which an even mixture of the species settles."""

    def __init__(self, field: MeanField) -> None:
        self.field, (self.free, values, sources) = field, field.at_density
        self._flow = NumericFunction(field.densities, field.flow)
        self._jacobians = NumericFunction(field.densities, [*field.flux_jacobian, *field.source_jacobian])
        self._formula = (
            None if field.uniform_state is None else NumericFunction([DENSITY], list(field.uniform_state))
        )
        if self._formula is None:
            self._values, self._sources, self._slopes = (
                NumericFunction([DENSITY, *self.free], list(matrix))
                for matrix in (values, sources, sources.jacobian(self.free))
            )

    def _settled(self, density: float) -> Any:
        cars, size = self.field.bonds.cars, len(self.field.densities)
        start = [density / cars] * (cars - 1) + [(1 - density) / (size - cars)] * (size - cars - 1)
        rates = [float(move.rate) for move in self.field.bonds.moves] or [1]

        def slopes(_: float, state: Any) -> Any:
            return np.reshape(self._slopes.float64(density, *state), (len(state), -1))

        span = (0, 1e5 / min(rates) / min(density, 1 - density))
        path = solve_ivp(
            lambda _, y: self._sources.float64(density, *y),
            span,
            start,
            "LSODA",
            jac=slopes,
            rtol=1e-9,
            atol=1e-14,
        )
        if not path.success or np.linalg.cond(slopes(0, path.y[:, -1])) > 1e14:
            raise InputError(
                "the density alone does not fix the uniform state: some species' amount is conserved, "
                "or never settles. Give a rule that changes it a positive rate"
            )
        return path.y[:, -1]

    def densities(self, density: Fraction, digits: int | None = None) -> list[Any]:
        """Each species', then the flow."""
        start = None if self._formula else self._settled(float(density))

        def compute(arithmetic: Arithmetic) -> list[Any]:
            d = arithmetic.number(density)
            state = self._formula.mpmath(d) if self._formula else self._polished(d, start, arithmetic)
            state = [arithmetic.denoised(value, 1) for value in state]
            return [
                *state,
                arithmetic.denoised(self._flow.mpmath(*state), max(self.field.swaps) * d * (1 - d)),
            ]

        return to_digits(compute, digits)

    def _polished(self, density: Any, start: Any, arithmetic: Arithmetic) -> list[Any]:
        state = mpmath.matrix(list(start))
        for _ in range(200):
            slopes = np.reshape(self._slopes.mpmath(density, *state), (len(state), -1)).tolist()
            step = mpmath.lu_solve(mpmath.matrix(slopes), self._sources.mpmath(density, *state))
            state -= step
            if mpmath.norm(step) < arithmetic.epsilon**0.7:
                return self._values.mpmath(density, *state)
        raise ConvergenceError("the mean field does not settle to a uniform state")

    def growth_rates(self, state: Any, wavenumbers: Any = None) -> tuple[Any, Any]:
        """The largest at each wavenumber, and the size of the rounding in it. By default, over all scales."""
        size = len(state) - 1
        flux, source = np.array(self._jacobians.float64(*map(float, state)), float).reshape(2, size, size)
        if wavenumbers is None:
            wavenumbers = np.logspace(-4, 4, 161) * (abs(source).max() or 1) / (abs(flux).max() or 1)
        matrices = source - 1j * np.multiply.outer(wavenumbers, flux)
        return np.linalg.eigvals(matrices).real.max(axis=1), 1e-11 * abs(matrices).max(axis=(1, 2))

    def diagram(self, density: Fraction, digits: int | None) -> dict[str, Any]:
        if density in (0, 1):
            return {"flow": rounded(0, digits), "stable": True}
        *state, flow = self.densities(density, digits)
        growth, rounding = self.growth_rates(state)
        return {"flow": flow, "stable": bool((growth <= rounding).all())}
