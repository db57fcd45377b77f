"""List only the states that a ring reaches from one start, by a breadth-first search.

This is slower than ranking all states, but it pays where the start leaves most of them out of reach.
"""

import numpy as np
from numpy.typing import NDArray

from abtasep._support.jit import inline, kernel
from abtasep.numeric.chains.cell_ring import CellRing
from abtasep.numeric.chains.states import Chain, least_rotation, moves_by_pair

Words = NDArray[np.uint16]
Integers = NDArray[np.int32]

_EMPTY = -1
_FIRST_ROOM = 1_024  # states; a power of two
_CHUNK = 50_000  # states to a kernel call, so that Ctrl-C is answered
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


@inline
def _slot(word: Words, words: Words, slots: Integers) -> np.int64:
    """The slot of the hash table that holds this word's number, or the empty one where it belongs."""
    code = np.uint64(0)
    for symbol in word:
        code = (code + np.uint64(symbol)) * _MIXER
        code ^= code >> np.uint64(29)
    slot = np.int64(code % np.uint64(len(slots)))
    while slots[slot] != _EMPTY:
        cell = 0
        while cell < len(word) and words[slots[slot], cell] == word[cell]:
            cell += 1
        if cell == len(word):
            break
        slot = (slot + 1) % len(slots)
    return slot


@kernel
def _hash_table(words: Words, count: int) -> Integers:
    slots = np.full(2 * len(words), _EMPTY, np.int32)
    for state in range(count):
        slots[_slot(words[state], words, slots)] = state
    return slots


@kernel
def _follow(
    words: Words,
    slots: Integers,
    count: int,
    first: int,
    last: int,
    by_pair: Integers,
    after: Words,
    symbols: int,
    is_merged: bool,
    edges: Integers,
) -> tuple[int, int]:
    """Write (source, target, move) for the states from `first` to before `last`, numbering new states as they come.

    Returns the numbers of states and of edges.
    """
    cells, edge = words.shape[1], 0
    twice = np.empty(2 * cells, np.uint16)
    for state in range(first, last):
        for cell in range(cells):
            twice[cell] = twice[cell + cells] = words[state, cell]
        for ahead in range(cells):
            here = (ahead + cells - 1) % cells
            left, right = words[state, here], words[state, ahead]
            for move in range(by_pair[left * symbols + right], by_pair[left * symbols + right + 1]):
                twice[here] = twice[here + cells] = after[move, 0]
                twice[ahead] = twice[ahead + cells] = after[move, 1]
                turn = least_rotation(twice) if is_merged else 0
                slot = _slot(twice[turn : turn + cells], words, slots)
                if slots[slot] == _EMPTY:
                    for cell in range(cells):
                        words[count, cell] = twice[turn + cell]
                    slots[slot] = count
                    count += 1
                edges[0, edge], edges[1, edge], edges[2, edge] = state, slots[slot], move
                edge += 1
            twice[here] = twice[here + cells] = left
            twice[ahead] = twice[ahead + cells] = right
    return count, edge


def reached_chain(ring: CellRing, start: NDArray[np.integer], most_states: int) -> Chain | None:
    """The chain on the states reached from `start`, which is state 0; or None if there are more than `most_states`."""
    cells, symbols = ring.allowed.shape
    moves, by_pair, after = moves_by_pair(ring)
    most_edges = cells * max(int(np.diff(by_pair).max()), 1)  # of one state

    words = np.empty((_FIRST_ROOM, cells), np.uint16)
    turns = range(cells if ring.is_merged else 1)
    words[0] = min(np.roll(start, turn).tolist() for turn in turns)
    slots = _hash_table(words, 1)
    count, done, found = 1, 0, []
    while done < count <= most_states:
        # Each edge may lead to a new state, so take no more states than leave room for that.
        batch = min(count - done, _CHUNK, (len(words) - count) // most_edges)
        if batch < min(count - done, _FIRST_ROOM):
            words = np.concatenate([words, np.empty_like(words)])
            slots = _hash_table(words, count)
            continue
        edges = np.empty((3, batch * most_edges), np.int32)
        count, used = _follow(
            words, slots, count, done, done + batch, by_pair, after, symbols, ring.is_merged, edges
        )
        found.append(edges[:, :used].copy())
        done += batch
    if count > most_states:
        return None
    sources, targets, used_moves = np.concatenate(found, axis=1)
    return Chain(
        words[:count].copy(),
        np.append(0, np.cumsum(np.bincount(sources, minlength=count))),
        targets.copy(),
        used_moves.copy(),
        [move.rate for move in moves],
        np.array([move.displacement for move in moves], int),
    )
