"""A table of results as HTML for a notebook, with its formulas, fractions and parameters set as mathematics."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy as sp

from abtasep._support.cells import shown_cell
from abtasep._support.types import Meta, Row
from abtasep._support.typeset.blocks import Grid, Text
from abtasep._support.typeset.page import grid_as_html

# Characters of a cell's text. A longer formula stays text: it would fill screens, and slow the browser.
_LONGEST_FORMULA = 5_000


def table_as_html(columns: Sequence[str], rows: Sequence[Row], meta: Meta) -> str:
    """Return a ``table`` element."""
    parameters = meta.get("parameters")
    symbols = parameters if isinstance(parameters, Mapping) else {}
    header = [sp.Symbol(name) if name in symbols else name for name in columns]
    grid = Grid(header, [[_cell(row, name) for name in columns] for row in rows])
    # These classes tell MathJax not to look for formulas between a user's dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{grid_as_html(grid)}</div>'


def _cell(row: Row, column: str) -> Text:
    value = row.get(column)
    text = shown_cell(row, column)
    if len(text) > _LONGEST_FORMULA:
        return text
    if isinstance(value, Fraction):
        return sp.Rational(value.numerator, value.denominator)
    return value if isinstance(value, sp.Basic) else text
