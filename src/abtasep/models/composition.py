"""The mixture of species that a result is for, where a model's steady state depends on it.

Every method takes the mixture of a uniform start: the first species of car among the first species of hole, or each
queue in its first phase.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.errors import InputError
from abtasep.models.files import AnyModel
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.conservation import (
    Count,
    Offspring,
    conserved_counts,
    has_several_endings,
    lasting_species,
)
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.queues.graph import closed_labels, state_graph
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.queues.ring_states import keeps_phases_apart
from abtasep.models.sizes import queues_and_clients
from abtasep.models.small_rings import small_lattices_split, small_mixtures_split, small_queue_rings_split

SomeModel = TypeVar("SomeModel", bound=AnyModel)
Size = tuple[int, int]  # the sites and the cars of a finite ring
Start = str | NDArray[np.uint8]  # "uniform", "jam", or the species on each site


@dataclass(frozen=True)
class Memory:
    """How a model remembers its start: the `reason` in words, and any counts that it keeps, such as "F" or "B - P"."""

    reason: str
    conserved: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.reason


_OF_SPECIES = Memory("the steady state depends on which species or phases are there at the start")
_OF_SMALL_RINGS = Memory(
    "small rings end in one of several closed classes, so the steady state may depend on the start"
)
_OF_THIS_RING = Memory(
    "on a ring of this size some phases never turn into one another, so the steady state depends on the start"
)


def _of_counts(conserved: Sequence[str]) -> Memory:
    *others, last = conserved
    counts = f"numbers of {', '.join(others)} and {last}" if others else f"number of {last}"
    return Memory(
        f"the model conserves the {counts}, so the steady state depends on the start", tuple(conserved)
    )


def memory_of(
    model: AnyModel, *, symbolic: bool = False, is_repeated: bool = True, size: Size | None = None
) -> Memory | None:
    """Return why the steady state depends on the start, or None if no reason is found.

    Parameters
    ----------
    symbolic
        Count the parameters that are left unset as not 0.
    is_repeated
        False for a queue that stands alone or among other kinds, where a ring of its copies says nothing.
    size
        Of a finite ring. Its clients may be too few to reach a level that joins a queue's phases.
    """
    if isinstance(model, LatticeModel):
        of_species = _lattice_memory(model, symbolic)
    else:
        of_species = _queue_memory(model) or (_memory_at_size(model, size) if size else None)
    if of_species is None and is_repeated and small_rings_split(model, symbolic=symbolic):
        return _OF_SMALL_RINGS
    return of_species


def small_rings_split(model: AnyModel, *, symbolic: bool = False) -> bool:
    """Whether a uniform start on small rings can end in several closed classes, with traffic in each."""
    if isinstance(model, LatticeModel):
        return small_lattices_split(bonds_of(moves_of(model, symbolic=symbolic)))
    try:
        return small_queue_rings_split([levels_of(model)])
    except InputError:
        return False  # the job that uses these rates says what is wrong with them


def _lattice_memory(model: LatticeModel, symbolic: bool) -> Memory | None:
    if len(model.species) == 2:
        return None  # there is no mixture to choose
    bonds = bonds_of(moves_of(model, symbolic=symbolic))
    is_closed = not model.is_open and bonds.conserves_cars
    species = lasting_species(bonds) if is_closed else frozenset(range(bonds.species))
    if counts := conserved_counts(bonds, species):
        return _of_counts([_spelled(count, model.species) for count in counts])
    if not is_closed:
        return None
    never_made = species - Offspring(bonds).of([0, bonds.cars])
    if never_made or has_several_endings(bonds, species):
        return _OF_SPECIES
    return _OF_SMALL_RINGS if small_mixtures_split(bonds) else None


def _spelled(count: Count, names: Sequence[str]) -> str:
    return str(sp.Add(*(weight * sp.Symbol(names[kind]) for kind, weight in count.items())))


def _queue_memory(queue: QueueModel) -> Memory | None:
    """A queue remembers its start if empty queues in two phases lie in two closed classes."""
    size = len(queue.phases)
    if size == 1:
        return None
    try:
        levels = levels_of(queue)
        top = levels.threshold + 3 * size
        blocks = levels.table(top)
    except InputError:
        return None  # the job that uses these rates says what is wrong with them
    # Arrivals at the top level could join classes that are apart in a queue with no top.
    labels, closed = closed_labels(state_graph(blocks, keeps_top_arrivals=False))
    classes = [label for label in dict.fromkeys(labels[:size]) if label in closed]
    if len(classes) < 2:
        return None
    groups = [sorted(set(np.flatnonzero(labels == label) % size)) for label in classes]
    if sum(map(len, groups)) > len(set().union(*groups)):
        return _OF_SPECIES
    return _of_counts([" + ".join(queue.phases[phase] for phase in group) for group in groups])


def _memory_at_size(queue: QueueModel, size: Size) -> Memory | None:
    is_split = keeps_phases_apart(levels_of(queue), *queues_and_clients(queue, *size))
    return _OF_THIS_RING if is_split else None


def as_started(model: SomeModel) -> SomeModel:
    """The model without the species that a uniform start never makes, if it remembers its start."""
    if not isinstance(model, LatticeModel):
        return model  # a queue's states are those that its first phase reaches
    if model.is_open or memory_of(model) is None:
        return model
    bonds = bonds_of(moves_of(model))
    made = Offspring(bonds).of([0, bonds.cars])
    return model._only([model.species[kind] for kind in made])


def _shares(model: LatticeModel, start: Start) -> dict[str, dict[str, float]]:
    if isinstance(start, str):
        car = model.cars[-1] if start == "jam" else model.cars[0]
        counts = {car: 0 if model.is_open else 1, model.holes[0]: 1}
    else:
        counts = dict(zip(model.species, np.bincount(start).tolist()))
    shares = {}
    for kind, names in (("cars", model.cars), ("holes", model.holes)):
        total = sum(counts.get(name, 0) for name in names)
        shares[kind] = {name: counts.get(name, 0) / (total or 1) for name in names}
    return shares


@dataclass(frozen=True)
class Composition:
    """The mixture at the start of a model that remembers it.

    `shares` has each species' share of the "cars" and of the "holes", or each of the "phases"' share of the queues.
    """

    memory: Memory
    shares: dict[str, dict[str, float]]
    is_given: bool  # by the user, site by site

    @property
    def warning(self) -> str:
        nouns = {"cars": "car", "holes": "hole", "phases": "queue"}
        choices = [
            f"every {nouns[kind]} starts as {name}"
            for kind, by_name in self.shares.items()
            for name, share in by_name.items()
            if share and len(by_name) > 1
        ]
        return f"{self.memory}; here {' and '.join(choices) or 'the road starts empty'}"

    def added_to(self, meta: Mapping[str, object]) -> dict[str, object]:
        """`meta` with this as its `composition`, and first among its `warnings` unless it was given."""
        noted = {**meta, "composition": {"conserved": list(self.memory.conserved), **self.shares}}
        if not self.is_given:
            others = meta.get("warnings")
            noted["warnings"] = list(
                dict.fromkeys([self.warning, *(others if isinstance(others, list) else [])])
            )
        return noted


def composition_of(
    model: AnyModel,
    start: Start = "uniform",
    *,
    symbolic: bool = False,
    is_repeated: bool = True,
    size: Size | None = None,
) -> Composition | None:
    """None if the model forgets its mixture of species."""
    if (memory := memory_of(model, symbolic=symbolic, is_repeated=is_repeated, size=size)) is None:
        return None
    if isinstance(model, QueueModel):
        phases = {phase: float(phase == model.phases[0]) for phase in model.phases}
        return Composition(memory, {"phases": phases}, is_given=False)
    return Composition(memory, _shares(model, start), is_given=not isinstance(start, str))


def with_composition(
    meta: Mapping[str, object],
    models: AnyModel | Sequence[AnyModel],
    start: Start = "uniform",
    *,
    symbolic: bool = False,
    is_alone: bool = False,
    size: Size | None = None,
) -> dict[str, object]:
    """A result's `meta`, with the composition of its model or its queues wherever that matters."""
    kinds = models if isinstance(models, Sequence) else [models]
    is_repeated = len(kinds) == 1 and not is_alone
    for model in reversed(kinds):
        if composition := composition_of(model, start, symbolic=symbolic, is_repeated=is_repeated, size=size):
            meta = composition.added_to(meta)
    return dict(meta)
