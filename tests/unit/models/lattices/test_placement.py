"""Placed moves against the words of the model's file."""

from collections import Counter
from fractions import Fraction

import pytest
from brute_force import brute_force, transitions_of
from hypothesis import given
from hypothesis import strategies as st
from wide_models import KNOWN, lattice, plain, wide_roads

import abtasep as ab
from abtasep.models.lattices.moves import moves_of
from abtasep.models.lattices.placement import exact_rates, place


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
def test_the_brute_force_gives_the_known_flows(known):
    assert brute_force(known.definition, known.start).flow == known.flow


def rates_to_next_roads(model, road):
    rules = moves_of(model)
    sites = len(road)
    found = Counter()
    for move, anchors, rates in place(rules, sites):
        exact = exact_rates(rules, move, sites)
        assert rates.tolist() == pytest.approx([float(rate) for rate in exact], rel=1e-14)
        for anchor, rate in zip(anchors, exact, strict=True):
            needs = [(anchor + offset, model.species[species]) for offset, species in move.needs]
            if all(
                road[site % sites] == name for site, name in needs if not model.is_open or 0 <= site < sites
            ):
                changed = list(road)
                for offset, species in move.changes:
                    changed[(anchor + offset) % sites] = model.species[species]
                found["".join(changed)] += Fraction(str(rate))
    return found


@given(wide_roads(), st.data())
def test_placed_moves_make_the_transitions_that_the_file_describes(drawn, data):
    definition, start = drawn
    model = lattice(definition)
    transitions = transitions_of(definition, len(start))
    roads = st.text(model.species, min_size=len(start), max_size=len(start))
    for road in data.draw(st.lists(roads, min_size=5, max_size=5)):
        expected = Counter()
        for target, rate, *_ in transitions(road):
            expected[target] += rate
        assert rates_to_next_roads(model, road) == expected


@pytest.mark.parametrize(
    ("rule", "outside", "anchors"),
    [
        ("AOO -> OAO", None, range(4)),
        ("AOO -> OAO", "O", range(5)),
        ("AOO -> OAO", "A", range(4)),
        ("AAO -> AOA", "A", range(5)),
        ("*AO -> *OA", None, range(1, 5)),
        ("*AO -> *OA", "O", range(5)),
        ("AOAO -> AOOA", "O", range(2, 5)),
    ],
)
def test_a_rule_looks_past_an_end_only_at_the_outside(rule, outside, anchors):
    model = lattice(plain({rule: 1}, left={}, outside=outside))
    assert place(moves_of(model), 6)[0].anchors == anchors


def test_a_rate_that_cancels_is_exactly_zero():
    model = lattice(
        plain({"AO -> OA": "a - b - c"}, parameters={"a": [0.3, 1], "b": [0.1, 0], "c": [0.2, 0]})
    )
    assert 0.3 - 0.1 - 0.2 < 0
    assert place(moves_of(model), 2)[0].rates.tolist() == [0, 1]


def test_later_zones_win_for_the_parameters_that_they_set():
    zones = [
        {"from": 1, "to": "sites - 2", "parameters": {"a": "2*a", "b": 3}},
        {"from": "sites/2", "to": "sites - 1", "parameters": {"a": "5*a"}},
    ]
    model = lattice(plain({"AO -> OA": "a*b"}, parameters={"a": 1, "b": 1}, zones=zones))
    assert place(moves_of(model), 5)[0].rates.tolist() == [1, 6, 15, 15, 5]


def test_too_many_rates_are_refused_before_they_are_listed():
    with pytest.raises(ab.LimitError, match="20,000,000"):
        place(moves_of(lattice(KNOWN["slow site"].definition)), 10**8)
