"""Displayed formulas as lines that fit a width, in any notation."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from abtasep._support.typeset.blocks import (
    Code,
    Display,
    Displays,
    Labelled,
    Link,
    Part,
    Strong,
    Text,
    parts_of,
)
from abtasep._support.typeset.boxes import (
    NO_JOINT,
    NOTHING,
    Box,
    Joint,
    Piece,
    between,
    joined,
    lines_of,
    row,
    side_by_side,
)
from abtasep._support.typeset.formulas import Setter
from abtasep._support.typeset.notation import Notation


class Line(NamedTuple):
    """One line of a display. If it `continues` the line before, it is indented."""

    code: str
    continues: bool


class DisplaySetter:
    """Sets formulas in lines of this `width`, whose continuations are indented by `indent`."""

    def __init__(self, notation: Notation, width: float, indent: float) -> None:
        self.notation = notation
        self.formula = Setter(notation)
        self.formula_in_text = Setter(notation, in_text=True)
        self.width = width
        self.indent = indent

    def part(self, part: Part) -> Box:
        """Return words or a formula, for the inside of a display."""
        if isinstance(part, Strong | Code | Link):
            return self.notation.words(part.words)
        return self.notation.words(part) if isinstance(part, str) else self.formula(part)

    def text(self, text: Text) -> Box:
        """Return a text, which may be broken between its words and inside its formulas."""
        space = Joint(self.notation.words(" "), NOTHING)
        pieces: list[Piece] = []
        is_apart = True
        for part in parts_of(text):
            words = part.words if isinstance(part, Strong | Link) else part
            if isinstance(words, Code):
                boxes = [self.text(f"`{words.words}`")._replace(changes_if_broken=True)]
            elif isinstance(words, str):
                boxes = [self.notation.words(word) for word in words.split(" ")]
            else:
                boxes = [self.formula_in_text(words)._replace(changes_if_broken=True)]
            for place, box in enumerate(boxes):
                is_apart = is_apart or place > 0
                if not box.width:
                    continue
                if is_apart:
                    pieces.append(Piece(space, box))
                else:  # such as a comma after a formula, or a bracket before one
                    last = pieces.pop().box
                    pieces.append(
                        Piece(space, between(last, box) if box.pieces else between(NOTHING, last, box))
                    )
                is_apart = False
        return row(pieces)

    def broken(self, box: Box) -> Iterator[Line]:
        """Yield the lines of one formula."""
        for number, line in enumerate(lines_of(box, self.width, self.indent)):
            yield Line(line.code, continues=number > 0)

    def lines(self, displays: Displays) -> Iterator[Line]:
        """Yield the lines of several formulas."""
        for display in displays:
            if isinstance(display, Labelled):
                yield from self.matrix(display)
            else:
                yield from self.broken(self._with_remark(display))

    def _with_remark(self, display: Display) -> Box:
        formula = self.formula(display.formula)
        if not display.remark and not isinstance(display.remark, sp.Basic):
            return formula
        whole = row([Piece(NO_JOINT, self.part(part)) for part in parts_of(display.remark)])
        remark = whole._replace(pieces=(Piece(NO_JOINT, self.text(display.remark)),), changes_if_broken=True)
        return joined(self.notation.joint("gap"), [formula, remark])

    def cells(self, labelled: Labelled) -> list[list[Box]]:
        """Return the entries of a matrix, with any labels as a first row and column."""
        cells = [[self.formula(entry) for entry in line] for line in labelled.matrix.tolist()]
        if not labelled.rows:
            return cells
        head = [NOTHING, *map(self.part, labelled.columns)]
        return [head, *([self.part(label), *line] for label, line in zip(labelled.rows, cells))]

    def matrix(self, labelled: Labelled) -> Iterator[Line]:
        """Yield a matrix whole if it fits, and otherwise by its entries."""
        matrix = self.notation.matrix(self.cells(labelled), has_labels=bool(labelled.rows))
        equation = joined(self.notation.joint("="), [self.formula(labelled.left_side), matrix])
        if matrix.width <= self.width - 2 * self.indent or equation.width <= self.width:
            yield from self.broken(equation)
        else:
            yield from self.entries(labelled)

    def entries(self, labelled: Labelled) -> Iterator[Line]:
        """Yield an equation for each entry that is not 0."""
        notation = self.notation
        matrix = labelled.matrix
        name = self.formula(labelled.left_side)
        rows = labelled.rows or [str(number + 1) for number in range(matrix.rows)]
        columns = labelled.columns or [str(number + 1) for number in range(matrix.cols)]
        for row_label, line in zip(rows, matrix.tolist()):
            for column_label, entry in zip(columns, line):
                if entry != 0:
                    place = joined(notation.joint(","), [self.part(row_label), self.part(column_label)])
                    left_side = between(side_by_side(name, notation.sign("[")), place, notation.sign("]"))
                    yield from self.broken(joined(notation.joint("="), [left_side, self.formula(entry)]))
        if any(entry == 0 for entry in matrix):
            remark = [notation.words("The other entries of "), name, notation.words(" are 0.")]
            yield from self.broken(joined(NO_JOINT, remark))
