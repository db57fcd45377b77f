"""How one number is written: 0.25, 2.5e-1, 1_000 or 10 000. And what a comma or a space between digits may mean."""

import re
from decimal import Decimal

import sympy as sp

from abtasep._support.errors import InputError, quoted

# Decimals stay within the range of float64.
MAX_DECIMAL_EXPONENT = 300
# A longer exponent is refused unread, since `Decimal` raises an error of its own on a very long one.
_MAX_EXPONENT_CHARACTERS = 6

_DIGITS = r"\d+(?:_\d+)*"
_DECIMAL = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?\d+)?"
_LEADING_GROUP = r"[1-9]\d{0,2}"
# An apostrophe or a thin space can only mark thousands.
_MARKED = rf"{_LEADING_GROUP} (?: (?:['’\u2009\u202f]|\\,) \d{{3}} )+"
# A space or a comma may also separate a list, so a group must be 000, which no list holds. And one comma could still
# be a decimal comma. Longer runs of groups may be several such numbers.
_ROUND = rf"{_LEADING_GROUP} (?=(?:[\s,]\d{{3}})?[\s,]000) (?: (?:[\s,]000){{2,}} | (?:[\s,]\d{{3}}){{2}} | \s000 )"
_THOUSANDS = rf"(?:{_MARKED} | {_ROUND}) (?:\.\d+)? (?!\d|[\s,]\d{{3}})"
NUMERAL = re.compile(f"{_THOUSANDS} | {_DECIMAL}", re.VERBOSE)

_WITH_DECIMAL_COMMA = r"-?\d+,\d+(?:[eE][-+]?\d+)?\s*%?"


def exact_decimal(numeral: str) -> sp.Rational:
    """Return the fraction that a `NUMERAL` stands for, or a float as Python prints it."""
    text = re.sub(r"[_,'’\s\\]", "", numeral)
    _, _, exponent = text.lower().partition("e")
    if len(exponent) > _MAX_EXPONENT_CHARACTERS or not Decimal(text).is_finite():
        raise InputError(f"{quoted(numeral)} is not a finite number")
    value = Decimal(text)
    if value != 0 and abs(value.adjusted()) > MAX_DECIMAL_EXPONENT:
        raise InputError(
            f"{quoted(numeral)} is outside 1e-{MAX_DECIMAL_EXPONENT} to 1e{MAX_DECIMAL_EXPONENT}"
        )
    return sp.Rational(*value.as_integer_ratio())


def joined_readings(text: str) -> dict[str, str]:
    """Return what a list would be if its commas or spaces were inside numbers, and what they would then be."""
    readings = {}
    if re.fullmatch(rf"-?{_LEADING_GROUP}([\s,]\d{{3}})+(\.\d+)?", text):
        readings[re.sub(r"[\s,]", "", text)] = "a thousands separator"
    if re.fullmatch(rf"{_WITH_DECIMAL_COMMA}(,\s+{_WITH_DECIMAL_COMMA})*", text):
        readings[re.sub(r",(?=\d)", ".", text)] = "a decimal comma"
    return readings


def as_list(text: str) -> str:
    """Return numbers with commas or spaces between them as a list that has no other reading."""
    return re.sub(r",\s*|\s+(?=\d)", "; ", text)


def separator_problem(text: str) -> str:
    """Return a sentence that names each reading of digits with commas or spaces between them, such as 1,5."""
    readings = [f"{number} with {role}" for number, role in joined_readings(text).items()]
    if not re.search(r"[\s,]000", text) or len(readings) < 2:
        readings.append(f"the list {as_list(text)}")
    if len(readings) == 1:
        return f"{quoted(text)} is not one number. Write a number without commas or spaces, and a list with ;"
    return f"{quoted(text)} could be {', or '.join(readings)}. Write a number without commas or spaces"
