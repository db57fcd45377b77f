"""A move, read as particles that step to other sites of its pattern, and may change species on the way.

Cars and holes both count as particles here. The steps carry the flux of the mean field, and the changes of species
are its sources. For example, AO -> OB reads: the car steps forward and turns from A into B, and the hole steps back.

A rule shows only the patterns before and after, so which particle went where is a convention. If each species keeps
its number, like is paired with like, and all such pairings give the same flux. Otherwise, two readings differ in where
along the pattern a change takes place. That is a gradient of a source, which the mean field drops.
"""

from itertools import product
from typing import NamedTuple

from abtasep.models.lattices.moves import ANY, Move, MoveSet


class Step(NamedTuple):
    """The particle on `site` of the pattern goes `distance` sites forward, and turns from species `old` into `new`."""

    site: int
    distance: int
    old: int
    new: int


def steps_of(move: Move, rules: MoveSet) -> list[Step]:
    """Return one step for each site of `move`, from left to right. A `*` stays as it is, and has none.

    Sites before and after are paired off, the likeliest pairs first: those of one species, and then the nearest.
    If the move keeps the number of cars, then cars pair with cars, so that their steps add up to its displacement.
    """
    keeps_count = rules.keeps_count(move)

    def unlikeliness(step: Step) -> tuple[bool, bool, int]:
        between_car_and_hole = (step.old < rules.cars) != (step.new < rules.cars)
        return keeps_count and between_car_and_hole, step.old != step.new, abs(step.distance)

    named_sites = [site for site, species in enumerate(move.before) if species != ANY]
    candidates = [
        Step(site, target - site, move.before[site], move.after[target])
        for site, target in product(named_sites, repeat=2)
    ]
    chosen: dict[int, Step] = {}
    filled: set[int] = set()
    for step in sorted(candidates, key=unlikeliness):
        target = step.site + step.distance
        if step.site not in chosen and target not in filled:
            chosen[step.site] = step
            filled.add(target)
    return sorted(chosen.values())
