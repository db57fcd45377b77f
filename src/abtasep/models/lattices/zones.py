"""Zones: stretches of road on which some parameters have other values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Meta
from abtasep._support.wording import argument
from abtasep.models import expressions
from abtasep.models.arithmetic import substitute
from abtasep.models.base import fields_of, parameters_among
from abtasep.models.reading.names import Names

# Each costs a little symbolic work in every job. A road with more is better given as a list.
MAX_ZONES = 1_000

SITES = sp.Symbol("sites")
_NAMES_IN_ENDS = Names(own=[SITES.name])
_KEYS = ("from", "to", "parameters")
_TO_WRAP = "to pass the end of a ring, write two zones"
_EXAMPLE = "{ from = 40, to = 59, parameters = { mu = 0.3 } }"


@dataclass(frozen=True)
class Zone:
    """On the sites from `first` to `last`, both included, the parameters have these `values`.

    Attributes
    ----------
    number : int
        Its place among the model's zones, from 1. Where zones overlap, the later one wins.
    first, last : sympy.Expr
        Numbers, or formulas in `sites`. They are rounded down.
    values : mapping
        A formula for each parameter that it sets. The parameters in a formula have their values outside all zones.
    """

    number: int
    first: sp.Expr
    last: sp.Expr
    values: Mapping[str, sp.Expr]

    def _site(self, end: sp.Expr, sites: int) -> int:
        place = substitute(end, {SITES: sites})
        if not (place.is_real and place.is_finite):
            raise InputError(
                f"zone {self.number}: {expressions.spelled(end)} is no site of a road of {sites:,}"
            )
        return int(sp.floor(place))

    def fits(self, sites: int) -> bool:
        """Return whether it lies on a road of this many sites."""
        return 0 <= self._site(self.first, sites) <= self._site(self.last, sites) < sites

    def on_road(self, sites: int, size_from: str | None = None) -> range:
        """Return its sites on a road of this many, or raise an `InputError` that names what the size is from."""
        first = self._site(self.first, sites)
        last = self._site(self.last, sites)
        runs = f"zone {self.number} runs from site {first:,} to site {last:,}"
        if min(first, last) < 0 or max(first, last) >= sites:
            raise InputError(
                f"{runs}, but a road of {sites:,} has the sites 0 to {sites - 1:,}; "
                f'change {size_from or argument("sites")}, or write its ends as formulas such as "sites - 1"'
            )
        if first > last:
            raise InputError(f"{runs} on a road of {sites:,}, and so is empty; {_TO_WRAP}")
        return range(first, last + 1)

    def to_dict(self) -> Meta:
        """Return the zone as a model's file would hold it."""
        return {
            "from": expressions.spelled(self.first),
            "to": expressions.spelled(self.last),
            "parameters": {name: expressions.spelled(value) for name, value in self.values.items()},
        }


def _read_zone(number: int, table: object, parameters: Names) -> Zone:
    what = f"zone {number}"
    fields = fields_of(table, what, _KEYS)
    for key in _KEYS:
        if key not in fields:
            raise InputError(f"{what} needs the key {key!r}, as in {_EXAMPLE}")
    first = expressions.claimed_formula(fields["from"], _NAMES_IN_ENDS, f"{what}: from")
    last = expressions.claimed_formula(fields["to"], _NAMES_IN_ENDS, f"{what}: to")
    try:
        values = {
            name: expressions.expression(value, parameters, f"parameter {name}")
            for name, value in parameters_among(parameters, fields["parameters"]).items()
        }
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if not values:
        raise InputError(f"{what} sets no parameter; give it one, as in {_EXAMPLE}")
    # What no road can mend is refused at once.
    if any(end.is_number and end.is_negative for end in (first, last)):
        raise InputError(f'{what}: a site cannot be negative. They count from 0, and the last is "sites - 1"')
    if first.is_number and last.is_number and (last - sp.floor(first)).is_negative:
        raise InputError(f"{what} ends before it starts, and so is empty; {_TO_WRAP}")
    return Zone(number, first, last, values)


def read_zones(tables: object, parameters: Names) -> tuple[Zone, ...]:
    """Return the zones of a user's list of tables. One table alone is one zone."""
    if tables is None:
        return ()
    if isinstance(tables, Mapping):
        tables = [tables]
    if isinstance(tables, str) or not isinstance(tables, Sequence):
        raise InputError(f"zones must be a list of tables, such as [{_EXAMPLE}]")
    if len(tables) > MAX_ZONES:
        raise InputError(
            f"there are {len(tables):,} zones, and a model can have {MAX_ZONES:,}; "
            "give the parameter a list, with one value for each site"
        )
    return tuple(_read_zone(number, table, parameters) for number, table in enumerate(tables, 1))
