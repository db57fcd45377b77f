import math

import pytest

import abtasep as ab
from abtasep._support.errors import LimitError
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.precision import FLOAT64
from abtasep.numeric.queues import product_law as module
from abtasep.numeric.queues.product_law import product_law


def law_of(rate):
    return product_law(levels_of(ab.QueueModel(departures=[{"rate": rate}])), FLOAT64)


def test_a_constant_rate_gives_a_geometric_law():
    law = law_of("4")
    assert (law.scale, law.series) == (4, None)
    assert law.cumulants(math.log(3 / 4), 0)[:4] == pytest.approx([math.log(4), 3, 3, 12])


def test_infinitely_many_servers_give_a_poisson_law():
    law = law_of("2*n")
    found = law.cumulants(math.log(600 / law.scale), 0)
    assert (found.h, found.s, found.ss) == pytest.approx((300, 300, 300), rel=1e-11)
    assert not law.has_radius


@pytest.mark.parametrize("b", [2.1, 5])
def test_the_zero_range_process_has_its_known_critical_length(b):
    law = law_of(f"1 + {b}/n")
    found = law.cumulants(0, 0)
    assert law.can_condense
    assert (found.h, found.s) == pytest.approx((math.log(b / (b - 1)), 1 / (b - 2)), rel=1e-11)


def test_a_rate_that_falls_to_zero_has_no_law():
    assert law_of("1/n") is None


@pytest.mark.parametrize(
    ("rate", "intercept", "slope", "misses"),
    [
        ("1 + 5/n", 2, 0, True),
        ("1 + 5/n", 0.5, 0, True),
        ("1 + 5/n", 1.01, 0, False),
        ("2*n", 0, 3, True),
        ("2*n", 0, 1, True),
        ("2*n", 1000, 1, False),
    ],
)
def test_a_line_is_missed_only_if_no_later_level_can_lie_on_it(rate, intercept, slope, misses):
    series = law_of(rate).series
    assert series.misses(series.stretch(0), intercept, slope) == misses


def test_a_line_through_one_level_keeps_only_that_level():
    assert law_of("1 + 5/n").on_line(2, 0).cumulants(-1, 0)[1:4] == pytest.approx([5, 2, 0])


def test_a_law_that_needs_too_many_levels_is_refused(monkeypatch):
    monkeypatch.setattr(module, "MAX_FLOAT_LEVELS", 100)
    with pytest.raises(LimitError, match="lengths beyond 128 may still matter"):
        law_of("2*n").cumulants(6, 0)
