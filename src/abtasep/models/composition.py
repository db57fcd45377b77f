"""The mixture of species that a result is for, where a model's steady state depends on it.

Unless the user chooses a start or a mix, every method takes the mixture of a uniform one: the first species of
car among the first species of hole, or each queue in its first phase.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias, TypeVar

import numpy as np

from abtasep._support.types import Configuration, Meta
from abtasep._support.wording import worded
from abtasep.models.files import AnyModel
from abtasep.models.lattices.kinds import Mix, named_kinds
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.memory import (
    Memory,
    SitesAndCars,
    memory_of,
    memory_of_arrangement,
    species_of_uniform_start,
)
from abtasep.models.queues.model import QueueModel

SomeModel = TypeVar("SomeModel", bound=AnyModel)
Start: TypeAlias = "str | Configuration"  # "uniform", "jam", or the species on each site
Shares: TypeAlias = dict[str, dict[str, float]]

_ONE_OF = {"cars": "car", "holes": "hole", "phases": "queue"}


def as_started(model: SomeModel, mix: Mix | None = None) -> SomeModel:
    """Return the model without the species that a uniform start never makes, if it remembers its start.

    With a `mix`, the model is left whole, so that each of its kinds has a flow.
    """
    if not isinstance(model, LatticeModel):
        return model  # a queue's states are those that its first phase reaches
    if mix or model.is_open or memory_of(model) is None:
        return model
    return model._only([model.species[kind] for kind in species_of_uniform_start(moves_of(model))])


@dataclass(frozen=True)
class Composition:
    """The mixture at the start of a model that remembers it.

    `shares` maps "cars" and "holes" to each species' share of them; or "phases" to each phase's share of the queues.
    `is_given` says that the user chose it, site by site or as a mix. `arrangement` describes the start where there
    is no species to choose, and `kinds` names those that a mix could.
    """

    memory: Memory
    shares: Shares
    is_given: bool
    arrangement: str = "the road starts empty"
    kinds: tuple[str, ...] = ()

    @property
    def warning(self) -> str:
        """A sentence that says why the start matters, and which one was taken."""
        choices = [
            f"every {_ONE_OF[group]} starts as {name}"
            for group, by_name in self.shares.items()
            for name, share in by_name.items()
            if share == 1 and len(by_name) > 1
        ]
        return f"{self.memory}; here {' and '.join(choices) or self.arrangement}{self._advice}"

    @property
    def _advice(self) -> str:
        if len(self.kinds) < 2:
            return ""
        first, second, *_ = self.kinds
        example = worded(
            python=f'mix={{"{first}": 0.8, "{second}": 0.2}}, or on a finite ring cars={{"{first}": 8, "{second}": 2}}',
            command=f"--mix {first}=0.8,{second}=0.2, or on a finite ring --cars {first}=8,{second}=2",
        )
        return f"; choose the kinds of car as in {example}"

    def added_to(self, meta: Mapping[str, object]) -> Meta:
        """Return `meta` with this as its `composition`, and first among its `warnings` unless it was given."""
        noted: Meta = {**meta, "composition": {"conserved": list(self.memory.conserved), **self.shares}}
        if not self.is_given:
            noted["warnings"] = list(dict.fromkeys([self.warning, *noted.get("warnings", ())]))
        return noted


def _lattice_shares(model: LatticeModel, start: Start, mix: Mix | None) -> Shares:
    counts: Mapping[str, int | Fraction]
    if mix:
        counts = {**mix, model.holes[0]: 1}
    elif isinstance(start, str):
        car = model.cars[-1] if start == "jam" else model.cars[0]
        counts = {car: 0 if model.is_open else 1, model.holes[0]: 1}
    else:
        counts = dict(zip(model.species, np.bincount(start).tolist()))
    shares = {}
    for group, names in (("cars", model.cars), ("holes", model.holes)):
        total = sum(counts.get(name, 0) for name in names)
        shares[group] = {name: float(counts.get(name, 0) / (total or 1)) for name in names}
    return shares


def composition_of(
    model: AnyModel,
    start: Start = "uniform",
    *,
    mix: Mix | None = None,
    symbolic: bool = False,
    is_alone: bool = False,
    size: SitesAndCars | None = None,
) -> Composition | None:
    """Return the mixture at a `start` with this `mix` of cars, or None if the model forgets it.

    The other options are those of `memory_of`.
    """
    memory = memory_of(model, symbolic=symbolic, is_alone=is_alone, size=size)
    if memory is None:
        return None
    if isinstance(model, QueueModel):
        phases = {phase: float(phase == model.phases[0]) for phase in model.phases}
        return Composition(memory, {"phases": phases}, is_given=False)
    shares = _lattice_shares(model, start, mix)
    if not isinstance(start, str):
        return Composition(memory, shares, is_given=True)
    if model.is_open:
        return Composition(memory, shares, is_given=False)
    arrangement = "the cars start in one jam" if start == "jam" else "the cars start at random sites"
    if not mix:
        kinds = named_kinds(model, moves_of(model)).values()
        return Composition(memory, shares, False, arrangement, tuple(model.cars[kind[0]] for kind in kinds))
    if unsettled := memory_of_arrangement(model, symbolic=symbolic, size=size):
        return Composition(replace(unsettled, conserved=memory.conserved), shares, False, arrangement)
    return Composition(memory, shares, is_given=True)


def with_compositions(meta: Mapping[str, object], compositions: Sequence[Composition]) -> Meta:
    """Return `meta` with the first of `compositions`, and the warnings of all."""
    for composition in reversed(compositions):
        meta = composition.added_to(meta)
    return dict(meta)


def with_composition(meta: Mapping[str, object], model: AnyModel, *, is_alone: bool = False) -> Meta:
    """Return a result's `meta`, with the composition of a uniform start if the model remembers it.

    This is for the jobs that take no mix, so the warning advises none.
    """
    composition = composition_of(model, is_alone=is_alone)
    return replace(composition, kinds=()).added_to(meta) if composition else dict(meta)
