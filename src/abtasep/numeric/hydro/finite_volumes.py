"""The mean-field equations in time, on a ring that is cut into cells (section 2.5).

The scheme is of second order, conserves the cars, and keeps every density in [0, 1]. It treats the two sides of
d rho/dt + d flux/dx = source in turn, by Strang's splitting: half a step of the sources (`reactions`), a whole step of
the fluxes (`transport`), and another half step of the sources.

The fluxes take Heun's step, which is the mean of the start and of the state after two successive Euler steps. It
therefore keeps the bounds that an Euler step keeps.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import sympy as sp

from abtasep._support.jit import kernel
from abtasep._support.types import Floats, Integers
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.moves import BOND_WIDTH, MoveSet
from abtasep.numeric.hydro.reactions import Changes, react
from abtasep.numeric.hydro.transport import Swaps, transport
from abtasep.symbolic.hydro.steps import steps_of

# The largest rate * step/(width of a cell). Densities stay positive up to 1/2, and this leaves a margin.
COURANT = 0.45
# If nothing moves, only accuracy limits the step. It is then this many times shorter than COURANT/(fastest change).
_STEPS_PER_CHANGE = 20
# The work of one call of the kernel, in cells * steps * species^2. Progress and Ctrl-C wait for a call to end.
_WORK_PER_CALL = 20_000_000

_RatesBySpecies: TypeAlias = dict[tuple[int, ...], sp.Expr]


@kernel
def _take_steps(state: Floats, swaps: Swaps, changes: Changes, steps: int) -> None:
    """Advance `state` in place. The half steps of the sources between two transports are joined into one."""
    half_changes = Changes(changes.triples, changes.rates / 2, changes.changing)
    after_euler = np.zeros_like(state)
    for step in range(steps + 1):
        if len(changes.changing):
            react(state, half_changes if step in (0, steps) else changes)
        if step < steps:
            transport(state, after_euler, 0.0, swaps)
            transport(after_euler, state, 0.5, swaps)


def _as_arrays(rates: _RatesBySpecies, columns: int) -> tuple[Integers, Floats]:
    """A row of species for each entry, in order, and its rate. Rates too small for a float are left out."""
    keys = sorted(key for key, rate in rates.items() if float(rate))
    return np.array(keys, np.int64).reshape(-1, columns), np.array([float(rates[key]) for key in keys])


def _kernel_tables(rules: MoveSet) -> tuple[Swaps, Changes]:
    """The moves as the kernels take them: on bonds, with rates per unit of time."""
    bonds = bonds_of(rules)
    swap_rates: _RatesBySpecies = defaultdict(lambda: sp.S.Zero)
    change_rates: _RatesBySpecies = defaultdict(lambda: sp.S.Zero)
    for move in bonds.moves:
        left, right = steps_of(move, bonds)
        if left.distance:
            swap_rates[move.before] += move.rate
        for step, neighbour in ((left, right), (right, left)):
            if step.old != step.new:
                change_rates[step.old, step.new, neighbour.old] += move.rate
    triples, rates = _as_arrays(change_rates, columns=3)
    changing = np.unique(triples[:, :2])
    return Swaps(*_as_arrays(swap_rates, columns=BOND_WIDTH)), Changes(triples, rates, changing)


class FiniteVolumes:
    """The scheme for the moves of a ring, on cells of `width` sites. `longest_step` is the longest that it takes.

    Raises
    ------
    LimitError
        If a move has more than two sites: the kernels' fluxes are those across a bond.
    """

    def __init__(self, rules: MoveSet, width: float) -> None:
        swaps, self._changes = _kernel_tables(rules)
        self._swaps = swaps._replace(rates=swaps.rates / width)
        if len(self._swaps.rates):
            self.longest_step = COURANT / float(self._swaps.rates.max())
        elif len(self._changes.rates):
            self.longest_step = COURANT / (_STEPS_PER_CHANGE * float(self._changes.rates.max()))
        else:
            self.longest_step = math.inf

    def steps_for(self, duration: float) -> int:
        """Return the number of equal steps that `advance` takes for this duration."""
        return max(1, math.ceil(duration / self.longest_step))

    def advance(self, state: Floats, duration: float) -> Iterator[int]:
        """Evolve densities by (species, cell) in place. From time to time, yield the number of steps just done."""
        steps = self.steps_for(duration)
        step = duration / steps
        swaps = self._swaps._replace(rates=self._swaps.rates * step)
        changes = self._changes._replace(rates=self._changes.rates * step)
        species, cells = state.shape
        steps_per_call = max(1, _WORK_PER_CALL // (cells * species**2))
        for done in range(0, steps, steps_per_call):
            batch = min(steps_per_call, steps - done)
            _take_steps(state, swaps, changes, batch)
            yield batch
