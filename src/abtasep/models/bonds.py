"""A lattice model lowered to one form: numbered species, and moves on the bonds of a ring.

A one-site rule becomes a move on the bond to the site's right. An open road becomes a ring with one
more site, the wall, whose bonds carry the rules of the two ends.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from abtasep.models.lattice import LatticeModel, Rule

Pair = tuple[int, int]


class Move(NamedTuple):
    before: Pair
    after: Pair
    rate: sp.Expr
    hop: int


@dataclass(frozen=True)
class Bonds:
    """Species below `cars` are cars, the rest holes; on an open road the last one is the wall."""

    species: int
    cars: int
    is_open: bool
    moves: tuple[Move, ...]

    @property
    def conserves_cars(self) -> bool:
        return all(map(self.keeps_count, self.moves))

    def keeps_count(self, move: Move) -> bool:
        return sum(site < self.cars for site in move.before) == sum(site < self.cars for site in move.after)

    def by_pair(self) -> dict[Pair, list[Move]]:
        grouped = defaultdict(list)
        for move in self.moves:
            grouped[move.before].append(move)
        return dict(grouped)


def _placements(model: LatticeModel, rule: Rule) -> Iterator[tuple[Pair, Pair]]:
    before, after = ([model.species.index(name) for name in side] for side in (rule.before, rule.after))
    wall = len(model.species)
    if len(before) == 2:
        yield (before[0], before[1]), (after[0], after[1])
    elif rule.table == "left":
        yield (wall, before[0]), (wall, after[0])
    else:
        for neighbour in [wall] if rule.table == "right" else range(wall + model.is_open):
            yield (before[0], neighbour), (after[0], neighbour)


def bonds_of(model: LatticeModel, *, symbolic: bool = False) -> Bonds:
    """The moves whose rate is not zero. Rates are exact numbers, or formulas if `symbolic`."""
    rates: dict[tuple[Pair, Pair], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for rule in model.rules:
        rate = model._bound(rule.rate, symbolic=symbolic)
        for placement in _placements(model, rule):
            rates[placement] += rate
    cars = len(model.cars)

    def hop(before: Pair, after: Pair) -> int:
        left, right = ((new < cars) - (old < cars) for old, new in zip(before, after))
        return right if left == -right else 0

    moves = tuple(Move(*change, rate, hop(*change)) for change, rate in rates.items() if rate != 0)
    return Bonds(len(model.species) + model.is_open, cars, model.is_open, moves)


def holds_its_cars(model: LatticeModel) -> bool:
    return not model.is_open and bonds_of(model).conserves_cars
