"""Approximate solutions, in float64, of a Markov chain's linear systems. `solvers` refines them.

Notation
--------
R, D
    The rates between different states, and the diagonal matrix of the rates of leaving. The generator is Q = R - D.
A x = b
    The system, with A = -Q or its transpose. A is singular: b must lie in its range, and any solution will do.

A small system is solved by LU factors. One diagonal entry of A is doubled to make it regular. Multiplying the new
system by A's left null vector shows that this state's unknown is 0, so the solution solves A x = b too.

A large one is solved by a Krylov method, preconditioned by Gauss-Seidel. A sweep of Gauss-Seidel maps x to G x + c,
where c is the sweep of x = 0, and G x is the sweep with b = 0. The Krylov method solves (1 - G) x = c.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

from abtasep._support.errors import ConvergenceError
from abtasep._support.jit import inline, kernel
from abtasep._support.progress import progress_bar
from abtasep._support.types import Floats, Integers
from abtasep.numeric.chains.cell_ring import Indices

MAX_DENSE = 1_500  # states; LU factors cope better with stiff chains, but take time as states^3
# These trade the wait for a refusal against refusing a slow success.
_MAX_BICGSTAB_STEPS = 1_500
_MAX_GCROT_STEPS = 6_000
# One solve shrinks the residual by this factor. It is about half of float64's digits, so two rounds give them all.
_REDUCTION = 1e-7
# BiCGSTAB tracks its residual by a recurrence, which can drift. The true residual may be this many times its goal.
_ALLOWED_DRIFT = 100
# GCROT keeps about three vectors for each step between restarts. More steps converge better, as memory allows.
_GCROT_MAX_DEPTH = 60
_GCROT_VECTORS_PER_STEP = 3
_GCROT_MAX_FLOATS = 200_000_000  # 1.6 GB

NOT_CONVERGED = (
    "the sparse solver did not converge, so there is no result: rates far apart make the chain stiff. "
    "Try a smaller ring, which is solved in rationals, or bring the rates closer"
)


@kernel
def row_sums(starts: Integers, moves: Indices, by_move: Floats) -> Floats:
    """Return, for each state of a `Chain`, the sum of `by_move` over the transitions out of it."""
    sums = np.zeros(len(starts) - 1)
    for state in range(len(sums)):
        for transition in range(starts[state], starts[state + 1]):
            sums[state] += by_move[moves[transition]]
    return sums


@inline
def _add_compensated(sums: Floats, state: int, value: float) -> None:
    """Add `value` to sums[state, 0], and what rounding loses of it to sums[state, 1] (Knuth's two-sum)."""
    old = sums[state, 0]
    new = old + value
    added = new - old
    sums[state, 0] = new
    sums[state, 1] += (old - (new - added)) + (value - added)


@kernel
def net_inflow(starts: Integers, targets: Indices, moves: Indices, rates: Floats, law: Floats) -> Floats:
    """Return law @ Q for a `Chain`: the flux into each state, less the flux out.

    Near the stationary law the two almost cancel, so the sums are compensated.
    """
    sums = np.zeros((len(law), 2))
    for state in range(len(law)):
        for transition in range(starts[state], starts[state + 1]):
            flux = law[state] * rates[moves[transition]]
            _add_compensated(sums, state, -flux)
            _add_compensated(sums, targets[transition], flux)
    return sums[:, 0] + sums[:, 1]


class _Splitting(NamedTuple):
    """A as the diagonal `leaving`, less a matrix in compressed sparse rows."""

    row_starts: Indices
    columns: Indices
    rates: Floats
    leaving: Floats


@kernel
def _sweep(system: _Splitting, unknown: Floats) -> None:
    """Replace x by G x. Most of a large solve's time is spent here."""
    row_starts, columns, rates, leaving = system
    for row in range(len(unknown)):
        total = 0.0
        # An unsigned index spares numba its test for a negative one.
        for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            total += rates[entry] * unknown[np.uint64(columns[entry])]
        unknown[row] = total / leaving[row]


@kernel
def _sweep_from_zero(system: _Splitting, right_side: Floats) -> Floats:
    """The vector c."""
    row_starts, columns, rates, leaving = system
    unknown = np.zeros(len(right_side))
    for row in range(len(right_side)):
        total = right_side[row]
        for entry in range(row_starts[row], row_starts[row + 1]):
            total += rates[entry] * unknown[columns[entry]]
        unknown[row] = total / leaving[row]
    return unknown


def _krylov_solve(operator: LinearOperator[np.float64], right_side: Floats, progress: bool) -> Floats:
    """Solve by BiCGSTAB, or else by GCROT, which is steadier but keeps many vectors. `right_side` has the norm 1."""
    with progress_bar("solving", 0, progress) as report:

        def count_step(_: Floats) -> None:
            report(1)

        solution, _ = bicgstab(
            operator, right_side, rtol=_REDUCTION, maxiter=_MAX_BICGSTAB_STEPS, callback=count_step
        )
        if np.linalg.norm(operator @ solution - right_side) < _ALLOWED_DRIFT * _REDUCTION:
            return solution
        depth = min(_GCROT_MAX_DEPTH, _GCROT_MAX_FLOATS // len(right_side) // _GCROT_VECTORS_PER_STEP)
        restarts = _MAX_GCROT_STEPS // depth
        solution, has_failed = gcrotmk(
            operator, right_side, rtol=_REDUCTION, m=depth, maxiter=restarts, callback=count_step
        )
    if has_failed:
        raise ConvergenceError(NOT_CONVERGED)
    return solution


class Corrector:
    """Solves -Q x = b roughly, for one irreducible chain and any number of right sides b.

    Parameters
    ----------
    rates
        The rates from state (row) to state (column). The diagonal is cleared in place.
    is_transposed
        Whether to solve x (-Q) = b instead, as for a law.
    progress
        Whether a large solve shows a bar.

    Attributes
    ----------
    leaving
        The rate at which each state is left.
    """

    def __init__(self, rates: csr_array[np.float64], *, is_transposed: bool, progress: bool = False) -> None:
        looping = np.flatnonzero(rates.diagonal())
        rates[looping, looping] = 0
        self.leaving: Floats = rates.sum(axis=1)
        self._progress = progress
        matrix = rates.T.tocsr() if is_transposed else rates
        self._system = _Splitting(matrix.indptr, matrix.indices, matrix.data, self.leaving)
        # For a law, the Krylov method works on fluxes, which vary far less than probabilities do.
        self._scale = self.leaving if is_transposed else np.ones(1)
        self._factors = None
        if len(self.leaving) <= MAX_DENSE:
            regular = np.diag(self.leaving) - matrix.toarray()
            slowest = self.leaving.argmin()
            regular[slowest, slowest] *= 2
            # SciPy warns of a zero pivot. That gives a solution which is not finite, and `solve` refuses it.
            with warnings.catch_warnings(action="ignore"):
                self._factors = lu_factor(regular)

    def solve(self, right_side: Floats) -> Floats:
        """Return one solution x, for b = `right_side`.

        Raises
        ------
        ConvergenceError
            If none is found.
        """
        with np.errstate(all="ignore"):
            if self._factors is None:
                solution = self._iterate(right_side)
            else:
                solution = lu_solve(self._factors, right_side, check_finite=False)
        if not np.isfinite(solution).all():
            raise ConvergenceError(NOT_CONVERGED)
        return solution

    def _change_in_a_sweep(self, scaled: Floats) -> Floats:
        """(1 - G) x, where both x and the result are multiplied by the scale."""
        swept = scaled / self._scale
        _sweep(self._system, swept)
        swept *= self._scale
        np.subtract(scaled, swept, out=swept)
        return swept

    def _iterate(self, right_side: Floats) -> Floats:
        swept = _sweep_from_zero(self._system, right_side) * self._scale
        norm = float(np.linalg.norm(swept))
        if norm == 0:
            return swept
        # Residuals become tiny, and SciPy's tests for a breakdown are absolute.
        swept /= norm
        operator = LinearOperator((len(swept), len(swept)), self._change_in_a_sweep, dtype=np.float64)
        return _krylov_solve(operator, swept, self._progress) * norm / self._scale
