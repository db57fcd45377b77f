import pytest

import abtasep as ab
from abtasep.models.files import model_from_dict
from abtasep.models.two_speed import two_speed_rates

STILL_FAST = "f/(1 + brake/lambda)^(n - 1)"


def own_jam_queue(idle="quick", still_fast=STILL_FAST, **changes):
    """The jam queue with other names, in another order, and with its formulas spelled otherwise."""
    other = "lazy" if idle == "quick" else "quick"
    departures = []
    for phase, speed in (("lazy", "v/2"), ("quick", "5*v")):
        departures += [
            {"from": phase, "to": "lazy", "rate": f"{speed} - {speed}*{still_fast}", "when": "n > 1"},
            {"from": phase, "to": "quick", "rate": f"{speed}*{still_fast}", "when": "n > 1"},
            {"from": phase, "to": idle, "rate": speed, "when": "n == 1"},
        ]
    table = {
        "kind": "queue",
        "phases": ["lazy", "quick"],
        "parameters": {"v": 20, "up": 10, "brake": 1, "f": 0.6, "lambda": 10},
        "arrivals": [
            {"from": idle, "to": other, "probability": "1 - f" if idle == "quick" else "f", "when": "n < 1"}
        ],
        "departures": departures,
        "switches": [{"from": "lazy", "to": "quick", "rate": "up", "when": "n > 0"}],
    }
    return model_from_dict(table | changes, "mine")


@pytest.mark.parametrize(
    "queue",
    [
        ab.load_model("jam-queue"),
        ab.load_model("jam-queue", {"lambda_a": 0}),
        own_jam_queue(),
        own_jam_queue(idle="lazy"),
        own_jam_queue(still_fast="f*lambda^n*(lambda + brake)^(1 - n)/lambda"),
    ],
    ids=["built in", "no fast arrivals", "renamed", "empty in the slow phase", "powers apart"],
)
def test_the_jam_queue_is_known_by_its_transitions(queue):
    assert two_speed_rates(queue) == (100, 10, 10, 1)


@pytest.mark.parametrize(
    "queue",
    [
        own_jam_queue(still_fast="f/(1 + brake/lambda)^min(n - 1, 30)"),
        own_jam_queue(still_fast="f/(1 + (n - 1)*brake/lambda)"),
        own_jam_queue(still_fast="f/(1 + brake)^(n - 1)*lambda/10"),
        own_jam_queue(switches=[{"from": "lazy", "to": "quick", "rate": "up", "when": "0 < n < 9"}]),
        own_jam_queue(switches=[{"from": "quick", "to": "lazy", "rate": "up", "when": "n > 0"}]),
        own_jam_queue(clients="holes"),
        ab.load_model("example1"),
    ],
    ids=["far levels", "no power", "other base", "switch stops", "switch reversed", "holes", "example 1"],
)
def test_a_queue_that_differs_anywhere_is_not_taken_for_it(queue):
    assert two_speed_rates(queue) is None


def test_a_users_copy_gets_the_jam_theory_in_its_own_symbols():
    flows = [
        ab.fundamental_diagram(model, density=0.3, method="jam").rows
        for model in (own_jam_queue(), "abtasep")
    ]
    assert flows[0] == flows[1]
    condition = ab.derive(own_jam_queue())["exists_if"]
    assert {symbol.name for symbol in condition.free_symbols} == {"lambda", "v", "up"}
