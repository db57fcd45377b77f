"""Exclusion processes, as in section 2 of the paper: one species on each site, changed by rules on neighbouring sites.

This module reads and checks what the user wrote. `moves.py` turns the rules into the form that the methods use.
"""

import copy
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep._support.types import Meta, NumberLike, Parameters
from abtasep.models import expressions
from abtasep.models.base import Model, check_rate, names_of, table_of
from abtasep.models.reading.lists import items_of

# A site's species is stored in one byte, with room to spare for the wall of an open road.
MAX_SPECIES = 120
# The widest rule that the reader accepts. Nothing else depends on it: a method that cannot take a wider move says so.
MAX_RULE_SITES = 2
# The same limit, as the user is told it.
_ALLOWED_WIDTHS = 'both sides must name two sites ("AO -> OA"), or both one ("O -> A")'

_ARROW = re.compile(r"-+\s*>|→|⟶|\\to\b|\\rightarrow\b")


@dataclass(frozen=True)
class Rule:
    """Wherever neighbouring sites hold the species `before`, they turn into `after` at `rate`.

    Attributes
    ----------
    before, after : tuple of str
        The names of the species, from left to right.
    rate : sympy.Expr
        A formula in the model's parameters.
    table : str
        "rules" if it acts everywhere, or "left" or "right" if only on that end site of an open road.
    """

    before: tuple[str, ...]
    after: tuple[str, ...]
    rate: sp.Expr
    table: str = "rules"

    def __str__(self) -> str:
        separator = "" if all(len(name) == 1 for name in self.before + self.after) else " "
        return f"{separator.join(self.before)} -> {separator.join(self.after)}"


class LatticeModel(Model):
    """A model of cars on a row of sites, each of which holds one species. Cars drive to the right.

    Parameters
    ----------
    cars, holes : sequence of str
        The names of the species that count as cars, and of those that count as empty sites. Up to 120 in all.
    rules : mapping
        The rate of each rule on one site ("B -> A") or two ("AO -> OA"). Names of more than one letter are separated
        by spaces. A rate is a number, or a formula in the parameters, as text or from SymPy.
    parameters : mapping, optional
        The value of each parameter, by name or by SymPy symbol.
    left, right : mapping, optional
        One-site rules that act on the first site and on the last. Giving either makes the road open, and not a ring.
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
    parameters : mapping
        Each parameter's exact value.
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

    def __init__(
        self,
        *,
        cars: Sequence[str],
        holes: Sequence[str],
        rules: Mapping[str, object],
        parameters: "Parameters | None" = None,
        left: Mapping[str, object] | None = None,
        right: Mapping[str, object] | None = None,
        name: str = "lattice",
        description: str = "",
    ) -> None:
        super().__init__(name, description, parameters)
        self.cars = names_of(cars, "cars", MAX_SPECIES)
        self.holes = names_of(holes, "holes", MAX_SPECIES)
        self.species = names_of(self.cars + self.holes, "cars and holes", MAX_SPECIES)
        self.is_open = left is not None or right is not None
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

    def _read_table(self, table: str, rates: Mapping[str, object] | None) -> list[Rule]:
        return [self._read_rule(text, rate, table) for text, rate in table_of(rates, table).items()]

    def _read_rule(self, text: str, rate: object, table: str) -> Rule:
        sides = _ARROW.split(text)
        try:
            if len(sides) != 2:
                raise InputError('it needs one arrow, as in "AO -> OA"')
            before, after = map(self._read_sites, sides)
            if len(before) != len(after) or not 1 <= len(before) <= MAX_RULE_SITES:
                raise InputError(_ALLOWED_WIDTHS)
            if table != "rules" and len(before) != 1:
                raise InputError(f'[{table}] takes one-site rules only, such as "O -> A"')
            if before == after:
                raise InputError("it changes nothing")
        except InputError as error:
            raise InputError(f"rule {quoted(text)}: {error}") from None
        formula = expressions.expression(rate, self._settable(), f"rate of {quoted(text)}")
        return Rule(before, after, formula, table)

    def _read_sites(self, side: str) -> tuple[str, ...]:
        """The species on one side of a rule. They are separated by spaces or, if each is one letter, run together."""
        names = side.split()
        if len(names) == 1 and self._is_run_of_letters(names[0]):
            names = list(names[0])
        for name in names:
            if name not in self.species:
                raise unknown("species", name, self.species)
        return tuple(names)

    def _is_run_of_letters(self, word: str) -> bool:
        """Whether to read a word as one species for each letter."""
        if word in self.species:
            return False
        # If every name is one letter, split even a faulty word, so that the error names the letter at fault.
        return set(word) <= set(self.species) or all(len(name) == 1 for name in self.species)

    def _check_values(self) -> None:
        for rule in self.rules:
            what = f"the rate of '{rule}' ({expressions.spelled(rule.rate):.60})"
            try:
                rate = self._bound(rule.rate)
            except InputError as error:
                raise InputError(f"{what}: {error}") from None
            check_rate(rate, what)

    def _doubts(self) -> Iterator[str]:
        for rule in self.rules:
            if rule.rate == 0:
                yield f"the rule '{rule}' can have no effect: its rate is 0"
        for name in self._unused_parameters(rule.rate for rule in self.rules):
            yield f"the parameter {name} can have no effect: no rate uses it"

    def _only(self, species: Collection[str]) -> Self:
        """A copy with these species alone, and the rules among them."""
        reduced = copy.copy(self)
        reduced.cars = tuple(name for name in self.cars if name in species)
        reduced.holes = tuple(name for name in self.holes if name in species)
        reduced.species = reduced.cars + reduced.holes
        reduced.rules = tuple(rule for rule in self.rules if set(rule.before + rule.after) <= set(species))
        return reduced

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
            contents[table] = {str(rule): expressions.spelled(rule.rate) for rule in rules}
        return contents


def _refuse_repeats(rules: Sequence[Rule]) -> None:
    """Two spellings, such as "AO->OA" and "A O -> O A", are different keys but the same rule."""
    seen = set()
    for rule in rules:
        change = (rule.table, rule.before, rule.after)
        if change in seen:
            raise InputError(f"rule '{rule}' is given twice; add its rates into one")
        seen.add(change)


def multi_speed(
    speeds: Collection[NumberLike], acceleration: NumberLike, braking: NumberLike
) -> LatticeModel:
    """Build the acceleration-braking model with any number of speeds.

    A car with a hole ahead hops at its speed, and may go up one speed. A car behind another may go down one speed.
    With two speeds this is the built-in model "abtasep".

    Parameters
    ----------
    speeds : sequence of numbers, or str
        The hopping rates, fastest first. They become the parameters `mu_1`, `mu_2`, ... of the cars V1, V2, ...
    acceleration : number
        The rate of going up one speed: the parameter `gamma`.
    braking : number
        The rate of going down one speed: the parameter `delta`.

    Returns
    -------
    LatticeModel
        A model on a ring, whose hole is O.

    Raises
    ------
    InputError
        If there are no speeds or more than 119, or a rate is invalid.

    Examples
    --------
    >>> ab.multi_speed([100, 30, 10], acceleration=10, braking=1)
    <LatticeModel 3-speed(mu_1=100, mu_2=30, mu_3=10, gamma=10, delta=1)>
    """
    if isinstance(speeds, str):
        speeds = items_of(speeds, "speeds")
    if not hasattr(speeds, "__len__") or not 1 <= len(speeds) < MAX_SPECIES:
        raise InputError(f"speeds must be a list of 1 to {MAX_SPECIES - 1} hopping rates")
    cars = []
    rules = {}
    parameters = {}
    for rank, speed in enumerate(speeds, 1):
        car = f"V{rank}"
        cars.append(car)
        rules[f"{car} O -> O {car}"] = f"mu_{rank}"
        parameters[f"mu_{rank}"] = speed
    for faster, slower in pairwise(cars):
        rules[f"{slower} O -> {faster} O"] = "gamma"
        for ahead in cars:
            rules[f"{faster} {ahead} -> {slower} {ahead}"] = "delta"
    parameters |= {"gamma": acceleration, "delta": braking}
    return LatticeModel(cars=cars, holes=["O"], rules=rules, parameters=parameters, name=f"{len(cars)}-speed")
