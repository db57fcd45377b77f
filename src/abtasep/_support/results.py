"""The base of every result, and the table of rows that each can become."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from abtasep._support.cells import csv_cell, frame_cell, shown_cell, stored
from abtasep._support.errors import InputError, unknown
from abtasep._support.output import TABLE_SUFFIXES, check_output, write_atomically
from abtasep._support.types import Meta, PathLike, Row
from abtasep._support.words import find_word
from abtasep._version import __version__

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 1


class Result:
    """What every job returns: values, with a record of what produced them.

    A result prints as text, shows itself in a notebook, and becomes rows with `table()`.

    Attributes
    ----------
    meta : dict
        What reproduces the result: the model, its parameters, the settings and any seed.

    Examples
    --------
    >>> result = ab.exact("tasep", sites=4, cars=2)
    >>> isinstance(result, ab.Result), result.meta["model"], result.warnings
    (True, 'tasep', [])
    """

    # A subclass is a frozen dataclass with the field `meta`. It names the attributes of its one row here, or
    # overrides `table`.
    _columns: ClassVar[tuple[str, ...]]
    meta: Meta

    @property
    def warnings(self) -> list[str]:
        """What to know before trusting the result, as sentences."""
        return list(self.meta.get("warnings", ()))

    def table(self) -> "Table":
        """Return the result as rows, which can be saved or turned into CSV, JSON or a DataFrame."""
        return make_table([{name: getattr(self, name) for name in self._columns}], **self.meta)

    def _overview(self) -> "Table":
        """What a person is shown. A result with very many rows has a shorter one."""
        return self.table()

    def __repr__(self) -> str:
        return _as_text(self._overview())

    def _repr_html_(self) -> str | None:
        return _as_html(self._overview())


@dataclass(frozen=True, repr=False)
class Table(Result):
    """Rows of results.

    Parameters
    ----------
    rows : tuple of dict
        Each row, by column name. Values beyond float64 are Decimal, Fraction or SymPy objects here, and text in
        files.
    meta : dict
        What reproduces the rows.

    Examples
    --------
    >>> table = ab.fundamental_diagram("tasep", density="1/4,1/2", method="product-form")
    >>> [round(flow, 6) for flow in table.column("flow")]
    [0.1875, 0.25]
    >>> len(table.where(density=0.5).rows)
    1
    """

    rows: tuple[Row, ...]
    meta: Meta

    @property
    def columns(self) -> list[str]:
        """The names of the columns, in order."""
        return _columns_of(self.rows)

    def table(self) -> "Table":
        """Return this table."""
        return self

    def column(self, name: str) -> list[Any]:
        """Return the values in one column.

        Parameters
        ----------
        name : str
            One of `columns`.

        Returns
        -------
        list
            One value for each row, or None where a row has none.

        Raises
        ------
        InputError
            If there is no such column.
        """
        if self.rows and name not in self.columns:
            raise unknown("column", name, self.columns)
        return [row.get(name) for row in self.rows]

    def where(self, **wanted: object) -> "Table":
        """Select rows, as in ``table.where(method="jam")``.

        Parameters
        ----------
        **wanted
            The value that each named column must have.

        Returns
        -------
        Table
            Those rows, with the same `meta`.
        """
        if isinstance(wanted.get("method"), str):
            methods = {row["method"] for row in self.rows if isinstance(row.get("method"), str)}
            wanted["method"] = find_word(wanted["method"], methods) or wanted["method"]
        rows = (row for row in self.rows if all(row.get(key) == value for key, value in wanted.items()))
        return Table(tuple(rows), self.meta)

    def to_json(self) -> str:
        """Return the text of a JSON object with the keys "rows" and "meta"."""
        return json.dumps(stored({"rows": self.rows, "meta": self.meta}), indent=1, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        """Return the rows as the text of a CSV file, which has no place for `meta`."""
        text = io.StringIO()
        writer = csv.DictWriter(text, self.columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: csv_cell(value) for key, value in row.items()} for row in self.rows)
        return text.getvalue()

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the rows as a DataFrame, with `meta` as its `attrs`.

        A formula with a number of more than 640 digits becomes text, since pandas might fail to print it.

        Raises
        ------
        InputError
            If pandas is not installed.
        """
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(
            [{key: frame_cell(value) for key, value in row.items()} for row in self.rows]
        )
        frame.attrs = dict(self.meta)
        return frame

    def save(self, path: PathLike) -> None:
        """Write the table to a file, whole or not at all.

        Parameters
        ----------
        path : str or path
            Its suffix, ``.csv`` or ``.json``, chooses the format. `load_table` reads JSON back.

        Raises
        ------
        InputError
            If the suffix is neither, or the file cannot be written.
        """
        target = check_output(path, TABLE_SUFFIXES)
        text = self.to_csv() if target.suffix.lower() == ".csv" else self.to_json()
        write_atomically(target, text.encode())


def _columns_of(rows: Iterable[Mapping[str, object]]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def make_table(rows: Iterable[Mapping[str, object]], **meta: object) -> Table:
    """Return a table in which every row has every column, stamped with the versions of the format and the package."""
    listed = list(rows)
    blank_row: Row = dict.fromkeys(_columns_of(listed))
    stamp = {"format_version": FORMAT_VERSION, "version": __version__}
    return Table(tuple(blank_row | dict(row) for row in listed), stamp | meta)


def _filled_columns(table: Table) -> list[str]:
    return [name for name in table.columns if any(row.get(name) is not None for row in table.rows)]


def _as_text(table: Table) -> str:
    columns = _filled_columns(table)
    lines = [columns, *([shown_cell(row, name) for name in columns] for row in table.rows)]
    if len(table.rows) == 1:
        # A single row reads better down the page.
        lines = [[name, cell] for name, cell in zip(*lines)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _as_html(table: Table) -> str:
    from abtasep._support.typeset.tables import table_as_html  # here, so that text does not wait for SymPy

    return table_as_html(_filled_columns(table), table.rows, table.meta)
