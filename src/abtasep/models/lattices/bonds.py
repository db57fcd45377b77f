"""The lowering for compiled kernels that work on bonds: every move rewritten on exactly two sites of a ring.

A one-site move becomes a move on the bond to the site's right, once for each species that can stand there. An open
road becomes a ring with one more site, which holds the wall: a last species that never changes. The moves of the
road's two ends are then moves on the wall's two bonds.

Only a kernel's tables should be built from this form. Everything else reads a `MoveSet` as it is.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.models.lattices.moves import LEFT_END, RIGHT_END, Move, MoveSet, Pattern

BOND_WIDTH = 2


@dataclass(frozen=True)
class Bonds(MoveSet):
    """Moves that all have two sites and apply everywhere. On an open road, `species` counts the wall too."""

    def by_pair(self) -> dict[Pattern, list[Move]]:
        """Return the moves that can happen on a bond, by the two species on it."""
        grouped = defaultdict(list)
        for move in self.moves:
            grouped[move.before].append(move)
        return dict(grouped)


def _on_bonds(move: Move, rules: MoveSet) -> Iterator[tuple[Pattern, Pattern]]:
    """The pairs before and after, for each bond on which `move` can happen."""
    wall = rules.species
    if move.width == BOND_WIDTH:
        yield move.before, move.after
    elif move.sites == LEFT_END:
        yield (wall, *move.before), (wall, *move.after)
    else:
        neighbours = [wall] if move.sites == RIGHT_END else range(rules.species + rules.is_open)
        for neighbour in neighbours:
            yield (*move.before, neighbour), (*move.after, neighbour)


def bonds_of(rules: MoveSet) -> Bonds:
    """Return the same process as moves on bonds. Moves that make the same change are added into one.

    Raises
    ------
    LimitError
        If a move is wider than a bond.
    """
    if rules.width > BOND_WIDTH:
        raise LimitError(f"this job takes rules of up to {BOND_WIDTH} sites, and one has {rules.width}")
    rates: dict[tuple[Pattern, Pattern, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for move in rules.moves:
        for before, after in _on_bonds(move, rules):
            rates[before, after, move.displacement] += move.rate
    moves = [
        Move(before, after, rate, displacement)
        for (before, after, displacement), rate in rates.items()
        if rate != 0
    ]
    return Bonds(rules.species + rules.is_open, rules.cars, rules.is_open, tuple(moves))
