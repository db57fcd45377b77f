import math
from fractions import Fraction

import pytest

import abtasep as ab
from abtasep.models.queues.levels import levels_of
from abtasep.verification.checking.subjects.faintness import digits_down_to_thresholds
from abtasep.verification.checking.subjects.thresholds import last_threshold, thresholds_of


def levels_with(*entries):
    return levels_of(ab.QueueModel(departures=[{"rate": rate, "when": when} for rate, when in entries]))


# A threshold at 300 that barely changes the geometric law: in the sixth digit of the rate.
LATE = levels_with((1, "n >= 1"), ("1e-6", "n >= 300"))
SMALL_CHANGE = 6


def test_every_condition_and_kink_is_a_threshold():
    levels = levels_with(("min(n, 20)", "n >= 1"), (1, "5 <= n < 9"))
    assert {5, 9, 21} <= set(thresholds_of(levels)) <= {5, 9, 20, 21}
    assert last_threshold(levels) == 21
    assert (thresholds_of(plain := levels_with((1, "n >= 1"))), last_threshold(plain)) == ((), 1)


@pytest.mark.parametrize("mean", [Fraction(1), Fraction(1, 10**400)])
def test_a_large_ring_has_the_geometric_law(mean):
    log_ratio = math.log10(mean.numerator) - math.log10(mean.numerator + mean.denominator)
    assert digits_down_to_thresholds(LATE, mean) == pytest.approx(SMALL_CHANGE - 301 * log_ratio, abs=1)


def test_a_low_threshold_is_faint_where_queues_are_long():
    poisson = levels_with(("n", "n >= 1"), ("1e-6", "n == 1"))
    assert digits_down_to_thresholds(poisson, Fraction(200)) == pytest.approx(
        SMALL_CHANGE - math.log10(200 * math.exp(-200)), abs=0.1
    )


@pytest.mark.parametrize(("queues", "clients"), [(300, 300), (50, 400), (5_000, 1_000), (2, 500)])
def test_a_finite_ring_counts_the_arrangements_of_the_other_clients(queues, clients):
    length = min(301, clients)
    chance = Fraction(
        math.comb(queues - 2 + clients - length, queues - 2), math.comb(queues - 1 + clients, clients)
    )
    exact = math.log10(chance.denominator) - math.log10(chance.numerator)
    assert digits_down_to_thresholds(LATE, Fraction(clients, queues), queues) == pytest.approx(
        SMALL_CHANGE + exact, abs=3
    )


def test_clients_that_can_never_leave_are_not_counted():
    stuck = levels_with((1, "n >= 3"), ("1e-6", "n >= 302"))
    assert digits_down_to_thresholds(stuck, Fraction(3)) == pytest.approx(
        digits_down_to_thresholds(LATE, Fraction(1))
    )
    assert digits_down_to_thresholds(stuck, Fraction(2)) <= SMALL_CHANGE


def test_a_threshold_that_no_queue_can_reach_hides_nothing():
    assert digits_down_to_thresholds(LATE, Fraction(299, 10), 10) == 0


def test_a_very_far_threshold_is_infinitely_faint():
    assert digits_down_to_thresholds(levels_with(("min(n, 10^6)", "n >= 1")), Fraction(1)) == math.inf
