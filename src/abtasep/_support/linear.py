"""Linear algebra on small arrays of any kind of number: floats, mpmath's, fractions or rational functions.

NumPy's own solvers take floats only. Here `x * 0` and `x * 0 + 1` make a 0 and a 1 of the same kind as `x`.
Laws are row vectors, and `rates[i, j]` is the rate from state i to state j.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from abtasep._support.types import Flags, Integers, Objects

Entry = TypeVar("Entry", np.float64, np.object_)


class SeveralLaws(ArithmeticError):
    """A chain has several closed classes, so no single stationary law."""


def identity_like(matrix: NDArray[Entry]) -> NDArray[Entry]:
    """Return the identity, in the shape and the kind of number of one matrix or a stack."""
    identity: NDArray[Entry] = matrix * 0 + np.eye(matrix.shape[-1], dtype=int)
    return identity


def inverse(matrices: NDArray[Entry]) -> NDArray[Entry]:
    """Return the inverse of one M-matrix, or of each in a stack, by Gauss-Jordan elimination.

    An M-matrix is minus the generator of a chain that is sure to be left, such as `outflow` gives. Its pivots stay
    positive, so no rows are exchanged.
    """
    work = matrices.copy()
    for k in range(work.shape[-1]):
        reciprocal = 1 / work[..., k, k : k + 1]
        column = work[..., :, k].copy()
        # Column k is eliminated in this step, so it can take column k of the identity instead.
        work[..., :, k] = column * 0
        work[..., k, k : k + 1] = reciprocal * 0 + 1
        row = work[..., k, :] * reciprocal
        work -= column[..., :, None] * row[..., None, :]
        work[..., k, :] = row
    return work


def outflow(switches: NDArray[Entry], departures: NDArray[Entry]) -> NDArray[Entry]:
    """Return M such that weights @ M is each phase's flux out, less the flux that switches bring in.

    Both departures and switches count as flux out. With no departures, M is minus the generator of the switches.
    """
    is_diagonal = np.eye(switches.shape[-1], dtype=int)
    # A switch to the same phase would be added and then subtracted, which costs small rates their digits.
    between_phases: NDArray[Entry] = switches * (1 - is_diagonal)
    leaving = between_phases.sum(axis=-1) + departures.sum(axis=-1)
    balance: NDArray[Entry] = leaving[..., None] * is_diagonal - between_phases
    return balance


def _recurrent_states(is_move: Flags) -> Integers:
    """The states that every state leads to. There are some only if the chain has one closed class."""
    leads_to = is_move | np.eye(len(is_move), dtype=bool)
    for _ in range(len(is_move).bit_length()):
        leads_to = leads_to @ leads_to
    return np.flatnonzero(leads_to.all(axis=0))


def stationary_law(rates: NDArray[Entry]) -> NDArray[Entry]:
    """Return the stationary law of a small Markov chain, such as that of a queue's phases.

    The diagonal of `rates` is ignored, so a generator or a matrix of probabilities will do as well.

    Raises
    ------
    SeveralLaws
        If the chain has more than one closed class.
    """
    recurrent = _recurrent_states(rates.astype(bool))
    if not len(recurrent):
        raise SeveralLaws
    among = rates[np.ix_(recurrent, recurrent)]
    # Give the first state the weight 1. The others' balance is then: net flux out = flux in from the first.
    weights: NDArray[Entry] = among[0] * 0 + 1
    if len(recurrent) > 1:
        weights[1:] = among[0, 1:] @ inverse(outflow(among[1:, 1:], among[1:, :1]))
    law: NDArray[Entry] = rates[0] * 0
    law[recurrent] = weights / weights.sum()
    return law


Exact = TypeVar("Exact")


class NullSpace(NamedTuple, Generic[Exact]):
    """The rows of `basis` span a left null space, and are the identity in the columns `free`.

    `minor` is the product of the pivots. Where it vanishes, the null space may be larger.
    """

    basis: Objects
    free: list[int]
    minor: Exact


def left_null_space(matrix: Objects) -> NullSpace[Exact]:
    """Return the row vectors v with v @ matrix = 0. The entries must be exact, so that zero can be told."""
    size, width = matrix.shape
    # The identity on the right records which combination of the original rows each row has become.
    work = np.hstack([matrix, matrix[:, :1] * 0 + np.eye(size, dtype=int)])
    free = list(range(size))
    minor = work[0, width]
    for column in range(width):
        pivot = next((row for row in free if work[row, column]), None)
        if pivot is None:
            continue
        free.remove(pivot)
        minor *= work[pivot, column]
        for row in free:
            if work[row, column]:
                work[row] -= work[pivot] * (work[row, column] / work[pivot, column])
    return NullSpace(work[free, width:], free, minor)
