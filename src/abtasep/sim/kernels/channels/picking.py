"""Picking channels in proportion to fixed weights, by a guide table (Chen and Asau, 1974).

The range of a 64-bit draw is cut into one span for each channel, as long as its share of the weights. The *guide*
cuts the same range into equal cells, and says in which span each cell lies. So the first 16 or 32 bits of a draw
nearly always settle the pick, with one look-up. Only in a cell that holds the end of a span are more bits drawn::

    spans   |  0        | 1   |  2              |
    guide   | 0 | 0 | 0 | 1 |~1 | 2 | 2 | 2 |~2 |      ~n, which is negative, says: search from span n on
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Floats
from abtasep.sim.kernels.xoroshiro import (
    DRAW_RANGE,
    LARGEST_DRAW,
    SavedRng,
    draw,
    load_rng,
    save_rng,
    seeded_rng,
)

# Picks are made this many at a time. They and their random bits then stay in the processor's fastest cache.
BATCH = 2_048
# Generators that run side by side, so that the compiler can use vector instructions.
_GENERATORS = 64
# The guide has at least 2**5 cells for each span, so that few picks need a search; but at most 2**22 cells, or 16 MB.
_SPARE_BITS = 5
_MOST_GUIDE_BITS = 22


class Guide(NamedTuple):
    """The tables for picks with one set of weights."""

    cells: NDArray[np.int16 | np.int32]
    last_draws: NDArray[uint64]  # [span]
    bits: int  # there are 2**bits cells


def guide_of(weights: Floats) -> Guide:
    """Return the guide that picks each index in proportion to its weight."""
    if len(weights) == 1:
        last_draws = np.array([LARGEST_DRAW], uint64)
    else:
        # Whole numbers, so that a short span keeps its length among long ones. The longest absorbs the rounding.
        lengths = (weights / weights.sum() * DRAW_RANGE).astype(uint64)
        lengths[[weights.argmax()]] -= lengths.sum()  # modulo DRAW_RANGE
        last_draws = lengths.cumsum() - uint64(1)

    bits = min(len(weights).bit_length() + _SPARE_BITS, _MOST_GUIDE_BITS)
    cell_length = DRAW_RANGE >> bits
    cell_starts = np.arange(2**bits, dtype=uint64) * uint64(cell_length)
    first_spans = np.searchsorted(last_draws, cell_starts)
    is_settled = last_draws[first_spans] >= cell_starts + uint64(cell_length - 1)
    cells = np.where(is_settled, first_spans, ~first_spans)
    return Guide(cells.astype(np.int16 if bits <= 16 else np.int32), last_draws, bits)


class Picker(NamedTuple):
    """The generators of one engine, and its present batch of picks."""

    vector_rngs: SavedRng  # [word, generator]
    search_rng: SavedRng
    words: NDArray[uint64]  # [row, generator]: room for random bits
    heads: NDArray[np.uint16 | np.uint32]  # the same memory, as the first bits of each pick
    picks: NDArray[np.uint32]


def new_picker(guide: Guide, generator: np.random.Generator) -> Picker:
    """Return a picker whose first batch is still to be made."""
    heads = np.empty(BATCH, f"u{guide.cells.itemsize}")
    words = heads.view(uint64).reshape(-1, _GENERATORS)
    picks = np.empty(BATCH, np.uint32)
    return Picker(seeded_rng(generator, _GENERATORS), seeded_rng(generator), words, heads, picks)


def new_bytes() -> tuple[NDArray[uint64], NDArray[np.uint8]]:
    """Return room for a random byte for each pick of a batch: as `fill` takes it, and as bytes."""
    as_bytes = np.empty(BATCH, np.uint8)
    return as_bytes.view(uint64).reshape(-1, _GENERATORS), as_bytes


@kernel
def fill(vector_rngs: SavedRng, words: NDArray[uint64]) -> None:
    """Fill each column of `words` with draws from one of the generators."""
    firsts = vector_rngs[0]
    seconds = vector_rngs[1]
    for number in range(len(words)):
        row = words[number]
        for column in range(len(row)):
            row[column], (firsts[column], seconds[column]) = draw((firsts[column], seconds[column]))


@kernel
def pick_batch(guide: Guide, picker: Picker) -> None:
    """Replace the picks with new ones."""
    cells, last_draws, bits = guide
    vector_rngs, search_rng, words, heads, picks = picker
    fill(vector_rngs, words)
    rng = load_rng(search_rng)
    cell_mask = uint64(len(cells) - 1)
    for index in range(BATCH):
        cell = uint64(heads[index]) & cell_mask
        span = np.int64(cells[cell])
        if span < 0:
            more_bits, rng = draw(rng)
            whole_draw = (cell << uint64(64 - bits)) | (more_bits >> uint64(bits))
            span = ~span
            while last_draws[uint64(span)] < whole_draw:
                span += 1
        picks[index] = span
    save_rng(search_rng, rng)
