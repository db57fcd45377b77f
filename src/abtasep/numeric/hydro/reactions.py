"""The kernel that changes species into one another within each cell, by one modified Patankar step.

This is the second-order scheme MPRK22 of Burchard, Deleersnijder and Meister (2003). For one cell, let

- y: the densities before the step;
- F_ij(y): the amount that would change from species i to j in one step, at the rates of y.

Each of two stages solves, for new densities x, a linear system of the form

    x_i (1 + sum_j T_ij) = y_i + sum_j T_ji x_j.

The first stage has T_ij = F_ij(y)/y_i, and gives a prediction v. The second has T_ij = (F_ij(y) + F_ij(v))/(2 v_i).
Adding the equations shows that the total is conserved. Their matrix is an M-matrix, so x is positive whatever the step.

Arrays have the cell as their last index, and are handled in blocks, for the reasons given in `transport`.
"""

from typing import NamedTuple

import numpy as np

from abtasep._support.jit import inline, kernel
from abtasep._support.types import Floats, Integers
from abtasep.numeric.hydro.transport import BLOCK

# Added to both y_i and v_i, so that their ratio is 1 where a species is absent. It is far below any real density.
_TINY = 1e-200


class Changes(NamedTuple):
    """Each row of `triples` is (old, new, neighbour): old turns into new at `rates` times the density of neighbour.

    The rates are multiplied by the step. `changing` lists every species that is an old or a new one.
    """

    triples: Integers
    rates: Floats
    changing: Integers


@inline
def _copy(target: Floats, source: Floats, width: int) -> None:
    for cell in range(width):
        target[cell] = source[cell]


@inline
def _add_product(total: Floats, first: Floats, second: Floats, third: Floats, width: int) -> None:
    for cell in range(width):
        total[cell] += first[cell] * (second[cell] * third[cell])


@inline
def _set_transfers(transfers: Floats, start: Floats, predicted: Floats, changes: Changes, width: int) -> None:
    """Set T_ij of the second stage. With the `start` y as its own prediction, this is T_ij of the first."""
    transfers[:] = 0
    for index in range(len(changes.rates)):
        old, new, neighbour = changes.triples[index]
        half_rate = changes.rates[index] / 2
        transfer = transfers[old, new]
        old_at_start = start[old]
        old_predicted = predicted[old]
        neighbour_at_start = start[neighbour]
        neighbour_predicted = predicted[neighbour]
        for cell in range(width):
            at_start = neighbour_at_start[cell] * (old_at_start[cell] + _TINY) / (old_predicted[cell] + _TINY)
            transfer[cell] += half_rate * (at_start + neighbour_predicted[cell])


@inline
def _solve(transfers: Floats, values: Floats, staying: Floats, changing: Integers, width: int) -> None:
    """Replace `values`, which hold y, by the solution x. `transfers` is overwritten, and `staying` is scratch space.

    This is Gaussian elimination in the manner of Grassmann, Taksar and Heyman. The diagonal is never updated, but
    rebuilt as the sum of what leaves a species and what stays. So nothing is subtracted, and stiffness costs no digits.
    """
    staying[:] = 1
    for position in range(len(changing)):
        eliminated = changing[position]
        remaining = changing[position + 1 :]
        # The inverse of the diagonal is kept in the unused entry T_kk.
        inverse = transfers[eliminated, eliminated]
        _copy(inverse, staying[eliminated], width)
        for other in remaining:
            leaving = transfers[eliminated, other]
            for cell in range(width):
                inverse[cell] += leaving[cell]
        for cell in range(width):
            inverse[cell] = 1 / inverse[cell]
        # Whatever enters the eliminated species is passed on at once, in the proportions in which it stays or leaves.
        for other in remaining:
            entering = transfers[other, eliminated]
            _add_product(values[other], transfers[eliminated, other], values[eliminated], inverse, width)
            _add_product(staying[other], entering, staying[eliminated], inverse, width)
            for target in remaining:
                if target != other:
                    _add_product(
                        transfers[other, target], entering, transfers[eliminated, target], inverse, width
                    )

    # Back-substitution.
    for position in range(len(changing) - 1, -1, -1):
        species = changing[position]
        value = values[species]
        inverse = transfers[species, species]
        for cell in range(width):
            value[cell] *= inverse[cell]
        for other in changing[position + 1 :]:
            _add_product(value, transfers[other, species], values[other], inverse, width)


@kernel
def react(state: Floats, changes: Changes) -> None:
    """Advance the densities, which are indexed by (species, cell), by one step, in place."""
    species_count, cells = state.shape
    transfers = np.empty((species_count, species_count, BLOCK))
    staying = np.empty((species_count, BLOCK))
    predicted = np.empty((species_count, BLOCK))
    corrected = np.empty((species_count, BLOCK))
    for first in range(0, cells, BLOCK):
        width = min(BLOCK, cells - first)
        # Each stage's array holds y at first, and then that stage's solution.
        for values in (predicted, corrected):
            for species in range(species_count):
                _copy(values[species], state[species, first:], width)
            _set_transfers(transfers, values, predicted, changes, width)
            _solve(transfers, values, staying, changes.changing, width)
        for species in changes.changing:
            _copy(state[species, first:], corrected[species], width)
