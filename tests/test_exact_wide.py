"""`exact` on wide rules, rates by site and kinds of car, against a brute force."""

from fractions import Fraction

import pytest
import sympy as sp
from brute_force import brute_force
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from wide_models import KNOWN, LEAPS, SLOW_SITE, TWO_KINDS, lattice, open_road, plain, wide_roads

import abtasep as ab
from abtasep.methods.exact import lattice_space

PASSING = TWO_KINDS | {"rules": TWO_KINDS["rules"] | {"FS -> SF": "1/3"}}
# Trucks are slower with a car on their tail, which is no queue's business.
TAILGATING = TWO_KINDS | {"rules": {"FO -> OF": 1, "SO -> OS": "1/2", "FSO -> FOS": 1}}


def mismatch(solution, truth):
    """The largest error in the flow, the variance, the profile and the flows of the kinds."""
    pairs = [(solution.flow, truth.flow), (solution.variance, truth.variance)]
    pairs += zip(solution.profile().column("density"), truth.profile, strict=True)
    pairs += [(flow, truth.flows[name]) for name, flow in solution.flows.items()]
    return max(abs(Fraction(found) - true) for found, true in pairs)


@pytest.mark.parametrize("name", KNOWN)
def test_known_flows(name):
    definition, start, flow = KNOWN[name]
    cars = {"AO": start.count("A"), "FOS": "F=2,S=1", "O": None}["".join(sorted(set(start)))]
    assert ab.exact(lattice(definition), sites=len(start), cars=cars, rational=True).flow == flow


@settings(max_examples=25)
@given(wide_roads())
def test_random_roads_in_each_kind_of_number(road):
    definition, start = road
    truth = brute_force(definition, start)
    assume(truth)
    model = lattice(definition)
    assert mismatch(ab.exact(model, start=start, rational=True), truth) == 0
    assert mismatch(ab.exact(model, start=start), truth) < 1e-11
    assert mismatch(ab.exact(model, start=start, digits=30), truth) < 1e-27


@settings(max_examples=6)
@given(wide_roads(by_site=True))
def test_random_roads_as_formulas(road):
    definition, start = road
    truth = brute_force(definition, start)
    assume(truth and len(truth.law) <= 20)
    solution = ab.exact(lattice(definition), start=start, symbolic=True)
    assert (solution.flow.subs("mu", 1), solution.variance.subs("mu", 1)) == (truth.flow, truth.variance)


def test_a_slow_site_in_the_wrong_place_is_rejected():
    moved = SLOW_SITE | {"zones": [{"from": 3, "to": 3, "parameters": {"mu": "1/4"}}]}
    solution = ab.exact(lattice(SLOW_SITE), sites=6, cars=3, rational=True)
    assert mismatch(solution, brute_force(SLOW_SITE, "AAAOOO")) == 0
    assert mismatch(solution, brute_force(moved, "AAAOOO")) > 0.1


def test_the_tables_of_a_ring_without_symmetry():
    ring = ab.exact(lattice(SLOW_SITE), sites=6, cars=3, rational=True)
    law = brute_force(SLOW_SITE, "AAAOOO").law
    assert {row["configuration"]: row["probability"] for row in ring.law().rows} == law
    assert set(ring.law().column("rotations")) == {1}
    assert sum(row["flow"] * row["probability"] for row in ring.flow_law().rows) == ring.flow
    assert sum(row["length"] * row["per_site"] for row in ring.jams().rows) == Fraction(1, 2)
    neighbours = sum(
        chance * sum(road[i - 1] == road[i] == "A" for i in range(6)) for road, chance in law.items()
    )
    assert ring.correlations().column("both_cars")[1] == neighbours / 6
    assert ring.gap().rows == ring.gap(merged=False).rows


def test_a_zone_keeps_its_parameter_as_a_symbol():
    mu, slow = sp.symbols("mu slow")
    # A lone car takes 1/mu on each of three sites, and 1/slow on each of two.
    flow = ab.exact("bottleneck", sites=5, cars=1, symbolic=True).flow
    assert sp.cancel(flow - 1 / (3 / mu + 2 / slow)) == 0


def test_a_list_gives_the_size():
    road = ab.exact(lattice(open_road(2)), rational=True)
    assert (road.sites, road.density) == (5, brute_force(open_road(2), "OOOOO").density)


def test_leaps_count_in_the_current_with_their_whole_length():
    ring = ab.exact(lattice(LEAPS), sites=5, cars=1, current=True)
    assert ring.current_variance == pytest.approx(1 + 2**2 / 3)
    (row,) = ring.current_deviations(0.5).rows
    assert row["scgf"] == pytest.approx(float(sp.exp(0.5) - 1 + (sp.E - 1) / 3))
    with pytest.raises(ab.InputError, match="one move makes 2 hops"):
        ring.current_deviations(20)


def test_kinds_that_pass_need_no_start(command):
    ring = ab.exact(lattice(PASSING), sites=6, cars={"F": 2, "S": 2}, rational=True)
    assert mismatch(ring, brute_force(PASSING, "FFSSOO")) == 0
    assert ring.flows["F"] + ring.flows["S"] == ring.flow
    assert ab.exact(lattice(PASSING), sites=6, cars=4, mix={"F": 0.5}, rational=True).flows == ring.flows
    (row,) = command("exact trucks --sites 7 --cars F=2,S=1 --rational --json").rows
    assert (row["flow"], row["flow_F"], row["flow_S"]) == ("26/133", "52/399", "26/399")
    assert ab.exact("tasep", sites=4, cars=2).flows == {}


def test_an_order_that_matters_is_asked_for():
    with pytest.raises(ab.InputError, match="start.*such as FFSSOO or FSFSOO"):
        ab.exact(lattice(TAILGATING), sites=6, cars="F=2,S=2")
    rings = {
        start: ab.exact(lattice(TAILGATING), start=start, rational=True) for start in ("FFSSOO", "FSFSOO")
    }
    assert [mismatch(ring, brute_force(TAILGATING, start)) for start, ring in rings.items()] == [0, 0]
    assert rings["FFSSOO"].flow != rings["FSFSOO"].flow


def test_an_unset_rate_joins_kinds_in_a_formula():
    rules = TWO_KINDS["rules"] | {"F -> S": "wear", "S -> F": "wear"}
    model = lattice(TWO_KINDS | {"rules": rules, "parameters": {"wear": 0}})
    ring = ab.exact(model, sites=3, cars="F=1", symbolic=True)
    assert (ring.flow, ring.flows) == (sp.Rational(1, 4), {})
    assert ab.exact(model, {"wear": 0}, sites=3, cars="F=1", symbolic=True).flows["F"] == sp.Rational(1, 3)


def long_road(length, extra, is_open):
    hop = {f"A{'O' * length} -> OA{'O' * (length - 1)}": "mu"}
    zones = [{"from": 1, "to": 2, "parameters": {"mu": "1/3"}}]
    ends = {key: open_road(length)[key] for key in ("left", "outside")} | {"right": {"A -> O": 2}}
    return plain(hop | extra, parameters={"mu": 1}, zones=zones, **(ends if is_open else {}))


EXTRA_RULES = [
    "OOA -> OAO",
    "OOOA -> OOAO",
    "AO -> OA",
    "AOOOO -> OOAOO",
    "A*O -> O*A",
    "AA -> AA",
    "AOOOA -> OAOAO",
]


@given(st.integers(2, 3), st.sampled_from(EXTRA_RULES), st.booleans(), st.integers(0, 3))
def test_listing_only_spaced_states_changes_nothing(monkeypatch, length, rule, is_open, cars):
    model = lattice(long_road(length, {} if rule == "AA -> AA" else {rule: 1}, is_open))

    def solved():
        try:
            road = ab.exact(model, sites=7 if is_open else 10, cars=None if is_open else cars, rational=True)
        except ab.InputError as error:
            return str(error)
        return {row["configuration"]: row["probability"] for row in road.law().rows}

    spaced = solved()
    with monkeypatch.context() as patch:
        patch.setattr(lattice_space, "spacing_of", lambda *_: None)
        assert solved() == spaced


def test_long_cars_are_solved_on_roads_with_too_many_configurations():
    gene = ab.exact("ribosomes", sites=40)
    # Each ribosome that enters leaves from the last codon, at the rate 1.
    assert gene.profile().column("density")[-1] == pytest.approx(gene.flow)
    states = [1] * 10  # on a road of no sites or fewer
    for _ in range(40):
        states.append(states[-1] + states[-10])  # the first site is empty, or begins a ribosome
    assert gene.states == states[-1]
    ring = ab.exact(lattice(long_road(3, {}, False)), sites=60, cars=19)
    assert ring.states == 60 * 1_540 // 22  # 3 spare holes among 19 cars, in each rotation


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("ribosomes", {"sites": 300}, "is 79 sites$"),
        ("ribosomes", {"parameters": {"w": [1, 2] * 150}}, "79 sites, if its lists and zones"),
        ("trucks", {"sites": 1000, "cars": 200}, "every mixture.*mix"),
        ("bottleneck", {"sites": 10**6, "density": 0.5}, "25 sites with 12 cars"),
        (lattice(PASSING), {"sites": 100, "cars": "F=40,S=10"}, r"cars \(F=\d+,S=\d+\)"),
        (
            lattice(plain({"A**********O -> O**********A": 1})),
            {"sites": 40, "cars": 20, "rational": True},
            "17 sites",
        ),
    ],
)
def test_a_refusal_names_a_size_that_would_do(model, arguments, message):
    with pytest.raises(ab.LimitError, match=message):
        ab.exact(model, **arguments)
