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
    What a symbol adds to the conserved total: 1 for a car and 0 for a hole, or a queue's length.
merged
    A ring that looks the same from every cell has the same rates in a word and in its rotations. They can then be
    lumped into one state, which is stored as the least of them in dictionary order.

An open road is a ring with one more cell. That cell holds the wall, a last symbol that never changes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import flint
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.types import Flags, Integers
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.moves import BOND_WIDTH, Move, MoveSet
from abtasep.models.lattices.wall import moves_with_wall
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
    """A system whose states give each cell one of its allowed symbols, with loads that add up to `total`.

    Attributes
    ----------
    names
        For each symbol but the wall: the name of its species, or the queue's length and phase.
    loads
        The load of each symbol.
    allowed
        By (cell, symbol): whether that cell can hold that symbol.
    total
        The number of cars or clients. If that is not conserved, the total and all loads are 0.
    moves
        Each applies wherever its pattern stands, and covers two cells or more.
    is_merged
        Whether a word and its rotations are one state.
    """

    names: Sequence[str] | Sequence[QueueName]
    loads: Integers
    allowed: Flags
    total: int
    moves: Sequence[Move]
    is_merged: bool


def count_states(loads: Sequence[Sequence[int] | Integers], copies: int, total: int, is_merged: bool) -> int:
    """Return the number of states of a ring that repeats a group of cells `copies` times, without listing them.

    `loads[k]` holds the loads of the symbols that cell k of the group allows. Give each cell the polynomial that
    sums z^load over its symbols. The coefficient of z^total in the product over the ring then counts the words.
    """
    group = flint.fmpz_poly([1])
    for loads_of_cell in loads:
        group *= flint.fmpz_poly(np.bincount(loads_of_cell).tolist())

    def count_words(groups: int, load: int) -> int:
        return int(group.pow_trunc(groups, load + 1)[load])

    if not is_merged:
        return count_words(copies, total)
    # Burnside's lemma: average, over rotations, the number of words that each leaves as they are. There are
    # totient(d) rotations of order d, and such a word is d repeats of a word with 1/d of the cells and of the load.
    unchanged = sum(
        int(sp.totient(order)) * count_words(copies // order, total // order)
        for order in sp.divisors(math.gcd(copies, total))
    )
    return unchanged // copies


def species_loads(rules: MoveSet, cars: int | None) -> list[int]:
    """Return the load of each species. `cars` is None if their number is not conserved."""
    if cars is None:
        return [0] * rules.species
    return [1] * rules.cars + [0] * (rules.species - rules.cars)


def _lowered_to_cells(rules: MoveSet, sites: int) -> list[Move]:
    """The moves in the form that `transitions` needs: the same at every cell, and on two cells or more."""
    that_fit = tuple(move for move in rules.moves if move.width <= sites)
    moves = moves_with_wall(replace(rules, moves=that_fit))
    narrow = tuple(move for move in moves if move.width <= BOND_WIDTH)
    wide = [move for move in moves if move.width > BOND_WIDTH]
    return [*bonds_of(replace(rules, moves=narrow)).moves, *wide]


def road_cells(
    rules: MoveSet, names: Sequence[str], sites: int, cars: int | None, *, is_merged: bool
) -> CellRing:
    """Return a ring or an open road with these moves, of any width, as a ring of cells.

    `cars` is None if their number is not conserved. An open road has no symmetry, so it is never merged.
    """
    moves = _lowered_to_cells(rules, sites)
    loads = species_loads(rules, cars)
    if not rules.is_open:
        allowed = np.ones((sites, rules.species), bool)
        return CellRing(names, np.array(loads), allowed, cars or 0, moves, is_merged)
    allowed = np.zeros((sites + 1, rules.species + 1), bool)
    allowed[:sites, : rules.species] = True
    allowed[sites, rules.species] = True  # the wall, in its own cell
    return CellRing(names, np.array([*loads, 0]), allowed, cars or 0, moves, is_merged=False)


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
        loads=np.array([state.length for state in symbols.states]),
        allowed=kind_of_cell[:, None] == kind_of_symbol,
        total=clients,
        moves=list(_queue_moves(symbols, len(kinds), queues, clients)),
        is_merged=is_merged and len(kinds) == 1,
    )
