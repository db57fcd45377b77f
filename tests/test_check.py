"""`check` on formulas chosen by hand. test_verdicts.py tries it on many generated ones."""

import re

import pytest
from hypothesis import given
from judged_formulas import CASES, LATE_SERVER

import abtasep as ab
from abtasep.verification import strategies

# The flow of the TASEP: a statement for a large ring, and the formula for a finite one at mu = 1.
LIMIT = "flow = mu*density*(1 - density)"
FINITE = "cars*(sites - cars)/sites/(sites - 1)"
TWO_CLASSES = str(CASES / "two-classes.toml")
TWO_ENDINGS = str(CASES / "two-endings.toml")


def queue(rate, **parameters):
    """A queue of one phase, which serves at `rate`."""
    return ab.QueueModel(departures=[{"rate": rate}], parameters=parameters)


# Verdicts


@pytest.mark.parametrize(
    ("options", "statement", "status", "evidence"),
    [
        ("tasep", LIMIT, 0, "proved"),
        ("tasep --sites 6 --cars 3", LIMIT, 1, "counterexample"),
        ("tasep --sites 6 --cars 3", "flow = 0.3*mu", 0, "proved"),
        ("tasep --sites 6 --cars 3", "flow = 0.3*mu + 1e-40", 1, "counterexample"),
        ("tasep", "flow = mu*density*(1 - density)*(1 + 1e-40)", 1, "counterexample"),
        ("tasep", "flow = mu*min(density, 0.97)*(1 - density)", 1, "counterexample"),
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
def test_the_command_gives_the_verdict_and_its_evidence(command, options, statement, status, evidence):
    result = command(f"check --json {options}", statement)
    assert result.status == status
    assert evidence in result.rows[0]["evidence"]


def test_the_evidence_says_what_was_covered():
    formula = f"mu^2*{FINITE}*(cars - 1)*(sites - cars - 1)/(sites - 1)/(sites - 2)"
    evidence = ab.check("tasep", f"variance = {formula}").evidence
    assert "every sites and cars up to 12 sites" in evidence
    assert "not at (cars = 1, sites = 2), where the formula has no value" in evidence
    low, high = map(float, re.search(r"mu from (\S+) to ([\d.]+)", evidence).groups())
    assert low < 0.02 < 50 < high


def test_a_formula_that_needs_a_parameters_sign_says_so():
    rules = {"AO -> OA": "1 + e", "OA -> AO": "1 - e"}
    model = ab.LatticeModel(cars=["A"], holes=["O"], rules=rules, parameters={"e": 0})
    assert ab.check(model, "flow = 2*e*density*(1 - density)").evidence == "proved"
    assert "only for e > 0" in ab.check(model, "flow = 2*abs(e)*density*(1 - density)").evidence


@pytest.mark.parametrize(
    ("rate", "statement", "verdict"),
    [
        ("2 + (-1)^n", "weight = lambda^n/3^floor(n/2)", "holds"),
        ("2 + (-1)^n", "weight = lambda^n/3^(n/2)", "false"),
        ("1 + 10/log(n + 1)", "flow = 1 - density", "false"),  # true only beside a condensate
        ("1/n", "flow = 0", "holds"),
    ],
)
def test_rates_without_a_plain_limit(rate, statement, verdict):
    assert ab.check(queue(rate), statement).verdict == verdict


def test_the_claim_of_a_finding_can_be_judged_again():
    claims = [ab.check("tasep", f"flow = {factor}*{FINITE}", sites=5, cars=2).claim for factor in ("mu", "1")]
    assert [ab.judge(claim).verdict for claim in claims] == ["holds", "false"]


# Mistakes that are hard to see


@pytest.mark.parametrize(
    ("model", "statement", "settings", "place"),
    [
        ("tasep", "flow = mu*cars/sites", {}, "cars = 2, sites = 3"),
        ("tasep", "variance = (sites-2)*cars*12345", {}, "cars = 1, sites = 3"),
        ("tasep", f"flow = mu*{FINITE}*(1 + floor(cars/500))", {}, "cars = 50"),
        ("tasep", f"flow = mu*{FINITE}*(1 + max(0, 1 - abs(sites - 31)))", {}, "sites = 31"),
        ("tasep", LIMIT + " + sqrt(2)/10^25", {}, "claimed 0.250000000000000000000000141, found 0.25"),
        ("tasep", LIMIT + "*(1 + exp(-5000))", {}, "which differ by"),
        ("tasep", LIMIT + "*(1 + max(0, mu - 10^9))", {}, "000000000, density = 1/2"),
        ("tasep", LIMIT, {"sites": 1000, "cars": 300}, "claimed 0.21, found 0.21021021"),
        ("tasep", "flow = sqrt(-density)", {}, "j), found 0.25"),
        ("mm1", "weight(n) = (lambda/mu)^n*(1+(n-1)*(n-8)*n)", {}, "n = 2:"),
        ("mm1", "weight(n) = (lambda/mu)^min(n, 10^6)", {}, "n = 1000001:"),
        (LATE_SERVER, "weight(n) = lambda^n", {}, "n = 10:"),
        (LATE_SERVER, f"flow = {FINITE}", {}, "cars = 10, sites = 11"),
        (LATE_SERVER, "flow = density*(1 - density)", {"density": "1/10000"}, "claimed 0.00009999,"),
        (queue("min(mu, 1000)", mu=1), LIMIT, {}, "found 250.0"),
        (queue("min(n, 30)"), "flow = density", {"density": 0.3}, "claimed 0.3, found 0.29999"),
        (queue("min(n, 50)"), "flow = density", {"sites": 150, "cars": 51}, "which differ by"),
        (queue("min(n, 60)"), "h = lambda*(exp(s + t) - 1)", {"parameters": {"lambda": 0.01}}, "t = 0"),
        # It is right only above the critical density, 1/4.
        ("zero-range", "flow = 1 - density", {"parameters": {"b": 5}}, "at density = "),
    ],
)
def test_a_mistake_is_found_wherever_it_hides(model, statement, settings, place):
    finding = ab.check(model, statement, **settings)
    assert finding.verdict == "false"
    assert place in finding.counterexample


@pytest.mark.parametrize("seed", [297, 1, 2])
def test_a_branch_that_is_stable_only_if_two_rates_move_is_found(seed):
    h = "log((1 - lambda/mu)*(1 + exp(s + mu*t)*lambda/(mu - lambda*exp(s))))"
    assert ab.check("mm1", f"h = {h}*(1 + (abs(mu - 0.003) - (mu - 0.003)))", rng=seed).verdict == "false"


def test_a_limit_does_not_pass_for_a_road_whose_finite_size_is_faint():
    rates = {"mu": 1, "alpha": 0.02, "beta": 1}
    finding = ab.check("open-tasep", "flow = alpha*(1 - alpha)", rates, sites=12)
    assert finding.verdict == "false"


@pytest.mark.parametrize("rate", ["1 + 1/(1 + exp(50 - n))", "1 + (n/100)^20/(1 + (n/100)^20)"])
@pytest.mark.parametrize(("formula", "size"), [("density*(1 - density)", {"density": 0.2}), (FINITE, {})])
def test_a_smooth_threshold_of_the_model_shows(rate, formula, size):
    assert ab.check(queue(rate), f"flow = {formula}", **size).verdict == "false"


# Counterexamples


def test_the_counterexample_is_the_simplest():
    assert ab.check("tasep", LIMIT, sites=6, cars=3).counterexample == "at mu = 1: claimed 0.25, found 0.3"


def test_a_rounded_density_is_named():
    assert "rounded to 3/10" in ab.check("tasep", LIMIT, sites=10, density=0.33).counterexample


# The conventions for weights


def test_a_weight_is_quoted_as_the_user_would_evaluate_it():
    scaled = ab.check("mm1", "weight = 3*(lambda/mu)^n*(1 + n)", {"mu": 1, "lambda": 0.5})
    assert scaled.counterexample.startswith("at n = 1: claimed 3.0, found 1.5 (the true weight is scaled")
    unit_rate = ab.check("mm1", "weight = 1/mu^n + n", {"mu": 2}).counterexample
    assert "n = 1: claimed 1.5, found 0.5 (the true weight is divided by lambda^n)" in unit_rate


@pytest.mark.parametrize(("formula", "verdict"), [("0.5^n", "holds"), ("1", "holds"), ("0.25^n", "false")])
def test_weights_without_lambda_are_at_the_value_set_or_at_1(formula, verdict):
    assert ab.check("mm1", f"weight = {formula}", {"mu": 1, "lambda": 0.5}).verdict == verdict


def test_weights_that_hold_only_at_unit_rate_say_so():
    rates = {"mu": 2, "lambda": 0.5}
    assert ab.check("mm1", "weight = 0.25^n", rates).evidence == "proved"
    assert "not at the lambda that you set" in ab.check("mm1", "weight = 0.5^n", rates).evidence


# Simulation


def test_simulation_refutes_a_formula_on_a_ring_of_queues(monkeypatch):
    monkeypatch.setattr("abtasep.verification.checking.subjects.large_rings._JAMMED_EVENTS", 1e6)
    rates = {"mu_a": 3, "mu_b": 1, "gamma": 1, "delta": 1}
    finding = ab.check("car-queue", "flow = 9*density", rates, density=0.3)
    assert (finding.verdict, finding.simulation) == ("false", "refuted")


def test_small_rings_in_free_flow_do_not_refute_the_flow_beside_a_jam():
    rates = {"mu_a": 100, "mu_b": 10, "gamma": 10, "delta": 1}
    jammed, too_high = (
        ab.check("abtasep", f"flow = {outflow}*(1 - density)", rates, density=0.3)
        for outflow in ("200/11", 26)
    )
    assert (jammed.verdict, too_high.verdict) == ("undecided", "false")
    assert "finite size" in jammed.evidence


def test_simulation_clashes_with_an_exact_value_and_does_not_overrule_it(command):
    result = command("check zero-range -p b=5 --density 0.3", "flow = 1 - density")
    assert result.status == 0
    assert "misses the exact value" in result.out
    assert "finite size" in result.out


# What cannot be decided


@pytest.mark.parametrize(
    ("model", "statement", "settings"),
    [
        ("abtasep", "flow = mu_a*density*(1 - density)", {"parameters": {"gamma": 0, "delta": 0}}),
        (TWO_CLASSES, "flow = density*(1 - density)", {}),
        (TWO_CLASSES, "flow = density*(1 - density)/2", {}),
        (TWO_CLASSES, f"flow = {FINITE}", {}),
        (TWO_CLASSES, f"flow = {FINITE}", {"sites": 100, "cars": 30}),
        (TWO_ENDINGS, "flow = 2*density*(1 - density)", {}),
        # A lone fast car never brakes.
        ("abtasep", "flow = mu_b/100", {"parameters": {"gamma": 0}, "sites": 100, "cars": 1}),
    ],
)
def test_what_depends_on_the_start_is_undecided(model, statement, settings):
    finding = ab.check(model, statement, **settings)
    assert finding.verdict == "undecided"
    assert "depends on" in finding.evidence


def test_conserved_labels_that_change_no_rate_do_not_matter():
    rates = {"mu_a": 1, "mu_b": 1, "gamma": 0, "delta": 0}
    assert ab.check("abtasep", "flow = density*(1 - density)", rates).evidence == "proved"


def test_a_threshold_beyond_reach_leaves_it_undecided():
    rates = {"mu": 1, "alpha": 1, "beta": 1}
    finding = ab.check("open-tasep", "flow = (sites + 2)/(4*sites + 2)*(1 + floor(sites/60))", rates)
    assert finding.verdict == "undecided"


# The cover, as `judge` uses it


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [
        ("x*k", "holds"),
        ("max(x, 1/2)*(floor(k/3) + floor((k + 1)/3) + floor((k + 2)/3))", "holds"),
        ("min(x, 3.99)*k", "false"),
        ("x*k*(1 + 0^abs(k - 23))", "false"),
        ("x*min(k, 150)", "false"),
        ("x*k + 10^-30", "undecided"),
    ],
)
def test_a_claim_without_proof_is_confirmed_only_on_a_cover(formula, verdict):
    domain = {"x": (1, 4), "k": range(1, 200)}
    claim = ab.Claim("product", "", domain=domain, formula=formula, numeric=lambda point: point.x * point.k)
    assert ab.judge(claim).verdict == verdict


# Refusals


def test_rates_do_without_the_counting_functions():
    with pytest.raises(ab.InputError, match="floor is not allowed here"):
        queue("1 + floor(n/2)")


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("flow = mu*densty", "  mu*densty\n     ^"),
        ("flow = __import__('os')", "unknown function"),
        ("flow = mu*(1 -", "ends too soon"),
        ("flw = mu", "Did you mean 'flow'"),
        ("mu", "QUANTITY = FORMULA"),
        ("flow = 1/(mu - mu)", "not finite"),
        ("flow = 1/floor(density)", "not finite"),
        ("flow = binomial(sites)", "two arguments"),
        ("flow = factorial(10^20)", "too large"),
    ],
)
def test_a_malformed_statement_is_refused_with_the_reason(refused, statement, message):
    assert message in refused("check tasep", statement)


def test_a_missing_size_is_named_as_the_user_would_give_it(refused):
    with pytest.raises(ab.InputError, match="a finite ring needs `sites` as well"):
        ab.check("tasep", LIMIT, cars=2)
    assert "a finite ring needs --sites as well" in refused("check tasep --cars 2", LIMIT)


# The strategies that draw queues


@given(strategies.first_examples(), strategies.first_examples(is_balanced=False))
def test_breaking_a_condition_is_detected(balanced, broken):
    assert [ab.derive(queue).partial_balance for queue in (balanced, broken)] == ["holds", "fails"]
