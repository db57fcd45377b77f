"""An open road as a ring, which is how the simulator holds it.

The state of an open road has one more cell after its last site. It holds the *wall*: a species that never changes,
numbered after the model's own. Read as a ring, the state then has the wall before its first site too. So a move that
is tied to an end of the road is one whose pattern includes the wall.
"""

from abtasep._support.errors import LimitError
from abtasep.models.lattices.moves import EVERYWHERE, Move, MoveSet


def wall_of(rules: MoveSet) -> int:
    """Return the number of the wall's species. On a ring, no cell holds it."""
    return rules.species


def moves_with_wall(rules: MoveSet) -> list[Move]:
    """Return the moves, with the wall added to the patterns of those at an end of an open road."""
    if not rules.is_open:
        return list(rules.moves)
    wall = wall_of(rules)
    moves = []
    for move in rules.moves:
        if move.is_at_left_end:
            move = move._replace(before=(wall, *move.before), after=(wall, *move.after), sites=EVERYWHERE)
        elif move.is_at_right_end:
            move = move._replace(before=(*move.before, wall), after=(*move.after, wall), sites=EVERYWHERE)
        elif move.sites != EVERYWHERE:
            raise LimitError("this job takes rules that apply everywhere, or at an end of the road")
        moves.append(move)
    return moves
