import math

import flint
import pytest
import sympy as sp

import abtasep as ab
from abtasep.numeric.queues.rings import joint_flow
from abtasep.numeric.queues.rings.joint_flow import ring_by_rate

ONE = flint.fmpq_poly([1])
Z = flint.fmpq_poly([0, 1])


def test_queues_that_are_idle_or_busy_give_the_binomial_law_up_to_the_clients():
    ring = ring_by_rate([{sp.S(0): ONE, sp.S(3): Z}], 7, 4, ONE)
    assert {rate: series.truncate(5) for rate, series in ring.items()} == {
        3 * busy: math.comb(7, busy) * Z**busy for busy in range(5)
    }


def test_different_queues_with_the_same_summed_rate_are_added():
    # The coefficients of (1 + x z + x^2 z)^2 (1 + x z)^2, by power of x.
    kinds = [{sp.S(0): ONE, sp.S(1): Z, sp.S(2): Z}, {sp.S(0): ONE, sp.S(1): Z}]
    ring = ring_by_rate(kinds, 2, 2, ONE)
    assert ring == {0: ONE, 1: 4 * Z, 2: 2 * Z + 6 * Z**2, 3: 6 * Z**2, 4: Z**2}


def test_too_much_work_is_refused(monkeypatch):
    monkeypatch.setattr(joint_flow, "MAX_WORK", 100)
    with pytest.raises(ab.LimitError, match="too many values"):
        ring_by_rate([{sp.S(0): ONE, sp.S(3): Z}], 7, 4, ONE)
