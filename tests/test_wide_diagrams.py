"""`fd` and `sweep` on open roads, on roads with rates by site, and on mixtures of kinds of car."""

from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from brute_force import brute_force
from wide_models import KNOWN, TWO_KINDS, lattice, plain

import abtasep as ab

OPEN = plain({"AO -> OA": 1}, left={"O -> A": "alpha"}, right={"A -> O": "beta"})
RATES = {"alpha": [0.2, 0.9], "beta": [0.3, 0.8]}


@pytest.fixture(scope="module")
def phases():
    return ab.sweep("open-tasep", RATES, sites=5, method="exact,simulation", time=20_000, rng=1, workers=1)


def truth_of(row):
    return brute_force(OPEN | {"parameters": {name: row[name] for name in RATES}}, "O" * 5)


def test_an_open_road_finds_its_flow_and_its_density(phases):
    for row in phases.where(method="exact").rows:
        truth = truth_of(row)
        assert (row["flow"], row["density"]) == pytest.approx((truth.flow, truth.density))
    for row in phases.where(method="simulation").rows:
        truth = truth_of(row)
        for name in ("flow", "density"):
            assert abs(row[name] - getattr(truth, name)) < 4.5 * row[f"{name}_error"]
            assert abs(row[name] - 1.2 * getattr(truth, name)) > 4.5 * row[f"{name}_error"]


def test_the_phase_diagram_has_the_density_beside_the_flow(phases, tmp_path):
    phases.where(method="exact").save(tmp_path / "phases.json")
    maps = [ax for ax in ab.plot_table(ab.load_table(tmp_path / "phases.json")).figure.axes if ax.images]
    for ax, name in zip(maps, ("flow", "density"), strict=True):
        assert ax.images[0].get_array().ravel().tolist() == phases.where(method="exact").column(name)


def test_one_swept_rate_gives_two_panels_of_curves(phases):
    panels = ab.plot_sweep(phases.where(beta=0.8)).figure.axes
    assert [panel.get_ylabel().split()[0] for panel in panels] == ["flow", "density"]


def test_a_sweep_of_an_open_road_resumes_with_its_digits(tmp_path):
    def run():
        return ab.sweep(
            "open-tasep", RATES, sites=3, method="exact", digits=20, checkpoint=tmp_path, workers=1
        )

    first = run()
    assert run().rows == first.rows
    assert all(isinstance(density, Decimal) for density in first.column("density"))


def test_a_file_of_rates_is_not_swept_and_gives_the_size(command):
    Path("rates.dat").write_text("1\n1\n0.25\n1\n1\n1\n")
    run = command("sweep tasep -p mu=@rates.dat --cars 3 --method exact --workers 1 --json")
    (row,) = run.rows
    assert (row["sites"], row["flow"]) == (6, pytest.approx(KNOWN["slow site"].flow))
    assert run.meta["parameters"]["mu"] == ["1", "1", "0.25", "1", "1", "1"]


def test_an_array_replaces_a_list_and_is_not_swept():
    model = ab.load_model("tasep", {"mu": [1, 2]})
    table = ab.sweep(model, {"mu": np.array([1, 1, 0.25, 1, 1, 1])}, density=0.5, method="exact", workers=1)
    assert table.column("flow") == [pytest.approx(KNOWN["slow site"].flow)]


def test_a_list_in_brackets_replaces_a_list_too():
    model = ab.load_model("tasep", {"mu": [1, 2]})
    assert ab.sweep(model, {"mu": "[1, 2, 3]"}, cars=1, method="exact", workers=1).column("sites") == [3]


def test_kinds_may_be_given_one_flag_at_a_time(command):
    (row,) = command("exact trucks --cars F=2 --sites 7 --cars S=1 --json").rows
    assert row["flow"] == pytest.approx(KNOWN["two kinds"].flow)


def test_an_exact_profile_is_drawn():
    profile = ab.exact("bottleneck", sites=8, cars=3).profile()
    assert ab.plot_table(profile).lines[0].get_ydata().tolist() == profile.column("density")


def test_a_row_at_the_full_density_of_long_cars_is_reproduced(recwarn):
    ab.plot_diagram(
        ab.fundamental_diagram("long-cars", density="0.3,1/3", method="product-form"), seconds=0.1
    )
    assert not any("other values" in str(warning.message) for warning in recwarn)


def test_a_zones_rate_can_be_swept():
    flows = ab.sweep("bottleneck", {"slow": [0.1, 1]}, sites=6, cars=3, method="exact", workers=1).column(
        "flow"
    )
    assert flows[0] < 0.1 < flows[1] == pytest.approx(3 * 3 / (6 * 5))


@pytest.mark.parametrize("job", ["fd", "sweep"])
def test_each_kind_has_a_flow(command, job):
    Path("two.toml").write_text(
        'kind = "lattice"\ncars = ["F", "S"]\nholes = ["O"]\nrules = { "FO -> OF" = 1, "SO -> OS" = 0.5 }'
    )
    run = command(
        f"{job} two.toml --sites 7 --cars F=2 S=1 --method exact,simulation --time 9999 --seed 1 --workers 1 --json"
    )
    exact, simulated = run.rows
    for name, flow in brute_force(TWO_KINDS, "FFSOOOO").flows.items():
        assert exact[f"flow_{name}"] == pytest.approx(flow)
        assert abs(simulated[f"flow_{name}"] - flow) < 4.5 * simulated[f"flow_{name}_error"] < flow / 10
    assert run.meta["mix"] == {"F": "2/3", "S": "1/3"}
    assert not any("every car starts" in warning for warning in run.meta["warnings"])


def test_a_theory_is_compared_at_the_mix_that_the_ring_has():
    def flows(mix, method):
        return ab.fundamental_diagram("trucks", mix=mix, density=0.5, sites=6, method=method).rows

    theory, ring = flows("S=0.2", "product-form,exact")
    (as_asked,), (as_held,) = flows("S=0.2", "product-form"), flows("S=1/3", "product-form")
    assert theory["flow"] == as_asked["flow"] != as_held["flow"]
    assert theory["relative_error"] == pytest.approx(as_held["flow"] / ring["flow"] - 1)


def test_the_curve_of_a_mixture_is_that_of_its_rows():
    table = ab.fundamental_diagram("trucks", mix="S=0.2", density=0.3, method="product-form")
    ax = ab.plot_diagram(table, seconds=0.5)
    density, flow = ax.lines[0].get_data()
    more = ab.fundamental_diagram("trucks", mix="S=0.2", density=density[-2], method="product-form")
    assert len(density) > 3
    assert flow[-2] == pytest.approx(more.rows[0]["flow"], rel=1e-3)
    assert "20% S" in ax.get_title()


def test_a_checkpoint_of_a_mixture_is_not_taken_for_another_job(tmp_path):
    settings = {"density": 0.5, "method": "product-form", "checkpoint": tmp_path, "workers": 1}
    ab.sweep("trucks", mix={"S": Fraction(1, 5)}, **settings)
    for mix in (None, "S=0.3"):
        with pytest.raises(ab.StorageError, match="its mix is"):
            ab.sweep("trucks", mix=mix, **settings)


@pytest.mark.parametrize(
    ("model", "options", "methods"),
    [
        ("bottleneck", {}, ["simulation"]),
        ("trucks", {"mix": "S=0.2"}, ["product-form", "simulation"]),
        ("long-cars", {}, ["refined", "simulation"]),
        (lattice(plain({"AO -> OA": 1, "AO*********A -> OA*********A": 1})), {}, ["hydro", "simulation"]),
    ],
)
def test_a_bare_diagram_takes_the_methods_that_apply(model, options, methods):
    assert (
        ab.fundamental_diagram(model, density=0.2, sites=20, time=10, **options).column("method") == methods
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fd open-tasep", "use `sweep`"),
        ("sweep open-tasep --density 0.5 --workers 1", "`sweep` with no density"),
        ("sweep open-tasep --method hydro --workers 1", "use simulation or exact"),
        ("fd bottleneck --method refined", "the value of mu changes; use simulation"),
        (
            "fd trucks --mix S=0.2 --method jam",
            "one density of cars; use simulation or exact or product-form",
        ),
        ("fd trucks --cars F=2,S=1 --density 0.5", "either --cars or --density"),
        ("fd tasep --mix A=1", "one species of car"),
    ],
)
def test_what_does_not_apply_says_what_does(command, line, cause):
    run = command(line)
    assert (run.status, cause in run.err) == (2, True), run.err
