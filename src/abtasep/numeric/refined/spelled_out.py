"""Moves with no `*`, for the closures. These list every pattern of a cluster anyway, and a cluster holds a move."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from abtasep.models.lattices.conservation import trimmed
from abtasep.models.lattices.moves import ANY, Move, MoveSet


def without_end_stars(rules: MoveSet) -> MoveSet:
    """Return the moves of a ring without any `*` at their ends, where it says nothing."""
    moves = (move._replace(before=trimmed(move.before), after=trimmed(move.after)) for move in rules.moves)
    return replace(rules, moves=tuple(moves))


def _cases(move: Move, species: int) -> Iterator[Move]:
    choices = [range(species) if old == ANY else [old] for old in move.before]
    for before in product(*choices):
        after = tuple(old if new == ANY else new for old, new in zip(before, move.after))
        yield move._replace(before=before, after=after)


def spelled_out(rules: MoveSet) -> MoveSet:
    """Return the same process, with a move for each species that each `*` can be."""
    return replace(rules, moves=tuple(case for move in rules.moves for case in _cases(move, rules.species)))
