"""A table's columns as arrays to draw."""

from fractions import Fraction

import numpy as np

from abtasep._support.results import Table
from abtasep._support.types import Floats, NumberLike


def _number(value: NumberLike | None) -> float:
    if value is None:
        return np.nan
    if isinstance(value, str) and "/" in value:
        return float(Fraction(value))  # a loaded table holds fractions as text
    return float(value)


def floats(table: Table, *columns: str) -> Floats:
    """Return one row of floats for each of the `columns`, sorted by the first, with NaN for what is missing."""
    cells = [[_number(row.get(name)) for name in columns] for row in table.rows]
    cells.sort(key=lambda row: row[0])
    return np.array(cells).reshape(-1, len(columns)).T
