"""Rings on which a car sees only whether it has room ahead: their states and their rules, car by car.

The paper's model (section 2.1) has this *car form*. In general it needs a ring with one species of hole, where each
move changes one car only: the car hops forward, changes its species, or does both. The rate may depend on the car's
species, and on whether the next site is empty, but not on the species of the car ahead.

- A car's *gap* is the number of empty sites ahead of it. Cars are numbered in the direction of travel, and never
  overtake. A hop takes 1 from the car's gap and adds 1 to the gap of the car behind.
- A car's *class* is 2 × species + (1 if its gap is positive). It decides all the car's rates.
- A car's *kind* is 2 × species. Kernels store that in place of the species, to get the class with one addition.
- An *outcome* is one thing that a car of a given class can do.

Choosing an outcome
-------------------
Let R be the largest total rate of any class, and let a class have outcomes 1, 2, 3 with rates r1, r2, r3. Its
thresholds are t1 = (r1 + r2 + r3) / R, t2 = (r2 + r3) / R and t3 = r3 / R. Then for a uniform draw::

    0            t3           t2           t1           1
    | outcome 3  | outcome 2  | outcome 1  | nothing    |

So the outcome's number is the number of thresholds above the draw, and outcome k has the chance rk / R. Outcome 0 is
to do nothing. The tables hold the thresholds times 2**64, to compare with 64 random bits.

An outcome as one integer
-------------------------
::

    bit 32             bits 8 to 15       bit 0
    1, unless nothing  the car's kind     1 if the car hops
    happens            afterwards
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Floats, Integers
from abtasep.models.lattices.bonds import Bonds
from abtasep.sim.engine import State
from abtasep.sim.kernels.xoroshiro import DRAW_RANGE, LARGEST_DRAW

# The most outcomes that a class may have. The kernels spell out one comparison for each.
MAX_OUTCOMES = 3
ROW_LENGTH = MAX_OUTCOMES + 1  # of the tables, with outcome 0

HOP_BIT = 1
KIND_SHIFT = 8
KIND_MASK = 0xFF
EVENT_SHIFT = 32
EVENT_BIT = 1 << EVENT_SHIFT

Gaps: TypeAlias = NDArray[np.int32]
Kinds: TypeAlias = NDArray[np.uint8]


class Outcome(NamedTuple):
    """What a car does in one event."""

    new_species: int
    hops: bool

    def packed(self) -> int:
        """Return the outcome as one integer, laid out as the module's docstring shows."""
        hop_bit = HOP_BIT if self.hops else 0
        return EVENT_BIT | (2 * self.new_species) << KIND_SHIFT | hop_bit


class CarRule(NamedTuple):
    """One outcome of one class, with its threshold out of 2**64."""

    species: int
    has_room: bool
    outcome: Outcome
    threshold: int


@dataclass(frozen=True)
class CarTables:
    """The rules of a model in car form."""

    rules: tuple[CarRule, ...]  # in order of class, and within a class by falling threshold
    # The same rules for the kernels, at [class × ROW_LENGTH + outcome's number]. Unused thresholds are 0.
    thresholds: NDArray[uint64]
    outcomes: Integers
    rates: Floats  # [class]: the total rate of its outcomes
    hop_rates: Floats  # [class]: the total rate of those that hop
    least_rate: float  # of any one outcome

    @property
    def hole(self) -> int:
        """The species of an empty site, which is also the number of species of car."""
        return len(self.rates) // 2

    @property
    def largest_rate(self) -> float:
        """R, the largest total rate of any class."""
        return float(self.rates.max())

    @property
    def free_hop_rates(self) -> Floats:
        """The rate at which a car with room hops, by species."""
        return self.hop_rates[1::2].copy()


OutcomeRates: TypeAlias = dict[Outcome, sp.Expr]


def _rates_by_class(bonds: Bonds) -> list[OutcomeRates] | None:
    """The rate of each outcome of each class, or None if the model does not have the car form."""
    hole = bonds.cars
    if bonds.is_open or bonds.species != hole + 1:
        return None
    car_species = range(bonds.cars)
    by_pair: dict[tuple[int, int], OutcomeRates] = {
        (car, ahead): {} for car in car_species for ahead in range(bonds.species)
    }
    for move in bonds.moves:
        car, ahead = move.before
        new_here, new_ahead = move.after
        if car == hole:
            return None
        if move.displacement == 1:
            outcome = Outcome(new_species=new_ahead, hops=True)
        elif new_here != hole and new_ahead == ahead:
            outcome = Outcome(new_species=new_here, hops=False)
        else:
            return None
        by_pair[car, ahead][outcome] = move.rate

    by_class = []
    for car in car_species:
        when_blocked = by_pair[car, 0]
        if any(by_pair[car, ahead] != when_blocked for ahead in car_species):
            return None
        by_class += [when_blocked, by_pair[car, hole]]
    return by_class


def _hop_rate(rates: OutcomeRates) -> sp.Expr:
    return sum((rate for outcome, rate in rates.items() if outcome.hops), sp.S.Zero)


def car_tables(bonds: Bonds) -> CarTables | None:
    """Return the tables; or None if the model lacks the car form, has no move, or has too many outcomes in a class."""
    by_class = _rates_by_class(bonds)
    if not by_class or not 1 <= max(map(len, by_class)) <= MAX_OUTCOMES:
        return None
    totals = [sum(rates.values(), sp.S.Zero) for rates in by_class]
    largest_total = max(totals)

    rules = []
    thresholds = np.zeros((len(by_class), ROW_LENGTH), uint64)
    outcomes = np.zeros((len(by_class), ROW_LENGTH), np.int64)
    for car_class, rates in enumerate(by_class):
        species, has_room = divmod(car_class, 2)
        outcomes[car_class, 0] = (2 * species) << KIND_SHIFT  # nothing happens: the kind stays
        remaining_rate = totals[car_class]
        for number, (outcome, rate) in enumerate(rates.items(), start=1):
            threshold = min(int(remaining_rate / largest_total * DRAW_RANGE), LARGEST_DRAW)
            rules.append(CarRule(species, bool(has_room), outcome, threshold))
            thresholds[car_class, number] = threshold
            outcomes[car_class, number] = outcome.packed()
            remaining_rate -= rate

    return CarTables(
        rules=tuple(rules),
        thresholds=thresholds.ravel(),
        outcomes=outcomes.ravel(),
        rates=np.array(totals, float),
        hop_rates=np.array([_hop_rate(rates) for rates in by_class], float),
        least_rate=float(min(rate for rates in by_class for rate in rates.values())),
    )


@kernel
def to_cars(sites: State, hole: int) -> tuple[Gaps, Kinds, int]:
    """Return the cars' gaps, their kinds, and the sum of their positions, for a ring with at least one car.

    The gaps fix the ring up to a rotation, and the sum of the positions fixes the rotation. Each hop adds 1 to that
    sum, so a kernel that counts its hops need not track any car's position.
    """
    cars = 0
    for species in sites:
        cars += species != hole
    gaps = np.zeros(cars, np.int32)
    kinds = np.empty(cars, np.uint8)
    position_sum = 0
    car = -1  # the holes before the first car are in the gap of the last
    for site in range(len(sites)):
        if sites[site] == hole:
            gaps[car] += 1
        else:
            car += 1
            kinds[car] = 2 * sites[site]
            position_sum += site
    return gaps, kinds, position_sum


@kernel
def to_sites(gaps: Gaps, kinds: Kinds, position_sum: int, hole: int, sites: State) -> None:
    """Fill `sites` with the species on each site: the inverse of `to_cars`. Classes may stand in for `kinds`.

    With positions not wrapped around the ring, car i stands at x + d(i), where x is the position of car 0 and d(i)
    follows from the gaps. So x = (position_sum - Σ d(i)) / cars. As x matters only modulo the number of sites,
    `position_sum` matters only modulo sites × cars.
    """
    cars = len(gaps)
    distance = 0
    distance_sum = 0
    for car in range(cars):
        distance_sum += distance
        distance += gaps[car] + 1
    site = (position_sum - distance_sum) // cars % len(sites)

    sites[:] = hole
    for car in range(cars):
        sites[site] = kinds[car] // 2
        site += gaps[car] + 1
        if site >= len(sites):
            site -= len(sites)
