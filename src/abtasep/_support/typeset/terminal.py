"""A document as text for a terminal."""

import shutil
import sys
from collections.abc import Iterator, Sequence

from abtasep._support.typeset.blocks import (
    Bullets,
    Contents,
    Document,
    Grid,
    Heading,
    Labelled,
    Paragraph,
    Passage,
    Text,
)
from abtasep._support.typeset.boxes import Box, lines_of
from abtasep._support.typeset.displays import DisplaySetter, Line
from abtasep._support.typeset.plain import Ascii, Unicode, columns_of

WIDEST = 120  # columns; longer lines are hard to read, however wide the terminal
NARROWEST = 20
_INDENT = "    "
_BETWEEN_COLUMNS = "   "
_NEEDS_UNICODE = "μ₁²ᵏ−≥∑√⎡═"


def terminal_width() -> int:
    """Return the columns to fill: those of the terminal if there is one, and no more than `WIDEST`."""
    return max(NARROWEST, min(shutil.get_terminal_size((WIDEST, 0)).columns, WIDEST))


def output_is_ascii() -> bool:
    """Return whether standard output cannot take mathematical signs."""
    try:
        _NEEDS_UNICODE.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeEncodeError, LookupError):
        return True
    return False


def as_terminal_text(document: Document, *, width: int | None = None, ascii: bool | None = None) -> str:
    """Return a document in lines of at most `width` columns. By default, it suits standard output."""
    is_ascii = output_is_ascii() if ascii is None else ascii
    notation = Ascii() if is_ascii else Unicode(document.look_alikes())
    writer = _Writer(notation, width or terminal_width())
    passages = [list(writer.heading(document.title, level=1))] if document.title else []
    passages += (list(writer.passage(passage)) for passage in document.passages())
    return "\n\n".join(
        "\n".join(cut for line in lines for cut in writer.cut(line)) for lines in passages if lines
    )


def _aligned(cells: Sequence[Sequence[Box]]) -> list[list[str]]:
    """Each cell, filled with spaces to the width of its column."""
    widths = [max(cell.width for cell in column) for column in zip(*cells)]
    return [
        [cell.code + " " * int(width - cell.width) for cell, width in zip(line, widths)] for line in cells
    ]


class _Displays(DisplaySetter):
    """Draws a matrix over several lines."""

    def _brackets(self, rows: int) -> list[str]:
        if rows == 1 or isinstance(self.notation, Ascii):
            return ["[]"] * rows
        return ["⎡⎤", *["⎢⎥"] * (rows - 2), "⎣⎦"]

    def matrix(self, labelled: Labelled) -> Iterator[Line]:
        rows = labelled.matrix.rows
        cells = _aligned(self.cells(labelled))
        brackets = ["  "] * (len(cells) - rows) + self._brackets(rows)
        left_side = self.formula(labelled.left_side).code + " = "
        middle = len(cells) - 1 - rows // 2
        lines = []
        for number, (line, pair) in enumerate(zip(cells, brackets)):
            opening, closing = list(pair)
            start = left_side if number == middle else " " * columns_of(left_side)
            label = f" {line.pop(0)} " if labelled.rows else ""
            lines.append(f"{start}{label}{opening} {_BETWEEN_COLUMNS.join(line)} {closing}")
        if max(map(columns_of, lines)) > self.width:
            yield from self.entries(labelled)
        else:
            yield from (Line(line, continues=False) for line in ["", *lines, ""])


class _Writer:
    def __init__(self, notation: Unicode, width: int) -> None:
        self._width = width
        self._rules = "=-." if isinstance(notation, Ascii) else "═─┄"
        self._displays = _Displays(notation, width - len(_INDENT), len(_INDENT))

    def cut(self, line: str) -> Iterator[str]:
        """Yield a line as it is; or in pieces, if it holds a word that is wider than the terminal."""
        piece = ""
        columns = 0
        for character in line.rstrip():
            if columns + columns_of(character) > self._width:
                yield piece
                piece = ""
                columns = 0
            piece += character
            columns += columns_of(character)
        yield piece

    def _wrapped(self, text: Text, first: str = "") -> Iterator[str]:
        lines = lines_of(self._displays.text(text), self._width - len(first))
        for number, line in enumerate(lines):
            yield (" " * len(first) if number else first) + line.code

    def heading(self, text: Text, level: int) -> Iterator[str]:
        lines = list(self._wrapped(text))
        yield from lines
        yield self._rules[level - 1] * min(max(map(columns_of, lines)), self._width)

    def _grid(self, grid: Grid) -> Iterator[str]:
        cells = _aligned([[self._displays.text(cell) for cell in line] for line in (grid.header, *grid.rows)])
        lines = [(_INDENT + _BETWEEN_COLUMNS.join(line)).rstrip() for line in cells]
        yield from lines if max(map(columns_of, lines)) <= self._width else self.passage(grid.as_bullets())

    def _formulas(self, lines: Iterator[Line]) -> list[str]:
        """Each matrix comes with a blank line on either side. None is wanted at the ends, and one between two."""
        text = "\n".join(line.code and _INDENT * (1 + line.continues) + line.code for line in lines)
        return text.strip("\n").replace("\n\n\n", "\n\n").split("\n")

    def passage(self, passage: Passage) -> Iterator[str]:
        match passage:
            case Heading(text, level):
                yield from self.heading(text, level)
            case Paragraph(text):
                yield from self._wrapped(text)
            case Bullets(items):
                for item in items:
                    yield from self._wrapped(item, first="- ")
            case Grid():
                yield from self._grid(passage)
            case Contents():
                pass
            case _:
                yield from self._formulas(self._displays.lines(passage))
