"""List every state of a ring of cells, and find a word's place in that list by arithmetic.

Cells, symbols, words, loads and merging are defined in `cell_ring`.

A word's *rank* is the number of valid words before it in dictionary order. Each of those first differs from it in
some cell, where it has a smaller symbol. So the rank is a sum over cells, of counts that can be tabulated:

    rank = sum of smaller[cell, load that the earlier cells leave, word[cell]].

Where there are several totals, what is left of each is a digit, and the load left is the number with these digits.

Without merging, a state's number is its rank. With merging only the least rotations are listed, so their ranks have
gaps, and a state's number is found by bisection among them.
"""

import math
from typing import NamedTuple

import numpy as np

from abtasep._support.jit import kernel
from abtasep._support.types import Flags, Integers
from abtasep.numeric.chains.cell_ring import CellRing, Indices, Words

_NOT_CHOSEN = -1  # one before the first symbol


class StateIndex(NamedTuple):
    """What turns a word into the number of its state.

    Attributes
    ----------
    smaller
        By (cell, load left, symbol): the number of ways to fill the cells from this one on with exactly that load,
        and with a smaller symbol in this cell. The entry past the last symbol thus counts all the ways.
    loads
        What each symbol takes from the load left.
    ranks
        The rank of each state, in increasing order.
    bucket_starts, bucket_bits
        The states with rank >> bucket_bits == b are those from `bucket_starts[b]` to before `bucket_starts[b + 1]`.
        There are about as many buckets as states, which keeps the bisection short.
    """

    smaller: Integers
    loads: Integers
    ranks: Integers
    bucket_starts: Indices
    bucket_bits: int


@kernel
def _count_smaller(allowed: Flags, loads: Integers, has_room: Flags) -> Integers:
    """The table `StateIndex.smaller`, filled from the last cell back. `has_room` is by (load left, symbol)."""
    cells, symbols = allowed.shape
    smaller = np.zeros((cells + 1, len(has_room), symbols + 1), np.int64)
    smaller[cells, 0, symbols] = 1  # past the last cell, a word is valid if no load is left
    for cell in range(cells - 1, -1, -1):
        for left in range(len(has_room)):
            for symbol in range(symbols):
                fits = allowed[cell, symbol] and has_room[left, symbol]
                endings = smaller[cell + 1, left - loads[symbol], symbols] if fits else 0
                smaller[cell, left, symbol + 1] = smaller[cell, left, symbol] + endings
    return smaller


@kernel
def _list_words(smaller: Integers, loads: Integers, is_merged: bool, words: Words, ranks: Integers) -> None:
    """Fill `words` and `ranks` in dictionary order, by a depth-first search over the cells.

    With merging, this is the algorithm of Fredricksen, Kessler and Maiorana for necklaces. If the start of a least
    rotation has the period p, its next symbol is at least the one p cells back. An equal symbol keeps the period,
    and a greater one makes all the cells so far one period. A whole word is a least rotation if its period divides
    its length.
    """
    cells = words.shape[1]
    symbols = len(loads)
    word = np.full(cells, _NOT_CHOSEN)
    # Entry k of these three describes the cells before k: the load that they leave, their part of the rank, and
    # their period.
    load_left = np.full(cells + 1, smaller.shape[1] - 1)
    rank = np.zeros(cells + 1, np.int64)
    period = np.ones(cells + 1, np.int64)
    cell = 0
    count = 0
    while cell >= 0:
        least = word[cell - period[cell]] if is_merged and cell > 0 else 0
        symbol = max(word[cell] + 1, least)
        word[cell] = symbol
        if symbol == symbols:
            cell -= 1
            continue
        left = load_left[cell]
        if smaller[cell, left, symbol + 1] == smaller[cell, left, symbol]:
            continue  # no valid word goes on with this symbol
        rank[cell + 1] = rank[cell] + smaller[cell, left, symbol]
        period[cell + 1] = period[cell] if symbol == least else cell + 1
        if cell + 1 < cells:
            cell += 1
            load_left[cell] = left - loads[symbol]
            word[cell] = _NOT_CHOSEN
        elif not is_merged or cells % period[cells] == 0:
            for place in range(cells):
                words[count, place] = word[place]
            ranks[count] = rank[cells]
            count += 1


def list_states(ring: CellRing, count: int) -> tuple[Words, StateIndex]:
    """Return the word of each state, and their index. `count` must be their number."""
    bases = [total + 1 for total in ring.totals]
    place_values = [math.prod(bases[digit + 1 :]) for digit in range(len(bases))]
    loads = ring.loads @ np.array(place_values, np.int64)
    digits_left = np.array(list(np.ndindex(*bases)))
    has_room = (ring.loads <= digits_left[:, None, :]).all(axis=2)
    smaller = _count_smaller(ring.allowed, loads, np.asarray(has_room))
    words = np.empty((count, len(ring.allowed)), np.uint16)
    ranks = np.empty(count, np.int64)
    _list_words(smaller, loads, ring.is_merged, words, ranks)

    highest_rank = int(ranks[-1])
    bucket_bits = (highest_rank // count).bit_length()
    buckets = (highest_rank >> bucket_bits) + 1
    bucket_starts = np.searchsorted(ranks, np.arange(buckets + 1) << bucket_bits).astype(np.int32)
    return words, StateIndex(smaller, loads, ranks, bucket_starts, bucket_bits)


@kernel
def number_states(words: Words, index: StateIndex) -> Indices:
    """Return the number of the state of each word. With merging, words must be least rotations."""
    smaller, loads, ranks, bucket_starts, bucket_bits = index
    numbers = np.empty(len(words), np.int32)
    for row in range(len(words)):
        rank = 0
        left = smaller.shape[1] - 1
        for cell in range(words.shape[1]):
            symbol = words[row, cell]
            rank += smaller[cell, left, symbol]
            left -= loads[symbol]
        bucket = rank >> bucket_bits
        low = bucket_starts[bucket]
        high = bucket_starts[bucket + 1]
        while low < high:
            middle = (low + high) // 2
            if ranks[middle] < rank:
                low = middle + 1
            else:
                high = middle
        numbers[row] = low
    return numbers
