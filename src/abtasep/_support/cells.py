"""One value of a result, as JSON, as a cell of CSV, and as text for a person."""

import math
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import overload

from abtasep._support.types import Meta, Row

SHOWN_DIGITS = 10
ERROR_DIGITS = 2
_STARTS_OF_FORMULAS = ("=", "+", "-", "@", "\t", "\r")  # as spreadsheets read a cell
# Python refuses to print a whole number past 4,300 digits. A user can lower that limit, but not below 640 digits.
_LEAST_LONG_NUMBER = 10**sys.int_info.str_digits_check_threshold


def is_long(number: int) -> bool:
    """Return whether Python may refuse to print `number`."""
    return bool(abs(number) >= _LEAST_LONG_NUMBER)


def digits_of(number: int) -> str:
    """Return `number` as text, however long. Python's limit is left alone, since it belongs to the user."""
    import gmpy2  # here, so that --help does not wait for it

    return str(gmpy2.mpz(number))


class LongFraction(Fraction):
    """A Fraction that prints in full, however many digits it has."""

    __slots__ = ()

    def __str__(self) -> str:
        if self.denominator == 1:
            return digits_of(self.numerator)
        return f"{digits_of(self.numerator)}/{digits_of(self.denominator)}"

    def __repr__(self) -> str:
        return f"Fraction({digits_of(self.numerator)}, {digits_of(self.denominator)})"

    def __format__(self, style: str, /) -> str:
        return super().__format__(style) if style else str(self)


def printable(value: object) -> object:
    """Return `value`, as a `LongFraction` if it is a fraction that Python may refuse to print."""
    if type(value) is Fraction and (is_long(value.numerator) or is_long(value.denominator)):
        return LongFraction(value)
    return value


def _spelled(value: object) -> str:
    if isinstance(value, int) and is_long(value):
        return digits_of(value)
    if not hasattr(value, "free_symbols"):
        return str(printable(value))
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
    if value is None or isinstance(value, str) or (isinstance(value, int) and not is_long(value)):
        return value
    return _spelled(value)


def csv_cell(value: object) -> object:
    """Return `value` for a CSV file. Text that a spreadsheet would run as a formula gets a leading quote."""
    if isinstance(value, str) and value.startswith(_STARTS_OF_FORMULAS):
        return f"'{value}"
    return stored(value)


def frame_cell(value: object) -> object:
    """Return `value` for pandas, which prints it with `str`. A formula that SymPy cannot print becomes text."""
    if hasattr(value, "free_symbols"):
        from abtasep._support.spelling import long_numbers_in

        if long_numbers_in(value):
            return _spelled(value)
    return printable(value)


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
