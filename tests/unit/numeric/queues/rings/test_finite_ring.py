import math
from fractions import Fraction

import mpmath
import pytest
from brute_force import brute_force
from gap_models import gap_models
from hypothesis import given
from hypothesis import strategies as st
from small_queue_rings import levels, ring_by_brute_force
from wide_models import lattice

import abtasep as ab
from abtasep.models.mappings import queues_of_kinds
from abtasep.models.queues.floors import spare_clients, stands_still
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.precision import FLOAT64, RATIONAL, IllConditioned, working_digits
from abtasep.numeric.queues.rings import finite_ring
from abtasep.numeric.queues.rings.finite_ring import FiniteRing, has_product_law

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


def long_cars(length, rate=1):
    return levels_of(ab.QueueModel(departures=[{"rate": rate, "when": f"n >= {length}"}], clients="holes"))


@pytest.mark.parametrize("copies", [(1, 2, 1), (3, 1, 2)])
def test_unequal_numbers_of_each_kind_are_those_of_brute_force(copies):
    further = [rate for rate, count in zip(RATES, copies) for _ in range(count - 1)]
    total, moments = by_brute_force(RATES + further, 3)
    exact = FiniteRing(list(map(levels, RATES)), copies, 3, RATIONAL)
    assert (exact.partition_function, [*exact.flow_moments(), *exact.mean_lengths()]) == (total, moments)
    rounded = FiniteRing(list(map(levels, RATES)), copies, 3, FLOAT64)
    assert rounded.log_partition_function == pytest.approx(math.log(total), rel=1e-13)
    assert [*rounded.flow_moments(), *rounded.mean_lengths()] == pytest.approx(moments, rel=1e-12)


def test_a_large_fleet_has_the_same_values_in_every_arithmetic():
    kinds = [long_cars(1), long_cars(3, "1/2")]
    exact = FiniteRing(kinds, [160, 40], 600, RATIONAL)
    expected = [*exact.flow_moments(), *exact.mean_lengths()]
    assert 160 * expected[2] + 40 * expected[3] == 600
    rounded = FiniteRing(kinds, [160, 40], 600, FLOAT64)
    assert [*rounded.flow_moments(), *rounded.mean_lengths()] == pytest.approx(expected, rel=1e-11)
    with working_digits(40) as arithmetic:
        precise = FiniteRing(kinds, [160, 40], 600, arithmetic)
        for found, value in zip([*precise.flow_moments(), *precise.mean_lengths()], expected):
            assert abs(found / arithmetic.number(value) - 1) < 1e-35


@pytest.mark.parametrize("holes", [4, 6])
def test_a_ring_too_full_to_move_has_no_flow(holes):
    assert stands_still([long_cars(3)], spare_clients([long_cars(3)], [3], holes))
    assert not stands_still([long_cars(3)], spare_clients([long_cars(3)], [3], 7))
    ring = FiniteRing([long_cars(3)], 3, holes, RATIONAL)
    assert (*ring.flow_moments(), *ring.mean_lengths()) == (0, 0, Fraction(holes, 3))
    assert ring.partition_function == (holes == 6)
    with working_digits(20) as arithmetic:
        ring = FiniteRing([long_cars(3)], 3, holes, arithmetic)
        assert (*ring.flow_moments(), ring.log_partition_function) == (0, 0, 0 if holes == 6 else -math.inf)


def test_what_depends_on_the_start_is_refused():
    with pytest.raises(ab.InputError, match="depend on the start"):
        FiniteRing([long_cars(3), long_cars(2)], [1, 1], 2, RATIONAL).mean_lengths()
    stops_at_two = levels_of(ab.QueueModel(departures=[{"rate": 1, "when": "n == 1 or n >= 3"}]))
    assert not stands_still([stops_at_two], spare=-1)
    with pytest.raises(ab.InputError, match="depends on the start"):
        FiniteRing([stops_at_two], 3, 5, RATIONAL)


@given(gap_models(["F", "S"]), st.sampled_from(["FFS", "FSS", "FS"]), st.integers(2, 5))
def test_a_fleet_has_the_flow_of_the_road(definition, cars, holes):
    kinds = [levels_of(queue) for queue in queues_of_kinds(lattice(definition)).values()]
    copies = [cars.count("F"), cars.count("S")]
    road = cars + "O" * max(holes, 5 - len(cars))
    truth = brute_force(definition, road)
    mean, variance = FiniteRing(kinds, copies, road.count("O"), RATIONAL).flow_moments()
    if truth is None:  # it stops, in one of several places
        assert mean == variance == 0
        return
    assert (mean / len(road), variance / len(road)) == (truth.flow, truth.variance)
    assert mean / len(road) * copies[0] / len(cars) == truth.flows["F"]
    if mean and cars != "FS" and kinds[0].at(2) != kinds[1].at(2):
        swapped = FiniteRing(kinds, copies[::-1], road.count("O"), RATIONAL).flow_moments()
        assert swapped != (mean, variance)


def test_a_product_law_needs_partial_balance_and_one_ending():
    def kinds(**rules):
        rules = {rule.replace("_", " -> "): rate for rule, rate in rules.items()}
        model = ab.LatticeModel(cars=["A", "B"], holes=["O"], rules=rules)
        return [levels_of(queue) for queue in queues_of_kinds(model).values()]

    assert has_product_law(kinds(AOO_OAO=1, BO_OB=2), [2, 3], 4)
    assert not has_product_law(kinds(AOO_OAO=1, BO_OB=2), [2, 3], 1)
    assert has_product_law(kinds(AOO_OAO=1, BOO_OBO=1, A_B=1, B_A=2), [3], 6)
    assert not has_product_law(kinds(AOO_OAO=1, BOO_OBO=2, A_B=1, B_A=2), [3], 6)
    # A short car B grows into a long car A only if it has room, so a full ring may keep moving.
    assert not stands_still(kinds(AOO_OAO=1, BO_OB=1, BOOO_AOOO=1), spare=-1)
    # A car brakes only at contact, which long cars leave for good.
    assert not has_product_law(kinds(AOO_OAO=1, BOO_OBO=2, AA_BA=1, AB_BB=1), [3], 6)
