"""The drift of moves of any width, against sums done by hand."""

import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.lattices.moves import LEFT_END, Move, MoveSet
from abtasep.verification.claims.hydro.drift import balance_laws

A, B, HOLE = range(3)
DENSITIES = (0.2, 0.3, 0.5)


def laws_of(move):
    laws = balance_laws(MoveSet(species=3, cars=2, is_open=False, moves=(move,)), DENSITIES)
    return [float(value) for value in (*laws.fluxes, *laws.sources)]


def test_a_car_that_passes_on_three_sites_carries_flux_both_ways():
    passing = Move((A, B, HOLE), (B, HOLE, A), sp.Integer(7), displacement=1)
    frequency = 7 * 0.2 * 0.3 * 0.5
    assert laws_of(passing) == pytest.approx([2 * frequency, -frequency, 0, 0])


@pytest.mark.parametrize(("ahead", "chance"), [((), 1), ((HOLE,), 0.5), ((HOLE, B), 0.15)])
def test_a_change_of_species_in_place_is_a_source_and_no_flux(ahead, chance):
    braking = Move((A, *ahead), (B, *ahead), sp.Integer(3), displacement=0)
    frequency = 3 * 0.2 * chance
    assert laws_of(braking) == pytest.approx([0, 0, -frequency, frequency])


@pytest.mark.parametrize(
    ("move", "words"),
    [
        (Move((A, HOLE), (HOLE, B), sp.S.One, displacement=1), "either shift cars or change"),
        (Move((HOLE,), (A,), sp.S.One, displacement=0), "either shift cars or change"),
        (Move((A,), (B,), sp.S.One, displacement=0, sites=LEFT_END), "along the whole road"),
    ],
)
def test_moves_of_other_forms_are_refused(move, words):
    with pytest.raises(ab.InputError, match=words):
        laws_of(move)
