from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.lattices.moves import Move, MoveSet
from abtasep.numeric.hydro.uniform_state import UniformState
from abtasep.symbolic.hydro.mean_field import MeanField

HALF = Fraction(1, 2)
TWO_SPEEDS = UniformState(MeanField(ab.load_model("abtasep", {"mu_a": 2, "mu_b": 1, "gamma": 1, "delta": 1})))


def state_of(*moves):
    return UniformState(MeanField(MoveSet(species=3, cars=2, is_open=False, moves=moves)))


def test_two_speeds_are_fast_as_often_as_they_have_room():
    assert TWO_SPEEDS.densities(Fraction(1, 4)) == [3 / 16, 1 / 16, 3 / 4, (2 * 3 / 16 + 1 / 16) * 3 / 4]


def test_moves_of_three_sites_settle_where_their_sources_balance():
    # 4 a^2 o = b o, with a + b = 1/2, gives a = 1/4.
    brake = Move((0, 0, 2), (1, 0, 2), sp.S(4), 0)
    accelerate = Move((1, 2), (0, 2), sp.S.One, 0)
    leap = Move((0, 2, 2), (2, 2, 0), sp.S.One, 2)
    found = state_of(brake, accelerate, leap).densities(HALF, digits=40)
    assert found == [Decimal(text) for text in ("0.25", "0.25", "0.5", "0.125")]


def test_a_conserved_mixture_is_refused():
    with pytest.raises(ab.InputError, match="does not fix"):
        state_of(Move((0, 2), (2, 0), sp.S.One, 1)).densities(HALF)


def test_at_wavenumber_zero_only_the_conserved_density_is_left():
    growth = TWO_SPEEDS.growth_rates([0.25, 0.25, 0.5], np.array([0.0, 1.0]))
    assert abs(growth.rates[0]) <= growth.rounding[0] < growth.rates[1]


@pytest.mark.parametrize(("density", "is_stable"), [("0", True), ("0.2712", True), ("0.2713", False)])
def test_the_state_turns_unstable_at_the_reference_density(density, is_stable):
    assert TWO_SPEEDS.diagram(Fraction(density), None)["stable"] is is_stable
