"""A system: a model put on a road, with its size and its start.

`system_input.py` reads and checks these once. The simulator, the exact solver and the methods of the diagram all take
the result, so they cannot disagree on what they were asked.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.types import Configuration, Meta
from abtasep.models.base import models_meta
from abtasep.models.composition import Composition, Start, composition_of, with_compositions
from abtasep.models.files import AnyModel
from abtasep.models.lattices.configurations import spell_configuration
from abtasep.models.lattices.kinds import (
    Counts,
    Kind,
    Mix,
    mix_of,
    named_kinds,
)
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import MoveSet, moves_of
from abtasep.models.lattices.placement import PlacedMove, place
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import queues_and_clients

# "uniform" scatters cars of the first species among holes of the first. "jam" packs cars of the last species.
NAMED_STARTS = ("uniform", "jam")


class System(ABC):
    """What every system has: models, a density, and perhaps a memory of the mixture that it starts with."""

    @property
    @abstractmethod
    def models(self) -> Sequence[AnyModel]:
        """One model; or those of the queues, in the order in which they repeat around a ring."""

    @property
    @abstractmethod
    def density(self) -> Fraction | None:
        """Cars per site, or None if cars come and go."""

    @abstractmethod
    def compositions(self, *, symbolic: bool = False) -> list[Composition]:
        """Return the mixture at the start, for each model whose steady state depends on it.

        If `symbolic`, a lattice model's parameters that the user has not set count as not 0.
        """

    @property
    def kinds_shown(self) -> dict[str, Kind]:
        """The kinds of car by name, if a result has a flow for each: that is, if the user asked for a mixture."""
        return {}

    def noted(self, meta: Meta, *, symbolic: bool = False) -> Meta:
        """Return a result's `meta`, with the `compositions` and their warnings added."""
        return with_compositions(meta, self.compositions(symbolic=symbolic))


@dataclass(frozen=True)
class InfiniteRing(System):
    """The limit of large rings, at a fixed number of cars per site. `mix` has the shares of its species of car."""

    model: AnyModel
    cars_per_site: Fraction
    mix: Mix | None = None

    @property
    def models(self) -> Sequence[AnyModel]:
        return [self.model]

    @property
    def density(self) -> Fraction:
        return self.cars_per_site

    @property
    def kinds_shown(self) -> dict[str, Kind]:
        if self.mix is None or not isinstance(self.model, LatticeModel):
            return {}
        return named_kinds(self.model, moves_of(self.model))

    def compositions(self, *, symbolic: bool = False) -> list[Composition]:
        composition = composition_of(self.model, mix=self.mix, symbolic=symbolic)
        return [composition] if composition else []


@dataclass(frozen=True, eq=False)
class LatticeSystem(System):
    """A lattice model on a ring or an open road.

    `cars` is their number at the start. It is None on a ring that does not conserve them, unless it was given.
    `start` is one of `NAMED_STARTS` or a configuration, or None if none was chosen. There are then no `compositions`.
    `counts` are the numbers of each species of car at the start, if the user gave those or their shares.
    """

    model: LatticeModel
    sites: int
    cars: int | None
    start: Start | None = None
    counts: Counts | None = None

    @property
    def models(self) -> Sequence[LatticeModel]:
        return [self.model]

    @cached_property
    def rules(self) -> MoveSet:
        """The model's moves, with numbers as rates."""
        return moves_of(self.model)

    @cached_property
    def placed(self) -> list[PlacedMove]:
        """The moves on this road, each with the sites where it can happen and its rate at those."""
        return place(self.rules, self.sites)

    @property
    def mix(self) -> Mix | None:
        """The shares of the `counts`."""
        return mix_of(self.counts) if self.counts else None

    @cached_property
    def kinds_shown(self) -> dict[str, Kind]:
        kinds = named_kinds(self.model, self.rules)
        if self.counts is not None:
            mixed = len(kinds)
        elif self.configuration is not None:
            present = set(np.flatnonzero(np.bincount(self.configuration)).tolist())
            mixed = sum(not present.isdisjoint(kind) for kind in kinds.values())
        else:
            return {}
        return kinds if mixed > 1 else {}

    @property
    def fixed_cars(self) -> int | None:
        """The number of cars, or None if they come and go."""
        return self.cars if self.rules.holds_its_cars else None

    @property
    def density(self) -> Fraction | None:
        return None if self.fixed_cars is None else Fraction(self.fixed_cars, self.sites)

    @property
    def bonds(self) -> int:
        """The number of places between two sites, over which the flow is averaged."""
        return self.sites - 1 if self.model.is_open else self.sites

    @property
    def configuration(self) -> Configuration | None:
        """The start, if it was given site by site."""
        return None if isinstance(self.start, str) else self.start

    @cached_property
    def spelled_start(self) -> str | None:
        """The start's name, or its configuration as text."""
        if self.start is None or isinstance(self.start, str):
            return self.start
        return spell_configuration(self.model.species, self.start)

    def compositions(self, *, symbolic: bool = False) -> list[Composition]:
        if self.start is None and self.counts is None:
            return []
        start = "uniform" if self.start is None else self.start
        size = None if self.cars is None else (self.sites, self.cars)
        composition = composition_of(self.model, start, mix=self.mix, symbolic=symbolic, size=size)
        return [composition] if composition else []


@dataclass(frozen=True, eq=False)
class QueueSystem(System):
    """A ring of queues in tandem, around which the `kinds` repeat. Every queue starts in its first phase."""

    kinds: tuple[QueueModel, ...]
    sites: int
    cars: int

    @property
    def models(self) -> Sequence[QueueModel]:
        return self.kinds

    @cached_property
    def levels(self) -> list[Levels]:
        """Each kind's transitions, with numbers for its parameters."""
        return [levels_of(kind) for kind in self.kinds]

    @property
    def queues(self) -> int:
        """The number of queues."""
        return queues_and_clients(self.kinds[0], self.sites, self.cars)[0]

    @property
    def clients(self) -> int:
        """The number of clients in all the queues together."""
        return self.sites - self.queues

    @property
    def fixed_cars(self) -> int:
        """The number of cars, which a ring of queues always conserves."""
        return self.cars

    @property
    def density(self) -> Fraction:
        return Fraction(self.cars, self.sites)

    @property
    def bonds(self) -> int:
        """The number of bonds of the lattice that this ring stands for."""
        return self.sites

    def compositions(self, *, symbolic: bool = False) -> list[Composition]:
        is_alone = len(self.kinds) > 1  # no queue then has only copies of itself around it
        size = (self.sites, self.cars)
        found = (composition_of(kind, is_alone=is_alone, size=size) for kind in self.kinds)
        return [composition for composition in found if composition]


FiniteSystem = LatticeSystem | QueueSystem


def system_meta(system: FiniteSystem) -> Meta:
    """Return what a result needs to record in order to build the same models at the same size."""
    meta = models_meta(system.models) | {"sites": system.sites, "cars": system.cars}
    if isinstance(system, LatticeSystem) and system.counts:
        meta["counts"] = dict(system.counts)
    return meta


def finite(system: System) -> FiniteSystem:
    """Return `system`, for a method that needs it to have a size."""
    if not isinstance(system, FiniteSystem):
        raise InputError("this method needs a finite ring")
    return system


def fixed_density(system: System) -> Fraction:
    """Return the density of `system`, for a method that needs it to keep its cars."""
    if system.density is None:
        raise InputError("this method needs a ring that keeps its cars")
    return system.density
