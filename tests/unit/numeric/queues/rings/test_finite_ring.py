import math
from fractions import Fraction

import mpmath
import pytest
from small_queue_rings import levels, ring_by_brute_force

import abtasep as ab
from abtasep.numeric.precision import FLOAT64, RATIONAL, IllConditioned, working_digits
from abtasep.numeric.queues.rings import finite_ring
from abtasep.numeric.queues.rings.finite_ring import FiniteRing

RATES = ["2", "n^2", "1 + 3/n"]


def by_brute_force(rates, clients):
    """Z, the mean and the variance of the summed rate, and the mean lengths of the first three queues."""
    states = ring_by_brute_force(rates, clients)
    total = sum(weight for _, _, weight in states)
    mean, square = (sum(flow**k * weight for _, flow, weight in states) / total for k in (1, 2))
    lengths = [sum(state[k] * weight for state, _, weight in states) / total for k in range(3)]
    return total, [mean, square - mean**2, *lengths]


@pytest.mark.parametrize(("copies", "clients"), [(1, 0), (1, 1), (1, 6), (2, 3)])
def test_rationals_are_those_of_brute_force(copies, clients):
    ring = FiniteRing(list(map(levels, RATES)), copies, clients, RATIONAL)
    found = (ring.partition_function, [*ring.flow_moments(), *ring.mean_lengths()])
    assert found == by_brute_force(RATES * copies, clients)


def test_floats_are_those_of_brute_force():
    total, moments = by_brute_force(RATES * 2, 3)
    ring = FiniteRing(list(map(levels, RATES)), 2, 3, FLOAT64)
    assert ring.log_partition_function == pytest.approx(math.log(total), rel=1e-13)
    assert [*ring.flow_moments(), *ring.mean_lengths()] == pytest.approx(moments, rel=1e-12)


def test_a_ring_beyond_the_range_of_floats_has_the_binomial_partition_function():
    with working_digits(40) as arithmetic:
        ring = FiniteRing([levels(1)], 2000, 1000, arithmetic)
        assert abs(ring.log_partition_function - mpmath.log(math.comb(2999, 1000))) < 1e-33
        assert abs(ring.flow_moments().mean - arithmetic.number(Fraction(2000 * 1000, 2999))) < 1e-33


@pytest.mark.parametrize("clients", [0, 50])
def test_one_queue_holds_every_client(clients):
    ring = FiniteRing([levels("n")], 1, clients, FLOAT64)
    assert ring.mean_lengths() == [clients]
    assert ring.log_partition_function == pytest.approx(-math.lgamma(clients + 1))


def test_a_flow_that_never_varies_is_left_to_mpmath_which_finds_no_variance():
    with pytest.raises(IllConditioned):
        FiniteRing([levels("n")], 4, 6, FLOAT64).flow_moments()
    with working_digits(30) as arithmetic:
        assert FiniteRing([levels("n")], 4, 6, arithmetic).flow_moments().variance == 0


def test_a_condensed_ring_gets_the_bits_that_it_needs(monkeypatch):
    # Each queue is either short or very long, so N lies in a deep valley between the peaks of the product.
    kinds = [levels("1 + 100/n")]
    exact = FiniteRing(kinds, 3, 150, RATIONAL).partition_function
    monkeypatch.setattr(finite_ring, "_SPARE_BITS", 0)
    log_exact = math.log(exact.numerator) - math.log(exact.denominator)
    assert FiniteRing(kinds, 3, 150, FLOAT64).log_partition_function == pytest.approx(log_exact, rel=1e-13)
    monkeypatch.setattr(finite_ring, "_MAX_BITS_FOR_FLOATS", 100)
    with pytest.raises(IllConditioned):
        FiniteRing(kinds, 3, 150, FLOAT64)


def test_sizes_past_the_limits_are_refused_with_the_size_that_would_do():
    with pytest.raises(ab.LimitError, match="the limit is 10,000,000 clients"):
        FiniteRing([levels(1)] * 2, 1, 10_000_001, FLOAT64)
    with pytest.raises(ab.LimitError, match="limited to 1,000 clients; use `digits`"):
        FiniteRing([levels(1)], 4000, 1001, RATIONAL)
