"""Read a column of numbers from a file, however a spreadsheet or a script saved it.

The file has one line for each site. A line may hold several fields, such as a codon's name and its rate. Before the
first there may be a header, and anywhere there may be blank lines and comments after a #.
"""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from abtasep._support.errors import InputError, LimitError, quoted, unknown
from abtasep.models.reading.characters import plain
from abtasep.models.reading.toml_text import as_unicode

# Room for a million lines of 100 characters. It stops a wrong path from being read whole.
MAX_FILE_BYTES = 100_000_000

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_DECIMAL}(?:/{_DECIMAL}|\s*%)?")
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
# What programs write where a value is missing. Such a field is a number gone wrong, and never a header or a name.
_NO_VALUE = re.compile(r"[-+]?(?:nan|inf|infinity)|na|n/a|null|none|#\w+[/\w]*[!?]?", re.IGNORECASE)
# Excel may put this line first, to name the separator.
_SEPARATOR_LINE = re.compile(r"sep=.", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"(?:^\s*#|\s#\s).*")
_SPACES = " "
# The first of these that a line holds separates its fields. Beside the first two, a comma can be a decimal comma.
_SEPARATORS = ("\t", ";", ",")


class Field(NamedTuple):
    """The text of one site's value, and the number of its line in the file."""

    line: int
    text: str


class _Row(NamedTuple):
    line: int
    fields: list[str]


def _text_of(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("the file does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise LimitError(f"the file is larger than {MAX_FILE_BYTES:,} bytes")
    text = as_unicode(raw)
    if "\0" in text:
        raise InputError("the file is not text; from a spreadsheet, save it as CSV")
    return text


def _lines_of(text: str) -> dict[int, str]:
    """The lines that hold anything, by their numbers."""
    lines = {}
    for number, line in enumerate(text.split("\n"), 1):
        if "#" in line:
            line = _COMMENT.sub("", line)
        if line.strip(" \t,;") and not _SEPARATOR_LINE.fullmatch(line):
            lines[number] = line.strip(" ")
    return lines


def _separator_of(line: str) -> str:
    """The separator of a line of values."""
    unquoted = _QUOTED.sub("x", line).strip()
    words = unquoted.split()
    if (
        len(words) > 1
        and not re.search(r"[\t;]|,\s|\s,", unquoted)
        and _WITH_DECIMAL_COMMA.fullmatch(words[-1])
    ):
        return _SPACES  # as in: AUG 1,5
    return next((separator for separator in _SEPARATORS if separator in unquoted), _SPACES)


def _fields_of(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        line = line.replace("\t", " ")
    if '"' in line:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [line]  # it is then refused as no number
    else:
        fields = line.split() if separator == _SPACES else line.split(separator)
    return [field.strip() if field.isascii() else plain(field).strip() for field in fields]


def _is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field) or _WITH_DECIMAL_COMMA.fullmatch(field))


def _is_value(field: str) -> bool:
    return _is_number(field) or bool(_NO_VALUE.fullmatch(field))


def _is_index_header(row: _Row) -> bool:
    """pandas names columns 0, 1, ... by default, and leaves the corner above its index empty."""
    return len(row.fields) > 1 and row.fields == ["", *map(str, range(len(row.fields) - 1))]


def _split_off_header(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The names of the columns, and the rows of values. Titles may stand above the header."""
    first = next((index for index, row in enumerate(rows) if any(map(_is_value, row.fields))), None)
    if first is None:
        raise InputError("the file holds no numbers")
    if _is_index_header(rows[first]):
        first += 1
    # A line such as "Table 1" or "position,2019" has a word where all the others have a number.
    last_row = rows[-1].fields
    while first < len(rows) - 1 and _has_words_for_numbers(rows[first].fields, last_row):
        first += 1
    header = rows[first - 1].fields if first else []
    return header, rows[first:]


def _has_words_for_numbers(fields: Sequence[str], usual: Sequence[str]) -> bool:
    """Whether the first of the `usual` numbers has a word in its place, and so does no row of values."""
    column = next((index for index, field in enumerate(usual) if _is_number(field)), len(fields))
    is_word = column < len(fields) and fields[column][:1].isalpha() and not _is_value(fields[column])
    return is_word and (
        len(usual) == 1 or len(fields) != len(usual) or not _is_value(fields[-1]) or column == 0
    )


def _refuse_decimal_commas(header: Sequence[str], rows: Sequence[_Row]) -> None:
    """Lines that all look like 1,5 are two columns of whole numbers, or one column with decimal commas."""
    has_commas = any(len(row.fields) == 2 for row in rows)
    are_whole = all(len(row.fields) <= 2 and "".join(row.fields).isdecimal() for row in rows)
    if not (has_commas and are_whole) or len(header) == 2:
        return
    firsts = [int(row.fields[0][:20] or 0) for row in rows]
    if len(rows) > 2 and firsts in (list(range(len(rows))), list(range(1, len(rows) + 1))):
        return  # the first column counts the sites
    line, fields = next(row for row in rows if len(row.fields) == 2)
    raise InputError(
        f"line {line}, {quoted(','.join(fields))}, could be two columns or {'.'.join(fields)} with a decimal comma; "
        "write decimal points, or put a header with two names on top"
    )


def _last_numeric_column(rows: Sequence[_Row]) -> int:
    """A column counts as numeric if half of it is. A slip in it is then reported, and no other column is taken."""
    width = max(len(row.fields) for row in rows)
    for column in reversed(range(width)):
        values = sum(column < len(row.fields) and _is_value(row.fields[column]) for row in rows)
        if 2 * values >= len(rows):
            return column
    raise InputError("no column holds a number on most lines; the file needs one line for each site")


def _chosen_column(column: int | str, header: Sequence[str]) -> int:
    if isinstance(column, int):
        return column - 1
    if column not in header:
        raise unknown("column", column, header)
    return header.index(column)


def _refuse_ragged_rows(rows: Sequence[_Row], separator: str) -> None:
    """A row with more numbers than the others may hold a decimal comma, or several sites."""
    first = rows[0]
    numbers = sum(map(_is_number, first.fields))
    for row in rows:
        if len(row.fields) != len(first.fields) and sum(map(_is_number, row.fields)) != numbers:
            raise InputError(
                f"line {row.line}, {quoted(separator.join(row.fields))}, does not have the columns of "
                f"line {first.line}, {quoted(separator.join(first.fields))}; the file needs one line for each site"
            )


def _field_at(row: _Row, column: int) -> Field:
    if column >= len(row.fields) or not row.fields[column]:
        raise InputError(f"line {row.line} has no value in column {column + 1}")
    text = row.fields[column]
    if _WITH_DECIMAL_COMMA.fullmatch(text):
        return Field(row.line, text.replace(",", "."))
    if not _NUMBER.fullmatch(text):
        raise InputError(f"line {row.line}: {quoted(text)} is not a number")
    return Field(row.line, text)


def _along(row: _Row) -> list[Field]:
    """The values on one line, which may open with a name."""
    first = 0 if _is_value(row.fields[0]) else 1
    last = len(row.fields) if row.fields[-1] else len(row.fields) - 1
    return [_field_at(row, column) for column in range(first, last)]


def read_column(path: Path, column: int | str | None = None) -> list[Field]:
    """Return the values in one column of a file, as text.

    `column` is its number, counted from 1, or its name in the header. The default is the last column of numbers.
    A file with a single line of values is read along that line.
    """
    lines = _lines_of(_text_of(path))
    if not lines:
        raise InputError("the file holds no numbers")
    separator = _separator_of(lines[max(lines)])
    header, rows = _split_off_header(
        [_Row(number, _fields_of(line, separator)) for number, line in lines.items()]
    )
    if not rows:
        raise InputError("the file holds no numbers")
    if column is None and separator == ",":
        _refuse_decimal_commas(header, rows)
    if column is None and len(rows) == 1:
        return _along(rows[0])
    _refuse_ragged_rows(rows, separator)
    index = _last_numeric_column(rows) if column is None else _chosen_column(column, header)
    return [_field_at(row, index) for row in rows]
