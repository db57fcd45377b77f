"""A table's columns as arrays to draw, and a theory's rows as points."""

import math
import re
from fractions import Fraction

import numpy as np

from abtasep._support.results import Table
from abtasep._support.types import Floats
from abtasep.methods.curves import POINT_COLUMNS, Point, point_from

# A table holds this flow only in the warning of `refined`, to three digits.
_FREE_FLOW = re.compile(r"keeps a free flow of about (-?[\d.]+(?:e[-+]\d+)?)")


def _as_float(value: object) -> float:
    if value is None:
        return math.nan
    if isinstance(value, str) and "/" in value:
        return float(Fraction(value))  # a loaded table holds fractions as text
    return float(value)  # type: ignore[arg-type]


def floats(table: Table, *columns: str) -> Floats:
    """Return one row of floats for each of the `columns`, sorted by the first, with NaN for what is missing."""
    cells = [[_as_float(row.get(name)) for name in columns] for row in table.rows]
    cells.sort(key=lambda row: row[0])
    return np.array(cells).reshape(-1, len(columns)).T


def points_in(rows: Table) -> list[Point]:
    """Return the points of one theory's `rows`, in order of density."""
    points = []
    for row in rows.rows:
        values = {name: _as_float(row.get(name)) for name in POINT_COLUMNS}
        label = f"{row['method']} at density {values['density']:g}:"
        if found := _FREE_FLOW.search(" ".join(text for text in rows.warnings if text.startswith(label))):
            values["free_flow"] = float(found[1])
        points.append(point_from(values))
    return sorted(points)
