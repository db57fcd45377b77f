"""The parameters that differ from site to site, and the rates that follow from them.

The ends of the zones cut a road into *sections*. Within one, a rate is a single formula in the parameters that are
lists. So the symbolic work grows with the number of zones, and all that grows with the sites is done on arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Floats
from abtasep.models.arithmetic import substitute
from abtasep.models.base import LARGEST_RATE, SMALLEST_RATE, check_rate
from abtasep.models.lattices.site_values import SiteValues
from abtasep.models.lattices.zones import Zone

# A sum this much smaller than its terms has lost too many digits in float64, and is worked out exactly.
_CANCELLED = 1e-3
_FLOAT_DIGITS = 20  # a few more than float64 holds


def _sum(*terms: Floats) -> Floats:
    total: Floats = reduce(np.add, terms)
    size = reduce(np.add, map(np.abs, terms))
    return np.where(np.abs(total) < _CANCELLED * size, np.nan, total)


def _logarithm(argument: Floats) -> Floats:
    return np.where(np.abs(argument - 1) < _CANCELLED, np.nan, np.log(argument))


_ON_ARRAYS: dict[type[sp.Expr], Callable[..., Floats]] = {
    sp.Add: _sum,
    sp.Mul: lambda *factors: reduce(np.multiply, factors),
    sp.Pow: np.power,
    sp.exp: np.exp,
    sp.log: _logarithm,
    sp.Min: lambda *arguments: reduce(np.minimum, arguments),
    sp.Max: lambda *arguments: reduce(np.maximum, arguments),
}


def _evaluated(formula: sp.Expr, arrays: Mapping[sp.Symbol, Floats]) -> Floats:
    """`formula` on arrays of floats. It is NaN wherever float64 cannot be trusted."""
    if isinstance(formula, sp.Symbol):
        return arrays[formula]
    if formula.is_number:
        value = formula.evalf(_FLOAT_DIGITS)
        return np.array(float(value) if value.is_real else np.nan)
    return _ON_ARRAYS[type(formula)](*(_evaluated(argument, arrays) for argument in formula.args))


@dataclass(frozen=True, eq=False)
class Landscape:
    """The parameters that vary along a road.

    Attributes
    ----------
    lists
        Those with a value for each site.
    usual
        The value, outside the zones, of each other parameter that a zone changes.
    zones
        Their formulas hold only the `lists`, and any parameters that a derivation keeps as symbols.
    """

    lists: Mapping[sp.Symbol, SiteValues]
    usual: Mapping[sp.Symbol, sp.Expr]
    zones: Sequence[Zone]

    @property
    def symbols(self) -> set[sp.Symbol]:
        """The parameters that vary."""
        return {*self.lists, *self.usual}

    def _sections(self, rate: sp.Expr, sites: int, among: range) -> Iterator[tuple[range, sp.Expr]]:
        """Each section's part of the sites `among`, with `rate` there."""
        names = {symbol.name for symbol in rate.free_symbols}
        zones = [(zone.on_road(sites), zone) for zone in self.zones if names & zone.values.keys()]
        cuts = {end for span, _ in zones for end in (span.start, span.stop) if end in among}
        for start, stop in pairwise(sorted(cuts | {among.start, among.stop})):
            values = dict(self.usual)
            for span, zone in zones:
                if start in span:
                    values |= {sp.Symbol(name): value for name, value in zone.values.items()}
            yield range(start, stop), substitute(rate, values)

    def _at(self, formula: sp.Expr, site: int) -> sp.Expr:
        used = formula.free_symbols & self.lists.keys()
        return substitute(formula, {symbol: self.lists[symbol][site] for symbol in used}) if used else formula

    def exact(self, rate: sp.Expr, sites: int, among: range) -> list[sp.Expr]:
        """Return `rate` at each of the sites `among`, on a road of this many `sites`."""
        return [
            self._at(formula, site) for span, formula in self._sections(rate, sites, among) for site in span
        ]

    def _checked(self, formula: sp.Expr, site: int, what: str) -> float:
        what = f"{what} at site {site}"
        try:
            rate = self._at(formula, site)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        check_rate(rate, what)
        return float(rate.evalf(_FLOAT_DIGITS))

    def _floats_in_section(self, formula: sp.Expr, span: range, what: str) -> Floats | float:
        used = [symbol for symbol in self.lists if symbol in formula.free_symbols]
        if not used:
            return self._checked(formula, span.start, what)
        arrays = {symbol: self.lists[symbol].floats[span.start : span.stop] for symbol in used}
        with np.errstate(all="ignore"):
            rates = np.array(_evaluated(formula, arrays))
        # The others are 0, or invalid, or only seem so in float64. Equal values are worked out once.
        is_plain = (rates > SMALLEST_RATE) & (rates < LARGEST_RATE)
        known: dict[tuple[str, ...], float] = {}
        for site in (span.start + np.flatnonzero(~is_plain)).tolist():
            values = tuple(self.lists[symbol].texts[site] for symbol in used)
            if values not in known:
                known[values] = self._checked(formula, site, what)
            rates[site - span.start] = known[values]
        return rates

    def floats(self, rate: sp.Expr, sites: int, among: range, what: str) -> Floats:
        """Return `exact` in float64. A rate that is invalid at a site is refused under the name `what`."""
        rates = np.empty(len(among))
        for span, formula in self._sections(rate, sites, among):
            part = slice(span.start - among.start, span.stop - among.start)
            rates[part] = self._floats_in_section(formula, span, what)
        return rates
