"""A document as one HTML page, which loads nothing else. Its formulas are MathML."""

import html
from collections.abc import Sequence

from abtasep._support.typeset.blocks import (
    Bullets,
    Code,
    Contents,
    Document,
    Formula,
    Grid,
    Heading,
    Link,
    Paragraph,
    Part,
    Passage,
    Strong,
    Text,
    parts_of,
)
from abtasep._support.typeset.boxes import lines_of
from abtasep._support.typeset.displays import DisplaySetter, Line
from abtasep._support.typeset.mathml import MathML
from abtasep._support.typeset.plain import printable

# In points of TeX, whose type has 10. A browser cannot break a formula, so one in running text is cut into pieces
# that fit a telephone.
_WIDTH = 440
_WIDTH_IN_TEXT = 180
_INDENT = 20
_MOST_COLUMNS_ON_A_TELEPHONE = 3
_STYLE = """
:root { color-scheme: light dark }
body { font: 17px/1.5 system-ui, sans-serif; max-width: 54em; margin: 2em auto; padding: 0 1em }
p, li, h1 { overflow-wrap: break-word }
h2 { margin-top: 1.8em; border-bottom: 1px solid #8886 }
h3 { margin-top: 1.6em }
math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", "DejaVu Math TeX Gyre", math }
math { font-size: 1.08em }
.formulas, .table { overflow-x: auto; overflow-y: hidden; margin: .8em 0 }
.formulas > div { padding: .3em 0 .3em 1.5em; width: max-content }
.formulas > .continued { padding-left: 3.5em }
table { border-collapse: collapse }
th, td { padding: .3em .7em; border-bottom: 1px solid #8886; text-align: left; vertical-align: baseline }
.labelled > mtr:first-child > mtd { border-bottom: 1px solid }
.labelled > mtr > mtd:first-child { border-right: 1px solid }
nav ul { columns: 16em; padding-left: 1.2em }
:target { background: #f0e44255 }
@media (max-width: 40em) {
  .wide tr, .wide td { display: block } .wide th { display: none }
  .wide tr + tr { padding: .5em 0; border-bottom: 1px solid #8886 }
  .wide td { border: 0; padding: .2em 0 }
  .wide td::before { content: attr(data-title) " "; font-size: .85em; opacity: .7 }
}
"""


def as_html(document: Document) -> str:
    """Return a whole page."""
    title = _words(document.title)
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head>',
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{_STYLE}</style>",
        "</head><body>",
        f"<h1>{title}</h1>",
        *map(_Writer(document).passage, document.passages()),
        "</body></html>",
    ]
    return "\n".join(lines) + "\n"


def grid_as_html(grid: Grid) -> str:
    """Return a ``table`` element."""
    return _Writer(Document("", [grid])).table(grid)


def _words(words: str) -> str:
    return html.escape(printable(words))


def _formula_line(line: Line) -> str:
    opening = '<div class="continued">' if line.continues else "<div>"
    return f'{opening}<math displaystyle="true">{line.code}</math></div>'


class _Writer:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._displays = DisplaySetter(MathML(document.look_alikes()), _WIDTH, _INDENT)

    def _formula(self, formula: Formula) -> str:
        """A formula for running text or for a cell of a table."""
        box = self._displays.formula_in_text(formula)
        # A fraction stays whole for as long as the page has room for it.
        pieces = lines_of(box, _WIDTH if box.is_tall else _WIDTH_IN_TEXT)
        return "<wbr>".join(f"<math>{piece.code}</math>" for piece in pieces)

    def _part(self, part: Part) -> str:
        match part:
            case str():
                return _words(part)
            case Strong(words):
                return f"<strong>{_words(words)}</strong>"
            case Code(words):
                return f"<code>{_words(words)}</code>"
            case Link(words, anchor):
                return f'<a href="#{_words(anchor)}">{_words(words)}</a>'
        return self._formula(part)

    def _text(self, text: Text) -> str:
        return "".join(map(self._part, parts_of(text)))

    def _each(self, tag: str, texts: Sequence[Text]) -> str:
        return "".join(f"<{tag}>{self._text(text)}</{tag}>" for text in texts)

    def table(self, grid: Grid) -> str:
        """If it is wide, each cell carries its title, for the layout on a telephone."""
        titles = [_words(title) for title in grid.header if isinstance(title, str)]
        is_wide = len(titles) == len(grid.header) > _MOST_COLUMNS_ON_A_TELEPHONE
        openings = (
            [f'<td data-title="{title}">' for title in titles] if is_wide else ["<td>"] * len(grid.header)
        )
        rows = [self._each("th", grid.header)]
        for row in grid.rows:
            rows.append("".join(f"{opening}{self._text(cell)}</td>" for opening, cell in zip(openings, row)))
        lines = "\n".join(f"<tr>{cells}</tr>" for cells in rows)
        # A cell has room for a fraction at its full size.
        lines = lines.replace("<math>", '<math displaystyle="true">')
        return f'<table class="wide">{lines}</table>' if is_wide else f"<table>{lines}</table>"

    def _contents(self) -> str:
        items = "".join(
            f'<li><a href="#{_words(section.anchor or "")}">{self._text(section.text)}</a></li>'
            for section in self._document.sections()
        )
        return f'<nav aria-label="Contents"><ul>{items}</ul></nav>'

    def passage(self, passage: Passage) -> str:
        match passage:
            case Heading(text, level, anchor):
                identity = f' id="{_words(anchor)}"' if anchor else ""
                return f"<h{level}{identity}>{self._text(text)}</h{level}>"
            case Paragraph(text):
                return self._each("p", [text])
            case Bullets(items):
                return f"<ul>{self._each('li', items)}</ul>"
            case Grid():
                return f'<div class="table">{self.table(passage)}</div>'
            case Contents():
                return self._contents()
        return (
            '<div class="formulas">' + "\n".join(map(_formula_line, self._displays.lines(passage))) + "</div>"
        )
