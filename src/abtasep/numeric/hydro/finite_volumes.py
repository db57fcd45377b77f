"""The mean field in time, on a ring: second order, conservative, and with every density kept in [0, 1].

Transport takes limited linear reconstructions, the swaps' own two-sided flux, and Heun's steps. Changes of species
take modified Patankar steps, which stay positive however stiff. Strang's splitting joins the two.
Every inner loop runs over cells, so that it is vectorised.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from abtasep._support.jit import inline, kernel
from abtasep.symbolic.hydro.mean_field import MeanField

COURANT = 0.45  # positivity needs at most 1/2
_BLOCK, _CALL_WORK = 256, 20_000_000


@inline
def _reconstruct(padded: Any, slopes: Any, rises: Any, falls: Any, width: int) -> None:
    """Half of each cell's change, by the monotonised central limiter, and scaled to add up to 0 over the species."""
    rises[:], falls[:] = 1e-300, 1e-300
    for species in range(len(padded)):
        row, slope = padded[species], slopes[species]
        for cell in range(width + 2):
            behind, ahead = row[cell + 1] - row[cell], row[cell + 2] - row[cell + 1]
            rise = max(min(min(behind, ahead), (behind + ahead) / 4), 0.0)
            fall = max(min(min(-behind, -ahead), -(behind + ahead) / 4), 0.0)
            slope[cell] = rise - fall
            rises[cell] += rise
            falls[cell] += fall
    for cell in range(width + 2):
        ratio = falls[cell] / rises[cell]
        rises[cell], falls[cell] = min(ratio, 1.0), min(1 / ratio, 1.0)
    for species in range(len(padded)):
        slope = slopes[species]
        for cell in range(width + 2):
            slope[cell] = max(slope[cell], 0.0) * rises[cell] + min(slope[cell], 0.0) * falls[cell]


@kernel
def _transport(state: Any, into: Any, keep: float, pairs: Any, rates: Any) -> None:
    """into = keep into + (1 - keep) (state after one Euler step). `rates` include the step over the cell's width."""
    size, cells = state.shape
    padded, slopes, fluxes = (
        np.empty((size, _BLOCK + 4)),
        np.empty((size, _BLOCK + 4)),
        np.empty((size, _BLOCK + 4)),
    )
    rises, falls, passed = np.empty(_BLOCK + 4), np.empty(_BLOCK + 4), np.empty(_BLOCK + 4)
    for first in range(0, cells, _BLOCK):
        width = min(_BLOCK, cells - first)
        for species in range(size):
            source, row = state[species, first:], padded[species]
            for cell in range(width):
                row[cell + 2] = source[cell]
            for cell in (0, 1, width + 2, width + 3):
                row[cell] = state[species, (first + cell - 2) % cells]
        _reconstruct(padded, slopes, rises, falls, width)
        fluxes[:] = 0
        for index in range(len(rates)):
            (left, right), rate = pairs[index], rates[index]
            a, slope_a, b, slope_b = padded[left], slopes[left], padded[right], slopes[right]
            for face in range(width + 1):
                passed[face] = rate * (a[face + 1] + slope_a[face]) * (b[face + 2] - slope_b[face + 1])
            for flux, sign in ((fluxes[left], 1.0), (fluxes[right], -1.0)):
                for face in range(width + 1):
                    flux[face] += sign * passed[face]
        for species in range(size):
            target, row, flux = into[species, first:], padded[species], fluxes[species]
            for cell in range(width):
                target[cell] = keep * target[cell] + (1 - keep) * (
                    row[cell + 2] + (flux[cell] - flux[cell + 1])
                )


@inline
def _settle(moves: Any, values: Any, slack: Any, active: Any, width: int) -> None:
    """Solve new = values + what moves in - what moves out, in place. No subtraction, so stiffness costs no digits."""
    slack[:] = 1
    for step in range(len(active)):
        k = active[step]
        pivot, own = moves[k, k], slack[k]
        for cell in range(width):
            pivot[cell] = own[cell]
        for j in active[step + 1 :]:
            out = moves[k, j]
            for cell in range(width):
                pivot[cell] += out[cell]
        for cell in range(width):
            pivot[cell] = 1 / pivot[cell]
        for i in active[step + 1 :]:
            _add_product(values[i], moves[k, i], values[k], pivot, width)
            _add_product(slack[i], moves[i, k], own, pivot, width)
            for j in active[step + 1 :]:
                if i != j:
                    _add_product(moves[i, j], moves[i, k], moves[k, j], pivot, width)
    for step in range(len(active) - 1, -1, -1):
        k = active[step]
        value, pivot = values[k], moves[k, k]
        for cell in range(width):
            value[cell] *= pivot[cell]
        for i in active[step + 1 :]:
            _add_product(value, moves[i, k], values[i], pivot, width)


@inline
def _add_product(total: Any, a: Any, b: Any, c: Any, width: int) -> None:
    for cell in range(width):
        total[cell] += a[cell] * (b[cell] * c[cell])


@kernel
def _react(state: Any, triples: Any, rates: Any, active: Any) -> None:
    """`triples` are (old, new, neighbour), and `rates` include the step."""
    size, cells = state.shape
    moves, slack, trial = (
        np.empty((size, size, _BLOCK)),
        np.empty((size, _BLOCK)),
        np.empty((2, size, _BLOCK)),
    )
    for first in range(0, cells, _BLOCK):
        width = min(_BLOCK, cells - first)
        for stage in range(2):
            moves[:] = 0
            for species in range(size):
                start, row = state[species, first:], trial[stage, species]
                for cell in range(width):
                    row[cell] = start[cell]
            for index in range(len(rates)):
                (old, new, other), rate = triples[index], rates[index]
                move, before, beside = moves[old, new], trial[stage, old], trial[stage, other]
                later, later_beside = trial[0, old], trial[0, other]
                for cell in range(width):
                    move[cell] += (
                        rate
                        / 2
                        * (
                            beside[cell] * (before[cell] + 1e-200) / (later[cell] + 1e-200)
                            + later_beside[cell]
                        )
                    )
            _settle(moves, trial[stage], slack, active, width)
        for species in active:
            target, row = state[species, first:], trial[1, species]
            for cell in range(width):
                target[cell] = row[cell]


@kernel
def _advance(state: Any, swaps: Any, changes: Any, active: Any, steps: int) -> None:
    (pairs, swap_rates), (triples, change_rates), stage = swaps, changes, np.zeros_like(state)
    for step in range(steps + 1):
        if len(active):
            _react(state, triples, change_rates / 2 if step in (0, steps) else change_rates, active)
        if step < steps:
            _transport(state, stage, 0.0, pairs, swap_rates)
            _transport(stage, state, 0.5, pairs, swap_rates)


class FiniteVolumes:
    """Tables of the derived equations' coefficients, for cells of `width` sites."""

    def __init__(self, field: MeanField, width: float) -> None:
        swaps = np.array(field.swaps, float)
        changes = np.zeros((len(swaps),) * 3)
        for place, rate in field.changes.todok().items():
            changes[place] = [float(sp.diff(rate, density)) for density in field.densities]
        self._swaps, self._changes = (
            (np.argwhere(swaps), swaps[swaps > 0] / width),
            (np.argwhere(changes), changes[changes > 0]),
        )
        self._active = np.unique(self._changes[0][:, :2])
        # Without transport, the step has only the changes to resolve.
        pace = swaps.max() / width or 20 * changes.max()
        self.longest_step = COURANT / pace if pace else math.inf

    def steps_for(self, duration: float) -> int:
        return max(1, math.ceil(duration / self.longest_step))

    def advance(self, state: Any, duration: float) -> Iterator[int]:
        """Evolve densities by (species, cell) in place, yielding the steps just done."""
        left = self.steps_for(duration)
        step, most = duration / left, max(1, _CALL_WORK // (state.size * len(state)))
        swaps, changes = (
            (np.ascontiguousarray(places), rates * step) for places, rates in (self._swaps, self._changes)
        )
        while left:
            _advance(state, swaps, changes, self._active, min(left, most))
            yield min(left, most)
            left -= min(left, most)
