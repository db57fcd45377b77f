"""The master equation of any lattice model, closed on clusters of sites.

A cluster one site longer is given the probability P(head) P(tail)/P(their overlap).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from abtasep._support.errors import ConvergenceError
from abtasep.models.lattices.bonds import Bonds

Floats = NDArray[np.float64]

MAX_STATES = 20_000


class Clusters:
    def __init__(self, bonds: Bonds, sites: int) -> None:
        size, self.sites = bonds.species, sites
        bond, self._hops = np.zeros((size**2, size**2)), np.zeros(size**2)
        for (left, right), (new_left, new_right), rate, hop, _ in bonds.moves:
            bond[[new_left * size + new_right, left * size + right], left * size + right] += [
                float(rate),
                -float(rate),
            ]
            self._hops[left * size + right] += hop * float(rate)
        self.pace = abs(bond).max() or 1

        def placed(matrix: Any, before: int, after: int) -> Any:
            return sparse.kron(
                sparse.kron(sparse.eye_array(size**before), sparse.csr_array(matrix)),
                sparse.eye_array(size**after),
                "csr",
            )

        summed = np.ones((1, size))
        self._inside = sum(
            (placed(bond, k, sites - 2 - k) for k in range(sites - 1)), sparse.csr_array((size**sites,) * 2)
        )
        without_first, without_last = placed(summed, 0, sites), placed(summed, sites, 0)
        self._edges = without_first @ placed(bond, 0, sites - 1) + without_last @ placed(bond, sites - 1, 0)
        self._head, self._tail = without_last.T.tocsr(), without_first.T.tocsr()
        self._overlap = self._head @ placed(summed.T @ summed, 0, sites - 1)
        self._pairs = placed(np.ones((1, size ** (sites - 1))), 2, 0)

    def _parts(self, law: Any) -> tuple[Any, Any, Any]:
        return self._head @ law, self._tail @ law, self._overlap @ law + 1e-200

    def longer(self, law: Any) -> Any:
        head, tail, overlap = self._parts(law)
        return head * (tail / overlap)

    def flow(self, law: Any) -> float:
        return float(self._hops @ (self._pairs @ self.longer(law)))

    def _drift(self, law: Any) -> Any:
        return self._inside @ law + self._edges @ self.longer(law)

    def jacobian(self, law: Floats) -> sparse.csr_array:
        """How the rate of change of the law depends on the law."""
        head, tail, overlap = self._parts(law)
        factors = (tail / overlap, head / overlap, -head / overlap * tail / overlap)
        slopes = sum(
            sparse.diags_array(f) @ part for f, part in zip(factors, (self._head, self._tail, self._overlap))
        )
        return self._inside + self._edges @ slopes

    def steady(self, law: Any) -> Any:
        """Implicit steps that lengthen until they are Newton's. Each keeps the density of cars."""
        step = 1 / self.pace
        for _ in range(150):
            drift, jacobian = self._drift(law), self.jacobian(law)
            change = splu((sparse.eye_array(len(law)) / step - jacobian).tocsc(), "MMD_AT_PLUS_A").solve(
                drift
            )
            if (change < -law - 1e-13).any():
                step /= 4
                continue
            law, step = (law + change).clip(0), min(8 * step, 1e7 / self.pace)
            if abs(drift).sum() < 1e-12 * self.pace or (step * self.pace >= 1e7 and abs(change).sum() < 1e-8):
                return law
        raise ConvergenceError(f"the clusters of {self.sites} sites did not settle")
