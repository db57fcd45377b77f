"""A lattice model's rules as moves: patterns of numbered species, each with a rate and a displacement.

Species are numbered with the cars first, in the order of the model's file. Sites are numbered from 0, and cars drive
towards higher numbers. A move's width is data: code that reads moves must not assume that it is 2.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import sympy as sp

from abtasep.models.lattices.model import LatticeModel

Pattern: TypeAlias = tuple[int, ...]  # the species on neighbouring sites, from left to right


class Sites(NamedTuple):
    """A stretch of road, with both ends included. Negative numbers count from the road's end, as in Python."""

    first: int
    last: int


EVERYWHERE = Sites(0, -1)
LEFT_END = Sites(0, 0)
RIGHT_END = Sites(-1, -1)
_SITES_OF_TABLE = {"rules": EVERYWHERE, "left": LEFT_END, "right": RIGHT_END}


class Move(NamedTuple):
    """Wherever the pattern `before` stands on `sites`, it turns into `after` at `rate`.

    `displacement` is what the move adds to the flow: the change in the sum of the cars' positions. It is 0 for a
    move that changes the number of cars.
    """

    before: Pattern
    after: Pattern
    rate: sp.Expr
    displacement: int
    sites: Sites = EVERYWHERE

    @property
    def width(self) -> int:
        """The number of sites that the move looks at."""
        return len(self.before)

    @property
    def made(self) -> set[int]:
        """The species of which the move leaves more."""
        return set(Counter(self.after) - Counter(self.before))

    @property
    def used_up(self) -> set[int]:
        """The species of which the move leaves fewer."""
        return set(Counter(self.before) - Counter(self.after))

    def gain(self, species: int) -> int:
        """Return the change in the number of sites that hold `species`."""
        return self.after.count(species) - self.before.count(species)


@dataclass(frozen=True)
class MoveSet:
    """All that can happen in a lattice model. Of its `species`, the first `cars` are cars and the rest holes."""

    species: int
    cars: int
    is_open: bool
    moves: tuple[Move, ...]

    @property
    def width(self) -> int:
        """The width of the widest move."""
        return max((move.width for move in self.moves), default=1)

    def keeps_count(self, move: Move) -> bool:
        """Return whether `move` leaves the number of cars as it is."""
        return len(_car_positions(move.before, self.cars)) == len(_car_positions(move.after, self.cars))

    @property
    def conserves_cars(self) -> bool:
        """Whether no move makes or removes a car."""
        return all(self.keeps_count(move) for move in self.moves)

    @property
    def holds_its_cars(self) -> bool:
        """Whether this is a ring with a fixed number of cars."""
        return self.conserves_cars and not self.is_open


def _car_positions(pattern: Pattern, cars: int) -> list[int]:
    return [site for site, species in enumerate(pattern) if species < cars]


def _displacement(before: Pattern, after: Pattern, cars: int) -> int:
    old_positions = _car_positions(before, cars)
    new_positions = _car_positions(after, cars)
    if len(old_positions) != len(new_positions):
        return 0
    return sum(new_positions) - sum(old_positions)


def moves_of(model: LatticeModel, *, symbolic: bool = False) -> MoveSet:
    """Return a move for each rule whose rate is not 0.

    Rates are exact numbers. If `symbolic`, they are formulas in the parameters that the user has not set.
    """
    cars = len(model.cars)
    moves = []
    for rule in model.rules:
        rate = model._bound(rule.rate, symbolic=symbolic)
        if rate == 0:
            continue
        before = tuple(model.species.index(name) for name in rule.before)
        after = tuple(model.species.index(name) for name in rule.after)
        displacement = _displacement(before, after, cars)
        moves.append(Move(before, after, rate, displacement, _SITES_OF_TABLE[rule.table]))
    return MoveSet(len(model.species), cars, model.is_open, tuple(moves))
