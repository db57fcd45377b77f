"""`check` on formulas that are right wherever a plain comparison would look."""

import pytest

import abtasep as ab

# A server that switches off when its queue empties, and takes time to start again.
SET_UP = ab.QueueModel(
    phases=["off", "on"],
    parameters={"mu": 3, "g": 1},
    departures=[
        {"from": "on", "rate": "mu", "when": "n >= 2"},
        {"from": "on", "to": "off", "rate": "mu", "when": "n == 1"},
    ],
    switches=[{"from": "off", "to": "on", "rate": "g", "when": "n >= 1"}],
)


# The critical density is 1/(b - 1), if b > 2. The false ones are off by 5e-12, 1e-44 and 1e-11 of the flow.
@pytest.mark.parametrize(
    ("b", "density", "verdict"),
    [
        ("2", "0.96", "false"),
        ("2", "0.99", "false"),
        ("2.1", "0.9", "false"),
        ("2.1", "0.92", "holds"),
        ("5", "0.249999999999", "undecided"),
        ("5", "0.25", "holds"),
    ],
)
def test_the_condensed_flow_holds_only_past_the_critical_density(b, density, verdict):
    assert ab.check("zero-range", "flow = 1 - density", {"b": b}, density=density).verdict == verdict


def test_agreement_beside_a_condensed_flow_confirms_nothing():
    finding = ab.check("zero-range", "flow = 0.03*(log(6)/(log(2) + log(3)))", {"b": 2}, density="0.97")
    assert finding.verdict == "undecided"
    assert "nearly condensed" in finding.evidence


@pytest.mark.parametrize(
    ("power", "verdict"),
    [
        ("floor(1.004*n)", "false"),
        ("floor(n + sqrt(n)/20)", "false"),
        ("floor(0.501*n) + floor((n + 1)/2)", "false"),
        ("floor(n/2) + floor((n + 1)/2)", "holds"),
        ("n*factorial(max(50 - n, 0))/factorial(50 - n)", "undecided"),  # it has no value past n = 50
    ],
)
def test_the_range_of_n_passes_the_first_break_in_a_pattern(power, verdict):
    assert ab.check("mm1", f"weight = (lambda/mu)^({power})").verdict == verdict


@pytest.mark.parametrize(("formula", "verdict"), [("1/(1 + g)^n", "holds"), ("1/(2 + g)^n", "false")])
def test_weights_that_are_no_power_of_lambda_are_taken_at_1(formula, verdict):
    assert ab.check(SET_UP, f"weight_off = {formula}").verdict == verdict


def queue_with(*entries):
    return ab.QueueModel(departures=[{"rate": rate, "when": when} for rate, when in entries])


# Each formula is exact for the queue without its last entry.
@pytest.mark.parametrize(
    ("entries", "formula", "size"),
    [
        # Off by 3e-92: the fast first level lowers the arrival rate, and with it the weight of long queues.
        ([(2, "n == 1"), (1, "n >= 2"), (1, "n >= 400")], "1 - sqrt(2)/2", {"density": "1/2"}),
        # Off by 1e-177: one queue must hold every client, which is far rarer than 300 of them on a large ring.
        ([(1, "n >= 1"), (1, "n >= 300")], "150/599", {"sites": 600, "cars": 300}),
        # Off by 1e-42: queues are seldom as short as the threshold.
        ([("n", "n >= 1"), (1, "n == 1")], "100/101", {"density": "100/101"}),
    ],
    ids=["falling-rate", "few-clients", "below-the-mean"],
)
def test_a_threshold_that_queues_seldom_see_is_not_overlooked(entries, formula, size):
    assert ab.check(queue_with(*entries[:-1]), f"flow = {formula}", **size).verdict == "holds"
    assert ab.check(queue_with(*entries), f"flow = {formula}", **size).verdict == "false"


@pytest.mark.parametrize(
    "last_entry", [("1e-45", "n >= 40"), ("exp(-100)", "n >= 40"), ("1e-45*max(n - 40, 0)", "n >= 1")]
)
def test_a_small_change_at_a_rare_threshold_is_not_overlooked(last_entry):
    assert ab.check(queue_with((1, "n >= 1"), last_entry), "flow = 0.09", density="0.1").verdict == "false"


def test_a_fast_phase_that_only_the_threshold_leads_to_does_not_hide_it():
    queue = ab.QueueModel(
        phases=["a", "b"],
        departures=[{"from": "a", "rate": "n"}, {"from": "b", "rate": 1000}],
        switches=[
            {"from": "a", "to": "b", "rate": 1, "when": "n >= 150"},
            {"from": "b", "to": "a", "rate": 1},
        ],
    )
    assert ab.check(queue, "flow = cars/sites", sites=152, cars=150).verdict == "false"


def test_a_rate_that_outgrows_floats_can_still_refute():
    queue = queue_with(("2^n", "n >= 1"), (1, "n == 2"))
    assert ab.check(queue, "flow = 1", density="0.99").verdict == "false"


def test_a_ring_with_no_queues_has_no_flow():
    assert ab.exact("mm1", sites=6, cars=6, symbolic=True).flow.free_symbols == set()
    assert ab.check("mm1", "flow = 0", sites=6, cars=6).evidence == "proved"


def test_a_rate_matters_only_at_lengths_that_the_ring_can_reach():
    queue = queue_with(("20 - n", "n >= 1"))
    assert ab.check(queue, "flow = 19/6", sites=6, cars=1).verdict == "holds"
    with pytest.raises(ab.InputError, match="negative .* at n = 21"):
        ab.check(queue, "flow = 19/6", sites=30, cars=25)


def test_a_ring_that_never_moves_has_no_flow_from_any_start():
    finding = ab.check("tasep", "flow = 0", {"mu": 0}, sites=4, cars=2)
    assert finding.holds
    assert ab.check("tasep", "flow = 1e-9", {"mu": 0}, sites=4, cars=2).verdict == "false"


def test_a_refutation_that_the_numeric_witness_missed_is_explained(command):
    result = command("check tasep", "flow = mu*density*(1 - density)*(1 + exp(-density - 3000))")
    assert result.status == 1
    assert "both witnesses judged your formula" in result.out
