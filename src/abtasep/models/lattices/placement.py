"""Moves put on a road of a given size: where each can happen, and at what rate.

A move is said to happen at its *anchor*, the first site that it changes, and takes its parameters there.

The ends of an open road are settled here once, for every method. An anchor is listed only if the sites that the move
changes are on the road, and all that it needs past an end is the species `outside`. So whoever matches a placed move
can take a need that falls off the road as met.
"""

from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import sympy as sp

from abtasep._support.errors import LimitError
from abtasep._support.types import Floats
from abtasep.models.expressions import spelled
from abtasep.models.lattices.moves import ANY, Move, MoveSet

# The rates that differ by site are held in float64, and the simulator's tables take a few times as much again.
MAX_SITE_RATES = 20_000_000


class PlacedMove(NamedTuple):
    """A move, the sites at which it can make its first change, and its rate at each of those.

    `rates` may hold zeros. It must not be written to: where all sites are alike, it is one number that is broadcast.
    """

    move: Move
    anchors: range
    rates: Floats


def _overhang(context: Iterable[int], outside: int | None) -> int:
    """How many sites can lie past an end, among those that a move only looks at, listed from the farthest."""
    if outside is None:
        return 0
    return len(list(takewhile(lambda species: species in (ANY, outside), context)))


def anchors_of(rules: MoveSet, move: Move, sites: int) -> range:
    """Return the sites at which `move` can make its first change, on a road of this many."""
    if not rules.is_open:
        return range(sites)
    last_change, _ = move.changes[-1]
    behind = move.before[: move.anchor]
    ahead = move.before[move.anchor + last_change + 1 :]
    at_left_end = move.anchor
    at_right_end = sites - move.width + move.anchor
    first = at_left_end - _overhang(behind, rules.outside)
    last = at_right_end + _overhang(reversed(ahead), rules.outside)
    if move.is_at_left_end:
        return range(at_left_end, min(at_left_end, last) + 1)
    if move.is_at_right_end:
        return range(max(at_right_end, first), at_right_end + 1)
    return range(first, last + 1)


def exact_rates(rules: MoveSet, move: Move, sites: int) -> list[sp.Expr]:
    """Return the rate of `move` at each of its anchors: an exact number, or a formula if the `rules` are symbolic."""
    anchors = anchors_of(rules, move, sites)
    if rules.landscape is None or not anchors:
        return [move.rate] * len(anchors)
    return rules.landscape.exact(move.rate, sites, anchors)


def place(rules: MoveSet, sites: int) -> list[PlacedMove]:
    """Return the moves that fit on a road of this many sites. Their rates must be numbers.

    Raises
    ------
    InputError
        If a rate is invalid at some site, or a zone is off the road. `LimitError` if there are too many rates.
    """
    spans = [(move, anchors) for move in rules.moves if (anchors := anchors_of(rules, move, sites))]
    count = sum(len(anchors) for move, anchors in spans if rules.varies(move))
    if count > MAX_SITE_RATES:
        raise LimitError(
            f"this road has {count:,} rates, one for each site and each rule whose rate varies along it; "
            f"the limit is {MAX_SITE_RATES:,}"
        )
    placed = []
    for move, anchors in spans:
        if rules.landscape and rules.varies(move):
            rates = rules.landscape.floats(move.rate, sites, anchors, f"the rate {spelled(move.rate):.60}")
        else:
            rates = np.broadcast_to(float(move.rate), len(anchors))
        placed.append(PlacedMove(move, anchors, rates))
    return placed
