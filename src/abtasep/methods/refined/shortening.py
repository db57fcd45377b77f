"""A lattice of wide rules as one of rules on two sites, where its queues allow that.

A car that covers three sites is a queue with a floor of two holes, which go wherever it goes. Take those sites out, and
what is left is a shorter ring of cars that cover one site, with the same hops in the same time. Its rules have two
sites if the queue's rates depend only on whether it has a client to spare.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import sympy as sp

from abtasep._support.errors import InputError
from abtasep.models.base import made_by_the_program
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.queues.floors import above_floor, floor_of, stands_still
from abtasep.models.queues.levels import Levels, levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.symbolic.queues.ensemble import share_function


class Shortened(NamedTuple):
    """The `model` on two sites, whose queues have lost a `floor` of their `clients`: "cars" or "holes"."""

    model: LatticeModel
    clients: str
    floor: int

    def length_at(self, density: Fraction) -> Fraction:
        """Return the sites that are left for each site of the ring; or 0, if that has no clients to spare."""
        queues_per_site, spare_clients = share_function(self.clients, self.floor)(density)
        return queues_per_site * (1 + spare_clients) if spare_clients > 0 else Fraction(0)

    def density_at(self, density: Fraction) -> Fraction:
        """Return the density of cars on the sites that are left."""
        uncut = density if self.clients == "holes" else 1 - density
        queues_per_site = uncut / self.length_at(density)
        return queues_per_site if self.clients == "holes" else 1 - queues_per_site


def _rules(spare: Levels, client: str) -> Iterator[tuple[list[str], list[str], sp.Expr]]:
    """Each rule's patterns, read from the server towards its clients, and its rate."""
    empty = spare.at(0)
    busy = spare.at(1)
    for (row, old), (column, new) in product(enumerate(spare.phases), repeat=2):
        yield [old, client], [client, new], busy.departures[row, column]
        if old != new:
            yield [old, client], [new, client], busy.switches[row, column]
            for ahead in spare.phases:
                yield [old, ahead], [new, ahead], empty.switches[row, column]


def shortened(model: LatticeModel, queue: QueueModel) -> Shortened | None:
    """Return the short form of `model`, which is a ring of this `queue`; or None if it has none."""
    levels = levels_of(queue)
    try:
        spare = above_floor(levels)
    except InputError:
        return None
    if spare.threshold > 1 or not stands_still([levels], spare=0):
        return None
    are_cars_served = queue.clients == "cars"
    (client,) = model.cars if are_cars_served else model.holes
    direction = -1 if are_cars_served else 1
    rules = {
        f"{' '.join(before[::direction])} -> {' '.join(after[::direction])}": rate
        for before, after, rate in _rules(spare, client)
        if rate != 0
    }
    if not rules:
        return None
    with made_by_the_program():
        short = LatticeModel(cars=model.cars, holes=model.holes, rules=rules, name=model.name)
    return Shortened(short, queue.clients, floor_of(levels))
