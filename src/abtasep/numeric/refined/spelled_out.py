"""Moves with no `*`, for the closures. These list every pattern of a cluster anyway, and a cluster holds a move."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from abtasep.models.lattices.moves import ANY, Move, MoveSet


def _trimmed(move: Move) -> Move:
    named = [site for site, species in enumerate(move.before) if species != ANY]
    span = slice(named[0], named[-1] + 1)
    return move._replace(before=move.before[span], after=move.after[span])


def trimmed(rules: MoveSet) -> MoveSet:
    """Return the moves of a ring without any `*` at their ends, where it says nothing."""
    return replace(rules, moves=tuple(map(_trimmed, rules.moves)))


def _cases(move: Move, species: int) -> Iterator[Move]:
    choices = [range(species) if old == ANY else [old] for old in move.before]
    for before in product(*choices):
        after = tuple(old if new == ANY else new for old, new in zip(before, move.after))
        yield move._replace(before=before, after=after)


def spelled_out(rules: MoveSet) -> MoveSet:
    """Return the same process, with a move for each species that each `*` can be."""
    return replace(rules, moves=tuple(case for move in rules.moves for case in _cases(move, rules.species)))
