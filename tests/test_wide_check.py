"""`check` on wide rules, rates by site and kinds of car."""

from fractions import Fraction

import pytest
from brute_force import brute_force
from hypothesis import assume, given, settings
from wide_models import FACILITATED, KNOWN, LEAPS, SLOW_SITE, lattice, open_road, plain, wide_roads

import abtasep as ab
from abtasep.verification.checking.subjects import finite_systems, large_rings, road_sizes

LONG_CARS = "mu*density*(1 - 3*density)/(1 - 2*density)"
EQUALLY_LIKELY = "cars*(sites - cars)/(sites*(sites - 1))"
# Solved apart from the package: the speed v of cars at 1 and trucks at 1/2, of which there is one in five, has
# (4/5) v/(1 - v) + (1/5) v/(1/2 - v) = 7/3 holes for each car at the density 3/10.
TRUCKS = "3*(123 - sqrt(1129))/2000"
TRUCK_RATES = {"mu_f": 1, "mu_s": "1/2"}


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    """Beside an exact value, a run only cross-checks."""
    for subjects in (finite_systems, large_rings):
        monkeypatch.setattr(subjects, "EVENTS_PER_RUN", 1e5)


def check_road(definition, start, statement):
    model = lattice(definition)
    numbers = {
        name: value for name, value in definition.get("parameters", {}).items() if not isinstance(value, list)
    }
    counts = {name: start.count(name) for name in model.cars}
    cars = counts if model.cars == ("F", "S") else sum(counts.values())
    return ab.check(model, statement, numbers, sites=len(start), cars=None if model.is_open else cars)


@pytest.mark.parametrize("name", KNOWN)
def test_known_flows_hold_and_their_mutants_do_not(name):
    definition, start, flow = KNOWN[name]
    assert check_road(definition, start, f"flow = {flow}").verdict == "holds"
    assert check_road(definition, start, f"flow = {flow}*(1 + 1e-25)").verdict == "false"


@settings(max_examples=6)
@given(wide_roads())
def test_a_brute_force_flow_holds_on_any_road(road):
    definition, start = road
    truth = brute_force(definition, start)
    assume(truth)
    finding = check_road(definition, start, f"flow = {truth.flow}")
    # A ring with two species of car may have other steady states than that of this start.
    is_settled = len(definition["cars"]) == 1 or "depends on the start" not in finding.numeric
    assert finding.holds == is_settled
    assert check_road(definition, start, f"flow = {truth.flow} + 1e-20").verdict == (
        "false" if is_settled else "undecided"
    )


@pytest.mark.parametrize(
    ("formula", "density", "verdict"),
    [
        (LONG_CARS, "0.2", "holds"),
        (LONG_CARS, "1/3", "holds"),
        (LONG_CARS, "0.6", "false"),
        (LONG_CARS, None, "false"),
        ("0", "0.6", "holds"),
        ("0", None, "false"),
        ("mu*density*max(0, 1 - 3*density)/(1 - 2*density)", None, "holds"),
        ("min(mu, 1000)*density*max(0, 1 - 3*density)/(1 - 2*density)", None, "false"),
        (f"max(0, {LONG_CARS})", None, "false"),  # it is positive again above 1/2
    ],
)
def test_long_cars_move_only_below_one_third(formula, density, verdict):
    finding = ab.check("long-cars", f"flow = {formula}", density=density)
    assert finding.verdict == verdict
    assert verdict == "false" or finding.evidence == "proved"


@pytest.mark.parametrize(
    ("definition", "formula"),
    [(FACILITATED, "(1 - d)*max(0, 2*d - 1)/d"), (LEAPS, "5*d*(1 - d)/3")],
)
def test_other_large_rings_are_proved(definition, formula):
    assert ab.check(lattice(definition), f"flow = {formula}").evidence == "proved"
    assert ab.check(lattice(definition), f"flow = {formula}*(1 + d/1e9)").verdict == "false"


def test_every_ring_starts_at_the_widest_rule():
    finding = ab.check(lattice(LEAPS), f"flow = 5/3*{EQUALLY_LIKELY}")
    assert finding.holds
    assert "from 3 up to 12 sites" in finding.evidence


def test_too_few_sizes_confirm_nothing(monkeypatch):
    monkeypatch.setattr(road_sizes, "AFFORDABLE_STATES", 30)
    model = lattice(plain({"AO -> OA": 1, "A****O -> O****A": "1/5"}))
    finding = ab.check(model, f"flow = 2*{EQUALLY_LIKELY}")
    assert (finding.verdict, "roads of up to 12 sites" in finding.evidence) == ("undecided", True)


def test_a_zones_parameter_is_a_variable():
    lone_car = "flow = 1/(3/mu + 2/slow)"
    assert ab.check("bottleneck", lone_car, sites=5, cars=1).evidence == "proved"
    at_default = "flow = 1/(3/mu + 2/0.3)"
    assert ab.check("bottleneck", at_default, sites=5, cars=1).verdict == "false"
    assert ab.check("bottleneck", "flow = 1/(3 + 2/0.3)", {"mu": 1}, sites=5, cars=1).verdict == "false"


def test_no_shortcut_forgets_a_zone():
    finding = ab.check(lattice(SLOW_SITE), f"flow = mu*{EQUALLY_LIKELY}")
    assert (finding.verdict, "sites = 3" in finding.counterexample) == ("false", True)
    finding = ab.check("bottleneck", "flow = mu*density*(1 - density)")
    assert (finding.verdict, "differ by site" in finding.evidence) == ("undecided", True)


def test_a_zone_that_ends_only_on_long_roads_is_not_overlooked():
    zone = {"from": 0, "to": "min(sites - 1, 29)", "parameters": {"mu": "1/2"}}
    model = lattice(plain({"AO -> OA": "mu"}, parameters={"mu": 1}, zones=[zone]))
    assert not ab.check(model, f"flow = {EQUALLY_LIKELY}/2", {"mu": 1}).holds


def test_a_list_sets_the_size():
    flow = KNOWN["open road"].flow
    assert ab.check(lattice(open_road(1)), f"flow = {flow}").holds
    assert ab.check("tasep", "flow = 6/11", {"mu": [1, 2, 3]}, cars=1).holds


def test_a_kink_between_a_list_and_a_parameter_gets_a_point():
    model = lattice(plain({"AO -> OA": "min(v, w)"}, parameters={"v": 1, "w": [5000, 9000]}))
    assert ab.check(model, "flow = v/2", cars=1).verdict == "false"


def test_each_kind_has_a_flow(command):
    result = command("check trucks -p mu_f=1 -p mu_s=0.5 --sites 7 --cars F=2,S=1 --json", "J_S = 26/399")
    assert (result.status, result.meta["counts"]) == (0, {"F": 2, "S": 1})
    assert ab.check("trucks", "flow_F = 26/399", TRUCK_RATES, sites=7, cars="F=2,S=1").verdict == "false"
    finding = ab.check("trucks", "flow_F = 52/399", TRUCK_RATES, sites=7, cars=3, mix={"S": 0.3})
    assert finding.evidence == "proved; the shares are rounded to F=2,S=1"


@pytest.mark.parametrize(
    ("statement", "verdict"),
    [
        (f"flow = {TRUCKS}", "holds"),
        (f"flow_S = {TRUCKS}/5", "holds"),
        (f"flow_F = {TRUCKS}/5", "false"),
        ("flow = 0.13409910715076567217", "false"),
    ],
)
def test_a_large_ring_of_a_mixture(statement, verdict):
    assert ab.check("trucks", statement, TRUCK_RATES, density="0.3", mix="S=1/5").verdict == verdict


def test_a_mixture_of_lengths_stands_still_where_its_cars_fill_the_ring():
    model = lattice({"cars": ["F", "S"], "holes": ["O"], "rules": {"FO -> OF": 1, "SOOO -> OSOO": 1}})
    mix = {"S": Fraction(1, 2)}
    assert ab.check(model, "flow = d*max(0, 1 - 2*d)/(1 - d)", mix=mix).evidence == "proved"
    assert ab.check(model, "flow = d*(1 - 2*d)/(1 - d)", mix=mix).verdict == "false"


def test_kinds_that_pass_have_no_known_limit():
    model = lattice(
        {"cars": ["F", "S"], "holes": ["O"], "rules": {"FO -> OF": 1, "SO -> OS": 0.5, "FS -> SF": 2}}
    )
    finding = ab.check(model, "flow_F = d", mix="F=0.5")
    assert (finding.verdict, "no exact value is known" in finding.evidence) == ("undecided", True)


@pytest.mark.parametrize(
    ("model", "statement", "options", "message"),
    [
        ("trucks", "flow_F = 1", {"sites": 7, "cars": 3}, "number of each kind"),
        ("trucks", "flow_X = 1", {"mix": "F=0.5"}, "flow_F"),
        ("trucks", "h = 1", {"mix": "F=0.5"}, "one queue alone"),
        ("trucks", "flow = cars", {"mix": "F=0.5"}, "`sites`"),
        ("tasep", "flow = 1", {"mix": "A=1"}, "no kinds"),
        ("abtasep", "flow = 1", {"mix": "A=0.5"}, "turn into one another"),
        ("long-cars", "flow = 1", {"sites": 3, "cars": 1}, "widest rule"),
        ("bottleneck", "weight = 1", {}, "all alike"),
        (lattice(open_road(1)), "flow = w", {}, "value for each site"),
        (lattice(open_road(1)), "flow = 1", {"sites": 4}, "5 values"),
    ],
)
def test_refusals(model, statement, options, message):
    with pytest.raises(ab.InputError, match=message):
        ab.check(model, statement, **options)
