"""Read a column of numbers from a file, however a spreadsheet or a script saved it.

The file has one line for each site. A line may hold several fields, such as a codon's name and its rate. Before the
first there may be a header, and anywhere there may be blank lines and comments after a #.

A line that is skipped by mistake moves every later site, and nothing would show it. So only a line that is plainly a
header or a title is skipped, and any other without a number in its place is an error.
"""

import csv
import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from abtasep._support.errors import InputError, LimitError, quoted, unknown, warn
from abtasep.models.reading.characters import plain
from abtasep.models.reading.toml_text import as_unicode

# Room for a million lines of 100 characters. It stops a wrong path from being read whole.
MAX_FILE_BYTES = 100_000_000

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"  # Fortran writes 1.8D+00
_NUMBER = re.compile(rf"[-+]?{_DECIMAL}(?:/{_DECIMAL}|\s*%)?")
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
# What programs write where a value is missing. Such a field is a number gone wrong, and never a header or a name.
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z]+(?:/0)?[!?])"
_NO_VALUE = re.compile(rf"[-+]?(?:nan|inf|infinity)|na|n/a|null|none|{_SPREADSHEET_ERROR}", re.IGNORECASE)
# The line in which Excel names the separator, and the fence of a block of code.
_NO_CONTENT = re.compile(r"sep=.|```\w*", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:grand )?total|sum|mean|average|median", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(rf"(?:^|(?<=[\s\d]))(?!{_SPREADSHEET_ERROR})#.*")
_IF_NO_SITE = ". If a line is for no site, put a # before it"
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
        if line.strip(" \t,;") and not _NO_CONTENT.fullmatch(line):
            lines[number] = line.strip(" ")
    return lines


def _is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field) or _WITH_DECIMAL_COMMA.fullmatch(field))


def _is_value(field: str) -> bool:
    return _is_number(field) or bool(_NO_VALUE.fullmatch(field))


def _is_word(field: str) -> bool:
    return bool(field) and field[0] not in "0123456789+-." and not _is_value(field)


def _separator_of(line: str) -> str:
    """The separator of a line of values."""
    unquoted = _QUOTED.sub("x", line).strip()
    *names, last = unquoted.split()
    if names and not re.search(r"[\t;]|,\s|\s,", unquoted) and _WITH_DECIMAL_COMMA.fullmatch(last):
        return _SPACES  # as in: AUG 1,5
    return next((separator for separator in _SEPARATORS if separator in unquoted), _SPACES)


def _fields_of(line: str, separator: str) -> list[str]:
    if separator == "\t":
        line = re.sub(r"\s*\t\s*", "\t", line)  # several tabs line a column up
    if separator.isspace() and separator not in line.strip():
        separator = _SPACES
    if separator == _SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [line]  # it is then refused as no number
    else:
        fields = line.split() if separator == _SPACES else line.split(separator)
    return [field.strip() if field.isascii() else plain(field).strip() for field in fields]


def _rows_of(lines: dict[int, str], separator: str) -> list[_Row]:
    return [_Row(number, _fields_of(line, separator)) for number, line in lines.items()]


def _counts_sites(fields: Sequence[str]) -> bool:
    return any(all(field == str(site) for site, field in enumerate(fields, start)) for start in (0, 1))


def _has_decimal_commas(rows: Sequence[_Row]) -> bool:
    """Whether lines that were cut at commas are really one column, of numbers such as 1,5."""
    header = rows[0].fields if any(map(_is_word, rows[0].fields)) else []
    body = rows[bool(header) :]
    if not all(len(row.fields) <= 2 and all(map(str.isdecimal, row.fields)) for row in body):
        return False
    if len(header) == 1 or any(len(row.fields) == 1 for row in body):
        return True
    if header or (_counts_sites([row.fields[0] for row in body]) and len(body) > 2):
        return False
    line, fields = body[0]
    raise InputError(
        f"line {line}, {quoted(','.join(fields))}, could be two columns or {'.'.join(fields):.30} with a decimal "
        "comma; write decimal points, or name the columns in a header"
    )


def _with_names_joined(row: _Row) -> _Row:
    """Between spaces, a name of several words is one field."""
    fields: list[str] = []
    for is_name, group in groupby(row.fields, _is_word):
        words = list(group)
        fields += [" ".join(words)] if is_name else words
    return _Row(row.line, fields)


def _is_header(row: _Row, last: _Row) -> bool:
    """Whether `row` has the columns of the `last` row, with a word wherever that has a number."""
    if len(row.fields) != len(last.fields):
        return False
    # pandas numbers its columns by default, and leaves the corner above its index empty.
    is_numbered = row.fields == ["", *map(str, range(len(row.fields) - 1))]
    above_numbers = [field for field, below in zip(row.fields, last.fields) if _is_number(below)]
    return is_numbered or (any(above_numbers) and all(map(_is_word, filter(None, above_numbers))))


def _split_off_header(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The names of the columns, and the rows of values. A title, which opens with a word, may stand above both."""
    last = next((row for row in reversed(rows) if any(map(_is_number, row.fields))), None)
    if last is None:
        raise InputError("the file holds no numbers")
    for index, row in enumerate(rows):
        if _is_header(row, last):
            return row.fields, rows[index + 1 :]
        filled = list(filter(None, row.fields))
        is_followed_by_header = any(_is_header(later, last) for later in rows[index + 1 : index + 3])
        has_own_shape = len(row.fields) != len(last.fields) or (len(filled) == 1 and is_followed_by_header)
        may_be_a_site = _is_number(row.fields[-1]) and not is_followed_by_header
        if not (filled and _is_word(filled[0]) and has_own_shape) or may_be_a_site:
            break
    return [], rows[index:]


def _refuse_doubtful_header(rows: Sequence[_Row]) -> None:
    """In "site,2019" above "0,1.8", and in "0,1" above "AUG,1.8", a number may be the name of a column."""
    first, *others = rows
    if len(first.fields) == 1:
        if first.fields == ["0"] and not any(row.fields == ["0"] for row in others):
            warn(
                f"in a file of rates, the 0 on line {first.line} is read as the first site's, and not as a header"
            )
        return
    is_word = _is_word(first.fields[0])
    is_unlike = all(_is_word(row.fields[0]) != is_word for row in others)
    if is_unlike and (is_word or first.fields == list(map(str, range(len(first.fields))))):
        raise InputError(
            f"line {first.line} could be a header or the first site; put a # before it, or a header above it"
        )


def _refuse_summary(row: _Row) -> None:
    """A spreadsheet often ends with a line that sums the others up."""
    if name := next(filter(_SUMMARY.fullmatch, (field.rstrip(":") for field in row.fields)), None):
        raise InputError(f"line {row.line} is called {quoted(name)}, and may sum the others up{_IF_NO_SITE}")


def _refuse_ragged_rows(rows: Sequence[_Row]) -> None:
    """A row with more numbers than the others may hold a decimal comma, or several sites."""
    first = rows[0]
    numbers = sum(map(_is_number, first.fields))
    for row in rows:
        if len(row.fields) != len(first.fields) and sum(map(_is_number, row.fields)) != numbers:
            raise InputError(
                f"line {row.line} has {len(row.fields)} columns and line {first.line} has {len(first.fields)}; "
                f"the file needs one line for each site{_IF_NO_SITE}"
            )


def _last_numeric_column(rows: Sequence[_Row]) -> int:
    """The column that is meant. Where its values are faulty they must be reported, and no other column taken.

    So one number makes a column numeric, and one that only counts the sites is taken only if it is the last.
    """
    last = max(len(row.fields) for row in rows) - 1
    for column in range(last, -1, -1):
        fields = [row.fields[column] for row in rows if column < len(row.fields)]
        if any(map(_is_number, fields)) or all(field and not _is_word(field) for field in fields):
            return last if _counts_sites(fields) else column
    raise InputError("the file holds no numbers")


def _chosen_column(column: int | str, header: Sequence[str]) -> int:
    if isinstance(column, int):
        return column - 1
    if column not in header:
        raise unknown("column", column, header)
    return header.index(column)


def _field_at(row: _Row, column: int) -> Field:
    if column >= len(row.fields) or not row.fields[column]:
        raise InputError(f"line {row.line} has no value in column {column + 1}")
    text = row.fields[column]
    if _WITH_DECIMAL_COMMA.fullmatch(text):
        return Field(row.line, text.replace(",", "."))
    if not _NUMBER.fullmatch(text):
        raise InputError(f"line {row.line}: {quoted(text)} is not a number{_IF_NO_SITE}")
    return Field(row.line, text.lower().replace("d", "e"))


def _along(row: _Row) -> list[Field]:
    """The values on one line, which may open with a name."""
    first = 0 if _is_value(row.fields[0]) else 1
    last = len(row.fields) if row.fields[-1] else len(row.fields) - 1
    return [_field_at(row, column) for column in range(first, last)]


def read_column(path: Path, column: int | str | None, most_values: int) -> list[Field]:
    """Return the values in one column of a file, as text.

    `column` is its number, counted from 1, or its name in the header. The default is the last column of numbers.
    A file of a single line is read along that line.
    """
    lines = _lines_of(_text_of(path))
    if not lines:
        raise InputError("the file holds no numbers")
    # Cutting so many lines up would take seconds. Those that end in a digit are near enough to the count of values.
    if sum(line[-1].isdigit() for line in lines.values()) > most_values or len(lines) > 2 * most_values:
        raise LimitError(f"the file has {len(lines):,} lines, and a list can have {most_values:,} values")
    separator = _separator_of(lines[max(lines)])
    rows = _rows_of(lines, separator)
    if column is None and separator == "," and _has_decimal_commas(rows):
        separator = _SPACES
        rows = _rows_of(lines, separator)
    header, rows = _split_off_header(rows)
    if not rows:
        raise InputError("the file holds no numbers")
    if column is None and len(lines) == 1:
        return _along(rows[0])
    if separator == _SPACES and len({len(row.fields) for row in rows}) > 1:
        rows = list(map(_with_names_joined, rows))
    if not header and len(rows) > 1:
        _refuse_doubtful_header(rows)
    _refuse_summary(rows[-1])
    _refuse_ragged_rows(rows)
    index = _last_numeric_column(rows) if column is None else _chosen_column(column, header)
    return [_field_at(row, index) for row in rows]
