"""A lattice as a ring of cells: its moves, and the number of its states. The terms are those of `cell_ring`.

`totals` maps each set of species whose number is conserved to that number. It has all the cars as one set, or each kind
of car as one, and is empty if cars come and go.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from abtasep.models.lattices.kinds import Kind
from abtasep.models.lattices.moves import ANY, Move, MoveSet
from abtasep.models.lattices.placement import anchors_of, exact_rates
from abtasep.numeric.chains.cell_ring import CellRing, count_merged


def count_roads(species: int, sites: int, totals: Mapping[Kind, int], is_merged: bool) -> int:
    """Return the number of states of a road, without listing them."""
    other_species = species - sum(map(len, totals))

    def count_words(repeats: int) -> int:
        words = 1
        free_sites = sites // repeats
        for kind, total in totals.items():
            cars = total // repeats
            words *= math.comb(free_sites, cars) * len(kind) ** cars
            free_sites -= cars
        return int(words * other_species**free_sites)

    return count_merged(count_words, sites, totals.values()) if is_merged else count_words(1)


def _trimmed(move: Move, on_road: range) -> tuple[Move, int]:
    """`move` from the first to the last site that it needs, among the places `on_road` in its pattern.

    The number is the place of that first site.
    """
    needed = [place for place, species in enumerate(move.before) if species != ANY and place in on_road]
    kept = slice(needed[0], needed[-1] + 1)
    return move._replace(before=move.before[kept], after=move.after[kept]), kept.start


def _rates_by_cell(rules: MoveSet, sites: int) -> dict[Move, list[sp.Expr]]:
    """The moves, each with its rate if it begins on each cell. Near an end, one is cut to its part on the road."""
    rates: dict[Move, list[sp.Expr]] = defaultdict(lambda: [sp.S.Zero] * sites)
    for move in rules.moves:
        for anchor, rate in zip(anchors_of(rules, move, sites), exact_rates(rules, move, sites)):
            first = anchor - move.anchor
            on_road = range(-first, sites - first) if rules.is_open else range(move.width)
            part, skipped = _trimmed(move, on_road)
            rates[part][(first + skipped) % sites] += rate
    return rates


def road_cells(
    rules: MoveSet, names: Sequence[str], sites: int, totals: Mapping[Kind, int], *, is_merged: bool
) -> CellRing:
    """Return a ring or an open road as a ring of cells. Only a ring whose sites are all alike may be merged."""
    loads = np.array([[species in kind for kind in totals] for species in range(rules.species)], np.int64)
    allowed = np.ones((sites, rules.species), bool)
    if rules.is_open or rules.landscape:
        assert not is_merged
        rates = _rates_by_cell(rules, sites)
        return CellRing(
            names, loads, allowed, tuple(totals.values()), list(rates), False, list(rates.values())
        )
    moves = [_trimmed(move, range(move.width))[0] for move in rules.moves]
    return CellRing(names, loads, allowed, tuple(totals.values()), moves, is_merged)
