"""What models with wide rules, `*`, rates by site and kinds of car remember of their start."""

from fractions import Fraction

import pytest
from brute_force import brute_force
from hypothesis import given
from wide_models import FACILITATED, KLS, LEAPS, LONG_CARS, TWO_KINDS, lattice, plain, wide_roads

import abtasep as ab
from abtasep._support.wording import worded_for
from abtasep.models.lattices.conservation import Offspring
from abtasep.models.lattices.moves import moves_of
from abtasep.models.memory import memory_of
from abtasep.models.small_rings import dying_species, small_lattices_must_stop
from abtasep.models.system import InfiniteRing
from abtasep.models.system_input import read_system

HOPS = {"AO -> OA": 1, "BO -> OB": "1/2"}
OVER_ANYTHING = plain({"A*O -> O*A": 1})
# A hop needs a second car beside the two sites, so cars that are all far apart stay so.
COOPERATIVE = plain({"AAO -> AOA": 2, "AOA -> AAO": 1, "AOA -> OAA": 2, "OAA -> AOA": 1})


def two_species(rules, **more):
    return {"cars": ["A", "B"], "holes": ["O"], "rules": rules, **more}


def in_a_zone(rules, rate):
    return two_species(rules, parameters={"g": 0}, zones=[{"from": 2, "to": 3, "parameters": {"g": rate}}])


def warnings_of(definition, **size):
    return read_system([lattice(definition)], start="uniform", **size).noted({}).get("warnings", [])


@pytest.mark.parametrize(
    "definition",
    [
        FACILITATED,
        LONG_CARS,
        KLS,
        LEAPS,
        plain({"AOOOOOOOOOOO -> OAOOOOOOOOOO": 1}),
        plain({rule: rate for rule, rate in KLS["rules"].items() if rule != "OAOA -> OOAA"}),
        two_species(HOPS | {"A**********O -> B**********O": 1, "B -> A": 1}),
        two_species(HOPS | {"BOO*O -> AOO*O": 1}),
        two_species({"AOOO -> OBOO": 1, "B -> A": 1}),
        in_a_zone(HOPS | {"B -> A": "g"}, 1),
    ],
)
def test_a_model_with_one_flow_is_not_flagged(definition):
    assert memory_of(lattice(definition)) is None
    for cars in (5, 20, 50, 80):
        assert warnings_of(definition, sites=100, cars=cars) == []


@pytest.mark.parametrize(
    ("definition", "starts", "reason"),
    [
        (plain({"AOO -> OOA": 1}), ("AAOOOOOO", "AOAOOOOO"), "on the sites 0, 2, 4 and so on"),
        (plain({"AOO -> OOA": 1}), ("AAAOOOO", "AOAOAOO"), None),
        (OVER_ANYTHING, ("AAOOOOOO", "AOAOOOOO"), "on the sites 0, 2, 4 and so on"),
        (COOPERATIVE, ("AAOOOOOO", "AOOOAOOO"), "stop from some starts"),
    ],
)
def test_one_species_can_remember_where_it_started(definition, starts, reason):
    assert len({frozenset(brute_force(definition, start).law) for start in starts}) == 2
    sites = len(starts[0])
    for size in ({"sites": sites, "cars": starts[0].count("A")}, {"sites": 1000 + sites, "cars": 200}):
        (warning,) = warnings_of(definition, **size)
        assert (reason or "closed classes") in warning
        assert warning.endswith("here the cars start at random sites")
    assert memory_of(lattice(definition))


def test_a_memory_can_depend_on_the_length_and_the_density():
    assert warnings_of(OVER_ANYTHING, sites=101, cars=30) == []
    assert warnings_of(COOPERATIVE, sites=100, cars=50) == []


def test_a_rule_with_the_rate_0_in_its_zone_too_joins_no_kinds():
    rules = HOPS | {"B -> A": "g", "A -> B": "g"}
    assert memory_of(lattice(in_a_zone(rules, 0))).conserved == ("A", "B")
    assert memory_of(lattice(in_a_zone(rules, 1))) is None


def test_kinds_are_advised_until_they_are_chosen():
    with worded_for(command=True):
        (warning,) = warnings_of(TWO_KINDS, sites=10, cars=4)
    assert "--mix F=0.8,S=0.2" in warning
    assert "--cars F=8,S=2" in warning
    assert warnings_of(TWO_KINDS, sites=10, cars="F=3,S=1") == []
    ring = InfiniteRing(lattice(TWO_KINDS), Fraction(1, 4), {"F": Fraction(1, 2), "S": Fraction(1, 2)})
    assert "warnings" not in ring.noted({})
    assert "mix" not in ab.large_deviations("trucks", density=0.3, flow=0.2).warnings[0]


def test_a_mix_does_not_settle_where_the_cars_start():
    leaping = two_species({"AOO -> OOA": 1, "BOO -> OOB": 2})
    (warning,) = warnings_of(leaping, sites=20, cars="A=3,B=2")
    assert warning.endswith("depends on the start; here the cars start at random sites")


@pytest.mark.parametrize(
    ("rules", "dying"),
    [
        (HOPS | {"AOOOOOOO -> BOOOOOOO": 1, "B -> A": 1}, set()),
        ({"AOOO -> OBOO": 1, "B -> A": 1}, set()),
        (HOPS | {"B*A -> B*B": 1, "B -> A": 1}, {1}),
    ],
)
def test_a_species_dies_out_only_on_rings_with_room_for_its_rules(rules, dying):
    assert dying_species(moves_of(lattice(two_species(rules))), 100, 900) == dying


@pytest.mark.parametrize(
    ("definition", "cars", "stops"),
    [(FACILITATED, 490, True), (FACILITATED, 501, False), (LONG_CARS, 340, True), (LONG_CARS, 333, False)],
)
def test_small_rings_stop_on_the_same_side_of_a_threshold(definition, cars, stops):
    assert small_lattices_must_stop(moves_of(lattice(definition)), cars, 1000 - cars) == stops


@given(wide_roads())
def test_no_species_of_the_steady_state_is_overlooked(road):
    definition, start = road
    model = lattice(definition)
    rules = moves_of(model)
    if truth := brute_force(definition, start):
        lasting = {model.species.index(name) for state in truth.law for name in state}
        assert lasting <= Offspring(rules).of(map(model.species.index, start))
        assert lasting.isdisjoint(dying_species(rules, len(start) - start.count("O"), start.count("O")))
