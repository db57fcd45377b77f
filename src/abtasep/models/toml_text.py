"""Read TOML however an editor saved it, and explain the usual mistakes in it."""

import codecs
import re
import tomllib
from decimal import Decimal

from abtasep._support.errors import InputError, quoted
from abtasep._support.types import Meta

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


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _ENCODING_OF_MARK.items():
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: a file starts with an ASCII character, one of whose two bytes is zero.
    if raw[0:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def decode(raw: bytes) -> str:
    """Return a file's text, with Unix line ends, and plain spaces in place of non-breaking ones and the like."""
    # Bytes of a legacy code page are harmless in a comment; elsewhere `parse_toml` refuses them.
    text = raw.decode(_encoding_of(raw), errors="replace")
    text = text.replace(_BYTE_ORDER_MARK, "").rstrip(_DOS_END_OF_FILE)
    text = re.sub(r"\r+\n?", "\n", text)
    return re.sub(r"[^\S\n\t]", " ", text)


def _hint(line: str) -> str:
    """A sentence on the likely mistake in a line that is not valid TOML, or nothing."""
    if comma := re.search(r"=\s*(-?\d+),(\d+)", line):
        return f" It has a decimal comma: write {comma[1]}.{comma[2]}."
    if re.search("[“”‘’„]", line):
        return ' It has curly quotes: write "straight" ones.'
    # An arrow, or a value that opens with no quote or bracket.
    if re.search(r"->|→|=\s*[^\s\"'\[{]", line):
        return ' Rules, names and formulas need quotes: "AO -> OA" = "1/3".'
    return ""


def parse_toml(text: str) -> Meta:
    """Return the table in `text`. Decimals are read as `Decimal`, so that they stay exact."""
    without_comments = [line.partition("#")[0] for line in text.split("\n")]
    for number, line in enumerate(without_comments, 1):
        if _UNDECODABLE in line:
            raise InputError(f"line {number} has a character in an unknown encoding; save the file as UTF-8")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        # tomllib names a line, unless the fault is at the end of the text.
        place = re.search(r"line (\d+)", str(error))
        number = int(place[1]) if place else len(without_comments)
        line = without_comments[number - 1].strip()
        raise InputError(f"not valid TOML: {error}: {quoted(line)}.{_hint(line)}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("brackets are nested too deep, or a number is too long") from None
