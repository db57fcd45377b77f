"""A document as Markdown, with its formulas in LaTeX: for a git host, or for a notebook."""

import re
from collections.abc import Sequence
from dataclasses import replace

from abtasep._support.typeset.blocks import (
    Bullets,
    Code,
    Contents,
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
from abtasep._support.typeset.displays import DisplaySetter
from abtasep._support.typeset.latex import BrowserLatex
from abtasep._support.typeset.plain import printable
from abtasep._support.typeset.tex import INDENT, aligned_row

_WIDTH = 420  # points of TeX: about the column of a git host, whose formulas are larger than TeX's
_SPECIAL = re.compile(r"[\\`*_\[\]<>|#&~]")
# What would make a list, or underline a heading, at the start of a line.
_LIST_MARK = re.compile(r"^(\d*)([-+=]|(?<=\d)[.)](?= ))")


def as_markdown(document: Document) -> str:
    """Return a page with mathematics as GitHub and GitLab write it."""
    return _Writer(document).page()


def as_notebook_markdown(document: Document) -> str:
    """Return the Markdown that Jupyter shows as the output of a cell."""
    return _NotebookWriter(document).page()


class _Writer:
    _INLINE = "$`{}`$"
    _DISPLAYED = "```math\n{}\n```"
    _DOLLAR = r"\$"
    _TOP_LEVEL = 1

    def __init__(self, document: Document) -> None:
        self._document = document
        self._displays = DisplaySetter(BrowserLatex(document.look_alikes()), _WIDTH, INDENT)

    def page(self) -> str:
        title = [Heading(self._document.title, level=1)] if self._document.title else []
        return "\n\n".join(map(self._passage, [*title, *self._document.passages()])) + "\n"

    def _words(self, words: str) -> str:
        return _SPECIAL.sub(r"\\\g<0>", printable(words)).replace("$", self._DOLLAR)

    def _part(self, part: Part) -> str:
        match part:
            case str():
                return self._words(part)
            case Strong(words):
                return f"**{self._words(words)}**"
            case Code(words) if re.search(r"[`|$]", words) or not words.isprintable():
                return f"<code>{self._words(words)}</code>"
            case Code(words):
                return f"`{words}`"
            case Link(words, anchor):
                return f"[{self._words(words)}](#{_safe_anchor(anchor)})"
        return self._INLINE.format(self._displays.formula_in_text(part).code.strip())

    def _text(self, text: Text) -> str:
        return "".join(map(self._part, parts_of(text))).strip()

    def _line(self, text: Text) -> str:
        return _LIST_MARK.sub(r"\1\\\2", self._text(text))

    def _table_row(self, cells: Sequence[Text]) -> str:
        return "| " + " | ".join(map(self._text, cells)) + " |"

    def _formulas(self, displays: Displays) -> str:
        first, *others = self._displays.lines(displays)
        if not others:
            return self._DISPLAYED.format(first.code.strip())
        rows = " \\\\\n".join(map(aligned_row, [first, *others]))
        return self._DISPLAYED.format(f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}")

    def _passage(self, passage: Passage) -> str:
        match passage:
            case Heading(text, level, anchor):
                target = f'<a id="{_safe_anchor(anchor)}"></a>\n\n' if anchor else ""
                return f"{target}{'#' * (level + self._TOP_LEVEL - 1)} {self._text(text)}"
            case Paragraph(text):
                return self._line(text)
            case Bullets(items):
                return "\n".join(f"- {self._line(item)}" for item in items)
            case Grid(header, rows):
                rule = "|" + " --- |" * len(header)
                return "\n".join([self._table_row(header), rule, *map(self._table_row, rows)])
            case Contents():
                sections = self._document.sections()
                return " · ".join(
                    f"[{self._text(each.text)}](#{_safe_anchor(each.anchor or '')})" for each in sections
                )
        return self._formulas(passage)


class _NotebookWriter(_Writer):
    _INLINE = "${}$"
    _DISPLAYED = "$$\n{}\n$$"
    # Jupyter looks for mathematics both before and after it reads the Markdown, but never across elements.
    _DOLLAR = "<span>&#36;</span>"
    # The title of an output should not outrank the notebook's own.
    _TOP_LEVEL = 3

    def _passage(self, passage: Passage) -> str:
        """Several outputs may have the same headings, so links to them would lead astray."""
        if isinstance(passage, Heading):
            passage = replace(passage, anchor=None)
        return "" if isinstance(passage, Contents) else super()._passage(passage)


def _safe_anchor(anchor: str) -> str:
    """An anchor may hold a user's name for a claim."""
    return re.sub(r"[^\w-]", "-", anchor)
