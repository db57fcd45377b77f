"""Linear algebra on small arrays of any kind of number: floats, mpmath, rationals or rational functions."""

from typing import Any

import numpy as np


def identity_like(matrix: Any) -> Any:
    return matrix * 0 + np.eye(matrix.shape[-1], dtype=int)


def inverse(matrices: Any) -> Any:
    """Of one matrix or a stack. No pivoting: these are M-matrices, whose pivots stay positive."""
    work = matrices.copy()
    for k in range(work.shape[-1]):
        pivot, column = 1 / work[..., k, k : k + 1], work[..., :, k].copy()
        work[..., :, k] = column * 0
        work[..., k, k : k + 1] = pivot * 0 + 1
        row = work[..., k, :] * pivot
        work -= column[..., :, None] * row[..., None, :]
        work[..., k, :] = row
    return work


def outflow(switches: Any, departures: Any) -> Any:
    """Weights times this matrix: the flux out by departures and switches, less the flux in by switches."""
    # A switch to the same phase would be added and then subtracted, which costs small rates their digits.
    switches = switches * (1 - np.eye(switches.shape[-1], dtype=int))
    return identity_like(switches) * (switches.sum(axis=-1) + departures.sum(axis=-1))[..., None] - switches


def left_null_space(matrix: Any) -> tuple[Any, list[int], Any]:
    """For exact numbers: a basis, the columns in which it is the identity, and the product of the pivots."""
    size, width = matrix.shape
    work = np.hstack([matrix, matrix[:, :1] * 0 + np.eye(size, dtype=int)])
    free, minor = list(range(size)), work[0, width]
    for column in range(width):
        pivot = next((row for row in free if work[row, column]), None)
        if pivot is not None:
            free.remove(pivot)
            minor *= work[pivot, column]
            for row in free:
                if work[row, column]:
                    work[row] -= work[pivot] * (work[row, column] / work[pivot, column])
    return work[free, width:], free, minor
