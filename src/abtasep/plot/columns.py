"""A table's columns as arrays to draw."""

import numpy as np

from abtasep._support.results import Table
from abtasep._support.types import Floats
from abtasep.methods.curves import as_float


def floats(table: Table, *columns: str) -> Floats:
    """Return one row of floats for each of the `columns`, sorted by the first, with NaN for what is missing."""
    cells = [[as_float(row.get(name)) for name in columns] for row in table.rows]
    cells.sort(key=lambda row: row[0])
    return np.array(cells).reshape(-1, len(columns)).T
