"""A lattice model's rules as moves: patterns of numbered species, each with a rate and a displacement.

Species are numbered with the cars first, in the order of the model's file. Sites are numbered from 0, and cars drive
towards higher numbers. A move's width is data: code that reads moves must not assume that it is 2.
A pattern may hold `ANY`, which is no species. `placement.py` puts moves on a road of a given size.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import sympy as sp

from abtasep._support.errors import InputError, quoted
from abtasep.models.arithmetic import substitute
from abtasep.models.base import Model
from abtasep.models.lattices.landscape import Landscape
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.rules import WILDCARD, Rule

Pattern: TypeAlias = tuple[int, ...]  # the species on neighbouring sites, from left to right
ANY = -1  # in a pattern: a site that may hold any species, and keeps it
BOND_WIDTH = 2


class Sites(NamedTuple):
    """A stretch of road, with both ends included. Negative numbers count from the road's end, as in Python."""

    first: int
    last: int


EVERYWHERE = Sites(0, -1)
LEFT_END = Sites(0, 0)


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
    def anchor(self) -> int:
        """The place in the pattern of the first site that the move changes. It takes its parameters there."""
        return next(site for site, (old, new) in enumerate(zip(self.before, self.after)) if old != new)

    @property
    def needs(self) -> tuple[tuple[int, int], ...]:
        """The sites that must hold a certain species, as (offset from the anchor, species)."""
        return tuple(
            (offset, species) for offset, species in enumerate(self.before, -self.anchor) if species != ANY
        )

    @property
    def changes(self) -> tuple[tuple[int, int], ...]:
        """The sites that get a new species, as (offset from the anchor, species)."""
        pairs = enumerate(zip(self.before, self.after), -self.anchor)
        return tuple((offset, new) for offset, (old, new) in pairs if old != new)

    @property
    def is_at_left_end(self) -> bool:
        """Whether it happens only on the first sites of an open road."""
        return self.sites == Sites(0, self.width - 1)

    @property
    def is_at_right_end(self) -> bool:
        """Whether it happens only on the last sites of an open road."""
        return self.sites == Sites(-self.width, -1)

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
    """All that can happen in a lattice model. Of its `species`, the first `cars` are cars and the rest holes.

    `outside` is the species that a move sees past the ends of an open road, if any. `landscape` is None if all sites
    are alike. Otherwise it has the parameters that vary along the road, which are still symbols in the moves' rates.
    """

    species: int
    cars: int
    is_open: bool
    moves: tuple[Move, ...]
    outside: int | None = None
    landscape: Landscape | None = None

    @property
    def width(self) -> int:
        """The width of the widest move."""
        return max((move.width for move in self.moves), default=1)

    def varies(self, move: Move) -> bool:
        """Return whether the rate of `move` differs from site to site."""
        return self.landscape is not None and bool(move.rate.free_symbols & self.landscape.symbols)

    @property
    def fits_bonds(self) -> bool:
        """Whether all bonds are alike, and what happens on one depends on its two species alone."""
        are_narrow = all(
            ANY not in move.before and move.width <= (BOND_WIDTH if move.sites == EVERYWHERE else 1)
            for move in self.moves
        )
        return are_narrow and self.outside is None and self.landscape is None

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
    return [site for site, species in enumerate(pattern) if species != ANY and species < cars]


def _displacement(before: Pattern, after: Pattern, cars: int) -> int:
    old_positions = _car_positions(before, cars)
    new_positions = _car_positions(after, cars)
    if len(old_positions) != len(new_positions):
        return 0
    return sum(new_positions) - sum(old_positions)


def _sites_of(rule: Rule) -> Sites:
    width = len(rule.before)
    return {"rules": EVERYWHERE, "left": Sites(0, width - 1), "right": Sites(-width, -1)}[rule.table]


def moves_of(model: LatticeModel, *, symbolic: bool = False) -> MoveSet:
    """Return a move for each rule whose rate is not 0.

    Rates are exact numbers. If `symbolic`, they are formulas in the parameters that the user has not set.
    Either way, a parameter that varies along the road stays a symbol, and is in the `landscape`.
    """
    cars = len(model.cars)
    numbers = {name: number for number, name in enumerate(model.species)} | {WILDCARD: ANY}
    uniform, landscape = model._lowered(symbolic=symbolic)
    moves = []
    for rule in model.rules:
        rate = substitute(rule.rate, uniform)
        if rate == 0:
            continue
        before = tuple(numbers[name] for name in rule.before)
        after = tuple(numbers[name] for name in rule.after)
        moves.append(Move(before, after, rate, _displacement(before, after, cars), _sites_of(rule)))
    is_uniform = not any(move.rate.free_symbols & landscape.symbols for move in moves)
    return MoveSet(
        len(model.species),
        cars,
        model.is_open,
        tuple(moves),
        outside=numbers[model.outside] if model.outside and model.is_open else None,
        landscape=None if is_uniform else landscape,
    )


def require_uniform(model: Model, job: str, *, symbolic: bool = False) -> None:
    """Refuse a road whose rates differ from site to site, in the name of a `job` that needs all sites alike."""
    if not isinstance(model, LatticeModel):
        return
    rules = moves_of(model, symbolic=symbolic)
    if rules.landscape:
        used = {symbol for move in rules.moves for symbol in move.rate.free_symbols}
        names = " and ".join(sorted(symbol.name for symbol in rules.landscape.symbols & used))
        raise InputError(
            f"{job} needs a road whose sites are all alike, but along {quoted(model.name)} the value of {names} "
            "changes; use simulation, or `exact` on a short road"
        )
