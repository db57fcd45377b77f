"""The refined theory of wide rules."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wide_models import FACILITATED, LEAPS, lattice, plain

import abtasep as ab
from abtasep.methods.diagram.theories import default_theories
from abtasep.methods.refined.shortening import shortened
from abtasep.models.lattices.moves import moves_of
from abtasep.numeric.refined.cluster_flow import ClusterFlow

FACILITATED_LEFTWARDS = plain(
    {"OAA -> AOA": 1}
)  # queues only pass their clients forward, so this needs clusters


def refined(model, density, parameters=None, **settings):
    model = lattice(model) if isinstance(model, dict) else model
    table = ab.fundamental_diagram(model, parameters, density=density, method="refined", **settings)
    return table.rows[0] | {"warnings": " ".join(table.warnings)}


def two_speeds_of_length(length):
    body = "O" * (length - 1)
    rules = {f"A{body}O -> OA{body}": 3, f"B{body}O -> OB{body}": 1, f"B{body}O -> A{body}O": 1}
    braking = {f"A{body}{ahead} -> B{body}{ahead}": "1/2" for ahead in "AB"}
    return lattice({"cars": ["A", "B"], "holes": ["O"], "rules": rules | braking})


@pytest.mark.parametrize(("length", "density"), [(3, 0.2), (10, 0.05), (10, 0.1), (3, 0.6)])
def test_long_cars_are_exact(length, density):
    row = refined(plain({f"A{'O' * length} -> OA{'O' * (length - 1)}": 1}), density)
    flow = density * max(1 - length * density, 0) / (1 - (length - 1) * density)
    assert (row["flow"], row["flow_error"], row["kind"]) == (pytest.approx(flow, abs=1e-14), 0, "exact")


@pytest.mark.parametrize(
    ("density", "flow"), [(0.2, 0), (0.4, 0), (0.55, 0.45 * 0.1 / 0.55), (0.7, 0.12 / 0.7)]
)
def test_facilitated_hops_freeze_below_one_half(density, flow):
    assert refined(FACILITATED, density)["flow"] == pytest.approx(flow, abs=1e-14)
    row = refined(FACILITATED_LEFTWARDS, density, order=5)
    assert (row["flow"], row["kind"]) == (pytest.approx(-flow, abs=1e-9), "approximation")


def test_leaps_leave_the_sites_independent():
    row = refined(LEAPS, 0.25)
    # On any ring, a car has a hole at a given site with the chance holes/(sites - 1).
    on_a_ring = ab.exact(lattice(LEAPS), sites=12, cars=3).flow
    assert (row["flow"], row["kind"]) == (pytest.approx(on_a_ring * 11 / 12), "exact")


def kls_flow(delta, epsilon, density):
    """Hager, Krug, Popkov and Schütz (2001)."""
    s = np.sqrt(4 * density * (1 - density))
    eigenvalue = 1 / s + np.sqrt(1 / s**2 - 1 + (1 - epsilon) / (1 + epsilon))
    return (eigenvalue * (1 + delta * (1 - 2 * density)) - epsilon * s) / eigenvalue**3


def test_the_kls_flow_by_a_transfer_matrix():
    row = refined("kls", 0.3)
    assert (row["flow"], row["converged"]) == (pytest.approx(0.251240577829965, rel=1e-10), True)


@settings(max_examples=4)
@given(delta=st.floats(-0.5, 0.5), epsilon=st.floats(0.2, 0.8), density=st.floats(0.2, 0.8))
def test_clusters_reach_a_markov_measure(delta, epsilon, density):
    flow = refined("kls", density, {"delta": delta, "epsilon": epsilon}, order=4)["flow"]
    assert flow == pytest.approx(kls_flow(delta, epsilon, density), rel=1e-8)
    # The control: independent sites.
    assert flow != pytest.approx(kls_flow(delta, 0, density), rel=1e-3)


@settings(max_examples=3)
@given(leap=st.floats(0.5, 2), density=st.floats(0.3, 0.6))
def test_the_error_covers_a_simulation_of_leaps_over_a_car(leap, density):
    model = lattice(plain({"AO -> OA": 1, "AAO -> OAA": leap, "A*AO -> A*OA": 2 * leap}))
    row = refined(model, round(density, 2), order=7)
    run = ab.simulate(model, sites=1000, density=round(density, 2), time=600, burn_in=200, rng=0)
    allowed = row["flow_error"] + 4 * run.flow_error
    assert abs(row["flow"] - run.flow) < allowed
    # The control: a leap counted as one site.
    assert abs(row["flow"] - leap * density**2 * (1 - density) - run.flow) > allowed


def test_a_star_is_each_species_in_turn():
    starred = plain({"AO -> OA": 1, "*A*AO** -> *A*OA**": 2})
    spelled = plain({"AO -> OA": 1, "AAAO -> AAOA": 2, "AOAO -> AOOA": 2})
    assert refined(starred, 0.4, order=6)["flow"] == pytest.approx(refined(spelled, 0.4, order=6)["flow"])


def test_long_cars_of_two_speeds_are_a_shorter_ring_of_short_ones():
    model = two_speeds_of_length(10)
    row = refined(model, 0.05, order=1)
    run = ab.simulate(model, sites=4000, density=0.05, time=1500, burn_in=1500, rng=0)
    assert abs(row["flow"] - run.flow) < row["flow_error"] + 4 * run.flow_error < 0.04 * run.flow
    assert refined(model, 0.1, order=1)["flow"] == 0


def test_holes_that_need_two_cars_behind_them_are_shortened_too():
    rules = {"AAO -> AOA": 3, "AAP -> APA": 1, "AAP -> AAO": 1, "OAO -> OAP": "1/2", "PAO -> PAP": "1/2"}
    model = lattice({"cars": ["A"], "holes": ["O", "P"], "rules": rules})
    short = shortened(model, ab.as_queue(model))
    # Each of the 3 holes of 9 sites keeps one car, which leaves 3 cars on 6 sites.
    density = Fraction(6, 9)
    assert (short.length_at(density), short.density_at(density)) == (Fraction(6, 9), Fraction(1, 2))
    flow = ab.exact(model, sites=9, cars=6, rational=True).flow
    assert flow == ab.exact(short.model, sites=6, cars=3, rational=True).flow * short.length_at(density)


def test_a_flow_that_depends_on_the_start_shows_in_the_error():
    # These hops neither join two cars nor part them, so the number of clumps is conserved.
    rules = moves_of(lattice(plain({"OAOO -> OOAO": 1, "AOAA -> AAOA": 1})))
    found = ClusterFlow(rules, 6, may_get_stuck=True).estimate(np.array([0.2, 0.8]))
    assert "depends on the start" in found.cause
    assert found.error > found.flow / 10


@pytest.mark.parametrize(
    ("rules", "density"),
    [({"A*O -> O*A": 1}, 0.3), ({"AOA -> OAA": 1, "AOOO -> OAOO": 1}, 0.4)],
)
def test_a_ring_that_keeps_its_start_gets_no_flow(rules, density):
    row = refined(plain(rules), density)
    assert (row["flow"], row["converged"]) == (None, False)
    assert "not converged" in row["warnings"]


def test_an_order_must_hold_the_widest_rule():
    with pytest.raises(ab.InputError, match="the lowest is 3"):
        refined("kls", 0.3, order=2)


def test_a_rule_too_wide_for_any_cluster_leaves_the_diagram_to_another_theory():
    model = lattice(plain({"AO -> OA": 1, "AO*********A -> OA*********A": 1}))
    with pytest.raises(ab.InputError, match=r"up to 8 sites.*use simulation"):
        refined(model, 0.3)
    assert default_theories(model) == ["hydro"]
