"""A Markov chain as arrays of states and transitions, and how to build it on all the states of a ring of cells.

Cells, words and merging are defined in `cell_ring`. A transition records which move makes it, and not a rate. So one
chain serves every kind of number, and any quantity that is given by move.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.sparse import csr_array

from abtasep._support.types import Flags, Floats, Integers
from abtasep._support.workers import run_steps
from abtasep.models.sizes import read_workers
from abtasep.numeric.chains.cell_ring import CellRing, Indices, Words
from abtasep.numeric.chains.ranking import list_states, number_states
from abtasep.numeric.chains.transitions import count_transitions, move_table, stored_word, successors_of

# One thread takes this many states at a time. Fewer would answer Ctrl-C sooner, at the cost of more handing over.
_STATES_PER_JOB = 200_000


@dataclass(frozen=True)
class Chain:
    """A Markov chain in continuous time. Its length is its number of states.

    Several transitions may join the same two states. With merging, one may also lead back to its own state.

    Attributes
    ----------
    words
        By (state, cell): the symbol there.
    starts
        The transitions out of state i are those from `starts[i]` to before `starts[i + 1]`.
    targets, moves
        By transition: the state that it leads to, and the number of the move that makes it.
    rates, hops
        By move: its rate, and its displacement, which is the net number of forward hops that it makes.
    """

    words: Words
    starts: Integers
    targets: Indices
    moves: Indices
    rates: Sequence[sp.Expr]
    hops: Integers

    def __len__(self) -> int:
        return len(self.words)

    def sources(self) -> Indices:
        """Return the state that each transition leaves."""
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.starts))

    def matrix(self, by_move: Floats) -> "csr_array[np.float64]":
        """Return the matrix whose entry (i, j) is the sum of `by_move` over the transitions from i to j."""
        # The targets are copied because summing the duplicates sorts them in place.
        parts = (by_move[self.moves], self.targets.copy(), self.starts.astype(np.int32))
        matrix = csr_array(parts, shape=(len(self), len(self)))
        matrix.sum_duplicates()
        return matrix

    def restricted(self, kept: Flags) -> "Chain":
        """Return the chain on the states flagged in `kept`. No transition may lead out of those."""
        counts = np.diff(self.starts)
        is_kept_transition = np.repeat(kept, counts)
        new_numbers = np.cumsum(kept, dtype=np.int32) - 1
        return replace(
            self,
            words=self.words[kept],
            starts=_starts_of(counts[kept]),
            targets=new_numbers[self.targets[is_kept_transition]],
            moves=self.moves[is_kept_transition],
        )


def _starts_of(counts: Integers) -> Integers:
    return np.append(0, np.cumsum(counts))


def chain_of(ring: CellRing, words: Words, counts: Integers, targets: Indices, moves: Indices) -> Chain:
    """Return the chain of `ring` with these transitions, of which the states have `counts` each, in order."""
    ring_moves = ring.numbered_moves()
    rates = [move.rate for move in ring_moves]
    hops = np.array([move.displacement for move in ring_moves], np.int64)
    return Chain(words, _starts_of(counts), targets, moves, rates, hops)


def build_chain(
    ring: CellRing, count: int, start: NDArray[np.integer] | None, progress: bool
) -> tuple[Chain, int | None]:
    """Return the chain on all the states of `ring`, and the number of the word `start` if one is given.

    `count` must be the number of states. `progress` shows a bar.
    """
    words, index = list_states(ring, count)
    table = move_table(ring)
    counts = count_transitions(words, table)
    # The two arrays by transition are filled below, by several threads.
    targets = np.empty(counts.sum(), np.int32)
    chain = chain_of(ring, words, counts, targets, np.empty_like(targets))

    def fill_from(first: int) -> Iterator[float]:
        states = slice(first, first + _STATES_PER_JOB)
        written = chain.starts[first]
        for successors in successors_of(words[states], counts[states], table):
            end = written + len(successors.moves)
            chain.targets[written:end] = number_states(successors.words, index)
            chain.moves[written:end] = successors.moves
            written = end
        yield 1  # the whole job is done

    jobs = [fill_from(first) for first in range(0, count, _STATES_PER_JOB)]
    run_steps(jobs, read_workers(None), "listing states", progress)
    if start is None:
        return chain, None
    (number,) = number_states(stored_word(start, ring.is_merged)[None, :], index)
    return chain, int(number)
