"""The states of a ring or an open road, as words of one species for each site."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Flags
from abtasep._support.wording import argument, worded
from abtasep.methods.exact.spaces import MAX_CELLS, StateSpace, resized
from abtasep.models.lattices.configurations import spell_configuration
from abtasep.models.lattices.conservation import Offspring
from abtasep.models.lattices.kinds import Kind, kinds_of, named_kinds
from abtasep.models.lattices.moves import MoveSet, moves_of
from abtasep.models.memory import memory_of
from abtasep.models.system import LatticeSystem
from abtasep.numeric.chains.cell_ring import CellRing, Word, Words
from abtasep.numeric.chains.roads import count_roads, road_cells
from abtasep.numeric.chains.spacing import Spacing, spacing_of


@dataclass(frozen=True)
class LatticeSpace(StateSpace):
    """A cell is a site."""

    system: LatticeSystem
    symbolic: bool
    is_merged: bool

    @cached_property
    def _rules(self) -> MoveSet:
        rules = moves_of(self.system.model, symbolic=self.symbolic)
        if self.system.fixed_cars is not None and not rules.holds_its_cars:
            raise InputError(
                "this ring keeps its cars only because some rates are 0, and a formula would leave those open; "
                f"set their parameters with {argument('parameters')}"
            )
        return rules

    @property
    def _merges(self) -> bool:
        """Only a ring whose sites are all alike looks the same from each of them."""
        return self.is_merged and not self._rules.is_open and self._rules.landscape is None

    @cached_property
    def _spacing(self) -> Spacing | None:
        return spacing_of(self._rules, self.system.placed, self.system.sites)

    @property
    def _has_shuffled_kinds(self) -> bool:
        """Whether the user gave the number of each kind of car, but not their order."""
        return self.system.counts is not None and self.system.configuration is None

    def _totals(self, system: LatticeSystem) -> dict[Kind, int]:
        """The conserved numbers of cars that every state has."""
        if system.fixed_cars is None:
            return {}
        if system.counts is None or not self._has_shuffled_kinds:
            return {tuple(range(self._rules.cars)): system.fixed_cars}
        counts = [system.counts[name] for name in system.model.cars]
        return {kind: sum(counts[species] for species in kind) for kind in kinds_of(self._rules)}

    def count(self, sites: int) -> float:
        if sites > MAX_CELLS:
            return math.inf
        system = resized(self.system, sites)
        if self._spacing and self._spacing.has_room(sites, system.fixed_cars):
            return self._spacing.count(sites, system.fixed_cars, self._merges)
        return count_roads(self._rules.species, sites, self._totals(system), self._merges)

    def sure_word(self) -> Word | None:
        system = self.system
        if (
            self._spacing
            and system.sites <= MAX_CELLS
            and self._spacing.has_room(system.sites, system.fixed_cars)
        ):
            return self._spacing.word(system.sites, system.fixed_cars)
        return None

    def symbols(self) -> set[sp.Symbol]:
        used = {symbol for move in self._rules.moves for symbol in move.rate.free_symbols}
        landscape = self._rules.landscape
        if landscape is None:
            return used
        values = [value for symbol, value in landscape.usual.items() if symbol in used]
        for zone in landscape.zones:
            values += [value for name, value in zone.values.items() if sp.Symbol(name) in used]
        in_values = {symbol for value in values for symbol in value.free_symbols}
        return ((used - landscape.usual.keys()) | in_values) - landscape.lists.keys()

    def transitions_per_site(self) -> float:
        rules = self.system.rules
        # Each site that a move needs holds the right species in about one state among `species`.
        return max(1, sum(1 / rules.species ** len(move.needs) for move in rules.moves))

    @cached_property
    def cells(self) -> CellRing:
        system = self.system
        return road_cells(
            self._rules, system.model.species, system.sites, self._totals(system), is_merged=self._merges
        )

    def kinds_shown(self) -> dict[str, Kind]:
        # Kinds that only a rate of 0 keeps apart are one kind in a formula.
        kinds = named_kinds(self.system.model, self._rules)
        return kinds if self.system.kinds_shown and len(kinds) > 1 else {}

    def spell(self, word: Word) -> str:
        return spell_configuration(self.system.model.species, word.astype(np.uint8))

    def starts_among(self, words: Words) -> Flags | None:
        system = self.system
        if system.spelled_start != "uniform" and not self._has_shuffled_kinds:
            return None
        first_car = 0
        first_hole = self._rules.cars
        counts = [system.counts[name] for name in system.model.cars] if system.counts else [system.cars]
        is_start = np.isin(words, [*range(first_car, len(counts)), first_hole]).all(axis=1)
        for species, count in enumerate(counts):
            if count is not None:
                is_start &= (words == species).sum(axis=1) == count
        return np.asarray(is_start)

    @property
    def _lacks_numbers_of_kinds(self) -> bool:
        """Whether there are kinds of car, and the user has said nothing of how many there are of each."""
        return self.system.start is None and self.system.counts is None and len(kinds_of(self._rules)) > 1

    def advice_on_size(self) -> str:
        advice = ", if its lists and zones are made to fit" if self._rules.landscape else ""
        if self._lacks_numbers_of_kinds:
            advice += f". That counts every mixture of the kinds of car: choose one with {argument('mix')}"
        if self._has_shuffled_kinds and self.system.start is None:
            advice += f". If the kinds cannot pass, {argument('start')} counts only the states with one order of them"
        return advice

    def advice_on_classes(self) -> str:
        if self.system.start is None:
            mix = (
                f"the shares of the kinds of car with {argument('mix')}, or "
                if self._lacks_numbers_of_kinds
                else ""
            )
            return f"give {mix}a starting configuration with {argument('start')}"
        if self.system.configuration is None:
            solver = worded(python="the function", command="the command")
            return f"a uniform start can end in any: {solver} `exact` solves one, from a start inside it"
        return "this start can end in several: give one inside a class"

    def start_word(self) -> Word | None:
        if self.system.configuration is None:
            return None
        return self.system.configuration.astype(np.uint16)

    def start_is_confined(self) -> bool:
        if self.system.configuration is None:
            return False
        lacks_a_species = (
            len(Offspring(self._rules).of(self.system.configuration.tolist())) < self._rules.species
        )
        return lacks_a_species or memory_of(self.system.model, symbolic=self.symbolic) is not None
