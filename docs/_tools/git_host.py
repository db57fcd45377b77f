"""A Sphinx extension that reads Markdown as a git host does, so that one page serves both.

It adds what MyST lacks: formulas written $`...`$, anchors written <a id="name"></a>, and a sidebar that follows the
links of the front page. Formulas become MathML as the site is built, so a browser shows them with no script and no
network. Whatever would not show properly is a warning, which `sphinx-build -W` makes an error.
"""

import re

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.typing import ExtensionMetadata
from sphinx.writers.html5 import HTML5Translator

_LOG = logging.getLogger(__name__)
# Sphinx copies the headings into its tables of contents at the priority 500. Their formulas must be converted by then.
_BEFORE_HEADINGS_ARE_COPIED = 400

_ANCHOR = re.compile(r'^<a id="([^"]+)"></a> *$', re.M)
_PART = re.compile(r"^## ", re.M)
_LINK_TO_PAGE = re.compile(r"\]\(([\w-]+)\.md\)")
_HALF_A_FORMULA = re.compile(r"\$`|`\$|^\$$")
# The space that "\\[2pt]" asks for between rows. math-core would print it, so it is dropped.
_ROW_SPACE = re.compile(r"(?<=\\\\)\[[\d.]+[a-z]{2}\]")
# A bracket of a set size, as from \bigl. Under a power, Chromium draws it small and low unless it has a row of its own.
_SIZED_BRACKET = re.compile(r"<mo [^>]*minsize=[^>]*>[^<]*</mo>")
# SymPy writes \substack, which math-core lacks.
_CONVERTER = LatexToMathML(macros={"substack": r"\begin{subarray}{c}#1\end{subarray}"}, fancy_error=False)


def _sidebar(front_page: str) -> str:
    """A hidden table of contents for each part of the front page, with the pages that it links to."""
    tables = []
    for part in _PART.split(front_page)[1:]:
        caption = part.splitlines()[0]
        pages = dict.fromkeys(_LINK_TO_PAGE.findall(part))
        tables.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]))
    return "\n\n".join(tables)


def _as_myst(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = _ANCHOR.sub(r"(\1)=", source[0])
    if page == app.config.root_doc:
        source[0] += "\n" + _sidebar(source[0])


def _convert_formulas(app: Sphinx, page: nodes.document) -> None:
    for formula in [*page.findall(nodes.math), *page.findall(nodes.math_block)]:
        latex = _ROW_SPACE.sub("", formula.astext().strip("`"))
        is_displayed = isinstance(formula, nodes.math_block)
        try:
            mathml = _CONVERTER.convert_with_local_state(latex, displaystyle=is_displayed)
        except LatexError as error:
            _LOG.warning("cannot read the formula %s: at character %s", latex, error, location=formula)
        else:
            formula["mathml"] = _SIZED_BRACKET.sub(r"<mrow>\g<0></mrow>", mathml)


def _report_cut_formulas(app: Sphinx, page: nodes.document) -> None:
    for text in page.findall(nodes.Text):
        if not isinstance(text.parent, nodes.literal | nodes.literal_block) and _HALF_A_FORMULA.search(text):
            _LOG.warning("a formula is not closed (in a table, write | as \\vert)", location=text.parent)


def _report_foreign_anchors(app: Sphinx, page: nodes.document) -> None:
    """Sphinx would look for [words](#name) on every page. A git host looks on this one only."""
    for link in page.findall(addnodes.pending_xref):
        if not link["refdomain"] and link["reftarget"].lower() not in page.nameids:
            _LOG.warning("%r is neither an anchor of this page nor a file", link["reftarget"], location=link)


def _write_formula(writer: HTML5Translator, formula: nodes.Element) -> None:
    tag = "div" if isinstance(formula, nodes.math_block) else "span"
    writer.body.append(
        f"{writer.starttag(formula, tag, '', CLASS='formula')}{formula.get('mathml', '')}</{tag}>"
    )
    raise nodes.SkipNode


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
    app.connect("source-read", _as_myst)
    for step in (_convert_formulas, _report_cut_formulas, _report_foreign_anchors):
        app.connect("doctree-read", step, priority=_BEFORE_HEADINGS_ARE_COPIED)
    return {"parallel_read_safe": True}
