"""How one number is written: 0.25, 2.5e-1, 1_000 or 10 000. And what a comma between digits may mean."""

import re
from decimal import Decimal

from abtasep._support.errors import InputError, quoted

# Decimals stay within the range of float64.
MAX_DECIMAL_EXPONENT = 300
# A longer exponent is refused unread, since `Decimal` raises an error of its own on a very long one.
_MAX_EXPONENT_CHARACTERS = 6

_DIGITS = r"\d+(?:_\d+)*"
_DECIMAL = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?\d+)?"
# Thousands are marked by an apostrophe or a thin space. A comma or an ordinary space may also separate a list, so it
# needs a group that starts with 0, as no item of a list does. One comma alone could still be a decimal comma.
_THOUSANDS = r"""[1-9]\d{0,2}(?:
      (?:['’\u2009\u202f]\d{3})+
    | \ 0\d\d(?:\ \d{3})? | \ \d{3}\ 0\d\d
    | ,0\d\d,\d{3} | ,\d{3},0\d\d | ,0\d\d(?=\.\d)
)(?:\.\d+)?(?!\d|[\ ,]\d{3})"""
NUMERAL = re.compile(f"{_THOUSANDS} | {_DECIMAL}", re.VERBOSE)
WITH_COMMA = re.compile(r"(?<![\d.])(?P<before>-?\d+),(?P<after>\d+)")


def exact_ratio(numeral: str) -> tuple[int, int]:
    """Return the numerator and the denominator of a `NUMERAL`, or of a float as Python prints it."""
    text = re.sub(r"[_,'’\s]", "", numeral)
    _, _, exponent = text.lower().partition("e")
    if len(exponent) > _MAX_EXPONENT_CHARACTERS or not Decimal(text).is_finite():
        raise InputError(f"{quoted(numeral)} is not a finite number")
    value = Decimal(text)
    if value != 0 and abs(value.adjusted()) > MAX_DECIMAL_EXPONENT:
        raise InputError(
            f"{quoted(numeral)} is outside 1e-{MAX_DECIMAL_EXPONENT} to 1e{MAX_DECIMAL_EXPONENT}"
        )
    return value.as_integer_ratio()


def readings_as_one_number(text: str) -> dict[str, str]:
    """Return each number that digits with commas between them could be, and what the comma then is."""
    readings = {}
    if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+", text):
        readings[text.replace(",", "")] = "a thousands separator"
    if WITH_COMMA.fullmatch(text):
        readings[text.replace(",", ".")] = "a decimal comma"
    return readings


def comma_problem(text: str) -> str:
    """Return a sentence that names each reading of whole numbers with commas between them, such as 1,5 or 1,000."""
    readings = [f"{number} with {role}" for number, role in readings_as_one_number(text).items()]
    items = text.split(",")
    if not any(re.match(r"0\d", item) for item in items):
        readings.append(f"the list {'; '.join(items)}")
    if len(readings) > 1:
        return f"{quoted(text)} could be {', or '.join(readings)}. Write a number without commas"
    if readings and WITH_COMMA.fullmatch(text):
        return f"{quoted(text)} has a decimal comma: write {text.replace(',', '.')}"
    return f"{quoted(text)} is not one number. Write a number without commas"
