"""Eigenvalues of a chain: its relaxation, and the cumulants of its net hop count."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import diags_array
from scipy.sparse.linalg import ArpackError, eigs

from abtasep._support.errors import ConvergenceError, LimitError
from abtasep.numeric.chains.states import Chain

MAX_STATES = 500_000


def _rightmost(matrix: Any, count: int, start: Any, dense_limit: int) -> tuple[Any, Any]:
    if matrix.shape[0] <= dense_limit:
        values, vectors = scipy.linalg.eig(matrix.toarray())
    else:
        # Shifted, since the test for convergence is relative to each eigenvalue.
        shift = abs(matrix.diagonal()).max()
        try:
            shifted = matrix / shift + diags_array(np.ones(len(start)))
            values, vectors = eigs(
                shifted, count, which="LR", v0=start, ncv=20 + 5 * count, maxiter=3_000, tol=1e-14
            )
        except ArpackError:
            raise ConvergenceError("the eigenvalue solver did not converge; try a smaller ring") from None
        values = (values - 1) * shift
    order = np.argsort(-values.real)
    return values[order], vectors[:, order]


class Spectrum:
    def __init__(self, chain: Chain) -> None:
        if len(chain) > MAX_STATES:
            raise LimitError(
                f"eigenvalues are limited to {MAX_STATES:,} states, and this chain has {len(chain):,}"
            )
        self.chain, self.rates = chain, np.array(list(map(float, chain.rates)))
        self.leaving = diags_array(chain.matrix(self.rates).sum(axis=1))
        self._right = self._left = np.ones(len(chain))

    def gap(self) -> complex | None:
        """Minus the eigenvalue next to 0; None if there is one state only."""
        if len(self.chain) == 1:
            return None
        start = np.random.default_rng(0).random(len(self.chain))
        value = _rightmost(self.chain.matrix(self.rates) - self.leaving, 8, start, 1_000)[0][1]
        if -value.real < 1e-11 * self.leaving.diagonal().max():
            raise ConvergenceError("the gap is too small, beside the largest rate, for float64 to resolve")
        return complex(-value.real, abs(value.imag))

    def tilted(self, theta: float) -> tuple[float, float]:
        """lim log E exp(theta hops)/time, and its derivative."""
        rates = self.rates * np.exp(theta * self.chain.hops)
        matrix = self.chain.matrix(rates) - self.leaving
        self._right, self._left = (
            abs(_rightmost(side, 1, start, 100)[1][:, 0])
            for side, start in ((matrix, self._right), (matrix.T, self._left))
        )
        overlap = self._left @ self._right
        value, slope = (
            self._left @ (part @ self._right) / overlap
            for part in (matrix, self.chain.matrix(rates * self.chain.hops))
        )
        return float(value) if theta else 0.0, float(slope)
