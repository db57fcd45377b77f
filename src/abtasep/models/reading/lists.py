"""Cut a typed list into its items: "0.1,0.2", "0.1 0.2", "0.1; 0.2" or "[0.1, 0.2]"."""

import re

from abtasep._support.errors import InputError, quoted, warn
from abtasep.models.reading.characters import plain
from abtasep.models.reading.numerals import NUMERAL, WITH_COMMA, comma_problem

_OPENING = "([{"
_CLOSING = ")]}"
# A space between two values. Next to an operator, as in "1 / 3", it is none.
_AFTER_VALUE = r"(?<=[\d.%)\]}²³¼½¾])\s+"
_SPACE = rf"{_AFTER_VALUE}(?=[\d.])"
_SPACE_BEFORE_SIGN = rf"{_AFTER_VALUE}(?=[-+][\d.])"
_SPACE_BEFORE_FACTOR = rf"{_AFTER_VALUE}(?=[^\W\d]|[(\[{{√])"


def _outline(text: str) -> str:
    """The text with all that is inside brackets blanked out, since the comma of min(1, 2) separates no items."""
    characters = []
    depth = 0
    for character in text:
        depth -= character in _CLOSING
        characters.append("#" if depth > 0 else character)
        depth += character in _OPENING
    return "".join(characters)


def _split(text: str, separator: str) -> list[str]:
    items = []
    start = 0
    for match in re.finditer(separator, _outline(text)):
        items.append(text[start : match.start()].strip())
        start = match.end()
    return [*items, text[start:].strip()]


def _unwrapped(text: str) -> str:
    """The text without brackets around all of it, or a last separator."""
    if re.fullmatch(r"\(#+\)|\[#+\]|\{#+\}", _outline(text)):
        text = text[1:-1].strip()
    return re.sub(r"[,;]$", "", text)


def _split_at_commas(text: str, is_part_of_list: bool) -> list[str]:
    if NUMERAL.fullmatch(text):
        return [text]
    for digits in WITH_COMMA.finditer(_outline(text)):
        # 1,000 is no list, though 01,02 is. And beside a space or a semicolon, a comma may well be a decimal one.
        has_zeros = re.match(r"0\d", digits["after"]) and not re.match(r"0\d", digits["before"])
        if has_zeros or (is_part_of_list and not text.startswith(".", digits.end())):
            raise InputError(comma_problem(digits[0]))
    return _split(text, ",")


def _split_at_spaces(text: str, what: str) -> list[str]:
    if NUMERAL.fullmatch(text):
        return [text]
    outline = _outline(text)
    if re.search(_SPACE_BEFORE_FACTOR, outline):
        raise InputError(f"{quoted(text)} could be a product or a list: put * or ; between its parts")
    if re.search(r"(?<!\d)[1-9]\d*\s+0\d", outline):
        raise InputError(
            f"{quoted(text)} could be a list, or have spaces between thousands: separate values by ;"
        )
    if re.search(_SPACE, outline):
        return _split(text, f"{_SPACE}|{_SPACE_BEFORE_SIGN}")
    if re.search(_SPACE_BEFORE_SIGN, outline):
        warn(f"{what}: {quoted(text)} is read as one sum. For several values, separate them by ;")
    return [text]


def items_of(text: str, what: str) -> list[str]:
    """Return the text of each value in a list, which may hold just one. `what` opens any message."""
    try:
        parts = _split(_unwrapped(plain(text)), ";")
        has_other_separators = len(parts) > 1 or bool(re.search(_SPACE, _outline(parts[0])))
        between_commas = [item for part in parts for item in _split_at_commas(part, has_other_separators)]
        return [item for part in between_commas for item in _split_at_spaces(part, what)]
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
