"""Rings of queues whose clients are too few to reach every level, against a chain that is built by brute force."""

import random
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import abtasep as ab

PHASES = "abc"
CONDITIONS = {"n >= 0": range(99), "n >= 1": range(1, 99), "n >= 2": range(2, 99), "n >= 4": range(4, 99)}
CONDITIONS |= {"n == 0": [0], "n == 1": [1], "n == 3": [3]}


def random_entries(rng):
    phases = PHASES[: rng.choice([2, 2, 3])]

    def change():
        source, target = rng.sample(phases, 2)
        return {"from": source, "to": target, "when": rng.choice(list(CONDITIONS))}

    return {
        "phases": list(phases),
        "arrivals": [change() | {"probability": rng.choice([0.5, 1])} for _ in range(rng.random() < 0.3)],
        "departures": [
            {"from": phase, "to": rng.choice(phase * 6 + phases), "rate": rate, "when": "n >= 1"}
            for phase, rate in zip(phases, rng.sample([1, 2, 3, 5], 3))
            if phase == "a" or rng.random() < 0.85
        ],
        "switches": [change() | {"rate": rng.choice([1, 2])} for _ in range(rng.randrange(4))],
    }


def flows_by_brute_force(entries, queues, clients):
    """The flow in each closed class that queues can reach from their first phase."""

    def acting(table, n, phase):
        return [each for each in entries[table] if each["from"] == phase and n in CONDITIONS[each["when"]]]

    def replaced(ring, queue, state):
        return (*ring[:queue], state, *ring[queue + 1 :])

    def after_arrival(ring, queue):
        n, phase = ring[queue]
        odds = {each["to"]: each["probability"] for each in acting("arrivals", n, phase)}
        odds[phase] = 1 - sum(odds.values())
        return [(replaced(ring, queue, (n + 1, new)), p) for new, p in odds.items() if p]

    def moves(ring):
        for queue, (n, phase) in enumerate(ring):
            for each in acting("switches", n, phase):
                yield replaced(ring, queue, (n, each["to"])), each["rate"], 0
            for each in acting("departures", n, phase):
                served = replaced(ring, queue, (n - 1, each["to"]))
                for after, p in after_arrival(served, (queue + 1) % queues):
                    yield after, each["rate"] * p, 1

    rings = []
    for joined in combinations_with_replacement(range(queues), clients):
        filling = [((0, "a"),) * queues]
        for queue in joined:
            filling = [after for ring in filling for after, _ in after_arrival(ring, queue)]
        rings += filling
    rings = list(dict.fromkeys(rings))
    numbers = {ring: number for number, ring in enumerate(rings)}
    edges = []
    for source, ring in enumerate(rings):
        for after, rate, hop in moves(ring):
            if after not in numbers:
                numbers[after] = len(rings)
                rings.append(after)
            edges.append((source, numbers[after], rate, hop))

    rates, hops = np.zeros((len(rings),) * 2), np.zeros(len(rings))
    for source, target, rate, hop in edges:
        rates[source, target] += rate
        hops[source] += rate * hop
    count, labels = connected_components(rates, connection="strong")
    flows = []
    for inside in (labels == label for label in range(count)):
        if not rates[inside][:, ~inside].any():
            within = rates[inside][:, inside]
            balance = (within - np.diag(within.sum(axis=1))).T
            balance[0] = 1
            law = np.linalg.solve(balance, np.eye(len(balance))[0])
            flows.append(law @ hops[inside] / (queues + clients))
    return flows


@pytest.mark.parametrize("seed", range(100))
def test_an_exact_flow_is_that_of_queues_that_start_in_their_first_phase(seed):
    rng = random.Random(seed)
    entries, queues, clients = random_entries(rng), rng.randint(1, 3), rng.randint(1, 4)
    flows = flows_by_brute_force(entries, queues, clients)
    try:
        found = ab.exact(ab.QueueModel(**entries), sites=queues + clients, cars=clients).flow
    except ab.InputError:
        assert len(flows) > 1
    else:
        assert flows == pytest.approx([found] * len(flows), abs=1e-12)


WEARS_OUT = ab.QueueModel(
    phases=["ok", "worn"],
    departures=[{"from": "ok", "rate": 2}, {"from": "worn", "rate": 1}],
    switches=[{"from": "ok", "to": "worn", "rate": 1, "when": "n >= 4"}],
)


@pytest.mark.parametrize(("cars", "rate"), [(3, 2), (4, 1)])
def test_every_method_says_when_the_clients_are_too_few_to_change_a_phase(cars, rate):
    ring = {"sites": 8, "density": cars / 8}
    diagram = ring | {"method": "exact", "workers": 1}
    results = [
        ab.exact(WEARS_OUT, **ring),
        ab.simulate(WEARS_OUT, **ring, time=1e4, rng=1),
        ab.fundamental_diagram(WEARS_OUT, **diagram),
        ab.sweep(WEARS_OUT, **diagram),
    ]
    assert results[0].flow == pytest.approx(rate * cars * (8 - cars) / 56)
    assert abs(results[1].flow - results[0].flow) < 5 * results[1].flow_error
    assert ["composition" in result.meta for result in results] == [cars < 4] * 4


def test_check_confirms_nothing_that_holds_only_for_some_starts():
    assert ab.check(WEARS_OUT, "flow = cars*(sites - cars)/sites/(sites - 1)").verdict == "undecided"


def test_a_symbol_whose_default_is_0_still_switches():
    queue = ab.QueueModel(
        phases=["on", "off"],
        parameters={"x": 0},
        departures=[{"from": "on", "rate": 1}],
        switches=[{"from": "on", "to": "off", "rate": "x"}, {"from": "off", "to": "on", "rate": 1}],
    )
    formula = ab.exact(queue, sites=3, cars=1, symbolic=True).flow
    (x,) = formula.free_symbols
    assert float(formula.subs(x, 2)) == pytest.approx(ab.exact(queue, {"x": 2}, sites=3, cars=1).flow)


def test_queues_that_never_empty_are_solved():
    facilitated = ab.QueueModel(departures=[{"rate": 1, "when": "n >= 2"}])
    assert ab.exact(facilitated, sites=9, cars=6).flow == pytest.approx(1 / 5)


def test_a_queue_that_holds_a_client_back_keeps_another_from_a_level():
    wears_out = ab.QueueModel(
        phases=["ok", "tired", "worn"],
        departures=[
            {"from": "ok", "rate": 2, "when": "n >= 1 and n <= 3"},
            {"from": "ok", "to": "tired", "rate": 2, "when": "n >= 4"},
            {"from": "tired", "rate": 2},
            {"from": "worn", "rate": 0.1},
        ],
        switches=[{"from": "tired", "to": "worn", "rate": 1, "when": "n >= 4"}],
    )
    holds_one = ab.QueueModel(departures=[{"rate": 1, "when": "n >= 2"}])
    # The first queue ends as ok or as tired, but never as worn, the only phase that lasts in a queue alone.
    with pytest.raises(ab.InputError, match="2 closed classes") as refusal:
        ab.exact([wears_out, holds_one], cars=4)
    assert "worn" not in str(refusal.value)


@pytest.mark.parametrize("table", ["queue-law", "mean-lengths"])
def test_a_ring_with_no_queues_has_no_law(refused, table):
    assert "no queues" in refused(f"exact mm1 --sites 4 --cars 4 --show {table}")
