"""`exact` on lattice rings that it solves as rings of queues."""

from fractions import Fraction
from math import comb

import pytest
from gap_models import gap_models, mirrored
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from wide_models import FACILITATED, TWO_KINDS, lattice

import abtasep as ab
from abtasep.methods.exact.chain import ExactChain
from abtasep.methods.exact.limits import Numbers
from abtasep.methods.exact.mapped import MappedObservables, mapped_ring
from abtasep.methods.exact.sources import chain_observables
from abtasep.models.system_input import read_system

RATIONALS = Numbers(rational=True)
# A car changes its speed whatever its gap, and a hop draws it anew, which gives a product form.
TWO_PHASES = {
    "cars": ["A", "B", "S"],
    "holes": ["O"],
    "rules": {"AO -> OA": 1, "BO -> OB": 1, "A -> B": 2, "B -> A": 1, "SOO -> OSO": "1/2"},
}


def answers(means):
    """All that both routes give."""
    flow_law = [(row["flow"], row["probability"]) for row in means.flow_law()]
    return means.values["flow"], means.values["variance"], means.flows, flow_law, means.profile()


def by_queues(definition, start):
    system = read_system([lattice(definition)], start=start)
    ring = mapped_ring(system)
    return ring and MappedObservables(system, ring, RATIONALS)


def by_chain(definition, start):
    return chain_observables(ExactChain(read_system([lattice(definition)], start=start), RATIONALS))


@settings(max_examples=25)
@given(st.data(), st.sampled_from([["A"], ["F", "S"]]), st.booleans())
def test_the_queues_agree_with_the_chain(data, kinds, is_mirrored):
    definition = data.draw(gap_models(kinds))
    if is_mirrored and len(kinds) == 1:
        definition = mirrored(definition)
    start = data.draw(st.text("".join(kinds) + "O", min_size=1, max_size=5)) + "OOOO"
    mapped = by_queues(definition, start)
    assume(mapped.values["flow"])
    assert answers(mapped) == answers(by_chain(definition, start))


def test_phases_agree_with_the_chain_and_another_fleet_does_not():
    mapped = answers(by_queues(TWO_PHASES, "ABSOOOO"))
    assert mapped == answers(by_chain(TWO_PHASES, "BSAOOOO"))
    assert all(ours != theirs for ours, theirs in zip(mapped, answers(by_chain(TWO_PHASES, "ASSOOOO"))))


def test_the_tasep_on_a_hundred_sites():
    flow = Fraction(30 * 70, 100 * 99)
    ring = ab.exact("tasep", sites=100, cars=30, rational=True)
    assert (ring.flow, ring.states, ring.throughput) == (flow, None, None)
    assert ab.exact("tasep", sites=100, cars=30).flow == pytest.approx(float(flow), rel=1e-13)
    assert abs(Fraction(ab.exact("tasep", sites=100, cars=30, digits=40).flow) - flow) < 1e-40
    assert ab.exact("tasep", start="A" * 30 + "O" * 70, rational=True).flow == flow
    # One jam alone can stand in 100 places.
    assert ring.flow_law().rows[0] == {"flow": Fraction(1, 100), "probability": Fraction(100, comb(100, 30))}
    assert set(ring.profile().column("density")) == {Fraction(3, 10)}
    with pytest.raises(ab.LimitError, match="mapping to queues does not give this table.*largest"):
        ring.correlations()
    with pytest.raises(ab.InputError, match="for queue models"):
        ring.queue_law()


def test_a_ring_within_the_limits_keeps_its_chain():
    assert ab.exact("tasep", sites=21, cars=10).states == comb(21, 10) // 21


def test_long_cars_are_a_tasep_on_the_sites_that_they_leave():
    cars, spare = 200, 400
    flow = Fraction(cars * spare, 1000 * (cars + spare - 1))
    assert ab.exact("long-cars", sites=1000, cars=cars, rational=True).flow == flow
    assert ab.exact(ab.as_queue("long-cars"), sites=1000, cars=cars, rational=True).flow == flow


def test_a_fleet_needs_an_order_only_for_the_tables_that_depend_on_it():
    ring = ab.exact("trucks", sites=7, cars="F=2,S=2", rational=True)
    for start in ("FFSSOOO", "FSFSOOO"):
        ordered = ab.exact("trucks", start=start, rational=True)
        assert (ordered.flows, ordered.variance) == (ring.flows, ring.variance)
    with pytest.raises(ab.InputError, match="does not give this table.*start"):
        ring.jams()
    large = ab.exact("trucks", sites=1000, density=0.2, mix="S=0.2")
    assert large.flows == pytest.approx({"F": 0.8 * large.flow, "S": 0.2 * large.flow})
    assert 0.2 * 0.45 < large.flow < 0.2 * 0.5  # nearly at the speed of the trucks


@pytest.mark.parametrize(
    ("model", "sites", "cars", "flow"),
    [
        ("tasep", 5000, 0, 0),
        ("tasep", 5000, 5000, 0),
        ("tasep", 5000, 1, Fraction(1, 5000)),
        ("tasep", 2001, 2000, Fraction(1, 2001)),
        ("trucks", 5000, "F=0,S=1", Fraction(1, 10000)),
        ("trucks", 5000, "F=0", 0),
        ("trucks", 6, "F=3,S=3", 0),
        ("long-cars", 10, 4, 0),
        ("long-cars", 900, 300, 0),
        ("long-cars", 901, 300, Fraction(1, 901)),
        ("long-cars", 900, 500, 0),
        (lattice(FACILITATED), 100, 40, 0),
        (lattice(TWO_KINDS | {"rules": {"FO -> OF": 1}}), 100, "F=20,S=2", 0),
    ],
)
def test_edges(model, sites, cars, flow):
    ring = ab.exact(model, sites=sites, cars=cars)
    assert ring.flow == pytest.approx(float(flow), rel=1e-12, abs=0)
    assert sum(ring.species().column("density")) == pytest.approx(1)


@pytest.mark.parametrize(
    ("rules", "start"),
    [
        ({"AO -> OA": 1, "BO -> OB": 1, "AB -> BA": 1}, "ABOO"),  # they pass
        (
            {"AO -> OA": 2, "BO -> OB": 1, "AA -> BA": 1, "AB -> BB": 1, "BO -> AO": 1},
            "ABOOO",
        ),  # no product form
        ({"AO -> OA": 1, "BOO -> OAO": 1}, "BOBO"),  # this start is stuck, though cars A would move
    ],
)
def test_no_product_form_is_claimed_where_there_is_none(rules, start):
    assert by_queues({"cars": ["A", "B"], "holes": ["O"], "rules": rules}, start) is None
