import math

import pytest

from abtasep._support.errors import LimitError
from abtasep.numeric.precision import FLOAT64, IllConditioned
from abtasep.numeric.queues.legendre import TiltSearch
from abtasep.numeric.queues.queue_law import Cumulants


class ClosedLaw:
    """A law given by its cumulants as a function of (s, t)."""

    arithmetic = FLOAT64
    series = None

    def __init__(self, function, *, has_radius=True, can_condense=False):
        self.function = function
        self.has_radius = has_radius
        self.can_condense = can_condense

    def cumulants(self, s, t, enough=math.inf):
        return self.function(s, t)


def mm1(s, t):
    busy = math.exp(t) / math.expm1(-s)
    return Cumulants(math.log(1 + busy), busy / (1 + busy) / -math.expm1(s), busy / (1 + busy), 1, 0, 0)


def poisson(s, t):
    return Cumulants(math.exp(s), math.exp(s), 0, math.exp(s), 0, 0)


def refused_above(highest):
    def function(s, t):
        if s > highest:
            raise LimitError("too heavy")
        return poisson(s, t)

    return function


def test_the_action_of_an_mm1_queue_is_minus_its_entropy():
    tilt = TiltSearch(ClosedLaw(mm1), 3)
    action = tilt.action(tilt.at(0))
    assert (tilt.s, action) == pytest.approx((math.log(3 / 4), 3 * math.log(3) - 4 * math.log(4)))


def test_both_means_are_met():
    # A queue that is busy half of the time with mean 3 has a mean of 6 while busy.
    tilt = TiltSearch(ClosedLaw(mm1), 3)
    tilt.with_rate(0.5, unit=1)
    assert (tilt.s, tilt.t) == pytest.approx((math.log(5 / 6), math.log(1 / 5)))


@pytest.mark.parametrize("can_condense", [True, False])
def test_a_mean_beyond_reach_gives_a_condensate(can_condense):
    tilt = TiltSearch(ClosedLaw(poisson, can_condense=can_condense), 2)
    found = tilt.at(0)
    assert (tilt.s, found.s, found.ss) == pytest.approx((0, 1, math.inf))


def test_the_search_turns_back_from_a_tilt_that_cannot_be_summed():
    tilt = TiltSearch(ClosedLaw(refused_above(-0.5), can_condense=True), 0.1, start=(3, 1))
    tilt.at(0)
    assert tilt.s == pytest.approx(math.log(0.1))


def test_a_failed_search_leaves_the_start_as_it_was():
    tilt = TiltSearch(ClosedLaw(refused_above(1), has_radius=False), 100, start=(0.5, 1))
    with pytest.raises(LimitError, match="too heavy"):
        tilt.with_rate(1, unit=1)
    assert tilt.position == 0.5


def test_a_series_whose_mean_jumps_asks_for_more_digits():
    law = ClosedLaw(lambda s, t: poisson(round(s, 3), t), has_radius=False)
    law.series = "any"
    with pytest.raises(IllConditioned):
        TiltSearch(law, 2).at(0)


def test_only_a_law_with_a_radius_can_be_near_it():
    # Both searches end at the position log(mean length).
    geometric = TiltSearch(ClosedLaw(mm1), 3e12)
    geometric.at(0)
    assert geometric.is_near_radius
    endless = TiltSearch(ClosedLaw(poisson, has_radius=False), 3e12)
    endless.at(0)
    assert not endless.is_near_radius
