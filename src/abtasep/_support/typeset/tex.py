"""A document as LaTeX: whole, or as one environment to put into another document. Both need only amsmath."""

from collections.abc import Iterator

from abtasep._support.typeset.blocks import (
    Bullets,
    Code,
    Displays,
    Document,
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
from abtasep._support.typeset.latex import Latex, text_for_pdflatex

# In points. A fragment fits LaTeX's usual article, whose lines have 345.
_WIDTH_OF_FRAGMENT = 335
_WIDTH_OF_DOCUMENT = 420
INDENT = 20  # a \qquad
_SPACE_IN_COLUMN = 12
# TeX cannot turn the page inside a table, so a longer one becomes a list.
_MOST_ROWS_OF_TABLE = 30
_MOST_LINES_ON_ONE_PAGE = 12
_PREAMBLE = r"""\documentclass[a4paper,fleqn]{article}
\usepackage{amsmath}
\setlength{\textwidth}{455pt}
\setlength{\oddsidemargin}{0pt}
\setlength{\textheight}{680pt}
\setlength{\topmargin}{-30pt}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\allowdisplaybreaks
\raggedright"""


def aligned_row(line: Line) -> str:
    """Return a line of a display as a row of an ``align*`` or ``aligned`` environment."""
    return rf"&\qquad {{}} {line.code.strip()}" if line.continues else f"& {line.code.strip()}"


def as_tex(document: Document) -> str:
    """Return a whole document, for pdflatex."""
    writer = _Writer(document, _WIDTH_OF_DOCUMENT)
    body = [rf"{{\LARGE {text_for_pdflatex(document.title)}\par}}"]
    for passage in document.passages():
        if isinstance(passage, Heading):
            command = "section" if passage.level == 2 else "subsection"
            body.append(rf"\{command}*{{{writer.text(passage.text)}}}")
        elif isinstance(passage, list):
            # With a blank line before it, a display would start a paragraph and stand too low.
            body[-1] += "\n" + _environment("align*", " \\\\\n".join(writer.rows(passage)))
        else:
            body += writer.paragraphs(passage)
    return _PREAMBLE + "\n" + _environment("document", "\n\n".join(body)) + "\n"


def as_tex_fragment(document: Document) -> str:
    r"""Return a document without its title, as one ``align*`` environment. The words stand in ``\intertext``."""
    writer = _Writer(document, _WIDTH_OF_FRAGMENT)
    lines: list[str] = []
    words: list[str] = []
    for passage in [*document.passages(), []]:
        if not isinstance(passage, list):
            words += writer.paragraphs(passage)
            continue
        for paragraph in words:
            lines.append(rf"\intertext{{\raggedright {paragraph}}}")
        words = []
        for number, row in enumerate(writer.rows(passage), 1):
            lines.append(row + (r" \displaybreak[0] \\" if number % _MOST_LINES_ON_ONE_PAGE == 0 else r" \\"))
        if passage:
            lines[-1] = lines[-1].removesuffix(r" \\").removesuffix(r" \displaybreak[0]")
    return _environment("align*", "\n".join(lines))


def _environment(name: str, content: str, arguments: str = "") -> str:
    return f"\\begin{{{name}}}{arguments}\n{content}\n\\end{{{name}}}"


class _Writer:
    def __init__(self, document: Document, width: int) -> None:
        self._displays = DisplaySetter(Latex(document.look_alikes()), width, INDENT)

    def _part(self, part: Part) -> str:
        match part:
            case str():
                return text_for_pdflatex(part)
            case Link(words):
                return text_for_pdflatex(words)
            case Strong(words):
                return rf"\textbf{{{text_for_pdflatex(words)}}}"
            case Code(words):
                return rf"\texttt{{{text_for_pdflatex(words)}}}"
        lines = lines_of(self._displays.formula_in_text(part), self._displays.width - 2 * INDENT)
        return " ".join(f"${line.code.strip()}$" for line in lines)

    def text(self, text: Text) -> str:
        return "".join(map(self._part, parts_of(text)))

    def rows(self, displays: Displays) -> Iterator[str]:
        return map(aligned_row, self._displays.lines(displays))

    def _fits(self, grid: Grid) -> bool:
        columns = zip(grid.header, *grid.rows)
        widths = [
            max(self._displays.text(cell).width for cell in column) + _SPACE_IN_COLUMN for column in columns
        ]
        return len(grid.rows) <= _MOST_ROWS_OF_TABLE and sum(widths) <= self._displays.width

    def _table(self, grid: Grid) -> str:
        # The braces keep a row that starts with "[" or "*" from being read as an option of the line break before it.
        head, *body = ("{}" + " & ".join(map(self.text, line)) + r" \\" for line in (grid.header, *grid.rows))
        columns = "l" * len(grid.header)
        table = _environment("tabular", "\n".join([head + r" \hline", *body]), f"{{{columns}}}")
        return rf"{{\renewcommand{{\arraystretch}}{{1.4}}\quad{table}}}"

    def paragraphs(self, passage: Passage) -> list[str]:
        """Return what is not a display."""
        match passage:
            case Heading(text):
                return [rf"\textbf{{{self.text(text)}}}"]
            case Paragraph(text):
                return [self.text(text)]
            case Bullets(items):
                return [rf"\hangindent=1em\makebox[1em][l]{{$\bullet$}}{self.text(item)}" for item in items]
            case Grid():
                return (
                    [self._table(passage)] if self._fits(passage) else self.paragraphs(passage.as_bullets())
                )
        return []
