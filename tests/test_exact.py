import math
from fractions import Fraction

import pytest
import sympy as sp

import abtasep as ab


# Computed apart from this project; the flows agree with the Storm model checker.
@pytest.mark.parametrize(
    ("sites", "cars", "states", "flow", "variance"),
    [
        (3, 2, 4, 34400 / 1131, 237.05929120728354),
        (4, 2, 7, 741320 / 23523, 714.9779663106817),
        (5, 2, 8, 28.810737696389555, 618.4094953021187),
        (10, 5, 808, 23.546866567818757, 1186.8140967765155),
        (14, 7, 31380, 21.4942818357, None),
    ],
)
def test_reference_rings(sites, cars, states, flow, variance):
    ring = ab.exact(sites=sites, cars=cars)
    assert ring.flow == pytest.approx(flow, rel=1e-11)
    assert variance is None or ring.variance == pytest.approx(variance, rel=1e-11)
    assert ring.states <= states
    assert ring.residual < 1e-12


def test_rationals_and_digits(command):
    flow = "11966078380193969779710705728388180/439096462392817120575415375510879"
    assert command("exact --sites 6 --cars 3 --rational --json").rows[0]["flow"] == flow
    assert abs(Fraction(ab.exact(sites=6, cars=3, digits=50).flow) - Fraction(flow)) < 1e-48
    assert float(ab.exact(sites=10, cars=5, digits=30).flow) == pytest.approx(23.546866567818757, rel=1e-15)


def test_a_formula():
    a, b, g, d = sp.symbols("mu_a mu_b gamma delta")
    top = a * (a * g**2 + 2 * b * g * d + b * d**2 + g**2 * d + g * d**2)
    bottom = 3 * (a * g**2 + a * g * d + a * d**2 + b * g * d + g**2 * d + g * d**2)
    assert sp.cancel(ab.exact(sites=3, cars=2, symbolic=True).flow - top / bottom) == 0
    formula = ab.exact("abtasep", {"mu_a": 100, "mu_b": 10}, sites=6, cars=3, symbolic=True).flow
    assert formula.subs({g: 10, d: 1}) == ab.exact(sites=6, cars=3, rational=True).flow


def test_the_taseps_current():
    """Derrida, Evans and Mukamel."""
    ring = ab.exact("tasep", sites=10, cars=4, current=True)
    assert ring.current_variance == pytest.approx(4.00907029478458, rel=1e-12)
    below, zero, above = ring.current_deviations("-1e-3,0,1e-3").rows
    assert (zero["flow"], zero["rate"]) == pytest.approx((ring.flow, 0))
    assert (above["current"] - below["current"]) / 2e-3 == pytest.approx(ring.current_variance, rel=1e-5)


def test_gaps_say_which_chain():
    ring = ab.exact("tasep", sites=8, cars=1)
    (full,) = ring.gap(merged=False).rows
    assert (full["gap"], full["chain"]) == (pytest.approx(1 - math.cos(math.pi / 4)), "full")
    (merged,) = ab.exact("tasep", sites=4, cars=2).gap().rows
    assert (merged["gap"], merged["chain"]) == (pytest.approx(3), "merged")


def test_observables_add_up():
    ring = ab.exact(sites=7, cars=3, rational=True)
    assert sum(ring.law().column("probability")) == 1
    assert sum(row["flow"] * row["probability"] for row in ring.flow_law().rows) == ring.flow
    assert sum(row["length"] * row["per_site"] for row in ring.jams().rows) == Fraction(3, 7)
    assert ring.species().column("density")[-1] == Fraction(4, 7)
    pairs = ab.exact("tasep", sites=7, cars=3, rational=True).correlations().column("both_cars")
    assert pairs == [Fraction(3, 7)] + [Fraction(1, 7)] * 3


@pytest.mark.parametrize(
    ("parameters", "cars", "flow"),
    [({"delta": 0}, 3, 30), ({"gamma": 0}, 3, 3), ({}, 1, 100 / 6), ({}, 6, 0), ({}, 0, 0)],
)
def test_transient_states(parameters, cars, flow):
    assert ab.exact("abtasep", parameters, sites=6, cars=cars).flow == pytest.approx(flow)


def test_closed_classes_need_a_start(command, refused):
    frozen = "exact -p gamma=0 -p delta=0 --sites 4 --cars 2"
    assert "--start" in refused(frozen)
    assert command(f"{frozen} --start BOBO --json --rational").rows[0]["flow"] == "10/3"


@pytest.mark.parametrize("parameters", [{"mu_a": 1e6, "mu_b": 1}, {"delta": "1e-4", "gamma": "1e-4"}])
def test_stiff_rates(parameters):
    truth = ab.exact("abtasep", parameters, sites=8, cars=4, rational=True).flow
    assert ab.exact("abtasep", parameters, sites=8, cars=4).flow == pytest.approx(truth, rel=1e-10)


@pytest.mark.parametrize("sites", [2, 7, 10])
def test_the_open_tasep(sites):
    """Derrida, Evans, Hakim and Pasquier."""
    assert ab.exact("open-tasep", sites=sites).flow == pytest.approx((sites + 2) / (2 * (2 * sites + 1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("--sites 40 --cars 20", "20 sites with 10 cars"),
        ("--sites 12 --cars 6 --symbolic", "6 sites with 3 cars"),
        ("open-tasep --sites 5 --cars 2", "leave out --cars"),
        ("--sites 4 --cars 2 --rational --symbolic", "choose one"),
    ],
)
def test_refusals(refused, text, message):
    assert message in refused(f"exact {text}")


def test_the_current_is_drawn(command, tmp_path):
    assert command("exact --sites 6 --cars 3 --current --plot c.png --json").rows[0]["current_variance"] > 0
    assert (tmp_path / "c.png").exists()


def test_the_profile_of_an_open_road():
    # From the matrix product of Derrida, Evans, Hakim and Pasquier (1993), with all rates 1.
    profile = ab.exact("open-tasep", sites=3, rational=True).profile()
    assert profile.column("density") == [Fraction(9, 14), Fraction(1, 2), Fraction(5, 14)]


def test_the_lengths_of_unequal_queues():
    fast, slow = (ab.QueueModel(departures=[{"rate": rate}]) for rate in (2, 1))
    solution = ab.exact([fast, slow], cars=2, rational=True)
    # With n clients in the fast queue, the weight is (1/2)^n.
    assert solution.queue_law().column("probability") == [Fraction(4, 7), Fraction(2, 7), Fraction(1, 7)]
    assert solution.mean_lengths().column("mean_length") == [Fraction(4, 7), Fraction(10, 7)]


def test_the_lengths_of_queues_without_product_form_hold_every_client():
    solution = ab.exact("hole-queue", sites=7, cars=3, rational=True)  # 3 clients in 4 queues
    law = solution.queue_law().rows
    assert sum(row["probability"] for row in law) == 1
    assert sum(row["n"] * row["probability"] for row in law) == Fraction(3, 4)
    assert solution.mean_lengths().column("mean_length") == [Fraction(3, 4)]
