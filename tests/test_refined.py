import pytest

import abtasep as ab


def refined(model, density, parameters=None, **settings):
    return ab.fundamental_diagram(model, parameters, density=density, method="refined", **settings).rows[0]


@pytest.mark.parametrize("first", range(3))
def test_reference_flows(reference_flows, first):
    points = reference_flows[first::3]
    rows = [refined("abtasep", density, parameters) for parameters, density, *_ in points]
    misses = [abs(row["flow"] / point[2] - 1) for row, point in zip(rows, points)]
    assert max(misses) < 0.05
    assert sorted(misses)[len(misses) // 2] < 0.01
    assert sum(miss * row["flow"] > row["flow_error"] for miss, row in zip(misses, rows)) <= 2


@pytest.mark.parametrize(
    ("model", "parameters"),
    [("tasep", {"mu": 100}), ("abtasep", {"delta": 0}), ("abtasep", {"gamma": 0, "mu_b": 100})],
)
def test_the_tasep_is_exact(model, parameters):
    row = refined(model, 0.3, parameters)
    assert (row["flow"], row["flow_error"], row["kind"]) == (pytest.approx(21, rel=1e-13), 0, "exact")


def test_clusters_find_the_cascades_product_form():
    truth = ab.fundamental_diagram("example2", density=0.3, method="product-form").rows[0]["flow"]
    assert refined("cascade", 0.3)["flow"] == pytest.approx(truth, rel=1e-8)


def test_clusters_serve_cars_that_also_back_up():
    rules = {"AO -> OA": 3, "BO -> OB": 1, "OB -> BO": 0.5, "BO -> AO": 2, "AA -> BA": 1, "AB -> BB": 1}
    model = ab.LatticeModel(cars=["A", "B"], holes=["O"], rules=rules)
    row, run = refined(model, 0.4), ab.simulate(model, sites=1000, density=0.4, time=1e4, burn_in=2e3, rng=0)
    assert abs(row["flow"] - run.flow) < row["flow_error"] < 0.1 * run.flow


@pytest.mark.parametrize("model", ["three-speed", "hole-speeds"])
def test_other_models_against_simulation(model):
    row, run = refined(model, 0.5), ab.simulate(model, sites=3000, density=0.5, time=500, burn_in=500, rng=0)
    assert abs(row["flow"] - run.flow) < row["flow_error"] + 4 * run.flow_error < 0.2 * run.flow


def test_metastable_free_flow_comes_with_the_jammed_one():
    rates = {"mu_a": 13, "mu_b": 1, "gamma": 4.5, "delta": 0.1}
    row, ring = (
        refined("abtasep", 0.4, rates),
        {"sites": 3000, "density": 0.4, "time": 2000, "burn_in": 2000, "rng": 0},
    )
    flows = [ab.simulate("abtasep", rates, **ring, start=start).flow for start in ("uniform", "jam")]
    assert [row["flow"], row["jammed_flow"]] == pytest.approx(flows, rel=0.03)
    assert row["flow_error"] > row["flow"] - row["jammed_flow"] > 0.1 * row["flow"]


def test_what_does_not_converge_gives_no_number(command):
    result = command("fd cascade --method refined --order 1 --density 0.3 --json")
    assert (result.rows[0]["flow"], result.rows[0]["converged"]) == (None, False)
    assert "not converged" in result.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("--order 50", "the largest"),
        ("cascade --order 30", "the largest"),
        ("--order 0", "order"),
        ("mm1", "lattice"),
    ],
)
def test_refusals(refused, text, message):
    assert message in refused(f"fd --method refined {text}")
