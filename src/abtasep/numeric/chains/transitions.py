"""The words that one move can make of a given word. No other compiled loop reads a move's patterns.

Cells, symbols, words and merging are defined in `cell_ring`. A move is looked up by its first two symbols, and
any further ones are then compared. Its rate plays no part, so rates that differ by cell cost nothing here.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abtasep._support.jit import inline, kernel
from abtasep._support.types import Integers
from abtasep.models.lattices.moves import ANY, Move, Pattern
from abtasep.numeric.chains.cell_ring import CellRing, Indices, Word, Words

_KEY_WIDTH = 2  # the symbols by which a move is looked up
_NEVER = -1  # in place of the number of a move, on a cell where it cannot happen
# A batch of successors takes up to 2 MB. Larger ones would leave the processor's cache, and delay the answer to
# Ctrl-C. Smaller ones would spend more of the time in Python.
_SYMBOLS_PER_BATCH = 1_000_000


class MoveTable(NamedTuple):
    """A ring's moves as arrays, with a row for each move and each pair of symbols that it can begin with.

    The rows that begin with the symbols (a, b) are those from `starts[key]` to before `starts[key + 1]`, where
    key = a * symbols + b. The first `widths[row]` entries of `before[row]` and `after[row]` are its patterns.
    `numbers[row, cell]` is the place in `CellRing.numbered_moves` of that move, begun on that cell. It has just one
    column if all cells are alike.
    """

    symbols: int
    starts: Integers
    widths: Integers
    before: Indices
    after: Indices
    numbers: Indices
    is_merged: bool


def _keys_of(move: Move, symbols: int) -> range:
    """The keys under which a move is listed: one, or one for each second symbol if any will do."""
    lowest = move.before[0] * symbols
    second = move.before[1] if move.width > 1 else ANY
    return range(lowest, lowest + symbols) if second == ANY else range(lowest + second, lowest + second + 1)


def _padded(patterns: Sequence[Pattern], widths: Integers) -> Indices:
    """The patterns as the rows of an array."""
    rows = np.full((len(patterns), widths.max(initial=0)), ANY, np.int32)
    # Row by row, this mask selects the entries that the patterns fill.
    rows[np.arange(rows.shape[1]) < widths[:, None]] = [symbol for pattern in patterns for symbol in pattern]
    return rows


def _numbers_by_cell(ring: CellRing) -> Indices:
    """`MoveTable.numbers`, with one row for each move."""
    columns = 1 if ring.rates is None else len(ring.allowed)
    numbers = np.arange(len(ring.moves) * columns, dtype=np.int32)
    if ring.rates is not None:
        numbers[[rate == 0 for by_cell in ring.rates for rate in by_cell]] = _NEVER
    return numbers.reshape(-1, columns)


def move_table(ring: CellRing) -> MoveTable:
    """Return the moves in the form that the compiled loops read."""
    symbols = len(ring.loads)
    rows = sorted((key, index) for index, move in enumerate(ring.moves) for key in _keys_of(move, symbols))
    keys, indices = np.array(rows, np.int64).reshape(-1, 2).T
    starts = np.searchsorted(keys, np.arange(symbols**_KEY_WIDTH + 1))
    widths = np.array([move.width for move in ring.moves], np.int64)
    before = _padded([move.before for move in ring.moves], widths)
    after = _padded([move.after for move in ring.moves], widths)
    numbers = _numbers_by_cell(ring)
    return MoveTable(
        symbols, starts, widths[indices], before[indices], after[indices], numbers[indices], ring.is_merged
    )


@inline
def least_rotation(twice: Word) -> int:
    """Return the cell at which a word's least rotation starts, given that word written twice over.

    Two candidates are compared symbol by symbol. If they first differ after `same` symbols, the greater one is out.
    So are the `same` starts that follow it, since each is beaten by the start equally far past the other candidate.
    The time is thus linear in the length.
    """
    cells = len(twice) // 2
    best = 0
    rival = 1
    same = 0
    while rival < cells and same < cells:
        own_symbol = twice[best + same]
        rival_symbol = twice[rival + same]
        if own_symbol == rival_symbol:
            same += 1
        elif own_symbol < rival_symbol:
            rival += same + 1
            same = 0
        else:
            best = max(best + same + 1, rival)
            rival = best + 1
            same = 0
    return best


def stored_word(word: NDArray[np.integer], is_merged: bool) -> Word:
    """Return the word under which this state is listed: its least rotation, if rotations are merged."""
    turns = range(len(word) if is_merged else 1)
    return np.array(min(np.roll(word, turn).tolist() for turn in turns), np.uint16)


@inline
def _wrapped(cell: int, cells: int) -> int:
    """cell % cells, for less than two turns of the ring, without the cost of a division."""
    return cell if cell < cells else cell - cells


@inline
def _rest_matches(words: Words, state: int, first: int, before: Indices, row: int, width: int) -> bool:
    """Whether a move whose first two symbols stand in this state at the cell `first` has its others there too."""
    offset = _KEY_WIDTH
    while offset < width and (
        before[row, offset] == ANY
        or before[row, offset] == words[state, _wrapped(first + offset, words.shape[1])]
    ):
        offset += 1
    return offset >= width


@kernel
def count_transitions(words: Words, table: MoveTable) -> Integers:
    """Return the number of transitions out of each word."""
    symbols, starts, widths, before, _, numbers, _ = table
    cells = words.shape[1]
    last_column = numbers.shape[1] - 1
    counts = np.zeros(len(words), np.int64)
    for state in range(len(words)):
        for second in range(cells):
            first = _wrapped(second + cells - 1, cells)
            key = words[state, first] * symbols + words[state, second]
            for row in range(starts[key], starts[key + 1]):
                move = numbers[row, min(first, last_column)]
                if move != _NEVER and _rest_matches(words, state, first, before, row, widths[row]):
                    counts[state] += 1
    return counts


@kernel
def _fill_successors(words: Words, table: MoveTable, successors: Words, moves: Indices) -> None:
    """Write the stored word after each transition out of `words`, and its move."""
    symbols, starts, widths, before, after, numbers, is_merged = table
    cells = words.shape[1]
    last_column = numbers.shape[1] - 1
    # With a word written twice over, each of its rotations is a plain slice.
    twice = np.empty(2 * cells, np.uint16)
    written = 0
    for state in range(len(words)):
        for cell in range(cells):
            twice[cell] = twice[cell + cells] = words[state, cell]
        for second in range(cells):
            first = _wrapped(second + cells - 1, cells)
            key = words[state, first] * symbols + words[state, second]
            for row in range(starts[key], starts[key + 1]):
                move = numbers[row, min(first, last_column)]
                if move == _NEVER or not _rest_matches(words, state, first, before, row, widths[row]):
                    continue
                # Make the move, copy the result, and undo the move.
                for offset in range(widths[row]):
                    if after[row, offset] != ANY:
                        cell = _wrapped(first + offset, cells)
                        twice[cell] = twice[cell + cells] = after[row, offset]
                turn = least_rotation(twice) if is_merged else 0
                for cell in range(cells):
                    # An unsigned index spares numba its test for a negative one.
                    successors[written, cell] = twice[np.uint64(turn + cell)]
                moves[written] = move
                written += 1
                for offset in range(widths[row]):
                    cell = _wrapped(first + offset, cells)
                    twice[cell] = twice[cell + cells] = words[state, cell]


class Successors(NamedTuple):
    """For each of some transitions: the stored word that it leads to, and the number of its move."""

    words: Words
    moves: Indices


def successors_of(words: Words, counts: Integers, table: MoveTable) -> Iterator[Successors]:
    """Yield all transitions out of `words`, in order and in batches. `counts` are from `count_transitions`."""
    cells = words.shape[1]
    most_symbols_per_state = cells * max(int(counts.max()), 1)
    states_per_batch = max(_SYMBOLS_PER_BATCH // most_symbols_per_state, 1)
    for first in range(0, len(words), states_per_batch):
        batch = slice(first, first + states_per_batch)
        transitions = counts[batch].sum()
        successors = Successors(np.empty((transitions, cells), np.uint16), np.empty(transitions, np.int32))
        _fill_successors(words[batch], table, successors.words, successors.moves)
        yield successors
