"""Text with mathematics in it, for a person: in a terminal, as LaTeX, as Markdown and as HTML.

A `Document` is a list of blocks, whose formulas are SymPy objects. It is written in three steps:

1. `formulas` sets each formula as a `Box`, in the signs of one `Notation`: `plain`, `latex` or `mathml`.
2. `boxes` breaks what is too wide into lines.
3. A writer puts the blocks together: `terminal`, `tex`, `markdown` or `page`.

A `str` is always shown as it is, so nothing that a user wrote can become markup.
"""

from abtasep._support.typeset.blocks import (
    Block,
    Bullets,
    Code,
    Contents,
    Display,
    Document,
    Grid,
    Heading,
    Labelled,
    Link,
    Paragraph,
    Strong,
    Text,
    listed,
    sentence,
)
from abtasep._support.typeset.markdown import as_markdown, as_notebook_markdown
from abtasep._support.typeset.nodes import Between, Equation, InOrder, in_order
from abtasep._support.typeset.page import as_html
from abtasep._support.typeset.terminal import as_terminal_text
from abtasep._support.typeset.tex import as_tex, as_tex_fragment

__all__ = [
    "Between",
    "Block",
    "Bullets",
    "Code",
    "Contents",
    "Display",
    "Document",
    "Equation",
    "Grid",
    "Heading",
    "InOrder",
    "Labelled",
    "Link",
    "Paragraph",
    "Strong",
    "Text",
    "as_html",
    "as_markdown",
    "as_notebook_markdown",
    "as_terminal_text",
    "as_tex",
    "as_tex_fragment",
    "in_order",
    "listed",
    "sentence",
]
