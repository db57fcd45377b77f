"""Picking channels in proportion to fixed weights, by a guide table (Chen and Asau, 1974).

The range of a 64-bit draw is cut into one span for each channel, as long as its share of the weights. The *guide*
cuts the same range into equal cells, and says in which span each cell lies. So the first 16 or 32 bits of a draw
nearly always settle the pick, with one look-up. Only in a cell that holds the end of a span are more bits drawn::

    spans   |  0        | 1   |  2              |
    guide   | 0 | 0 | 0 | 1 |~1 | 2 | 2 | 2 |~2 |      ~n, which is negative, says: search from span n on

On most roads nearly all channels have one weight, and even the look-up is too slow. The weights are then split into an
*even* part, spread over the first n channels, and a small remainder. A whole batch is picked from the even part by a
multiplication, as vector code. Then a few picks, each with the remainder's share as its chance, are made anew by a
guide to the remainder.
"""

import math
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
    uniform,
)

# Picks are made this many at a time. A smaller batch would spend more of its time on calls.
BATCH = 8_192
# Generators that run side by side, so that the compiler can use vector instructions.
GENERATORS = 64
# The guide has at least 2**6 cells for each span, so that few picks need a search; but at most 2**22 cells, or 16 MB.
_SPARE_BITS = 6
_MOST_GUIDE_BITS = 22
# A short guide takes half the random bits and half the memory, which is worth some more searches.
_SHORT_BITS = 16
_MOST_SPANS_OF_SHORT_GUIDE = 4_096
# A pick that is made anew takes a logarithm. So an even part pays only if it has this share of the weights.
_LEAST_EVEN_SHARE = 0.95
# The even part leaves at least this share of each weight, so that no span of the remainder is empty.
_LEAST_REMAINDER = 1e-4


class Guide(NamedTuple):
    """The tables for picks with one set of weights."""

    cells: NDArray[np.int16 | np.int32]
    last_draws: NDArray[uint64]  # [span]
    bits: int  # there are 2**bits cells
    even_channels: int  # n, or 0 if there is no even part
    log_even_share: float


def _even_part(weights: Floats, head_bits: int) -> Floats:
    """The largest even part of falling `weights`, for its n channels. It is empty if it would not pay."""
    channels = int((weights * np.arange(1, len(weights) + 1)).argmax()) + 1
    # A head h picks the channel h × n >> head_bits. That gives some channels one more head than others.
    first_heads = -(-(np.arange(channels + 1) << head_bits) // channels)
    heads = np.diff(first_heads)
    part: Floats = heads * (weights[:channels] / heads).min() * (1 - _LEAST_REMAINDER)
    return part if part.sum() >= _LEAST_EVEN_SHARE * weights.sum() else part[:0]


def guide_of(weights: Floats) -> Guide:
    """Return the guide that picks each index in proportion to its weight. The weights must be in falling order."""
    is_short = len(weights) <= _MOST_SPANS_OF_SHORT_GUIDE
    cell_type = np.dtype(np.int16 if is_short else np.int32)
    even_part = _even_part(weights, head_bits=8 * cell_type.itemsize)
    log_even_share = math.log(even_part.sum() / weights.sum()) if len(even_part) else 0.0
    weights = weights.copy()
    weights[: len(even_part)] -= even_part

    if len(weights) == 1:
        last_draws = np.array([LARGEST_DRAW], uint64)
    else:
        # Whole numbers, so that a short span keeps its length among long ones. The longest absorbs the rounding.
        lengths = (weights / weights.sum() * DRAW_RANGE).astype(uint64)
        lengths[[weights.argmax()]] -= lengths.sum()  # modulo DRAW_RANGE
        last_draws = lengths.cumsum() - uint64(1)

    bits = min(len(weights).bit_length() + _SPARE_BITS, _SHORT_BITS if is_short else _MOST_GUIDE_BITS)
    cell_length = DRAW_RANGE >> bits
    cell_starts = np.arange(2**bits, dtype=uint64) * uint64(cell_length)
    first_spans = np.searchsorted(last_draws, cell_starts)
    is_settled = last_draws[first_spans] >= cell_starts + uint64(cell_length - 1)
    cells = np.where(is_settled, first_spans, ~first_spans)
    return Guide(cells.astype(cell_type), last_draws, bits, len(even_part), log_even_share)


class Picker(NamedTuple):
    """The generators of one engine, and its present batch of picks."""

    vector_rngs: SavedRng  # [word, generator]
    search_rng: SavedRng
    words: NDArray[uint64]  # [row, generator]: room for random bits
    heads: NDArray[np.uint16 | np.uint32]  # the same memory, as the first bits of each pick
    picks: NDArray[np.uint16 | np.uint32]


def new_picker(guide: Guide, generator: np.random.Generator) -> Picker:
    """Return a picker whose first batch is still to be made."""
    heads = np.empty(BATCH, f"u{guide.cells.itemsize}")
    words = heads.view(uint64).reshape(-1, GENERATORS)
    picks = np.empty_like(heads)
    return Picker(seeded_rng(generator, GENERATORS), seeded_rng(generator), words, heads, picks)


def new_bytes() -> tuple[NDArray[uint64], NDArray[np.uint8]]:
    """Return room for a random byte for each pick of a batch: as `fill` takes it, and as bytes."""
    as_bytes = np.empty(BATCH, np.uint8)
    return as_bytes.view(uint64).reshape(-1, GENERATORS), as_bytes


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
    cells, last_draws, bits, even_channels, log_even_share = guide
    vector_rngs, search_rng, words, heads, picks = picker
    fill(vector_rngs, words)
    rng = load_rng(search_rng)

    if even_channels:
        # Told that both factors are short, the compiler multiplies many more at a time.
        short_count = uint64(heads.dtype.type(even_channels))
        head_bits = uint64(np.iinfo(heads.dtype).bits)
        for index in range(BATCH):
            picks[index] = (uint64(heads[index]) * short_count) >> head_bits
        anew = -1
        while True:
            # The number of picks that stand, before the next that is made anew, is geometric.
            gap_bits, rng = draw(rng)
            anew += 1 + int(math.log(uniform(gap_bits)) / log_even_share)
            if anew >= BATCH:
                break
            whole_draw, rng = draw(rng)
            span = np.int64(cells[whole_draw >> uint64(64 - bits)])
            span = max(span, ~span)
            while last_draws[uint64(span)] < whole_draw:
                span += 1
            picks[anew] = span
    else:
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
