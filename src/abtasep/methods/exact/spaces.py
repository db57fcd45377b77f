"""The states of a finite system, as words of one symbol for each cell: a site's species, or a queue's state."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from abtasep._support.types import Flags
from abtasep._support.wording import argument, worded
from abtasep.models.lattices.configurations import spell_configuration
from abtasep.models.lattices.conservation import Offspring
from abtasep.models.lattices.moves import MoveSet, moves_of
from abtasep.models.memory import memory_of
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.ring_states import RingStates, ring_states
from abtasep.models.system import FiniteSystem, LatticeSystem, QueueSystem
from abtasep.numeric.chains.cell_ring import (
    CellRing,
    Word,
    Words,
    count_states,
    queue_cells,
    road_cells,
    species_loads,
)

# Past these, even counting the states and listing the moves would keep a user waiting for the refusal.
MAX_CELLS = 2_000
MAX_CLIENTS = 300


class StateSpace(ABC):
    """What the exact solver needs to know of a system, whether it is a lattice or a ring of queues."""

    system: FiniteSystem

    @abstractmethod
    def count(self) -> float:
        """Return the number of states; or infinity, if there are too many cells to count them."""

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


@dataclass(frozen=True)
class LatticeSpace(StateSpace):
    """A cell is a site. An open road has one more, which holds the wall."""

    system: LatticeSystem
    symbolic: bool
    is_merged: bool

    @cached_property
    def _rules(self) -> MoveSet:
        return moves_of(self.system.model, symbolic=self.symbolic)

    def count(self) -> float:
        system = self.system
        if system.sites > MAX_CELLS:
            return math.inf
        loads = species_loads(self._rules, system.fixed_cars)
        is_merged = self.is_merged and not system.model.is_open
        return count_states([loads], system.sites, system.fixed_cars or 0, is_merged)

    def symbols(self) -> set[sp.Symbol]:
        return {symbol for move in self._rules.moves for symbol in move.rate.free_symbols}

    def transitions_per_site(self) -> float:
        rules = self.system.rules
        # A move's pattern is one among species^width that can stand at a site.
        return max(1, sum(1 / rules.species**move.width for move in rules.moves))

    @cached_property
    def cells(self) -> CellRing:
        system = self.system
        return road_cells(
            self._rules, system.model.species, system.sites, system.fixed_cars, is_merged=self.is_merged
        )

    def spell(self, word: Word) -> str:
        return spell_configuration(self.system.model.species, word[: self.system.sites].astype(np.uint8))

    def starts_among(self, words: Words) -> Flags | None:
        if self.system.spelled_start != "uniform":
            return None
        roads = words[:, : self.system.sites]
        first_car = 0
        first_hole = self._rules.cars
        is_start = np.isin(roads, [first_car, first_hole]).all(axis=1)
        if self.system.cars is not None:
            is_start &= (roads == first_car).sum(axis=1) == self.system.cars
        return np.asarray(is_start)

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
        wall = [self._rules.species] if self._rules.is_open else []
        return np.array([*self.system.configuration, *wall], np.uint16)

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

    def count(self) -> float:
        system = self.system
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


def resized(system: FiniteSystem, sites: int) -> FiniteSystem:
    """Return a system of this many `sites` at the same density, for counting its states."""
    if system.fixed_cars is None:
        return replace(system, sites=sites)
    return replace(system, sites=sites, cars=round(system.fixed_cars * sites / system.sites))
