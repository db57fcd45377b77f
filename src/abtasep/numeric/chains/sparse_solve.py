"""Approximate solutions of a Markov chain's singular linear systems, for iterative refinement."""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

from abtasep._support.errors import ConvergenceError
from abtasep._support.jit import inline, kernel
from abtasep._support.progress import progress_bar

MAX_DENSE = 1_500
MAX_ITERATIONS = 1_500
_REDUCTION = 1e-7
NOT_CONVERGED = (
    "the sparse solver did not converge, so there is no result: rates far apart make the chain stiff. "
    "Try a smaller ring, which is solved in rationals, or bring the rates closer"
)


@kernel
def row_sums(starts: Any, moves: Any, by_move: Any) -> Any:
    sums = np.zeros(len(starts) - 1)
    for state in range(len(sums)):
        for edge in range(starts[state], starts[state + 1]):
            sums[state] += by_move[moves[edge]]
    return sums


@inline
def _add(sums: Any, state: int, value: float) -> None:
    """Keep what rounding would lose in a second column (Knuth's two-sum)."""
    old = sums[state, 0]
    new = old + value
    part = new - old
    sums[state, 0] = new
    sums[state, 1] += (old - (new - part)) + (value - part)


@kernel
def net_inflow(starts: Any, targets: Any, moves: Any, rates: Any, law: Any) -> Any:
    sums = np.zeros((len(law), 2))
    for state in range(len(law)):
        for edge in range(starts[state], starts[state + 1]):
            flux = law[state] * rates[moves[edge]]
            _add(sums, state, -flux)
            _add(sums, targets[edge], flux)
    return sums[:, 0] + sums[:, 1]


@kernel
def _sweep(starts: Any, columns: Any, values: Any, leaving: Any, unknown: Any) -> None:
    """One Gauss-Seidel pass, in place."""
    for row in range(len(unknown)):
        total = 0.0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += values[entry] * unknown[np.uint64(columns[entry])]
        unknown[row] = total / leaving[row]


@kernel
def _first_sweep(starts: Any, columns: Any, values: Any, leaving: Any, right: Any) -> Any:
    unknown = np.zeros(len(right))
    for row in range(len(right)):
        total = right[row]
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * unknown[columns[entry]]
        unknown[row] = total / leaving[row]
    return unknown


class Corrector:
    """Solves -Q x = b, or its transpose: by LU if small, else by Krylov iteration on Gauss-Seidel sweeps."""

    def __init__(self, rates: csr_array, *, is_transposed: bool, progress: bool = False) -> None:
        loops = np.flatnonzero(rates.diagonal())
        rates[loops, loops] = 0
        self.leaving, self._progress, self._factors = rates.sum(axis=1), progress, None
        matrix = rates.T.tocsr() if is_transposed else rates
        self._parts = (matrix.indptr, matrix.indices, matrix.data, self.leaving)
        # Unknown laws are scaled to fluxes, which vary far less than probabilities do.
        self._scale = self.leaving if is_transposed else np.ones(1)
        if len(self.leaving) <= MAX_DENSE:
            pinned = np.diag(self.leaving) - matrix.toarray()
            pinned[(self.leaving.argmin(),) * 2] *= 2
            with warnings.catch_warnings(action="ignore"):
                self._factors = lu_factor(pinned)

    def _apply(self, scaled: Any) -> Any:
        swept = scaled / self._scale
        _sweep(*self._parts, swept)
        swept *= self._scale
        return np.subtract(scaled, swept, out=swept)

    def __call__(self, right: Any) -> Any:
        with np.errstate(all="ignore"):
            solution = (
                lu_solve(self._factors, right, check_finite=False) if self._factors else self._iterate(right)
            )
        if solution is None or not np.isfinite(solution).all():
            raise ConvergenceError(NOT_CONVERGED)
        return solution

    def _iterate(self, right: Any) -> Any:
        target = _first_sweep(*self._parts, right) * self._scale
        size, norm = len(target), np.linalg.norm(target)
        if not norm:
            return target
        target /= norm
        operator = LinearOperator((size, size), self._apply, dtype=float)
        with progress_bar("solving", 0, self._progress) as report:
            options = {"rtol": _REDUCTION, "callback": lambda _: report(1)}
            solution, _ = bicgstab(operator, target, maxiter=MAX_ITERATIONS, **options)
            if not np.linalg.norm(operator @ solution - target) < 100 * _REDUCTION:
                # Steadier, but it keeps many vectors.
                depth = min(60, 200_000_000 // size // 3)
                solution, failed = gcrotmk(
                    operator, target, m=depth, maxiter=4 * MAX_ITERATIONS // depth, **options
                )
                if failed:
                    return None
        return solution * norm / self._scale
