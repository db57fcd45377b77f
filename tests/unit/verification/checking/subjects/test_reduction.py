"""A reduction applies to moves of any width where it is exact, and declines where it is not."""

import pytest
import sympy as sp

from abtasep.models.lattices.moves import Move, MoveSet, Sites
from abtasep.verification.checking.subjects.reduction import simple_hop_rates
from abtasep.verification.checking.subjects.site_rates import decades_of_rates

A, B, HOLE = range(3)


def move(before, after, rate, displacement=0):
    return Move(before, after, sp.Integer(rate), displacement)


def ring(*moves):
    return MoveSet(species=3, cars=2, is_open=False, moves=moves)


HOPS = (move((A, HOLE), (HOLE, A), 3, 1), move((B, HOLE), (HOLE, A), 1, 1), move((B, HOLE), (HOLE, B), 2, 1))


def test_hops_that_add_up_alike_for_all_labels_are_simple_exclusion():
    assert simple_hop_rates(ring(*HOPS)) == (3, 0)


def test_hops_that_depend_on_a_label_are_declined():
    assert simple_hop_rates(ring(*HOPS[:2])) is None


def test_a_wide_move_that_changes_only_labels_is_no_obstacle():
    assert simple_hop_rates(ring(*HOPS, move((A, HOLE, A), (B, HOLE, A), 5))) == (3, 0)


@pytest.mark.parametrize(
    "other",
    [
        move((A, HOLE, HOLE), (HOLE, A, HOLE), 1, 1),
        move((A, HOLE, HOLE), (HOLE, HOLE, A), 1, 2),
        move((A, HOLE, HOLE, A), (HOLE, A, A, HOLE), 1, 0),
        move((A,), (HOLE,), 1),
    ],
    ids=["looks ahead", "long hop", "opposite hops", "removal"],
)
def test_any_other_move_of_a_car_is_declined(other):
    assert simple_hop_rates(ring(*HOPS, other)) is None


def test_hops_on_a_part_of_the_ring_are_declined():
    assert simple_hop_rates(ring(*(hop._replace(sites=Sites(0, 4)) for hop in HOPS))) is None


def test_the_spread_of_rates_counts_a_wide_move_and_adds_up_equal_ones():
    wide = move((A, HOLE, HOLE), (HOLE, HOLE, A), 150, 2)
    assert decades_of_rates(ring(HOPS[0], wide, wide)) == pytest.approx(2)
    assert decades_of_rates(ring()) == 0
