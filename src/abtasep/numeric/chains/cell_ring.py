"""Lattices and rings of queues in one form: cells that hold symbols, changed two at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np
import sympy as sp

from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import Move, moves_of
from abtasep.models.queues.levels import Levels


@dataclass(frozen=True)
class CellRing:
    """A state gives each cell one of its `allowed` symbols, so that their `loads` add up to `total`."""

    names: Sequence[Any]
    loads: Any
    allowed: Any
    total: int
    moves: Sequence[Move]
    is_merged: bool


def count_states(loads: Sequence[Any], copies: int, total: int, is_merged: bool) -> int:
    """Of a ring that repeats cells with these loads. Rotations are merged by Burnside's lemma."""
    cells: Any = math.prod(flint.fmpz_poly(np.bincount(kind).tolist()) for kind in loads)
    periods = sp.divisors(math.gcd(copies, total)) if is_merged else [1]
    fixed = sum(
        int(sp.totient(d)) * int(cells.pow_trunc(copies // d, total // d + 1)[total // d]) for d in periods
    )
    return fixed // copies if is_merged else fixed


def lattice_loads(model: LatticeModel, cars: int | None) -> list[int]:
    return [int(cars is not None and name in model.cars) for name in model.species]


def lattice_cells(
    model: LatticeModel, sites: int, cars: int | None, *, symbolic: bool, is_merged: bool
) -> CellRing:
    """`cars` is None if they can enter and leave."""
    bonds = bonds_of(moves_of(model, symbolic=symbolic))
    allowed = np.ones((sites + model.is_open, bonds.species), bool)
    if model.is_open:
        allowed[:, -1] = allowed[-1] = False
        allowed[-1, -1] = True
    loads = np.array(lattice_loads(model, cars) + [0] * model.is_open)
    return CellRing(model.species, loads, allowed, cars or 0, bonds.moves, is_merged and not model.is_open)


def queue_cells(
    kinds: Sequence[Levels], lives: Sequence[Any], copies: int, clients: int, is_merged: bool
) -> CellRing:
    """A symbol is (kind, length, phase); `lives` say which of each kind's states recur."""
    states = [(kind, int(n), int(phase)) for kind, live in enumerate(lives) for n, phase in np.argwhere(live)]
    number = {state: index for index, state in enumerate(states)}
    blocks = [[kind.at(n) for n in range(clients + 1)] for kind in kinds]

    def changes(state: tuple[int, int, int], table: int, step: int) -> list[tuple[int, sp.Expr]]:
        kind, n, phase = state
        targets = [
            (number.get((kind, n + step, new)), value)
            for new, value in enumerate(blocks[kind][n][table][phase, :])
        ]
        return [(target, value) for target, value in targets if value != 0 and target is not None]

    arrivals, departures, switches = (
        [changes(state, *how) for state in states] for how in ((0, 1), (1, -1), (2, 0))
    )
    moves = []
    for here, (kind, n, _) in enumerate(states):
        if copies * len(kinds) == 1:
            # A lone queue feeds itself.
            if n == clients:
                moves += [Move((here, here), (new, new), rate, 0) for new, rate in switches[here]]
                moves += [
                    Move((here, here), (back, back), rate * p, 1)
                    for new, rate in departures[here]
                    for back, p in arrivals[new]
                ]
            continue
        for ahead, (next_kind, m, _) in enumerate(states):
            fits = n + m == clients if copies * len(kinds) == 2 else n + m <= clients
            if fits and next_kind == (kind + 1) % len(kinds):
                moves += [Move((here, ahead), (new, ahead), rate, 0) for new, rate in switches[here]]
                moves += [
                    Move((here, ahead), (new, fed), rate * p, 1)
                    for new, rate in departures[here]
                    for fed, p in arrivals[ahead]
                ]
    kind_of, loads, _ = np.array(states).T
    allowed = np.arange(copies * len(kinds))[:, None] % len(kinds) == kind_of
    names = [(n, kinds[kind].phases[phase]) for kind, n, phase in states]
    return CellRing(names, loads.copy(), allowed, clients, moves, is_merged and len(kinds) == 1)
