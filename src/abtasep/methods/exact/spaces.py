"""The states of a finite system, as words of one symbol for each cell: a site's species, or a queue's state."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np
import sympy as sp

from abtasep._support.errors import InputError
from abtasep._support.types import Flags
from abtasep._support.wording import argument, worded
from abtasep.models.lattices.configurations import spell_configuration
from abtasep.models.lattices.conservation import Offspring
from abtasep.models.lattices.kinds import Kind, counts_at, kinds_of, named_kinds
from abtasep.models.lattices.moves import MoveSet, moves_of
from abtasep.models.memory import memory_of
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.ring_states import RingStates, ring_states
from abtasep.models.system import FiniteSystem, LatticeSystem, QueueSystem
from abtasep.numeric.chains.cell_ring import CellRing, Word, Words, count_states, queue_cells
from abtasep.numeric.chains.roads import count_roads, road_cells
from abtasep.numeric.chains.spacing import Spacing, spacing_of

# Past these, even counting the states and listing the moves would keep a user waiting for the refusal.
MAX_CELLS = 2_000
MAX_CLIENTS = 300

SomeSystem = TypeVar("SomeSystem", bound=FiniteSystem)


class StateSpace(ABC):
    """What the exact solver needs to know of a system, whether it is a lattice or a ring of queues."""

    system: FiniteSystem

    @abstractmethod
    def count(self, sites: int) -> float:
        """Return the number of states, were the system `resized`; or infinity, if there are too many cells."""

    @abstractmethod
    def symbols(self) -> set[sp.Symbol]:
        """Return the parameters that the user has left unset, and that some rate depends on."""

    @abstractmethod
    def transitions_per_site(self) -> float:
        """Return roughly how many transitions leave a state, for each site."""

    @property
    @abstractmethod
    def cells(self) -> CellRing:
        """The system in the form from which its chain is built."""

    @abstractmethod
    def spell(self, word: Word) -> str:
        """Return a state as a person would write it."""

    @abstractmethod
    def starts_among(self, words: Words) -> Flags | None:
        """Return the states in which a uniform start can be, or None if the start is not uniform."""

    @abstractmethod
    def advice_on_classes(self) -> str:
        """Return what the user can do if the system has several closed classes."""

    def start_word(self) -> Word | None:
        """Return the start, if the user gave it cell by cell."""
        return None

    def start_is_confined(self) -> bool:
        """Return whether `start_word` is known to reach only some of the states."""
        return False

    def sure_word(self) -> Word | None:
        """Return a state to which all others lead, if `count` counts only the states that can follow it."""
        return None

    def kinds_shown(self) -> dict[str, Kind]:
        """Return the kinds of car by name, if the result has a flow for each."""
        return {}

    def advice_on_size(self) -> str:
        """Return what to add to the suggestion of a smaller size."""
        return ""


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

    def advice_on_size(self) -> str:
        advice = ", if its lists and zones are made to fit" if self._rules.landscape else ""
        if self._has_shuffled_kinds and self.system.start is None:
            advice += f". If the kinds cannot pass, {argument('start')} counts only the states with one order of them"
        return advice

    def advice_on_classes(self) -> str:
        if self.system.start is None:
            return f"give a starting configuration with {argument('start')}"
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


@dataclass(frozen=True)
class QueueSpace(StateSpace):
    """A cell is a queue. Its symbols are the (length, phase) that it can keep returning to in this ring."""

    system: QueueSystem
    symbolic: bool
    is_merged: bool

    @cached_property
    def _levels(self) -> list[Levels]:
        return [levels_of(kind, symbolic=self.symbolic) for kind in self.system.kinds]

    @cached_property
    def _states(self) -> list[RingStates]:
        for kind in self.system.levels:
            kind.table(self.system.clients)  # refuses a rate that is not valid at a level within reach
        return ring_states(self._levels, self.system.queues, self.system.clients)

    def count(self, sites: int) -> float:
        system = self.system
        if sites != system.sites:
            return replace(self, system=resized(system, sites)).count(sites)
        if system.queues > MAX_CELLS or system.clients > MAX_CLIENTS:
            return math.inf
        lengths = [np.nonzero(states.lasting)[0] for states in self._states]
        copies = max(system.queues // len(system.kinds), 1)
        return count_states(lengths, copies, system.clients, self.is_merged and len(system.kinds) == 1)

    def symbols(self) -> set[sp.Symbol]:
        return {symbol for kind in self._levels for symbol in kind.symbols}

    def transitions_per_site(self) -> float:
        return len(self.system.kinds[0].phases)

    @cached_property
    def cells(self) -> CellRing:
        system = self.system
        lasting = [states.lasting for states in self._states]
        return queue_cells(
            self._levels, lasting, system.queues // len(system.kinds), system.clients, self.is_merged
        )

    def spell(self, word: Word) -> str:
        return " ".join(
            f"{length}:{phase}" for length, phase in (self.cells.names[symbol] for symbol in word)
        )

    def starts_among(self, words: Words) -> Flags:
        if any((states.at_start & ~states.lasting).any() for states in self._states):
            return np.ones(len(words), bool)  # some starts are too brief to be listed, and may lead anywhere
        can_start = np.concatenate([states.at_start[states.lasting] for states in self._states])
        return np.asarray(can_start[words].all(axis=1))

    def advice_on_classes(self) -> str:
        return "add a move that joins them. They hold rings, written as each queue's length:phase"


def space_of(system: FiniteSystem, *, symbolic: bool, is_merged: bool) -> LatticeSpace | QueueSpace:
    """Return the states of `system`. If `is_merged`, a ring's rotations count as one wherever they are alike."""
    if isinstance(system, LatticeSystem):
        return LatticeSpace(system, symbolic, is_merged)
    return QueueSpace(system, symbolic, is_merged)


def resized(system: SomeSystem, sites: int) -> SomeSystem:
    """Return a system of this many `sites` with the same density and mix.

    It serves only for its numbers of cars. Its lists, zones and start are still those of the old size.
    """
    if system.fixed_cars is None:
        return replace(system, sites=sites)
    cars = round(Fraction(system.fixed_cars * sites, system.sites))
    if isinstance(system, LatticeSystem) and system.mix:
        return replace(system, sites=sites, cars=cars, counts=counts_at(system.mix, cars))
    return replace(system, sites=sites, cars=cars)
