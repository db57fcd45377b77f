"""Exclusion processes: species on sites, changed by rules on one or two neighbouring sites."""

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import sympy as sp

from abtasep._support.errors import InputError, quoted, unknown
from abtasep.models import expressions
from abtasep.models.base import Model, check_rate, names_of, table_of

MAX_SPECIES = 120


@dataclass(frozen=True)
class Rule:
    """`before` turns into `after` at `rate`. `table` is "rules", or "left" or "right" for an end site."""

    before: tuple[str, ...]
    after: tuple[str, ...]
    rate: sp.Expr
    table: str = "rules"

    def __str__(self) -> str:
        joint = "" if all(len(name) == 1 for name in self.before + self.after) else " "
        return f"{joint.join(self.before)} -> {joint.join(self.after)}"


class LatticeModel(Model):
    """A lattice model. Cars drive to the right.

    `rules` maps text such as `"AO -> OA"` to a rate: a number, a formula as text, or a SymPy expression
    in the `parameters`. One-site rules in `left` and `right` act on the end sites and make the road open.
    """

    def __init__(
        self,
        *,
        cars: Sequence[str],
        holes: Sequence[str],
        rules: Mapping[str, Any],
        parameters: Mapping[Any, Any] | None = None,
        left: Mapping[str, Any] | None = None,
        right: Mapping[str, Any] | None = None,
        name: str = "lattice",
        description: str = "",
    ) -> None:
        super().__init__(name, description, parameters)
        self.cars = names_of(cars, "cars", MAX_SPECIES)
        self.holes = names_of(holes, "holes", MAX_SPECIES)
        self.species = names_of(self.cars + self.holes, "cars and holes", MAX_SPECIES)
        self.is_open = left is not None or right is not None
        tables = {"rules": rules, "left": left, "right": right}
        self.rules = tuple(
            self._read_rule(text, rate, table)
            for table, entries in tables.items()
            for text, rate in table_of(entries, table).items()
        )
        if not self.rules:
            raise InputError('the model has no rules; add one such as "AO -> OA" = 1')
        seen = set()
        for rule in self.rules:
            if (rule.table, str(rule)) in seen:
                raise InputError(f"rule '{rule}' is given twice; add its rates into one")
            seen.add((rule.table, str(rule)))
        self._check_values()

    def _read_sites(self, text: str) -> tuple[str, ...]:
        """Species names, separated by spaces or, if each is one letter, run together."""
        words = text.split()
        if len(words) == 1 and words[0] not in self.species:
            letters = list(words[0])
            if all(len(name) == 1 for name in self.species) or set(letters) <= set(self.species):
                words = letters
        for word in words:
            if word not in self.species:
                raise unknown("species", word, self.species)
        return tuple(words)

    def _read_rule(self, text: str, rate: Any, table: str) -> Rule:
        sides = re.split(r"-+\s*>|→|⟶", text)
        try:
            if len(sides) != 2:
                raise InputError('it needs one arrow, as in "AO -> OA"')
            before, after = map(self._read_sites, sides)
            if len(before) != len(after) or len(before) not in (1, 2):
                raise InputError('both sides must name two sites ("AO -> OA"), or both one ("O -> A")')
            if table != "rules" and len(before) != 1:
                raise InputError(f'[{table}] takes one-site rules only, such as "O -> A"')
            if before == after:
                raise InputError("it changes nothing")
        except InputError as error:
            raise InputError(f"rule {quoted(text)}: {error}") from None
        formula = expressions.expression(rate, self._values, f"rate of {quoted(text)}")
        return Rule(before, after, formula, table)

    def _check_values(self) -> None:
        for rule in self.rules:
            what = f"the rate of '{rule}' ({expressions.spelled(rule.rate)[:60]})"
            try:
                rate = self._bound(rule.rate)
            except InputError as error:
                raise InputError(f"{what}: {error}") from None
            check_rate(rate, what)

    def _only(self, species: Collection[str]) -> Self:
        """A copy with these species alone, and the rules among them."""
        reduced = copy.copy(self)
        reduced.cars = tuple(name for name in self.cars if name in species)
        reduced.holes = tuple(name for name in self.holes if name in species)
        reduced.species = reduced.cars + reduced.holes
        reduced.rules = tuple(rule for rule in self.rules if set(rule.before + rule.after) <= set(species))
        return reduced

    def to_dict(self) -> dict[str, Any]:
        tables = ("rules", "left", "right") if self.is_open else ("rules",)
        return {
            "kind": "lattice",
            "cars": list(self.cars),
            "holes": list(self.holes),
            "parameters": self._spelled_parameters(),
        } | {
            table: {str(rule): expressions.spelled(rule.rate) for rule in self.rules if rule.table == table}
            for table in tables
        }


def multi_speed(speeds: Sequence[Any], acceleration: Any, braking: Any) -> LatticeModel:
    """The acceleration-braking model with any number of speeds, fastest first.

    A car with room ahead hops at its speed and goes up one speed at rate `acceleration` (parameter `gamma`).
    A car behind another goes down one speed at rate `braking` (`delta`). The speeds are `mu_1`, `mu_2`, ...
    """
    if isinstance(speeds, str) or not hasattr(speeds, "__len__") or not 1 <= len(speeds) < MAX_SPECIES:
        raise InputError(f"speeds must be a list of 1 to {MAX_SPECIES - 1} hopping rates")
    cars = [f"V{level}" for level in range(1, len(speeds) + 1)]
    rules = {f"{car} O -> O {car}": f"mu_{car[1:]}" for car in cars}
    for faster, slower in pairwise(cars):
        rules[f"{slower} O -> {faster} O"] = "gamma"
        rules |= {f"{faster} {ahead} -> {slower} {ahead}": "delta" for ahead in cars}
    parameters = {f"mu_{car[1:]}": speed for car, speed in zip(cars, speeds)}
    parameters |= {"gamma": acceleration, "delta": braking}
    return LatticeModel(cars=cars, holes=["O"], rules=rules, parameters=parameters, name=f"{len(cars)}-speed")
