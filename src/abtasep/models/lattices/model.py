"""Exclusion processes, as in section 2 of the paper: one species on each site, changed by rules on neighbouring sites.

This module reads and checks what the user wrote. `moves.py` turns the rules into the form that the methods use.
"""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Self

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep._support.types import Meta, Parameters
from abtasep.models import expressions
from abtasep.models.arithmetic import substitute
from abtasep.models.base import Model, check_rate, names_of, table_of
from abtasep.models.lattices.landscape import Landscape
from abtasep.models.lattices.rules import WILDCARD, Rule, read_patterns, spell_rule
from abtasep.models.lattices.site_values import SiteValues, hint_for_one_number, is_by_site, read_site_values
from abtasep.models.lattices.zones import Zone, read_zones
from abtasep.models.reading.characters import plain

# A site's species is stored in one byte, with room to spare for the wall of an open road.
MAX_SPECIES = 120


class LatticeModel(Model):
    """A model of cars on a row of sites, each of which holds one species. Cars drive to the right.

    Parameters
    ----------
    cars, holes : sequence of str
        The names of the species that count as cars, and of those that count as empty sites. Up to 120 in all.
    rules : mapping
        The rate of each rule, on 1 to 12 neighbouring sites: "B -> A", "AO -> OA" or "A*O -> O*A", where * is any
        species and stays as it is. Names of more than one letter are separated by spaces. A rate is a number, or a
        formula in the parameters, as text or from SymPy. A rule takes its parameters at the first site that it changes.
    parameters : mapping, optional
        The value of each parameter, by name or by SymPy symbol. A sequence or an array gives one value for each site,
        and so does a file: "@rates.dat", or ``{"file": "rates.dat", "column": 2}``.
    left, right : mapping, optional
        Rules that act only on the first sites and on the last. Giving either makes the road open, and not a ring.
    outside : str, optional
        The species that a rule sees past the ends of an open road. Without it, a rule must lie on the road whole.
    zones : sequence of mappings, optional
        Stretches with other values, such as ``{"from": 40, "to": 59, "parameters": {"mu": "slow"}}``. Sites are
        numbered from 0, and both ends are included. An end may be a formula in ``sites``. Later zones win.
    name, description : str, optional
        How results and messages name the model, and a line about it.

    Attributes
    ----------
    cars, holes, species : tuple of str
        `species` holds the cars and then the holes. Arrays of configurations number them in this order.
    rules : tuple
        All rules, with those of `left` and `right` last. Each has the species `before` and `after` as tuples of
        names, its `rate` as a SymPy expression, and its `table`: "rules", "left" or "right".
    is_open : bool
        Whether the road has ends.
    outside : str or None
        As given.
    parameters : mapping
        Each parameter's exact value, or the sequence of its values by site.
    name, description : str
        As given.

    Raises
    ------
    InputError
        If a name or a rule cannot be read, a rule is given twice, or a rate is negative or not finite.

    Examples
    --------
    >>> asep = ab.LatticeModel(cars=["A"], holes=["O"], rules={"AO -> OA": 1, "OA -> AO": "q"}, parameters={"q": 0.5})
    >>> asep
    <LatticeModel lattice(q=1/2)>
    >>> [str(rule) for rule in asep.rules]
    ['AO -> OA', 'OA -> AO']
    """

    # A model that an earlier release pickled has none of these of its own.
    outside: str | None = None
    _zones: tuple[Zone, ...] = ()
    _lists: Mapping[str, SiteValues] = MappingProxyType({})

    def __init__(
        self,
        *,
        cars: Sequence[str],
        holes: Sequence[str],
        rules: Mapping[str, object],
        parameters: "Parameters | None" = None,
        left: Mapping[str, object] | None = None,
        right: Mapping[str, object] | None = None,
        outside: str | None = None,
        zones: Sequence[Mapping[str, object]] | None = None,
        name: str = "lattice",
        description: str = "",
    ) -> None:
        super().__init__(name, description, parameters)
        self.cars = names_of(cars, "cars", MAX_SPECIES)
        self.holes = names_of(holes, "holes", MAX_SPECIES)
        self.species = names_of(self.cars + self.holes, "cars and holes", MAX_SPECIES)
        self.is_open = left is not None or right is not None
        self.outside = self._read_outside(outside)
        self._zones = read_zones(zones, self._settable())
        self.rules: tuple[Rule, ...] = (
            *self._read_table("rules", rules),
            *self._read_table("left", left),
            *self._read_table("right", right),
        )
        if not self.rules:
            raise InputError('the model has no rules; add one such as "AO -> OA" = 1')
        _refuse_repeats(self.rules)
        self._check_values()
        self._warn_of_doubts()

    @property
    def parameters(self) -> Mapping[str, sp.Expr | Sequence[sp.Expr]]:
        """Each parameter's exact value, or the sequence of its values by site."""
        return MappingProxyType({**self._values, **self._lists})

    def _set(self, name: str, value: object) -> None:
        what = f"parameter {name}"
        if is_by_site(value, what, was_by_site=name in self._lists):
            self._lists = {**self._lists, name: read_site_values(value, what)}
            self._values = {key: number for key, number in self._values.items() if key != name}
            return
        try:
            super()._set(name, value)
        except InputError as error:
            raise InputError(f"{error}{hint_for_one_number(name, value)}") from None
        self._lists = {key: values for key, values in self._lists.items() if key != name}

    def _read_outside(self, outside: object) -> str | None:
        if outside is None:
            return None
        if not isinstance(outside, str) or plain(outside) not in self.species:
            raise InputError(f"outside: {unknown('species', outside, self.species)}")
        return plain(outside)

    def _read_table(self, table: str, rates: Mapping[str, object] | None) -> list[Rule]:
        rules = []
        for text, rate in table_of(rates, table).items():
            before, after = read_patterns(text, self.species)
            formula = expressions.expression(rate, self._settable(), f"rate of {quoted(text)}")
            rules.append(Rule(before, after, formula, table))
        return rules

    @property
    def _listed_sites(self) -> int | None:
        """The size of the road, if a parameter has a value for each site."""
        return next(map(len, self._lists.values()), None)

    def _settled(self, *, symbolic: bool) -> dict[sp.Symbol, sp.Expr]:
        """The value of each parameter that has just one outside the zones. If `symbolic`, that may be its symbol."""
        values = {sp.Symbol(name): self._bound(sp.Symbol(name), symbolic=symbolic) for name in self._values}
        return values | {sp.Symbol(name): each[0] for name, each in self._lists.items() if each.is_constant}

    def _lowered(self, *, symbolic: bool = False) -> tuple[dict[sp.Symbol, sp.Expr], Landscape]:
        """The values of the parameters that are the same at every site, and the landscape of the others."""
        settled = self._settled(symbolic=symbolic)
        zones = []
        changed = set()
        for zone in self._zones:
            values = {name: substitute(formula, settled) for name, formula in zone.values.items()}
            zones.append(replace(zone, values=values))
            changed |= {sp.Symbol(name) for name in values if values[name] != settled.get(sp.Symbol(name))}
        landscape = Landscape(
            lists={sp.Symbol(name): each for name, each in self._lists.items() if not each.is_constant},
            usual={symbol: value for symbol, value in settled.items() if symbol in changed},
            zones=zones,
        )
        return {symbol: value for symbol, value in settled.items() if symbol not in changed}, landscape

    def _check_values(self) -> None:
        counts = {len(values): name for name, values in self._lists.items()}
        if len(counts) > 1:
            listed = " and ".join(f"{name} has {count:,}" for count, name in counts.items())
            raise InputError(f"each list needs one value for each site, but {listed}")
        for rule in self.rules:
            what = f"the rate of '{rule}' ({expressions.spelled(rule.rate):.60})"
            if self._listed_sites:
                self._check_at_sites(rule, self._listed_sites, what)
                continue
            self._check_rate(rule.rate, what)
            # Where zones overlap, and which of them reach an end, is known only once the road has a size.
            for zone in self._zones if rule.table == "rules" else ():
                self._check_in_zone(rule.rate, zone, what)

    def _check_rate(self, formula: sp.Expr, what: str) -> None:
        try:
            rate = self._bound(formula)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        check_rate(rate, what)

    def _check_in_zone(self, formula: sp.Expr, zone: Zone, what: str) -> None:
        values = {sp.Symbol(name): value for name, value in zone.values.items()}
        if formula.free_symbols & values.keys():
            self._check_rate(substitute(formula, values), f"{what} in zone {zone.number}")

    def _check_at_sites(self, rule: Rule, sites: int, what: str) -> None:
        anchor = next(site for site, (old, new) in enumerate(zip(rule.before, rule.after)) if old != new)
        at_end = {"left": anchor, "right": sites - len(rule.before) + anchor}.get(rule.table)
        among = range(sites) if at_end is None else range(max(at_end, 0), min(at_end + 1, sites))
        # A zone that does not fit is refused with the road, since the user may yet give a longer list.
        if among and all(zone.fits(sites) for zone in self._zones):
            uniform, landscape = self._lowered()
            landscape.floats(substitute(rule.rate, uniform), sites, among, what)

    def _doubts(self) -> Iterator[str]:
        for rule in self.rules:
            if rule.rate == 0:
                yield f"the rule '{rule}' can have no effect: its rate is 0"
        rates = [rule.rate for rule in self.rules]
        unused_in_rates = self._unused_parameters(rates)
        in_zones = [
            formula
            for zone in self._zones
            for name, formula in zone.values.items()
            if name not in unused_in_rates
        ]
        for name in self._unused_parameters(rates + in_zones):
            yield f"the parameter {name} can have no effect: no rate uses it"
        if self.outside and not self.is_open:
            yield "outside can have no effect: the road is a ring. A table [left] or [right] makes it open"

    def _only(self, species: Collection[str]) -> Self:
        """A copy with these species alone, and the rules among them."""
        reduced = copy.copy(self)
        reduced.cars = tuple(name for name in self.cars if name in species)
        reduced.holes = tuple(name for name in self.holes if name in species)
        reduced.species = reduced.cars + reduced.holes
        kept = {*species, WILDCARD}
        reduced.rules = tuple(rule for rule in self.rules if kept.issuperset(rule.before + rule.after))
        reduced.outside = self.outside if self.outside in species else None
        return reduced

    def _spelled_parameters(self) -> Meta:
        return super()._spelled_parameters() | {name: list(each.texts) for name, each in self._lists.items()}

    def to_dict(self) -> Meta:
        """Return the model as its file would hold it, with every formula and value as text."""
        contents: Meta = {
            "kind": "lattice",
            "cars": list(self.cars),
            "holes": list(self.holes),
            "parameters": self._spelled_parameters(),
        }
        tables = ("rules", "left", "right") if self.is_open else ("rules",)
        for table in tables:
            rules = [rule for rule in self.rules if rule.table == table]
            contents[table] = {
                spell_rule(rule, self.species): expressions.spelled(rule.rate) for rule in rules
            }
        if self.outside:
            contents["outside"] = self.outside
        if self._zones:
            contents["zones"] = [zone.to_dict() for zone in self._zones]
        return contents


def _refuse_repeats(rules: Sequence[Rule]) -> None:
    """Two spellings, such as "AO->OA" and "A O -> O A", are different keys but the same rule."""
    seen = set()
    for rule in rules:
        change = (rule.table, rule.before, rule.after)
        if change in seen:
            raise InputError(f"rule '{rule}' is given twice; add its rates into one")
        seen.add(change)
