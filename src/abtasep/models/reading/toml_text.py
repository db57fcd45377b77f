"""Read TOML however an editor saved it, and explain the usual mistakes in it."""

import codecs
import re
import tomllib
from contextlib import suppress
from decimal import Decimal

from abtasep._support.errors import InputError, quoted
from abtasep._support.types import Meta
from abtasep._support.words import find_word
from abtasep.models.reading.code_pages import likely_code_pages
from abtasep.models.reading.numerals import separator_problem

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
_UNDECODABLE = "\ufffd"


def _unicode_encoding_of(raw: bytes) -> str:
    for mark, encoding in _ENCODING_OF_MARK.items():
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: a file starts with an ASCII character, one of whose two bytes is zero.
    if raw[0:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def _decoded(raw: bytes, encoding: str) -> str:
    """The text with Unix line ends, and plain spaces in place of non-breaking ones and the like."""
    text = raw.decode(encoding, errors="replace")
    text = text.replace(_BYTE_ORDER_MARK, "").rstrip(_DOS_END_OF_FILE)
    text = re.sub(r"\r+\n?", "\n", text)
    return re.sub(r"[^\S\n\t]", " ", text)


def as_unicode(raw: bytes) -> str:
    """Return a file's text, with Unix line ends. A byte that is no part of UTF-8, -16 or -32 becomes U+FFFD."""
    return _decoded(raw, _unicode_encoding_of(raw))


def _beside_description(table: Meta) -> str:
    return str({key: value for key, value in table.items() if not find_word(key, ["description"])})


def _undecodable_lines(text: str) -> dict[int, str]:
    """By their numbers. A comment may hold any bytes."""
    without_comments = (line.partition("#")[0] for line in text.split("\n"))
    return {number: line for number, line in enumerate(without_comments, 1) if _UNDECODABLE in line}


def decode(raw: bytes) -> tuple[str, str | None]:
    """Return a file's text; and how its description was read, if that is not valid Unicode.

    Raises an `InputError` if more than the description would rest on a guess.
    """
    encoding = _unicode_encoding_of(raw)
    text = _decoded(raw, encoding)
    if raw.decode(encoding, errors="ignore") == raw.decode(encoding, errors="replace"):
        return text, None
    with suppress(InputError):
        if _UNDECODABLE not in str(parse_toml(text)):
            return text, None
    for code_page in likely_code_pages(raw):
        guessed = _decoded(raw, code_page)
        # The second byte of a GBK character can be a backslash, which a wrong guess turns into a fault.
        with suppress(InputError):
            if _beside_description(parse_toml(guessed)).isascii():
                return guessed, f"was read as {code_page}, and may be garbled"
    for number, line in _undecodable_lines(text).items():
        if not line.lstrip().lower().startswith("description"):
            raise InputError(f"line {number} has a character in an unknown encoding; save the file as UTF-8")
    # Only the description is lost; or the file has some other fault, which `parse_toml` will name.
    return text, "has lost some letters"


def _hint(line: str) -> str:
    """A sentence on the likely mistake in a line that is not valid TOML, or nothing."""
    if comma := re.search(r"=\s*(-?\d+(?:,\d+)+)", line):
        return f" {separator_problem(comma[1])}."
    if line.startswith("```"):
        return " It is the fence of a block of code, and no part of the model: delete it."
    if re.search("[“”‘’„]", line):
        return ' It has curly quotes: write "straight" ones.'
    if re.search(r'"[^"]*\\', line):
        return r" Text with a backslash needs single quotes: rate = '\mu/2'."
    if name := re.search(r"(?:^|[{,])\s*(\w*[^\x00-\x7f]\w*)\s*=", line):
        return f' A name with such letters needs quotes: "{name[1]}" = 1.'
    # An arrow, a per cent sign, or a value that opens with no quote or bracket.
    if re.search(r"->|→|\d\s*%|=\s*[^\s\"'\[{]", line):
        return ' Rules, names, formulas and percentages need quotes: "AO -> OA" = "1/3".'
    return ""


def parse_toml(text: str) -> Meta:
    """Return the table in `text`. Decimals are read as `Decimal`, so that they stay exact."""
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        # tomllib names a line, unless the fault is at the end of the text.
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1 if place else -1].partition("#")[0].strip()
        raise InputError(f"not valid TOML: {error}: {quoted(line)}.{_hint(line)}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("brackets are nested too deep, or a number is too long") from None
