"""Pieces of set text that know their width and where they may be broken, and the breaking of lines."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

# A sum that does not fit after a short left side starts on the same line, and not below. This is the share of a line
# that counts as short.
_SHORT_START = 0.25


class Box(NamedTuple):
    """Something set on one line.

    Attributes
    ----------
    code
        The text, LaTeX or MathML.
    width
        In the notation's unit: columns of a terminal, or points.
    pieces
        The same thing in a form that may be broken before each piece but the first. Empty if it cannot be broken.
    is_tall
        Whether brackets around it must grow.
    changes_if_broken
        Whether `pieces` look different, as those of a fraction do. It is then broken only if no line can hold it.
    """

    code: str
    width: float
    pieces: "tuple[Piece, ...]" = ()
    is_tall: bool = False
    changes_if_broken: bool = False


class Joint(NamedTuple):
    """What stands before a piece: within a line, and at the start of a new one."""

    within_line: Box
    after_break: Box


class Piece(NamedTuple):
    """A box, and what joins it to the one before."""

    joint: Joint
    box: Box


NOTHING = Box("", 0)
NO_JOINT = Joint(NOTHING, NOTHING)


def side_by_side(*boxes: Box) -> Box:
    """Return the boxes as one that cannot be broken."""
    return Box(
        "".join(box.code for box in boxes),
        sum(box.width for box in boxes),
        is_tall=any(box.is_tall for box in boxes),
    )


def row(pieces: Sequence[Piece]) -> Box:
    """Return pieces as one box, which may be broken between them. The joint of the first is not shown."""
    if len(pieces) < 2:
        return pieces[0].box if pieces else NOTHING
    joined = [box for piece in pieces for box in (piece.joint.within_line, piece.box)]
    return side_by_side(*joined[1:])._replace(pieces=tuple(pieces))


def joined(joint: Joint, boxes: Sequence[Box]) -> Box:
    """Return a `row` with the same joint throughout."""
    return row([Piece(joint, box) for box in boxes])


def between(before: Box, box: Box, after: Box = NOTHING) -> Box:
    """Return `box` with something on either side, which stays with its first and its last piece."""
    pieces = list(box.pieces)
    if pieces and before.code:
        pieces[0] = pieces[0]._replace(box=between(before, pieces[0].box))
    if pieces and after.code:
        pieces[-1] = pieces[-1]._replace(box=between(NOTHING, pieces[-1].box, after))
    whole = side_by_side(before, box, after)
    return whole._replace(pieces=tuple(pieces), changes_if_broken=box.changes_if_broken)


def or_if_broken(whole: Box, broken: Box) -> Box:
    """Return `whole`, which gives way to the other form if no line can hold it."""
    return whole._replace(pieces=(Piece(NO_JOINT, broken),), changes_if_broken=True)


def lines_of(box: Box, width: float, indent: float = 0) -> Iterator[Box]:
    """Break a box into lines no wider than `width`, as far as it can be broken. Later lines leave `indent` free.

    A piece is taken apart only if it must be, so lines end at the outermost signs of a formula.
    """
    line: list[Box] = []
    room = width
    waiting = [Piece(NO_JOINT, box)]
    while waiting:
        joint, box = waiting.pop()
        if joint.within_line.width + box.width <= room:
            line += [joint.within_line, box]
            room -= joint.within_line.width + box.width
            continue
        fits_a_new_line = joint.after_break.width + box.width <= width - indent
        is_line_short = width - room < _SHORT_START * width
        moves_whole = line and fits_a_new_line and (box.changes_if_broken or not is_line_short)
        if box.pieces and not moves_whole:
            first, *others = box.pieces
            waiting += [*reversed(others), Piece(joint, first.box)]
            continue
        if line:
            yield side_by_side(*line)
            room = width - indent
        line = [joint.after_break, box]
        room -= joint.after_break.width + box.width
    yield side_by_side(*line)
