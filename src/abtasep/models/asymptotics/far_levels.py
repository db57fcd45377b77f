"""A queue's matrices at all the *far levels*, those from its threshold on: their validity, limits and bounds.

There each cell of the `Blocks` is one formula in n, so `formula` can give its limit, and bounds on it that hold from
any level on. Bounds on a matrix are taken cell by cell. They hold at every level, though no one level need reach them.

A formula that oscillates has no limit. So the remainder of n on division by the period is made part of the phase: a
*state* here is the pair (remainder, phase), numbered remainder * phases + phase. Between states, nothing oscillates.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from mpmath import mpf

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Flags, Real, Reals
from abtasep.models.asymptotics.formula import first_level_not_positive, formula_of
from abtasep.models.asymptotics.intervals import INFINITY, constant, high, low
from abtasep.models.asymptotics.periods import by_remainder
from abtasep.models.queues.entry_values import require_valid
from abtasep.models.queues.levels import LEVEL_STEPS, Blocks, Levels
from abtasep.models.queues.model import N

# A rate may touch 0, but intervals can prove only strict inequalities. So it is proved to stay above minus this, which
# is also what `entry_values` takes for a rounded 0. The same goes for the probability that arrivals leave over.
_SLACK = sp.Rational(1, 10**30)
# Intervals have 77 digits. Bounds narrower than this, relative to their size, may show nothing but their rounding.
_ROUNDING = 1e-70
# How many queues keep their results. It only bounds the memory of a long sweep.
_CACHED_QUEUES = 256


def _first_negative(formula: sp.Expr, first: int) -> int | None:
    """The lowest level from `first` on at which a formula may be negative or undefined. Constants are not checked."""
    if not formula.has(N):
        return None
    return first_level_not_positive([piece + _SLACK for (piece,) in by_remainder([formula])], first)


@lru_cache(maxsize=_CACHED_QUEUES)
def check_every_level(levels: Levels) -> None:
    """Refuse a rate or a probability that goes wrong at any level, however high."""
    first = levels.threshold
    # Making the table checks the low levels, and with them every constant.
    levels.table(first + 1)
    acting = [
        (entry, levels.in_tail(value))
        for entry, value in zip(levels.entries, levels.values)
        if entry.when(first)
    ]
    for entry, value in acting:
        level = _first_negative(value, first)
        if level is not None:
            # This names the fault, if the value at that level confirms one.
            require_valid(entry, value, level)
            raise LimitError(
                f"cannot establish that {entry} is a real number, not negative, from n = {level} on"
            )
    for phase in levels.phases:
        probabilities = [
            value for entry, value in acting if entry.table == "arrivals" and entry.source in (None, phase)
        ]
        level = _first_negative(1 - sp.Add(*probabilities), first)
        if level is not None:
            raise InputError(
                f"the probabilities of arrivals from phase {phase!r} add up to more than 1 at n = {level}"
            )


class Transition(NamedTuple):
    """A cell between two states that is not 0. `block` is `ARRIVALS`, `DEPARTURES` or `SWITCHES`."""

    block: int
    source: int
    target: int
    formula: sp.Expr


class FarLevels:
    """A queue's matrices from its threshold on, as matrices from state to state. Their numbers are mpmath's.

    Attributes
    ----------
    phases, period, size
        The numbers of phases, of remainders and of states.
    moves
        Every `Transition`.
    """

    def __init__(self, levels: Levels) -> None:
        cells: dict[tuple[int, int, int], sp.Expr] = {}
        for block, matrix in enumerate(levels.at(N)):
            for (old_phase, new_phase), formula in matrix.todok().items():
                cells[block, old_phase, new_phase] = formula
        pieces = by_remainder(list(cells.values()))
        self.phases = len(levels.phases)
        self.period = len(pieces)
        self.size = self.period * self.phases
        self.moves: list[Transition] = []
        for remainder, formulas in enumerate(pieces):
            for (block, old_phase, new_phase), formula in zip(cells, formulas):
                if formula != 0:
                    source = self.state(remainder, old_phase)
                    target = self.state(remainder + LEVEL_STEPS[block], new_phase)
                    self.moves.append(Transition(block, source, target, formula))

    def state(self, level: int, phase: int) -> int:
        """Return the number of the state that a phase at a level belongs to."""
        return (level % self.period) * self.phases + phase

    def _matrices(self, number_for: Callable[[sp.Expr], Real]) -> Blocks[Reals]:
        """The matrices with a number in place of each formula."""
        matrices: Reals = np.zeros((len(LEVEL_STEPS), self.size, self.size), object)
        for move in self.moves:
            matrices[move.block, move.source, move.target] = number_for(move.formula)
        return Blocks(*matrices)

    @cached_property
    def can_move(self) -> Flags:
        """Whether any transition leads from one state (row) to another (column), even at a rate that tends to 0."""
        can_move = np.zeros((self.size, self.size), bool)
        for move in self.moves:
            can_move[move.source, move.target] = True
        return can_move

    def reached(self, level: int, phases: Flags) -> Flags:
        """Return the states that can follow from the flagged phases of a level."""
        states = np.zeros(self.size, bool)
        states[self.state(level, 0) + np.flatnonzero(phases)] = True
        while True:
            with_next = states | (states @ self.can_move)
            if np.array_equal(with_next, states):
                return states
            states = with_next

    @cached_property
    def limits(self) -> Blocks[Reals]:
        """The limits of the matrices as n grows, to about 75 digits. Cells may be infinite."""

        def limit(formula: sp.Expr) -> mpf:
            exact = formula_of(formula).limit
            return INFINITY if exact == sp.oo else high(constant(exact))

        return self._matrices(limit)

    def bounds(self, first: int) -> tuple[Blocks[Reals], Blocks[Reals]]:
        """Return a lower and an upper bound on each cell, for all levels from `first` on."""
        # `check_every_level` has shown that no cell is negative, but for `_SLACK`.
        least = self._matrices(lambda formula: max(low(formula_of(formula).bounds(first)), 0))
        most = self._matrices(lambda formula: high(formula_of(formula).bounds(first)))
        return least, most

    def steepest_service(self, first: int) -> Real:
        """Return an upper bound on the service rate divided by n, in any state, from level `first` on."""
        per_client = self._matrices(lambda formula: high(formula_of(formula / N).bounds(first)))
        steepest: Real = per_client.departures.sum(axis=1).max()
        return steepest

    def variation(self, first: int, unit: float) -> Real:
        """Return how much any cell can still change from level `first` on, or 1 if that is more.

        A rate is measured against the rate `unit`, and a probability against 1. Dividing by the smaller of the two
        covers both. Matrices with a period never settle, and give 1.
        """
        if self.period > 1:
            return mpf(1)
        widths = [_width_from(move.formula, first) for move in self.moves if move.formula.has(N)]
        return min(max(widths, default=0) / min(unit, 1), mpf(1))


def _width_from(formula: sp.Expr, first: int) -> mpf:
    """A bound on the difference between any two values of a formula, from level `first` on."""
    bounds = formula_of(formula).bounds(first)
    width = high(bounds.delta)
    if width < _ROUNDING * high(bounds):
        # In 1 + 2^-n the rounding of the 1 hides how little the rest varies, so bound the rest alone.
        _, varying = sp.expand_mul(formula).as_independent(N, as_Add=True)
        width = min(width, high(formula_of(varying).bounds(first).delta))
    return width


@lru_cache(maxsize=_CACHED_QUEUES)
def far_levels(levels: Levels) -> FarLevels:
    """Return the `FarLevels` of a queue whose parameters all have values, after `check_every_level`."""
    check_every_level(levels)
    return FarLevels(levels)
