"""What a document is made of. Nothing here knows how it will be written."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from itertools import groupby
from typing import TypeAlias

import sympy as sp

from abtasep._support.typeset.names import as_shown
from abtasep._support.typeset.nodes import Equation

# An expression, an equation, an inequality or a matrix.
Formula: TypeAlias = sp.Basic | sp.Matrix

_PLACEHOLDER = re.compile(r"\{(?P<value>\w+)\}|\$(?P<symbol>[\w']+)\$")


@dataclass(frozen=True)
class Strong:
    """Words in bold."""

    words: str


@dataclass(frozen=True)
class Code:
    """Words to be typed, such as a command."""

    words: str


@dataclass(frozen=True)
class Link:
    """Words that lead to the heading with this `anchor`."""

    words: str
    anchor: str


Part: TypeAlias = str | Formula | Strong | Code | Link
Text: TypeAlias = Part | Sequence[Part]


def parts_of(text: Text) -> Sequence[Part]:
    """Return a text as a sequence, even if it has only one part."""
    return text if isinstance(text, list | tuple) else [text]  # type: ignore[list-item]


def sentence(template: str, /, **values: Text) -> list[Part]:
    """Return a text from a template of the program's own, in which {name} is one of `values` and $name$ a symbol.

    A user's words belong in `values`, which are not searched for placeholders.
    """
    parts: list[Part] = []
    end = 0
    for match in _PLACEHOLDER.finditer(template):
        parts.append(template[end : match.start()])
        parts += parts_of(values[match["value"]]) if match["value"] else [sp.Symbol(match["symbol"])]
        end = match.end()
    parts.append(template[end:])
    return [part for part in parts if not (isinstance(part, str) and not part)]


def listed(items: Sequence[Text], last_joint: str = " and ", joint: str = ", ") -> list[Part]:
    """Return the text "a, b and c"."""
    parts: list[Part] = []
    for position, item in enumerate(items):
        if position:
            parts.append(last_joint if position == len(items) - 1 else joint)
        parts += parts_of(item)
    return parts


@dataclass(frozen=True)
class Heading:
    """The title of a section (level 2) or of a subsection (level 3). With an `anchor`, links can lead to it."""

    text: Text
    level: int = 2
    anchor: str | None = None


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: Text


@dataclass(frozen=True)
class Display:
    """A formula on lines of its own, with a remark beside it, such as the range of n."""

    formula: Formula
    remark: Text = ()


@dataclass(frozen=True)
class Labelled:
    """The equation `left_side` = `matrix`, with a label on each row and column. If too wide, it is shown by entries."""

    left_side: sp.Basic
    matrix: sp.Matrix
    rows: Sequence[Part]
    columns: Sequence[Part]


@dataclass(frozen=True)
class Bullets:
    """A list."""

    items: Sequence[Text]


@dataclass(frozen=True)
class Grid:
    """A table."""

    header: Sequence[Text]
    rows: Sequence[Sequence[Text]]

    def as_bullets(self) -> Bullets:
        """Return an item for each row, for where the table does not fit."""
        return Bullets([list(self._row_in_words(row)) for row in self.rows])

    def _row_in_words(self, row: Sequence[Text]) -> Iterator[Part]:
        filled = [(title, cell) for title, cell in zip(self.header, row) if cell not in ("", (), [])]
        for position, (title, cell) in enumerate(filled):
            yield from ["; "] * bool(position)
            yield from [*parts_of(title), ": ", *parts_of(cell)]


@dataclass(frozen=True)
class Contents:
    """Links to the sections that have anchors. A terminal and LaTeX leave them out."""


Block: TypeAlias = Heading | Paragraph | Display | Labelled | Bullets | Grid | Contents
# Formulas that follow one another are set as one block.
Displays: TypeAlias = list[Display | Labelled]
Passage: TypeAlias = Heading | Paragraph | Bullets | Grid | Contents | Displays


@dataclass(frozen=True)
class Document:
    """A title, which may be empty, and blocks."""

    title: str
    blocks: Sequence[Block]

    def passages(self) -> Iterator[Passage]:
        """Yield the blocks, with each run of formulas as one list."""
        for are_formulas, run in groupby(self.blocks, lambda block: isinstance(block, Display | Labelled)):
            if are_formulas:
                yield [_with_labels(block) for block in run if isinstance(block, Display | Labelled)]
            else:
                yield from (block for block in run if not isinstance(block, Display | Labelled))

    def look_alikes(self) -> set[str]:
        """Return the names that would be set just as another is, such as mu1 and mu_1."""
        names = {symbol.name for formula in _formulas_in(self.blocks) for symbol in formula.atoms(sp.Symbol)}
        counts = Counter(map(as_shown, names))
        return {name for name in names if counts[as_shown(name)] > 1}

    def sections(self) -> list[Heading]:
        """Return the headings that `Contents` lists."""
        headings = (block for block in self.blocks if isinstance(block, Heading))
        return [heading for heading in headings if heading.level == 2 and heading.anchor]


def _formulas_in(content: object) -> Iterator[Formula]:
    """Those of a block, of a text, or of a sequence of either."""
    if isinstance(content, sp.Basic | sp.MatrixBase):
        yield content
    elif isinstance(content, list | tuple) or is_dataclass(content):
        for part in content if isinstance(content, list | tuple) else vars(content).values():
            yield from _formulas_in(part)


def _with_labels(block: Display | Labelled) -> Display | Labelled:
    """A displayed equation whose right side is a matrix is laid out as any matrix, with no labels."""
    if isinstance(block, Display) and isinstance(block.formula, sp.Eq | Equation) and not block.remark:
        left_side, *others = block.formula.args
        if len(others) == 1 and isinstance(others[0], sp.MatrixBase):
            return Labelled(left_side, others[0], (), ())
    return block
