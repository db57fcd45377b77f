import math

import pytest

import abtasep as ab
from abtasep._support.errors import ConvergenceError, InputError, LimitError
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.precision import FLOAT64, working_digits
from abtasep.numeric.queues import lone_law
from abtasep.numeric.queues.lone_law import LoneQueue


def server(rate, arithmetic=FLOAT64):
    model = ab.QueueModel(departures=[{"rate": rate}], parameters={"lambda": 0.1})
    return LoneQueue(levels_of(model, free_arrivals=True), arithmetic)


def untilted(queue, arrival_rate):
    law = queue.law(arrival_rate)
    return law.cumulants(queue.arithmetic.log(arrival_rate / law.scale), 0)


def test_an_mm1_queue_has_a_geometric_law_to_all_digits():
    with working_digits(40) as arithmetic:
        found = untilted(server("4", arithmetic), arithmetic.number(3))
        assert max(abs(found.s - 3), abs(found.t - 3), abs(found.ss - 12)) < 1e-37


def test_the_top_rises_until_it_holds_a_poisson_law():
    found = untilted(server("n"), 100.0)
    assert (found.h, found.s, found.ss) == pytest.approx((100, 100, 100), rel=1e-11)


def test_an_unstable_queue_gives_its_capacity():
    assert server("2 + 1/n").law(3.0) == 2


def test_the_weights_reach_above_the_frozen_level():
    assert server("n").weights(1.0, 100).mean_rates == pytest.approx(range(101))


@pytest.mark.parametrize(("rate", "arrival_rate"), [("2", 1.5), ("1 - lambda", 3 / 7)])
def test_the_arrival_rate_of_a_mean_length_is_found(rate, arrival_rate):
    assert server(rate).law_with_mean(3.0, guess=0.3)[1] == pytest.approx(arrival_rate, rel=1e-13)


def test_a_queue_whose_service_dies_out_is_refused():
    with pytest.raises(InputError, match="nothing flows"):
        server("1/n").law_with_mean(1.0, guess=1)


def test_a_tail_beyond_the_highest_top_is_refused(monkeypatch):
    monkeypatch.setattr(lone_law, "MAX_LEVELS", 70)
    with pytest.raises(ConvergenceError, match="lengths beyond 70 may matter, and a large ring may condense"):
        server("1 + 3/n").law_with_mean(50.0, guess=0.9)


@pytest.mark.parametrize(
    ("error", "limit", "expected", "message"),
    [
        (InputError("negative"), 0.5, InputError, "gives the queue this density: negative"),
        (InputError("negative"), 0, InputError, "^negative"),
        (LimitError("no bound"), 0.5, LimitError, "no bound"),
        (LimitError("no bound"), 0, LimitError, "no bound"),
        (ConvergenceError("too slow"), 0.5, ConvergenceError, "too slow"),
    ],
)
def test_the_search_says_what_kept_it_from_the_mean(error, limit, expected, message):
    """The mean needs the rate 3/4, but the law fails above `limit`."""
    plain = server("1")
    queue = server("1 + lambda")

    def law(arrival_rate, enough=math.inf):
        if arrival_rate > limit:
            raise error
        return plain.law(arrival_rate)

    queue.law = law
    with pytest.raises(expected, match=message):
        queue.law_with_mean(3.0, guess=0.1)
