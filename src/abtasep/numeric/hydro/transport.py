"""The kernel that moves densities along the ring, by one Euler step of a finite-volume scheme.

Arrays of densities are indexed by (species, cell). A swap is a move in which species a, on the left, changes places
with species b, on the right.

1. Within each cell, each density is taken to be linear, with the slope of van Leer's monotonised central limiter. So
   its values at the cell's two faces lie between the means of neighbouring cells, and cannot be negative.
2. The slopes of a cell are reduced until they add up to 0 over the species, so the densities add up to 1 at a face too.
3. Across a face, a swap has the flux rate * (a just left of the face) * (b just right of it), as on the lattice.

No density can turn negative if rate * step/(width of a cell) <= 1/2 for every swap. For a cell's mean is half the sum
of its two face values, and by 2 and 3 at most that fraction of a face value leaves through the face.

The cells are handled in blocks that stay in the processor's cache. Each innermost loop runs over the cells of a plain
one-dimensional row, which lets the compiler vectorise it. That is why the loops are written out.
"""

from typing import NamedTuple

import numpy as np

from abtasep._support.jit import inline, kernel
from abtasep._support.types import Floats, Integers

# The cells in a block. Larger blocks have less overhead, and smaller ones fit the cache with more species.
BLOCK = 256
# A block's outer faces need the slope of the next cell, which needs the cell beyond: two more cells on each side.
_GHOSTS = 2
# Keeps the sums of slopes above 0, so that their ratio exists.
_TINY = 1e-300


class Swaps(NamedTuple):
    """Each row of `pairs` is the species (left, right) of one swap. `rates` are multiplied by step/(cell's width)."""

    pairs: Integers
    rates: Floats


@inline
def _load_block(state: Floats, first: int, width: int, padded: Floats) -> None:
    """Copy `width` cells from `first` on into `padded`, with the ghost cells that surround them on the ring."""
    cells = state.shape[1]
    for species in range(len(state)):
        source = state[species, first:]
        row = padded[species]
        for cell in range(width):
            row[cell + _GHOSTS] = source[cell]
        for ghost in (0, 1, width + _GHOSTS, width + _GHOSTS + 1):
            row[ghost] = state[species, (first + ghost - _GHOSTS) % cells]


@inline
def _limit_slopes(padded: Floats, count: int, offsets: Floats, rises: Floats, falls: Floats) -> None:
    """Step 1. Set offsets[:, k] to the right face's value less the mean, in cell k + 1 of `padded`, for k < `count`.

    `rises` and `falls` get the sums over the species of the positive offsets, and of the sizes of the negative ones.
    """
    rises[:] = _TINY
    falls[:] = _TINY
    for species in range(len(padded)):
        row = padded[species]
        offset = offsets[species]
        for cell in range(count):
            behind = row[cell + 1] - row[cell]
            ahead = row[cell + 2] - row[cell + 1]
            # The least of three estimates if all have one sign, and otherwise 0. At most one of these two is not 0.
            rise = max(min(min(behind, ahead), (behind + ahead) / 4), 0.0)
            fall = max(min(min(-behind, -ahead), -(behind + ahead) / 4), 0.0)
            offset[cell] = rise - fall
            rises[cell] += rise
            falls[cell] += fall


@inline
def _balance_slopes(count: int, offsets: Floats, rises: Floats, falls: Floats) -> None:
    """Step 2. In each cell, shrink the rises or the falls, whichever are larger in sum, to match the others."""
    # The two arrays of sums are reused for the factors.
    for cell in range(count):
        ratio = falls[cell] / rises[cell]
        rises[cell] = min(ratio, 1.0)
        falls[cell] = min(1 / ratio, 1.0)
    for species in range(len(offsets)):
        offset = offsets[species]
        for cell in range(count):
            offset[cell] = max(offset[cell], 0.0) * rises[cell] + min(offset[cell], 0.0) * falls[cell]


@inline
def _face_fluxes(
    padded: Floats, offsets: Floats, swaps: Swaps, faces: int, fluxes: Floats, swapped: Floats
) -> None:
    """Step 3. Set fluxes[:, k] to what crosses the left face of the block's cell k. `swapped` is scratch space."""
    fluxes[:] = 0
    for index in range(len(swaps.rates)):
        left, right = swaps.pairs[index]
        rate = swaps.rates[index]
        left_means = padded[left]
        left_offsets = offsets[left]
        right_means = padded[right]
        right_offsets = offsets[right]
        for face in range(faces):
            just_left = left_means[face + 1] + left_offsets[face]
            just_right = right_means[face + 2] - right_offsets[face + 1]
            swapped[face] = rate * just_left * just_right
        forwards = fluxes[left]
        for face in range(faces):
            forwards[face] += swapped[face]
        backwards = fluxes[right]
        for face in range(faces):
            backwards[face] -= swapped[face]


@kernel
def transport(state: Floats, result: Floats, keep: float, swaps: Swaps) -> None:
    """Set result = keep * result + (1 - keep) * (`state` after one Euler step). The two must be different arrays."""
    species_count, cells = state.shape
    room = BLOCK + 2 * _GHOSTS
    padded = np.empty((species_count, room))
    offsets = np.empty((species_count, room))
    fluxes = np.empty((species_count, room))
    rises = np.empty(room)
    falls = np.empty(room)
    swapped = np.empty(room)
    for first in range(0, cells, BLOCK):
        width = min(BLOCK, cells - first)
        _load_block(state, first, width, padded)
        # Slopes are needed in the block's cells, and in one more on each side.
        _limit_slopes(padded, width + 2, offsets, rises, falls)
        _balance_slopes(width + 2, offsets, rises, falls)
        _face_fluxes(padded, offsets, swaps, width + 1, fluxes, swapped)
        for species in range(species_count):
            target = result[species, first:]
            means = padded[species]
            flux = fluxes[species]
            for cell in range(width):
                stepped = means[cell + _GHOSTS] + (flux[cell] - flux[cell + 1])
                target[cell] = keep * target[cell] + (1 - keep) * stepped
