import pytest
from hypothesis import given

import abtasep as ab
from abtasep.verification import strategies

LIMIT = "flow = mu*density*(1 - density)"


@pytest.mark.parametrize(
    ("options", "statement", "status", "evidence"),
    [
        ("tasep", LIMIT, 0, "proved"),
        ("tasep --sites 6 --cars 3", LIMIT, 1, "counterexample"),
        ("tasep --sites 6 --cars 3", "flow = 0.3*mu", 0, "proved"),
        ("tasep --sites 6 --cars 3", "flow = 0.3*mu + 1e-40", 1, "counterexample"),
        ("tasep", "flow = mu*density*(1 - density)*(1 + 1e-40)", 1, "counterexample"),
        ("tasep", "flow = mu*min(density, 0.97)*(1 - density)", 3, "min and max"),
        ("tasep", "flow = mu*cars*(sites - cars)/sites/(sites - 1)", 0, "numerically"),
        ("tasep", "variance = (mu*density*(1 - density))^2", 0, "proved"),
        ("tasep --sites 4 --cars 1", "current_variance = mu", 0, "proved"),
        ("abtasep -p delta=0", "flow = mu_a*density*(1 - density)", 0, "proved"),
        ("abtasep", "flow = mu_a*density*(1 - density)", 1, "simulation"),
        ("abtasep -p mu_a=1 -p mu_b=1", "flow = density*(1 - density)", 0, "proved"),
        (
            "cascade -p mu_1=1 -p mu_2=1",
            "flow = density*(1 - density)/(1 + density)",
            3,
            "not refuted by simulation",
        ),
        ("open-tasep -p mu=1 -p alpha=1 -p beta=1", "flow = (sites + 2)/(4*sites + 2)", 0, "numerically"),
        ("mm1", "weight(n) = (1 - lambda/mu)*(lambda/mu)^n", 0, "proved"),
        ("zero-range -p b=2", "weights = 2/((n + 1)*(n + 2))", 0, "proved"),
        ("zero-range", "weight = 2/((n + 1)*(n + 2))", 1, "counterexample"),
        ("example2", "weight_blocked = (lambda/mu_2)^n", 0, "proved"),
        ("mm1", "h(s,t) = log((1 - lambda/mu)*(1 + exp(s + mu*t)*lambda/(mu - lambda*exp(s))))", 0, "proved"),
        ("car-queue", "h = s + t", 1, "counterexample"),
    ],
)
def test_verdicts(command, options, statement, status, evidence):
    result = command(f"check --json {options}", statement)
    assert result.status == status
    assert evidence in result.rows[0]["evidence"]


def test_the_counterexample_is_the_simplest():
    assert ab.check("tasep", LIMIT, sites=6, cars=3).counterexample == "at mu = 1: claimed 0.25, found 0.3"


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("flow = mu*densty", "  mu*densty\n     ^"),
        ("flow = __import__('os')", "unknown function"),
        ("flow = mu*(1 -", "ends too soon"),
        ("flw = mu", "Did you mean 'flow'"),
        ("mu", "QUANTITY = FORMULA"),
        ("flow = 1/(mu - mu)", "not finite"),
    ],
)
def test_bad_formulas(refused, statement, message):
    assert message in refused("check tasep", statement)


@given(strategies.first_examples(), strategies.first_examples(is_balanced=False))
def test_breaking_a_condition_is_detected(balanced, broken):
    assert [ab.derive(queue).partial_balance for queue in (balanced, broken)] == ["holds", "fails"]
