import math
from fractions import Fraction

import pytest
from small_queue_rings import MOODY, queue

import abtasep as ab
from abtasep.numeric.queues.rings.flow_deviations import Place, deviation, law_given_flow, place_of
from abtasep.numeric.queues.rings.large_ring import LargeRing

HALF = Fraction(1, 2)  # the density with one client per queue


def ring_of(rate, **options):
    return LargeRing(queue(rate, **options), None)


def entropy(p):
    return -sum(share * math.log(share) for share in (p, 1 - p) if share)


@pytest.mark.parametrize("flow", ["1/8", "1/4", "2/5", "1/2", "0"])
def test_the_tasep_has_the_rate_function_that_counting_gives(flow):
    # A share p of the queues is busy in C(L, pL) C(L - 1, pL - 1) ways.
    row = deviation(ring_of(1), HALF, Fraction(flow), 100)
    assert row["K"] == pytest.approx(2 * (math.log(2) - entropy(2 * Fraction(flow))), abs=1e-12)
    assert (row["I"], row["J"], row["lambda"]) == (0, row["K"], pytest.approx(0.5))
    assert (row["t"] is None) == (flow in ("0", "1/2"))


def test_the_gaussian_prefactor_gives_the_probability_on_a_large_ring():
    exact = math.comb(1000, 400) * math.comb(999, 399) / math.comb(1999, 1000)
    row = deviation(ring_of(1), HALF, Fraction(1, 5), 2000)
    assert row["probability_density"] / 2000 == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("rate", "flow", "place"),
    [
        ("1", "1/4", Place.INSIDE),
        ("1", "3/5", Place.OUTSIDE),
        ("1", "0", (0, 0)),
        ("n", "1/2", (0, 1)),
        # These edges need a condensate, and rates without bound forbid one.
        ("sqrt(n)", "0", Place.OUTSIDE),
        ("n + 1", "1/2", Place.OUTSIDE),
    ],
)
def test_a_flow_is_inside_outside_or_on_an_edge(rate, flow, place):
    assert place_of(ring_of(rate), HALF, Fraction(flow)) == place


def test_a_flow_that_cannot_occur_has_no_probability():
    row = deviation(ring_of(1), HALF, Fraction(3, 5), 100)
    assert (row["K"], row["J"], row["s"], row["probability_density"]) == (math.inf, math.inf, None, 0)


def test_a_given_lambda_makes_the_density_itself_unlikely():
    # The relative entropy of two geometric laws, with the ratios 1/2 and 1/4.
    row = deviation(ring_of(1, parameters={"lambda": 0.25}), HALF, Fraction(1, 4), 100)
    assert [row[name] for name in ("K", "I", "s", "t")] == pytest.approx([0, math.log(4 / 3), math.log(2), 0])
    with pytest.raises(ab.InputError, match="lambda = 1 is unstable"):
        deviation(ring_of(1, parameters={"lambda": 1}), HALF, Fraction(1, 4), 100)


def test_one_long_queue_brings_a_high_flow_for_free():
    ring = ring_of("n^2")
    assert deviation(ring, HALF, Fraction(3), 100)["K"] == 0
    with pytest.raises(ab.InputError, match="one long queue"):
        law_given_flow(ring, HALF, Fraction(3), 5)


def test_a_condensate_leaves_no_gaussian_prefactor():
    row = deviation(ring_of("1 + 40/n"), HALF, Fraction(2, 5), 100)
    assert row["K"] > 0 > row["t"]
    assert row["probability_density"] is None


def test_the_tasep_given_its_flow_has_geometric_lengths_in_its_busy_queues():
    assert law_given_flow(ring_of(1), HALF, None, 2) == pytest.approx([1 / 2, 1 / 4, 1 / 8])
    assert law_given_flow(ring_of(1), HALF, Fraction(1, 8), 2) == pytest.approx([3 / 4, 1 / 16, 3 / 64])


def test_a_tilted_mean_field_has_the_wanted_length_and_flow():
    law = law_given_flow(LargeRing(MOODY, None), HALF, Fraction(2, 5), 80)
    lengths = [n for n in range(81) for _ in range(2)]
    rates = [0, 0] + [2, 1] * 80
    means = [sum(p * value for p, value in zip(law, values)) for values in ([1] * 162, lengths, rates)]
    assert means == pytest.approx([1, 1, 4 / 5])


def test_the_mean_field_takes_more_levels_for_a_tilt_towards_long_queues():
    # For a queue with product form, the mean field must give the exact answer.
    rate = "2 - 1/(n + 1)"
    mean_field = ring_of(rate)
    mean_field.is_exact = False
    flow = Fraction(1, 10)
    assert deviation(mean_field, HALF, flow, 100) == pytest.approx(deviation(ring_of(rate), HALF, flow, 100))
