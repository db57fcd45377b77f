"""Rows of results with what produced them, and their forms as text, CSV and JSON."""

import csv
import html
import io
import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from abtasep._version import __version__
from abtasep.errors import InputError, unknown
from abtasep.output import TABLE_SUFFIXES, check_output, write_atomically

FORMAT_VERSION = 1


def _spelled(value: Any) -> str:
    if not hasattr(value, "free_symbols"):
        return str(value)
    from abtasep.spelling import spelled_formula

    return spelled_formula(value)


def stored(value: Any) -> Any:
    """Strict JSON has no infinity, and its numbers stop at float64: anything else becomes text."""
    if isinstance(value, Mapping):
        return {str(key): stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [stored(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, bool | int | str) else _spelled(value)


def _csv_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_risky else stored(value)


def _shown(column: str, value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, list):
        return ", ".join(_shown(column, item) for item in value)
    if not isinstance(value, float):
        return _spelled(value)
    if column == "relative_error":
        return f"{value:+.2%}"
    return f"{value:.2g}" if column.endswith("_error") or column == "residual" else f"{value:.10g}"


def _shown_row(row: Mapping[str, Any], column: str) -> str:
    """An estimate is shown to the second digit of its error."""
    value, error = row.get(column), row.get(f"{column}_error")
    if isinstance(value, float) and isinstance(error, float) and value and 0 < error < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
        return f"{float(f'{value:.{min(max(digits, 1), 10)}g}'):.10g}"
    return _shown(column, value)


@dataclass(frozen=True, repr=False)
class Table:
    """`rows` are dictionaries by column name; `meta` holds what reproduces them.

    Values beyond float64 are Decimal, Fraction or SymPy objects here, and strings in files.
    """

    rows: tuple[dict[str, Any], ...]
    meta: dict[str, Any]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows for column in row))

    @property
    def warnings(self) -> list[str]:
        return list(self.meta.get("warnings", ()))

    def column(self, name: str) -> list[Any]:
        if self.rows and name not in self.columns:
            raise unknown("column", name, self.columns)
        return [row.get(name) for row in self.rows]

    def where(self, **wanted: Any) -> "Table":
        """The rows with these values, as in `table.where(method="jam")`."""
        rows = (row for row in self.rows if all(row.get(key) == value for key, value in wanted.items()))
        return Table(tuple(rows), self.meta)

    def to_json(self) -> str:
        return json.dumps(stored({"rows": self.rows, "meta": self.meta}), indent=1, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.DictWriter(text, self.columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in self.rows)
        return text.getvalue()

    def to_pandas(self) -> Any:
        """A DataFrame, with `meta` as its `attrs`."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(list(self.rows))
        frame.attrs = dict(self.meta)
        return frame

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.csv` or `.json` file, whole or not at all."""
        target = check_output(path, TABLE_SUFFIXES)
        text = self.to_csv() if target.suffix.lower() == ".csv" else self.to_json()
        write_atomically(target, text.encode())

    def _cells(self) -> list[list[str]]:
        columns = [name for name in self.columns if any(row.get(name) is not None for row in self.rows)]
        return [columns, *([_shown_row(row, name) for name in columns] for row in self.rows)]

    def __repr__(self) -> str:
        cells = self._cells()
        if len(cells) == 2:
            cells = [list(pair) for pair in zip(*cells)]
        widths = [max(map(len, column)) for column in zip(*cells)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        head, *body = self._cells()
        return f"<table>{line(head, 'th')}{''.join(line(cells, 'td') for cells in body)}</table>"


def make_table(rows: Iterable[Mapping[str, Any]], **meta: Any) -> Table:
    """A table in which every row has every column, stamped with the versions."""
    rows = list(rows)
    columns = dict.fromkeys(column for row in rows for column in row)
    stamp = {"format_version": FORMAT_VERSION, "version": __version__}
    return Table(tuple(columns | dict(row) for row in rows), stamp | meta)


class Result:
    """A result whose attributes named in `_columns` make one row, and which shows itself as that row."""

    _columns: ClassVar[tuple[str, ...]]
    meta: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return list(self.meta.get("warnings", ()))

    def table(self) -> Table:
        return make_table([{name: getattr(self, name) for name in self._columns}], **self.meta)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()
