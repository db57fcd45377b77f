import math
from fractions import Fraction

import pytest
from small_queue_rings import MOODY, levels

import abtasep as ab
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.queues.rings import feasible_flows
from abtasep.numeric.queues.rings.feasible_flows import flow_step, rate_range


@pytest.mark.parametrize(
    ("rate", "length", "least", "greatest"),
    [
        # All clients in one queue, or as many queues busy as can be.
        ("3", "1/2", (0, 0, True), (1.5, 3, False)),
        ("3", "1000", (0, 0, True), (3, 0, False)),
        ("2*n", "5/2", (5, 2, False), (5, 2, False)),
        ("n + 1", "1/2", (0.5, 1, True), (1, 2, False)),
        # Lengths as equal as can be, or as unequal.
        ("n^2", "3/2", (2.5, 3, False), (math.inf, math.inf, True)),
        ("2 + (-1)^n", "1", (0, 0, True), (1.5, 1.5, False)),
        # The tangent point, at n = 1000, is far beyond the listed levels.
        ("n^2/(10^6 + n^2)", "2", (0, 0, True), (0.001, 0.0005, False)),
    ],
)
def test_the_edges_are_those_of_the_convex_hull(rate, length, least, greatest):
    found = rate_range(levels(rate), Fraction(length))
    assert [(float(edge.rate), float(edge.slope), edge.needs_condensate) for edge in found] == [
        least,
        greatest,
    ]


def test_the_fastest_phase_makes_the_upper_edge():
    edge = rate_range(levels_of(MOODY), Fraction(1, 4)).greatest
    assert edge.rate == 0.5
    assert edge.line(0.25) == (0, 2)


def test_an_edge_that_keeps_moving_is_refused(monkeypatch):
    monkeypatch.setattr(feasible_flows, "_MAX_ROUNDS", 1)
    with pytest.raises(ab.LimitError, match="keep widening"):
        rate_range(levels("n^2/(10^6 + n^2)"), Fraction(3))


@pytest.mark.parametrize(
    ("rate", "step"),
    [("3/2", Fraction(3, 2)), ("n^2", 2), ("n^3", 6), ("2*n", None), ("1 + 1/n", None), ("sqrt(2)", None)],
)
def test_the_step_is_the_spacing_of_the_summed_rate(rate, step):
    assert flow_step(levels(rate)) == step
