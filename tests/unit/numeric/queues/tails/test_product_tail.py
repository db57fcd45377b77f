import math

import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.queues.tails.product_tail import product_tail


def tail_of(*rates):
    """Of a queue with a phase for each rate, which changes only while it is empty."""
    phases = list("ab"[: len(rates)])
    departures = [{"from": phase, "rate": rate} for phase, rate in zip(phases, rates)]
    switches = [{"from": a, "to": b, "rate": 1, "when": "n == 0"} for a in phases for b in phases if a != b]
    return product_tail(levels_of(ab.QueueModel(phases=phases, departures=departures, switches=switches)))


@pytest.mark.parametrize(
    ("rates", "radius", "condenses"),
    [
        (["4"], 4, False),
        (["1 + 2/n"], 1, False),
        (["1 + 5/n"], 1, True),
        (["3 - 2*(-1)^n"], sp.sqrt(5), False),
        (["n"], sp.oo, False),
        (["1 + 5/n", "1 + 5/n"], 1, True),
        (["1 + 1/n", "2 + 1/n"], 1, None),
        (["1/n", "2/n"], 0, False),
    ],
)
def test_the_radius_and_condensation(rates, radius, condenses):
    tail = tail_of(*rates)
    assert (tail.radius, tail.condenses) == (radius, condenses)


def test_only_a_rate_that_outgrows_n_log_n_has_no_upward_tilt():
    assert [tail_of(rate).has_no_upward_tilt for rate in ("4", "n", "n^2")] == [False, False, True]


def test_a_queue_is_smooth_only_past_its_last_bump_and_with_bounded_rates():
    assert tail_of("1 + 5/n").smooth_level < 100
    assert 1000 < tail_of("1 + 1/(1 + (n - 1000)^2)").smooth_level < math.inf
    assert tail_of("n").smooth_level == math.inf
