"""Whether a model remembers its start: whether it has several steady states, and why.

Three kinds of reason are looked for, cheapest first: a count of species that no move changes; species or phases that
cannot turn into one another; and something kept of the arrangement, such as several closed classes on small rings.
Finding none is no proof that there is none.

A ring that stops from every start has one flow, wherever its cars are left. That does not count as a memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.files import AnyModel
from abtasep.models.lattices.conservation import (
    Count,
    Offspring,
    conserved_counts,
    kept_period,
    lasting_species,
    smallest_families,
)
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import BOND_WIDTH, MoveSet, moves_of
from abtasep.models.lattices.rate_signs import without_idle_moves
from abtasep.models.queues.graph import SPARE_LEVELS_PER_PHASE, classes_of_empty_queues
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.queues.ring_states import keeps_phases_apart
from abtasep.models.sizes import queues_and_clients
from abtasep.models.small_rings import (
    small_lattices_may_stop,
    small_lattices_split,
    small_mixtures_split,
    small_queue_rings_split,
)
from abtasep.models.small_rings.sizes import ANY_SIZE, Size

SitesAndCars: TypeAlias = tuple[int, int]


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
_OF_STANDSTILLS = Memory(
    "small rings stop from some starts and move for ever from others, so the steady state may depend on the start"
)
_OF_THIS_RING = Memory(
    "on a ring of this size some phases never turn into one another, so the steady state depends on the start"
)


def _of_counts(conserved: Sequence[str]) -> Memory:
    *others, last = conserved
    counts = f"numbers of {', '.join(others)} and {last}" if others else f"number of {last}"
    reason = f"the model conserves the {counts}, so the steady state depends on the start"
    return Memory(reason, tuple(conserved))


def memory_of(
    model: AnyModel, *, symbolic: bool = False, is_alone: bool = False, size: SitesAndCars | None = None
) -> Memory | None:
    """Return why the steady state depends on the start, or None if no reason is found.

    Parameters
    ----------
    model
        A lattice model, or one queue of a ring.
    symbolic
        For a lattice model, count the parameters that the user has not set as not 0. A queue takes their values.
    is_alone
        True for a queue that stands alone or among other kinds, where a ring of its copies says nothing.
    size
        The sites and the cars of a finite ring. Its clients may be too few to reach a level that joins a queue's
        phases; and what wide rules remember can depend on the density, and on the divisors of the length.
    """
    if isinstance(model, LatticeModel):
        memory = _memory_of_species(model, symbolic, size)
        return memory or memory_of_arrangement(model, symbolic=symbolic, size=size)
    memory = _queue_memory(model)
    if not memory and size and keeps_phases_apart(levels_of(model), *queues_and_clients(model, *size)):
        memory = _OF_THIS_RING
    if not memory and not is_alone and small_rings_split(model):
        return _OF_SMALL_RINGS
    return memory


def _ring_size(rules: MoveSet, size: SitesAndCars | None) -> Size:
    """The ring that small ones stand for. What rules of two sites remember is the same on all."""
    if size is None or rules.width <= BOND_WIDTH:
        return ANY_SIZE
    sites, cars = size
    return Size(cars, sites - cars)


def memory_of_arrangement(
    model: LatticeModel, *, symbolic: bool = False, size: SitesAndCars | None = None
) -> Memory | None:
    """Return why the steady state depends on where the cars start, as `memory_of` does. No mix settles that."""
    rules = without_idle_moves(moves_of(model, symbolic=symbolic))
    ring = _ring_size(rules, size)
    if not small_lattices_split(rules, *ring):
        return _OF_STANDSTILLS if small_lattices_may_stop(rules, *ring) else None
    if period := kept_period(rules, size[0] if size else None):
        return Memory(
            f"the model conserves the number of cars on the sites 0, {period}, {2 * period} and so on, "
            "so the steady state depends on the start"
        )
    return _OF_SMALL_RINGS


def small_rings_split(model: AnyModel, *, symbolic: bool = False) -> bool:
    """Return whether a uniform start on small rings can end in several closed classes, with traffic in each."""
    if isinstance(model, LatticeModel):
        return small_lattices_split(moves_of(model, symbolic=symbolic))
    try:
        return small_queue_rings_split([levels_of(model)])
    except InputError:
        return False  # the job that uses these rates says what is wrong with them


def species_of_uniform_start(rules: MoveSet) -> frozenset[int]:
    """Return the species that can appear from the first species of car and the first of hole."""
    first_car = 0
    first_hole = rules.cars
    return Offspring(without_idle_moves(rules)).of([first_car, first_hole])


def _memory_of_species(model: LatticeModel, symbolic: bool, size: SitesAndCars | None) -> Memory | None:
    if len(model.cars) == len(model.holes) == 1:
        return None  # there is no mixture to choose
    rules = without_idle_moves(moves_of(model, symbolic=symbolic))
    species = lasting_species(rules) if rules.holds_its_cars else frozenset(range(rules.species))
    if counts := conserved_counts(rules, species):
        return _of_counts([_spelled(count, model.species) for count in counts])
    if not rules.holds_its_cars:
        return None
    never_made = species - species_of_uniform_start(rules)
    if never_made or len(smallest_families(rules, species)) > 1:
        return _OF_SPECIES
    return _OF_SMALL_RINGS if small_mixtures_split(rules, *_ring_size(rules, size)) else None


def _spelled(count: Count, names: Sequence[str]) -> str:
    return str(sp.Add(*(weight * sp.Symbol(names[kind]) for kind, weight in count.items())))


def _queue_memory(queue: QueueModel) -> Memory | None:
    """A queue remembers its start if empty queues in two phases lie in two closed classes."""
    phases = len(queue.phases)
    if phases == 1:
        return None
    try:
        levels = levels_of(queue)
        blocks = levels.table(levels.threshold + SPARE_LEVELS_PER_PHASE * phases)
    except InputError:
        return None  # the job that uses these rates says what is wrong with them
    found = classes_of_empty_queues(blocks)
    classes = sorted(found.reached + found.apart, key=min)
    if len(classes) < 2:
        return None
    groups = [sorted(set(states % phases)) for states in classes]
    share_a_phase = sum(map(len, groups)) > len(set().union(*groups))
    if share_a_phase:
        return _OF_SPECIES
    return _of_counts([" + ".join(queue.phases[phase] for phase in group) for group in groups])
