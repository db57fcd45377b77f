"""The mean field as users meet it: `wave`, `solve_pde`, and the `hydro` method."""

from decimal import Decimal

import numpy as np
import pytest

import abtasep as ab

WAVE = {"eta": 0.5, "kappa": 0.5, "nu": 10}
# The same ratios on a ring of 1,000 sites, which a fast car crosses in unit time.
RATES = {"mu_a": 1000, "mu_b": 500, "gamma": 5, "delta": 2.5}


def test_the_reference_wave(command):
    """Computed apart from this project."""
    (row,) = command("wave -p eta=1/2 -p kappa=1/2 -p nu=10 --density 0.7 --json --plot w.png").rows
    found = [row[name] for name in ("speed", "flux", "density_min", "density_max", "sonic_density")]
    assert found == pytest.approx([0.37245169, 0.40671283, 0.58539331, 0.90224867, 0.78433158], abs=6e-9)
    assert ab.wave("abtasep", RATES, density=0.7, sites=1000).speed == row["speed"]


@pytest.mark.parametrize("kappa", [0.5, 2], ids=["generic", "pole at infinity"])
def test_a_waves_digits_hold_and_its_profile_has_the_mean_density(kappa):
    short, long = (ab.wave(parameters=WAVE | {"kappa": kappa}, density=0.7, digits=n) for n in (25, 40))
    assert abs(short.speed - long.speed) <= Decimal("5e-26")
    density = np.array(short.profile(101).column("density"), float)
    assert density[[0, -1]] == pytest.approx([float(short.density_max), float(short.density_min)])
    assert np.trapezoid(density, dx=0.01) == pytest.approx(0.7, abs=1e-4)


def test_a_wide_jam_on_a_long_ring():
    wave = ab.wave(density=0.7, sites=100_000)
    assert (wave.speed, wave.flux, wave.density_max) == pytest.approx((0.1, 0.1, 1))
    assert np.mean(wave.profile(400).column("density")) == pytest.approx(0.7, abs=3e-3)


@pytest.mark.parametrize(("delta", "onset"), [(0.5, 0.30743973), (1, 0.27128645)])
def test_the_uniform_state_turns_unstable_at_the_onset(delta, onset):
    rates = {"mu_a": 2, "mu_b": 1, "gamma": 1, "delta": delta}
    table = ab.fundamental_diagram("abtasep", rates, density=[onset - 1e-8, onset + 1e-8], method="hydro")
    assert table.column("stable") == [True, False]


@pytest.mark.parametrize("model", ["tasep", "cascade", "hole-speeds", "three-speed"])
def test_any_lattice_has_equations_and_a_uniform_flow(model):
    assert len(ab.derive(model)["balance_laws"]) == len(ab.load_model(model).species)
    empty, flow = ab.fundamental_diagram(model, density="0,0.3", method="hydro", digits=30).column("flow")
    assert empty == 0 < flow
    if model == "tasep":
        assert flow == Decimal("0.21")


def test_the_pde_grows_the_wave_from_a_sine():
    run = ab.solve_pde("abtasep", RATES, density=0.7, amplitude=0.01, time=40, cells=800, samples=1)
    assert [run["density_min"], run["density_max"]] == pytest.approx([0.58539, 0.90225], abs=1.5e-3)
    assert run["mean_density"] == pytest.approx(0.7, abs=1e-12)


@pytest.mark.parametrize(("model", "time"), [("abtasep", 0.1), ("cascade", 4)])
def test_the_scheme_is_of_second_order_on_smooth_data(model, time):
    def final(cells):
        """The last densities, averaged onto 100 cells."""
        run = ab.solve_pde(model, density=0.4, amplitude=0.1, sites=50, time=time, cells=cells, samples=1)
        return run["density"][-1].reshape(100, -1).mean(axis=1)

    errors = np.abs(np.diff([final(cells) for cells in (100, 200, 400, 800)], axis=0)).mean(axis=1)
    assert (np.log2(errors[:-1] / errors[1:]) > 1.85).all()


def test_riemann_problems_of_the_tasep():
    run = ab.solve_pde("tasep", density="0.9,0.3", time=200, cells=2000, samples=1)
    site = run["site"]
    fan = np.clip((1 - (site - 500) / 200) / 2, 0.3, 0.9)
    shock = 1000 + (1 - 0.3 - 0.9) * 200
    exact = np.where(site > shock, 0.9, fan)
    assert np.abs(run["density"][-1] - exact).mean() < 4e-4


def test_stiff_sources_keep_range_and_cars():
    start = {"A": [1, 0, 0, 0.5], "C": [0, 0, 1, 0.5]}
    run = ab.solve_pde("three-speed", {"gamma": 1e12, "delta": 1e11}, density=start, time=5)
    assert all(0 <= run[f"density_{name}"].min() <= run[f"density_{name}"].max() <= 1 for name in "ABCO")
    assert run["density"].mean(axis=1) == pytest.approx(0.75, abs=1e-12)


def test_the_comparison_with_particles_is_drawn(command):
    result = command(
        "pde tasep --density 0.4 --amplitude 0.1 --time 9 --cells 9 --replicas 9 --json --plot a.png"
    )
    assert {"density", "simulated", "simulated_error"} <= result.rows[0].keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wave -p eta=1 -p kappa=1 -p nu=1", "eta"),
        ("wave -p eta=0.5 -p kappa=-1 -p nu=1", "kappa must not be negative"),
        ("wave -p eta=0.5 -p kappa=1 -p nu=-1", "nu must not be negative"),
        ("wave -p eta=0.5", "all of eta, kappa and nu"),
        ("wave -p eta=0.5 -p kappa=0.5 -p nu=10 --density 0.1", "stable at density 0.1"),
        ("wave cascade", "two-speed"),
        ("pde --density 1.5 --time 1", "from 0 to 1"),
        ("pde --density 0.9 --amplitude 0.2 --time 1", "reaches 1.0"),
    ],
)
def test_bad_input_is_refused_with_the_reason(refused, text, message):
    assert message in refused(text)


def test_python_is_told_of_its_argument_and_the_command_of_its_flag(refused):
    with pytest.raises(ab.InputError, match="rates and `sites`"):
        ab.wave(parameters={"eta": 0.5}, density=0.5)
    assert "rates and --sites" in refused("wave -p eta=0.5")


def test_a_mixture_that_the_start_decides_has_no_uniform_state():
    rules = {"AO -> BO": 1, "AO -> CO": 1, "BO -> OB": 2, "CO -> OC": 1}
    model = ab.LatticeModel(cars=["A", "B", "C"], holes=["O"], rules=rules)
    with pytest.raises(ab.InputError, match="does not fix"):
        ab.fundamental_diagram(model, density=0.25, method="hydro")
