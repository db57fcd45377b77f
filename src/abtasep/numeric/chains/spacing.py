"""Long cars: a proof that only the states in which they keep their distance recur, and the number of those.

A road is *spaced* at a length if any two cars are at least that many sites apart. Few states are, and the others need
not be listed if both of these hold:

1. No move leads from a spaced state to one that is not.
2. A car with that many holes ahead of it can always hop, whatever else is near. On an open road it can also leave.

Then an open road can always empty, front car first. A ring with a hole to spare can pass its spare holes back from gap
to gap, until it is spaced in any way that we please. So there is one closed class, and a search from one spaced state
finds it. On a ring that needs one species of car, since hops do not choose the species or their order.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from abtasep.models.lattices.moves import ANY, Move, MoveSet
from abtasep.models.lattices.placement import PlacedMove
from abtasep.numeric.chains.cell_ring import Word
from abtasep.numeric.chains.roads import count_roads


@dataclass(frozen=True)
class Spacing:
    """The spaced states of cars of this `length`, which come in so many `species`. The one hole is numbered next.

    In the methods, `cars` is their number on a ring, and None on an open road.
    """

    length: int
    species: int

    def has_room(self, sites: int, cars: int | None) -> bool:
        """Return whether the proof holds at this size."""
        return cars is None or cars * self.length < sites

    def count(self, sites: int, cars: int | None, is_merged: bool) -> int:
        """Return the number of spaced states. Without the holes that cars cover, they are those of a shorter road."""
        covered = self.length - 1
        if cars is None:
            # The front car may reach past the end.
            return sum(
                math.comb(sites - covered * (count - 1), count) * self.species**count
                for count in range((sites + covered) // self.length + 1)
            )
        shorter = sites - covered * cars
        states = count_roads(species=2, sites=shorter, totals={(0,): cars}, is_merged=is_merged)
        return states if is_merged else states * sites // shorter

    def word(self, sites: int, cars: int | None) -> Word:
        """Return one spaced state: the empty road, or a ring with its cars close behind one another."""
        word = np.full(sites, self.species, np.uint16)
        word[: (cars or 0) * self.length : self.length] = 0
        return word


def _keeps_spacing(move: Move, hole: int, length: int) -> bool:
    """Whether `move` meets the first condition. Places are counted from the start of its pattern."""
    old_cars = [place for place, species in enumerate(move.before) if species not in (ANY, hole)]
    new_cars = [place for place, species in enumerate(move.after) if species not in (ANY, hole)]
    if any(ahead - behind < length for behind, ahead in pairwise(old_cars)):
        return True  # it never happens in a spaced state

    def is_empty_afterwards(place: int) -> bool:
        if 0 <= place < move.width and move.after[place] != ANY:
            return move.after[place] == hole
        is_off_road = (move.is_at_left_end and place < 0) or (move.is_at_right_end and place >= move.width)
        return is_off_road or any(abs(place - car) < length for car in old_cars)

    return all(
        is_empty_afterwards(car - distance) and is_empty_afterwards(car + distance)
        for car in new_cars
        for distance in range(1, length)
    )


def _can_always_advance(
    car: int, rules: MoveSet, placed: Sequence[PlacedMove], sites: int, length: int
) -> bool:
    """Whether this species of `car` meets the second condition."""
    hole = rules.cars
    free_road = {(0, car), *((offset, hole) for offset in range(1, length + 1))}
    hops = [((0, hole), (1, species)) for species in range(rules.cars)]
    stretches = []
    for move, anchors, rates in placed:
        advances = move.changes in hops or (rules.is_open and move.changes == ((0, hole),))
        is_never_barred = rates.strides == (0,) or rates.all()  # one rate for all sites is never 0
        if advances and is_never_barred and free_road.issuperset(move.needs):
            stretches.append(anchors)
    first_stuck = 0
    for anchors in sorted(stretches, key=lambda anchors: anchors.start):
        if first_stuck in anchors:
            first_stuck = anchors.stop
    return first_stuck == sites


def spacing_of(rules: MoveSet, placed: Sequence[PlacedMove], sites: int) -> Spacing | None:
    """Return the spacing that a road is sure to end with, or None if none above 1 can be proved.

    `rules` has every move that may happen, and `placed` those that surely can, on this road of so many `sites`.
    """
    has_one_hole = rules.species == rules.cars + 1
    if not has_one_hole or not (rules.is_open or (rules.holds_its_cars and rules.cars == 1)):
        return None
    for length in range(rules.width, 1, -1):
        if all(_keeps_spacing(move, rules.cars, length) for move in rules.moves) and all(
            _can_always_advance(car, rules, placed, sites, length) for car in range(rules.cars)
        ):
            return Spacing(length, rules.cars)
    return None
