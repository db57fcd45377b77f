"""The solvers for chains that are too large for elimination. The notation is that of `solvers`.

Both use iterative refinement: compute the residual of a guess accurately, solve roughly for the correction that removes
it, and repeat. Each correction is close to the error of the guess before it, so a small one vouches for the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import SupportsFloat

import flint
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.errors import ConvergenceError
from abtasep._support.types import Floats, Objects
from abtasep.numeric.chains.solvers import (
    FLOAT_DIGITS,
    RoundedSolver,
    Scalar,
    Scalars,
    Solver,
    exact_rational,
)
from abtasep.numeric.chains.sparse_solve import NOT_CONVERGED, Corrector, net_inflow, row_sums
from abtasep.numeric.chains.states import Chain

# A round of refinement gains some seven digits unless the chain is stiff, so float64 needs about three.
MAX_ROUNDS = 8
# Beyond float64, one more round is allowed for each so many digits. Slower progress counts as a failure.
_LEAST_DIGITS_PER_ROUND = 2
# A relative correction below these ends the refinement in float64. Smaller values would vouch for more digits, but
# refuse more chains whose corrections stall at the level of rounding.
_LAW_TOLERANCE = 2e-12
_POTENTIAL_TOLERANCE = 1e-11
_ROUNDING_SPREAD = 1e-14  # floats that differ by less than this share, some 50 roundings, count as equal
_TINY = 1e-300  # near the least float; keeps a quotient or a logarithm finite
# A refinement goes on for this many digits beyond those shown: a margin for observables in which terms cancel.
_REFINEMENT_GUARD_DIGITS = 8


def _rationals(values: Floats) -> Objects:
    return np.array([exact_rational(value) for value in values.tolist()])


class RefinedSolver(RoundedSolver):
    """Gives any number of digits on chains too large for elimination: exact residuals, corrected in float64.

    Raises
    ------
    ConvergenceError
        If the chain is too stiff for float64.
    """

    def potential(self, values: Scalars) -> Scalars:
        """Return a solution u of Q u = mean(f) - f, where f is `values`."""

        def residual_of(potential: Scalars) -> Scalars:
            return self._centred(values + self._generator_times(potential))

        return self._refined(values * 0, residual_of, is_law=False)

    def _stationary_weights(self) -> Scalars:
        chain = self.chain
        sources = chain.sources()
        rates = self.rates[chain.moves]

        def residual_of(weights: Scalars) -> Scalars:
            fluxes = weights[sources] * rates
            return self.grouped(chain.targets, fluxes, len(chain)) - self.grouped(sources, fluxes, len(chain))

        return self._refined(_rationals(FloatSolver(chain).weights), residual_of, is_law=True)

    def _refined(self, guess: Scalars, residual_of: Callable[[Scalars], Scalars], *, is_law: bool) -> Scalars:
        corrector = Corrector(self.chain.matrix(self.rates.astype(float)), is_transposed=is_law)
        digits = (self._digits or FLOAT_DIGITS) + _REFINEMENT_GUARD_DIGITS
        for _ in range(MAX_ROUNDS + digits // _LEAST_DIGITS_PER_ROUND):
            residual = residual_of(guess)
            largest: flint.fmpq = abs(residual).max()
            if not largest:
                return guess
            # The residual may be far below float64's range, so it is solved for in units of a power of 2.
            exponent = int(largest.p).bit_length() - int(largest.q).bit_length()
            unit = np.asarray(flint.fmpq(2) ** exponent)
            correction = corrector.solve((residual / unit).astype(float))
            # Every weight must have its own digits, however rare its state. A potential is judged as a whole.
            sizes = abs(guess.astype(float))
            relative = abs(correction / (sizes + _TINY if is_law else 1 + sizes.max())).max()
            improved: Scalars = guess + _rationals(correction) * unit
            if math.log10(relative + _TINY) + exponent * math.log10(2) < -digits:
                return improved
            guess = improved
        raise ConvergenceError(NOT_CONVERGED)


class FloatSolver(Solver):
    """Solves in float64. `progress` shows a bar during a large solve.

    Raises
    ------
    ConvergenceError
        If the chain is too stiff.
    """

    rates: Floats
    weights: Floats

    def __init__(self, chain: Chain, progress: bool = False) -> None:
        self._progress = progress
        self.residual = 0.0
        super().__init__(chain)

    def number(self, value: sp.Expr) -> float:
        """Return the nearest float."""
        return float(value)

    def shown(self, value: Scalar) -> float:
        """Return a plain float, in place of NumPy's."""
        assert isinstance(value, SupportsFloat)
        return float(value)

    def grouped(self, keys: NDArray[np.integer], values: Scalars, size: int) -> Floats:
        """Return the same sums as `Solver.grouped`, faster."""
        return np.asarray(np.bincount(keys, np.asarray(values, float), size), float)

    def by_state(self, by_move: Scalars) -> Floats:
        """Return the same sums as `Solver.by_state`, with no array as long as the list of transitions."""
        return row_sums(self.chain.starts, self.chain.moves, np.asarray(by_move, float))

    def mean(self, values: Scalars) -> float:
        """Return the stationary mean of values given by state."""
        return self.shown(super().mean(values))

    def variance(self, values: Scalars) -> float:
        """Return the stationary variance, which is exactly 0 if the values differ by rounding only."""
        if np.ptp(values) > _ROUNDING_SPREAD * abs(values).max():
            deviations = self._centred(values)
            return self.mean(deviations * deviations)
        return 0.0

    def potential(self, values: Scalars) -> Scalars:
        """Return the solution u of Q u = mean(f) - f that has the mean 0, where f is `values`."""
        corrector = Corrector(self.chain.matrix(self.rates), is_transposed=False, progress=self._progress)
        potential: Floats = np.zeros(len(values))
        for _ in range(MAX_ROUNDS):
            # There is a solution only if the residual has the mean 0. The second pass removes the first's rounding.
            residual = self._centred(self._centred(values + self._generator_times(potential)))
            correction = corrector.solve(np.asarray(residual, float))
            correction -= self.mean(correction)
            relative = self.mean(np.abs(correction)) / (1 + self.mean(np.abs(potential)))
            potential += correction
            if relative < _POTENTIAL_TOLERANCE:
                return potential
        raise ConvergenceError(NOT_CONVERGED)

    def _net_inflow(self, law: Floats) -> Floats:
        return net_inflow(self.chain.starts, self.chain.targets, self.chain.moves, self.rates, law)

    def _stationary_weights(self) -> Floats:
        corrector = Corrector(self.chain.matrix(self.rates), is_transposed=True, progress=self._progress)
        leaving = corrector.leaving
        # The first guess gives every state the same flux.
        law: Floats = 1 / leaving / (1 / leaving).sum()
        for _ in range(MAX_ROUNDS):
            improved = law + corrector.solve(self._net_inflow(law))
            correction = improved / improved.sum() - law
            # Rare states can carry much of the flux, so the fluxes must settle as well as the law.
            relative = max(abs(correction).sum(), abs(correction) @ leaving / abs(law @ leaving))
            law += correction
            if relative < _LAW_TOLERANCE:
                np.maximum(law, 0, out=law)
                self.residual = float(abs(self._net_inflow(law)).sum() / (law @ leaving))
                return law
        raise ConvergenceError(NOT_CONVERGED)
