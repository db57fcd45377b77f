"""A system: a model put on a road, with its size and its start.

`read_system` reads and checks these once. The simulator, the exact solver and the methods of the diagram all take the
result, so they cannot disagree on what they were asked.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from abtasep._support.errors import InputError
from abtasep._support.types import Configuration, Meta
from abtasep._support.wording import argument
from abtasep._support.words import find_word
from abtasep.models.base import models_meta
from abtasep.models.composition import Composition, Start, composition_of, with_compositions
from abtasep.models.expressions import whole_number
from abtasep.models.files import AnyModel
from abtasep.models.lattices.configurations import read_configuration, spell_configuration
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import MoveSet, moves_of
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import MAX_SITES, queues_and_clients, read_sites, ring_size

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

    def noted(self, meta: Meta, *, symbolic: bool = False) -> Meta:
        """Return a result's `meta`, with the `compositions` and their warnings added."""
        return with_compositions(meta, self.compositions(symbolic=symbolic))


@dataclass(frozen=True)
class InfiniteRing(System):
    """The limit of large rings, at a fixed number of cars per site."""

    model: AnyModel
    cars_per_site: Fraction

    @property
    def models(self) -> Sequence[AnyModel]:
        return [self.model]

    @property
    def density(self) -> Fraction:
        return self.cars_per_site

    def compositions(self, *, symbolic: bool = False) -> list[Composition]:
        composition = composition_of(self.model, symbolic=symbolic)
        return [composition] if composition else []


@dataclass(frozen=True, eq=False)
class LatticeSystem(System):
    """A lattice model on a ring or an open road.

    `cars` is their number at the start. It is None on a ring that does not conserve them, unless it was given.
    `start` is one of `NAMED_STARTS` or a configuration, or None if none was chosen. There are then no `compositions`.
    """

    model: LatticeModel
    sites: int
    cars: int | None
    start: Start | None = None

    @property
    def models(self) -> Sequence[LatticeModel]:
        return [self.model]

    @cached_property
    def rules(self) -> MoveSet:
        """The model's moves, with numbers as rates."""
        return moves_of(self.model)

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
        composition = (
            None if self.start is None else composition_of(self.model, self.start, symbolic=symbolic)
        )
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
    return models_meta(system.models) | {"sites": system.sites, "cars": system.cars}


def start_name(model: AnyModel, start: object, names: Collection[str] = NAMED_STARTS) -> str | None:
    """Return the one of `names` that a user's `start` is, or None if it is rather a configuration."""
    if not isinstance(start, str):
        return None
    # With the species J, A and M, "JAM" is a road of three sites.
    is_configuration = isinstance(model, LatticeModel) and set(start.strip()) <= set(model.species)
    return None if is_configuration and start not in names else find_word(start, names)


def _require_agreement(what: str, found: int, wanted: int) -> None:
    if found != wanted:
        raise InputError(
            f"the starting configuration has {found} {what}, not {wanted}; "
            "leave the size out, or make the two agree"
        )


def _from_configuration(
    model: LatticeModel, start: object, sites: object, cars: object, density: object
) -> LatticeSystem:
    """A configuration gives the size. Any size that is given as well must agree with it."""
    configuration = read_configuration(model, start)
    length = len(configuration)
    count = int((configuration < len(model.cars)).sum())
    if sites is not None:
        _require_agreement("sites", length, read_sites(sites))
    if cars is not None or density is not None:
        _require_agreement("cars", count, ring_size(length, cars, density)[1])
    return LatticeSystem(model, length, count, configuration)


def _from_size(
    model: LatticeModel, start: str | None, sites: object, cars: object, density: object
) -> LatticeSystem:
    if model.is_open:
        return LatticeSystem(model, read_sites(sites), 0, start)  # an open road starts empty
    if cars is None and density is None and not moves_of(model).conserves_cars:
        return LatticeSystem(model, read_sites(sites), None, start)
    return LatticeSystem(model, *ring_size(sites, cars, density), start)


def _ring_of_queues(kinds: Sequence[QueueModel], sites: object, cars: object, density: object) -> QueueSystem:
    if sites is None:
        if cars is None or kinds[0].clients == "holes":
            raise InputError(
                f"a ring of queues needs its size: give {argument('sites')} and {argument('cars')}"
            )
        sites = len(kinds) + whole_number(cars, "cars", 0, MAX_SITES)  # each kind appears once
    system = QueueSystem(tuple(kinds), *ring_size(sites, cars, density))
    if system.queues % len(kinds):
        raise InputError(
            f"this ring has {system.queues} queues, which is no multiple of the {len(kinds)} models given"
        )
    return system


def read_system(
    models: Sequence[AnyModel],
    *,
    sites: object = None,
    cars: object = None,
    density: object = None,
    start: object = None,
    start_names: Collection[str] = NAMED_STARTS,
) -> FiniteSystem:
    """Return the system that a user's arguments describe.

    Parameters
    ----------
    models
        One lattice model, or the queues of a ring, as `load_models` returns them.
    sites, cars, density
        The size, as the user gave it. A ring takes `cars` or `density`, and an open road neither.
    start
        None, one of `start_names`, or a configuration, which makes the size optional.
    start_names
        Those of `NAMED_STARTS` that the caller can work with.

    Raises
    ------
    InputError
        If something is missing or out of range, or two arguments disagree.
    """
    model = models[0]
    if isinstance(model, QueueModel):
        if start is not None:
            raise InputError("a start can be chosen for lattice models only")
        return _ring_of_queues(
            [kind for kind in models if isinstance(kind, QueueModel)], sites, cars, density
        )
    if model.is_open and (cars is not None or density is not None):
        raise InputError(
            f"an open road finds its own density: leave out {argument('cars')} and {argument('density')}, "
            f"and give {argument('sites')}"
        )
    if start is None:
        return _from_size(model, None, sites, cars, density)
    if name := start_name(model, start, start_names):
        return _from_size(model, name, sites, cars, density)
    return _from_configuration(model, start, sites, cars, density)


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
