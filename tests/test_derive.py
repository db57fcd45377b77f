import json

import pytest
import sympy as sp

import abtasep as ab

mu, mu_1, q12, q21, p, density = sp.symbols("mu mu_1 q12 q21 p density")


@pytest.mark.parametrize(
    ("model", "verdict"),
    [
        ("mm1", "holds"),
        ("zero-range", "holds"),
        ("tasep", "holds"),
        ("example1", "conditional"),
        ("example2", "holds"),
        ("jam-queue", "fails"),
        ("car-queue", "fails"),
        ("hole-queue", "fails"),
        ("abtasep", "fails"),
        ("cascade", "undecided"),
    ],
)
def test_verdicts(command, model, verdict):
    (row,) = command(f"derive {model} --json").rows
    assert row["partial_balance"] == verdict
    assert verdict != "fails" or "sufficient, not necessary" in row["note"]


def test_the_first_example_finds_its_own_condition():
    found = ab.derive("example1")
    assert found["conditions"] == [sp.Eq(p, q21 / (mu_1 + q12 + q21))]
    assert found["reversible"] == "no"
    assert "->" in found["cycle"]


def test_the_tasep_comes_out_of_the_general_code():
    found = ab.derive("mm1")
    assert sp.cancel(found["flow"] - mu * density * (1 - density)) == 0
    assert sp.cancel(found["variance"] - found["flow"] ** 2) == 0


def test_a_late_failure_is_not_reported_as_holding():
    queue = ab.load_model("example2").to_dict()
    del queue["kind"]
    queue["switches"].append({"from": "ready", "to": "blocked", "rate": 1, "when": "n == 40"})
    assert ab.derive(ab.QueueModel(**queue), {"mu_1": 2, "mu_2": 1}).partial_balance == "fails"


def test_mappings_come_from_the_rules():
    for lattice, queue, servers in [("abtasep", "car-queue", "cars"), ("hole-speeds", "hole-queue", "holes")]:
        flows = {
            ab.exact(model, sites=6, cars=3, rational=True).flow
            for model in (lattice, queue, ab.as_queue(lattice, servers))
        }
        assert len(flows) == 1
    with pytest.raises(ab.InputError, match="clients come in 2 species"):
        ab.as_queue("abtasep", "holes")


def test_latex_keeps_a_users_words_as_words():
    queue = ab.QueueModel(departures=[{"rate": "a_b_c"}], parameters={"a_b_c": 1})
    assert r"\mathrm{b\_c}" in ab.derive(queue).latex()


def test_the_state_graph_is_drawn(command, tmp_path):
    assert command("derive example2 --latex --plot graph.svg").out.startswith(r"\begin{align*}")
    assert "blocked" in (tmp_path / "graph.svg").read_text()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('departures = [{ rate = "5 - n" }]', "negative (-1) at n = 6"),
        ('departures = [{ rate = "1/(n - 3)^2" }]', "n = 3"),
        ('departures = [{ rate = 1, from = "fsat" }]', "Did you mean 'fast'"),
        ('departures = [{ rate = 1, when = "n >= 0" }]', "empty queue"),
        ('departures = [{ rate = 1 }]\narrivals = [{ to = "slow", probability = "n/4" }]', "at n = 5"),
        (
            'departures = [{ rate = 1 }]\nswitches = [{ from = "fast", to = "slow", rate = 1 }, '
            '{ from = "fast", to = "other", rate = 1 }]',
            "2 closed classes",
        ),
    ],
)
def test_bad_queues_name_the_entry_and_the_level(refused, tmp_path, lines, message):
    (tmp_path / "q.toml").write_text(f'kind = "queue"\nphases = ["fast", "slow", "other"]\n{lines}')
    assert message in refused("derive q.toml")


def test_an_unstable_arrival_rate(refused):
    assert "unstable" in refused("simulate mm1 --alone -p lambda=1")


def test_a_jam_queue_gets_the_jam_theory_in_its_own_parameters():
    text = json.dumps(ab.load_model("jam-queue").to_dict() | {"parameters": {}})
    queue = json.loads(text.replace("mu_a", "p").replace("gamma", "mu_a"))
    del queue["kind"]
    queue["parameters"] = {"p": 100, "mu_b": 10, "mu_a": 10, "delta": 1, "lambda_a": 6, "lambda": 10}
    found = ab.derive(ab.QueueModel(**queue), {"p": 100, "mu_b": 10, "delta": 1, "lambda_a": 6})
    assert found["exists_if"].rhs.subs("mu_a", 10) == sp.Rational(200, 11)


def test_a_derivation_is_a_result():
    found = ab.derive("mm1")
    assert isinstance(found, ab.Result)
    assert found.warnings == []


def test_a_parameter_is_not_taken_for_the_density():
    queue = ab.QueueModel(departures=[{"rate": "density"}], parameters={"density": 2})
    with pytest.raises(ab.InputError, match="rename that parameter"):
        ab.derive(queue)
    assert ab.derive(queue, {"density": 2})["flow"] == 2 * density * (1 - density)
