"""One value of a result, as JSON, as a cell of CSV, and as text for a person."""

import math
from collections.abc import Mapping
from typing import overload

from abtasep._support.types import Meta, Row

SHOWN_DIGITS = 10
ERROR_DIGITS = 2
_STARTS_OF_FORMULAS = ("=", "+", "-", "@", "\t", "\r")  # as spreadsheets read a cell


def _spelled(value: object) -> str:
    if not hasattr(value, "free_symbols"):
        return str(value)
    # Imported here, so that a table without formulas does not wait for SymPy.
    import sympy as sp

    from abtasep._support.spelling import spelled_formula

    return spelled_formula(value) if isinstance(value, sp.Basic) else str(value)


@overload
def stored(value: Mapping[str, object]) -> Meta: ...
@overload
def stored(value: object) -> object: ...
def stored(value: object) -> object:
    """Return `value` as JSON can hold it. Infinities, and numbers beyond float64, become text."""
    if isinstance(value, Mapping):
        return {str(key): stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [stored(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    return _spelled(value)


def csv_cell(value: object) -> object:
    """Return `value` for a CSV file. Text that a spreadsheet would run as a formula gets a leading quote."""
    if isinstance(value, str) and value.startswith(_STARTS_OF_FORMULAS):
        return f"'{value}"
    return stored(value)


def _shown(column: str, value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, list):
        return ", ".join(_shown(column, item) for item in value)
    if not isinstance(value, float):
        return _spelled(value)
    if column == "relative_error":
        return f"{value:+.2%}"
    is_error = column.endswith("_error") or column == "residual"
    return f"{value:.{ERROR_DIGITS if is_error else SHOWN_DIGITS}g}"


def shown_cell(row: Row, column: str) -> str:
    """Return a row's value as text. An estimate stops at the last digit that is shown of its error."""
    value = row.get(column)
    error = row.get(f"{column}_error")
    if not (isinstance(value, float) and isinstance(error, float) and value and 0 < error < math.inf):
        return _shown(column, value)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + ERROR_DIGITS
    digits = min(max(digits, 1), SHOWN_DIGITS)
    return _shown(column="", value=float(f"{value:.{digits}g}"))
