from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from jam_chain import jam_weights

from abtasep import InputError
from abtasep.numeric.jam import diagram
from abtasep.numeric.jam.diagram import effective_rates, jam_point

RATES = sp.sympify([9, 3, 4, 2])


@pytest.mark.parametrize("search", ["Broyden", "nested"])
def test_the_arrival_rates_close_the_theory(search, monkeypatch):
    if search == "nested":
        monkeypatch.setattr(diagram, "broyden_pair", lambda *_: False)
    point = jam_point(RATES, Fraction(2, 5))
    law = jam_weights(point.arrivals, point.fast_arrivals, 9, 3, 4, 2)
    law /= law.sum()
    assert np.arange(len(law)) @ law.sum(axis=1) == pytest.approx(2 / 3)
    assert 9 * law[1:, 0].sum() == pytest.approx(point.fast_arrivals)
    assert point.flow == pytest.approx(0.6 * point.arrivals)


def test_one_speed_gives_the_taseps_digits():
    point = jam_point(sp.sympify([2, 2, 1, 1]), Fraction(1, 4), digits=25)
    assert (point.flow, point.variance) == (Decimal("0.375"), Decimal("0.140625"))


def test_a_density_too_low_for_floats_has_the_fast_speed():
    assert jam_point(RATES, Fraction(1, 10**9)).flow == pytest.approx(9e-9, rel=1e-7)


def test_with_slow_braking_a_condensate_holds_the_flow_at_capacity():
    point = jam_point(sp.sympify([100, 10, 10, "1/20"]), Fraction(1, 2))
    assert point.arrivals == pytest.approx(100 * 20 / 110, rel=1e-12)


@pytest.mark.parametrize("density", [0, 1])
def test_an_empty_or_a_full_ring_has_no_flow(density):
    assert jam_point(RATES, Fraction(density)) == (0, 0, 0, 0)


@pytest.mark.parametrize(("rates", "rate"), [((9, 3, 0, 2), 3), ((9, 3, 4, 0), 9), ((0, 3, 4, 2), 0)])
def test_cars_that_end_up_with_one_speed_are_a_tasep(rates, rate):
    assert effective_rates(rates) == (rate,) * 4


def test_frozen_speeds_are_refused():
    with pytest.raises(InputError, match="no car changes speed"):
        effective_rates((9, 3, 0, 0))
