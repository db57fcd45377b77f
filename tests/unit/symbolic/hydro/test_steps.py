from itertools import product

import pytest
import sympy as sp

from abtasep.models.lattices.moves import Move, MoveSet
from abtasep.symbolic.hydro.steps import steps_of

SPECIES = "ABOP"
RULES = MoveSet(species=4, cars=2, is_open=False, moves=())


def steps(before, after):
    return steps_of(Move(tuple(before), tuple(after), sp.S.One, 0), RULES)


@pytest.mark.parametrize(
    ("before", "after", "distances"),
    [
        ("A", "B", [0]),
        ("AO", "OA", [1, -1]),
        ("AO", "PB", [1, -1]),
        ("AO", "BP", [0, 0]),
        ("AB", "BA", [1, -1]),
        ("AB", "BB", [0, 0]),
        ("AO", "OO", [0, 0]),
        ("OA", "BB", [0, 0]),
        ("AOO", "OOA", [2, 0, -2]),
        ("AOB", "OAB", [1, -1, 0]),
    ],
)
def test_each_particle_takes_the_likeliest_step(before, after, distances):
    found = steps(map(SPECIES.index, before), map(SPECIES.index, after))
    assert [step.distance for step in found] == distances


def test_the_cars_steps_add_up_to_the_displacement_of_any_move_on_three_sites():
    for before, after in product(product(range(3), repeat=3), repeat=2):
        old, new = ([site for site in range(3) if pattern[site] < 2] for pattern in (before, after))
        found = steps(before, after)
        assert sorted((step.site + step.distance, step.new) for step in found) == list(enumerate(after))
        if len(old) == len(new):
            assert sum(step.distance for step in found if step.old < 2) == sum(new) - sum(old)
