"""The mapping of wide rules and of kinds of car to queues."""

import time
from collections import Counter
from fractions import Fraction

import pytest
from brute_force import brute_force, transitions_of
from gap_models import gap_models, mirrored
from hypothesis import given
from hypothesis import strategies as st
from wide_models import KLS, LEAPS, SLOW_SITE, lattice, open_road, plain, wide_roads

import abtasep as ab
from abtasep.models.mappings import queues_of_kinds
from abtasep.models.queues.levels import levels_of


def entries(queue):
    return [(entry.source, entry.target, entry.when.text, str(entry.value)) for entry in queue.entries]


def moves_by_rules(definition, road):
    found = Counter()
    for target, rate, *_ in transitions_of(definition, len(road))(road):
        found[target] += rate
    return found


def moves_by_queues(queues, road):
    """The rate to each next road, if every server is the queue of its species."""
    direction = 1 if queues[0].clients == "holes" else -1
    seen = road[::direction]
    levels_by_phase = {phase: levels_of(queue) for queue in queues for phase in queue.phases}
    found = Counter()
    for site, old in enumerate(seen):
        if old not in levels_by_phase:
            continue
        ahead = (2 * seen)[site + 1 :]
        gap = next(gap for gap, name in enumerate(ahead) if name in levels_by_phase)
        levels = levels_by_phase[old]
        _, departures, switches = levels.at(gap)
        for column, new in enumerate(levels.phases):
            for block, pattern in ((departures, ahead[0] + new), (switches, new)):
                target = list(seen)
                for place, name in enumerate(pattern, site):
                    target[place % len(road)] = name
                if rate := block[levels.phases.index(old), column]:
                    found["".join(target)[::direction]] += Fraction(str(rate))
    return found


@pytest.mark.parametrize(
    ("rules", "clients", "departures"),
    [
        ({"AOOO -> OAOO": 1}, "holes", {"n >= 3": "1"}),
        ({"AOA -> OAA": 1, "AOO -> OAO": 2}, "holes", {"n == 1": "1", "n >= 2": "2"}),
        ({"AO -> OA": 1, "AOOOO -> OAOOO": 2}, "holes", {"1 <= n <= 3": "1", "n >= 4": "3"}),
        ({"AO* -> OA*": 1}, "cars", {"n >= 1": "1"}),
        ({"AOA -> OAA": 2, "AOO -> OAO": 2}, "cars", {"n >= 1": "2"}),
        ({"OAO -> OOA": 1, "AAO -> AOA": 2}, "cars", {"n == 1": "1", "n >= 2": "2"}),
    ],
)
def test_wide_rules_give_a_rate_for_each_gap(rules, clients, departures):
    queue = ab.as_queue(lattice(plain(rules)))
    assert (queue.clients, {when: rate for *_, when, rate in entries(queue)}) == (clients, departures)


def test_two_site_rules_keep_their_entries():
    assert entries(ab.as_queue("abtasep")) == [
        ("A", "A", "n >= 1", "mu_a"),
        ("B", "B", "n >= 1", "mu_b"),
        ("B", "A", "n >= 1", "gamma"),
        ("A", "B", "n == 0", "delta"),
    ]


def test_rates_are_compared_as_formulas_and_not_at_their_defaults():
    rules = {"OAO -> OOA": "a*(a + b)", "AAO -> AOA": "a^2 + b*c"}
    model = lattice(plain(rules, parameters={"a": 1, "b": 1, "c": 1}))
    with pytest.raises(ab.InputError, match="what lies behind it"):
        ab.as_queue(model, "cars")
    assert list(queues_of_kinds(model)) == ["A"]
    rules["AAO -> AOA"] = "a^2 + b*a"
    assert len(ab.as_queue(lattice(plain(rules, parameters={"a": 1, "b": 1})), "cars").entries) == 1


def two_kinds(more):
    return {"cars": ["F", "S"], "holes": ["O"], "rules": {"FO -> OF": 1, "SO -> OS": 1, **more}}


@pytest.mark.parametrize(
    ("definition", "reason"),
    [
        (KLS, "A hops at a rate that depends on what lies behind it, by the rule 'AAOA -> AOAA'"),
        (LEAPS, "'A*O -> O*A' is neither one hop forward by one site"),
        (plain({"AOO -> OOA": 1}), "'AOO -> OOA' is neither one hop forward by one site"),
        (plain({"AOAO -> OAOA": 1}), "'AOAO -> OAOA' is neither one hop"),
        (plain({"AO*O -> OA*O": 1}), "what lies past the car ahead of it, by the rule 'AO*O -> OA*O'"),
        (two_kinds({"FOS -> OFS": 1}), "the species of the car ahead of it, by the rule 'FOS -> OFS'"),
        (two_kinds({"FS -> SF": 1}), "'F S -> S F' is neither a hop forward"),
        (SLOW_SITE, "the rate of 'A O -> O A' differs from site to site"),
        (open_road(2), "the road is open"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_rule(definition, reason):
    for mapping in (ab.as_queue, queues_of_kinds):
        with pytest.raises(ab.InputError) as refusal:
            mapping(lattice(definition))
        assert reason in str(refusal.value)


def test_stars_are_not_expanded():
    cars = [f"C{number}" for number in range(30)]
    stars = " *" * 10
    rules = {f"{car} O{stars} -> O {car}{stars}": 1 for car in cars}
    rules |= {f"{other}{stars} C0 -> {other}{stars} C1": 2 for other in [*cars, "O"]}
    started = time.process_time()
    queues = queues_of_kinds(ab.LatticeModel(cars=cars, holes=["O"], rules=rules))
    assert time.process_time() - started < 5  # 31^10 contexts would never end
    assert (len(queues), queues["C0"].phases) == (29, ("C0", "C1"))


@given(st.sampled_from([["A"], ["AB"], ["F", "S"], ["AB", "S"]]), st.booleans(), st.data())
def test_queues_move_as_the_rules_do(kinds, is_mirrored, data):
    definition = data.draw(gap_models(kinds))
    cars = st.lists(st.sampled_from(definition["cars"]), min_size=1, max_size=4)
    road = "".join(data.draw(st.permutations([*data.draw(cars), *"OOOO"])))
    if is_mirrored:
        definition = mirrored(definition)
        queues = [ab.as_queue(lattice(definition), "holes")]
    else:
        queues = list(queues_of_kinds(lattice(definition)).values())
        assert ["".join(queue.phases) for queue in queues] == kinds
    assert moves_by_queues(queues, road) == moves_by_rules(definition, road)


@given(wide_roads(is_open=False, by_site=False))
def test_any_rules_are_refused_or_mapped_rightly(drawn):
    definition, road = drawn
    for servers in ("cars", "holes"):
        try:
            queue = ab.as_queue(lattice(definition), servers)
        except ab.InputError:
            continue
        assert moves_by_queues([queue], road) == moves_by_rules(definition, road)


@given(st.sampled_from([["A"], ["AB"]]).flatmap(gap_models))
def test_the_ring_of_queues_has_the_flow_of_the_road(definition):
    truth = brute_force(definition, "AOOOAOO")
    ring = ab.exact(ab.as_queue(lattice(definition), "cars"), sites=7, cars=2, rational=True)
    assert (ring.flow, ring.variance) == (truth.flow, truth.variance)


def test_a_queue_that_is_off_by_one_level_is_told_apart():
    definition = plain({"AOO -> OAO": 1})
    wrong = ab.QueueModel(phases=["A"], departures=[{"rate": 1, "when": "n >= 3"}], clients="holes")
    assert moves_by_queues([wrong], "AOOOAOO") != moves_by_rules(definition, "AOOOAOO")
    assert ab.exact(wrong, sites=7, cars=2, rational=True).flow != brute_force(definition, "AOOOAOO").flow
