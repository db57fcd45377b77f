"""List a ring's states and the transitions between them. A state's number comes from its lexicographic rank."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.sparse import csr_array

from abtasep._support.jit import inline, kernel
from abtasep._support.workers import run_steps
from abtasep.models.lattices.moves import Move
from abtasep.models.sizes import read_workers
from abtasep.numeric.chains.cell_ring import CellRing

_CHUNK = 200_000


@kernel
def _rank_table(allowed: Any, loads: Any, total: int) -> Any:
    """[cell, load left, symbol]: in how many ways the word can end, with a smaller symbol in that cell."""
    cells, symbols = allowed.shape
    below = np.zeros((cells + 1, total + 1, symbols + 1), np.int64)
    below[cells, 0, symbols] = 1
    for cell in range(cells - 1, -1, -1):
        for left in range(total + 1):
            for symbol in range(symbols):
                fits = allowed[cell, symbol] and loads[symbol] <= left
                ways = below[cell + 1, left - loads[symbol], symbols] if fits else 0
                below[cell, left, symbol + 1] = below[cell, left, symbol] + ways
    return below


@kernel
def _list_words(below: Any, loads: Any, is_merged: bool, words: Any, ranks: Any) -> None:
    """In increasing order. If merged, only each word's least rotation (Fredricksen, Kessler and Maiorana)."""
    cells, symbols = words.shape[1], len(loads)
    word, left = np.full(cells + 1, -1), np.full(cells + 1, below.shape[1] - 1)
    rank, period = np.zeros(cells + 1, np.int64), np.ones(cells + 1, np.int64)
    cell = count = 0
    while cell >= 0:
        least = word[cell - period[cell]] if is_merged and cell else 0
        word[cell] = symbol = max(word[cell] + 1, least)
        if symbol == symbols:
            cell -= 1
        elif below[cell, left[cell], symbol + 1] != below[cell, left[cell], symbol]:
            rank[cell + 1] = rank[cell] + below[cell, left[cell], symbol]
            period[cell + 1] = period[cell] if symbol == least else cell + 1
            if cell + 1 < cells:
                left[cell + 1], word[cell + 1] = left[cell] - loads[symbol], -1
                cell += 1
            elif not is_merged or cells % period[cells] == 0:
                for index in range(cells):
                    words[count, index] = word[index]
                ranks[count] = rank[cells]
                count += 1


@inline
def least_rotation(twice: NDArray[np.uint16]) -> int:
    """Where the least rotation of a word starts, given that word written twice over."""
    cells = len(twice) // 2
    first, rival, same = 0, 1, 0
    while rival < cells and same < cells:
        a, b = twice[first + same], twice[rival + same]
        if a == b:
            same += 1
        elif a < b:
            rival, same = rival + same + 1, 0
        else:
            first = max(first + same + 1, rival)
            rival, same = first + 1, 0
    return first


@inline
def _number(twice: Any, below: Any, loads: Any, is_merged: bool, ranks: Any, buckets: Any, shift: int) -> int:
    """The state whose word, written twice over, is `twice`."""
    cells = len(twice) // 2
    first = least_rotation(twice) if is_merged else 0
    rank, left = 0, below.shape[1] - 1
    for cell in range(cells):
        symbol = twice[first + cell]
        rank += below[cell, left, symbol]
        left -= loads[symbol]
    low, high = buckets[rank >> shift], buckets[(rank >> shift) + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ranks[middle] < rank else (low, middle)
    return low


@kernel
def _find(twice: Any, index: Any) -> int:
    below, loads, is_merged, ranks, buckets, shift = index
    return _number(twice, below, loads, is_merged, ranks, buckets, shift)


@kernel
def _count_edges(words: Any, by_pair: Any, symbols: int) -> Any:
    starts = np.zeros(len(words) + 1, np.int64)
    for state in range(len(words)):
        starts[state + 1] = starts[state]
        for cell in range(words.shape[1]):
            pair = words[state, cell - 1] * symbols + words[state, cell]
            starts[state + 1] += by_pair[pair + 1] - by_pair[pair]
    return starts


@kernel
def _fill_edges(
    words: Any, edge: int, index: Any, by_pair: Any, after: Any, targets: Any, moves: Any
) -> None:
    below, loads, is_merged, ranks, buckets, shift = index
    cells = words.shape[1]
    twice = np.empty(2 * cells, np.uint16)
    for state in range(len(words)):
        for cell in range(cells):
            twice[cell] = twice[cell + cells] = words[state, cell]
        for ahead in range(cells):
            here = (ahead if ahead else cells) - 1
            left, right = words[state, here], words[state, ahead]
            for move in range(by_pair[left * len(loads) + right], by_pair[left * len(loads) + right + 1]):
                twice[here] = twice[here + cells] = after[move, 0]
                twice[ahead] = twice[ahead + cells] = after[move, 1]
                targets[edge], moves[edge] = (
                    _number(twice, below, loads, is_merged, ranks, buckets, shift),
                    move,
                )
                edge += 1
            twice[here] = twice[here + cells] = left
            twice[ahead] = twice[ahead + cells] = right


@dataclass(frozen=True)
class Chain:
    """The transitions of state i are starts[i] to starts[i + 1]: each has a target, and a move with a rate and hop."""

    words: Any
    starts: Any
    targets: Any
    moves: Any
    rates: list[sp.Expr]
    hops: Any

    def __len__(self) -> int:
        return len(self.words)

    def sources(self) -> Any:
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.starts))

    def matrix(self, by_move: Any) -> csr_array:
        matrix = csr_array(
            (by_move[self.moves], self.targets.copy(), self.starts.astype(np.int32)), shape=(len(self),) * 2
        )
        matrix.sum_duplicates()
        return matrix

    def restricted(self, kept: Any) -> "Chain":
        """To a set of states that cannot be left."""
        degrees, numbers = np.diff(self.starts), np.cumsum(kept, dtype=np.int32) - 1
        edges = np.repeat(kept, degrees)
        starts = np.append(0, np.cumsum(degrees[kept]))
        return replace(
            self,
            words=self.words[kept],
            starts=starts,
            targets=numbers[self.targets[edges]],
            moves=self.moves[edges],
        )


def moves_by_pair(ring: CellRing) -> tuple[list[Move], NDArray[np.intp], NDArray[np.uint16]]:
    """The moves, sorted by the pair that they act on; where each pair's moves begin; and the pair that each leaves."""
    symbols = ring.allowed.shape[1]
    moves = sorted(ring.moves, key=lambda move: move.before)
    pairs = [left * symbols + right for (left, right), *_ in moves]
    by_pair = np.searchsorted(pairs, np.arange(symbols**2 + 1))
    return moves, by_pair, np.array([move.after for move in moves], np.uint16).reshape(-1, 2)


def build_chain(ring: CellRing, count: int, start: Any, progress: bool) -> tuple[Chain, int | None]:
    """The chain on all `count` states, and the number of the word `start`, if there is one."""
    cells, symbols = ring.allowed.shape
    loads = ring.loads.astype(np.int64)
    below = _rank_table(ring.allowed, loads, ring.total)
    words, ranks = np.empty((count, cells), np.uint16), np.empty(count, np.int64)
    _list_words(below, loads, ring.is_merged, words, ranks)
    shift = (int(ranks[-1]) // count).bit_length()
    buckets = np.searchsorted(ranks, np.arange((ranks[-1] >> shift) + 2) << shift).astype(np.int32)
    index = (below, loads, ring.is_merged, ranks, buckets, shift)

    moves, by_pair, after = moves_by_pair(ring)
    starts = _count_edges(words, by_pair, symbols)
    targets, used = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.int32)

    def fill(first: int) -> Any:
        _fill_edges(words[first : first + _CHUNK], starts[first], index, by_pair, after, targets, used)
        yield 1

    run_steps(list(map(fill, range(0, count, _CHUNK))), read_workers(None), "listing states", progress)
    chain = Chain(
        words,
        starts,
        targets,
        used,
        [move.rate for move in moves],
        np.array([move.displacement for move in moves], int),
    )
    return chain, None if start is None else _find(np.tile(start, 2).astype(np.uint16), index)
