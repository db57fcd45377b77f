"""Wide rules, lists, zones and kinds of car, as a user writes them."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wide_models import TWO_KINDS, lattice, plain, wide_roads

import abtasep as ab
from abtasep.models.files import model_from_dict
from abtasep.models.lattices.kinds import counts_at, displacement_of, kinds_of
from abtasep.models.lattices.moves import moves_of
from abtasep.models.system_input import read_system

HOP = {"AO -> OA": "mu"}


def road(model, parameters=None, **size):
    return read_system([ab.load_model(model, parameters)], **size)


def zoned(first, last, values=None):
    zone = {"from": first, "to": last, "parameters": {"mu": 0.5} if values is None else values}
    return plain(HOP, parameters={"mu": 1}, zones=[zone])


@given(wide_roads())
def test_a_model_is_the_same_when_stored_and_built_again(drawn):
    model = lattice(drawn[0])
    for again in (model_from_dict(model.to_dict(), model.name), pickle.loads(pickle.dumps(model))):
        assert (again.to_dict(), again.parameters, again.rules) == (
            model.to_dict(),
            model.parameters,
            model.rules,
        )


def test_long_names_and_stars_are_read_back():
    rules = {"A B*O -> O B*A": 1, "AB*O -> O*AB": 2}
    model = ab.LatticeModel(cars=["A", "B", "AB"], holes=["O"], rules=rules)
    assert [rule.before for rule in model.rules] == [("A", "B", "*", "O"), ("AB", "*", "O")]
    assert model_from_dict(model.to_dict(), "again").rules == model.rules


@pytest.mark.parametrize(
    ("definition", "cause"),
    [
        (plain({"A" + "O" * 12 + " -> OA" + "O" * 11: 1}), "13 sites, and a rule can have 12"),
        (plain({"AOO -> OA": 1}), "these name 3 and 2"),
        (plain({"A* -> *A": 1}), "same place on both sides"),
        (plain({"** -> **": 1}), "changes nothing"),
        (plain({"AO -> OA": 1}, left={}, outside="X"), "outside: unknown species 'X'"),
        (plain(HOP, parameters={"mu": []}), "a list of 0"),
        (plain(HOP, parameters={"mu": [1, "fast"]}), "mu, at site 1"),
        (plain(HOP, parameters={"mu": [1, float("nan")]}), "at site 1.* not a finite"),
        (plain(HOP, parameters={"mu": [[1, 2], [3, 4]]}), "at site 0: expected a number"),
        (plain(HOP, parameters={"mu": {1, 2}}), "in the order of the sites"),
        (plain(HOP, parameters={"mu": {"column": 2}}), "needs the name of a file"),
        (plain(HOP, parameters={"mu": "@missing.dat"}), "missing.dat.* does not exist"),
        (plain(HOP, parameters={"mu": np.ones(1_000_001)}), "a list can have 1,000,000"),
        (plain({"AO -> OA": "1/w"}, parameters={"w": [1, 0]}), "at site 1 is not a finite"),
        (plain({"AO -> OA": "sqrt(w)"}, parameters={"w": [1, -1]}), "at site 1 is not a finite real"),
        (plain({"AO -> OA": "v*w"}, parameters={"v": [1, 2], "w": [1, 2, 3]}), "v has 2 and w has 3"),
        (zoned(5, 2), "is empty"),
        (zoned(-3, 2), "cannot be negative"),
        (zoned("length", 2), "zone 1: from: unknown"),
        (zoned(1, 2, {}), "sets no parameter"),
        (zoned(1, 2, {"nu": 1}), "zone 1: unknown parameter 'nu'"),
        (zoned(1, 2, {"mu": "mu - 2"}), "in zone 1 is negative"),
        (
            plain(HOP, parameters={"mu": 1}, zones=[{"from": 1, "parameters": {"mu": 2}}]),
            "needs the key 'to'",
        ),
        (plain(HOP, parameters={"mu": 1}, zones="slow"), "list of tables"),
    ],
)
def test_a_fault_in_a_model_is_named(definition, cause):
    with pytest.raises(ab.InputError, match=cause):
        lattice(definition)


def test_an_outside_of_a_ring_is_doubted():
    with pytest.warns(ab.InputWarning, match="outside can have no effect"):
        ab.LatticeModel(**plain({"AO -> OA": 1}, outside="O"))


@pytest.mark.parametrize(
    "values", [[1, 0.5, 2], (1, "1/2", 2), np.array([1, 0.5, 2], np.float32), "[1, 0.5, 2]"]
)
def test_a_list_gives_the_size_of_the_road(values):
    system = road("tasep", {"mu": values}, cars=1)
    assert system.sites == 3
    assert system.model.parameters["mu"] == [1, Fraction(1, 2), 2]


def test_a_longer_list_makes_room_for_a_zone():
    too_short = ab.load_model(lattice(zoned(40, 59)), {"mu": [1, 2]})
    assert road(too_short, {"mu": np.ones(60)}, cars=1).placed[0].rates.sum() == 50


def test_a_number_takes_the_place_of_a_list():
    listed = ab.load_model("tasep", {"mu": [1, 2, 3]})
    assert road(listed, {"mu": 2}, sites=7, cars=1).rules.moves[0].rate == 2
    assert list(listed.parameters["mu"]) == [1, 2, 3]


@pytest.mark.parametrize(
    ("model", "parameters"), [("tasep", {"mu": [2, "4/2"]}), ("bottleneck", {"slow": 1})]
)
def test_values_that_do_not_differ_leave_the_sites_alike(model, parameters):
    assert moves_of(ab.load_model(model, parameters)).fits_bonds


def test_a_file_is_found_beside_its_model_and_its_values_are_stored(tmp_path, monkeypatch):
    (tmp_path / "rates.dat").write_text("a,1.5,9\nb,2,9\n")
    (tmp_path / "gene.toml").write_text(
        'kind = "lattice"\ncars = ["A"]\nholes = ["O"]\nrules = { "AO -> OA" = "w" }\n'
        'parameters = { w = { file = "rates.dat", column = 2 } }\n'
    )
    monkeypatch.chdir(tmp_path.parent)
    assert ab.load_model(tmp_path / "gene.toml").to_dict()["parameters"] == {"w": ["1.5", "2"]}


@pytest.mark.parametrize(
    ("model", "parameters", "size", "cause"),
    [
        ("tasep", {"mu": [1, 2, 3]}, {"sites": 5, "cars": 1}, "has 3 values.* has 5 sites"),
        ("tasep", {"mu": [1, 2, 3]}, {"start": "AOOO"}, "has 3 values.* has 4 sites"),
        ("tasep", {"mu": "1,5"}, {"sites": 2, "cars": 1}, "decimal comma"),
        ("tasep", {"mu": "1,2,3"}, {"cars": 1}, "put the list in brackets"),
        ("tasep", {"mu": __file__}, {"cars": 1}, "write mu=@"),
        (lattice(zoned(40, 59)), {"mu": [1, 2]}, {"cars": 1}, "change the number of values of mu"),
        ("trucks", {}, {"sites": 9, "cars": 5, "mix": "S=0:1:3"}, "must be one number"),
        ("mm1", {"mu": [1, 2]}, {}, "a queue takes one number"),
        ("long-cars", {}, {"sites": 3, "cars": 1}, "shorter than the widest rule, which has 4"),
        (lattice(zoned(40, 59)), {}, {"sites": 50, "cars": 1}, "to site 59, but a road of 50"),
        ("trucks", {}, {"sites": 9, "cars": "F=2,T=1"}, "unknown species of car 'T'"),
        ("trucks", {}, {"sites": 9, "cars": "F=2,F=1"}, "given twice"),
        ("trucks", {}, {"sites": 9, "cars": "F=2.5,S=1"}, "whole number"),
        ("trucks", {}, {"sites": 9, "cars": "F=7,S=3"}, "more cars .10. than sites"),
        ("trucks", {}, {"sites": 9, "cars": "F=2,S=1", "mix": "S=0.2"}, "not both"),
        ("trucks", {}, {"sites": 9, "cars": 5, "mix": "F=0.8,S=0.3"}, "add up to 1.1"),
        ("trucks", {}, {"sites": 9, "cars": 5, "mix": "F=80,S=20"}, "from 0 to 1"),
        ("trucks", {}, {"sites": 9, "cars": 5, "mix": 0.2}, "takes a dictionary"),
        ("trucks", {}, {"start": "FFSOO", "cars": "F=1,S=2"}, "has 2 cars F, not 1"),
        ("abtasep", {}, {"sites": 9, "cars": "A=2,B=1"}, "turn into one another"),
        ("open-tasep", {}, {"sites": 9, "mix": "A=1"}, "enter or leave"),
        ("mm1", {}, {"sites": 9, "cars": "A=2"}, "for lattice models"),
    ],
)
def test_a_fault_in_a_road_is_named(model, parameters, size, cause):
    with pytest.raises(ab.InputError, match=cause):
        road(model, parameters, **size)


@pytest.mark.parametrize(
    "size",
    [
        {"cars": "F=4,S=1"},
        {"cars": "S = 1; F = 4"},
        {"cars": {"F": 4, "S": 1}},
        {"cars": 5, "mix": "F=80%, S=20%"},
        {"density": 0.5, "mix": "S=1/5"},
        {"density": 0.5, "mix": {"F": 5 / 6, "S": 1 / 6}},
    ],
)
def test_kinds_are_given_by_number_or_by_share(size):
    system = road("trucks", sites=10, **size)
    assert (system.cars, system.counts, list(system.kinds_shown)) == (5, {"F": 4, "S": 1}, ["F", "S"])


@given(st.lists(st.integers(0, 9), min_size=2, max_size=5).filter(any), st.integers(0, 50))
def test_a_ring_holds_the_nearest_whole_numbers(weights, cars):
    mix = {str(index): Fraction(weight, sum(weights)) for index, weight in enumerate(weights)}
    counts = counts_at(mix, cars)
    assert sum(counts.values()) == cars
    assert all(abs(counts[name] - share * cars) < 1 for name, share in mix.items())


def test_species_that_turn_into_one_another_are_one_kind():
    rules = {"AO -> OA": 1, "A*O -> B*O": 1, "B -> A": 1, "AT -> TA": 1, "TO -> OT": 1}
    moves = moves_of(ab.LatticeModel(cars=["A", "T", "B"], holes=["O"], rules=rules))
    assert kinds_of(moves) == [(0, 2), (1,)]
    assert [displacement_of(moves.moves[3], kind) for kind in kinds_of(moves)] == [1, -1]


def test_a_start_shows_its_kinds_only_if_it_has_several():
    shown = [list(road(lattice(TWO_KINDS), start=start).kinds_shown) for start in ("FFO", "FSO")]
    assert shown == [[], ["F", "S"]]
