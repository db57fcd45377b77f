"""The states of a finite system, as words of one symbol for each cell: a site's species, or a queue's state.

Those of a lattice are in `lattice_space`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np
import sympy as sp

from abtasep._support.types import Flags
from abtasep.models.lattices.kinds import Kind, counts_at
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.ring_states import RingStates, ring_states
from abtasep.models.system import FiniteSystem, LatticeSystem, QueueSystem
from abtasep.numeric.chains.cell_ring import CellRing, Word, Words, count_states, queue_cells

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
