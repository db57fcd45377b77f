"""A parameter with one value for each site: given as a list, an array or a file."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import overload

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError, LimitError, quoted
from abtasep._support.types import Floats
from abtasep.models import expressions
from abtasep.models.base import fields_of, folder_of_model
from abtasep.models.reading.lists import is_list, items_of
from abtasep.models.reading.rate_files import read_column

# Results store every value, so this many already make a file of tens of megabytes.
MAX_VALUES = 1_000_000
_FEWEST_VALUES = 2  # a road has at least two sites
_MOST_COLUMNS = 10_000
_SHOWN_VALUES = 3
FILE_MARK = "@"

# Such text is certainly a number within the range of float64, so it need not go through the parser, which is slow.
_PLAIN_DECIMAL = re.compile(r"-?(?:0|[1-9][0-9]{0,19})(?:\.[0-9]{1,40})?(?:[eE][-+]?[0-9]{1,2})?")


class SiteValues(Sequence[sp.Expr]):
    """The exact value of a parameter at each site. They are kept as text, and become SymPy numbers on demand."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.texts = tuple(texts)

    def __len__(self) -> int:
        return len(self.texts)

    @overload
    def __getitem__(self, site: int) -> sp.Expr: ...
    @overload
    def __getitem__(self, site: slice) -> "SiteValues": ...
    def __getitem__(self, site: int | slice) -> "sp.Expr | SiteValues":
        if isinstance(site, slice):
            return SiteValues(self.texts[site])
        return _exact(self.texts[site])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        if len(self) <= 2 * _SHOWN_VALUES:
            return f"[{', '.join(self.texts)}]"
        return f"[{', '.join(self.texts[:_SHOWN_VALUES])}, ... ({len(self):,} values)]"

    @cached_property
    def floats(self) -> Floats:
        """The values in float64."""
        by_text = {
            text: float(text if _PLAIN_DECIMAL.fullmatch(text) else _exact(text)) for text in set(self.texts)
        }
        return np.array([by_text[text] for text in self.texts])

    @cached_property
    def is_constant(self) -> bool:
        """Whether every site has the same value."""
        return bool((self.floats == self.floats[0]).all()) and len(set(map(_exact, set(self.texts)))) == 1


def _exact(text: str) -> sp.Expr:
    if _PLAIN_DECIMAL.fullmatch(text):
        return sp.Rational(*Decimal(text).as_integer_ratio())
    return expressions.number(text, "a site's value")


def _checked_text(value: object, what: str) -> str:
    """The text of one value, which `_exact` reads back."""
    if isinstance(value, str | float | Decimal | np.floating) and _PLAIN_DECIMAL.fullmatch(str(value)):
        return str(value)
    return expressions.spelled(expressions.number(value, what))


def _check_count(count: int, what: str) -> None:
    if count > MAX_VALUES:
        raise LimitError(f"{what} has {count:,} values, and a list can have {MAX_VALUES:,}")
    if count < _FEWEST_VALUES:
        raise InputError(
            f"{what} is a list of {count}, but a list has one value for each site; "
            "for one value on all sites, give just the number"
        )


def _from_list(values: Iterable[object], what: str) -> SiteValues:
    items = list(values)
    _check_count(len(items), what)
    return SiteValues(_checked_text(item, f"{what}, at site {site}") for site, item in enumerate(items))


def _from_file(file: object, column: object, what: str) -> SiteValues:
    if not isinstance(file, str | os.PathLike) or not os.fspath(file):
        raise InputError(f'{what} needs the name of a file, as in @rates.dat or {{ file = "rates.dat" }}')
    chosen: int | str | None = None
    if isinstance(column, str) and not column.strip().isdecimal():
        chosen = column
    elif column is not None:
        chosen = expressions.whole_number(column, f"{what}: the column, counted from 1,", 1, _MOST_COLUMNS)
    path = folder_of_model() / os.path.expanduser(file)
    what = f"{what} (from {quoted(path)})"
    try:
        fields = read_column(path, chosen, MAX_VALUES)
    except InputError as error:
        raise type(error)(f"{what}: {error}") from None
    _check_count(len(fields), what)
    return SiteValues(_checked_text(field.text, f"{what}: line {field.line}") for field in fields)


def names_a_file(value: object) -> bool:
    """Return whether a parameter's `value` is "@rates.dat", a path, or a table such as {"file": "rates.dat"}."""
    if isinstance(value, str):
        return value.lstrip().startswith(FILE_MARK)
    return isinstance(value, Mapping | os.PathLike)


def is_by_site(value: object, what: str, *, was_by_site: bool = False) -> bool:
    """Return whether a user's `value` of a parameter gives one number for each site.

    Text such as 1,5 may be a slip for one number. So it is a list only in square brackets, or for a parameter that
    is a list already.
    """
    if not isinstance(value, str) or names_a_file(value):
        is_single = isinstance(value, bytes) or getattr(value, "ndim", None) == 0
        return names_a_file(value) or (isinstance(value, Iterable) and not is_single)
    if not (was_by_site or value.lstrip().startswith("[")):
        return False
    return ":" not in value and is_list(value, what) and len(items_of(value, what)) > 1


def hint_for_one_number(name: str, value: object) -> str:
    """Return a line to add to an error, if a `value` that is no number may be meant as one for each site."""
    if not isinstance(value, str):
        return ""
    if os.path.isfile(value):
        return f"\nTo read a value for each site from that file, write {name}={FILE_MARK}{value}"
    is_long_list = len(re.findall(r"\d\s*[,;](?=\s*\d)", value)) > 1
    return f"\nFor one value at each site, put the list in brackets: {name}=[...]" if is_long_list else ""


def read_site_values(value: object, what: str) -> SiteValues:
    """Return the values of a parameter that `is_by_site`. `what`, such as "parameter w", opens any message."""
    if isinstance(value, SiteValues):
        return value
    if isinstance(value, Mapping):
        fields = fields_of(value, what, ("file", "column"))
        return _from_file(fields.get("file"), fields.get("column"), what)
    if isinstance(value, os.PathLike):
        return _from_file(value, None, what)
    if isinstance(value, str):
        if names_a_file(value):
            return _from_file(value.strip().removeprefix(FILE_MARK), None, what)
        return _from_list(items_of(value, what), what)
    if isinstance(value, set | frozenset) or not isinstance(value, Iterable):
        raise InputError(f"{what} needs its values in the order of the sites: give a list or an array")
    return _from_list(value, what)
