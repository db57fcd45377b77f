"""List only the states that a ring of cells reaches from one start, by a breadth-first search.

This is slower than ranking all states, but it pays where the start leaves most of them out of reach. States are
numbered as they are found, so their list is also the search's queue. A hash table with linear probing tells whether
a word has been seen. Cells, words and merging are defined in `cell_ring`.
"""

import numpy as np
from numpy.typing import NDArray

from abtasep._support.jit import inline, kernel
from abtasep.numeric.chains.cell_ring import CellRing, Indices, Word, Words
from abtasep.numeric.chains.states import Chain, chain_of
from abtasep.numeric.chains.transitions import count_transitions, move_table, stored_word, successors_of

_EMPTY = -1  # a slot of the hash table that holds no state
_SLOTS_PER_WORD = 2  # a table that is at most half full keeps the probes short
# The multiplier is 2^64 over the golden ratio, as in Fibonacci hashing. It mixes the high bits best, and a shift by
# about half of the 64 brings them down to the low ones, which choose the slot.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HASH_SHIFT = np.uint64(29)


@inline
def _slot_of(word: Word, words: Words, slots: Indices) -> np.int64:
    """The slot that holds this word's state, or else the empty slot where it belongs."""
    code = np.uint64(0)
    for symbol in word:
        code = (code + np.uint64(symbol)) * _HASH_MULTIPLIER
        code ^= code >> _HASH_SHIFT
    slot = np.int64(code % np.uint64(len(slots)))
    while slots[slot] != _EMPTY:
        same = 0
        while same < len(word) and words[slots[slot], same] == word[same]:
            same += 1
        if same == len(word):
            break
        slot = (slot + 1) % len(slots)
    return slot


@kernel
def _hash_table(words: Words, found: int) -> Indices:
    """A table of the first `found` words, with room for as many as `words` can hold."""
    slots = np.full(_SLOTS_PER_WORD * len(words), _EMPTY, np.int32)
    for state in range(found):
        slots[_slot_of(words[state], words, slots)] = state
    return slots


@kernel
def _number_words(candidates: Words, words: Words, slots: Indices, found: int) -> tuple[Indices, int]:
    """The state of each candidate, and the new number of states. New words go into `slots` and `words`."""
    numbers = np.empty(len(candidates), np.int32)
    for row in range(len(candidates)):
        slot = _slot_of(candidates[row], words, slots)
        if slots[slot] == _EMPTY:
            for cell in range(words.shape[1]):
                words[found, cell] = candidates[row, cell]
            slots[slot] = found
            found += 1
        numbers[row] = slots[slot]
    return numbers, found


class _FoundStates:
    """The words seen so far, which are the first `count` rows of `words`."""

    def __init__(self, start: Word) -> None:
        self.words = start[None, :]
        self.count = 1
        self._slots = _hash_table(self.words, self.count)

    def number(self, candidates: Words) -> Indices:
        """Return the state of each word. A word not seen before becomes the next state."""
        if self.count + len(candidates) > len(self.words):
            # At least doubling the room keeps the cost of all the copies in proportion to the final size.
            room = np.empty((max(len(self.words), len(candidates)), self.words.shape[1]), np.uint16)
            self.words = np.concatenate([self.words, room])
            self._slots = _hash_table(self.words, self.count)
        numbers, self.count = _number_words(candidates, self.words, self._slots, self.count)
        return numbers


def reached_chain(ring: CellRing, start: NDArray[np.integer], most_states: int) -> Chain | None:
    """Return the chain on the states that `start` leads to, or None if there are more than `most_states`.

    The start is state 0.
    """
    table = move_table(ring)
    found = _FoundStates(stored_word(start, ring.is_merged))
    counts = []
    targets = []
    moves = []
    explored = 0
    while explored < found.count:
        frontier = found.words[explored : found.count]
        explored = found.count
        frontier_counts = count_transitions(frontier, table)
        counts.append(frontier_counts)
        for successors in successors_of(frontier, frontier_counts, table):
            targets.append(found.number(successors.words))
            moves.append(successors.moves)
            if found.count > most_states:
                return None
    words = found.words[: found.count].copy()
    return chain_of(ring, words, np.concatenate(counts), np.concatenate(targets), np.concatenate(moves))
