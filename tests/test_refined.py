from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abtasep as ab
from abtasep.models.lattices.moves import moves_of
from abtasep.numeric.refined.fronts import Fronts

CASES = Path(__file__).parent / "data" / "cases"


def lattice(cars, holes, rules):
    return ab.LatticeModel(
        cars=list(cars), holes=list(holes), rules=dict(rule.split("=") for rule in rules.split(";"))
    )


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


@pytest.mark.parametrize(
    ("name", "density", "simulated"),  # on 2,000 sites, apart from this project, to three digits
    [("trail", 0.1, 0.0251), ("trail", 0.3, 0.0747), ("bus-route", 0.1, 0.05), ("bus-route", 0.3, 0.15)],
)
def test_platoons_set_the_flow(name, density, simulated):
    row = refined(str(CASES / f"{name}.toml"), density)
    assert abs(row["flow"] - simulated) < row["flow_error"] < 0.25 * simulated
    assert row["flow"] == pytest.approx(simulated, rel=0.01)


def test_a_trail_that_runs_left_has_the_opposite_flow():
    row = refined(lattice("A", "OP", "PA->AP=0.75; OA->AP=0.25; P->O=0.005"), 0.1)
    assert row["flow"] == pytest.approx(-0.0251, rel=0.01)


def test_the_error_spans_a_free_flow_whose_platoons_are_slow_to_form():
    trail = str(CASES / "trail.toml")
    table = ab.fundamental_diagram(trail, density=0.6, method="refined")
    run, (row,) = ab.simulate(trail, sites=2000, density=0.6, time=5e3, burn_in=5e3, rng=0), table.rows
    assert 0.1 * row["flow"] < run.flow - row["flow"] < row["flow_error"]
    assert "free flow" in table.meta["warnings"][0]


TWO_WAY_TRAIL = "AP->PA=1; AO->PA=0.25; OA->AP=0.02; PA->AP=0.02; P->O="
TRUCKS = "AO->OA=1; TO->OT=0.2; AT->TA=0.02; T->A=0.001; A->T=0.00002"


@pytest.mark.parametrize(
    ("model", "density", "cause"),
    [
        (lattice("A", "OP", TWO_WAY_TRAIL + "0.002"), 0.2, "long platoons"),
        (lattice("OP", "A", TWO_WAY_TRAIL + "0.002"), 0.8, "long jams"),
        (lattice("AT", "O", TRUCKS), 0.3, "queues behind them"),
        (lattice("A", "OP", TWO_WAY_TRAIL + "1e-15"), 0.2, "cannot resolve"),
    ],
)
def test_what_clusters_cannot_see_is_named(model, density, cause):
    table = ab.fundamental_diagram(model, density=density, method="refined")
    assert (table.rows[0]["flow"], table.rows[0]["converged"]) == (None, False)
    assert cause in table.meta["warnings"][0]


def test_a_trail_that_fades_fast_keeps_a_small_error():
    model = lattice("A", "OP", TWO_WAY_TRAIL + "1")
    row, run = refined(model, 0.4), ab.simulate(model, sites=2000, density=0.4, time=3e4, burn_in=1e4, rng=0)
    assert abs(row["flow"] - run.flow) < row["flow_error"] < 0.02 * run.flow


def test_a_tandems_error_covers_a_track_that_is_slowest_at_middle_age():
    model = lattice("OPQ", "A", "PA->AP=1; QA->AP=0.22; OA->AP=0.89; P->Q=0.0074; Q->O=0.0014")
    row = refined(model, 0.42)
    run = ab.simulate(model, sites=2000, density=0.42, time=5e4, burn_in=5e4, rng=0)
    assert 0.05 * run.flow < row["flow"] - run.flow < row["flow_error"]


@settings(max_examples=5)
@given(bare=st.floats(0.2, 0.4), back=st.floats(0.01, 0.05), density=st.floats(0.05, 0.15))
def test_a_platoon_moves_at_its_leaders_speed(bare, back, density):
    model = lattice("A", "OP", f"AP->PA=1; AO->PA={bare}; OA->AO={back}; PA->AP={back}; P->O=0.005")
    free_flow = density * (1 - density)
    shortfall, _ = Fronts(moves_of(model)).shortfall(
        free_flow, np.array([2 * density, 1 - density, 1 - density]) / 2
    )
    run = ab.simulate(model, sites=1000, density=density, time=1e5, burn_in=2e4, start="jam", rng=0)
    assert free_flow - shortfall == pytest.approx(run.flow, rel=0.05)
    # The control: a leader that drove on a marked road.
    assert density * (1 - back) != pytest.approx(run.flow, rel=0.5)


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
