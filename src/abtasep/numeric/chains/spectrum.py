"""Eigenvalues of a chain, in float64: how fast it relaxes, and the large deviations of its count of hops.

Notation
--------
Q
    The generator: the rates from state (row) to state (column), less the rate of leaving on the diagonal.
Q(theta)
    The tilted generator: the rate of each move is multiplied by exp(theta hops), but the rates of leaving are not.

The rightmost eigenvalue of Q is 0, and the next one gives the slowest decay towards the stationary law.

If H(t) is the net number of hops up to time t, then exp(t Q(theta)) propagates E exp(theta H(t)). Its rate of growth,
the scaled cumulant generating function, is thus the rightmost eigenvalue of Q(theta). By the Perron-Frobenius
theorem that eigenvalue is real, with positive left and right eigenvectors l and r. By first-order perturbation
theory its derivative is l Q'(theta) r/(l r).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import ArpackError, eigs

from abtasep._support.errors import ConvergenceError, LimitError
from abtasep._support.types import Complexes, Floats
from abtasep.numeric.chains.states import Chain

MAX_STATES = 500_000  # bounds the time and the memory of Arnoldi's method; stated in docs/limits.md

# Up to these sizes, all eigenvalues are found by a dense method, which is sure but takes time as states^3. The gap
# is found once and is hard for Arnoldi's method. A tilt is one of many, and has a good start in the one before.
_MAX_DENSE_FOR_GAP = 1_000
_MAX_DENSE_FOR_TILT = 100
# Slow modes come in complex pairs that lie close together. Asking for more than two guards against missing one.
_MODES_FOR_GAP = 8
# Arnoldi's method keeps base + per_mode * modes vectors: more of them take more memory and fewer restarts.
_ARNOLDI_BASE_VECTORS = 20
_ARNOLDI_VECTORS_PER_MODE = 5
_ARNOLDI_MAX_RESTARTS = 3_000  # trades the wait for a refusal against refusing a slow success
_ARNOLDI_TOLERANCE = 1e-14  # some 50 roundings of float64
# Eigenvalues err by about that tolerance times the largest rate, so a gap below this share has under three digits.
_SMALLEST_GAP = 1e-11


class _Modes(NamedTuple):
    """Eigenvalues by decreasing real part, and their right eigenvectors as columns."""

    values: Complexes
    vectors: Complexes


class TiltedGrowth(NamedTuple):
    """The scaled cumulant generating function at some theta, and its derivative: the mean rate of hops there."""

    scgf: float
    current: float


def _rightmost_modes(
    matrix: csr_array[np.float64] | csc_array[np.float64], count: int, start: Floats, max_dense: int
) -> _Modes:
    """At least `count` modes, or all that there are. Arnoldi's method begins from the vector `start`."""
    if len(start) <= max_dense:
        values, vectors = scipy.linalg.eig(matrix.toarray())
    else:
        # ARPACK's test of convergence is relative to each eigenvalue, so move those near 0 to near 1.
        fastest = abs(matrix.diagonal()).max()
        try:
            shifted_values, vectors = eigs(
                matrix / fastest + eye_array(len(start)),
                count,
                which="LR",
                v0=start,
                ncv=_ARNOLDI_BASE_VECTORS + _ARNOLDI_VECTORS_PER_MODE * count,
                maxiter=_ARNOLDI_MAX_RESTARTS,
                tol=_ARNOLDI_TOLERANCE,
            )
        except ArpackError:
            raise ConvergenceError("the eigenvalue solver did not converge; try a smaller ring") from None
        values = (shifted_values - 1) * fastest
    order = np.argsort(-values.real)
    return _Modes(values[order], vectors[:, order])


def _perron_vector(matrix: csr_array[np.float64] | csc_array[np.float64], start: Floats) -> Floats:
    """The positive right eigenvector. A solver returns it times some complex number, which `abs` removes."""
    return np.abs(_rightmost_modes(matrix, 1, start, _MAX_DENSE_FOR_TILT).vectors[:, 0])


class Spectrum:
    """The rightmost eigenvalues of an irreducible chain whose rates are numbers.

    Raises
    ------
    LimitError
        If the chain has more than `MAX_STATES` states.
    """

    def __init__(self, chain: Chain) -> None:
        if len(chain) > MAX_STATES:
            raise LimitError(
                f"eigenvalues are limited to {MAX_STATES:,} states, and this chain has {len(chain):,}"
            )
        self._chain = chain
        self._rates = np.array([float(rate) for rate in chain.rates])
        leaving: Floats = chain.matrix(self._rates).sum(axis=1)
        self._leaving = diags_array(leaving).tocsr()
        # The eigenvectors of the latest tilt, from which the search for the next ones starts.
        self._right = np.ones(len(chain))
        self._left = np.ones(len(chain))

    @property
    def most_hops(self) -> int:
        """The most hops that one move makes, forwards or back."""
        return int(abs(self._chain.hops).max(initial=0))

    def gap(self) -> complex | None:
        """Return the slowest mode as its rate of decay + i times its angular frequency; None for a single state.

        Raises
        ------
        ConvergenceError
            If the eigenvalues are not found, or the gap is lost in rounding.
        """
        if len(self._chain) == 1:
            return None
        generator = self._chain.matrix(self._rates) - self._leaving
        # A random start has a part in every mode. Its fixed seed makes the result reproducible.
        start = np.random.default_rng(0).random(len(self._chain))
        slowest = _rightmost_modes(generator, _MODES_FOR_GAP, start, _MAX_DENSE_FOR_GAP).values[1]
        if -slowest.real < _SMALLEST_GAP * self._leaving.diagonal().max():
            raise ConvergenceError("the gap is too small, beside the largest rate, for float64 to resolve")
        return complex(-slowest.real, abs(slowest.imag))

    def tilted(self, theta: float) -> TiltedGrowth:
        """Return the limit of log E exp(theta H(t))/t, and its derivative in theta."""
        chain = self._chain
        tilted_rates = self._rates * np.exp(theta * chain.hops)
        generator = chain.matrix(tilted_rates) - self._leaving
        derivative = chain.matrix(tilted_rates * chain.hops)
        self._right = _perron_vector(generator, self._right)
        self._left = _perron_vector(generator.T, self._left)
        overlap = self._left @ self._right
        scgf = self._left @ np.asarray(generator @ self._right) / overlap
        current = self._left @ np.asarray(derivative @ self._right) / overlap
        # At theta = 0 the eigenvalue is exactly 0, and anything else is rounding.
        return TiltedGrowth(float(scgf) if theta else 0.0, float(current))
