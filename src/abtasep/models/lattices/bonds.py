"""Every move rewritten on exactly two sites of a ring, for the compiled kernels that work on bonds.

An open road is first closed into a ring by its `wall`, so the moves of its ends are on the wall's two bonds. Any other
one-site move becomes a move on the bond to the site's right, once for each species that can stand there.

Only a kernel's tables should be built from this form. Everything else reads a `MoveSet` as it is.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from abtasep._support.errors import LimitError
from abtasep.models.lattices.moves import BOND_WIDTH, Move, MoveSet, Pattern
from abtasep.models.lattices.wall import moves_with_wall


@dataclass(frozen=True)
class Bonds(MoveSet):
    """Moves that all have two sites and apply everywhere. On an open road, `species` counts the wall too."""

    def by_pair(self) -> dict[Pattern, list[Move]]:
        """Return the moves that can happen on a bond, by the two species on it."""
        grouped = defaultdict(list)
        for move in self.moves:
            grouped[move.before].append(move)
        return dict(grouped)


def _on_bonds(move: Move, species: int) -> Iterator[tuple[Pattern, Pattern]]:
    """The pairs before and after, for each bond on which `move` can happen."""
    if move.width == BOND_WIDTH:
        yield move.before, move.after
    else:
        for neighbour in range(species):
            yield (*move.before, neighbour), (*move.after, neighbour)


def bonds_of(rules: MoveSet) -> Bonds:
    """Return the same process as moves on bonds. Moves that make the same change are added into one.

    Raises
    ------
    LimitError
        Unless the model `fits_bonds`.
    """
    species = rules.species + 1 if rules.is_open else rules.species
    on_ring = moves_with_wall(rules)
    if not rules.fits_bonds:
        raise LimitError(
            f"this job takes rules of up to {BOND_WIDTH} sites, and of one site at an end of the road, "
            "with no *, no outside and no rates that differ by site"
        )
    rates: dict[tuple[Pattern, Pattern, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for move in on_ring:
        for before, after in _on_bonds(move, species):
            rates[before, after, move.displacement] += move.rate
    moves = [
        Move(before, after, rate, displacement)
        for (before, after, displacement), rate in rates.items()
        if rate != 0
    ]
    return Bonds(species, rules.cars, rules.is_open, tuple(moves))
