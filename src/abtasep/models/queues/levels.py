"""A queue model lowered to matrices, level by level: as formulas, or as checked tables of floats."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.errors import InputError, LimitError
from abtasep.models.arithmetic import substitute
from abtasep.models.base import LARGEST_RATE
from abtasep.models.queues.model import LAMBDA, MAX_THRESHOLD, Entry, N, QueueModel

MAX_TABLE_CELLS = 40_000_000
_ROUNDING = 1e-12


class Blocks(NamedTuple):
    """From phase (row) to phase (column): probabilities on arrival, rates of departure, rates of switching."""

    arrivals: Any
    departures: Any
    switches: Any


LEVEL_STEPS = (1, -1, 0)  # what each of the `Blocks` adds to the level


@dataclass(frozen=True)
class Levels:
    """A queue's entries with their parameters bound."""

    phases: tuple[str, ...]
    entries: tuple[Entry, ...]
    values: tuple[sp.Expr, ...]

    @cached_property
    def threshold(self) -> int:
        """The level from which one set of formulas in n holds."""
        levels = [1, *(len(entry.when.truth) - 1 for entry in self.entries)]
        for value in self.values:
            for extreme in value.atoms(sp.Min, sp.Max):
                levels += _crossings(extreme)
        return max(levels)

    @cached_property
    def symbols(self) -> set[sp.Symbol]:
        return set().union(*(value.free_symbols for value in self.values))

    def with_values(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Levels":
        return replace(self, values=tuple(substitute(value, values) for value in self.values))

    def _cells(self, entry: Entry) -> Iterator[tuple[int, int]]:
        for source in self.phases if entry.source is None else [entry.source]:
            target = entry.target or source
            if entry.table != "switches" or source != target:
                yield self.phases.index(source), self.phases.index(target)

    def at(self, level: int | sp.Expr) -> Blocks:
        """The SymPy matrices at a level. A symbolic level stands for any from the threshold on."""
        is_symbolic = not sp.sympify(level).is_number
        size = len(self.phases)
        blocks = Blocks(sp.zeros(size), sp.zeros(size), sp.zeros(size))
        for entry, value in zip(self.entries, self.values):
            if entry.when(self.threshold if is_symbolic else int(level)):
                value = substitute(self.in_tail(value) if is_symbolic else value, {N: level})
                if value.has(sp.nan, sp.zoo):
                    raise InputError(f"{entry} is not finite at n = {level}")
                for cell in self._cells(entry):
                    getattr(blocks, entry.table)[cell] += value
        for phase in range(size):
            blocks.arrivals[phase, phase] += 1 - sum(blocks.arrivals[phase, :])
        return blocks

    def in_tail(self, value: sp.Expr) -> sp.Expr:
        """A formula from the threshold on, where a min or max may have made its last choice."""
        if not value.has(sp.Min, sp.Max):
            return value
        beyond = sp.Dummy(nonnegative=True)
        return substitute(substitute(value, {N: self.threshold + beyond}), {beyond: N - self.threshold})

    def entered(self, top: int, evaluate: Callable[[Entry, sp.Expr, Any], Any], dtype: type) -> Blocks:
        """What the entries alone put in levels 0 to `top`; `evaluate` gives a formula's values at some levels."""
        blocks = Blocks(*(np.zeros((top + 1, *[len(self.phases)] * 2), dtype) for _ in range(3)))
        for entry, value in zip(self.entries, self.values):
            truth = np.array(entry.when.truth)
            levels = np.flatnonzero(truth[np.minimum(np.arange(top + 1), len(truth) - 1)])
            column = evaluate(entry, value, levels)
            for source, target in self._cells(entry):
                getattr(blocks, entry.table)[levels, source, target] += column
        return blocks

    def table(self, top: int) -> Blocks:
        """Float arrays indexed by (level, phase, phase) for levels 0 to `top`, every value checked."""
        if LAMBDA in self.symbols:
            raise InputError("this queue's rates depend on the arrival rate: set it with -p lambda=VALUE")
        size = len(self.phases)
        if (top + 1) * size**2 > MAX_TABLE_CELLS:
            raise LimitError(f"this queue is limited to {MAX_TABLE_CELLS // size**2 - 1:,} clients")
        blocks = self.entered(top, _evaluate, float)
        left_over = 1 - blocks.arrivals.sum(axis=2)
        for level, phase in np.argwhere(left_over < -_ROUNDING)[:1]:
            guilty = [
                str(entry)
                for entry in self.entries
                if entry.table == "arrivals"
                and entry.when(level)
                and entry.source in (None, self.phases[phase])
            ]
            raise InputError(
                f"{' and '.join(guilty)}: the probabilities from phase {self.phases[phase]!r} "
                f"add up to {1 - left_over[level, phase]:g} at n = {level}, more than 1"
            )
        diagonal = np.arange(size)
        blocks.arrivals[:, diagonal, diagonal] += np.where(left_over > 4e-16, left_over, 0)
        return blocks


def require_valid(entry: Entry, value: sp.Expr, level: int) -> None:
    """Refuse an entry whose formula `value` is negative, or not a finite real number, at a level."""
    _evaluate_carefully(entry, sp.lambdify([N], value, "mpmath"), level)


def _crossings(extreme: sp.Expr) -> list[int]:
    """Levels at which a min or max of linear functions of n changes its choice."""
    levels = []
    for first in extreme.args:
        for second in extreme.args:
            slope = (first - second).diff(N)
            if slope.is_number and slope != 0 and (root := (second - first).subs(N, 0) / slope).is_number:
                levels.append(int(sp.ceiling(root)))
    return [level for level in levels if level <= MAX_THRESHOLD]


_OPERATIONS: dict[type, Any] = {
    sp.Add: np.add,
    sp.Mul: np.multiply,
    sp.Pow: np.power,
    sp.Min: np.minimum,
    sp.Max: np.maximum,
    sp.exp: np.exp,
    sp.log: np.log,
}


def _at_levels(value: sp.Expr, levels: Any) -> Any:
    if value == N:
        return levels
    if value.func not in _OPERATIONS:
        return np.longdouble(str(value.evalf(25)) if value.is_real else "nan")
    parts = [_at_levels(part, levels) for part in value.args]
    return reduce(_OPERATIONS[value.func], parts) if parts[1:] else _OPERATIONS[value.func](*parts)


def _evaluate(entry: Entry, value: sp.Expr, levels: NDArray[np.int64]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        # Extended precision keeps powers such as x**n in range for longer, and rounding below float64's.
        column = np.array(
            np.broadcast_to(_at_levels(value, levels.astype(np.longdouble)), levels.shape), float
        )
    doubtful = np.flatnonzero(~(column >= 0) | (column > LARGEST_RATE))
    if doubtful.size:
        careful = sp.lambdify([N], value, "mpmath")
        for index in doubtful:
            column[index] = _evaluate_carefully(entry, careful, int(levels[index]))
    return column


def _evaluate_carefully(entry: Entry, function: Any, level: int) -> float:
    try:
        with mpmath.workdps(40):
            value = mpmath.mpmathify(function(mpmath.mpf(level)))
    except ZeroDivisionError:
        value = mpmath.inf
    if mpmath.im(value) != 0 or not mpmath.isfinite(value):
        raise InputError(f"{entry} is not a finite real number at n = {level}")
    if value.real > LARGEST_RATE:
        raise InputError(f"{entry} is above {LARGEST_RATE:g}, the largest rate allowed, at n = {level}")
    if value < -1e-30:
        raise InputError(f"{entry} is negative ({float(value):g}) at n = {level}")
    return max(float(value), 0.0)


def _bind(model: QueueModel, entry: Entry, symbolic: bool) -> sp.Expr:
    try:
        value = model._bound(entry.value, symbolic=symbolic)
    except InputError as error:
        raise InputError(f"{entry}: {error}") from None
    if value.has(sp.nan, sp.zoo):
        first = entry.when.truth.index(True) if True in entry.when.truth else 0
        raise InputError(f"{entry} is not finite at n = {first} with these parameters")
    return value


def levels_of(model: QueueModel, *, symbolic: bool = False, free_arrivals: bool = False) -> Levels:
    """Bind all parameters, or only the chosen ones if `symbolic`. `free_arrivals` keeps `lambda` a symbol."""
    if free_arrivals and "lambda" in model.parameters:
        model = model._without("lambda")
    return Levels(
        model.phases, model.entries, tuple(_bind(model, entry, symbolic) for entry in model.entries)
    )
