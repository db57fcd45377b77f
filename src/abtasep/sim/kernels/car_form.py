"""Rings on which a car sees only whether it has room ahead, stored as each car's gap and species."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.jit import inline, kernel
from abtasep.models.lattices.bonds import Bonds
from abtasep.sim.kernels.xoroshiro import U

OUTCOMES = 3
# An outcome is one integer: whether it hops, the car's new kind (2 * species), whether anything happens.
HOP, KIND_SHIFT, EVENT_SHIFT = 1, 8, 32
COUNTERS = HOP | 1 << EVENT_SHIFT


@dataclass(frozen=True)
class CarTables:
    """By class, which is kind + (has room). The outcome's index is the number of thresholds above a draw."""

    thresholds: NDArray[np.uint64]
    outcomes: NDArray[np.int64]
    rates: NDArray[np.float64]
    hop_rates: NDArray[np.float64]
    least_rate: float


def _rates_by_class(bonds: Bonds) -> list[dict[int, sp.Expr]] | None:
    hole = bonds.cars
    if bonds.is_open or bonds.species != hole + 1:
        return None
    seen: dict[tuple[int, int], dict[int, sp.Expr]] = {
        (car, ahead): {} for car in range(hole) for ahead in range(hole + 1)
    }
    for (car, ahead), (left, right), rate, hop, _ in bonds.moves:
        if car == hole or not (hop == 1 or (left != hole and right == ahead)):
            return None
        seen[car, ahead][hop | 2 * (right if hop else left) << KIND_SHIFT | 1 << EVENT_SHIFT] = rate
    if any(seen[car, ahead] != seen[car, 0] for car in range(hole) for ahead in range(hole)):
        return None
    return [seen[car, ahead] for car in range(hole) for ahead in (0, hole)]


def car_tables(bonds: Bonds) -> CarTables | None:
    """The tables, or None if the model does not have this form."""
    classes = _rates_by_class(bonds)
    if not classes or not 1 <= max(map(len, classes)) <= OUTCOMES:
        return None
    totals = [sum(rates.values(), sp.S.Zero) for rates in classes]
    thresholds = np.zeros((len(classes), OUTCOMES + 1), np.uint64)
    outcomes = np.zeros((len(classes), OUTCOMES + 1), np.int64)
    for index, rates in enumerate(classes):
        outcomes[index, 0] = (index & ~1) << KIND_SHIFT
        remaining = totals[index]
        for column, (outcome, rate) in enumerate(rates.items(), 1):
            thresholds[index, column] = min(int(remaining / max(totals) * 2**64), 2**64 - 1)
            outcomes[index, column] = outcome
            remaining -= rate
    hop_rates = [sum(rate for outcome, rate in rates.items() if outcome & HOP) for rates in classes]
    least = min(rate for rates in classes for rate in rates.values())
    return CarTables(
        thresholds.ravel(),
        outcomes.ravel(),
        np.array(totals, float),
        np.array(hop_rates, float),
        float(least),
    )


@inline
def summed(gaps: Any, kinds: Any, by_class: Any) -> float:
    total = 0.0
    for car in range(len(gaps)):
        total += by_class[U(kinds[car]) + U(gaps[car] > 0)]
    return total


@kernel
def to_cars(sites: Any, hole: int) -> Any:
    """Gaps, kinds, and the sum of the cars' positions."""
    count = 0
    for species in sites:
        count += species != hole
    gaps, kinds = np.zeros(count, np.int32), np.empty(count, np.uint8)
    car, positions = -1, 0
    for site in range(len(sites)):
        if sites[site] == hole:
            gaps[car] += 1
        else:
            car += 1
            kinds[car] = 2 * sites[site]
            positions += site
    return gaps, kinds, positions


@kernel
def to_sites(gaps: Any, kinds: Any, positions: int, hole: int, sites: Any) -> None:
    """Fill `sites`. Each hop adds 1 to the sum of positions, which saves the kernels from tracking any."""
    offset = 0
    for car in range(len(gaps)):
        positions -= offset
        offset += gaps[car] + 1
    site = positions // len(gaps) % len(sites)
    sites[:] = hole
    for car in range(len(gaps)):
        sites[site] = kinds[car] >> 1
        site += gaps[car] + 1
        if site >= len(sites):
            site -= len(sites)
