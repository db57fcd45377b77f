"""The words that one move can make of a given word. No other compiled loop reads a move's patterns.

Cells, symbols, words and merging are defined in `cell_ring`. A move may have any width from two cells on. It is
looked up by its first two symbols, and any further ones are then compared.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abtasep._support.jit import inline, kernel
from abtasep._support.types import Integers
from abtasep.models.lattices.moves import Move
from abtasep.numeric.chains.cell_ring import CellRing, Indices, Word, Words

_KEY_WIDTH = 2  # the symbols by which a move is looked up
# A batch of successors takes up to 2 MB. Larger ones would leave the processor's cache, and delay the answer to
# Ctrl-C. Smaller ones would spend more of the time in Python.
_SYMBOLS_PER_BATCH = 1_000_000


class MoveTable(NamedTuple):
    """A ring's moves as arrays, numbered as in `sorted_moves`.

    The moves that begin with the symbols (a, b) have the numbers from `starts[key]` to before `starts[key + 1]`,
    where key = a * symbols + b. The first `widths[move]` entries of `before[move]` and `after[move]` are its patterns.
    """

    symbols: int
    starts: Integers
    widths: Integers
    before: Words
    after: Words
    is_merged: bool


def sorted_moves(ring: CellRing) -> list[Move]:
    """Return the moves in the order in which a chain numbers them."""
    return sorted(ring.moves, key=lambda move: move.before)


def move_table(ring: CellRing) -> MoveTable:
    """Return the moves in the form that the compiled loops read."""
    symbols = len(ring.loads)
    moves = sorted_moves(ring)
    keys = [move.before[0] * symbols + move.before[1] for move in moves]
    starts = np.searchsorted(keys, np.arange(symbols**_KEY_WIDTH + 1))
    widths = np.array([move.width for move in moves], np.int64)
    before = np.zeros((len(moves), widths.max(initial=0)), np.uint16)
    after = np.zeros_like(before)
    # Row by row, this mask selects the entries that the patterns fill.
    is_used = np.arange(before.shape[1]) < widths[:, None]
    before[is_used] = [symbol for move in moves for symbol in move.before]
    after[is_used] = [symbol for move in moves for symbol in move.after]
    return MoveTable(symbols, starts, widths, before, after, ring.is_merged)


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
def _rest_matches(words: Words, state: int, first: int, before: Words, move: int, width: int) -> bool:
    """Whether a move whose first two symbols stand in this state at the cell `first` has its others there too."""
    offset = _KEY_WIDTH
    while offset < width and words[state, _wrapped(first + offset, words.shape[1])] == before[move, offset]:
        offset += 1
    return offset == width


@kernel
def count_transitions(words: Words, table: MoveTable) -> Integers:
    """Return the number of transitions out of each word."""
    symbols, starts, widths, before, _, _ = table
    cells = words.shape[1]
    counts = np.zeros(len(words), np.int64)
    for state in range(len(words)):
        for second in range(cells):
            first = _wrapped(second + cells - 1, cells)
            key = words[state, first] * symbols + words[state, second]
            for move in range(starts[key], starts[key + 1]):
                if _rest_matches(words, state, first, before, move, widths[move]):
                    counts[state] += 1
    return counts


@kernel
def _fill_successors(words: Words, table: MoveTable, successors: Words, moves: Indices) -> None:
    """Write the stored word after each transition out of `words`, and its move."""
    symbols, starts, widths, before, after, is_merged = table
    cells = words.shape[1]
    # With a word written twice over, each of its rotations is a plain slice.
    twice = np.empty(2 * cells, np.uint16)
    written = 0
    for state in range(len(words)):
        for cell in range(cells):
            twice[cell] = twice[cell + cells] = words[state, cell]
        for second in range(cells):
            first = _wrapped(second + cells - 1, cells)
            key = words[state, first] * symbols + words[state, second]
            for move in range(starts[key], starts[key + 1]):
                if not _rest_matches(words, state, first, before, move, widths[move]):
                    continue
                # Make the move, copy the result, and undo the move.
                for offset in range(widths[move]):
                    cell = _wrapped(first + offset, cells)
                    twice[cell] = twice[cell + cells] = after[move, offset]
                turn = least_rotation(twice) if is_merged else 0
                for cell in range(cells):
                    # An unsigned index spares numba its test for a negative one.
                    successors[written, cell] = twice[np.uint64(turn + cell)]
                moves[written] = move
                written += 1
                for offset in range(widths[move]):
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
