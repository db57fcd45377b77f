"""All levels of a queue from its threshold on: whether their rates are valid, and how far they can vary."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.errors import InputError, LimitError
from abtasep.models.asymptotics.formula import formula_of
from abtasep.models.asymptotics.intervals import Real, constant, high, low
from abtasep.models.asymptotics.periods import by_remainder, first_with_remainder
from abtasep.models.queues.entry_values import require_valid
from abtasep.models.queues.levels import LEVEL_STEPS, Blocks, Levels
from abtasep.models.queues.model import N

# A rate may touch 0, and a sum of probabilities 1. They are at fault once they pass by this much.
_SLACK = sp.Rational(1, 10**30)
# Bounds narrower than this, relative to their size, may show nothing but their rounding.
_ROUNDING = 1e-70


def _first_negative(formula: sp.Expr, first: int) -> int | None:
    pieces = by_remainder([formula])
    levels = (
        formula_of(piece + _SLACK).first_not_positive(
            first_with_remainder(first, rest, len(pieces)), len(pieces)
        )
        for rest, (piece,) in enumerate(pieces)
    )
    return min((level for level in levels if level is not None), default=None)


@lru_cache(maxsize=256)
def check_every_level(levels: Levels) -> None:
    """Refuse a rate or a probability that goes wrong at any level, however high."""
    first = levels.threshold
    levels.table(first + 1)
    acting = [
        (entry, levels.in_tail(value))
        for entry, value in zip(levels.entries, levels.values)
        if entry.when(first)
    ]
    for entry, value in acting:
        if value.has(N) and (level := _first_negative(value, first)) is not None:
            require_valid(entry, value, level)
            raise LimitError(
                f"cannot establish that {entry} is a real number, not negative, from n = {level} on"
            )
    for phase in levels.phases:
        total = sp.Add(
            *(value for entry, value in acting if entry.table == "arrivals" and entry.source in (None, phase))
        )
        if total.has(N) and (level := _first_negative(1 - total, first)) is not None:
            raise InputError(
                f"the probabilities of arrivals from phase {phase!r} add up to more than 1 at n = {level}"
            )


class Move(NamedTuple):
    """A cell of the `Blocks`, between states numbered remainder * phases + phase."""

    block: int
    source: int
    target: int
    formula: sp.Expr


class FarLevels:
    """A queue's matrices beyond the threshold. The remainder of n joins the phase, so no formula oscillates."""

    def __init__(self, levels: Levels) -> None:
        self.phases = len(levels.phases)
        cells = {
            (block, source, target): formula
            for block, matrix in enumerate(levels.at(N))
            for (source, target), formula in matrix.todok().items()
        }
        pieces = by_remainder(list(cells.values()))
        self.period = len(pieces)
        self.size = self.period * self.phases
        self.moves = [
            Move(block, self.state(rest, source), self.state(rest + LEVEL_STEPS[block], target), formula)
            for rest, formulas in enumerate(pieces)
            for (block, source, target), formula in zip(cells, formulas)
            if formula != 0
        ]

    def state(self, level: int, phase: int) -> int:
        return level % self.period * self.phases + phase

    def _table(self, read: Callable[[sp.Expr], Real | int]) -> Blocks:
        table = np.zeros((3, self.size, self.size), object)
        for move in self.moves:
            table[move[:3]] = read(move.formula)
        return Blocks(*table)

    @cached_property
    def pattern(self) -> NDArray[np.bool_]:
        """The states that each state can move to."""
        return np.array(self._table(lambda _: 1)).sum(axis=0) > 0

    def reached(self, level: int, phases: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The states that can follow from these phases of a level."""
        states = np.zeros(self.size, bool)
        states[self.state(level, 0) + np.flatnonzero(phases)] = True
        while ((more := states | states @ self.pattern) != states).any():
            states = more
        return states

    @cached_property
    def limits(self) -> Blocks:
        """To 75 digits. They may be infinite."""

        def limit(formula: sp.Expr) -> Real:
            exact = formula_of(formula).limit
            return mpmath.inf if exact == sp.oo else high(constant(exact))

        return self._table(limit)

    def bounds(self, first: int) -> tuple[Blocks, Blocks]:
        """The least and the greatest that each cell can be, from level `first` on."""
        least = self._table(lambda formula: max(low(formula_of(formula).bounds(first)), 0))
        return least, self._table(lambda formula: high(formula_of(formula).bounds(first)))

    def steepest_service(self, first: int) -> Real:
        """A bound on the service rate over n, from level `first` on."""
        slopes = self._table(lambda formula: high(formula_of(formula / N).bounds(first)))
        return slopes.departures.sum(axis=1).max()

    def _variations(self, first: int) -> Iterator[Real]:
        for move in self.moves:
            if move.formula.has(N):
                bounds = formula_of(move.formula).bounds(first)
                width = high(bounds.delta)
                if width < _ROUNDING * high(bounds):
                    varying = sp.expand_mul(move.formula).as_independent(N, as_Add=True)[1]
                    width = min(width, high(formula_of(varying).bounds(first).delta))
                yield width

    def variation(self, first: int, unit: float) -> Real:
        """How far the matrices can still change from level `first` on: at most 1, in units of the rate `unit`."""
        if self.period > 1:
            return mpmath.mpf(1)
        return min(max(self._variations(first), default=0) / min(unit, 1), mpmath.mpf(1))


@lru_cache(maxsize=256)
def far_levels(levels: Levels) -> FarLevels:
    """The checked `FarLevels` of a queue whose parameters all have values."""
    check_every_level(levels)
    return FarLevels(levels)
