"""Lattices and rings of queues in one form, so that one piece of code can list the states of either.

Terms
-----
cell
    A place on the ring: a site of a lattice, or a queue.
symbol
    The number of what a cell holds: a species, or a queue's kind, length and phase.
word
    A state of the system: one symbol for each cell.
load
    What a symbol adds to a conserved total: 1 for a car and 0 for a hole, or a queue's length. Each kind of car may
    have a total of its own.
merged
    A ring that looks the same from every cell has the same rates in a word and in its rotations. They can then be
    lumped into one state, which is stored as the least of them in dictionary order.

An open road is a ring on which no move crosses from the last cell to the first. `roads` writes lattices in this form.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import flint
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.types import Flags, Integers
from abtasep.models.lattices.moves import Move
from abtasep.models.queues.levels import Levels

Word: TypeAlias = NDArray[np.uint16]  # by cell
Words: TypeAlias = NDArray[np.uint16]  # by (state, cell)
# Numbers of states or of moves. A chain holds several for each transition, so they take 32 bits.
Indices: TypeAlias = NDArray[np.int32]


class QueueName(NamedTuple):
    """What a symbol stands for in a ring of queues."""

    length: int
    phase: str


@dataclass(frozen=True)
class CellRing:
    """A system whose states give each cell one of its allowed symbols, with loads that add up to `totals`.

    Attributes
    ----------
    names
        For each symbol: the name of its species, or the queue's length and phase.
    loads
        By (symbol, total): what that symbol adds to that total.
    allowed
        By (cell, symbol): whether that cell can hold that symbol.
    totals
        The number of clients, of cars, or of cars of each kind. There is none if cars come and go.
    moves
        A pattern may hold `ANY`, but not as its first symbol.
    is_merged
        Whether a word and its rotations are one state.
    rates
        By (move, cell): the rate of that move if its pattern begins on that cell, or 0 if it cannot happen there.
        None if each move has its own `rate` on every cell.
    """

    names: Sequence[str] | Sequence[QueueName]
    loads: Integers
    allowed: Flags
    totals: tuple[int, ...]
    moves: Sequence[Move]
    is_merged: bool
    rates: Sequence[Sequence[sp.Expr]] | None = None

    def numbered_moves(self) -> Sequence[Move]:
        """Return the moves as a chain numbers them. If there are `rates`, each comes once for every cell."""
        if self.rates is None:
            return self.moves
        return [move._replace(rate=rate) for move, by_cell in zip(self.moves, self.rates) for rate in by_cell]


def count_merged(count_words: Callable[[int], int], cells: int, totals: Iterable[int]) -> int:
    """Return the number of states that are left once rotations are merged, by Burnside's lemma.

    That is the mean, over rotations, of the number of words that each leaves as they are. There are totient(d)
    rotations of order d. Such a word is d repeats of one with 1/d of the cells and of each total, and
    `count_words(d)` must count those.
    """
    orders = sp.divisors(math.gcd(cells, *totals))
    return sum(int(sp.totient(order)) * count_words(order) for order in orders) // cells


def count_states(loads: Sequence[Sequence[int] | Integers], copies: int, total: int, is_merged: bool) -> int:
    """Return the number of states of a ring that repeats a group of cells `copies` times, without listing them.

    `loads[k]` holds the loads of the symbols that cell k of the group allows. Give each cell the polynomial that
    sums z^load over its symbols. The coefficient of z^total in the product over the ring then counts the words.
    """
    group = flint.fmpz_poly([1])
    for loads_of_cell in loads:
        group *= flint.fmpz_poly(np.bincount(loads_of_cell).tolist())

    def count_words(repeats: int) -> int:
        load = total // repeats
        return int(group.pow_trunc(copies // repeats, load + 1)[load])

    return count_merged(count_words, copies, [total]) if is_merged else count_words(1)


class _QueueState(NamedTuple):
    kind: int
    length: int
    phase: int


class _Change(NamedTuple):
    """A queue takes the symbol `target`. The weight is a rate; for an arrival, it is a probability."""

    target: int
    weight: sp.Expr


class _QueueSymbols:
    """The states of single queues, numbered as symbols, with what can happen to a queue in each."""

    def __init__(self, kinds: Sequence[Levels], kept: Sequence[Flags], clients: int) -> None:
        self.states = [
            _QueueState(kind, int(length), int(phase))
            for kind, is_kept in enumerate(kept)
            for length, phase in np.argwhere(is_kept)
        ]
        self._symbol_of = {state: symbol for symbol, state in enumerate(self.states)}
        by_length = [[kind.at(length) for length in range(clients + 1)] for kind in kinds]
        self._arrivals: list[list[_Change]] = []
        self._departures: list[list[_Change]] = []
        self._switches: list[list[_Change]] = []
        for state in self.states:
            blocks = by_length[state.kind][state.length]
            self._arrivals.append(self._changes(state, blocks.arrivals, state.length + 1))
            self._departures.append(self._changes(state, blocks.departures, state.length - 1))
            self._switches.append(self._changes(state, blocks.switches, state.length))

    def _changes(self, state: _QueueState, block: sp.Matrix, new_length: int) -> list[_Change]:
        changes = []
        for new_phase, weight in enumerate(block[state.phase, :]):
            target = _QueueState(state.kind, new_length, new_phase)
            if weight != 0 and target in self._symbol_of:
                changes.append(_Change(self._symbol_of[target], weight))
        return changes

    def moves_of_pair(self, here: int, ahead: int) -> Iterator[Move]:
        """Yield the moves in which the queue `here` switches its phase, or sends a client to the queue `ahead`."""
        for switch in self._switches[here]:
            yield Move((here, ahead), (switch.target, ahead), switch.weight, displacement=0)
        for departure in self._departures[here]:
            for arrival in self._arrivals[ahead]:
                after = (departure.target, arrival.target)
                yield Move((here, ahead), after, departure.weight * arrival.weight, displacement=1)

    def moves_of_only_queue(self, here: int) -> Iterator[Move]:
        """Yield the moves of a ring of one queue. It is its own neighbour, so a client that leaves arrives again."""
        for switch in self._switches[here]:
            yield Move((here, here), (switch.target, switch.target), switch.weight, displacement=0)
        for departure in self._departures[here]:
            for arrival in self._arrivals[departure.target]:
                after = (arrival.target, arrival.target)
                yield Move((here, here), after, departure.weight * arrival.weight, displacement=1)


def _queue_moves(symbols: _QueueSymbols, kinds: int, queues: int, clients: int) -> Iterator[Move]:
    """The moves of every pair of symbols that can stand side by side."""
    for here, state in enumerate(symbols.states):
        if queues == 1:
            if state.length == clients:
                yield from symbols.moves_of_only_queue(here)
            continue
        for ahead, next_state in enumerate(symbols.states):
            held = state.length + next_state.length
            fits = held == clients if queues == 2 else held <= clients
            if fits and next_state.kind == (state.kind + 1) % kinds:
                yield from symbols.moves_of_pair(here, ahead)


def queue_cells(
    kinds: Sequence[Levels], kept: Sequence[Flags], copies: int, clients: int, is_merged: bool
) -> CellRing:
    """Return a ring that repeats these kinds of queue `copies` times, as a ring of cells.

    `kept[kind][length, phase]` says which states of a queue get a symbol. Only a ring of one kind is merged.
    """
    symbols = _QueueSymbols(kinds, kept, clients)
    queues = copies * len(kinds)
    kind_of_cell = np.arange(queues) % len(kinds)
    kind_of_symbol = np.array([state.kind for state in symbols.states])
    return CellRing(
        names=[QueueName(state.length, kinds[state.kind].phases[state.phase]) for state in symbols.states],
        loads=np.array([[state.length] for state in symbols.states]),
        allowed=kind_of_cell[:, None] == kind_of_symbol,
        totals=(clients,),
        moves=list(_queue_moves(symbols, len(kinds), queues, clients)),
        is_merged=is_merged and len(kinds) == 1,
    )
