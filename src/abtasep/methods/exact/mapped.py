"""A lattice ring solved as a ring of queues with product form, at sizes that no chain reaches.

Each car is the queue of the holes ahead of it, or each hole that of the cars behind it: see `models/mappings.py`. Under
product form the order of the queues changes nothing in the law of their lengths. So all that is given here holds for
any order of the kinds of car.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Row, Value
from abtasep.methods.exact.limits import MAX_LISTED, Numbers
from abtasep.methods.exact.product import ProductObservables, QueueRing
from abtasep.models.mappings import as_queue, queues_of_kinds
from abtasep.models.queues.floors import floor_of, spare_clients, stands_still
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.ring_states import possible_transitions
from abtasep.models.system import LatticeSystem, fixed_density
from abtasep.numeric.queues.rings.finite_ring import has_product_law


def _cars_of_species(system: LatticeSystem, names: Sequence[str]) -> int | None:
    """The number of cars of these species at the start, or None if the user has not settled it."""
    cars = system.model.cars
    if system.configuration is not None:
        return int(np.isin(system.configuration, [cars.index(name) for name in names]).sum())
    if system.counts is not None:
        return sum(system.counts[name] for name in names)
    return system.cars if len(names) == len(cars) else None


def _cars_as_queues(system: LatticeSystem, cars: int) -> QueueRing:
    kinds = []
    copies = []
    shares = {}
    for name, queue in queues_of_kinds(system.model).items():
        count = _cars_of_species(system, queue.phases)
        if count is None:
            raise InputError("the number of each kind of car is not known")
        if count:
            kinds.append(levels_of(queue))
            copies.append(count)
        if system.kinds_shown:
            shares[name] = Fraction(count, max(cars, 1))
    return QueueRing(kinds, copies, system.sites - cars, shares, system.model.holes[0])


def _holes_as_queues(system: LatticeSystem, cars: int) -> QueueRing:
    # With every parameter set, a rule whose rate is 0 is not in the way.
    queue = as_queue(system.model.with_parameters(system.model._values), "holes")
    holes = system.sites - cars
    kinds = [levels_of(queue)] if holes else []
    return QueueRing(kinds, [holes] * len(kinds), cars, {}, system.model.cars[0])


def _has_one_floor(kind: Levels) -> bool:
    """Whether the queue serves above its floor and nowhere else, from every phase, perhaps after some switches.

    A queue model starts in its first phase, but a lattice can start with any species, and one might get stuck.
    """
    if len(kind.phases) == 1:
        return True
    possible = possible_transitions(kind, kind.threshold + 1)
    can_serve = np.any(possible.departures, axis=2)
    for _ in kind.phases[1:]:
        can_serve |= (possible.switches & can_serve[:, None, :]).any(axis=2)
    is_above_floor = np.arange(len(can_serve)) > floor_of(kind)
    return bool((can_serve == is_above_floor[:, None]).all())


def _stands_still(ring: QueueRing) -> bool:
    return not ring.kinds or stands_still(ring.kinds, spare_clients(ring.kinds, ring.copies, ring.clients))


def mapped_ring(system: LatticeSystem) -> QueueRing | None:
    """Return the queues of `system`, if from any start they are sure to reach their product form or to stand still."""
    if system.fixed_cars is None or system.rules.landscape:
        return None
    for as_queues in (_cars_as_queues, _holes_as_queues):
        with suppress(InputError):
            ring = as_queues(system, system.fixed_cars)
            if all(map(_has_one_floor, ring.kinds)) and (
                _stands_still(ring) or has_product_law(ring.kinds, ring.copies, ring.clients)
            ):
                return ring
    return None


def fewest_states(ring: QueueRing) -> int:
    """Return a lower bound on the recurrent states of its chain: the ways to deal out the spare clients."""
    if _stands_still(ring):
        return 1
    queues = sum(ring.copies)
    spare = spare_clients(ring.kinds, ring.copies, ring.clients)
    return math.comb(spare + queues - 1, spare) // queues


class MappedObservables:
    """The means of a lattice whose `mapped_ring` is `ring`. `values` and `flows` are as for a chain."""

    def __init__(self, system: LatticeSystem, ring: QueueRing, numbers: Numbers) -> None:
        self._system = system
        self._ring = ring
        self._numbers = numbers
        self._product = None if _stands_still(ring) else ProductObservables(ring, numbers)
        zero = numbers.shown(Fraction(0))
        self.values: Row = {
            name: self._product.values[name] if self._product else zero for name in ("flow", "variance")
        }
        self.flows = self._product.flows if self._product else dict.fromkeys(ring.shares, zero)

    @property
    def knows_species(self) -> bool:
        """Whether it can give `species` and `profile`. The phases of stopped queues are not known."""
        return self._product is not None or all(len(kind.phases) == 1 for kind in self._ring.kinds)

    def flow_law(self) -> list[Row]:
        """Return a row for each value of the instantaneous flow."""
        if self._product is None:
            return [{"flow": self.values["flow"], "probability": self._numbers.shown(Fraction(1))}]
        return [
            {name: value for name, value in row.items() if not name.endswith("partition_function")}
            for row in self._product.flow_law()
        ]

    def _densities(self) -> dict[str, Value]:
        """The density of each species: that of the clients, and the phases of the queues."""
        ring = self._ring
        model = self._system.model
        shown = self._numbers.shown
        densities = dict.fromkeys(model.species, shown(Fraction(0)))
        densities[ring.client_species] = shown(Fraction(ring.clients, ring.sites))
        for index, (kind, count) in enumerate(zip(ring.kinds, ring.copies)):
            if len(kind.phases) == 1:
                densities[kind.phases[0]] = shown(Fraction(count, ring.sites))
            else:
                assert self._product is not None
                densities |= self._product.phases_per_site(index)
        return densities

    def species(self) -> list[Row]:
        """Return a row for each species."""
        return [{"species": name, "density": density} for name, density in self._densities().items()]

    def profile(self) -> list[Row]:
        """Return a row for each site. All are alike."""
        system = self._system
        if system.sites > MAX_LISTED:
            raise LimitError(
                f"a profile is listed for up to {MAX_LISTED:,} sites; this one is flat, at the densities of `species`"
            )
        row = {"density": self._numbers.shown(fixed_density(system))}
        row |= {f"density_{name}": density for name, density in self._densities().items()}
        return [{"site": site} | row for site in range(system.sites)]
