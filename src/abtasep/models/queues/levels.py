"""A queue model as matrices, level by level: as formulas, or as checked tables of floats.

Notation
--------
- A state is (n, phase). The *level* n is the number of clients.
- lambda is the rate of the Poisson arrivals at a queue alone. In a ring, a client arrives when the queue before it
  serves one.
- The *threshold* is the level from which on the same entries act, so that one set of formulas in n holds.

A transition changes the level by at most 1, so a queue is a quasi-birth-death process whose rates may depend on the
level. At each level it has three matrices from phase to phase, the `Blocks`. The blocks of its generator are
lambda * arrivals (up), departures (down) and, off the diagonal, switches (within the level).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Floats, Integers, Reals
from abtasep._support.wording import parameter_setting
from abtasep.models.arithmetic import substitute
from abtasep.models.queues.conditions import MAX_THRESHOLD
from abtasep.models.queues.entry_values import checked_values
from abtasep.models.queues.model import LAMBDA, Entry, N, QueueModel

# Cells in each of a table's three arrays: together they take about 1 GB.
MAX_TABLE_CELLS = 40_000_000
# Probabilities may add up to this much more than 1. It is far above the rounding of their sum.
_ALLOWED_EXCESS = 1e-12
# A shortfall from 1 of a few units in float64's last place is rounding. As a probability it would make a
# transition that the model does not have.
_ROUNDING_SHORTFALL = 4e-16

Block = TypeVar("Block", covariant=True)
NewBlock = TypeVar("NewBlock")


class Blocks(NamedTuple, Generic[Block]):
    """A queue's three matrices, each from phase (row) to phase (column).

    They are SymPy matrices or arrays. An array for several levels is indexed by [level, phase, phase].

    Attributes
    ----------
    arrivals
        The probabilities of the phase after an arrival. Each row adds up to 1.
    departures
        The rates at which a client leaves, by the phase after that.
    switches
        The rates at which the phase alone changes. The diagonal is 0.
    """

    arrivals: Block
    departures: Block
    switches: Block

    def map(self, function: Callable[[Block], NewBlock]) -> Blocks[NewBlock]:
        """Return the result of `function` on each of the three."""
        return Blocks(function(self.arrivals), function(self.departures), function(self.switches))


# The place of each block in `Blocks`, and what its transitions add to the level.
ARRIVALS, DEPARTURES, SWITCHES = range(3)
LEVEL_STEPS = (1, -1, 0)


@dataclass(frozen=True)
class Levels:
    """A queue with its parameters put in, from which the `Blocks` of any level can be had.

    Attributes
    ----------
    phases, entries
        Those of the `QueueModel`.
    values
        For each entry, its rate or probability: a formula in n and in any parameters that were left as symbols.
    """

    phases: tuple[str, ...]
    entries: tuple[Entry, ...]
    values: tuple[sp.Expr, ...]

    @cached_property
    def threshold(self) -> int:
        """The level, at least 1, from which no entry starts or stops acting.

        It is also past the kinks of a min or max of linear formulas, such as min(n, 3), up to `MAX_THRESHOLD`.
        """
        changes = [entry.when.last_change for entry in self.entries]
        for value in self.values:
            for extreme in value.atoms(sp.Min, sp.Max):
                changes += _kinks(extreme)
        return max([1, *changes])

    @cached_property
    def symbols(self) -> set[sp.Symbol]:
        """The symbols in the values, with n if any value depends on it."""
        return {symbol for value in self.values for symbol in value.free_symbols}

    def with_values(self, values: Mapping[sp.Symbol, sp.Expr]) -> Levels:
        """Return the same queue with `values` in place of their symbols."""
        return replace(self, values=tuple(substitute(value, values) for value in self.values))

    def _cells(self, entry: Entry) -> Iterator[tuple[int, int]]:
        """The (row, column) of each cell of its block to which an entry adds."""
        sources = self.phases if entry.source is None else [entry.source]
        for source in sources:
            target = entry.target or source
            changes_nothing = entry.table == "switches" and source == target
            if not changes_nothing:
                yield self.phases.index(source), self.phases.index(target)

    def at(self, level: int | sp.Expr) -> Blocks[sp.Matrix]:
        """Return the exact matrices at a level. A formula, such as n + 1, stands for any from the threshold on."""
        is_formula = not sp.sympify(level).is_number
        size = len(self.phases)
        blocks = Blocks(sp.zeros(size), sp.zeros(size), sp.zeros(size))
        for entry, value in zip(self.entries, self.values):
            if not entry.when(self.threshold if is_formula else int(level)):
                continue
            at_level = substitute(self.in_tail(value) if is_formula else value, {N: level})
            if at_level.has(sp.nan, sp.zoo):
                raise InputError(f"{entry} is not finite at n = {level}")
            for cell in self._cells(entry):
                _block_of(entry, blocks)[cell] += at_level
        # With the probability that the entries leave over, an arrival keeps the phase.
        for phase in range(size):
            blocks.arrivals[phase, phase] += 1 - sum(blocks.arrivals[phase, :])
        return blocks

    def in_tail(self, value: sp.Expr) -> sp.Expr:
        """Return a formula simplified for n from the threshold on, where min(n, 3) is just 3."""
        if not value.has(sp.Min, sp.Max):
            return value
        # SymPy resolves a min or max once it knows the sign of n - threshold.
        beyond = sp.Dummy(nonnegative=True)
        resolved = substitute(value, {N: self.threshold + beyond})
        return substitute(resolved, {beyond: N - self.threshold})

    def entered(
        self, top: int, evaluate: Callable[[Entry, sp.Expr, Integers], ArrayLike], dtype: type
    ) -> Blocks[Reals]:
        """Return what the entries put in levels 0 to `top`, without the arrivals' left-over probability.

        `evaluate(entry, value, levels)` gives the numbers, of type `dtype`, at the levels where an entry acts.
        """
        shape = (top + 1, len(self.phases), len(self.phases))
        blocks: Blocks[Reals] = Blocks(np.zeros(shape, dtype), np.zeros(shape, dtype), np.zeros(shape, dtype))
        for entry, value in zip(self.entries, self.values):
            levels = _acting_levels(entry, top)
            numbers = evaluate(entry, value, levels)
            for source, target in self._cells(entry):
                _block_of(entry, blocks)[levels, source, target] += numbers
        return blocks

    def table(self, top: int) -> Blocks[Floats]:
        """Return the matrices of levels 0 to `top` as floats, indexed by [level, phase, phase].

        Raises
        ------
        InputError
            If a rate or a probability is invalid at one of these levels, or lambda is needed and has no value.
        LimitError
            If the table would be too large.
        """
        if LAMBDA in self.symbols:
            raise InputError(
                f"this queue's rates depend on the arrival rate: set it with {parameter_setting('lambda')}"
            )
        size = len(self.phases)
        if (top + 1) * size**2 > MAX_TABLE_CELLS:
            raise LimitError(f"this queue is limited to {MAX_TABLE_CELLS // size**2 - 1:,} clients")
        blocks = self.entered(top, checked_values, float)
        left_over = 1 - blocks.arrivals.sum(axis=2)
        self._refuse_excess_probability(left_over)
        diagonal = np.arange(size)
        blocks.arrivals[:, diagonal, diagonal] += np.where(left_over > _ROUNDING_SHORTFALL, left_over, 0)
        return blocks

    def _refuse_excess_probability(self, left_over: Floats) -> None:
        """`left_over[level, phase]` is 1 less the sum of the probabilities on an arrival."""
        faults = np.argwhere(left_over < -_ALLOWED_EXCESS)
        if len(faults) == 0:
            return
        level, phase = faults[0]
        at_fault = [
            str(entry)
            for entry in self.entries
            if entry.table == "arrivals" and entry.when(level) and entry.source in (None, self.phases[phase])
        ]
        raise InputError(
            f"{' and '.join(at_fault)}: the probabilities from phase {self.phases[phase]!r} "
            f"add up to {1 - left_over[level, phase]:g} at n = {level}, more than 1"
        )


def _block_of(entry: Entry, blocks: Blocks[Block]) -> Block:
    return blocks[Blocks._fields.index(entry.table)]


def _acting_levels(entry: Entry, top: int) -> Integers:
    """The levels from 0 to `top` at which an entry acts."""
    acts = np.array(entry.when.truth)
    return np.flatnonzero(acts[np.minimum(np.arange(top + 1), entry.when.last_change)])


def _kinks(extreme: sp.Expr) -> list[int]:
    """The levels, rounded up, at which two arguments of a min or max cross, if their difference is linear in n."""
    levels = []
    for first, second in combinations(extreme.args, 2):
        slope = (first - second).diff(N)
        if not slope.is_number or slope == 0:
            continue
        crossing = (second - first).subs(N, 0) / slope
        if crossing.is_number:
            levels.append(int(sp.ceiling(crossing)))
    return [level for level in levels if level <= MAX_THRESHOLD]


def _with_parameters_put_in(model: QueueModel, entry: Entry, *, symbolic: bool) -> sp.Expr:
    try:
        value = model._bound(entry.value, symbolic=symbolic)
    except InputError as error:
        raise InputError(f"{entry}: {error}") from None
    if value.has(sp.nan, sp.zoo):
        first_level = entry.when.truth.index(True) if any(entry.when.truth) else 0
        raise InputError(f"{entry} is not finite at n = {first_level} with these parameters")
    return value


def levels_of(model: QueueModel, *, symbolic: bool = False, free_arrivals: bool = False) -> Levels:
    """Return a queue with the values of its parameters put in.

    If `symbolic`, those that the user has not set stay symbols. If `free_arrivals`, lambda stays a symbol.
    """
    if free_arrivals and "lambda" in model.parameters:
        model = model._without("lambda")
    values = tuple(_with_parameters_put_in(model, entry, symbolic=symbolic) for entry in model.entries)
    return Levels(model.phases, model.entries, values)
