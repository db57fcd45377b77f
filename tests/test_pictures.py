"""What the pictures show, and how they reach a file, a script's pyplot and a notebook."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import abtasep as ab
from abtasep.figures import cluster_sizes
from abtasep.methods import curves
from abtasep.methods.diagram.theories import Jam
from abtasep.methods.refined.estimate import Estimate
from abtasep.methods.refined.theory import _other_branch
from abtasep.plot.labels import symbol, title_of, with_error
from abtasep.sim.observers.loops import areas, loops_in, most_typical_first

AMPLE_SECONDS = 600  # so that a busy machine draws the same curve


@pytest.fixture(autouse=True)
def no_open_figures():
    pyplot.close("all")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def tasep():
    return ab.fundamental_diagram("tasep", method="jam")


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label() == label]
    return np.array(found.get_data(), float)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_curve_runs_from_end_to_end_with_its_variance(tasep):
    before = tasep.to_json()
    flows, variances = ab.plot_diagram(tasep, seconds=AMPLE_SECONDS).figure.axes
    between = np.linspace(0, 1, 1001)
    assert np.interp(between, *line(flows, "jam (exact)")) == pytest.approx(between * (1 - between), abs=3e-4)
    density, variance = line(variances, "jam (exact)")
    assert variance == pytest.approx((density * (1 - density)) ** 2)
    assert tasep.to_json() == before


def test_a_saved_table_gets_its_peak_back(tmp_path):
    ab.fundamental_diagram(method="jam").save(tmp_path / "saved.json")
    saved = ab.load_table(tmp_path / "saved.json")
    peak = max(ab.fundamental_diagram(method="jam", density="0.22:0.235:16").column("flow"))
    assert max(saved.column("flow")) < 0.98 * peak
    drawn = max(point.flow for point in curves.curve_of(saved, "jam", AMPLE_SECONDS))
    assert drawn == pytest.approx(peak, rel=2e-3)


def test_a_curve_breaks_where_its_theory_fails(tasep, monkeypatch):
    point = Jam.point

    def failing(self, system):
        if 0.6 < system.density < 0.65:
            raise ab.ConvergenceError("not here")
        return point(self, system)

    monkeypatch.setattr(Jam, "point", failing)
    ax = ab.plot_diagram(tasep, seconds=AMPLE_SECONDS)
    density, flow = line(ax, "jam (exact)")
    assert density[np.isnan(flow)] == pytest.approx([0.625], abs=0.02)
    assert "jam, not converged" in legend_of(ax)


@pytest.mark.parametrize("fault", ["no model", "other values", "no time", "dear"])
def test_rows_that_cannot_be_added_to_are_not_joined(fault):
    table = ab.fundamental_diagram("tasep", method="jam", density="0.2,0.5,0.8")
    changes = {"other values": {"flow": 1}, "dear": {"method": "refined", "kind": "approximation"}}.get(
        fault, {}
    )
    meta = table.meta | ({"definition": {"kind": "lattice"}} if fault == "no model" else {})
    table = ab.Table(tuple(row | changes for row in table.rows), meta)
    (curve,) = ab.plot_diagram(table, seconds=0 if fault == "no time" else None).lines
    assert np.isfinite(curve.get_ydata()).tolist() == [True, False, True, False, True]
    assert curve.get_marker() == "o"


def test_a_bad_time_is_refused(tasep):
    with pytest.raises(ab.InputError, match="seconds"):
        ab.plot_diagram(tasep, seconds=-1)


def test_given_axes_get_the_flow_and_its_spread(tasep):
    ax = Figure().subplots()
    assert ab.plot_diagram(tasep, ax, seconds=0) is ax
    assert (ax.figure.axes, pyplot.get_fignums()) == ([ax], [])
    assert legend_of(ax) == ["jam (exact)", "jam ± one standard deviation"]


def two_branches(sites, simulated_flow):
    """The default model about the onset of jams, with rows as `refined` words them."""
    other = _other_branch(Estimate(13.64, 0.05, 3, free_flow=15.0))
    rows = [("refined", 0.2, 14.0), ("refined", 0.25, 13.64), ("refined", 0.3, 12.73)]
    rows.append(("simulation", 0.25, simulated_flow))
    shared = {"flow_error": 0.05, "kind": "approximation"}
    meta = {"sites": sites, "seed": 1, "warnings": [f"refined at density 0.25: {other['warning']}"]}
    named = (dict(zip(("method", "density", "flow"), row)) | shared for row in rows)
    return ab.Table(tuple(named), ab.load_model("abtasep")._meta() | meta)


@pytest.mark.parametrize(
    ("sites", "flow", "note"),
    [(1_000, 14.9, "too few"), (8_000, 14.9, "no lasting jam"), (1_000, 13.7, None)],
)
def test_a_ring_in_free_flow_is_explained_by_a_run_from_a_jam(sites, flow, note, monkeypatch):
    monkeypatch.setattr(
        curves, "simulate", lambda *model, **more: ab.simulate(*model, time=100, burn_in=200, **more)
    )
    ax = ab.plot_diagram(two_branches(sites, flow))
    assert line(ax, "refined, metastable free flow")[1] == pytest.approx([14, 15, np.nan], nan_ok=True)
    assert [note in text.get_text() for text in ax.texts] == ([True] if note else [])


def test_a_row_on_the_free_branch_gives_the_steady_flow_too():
    row = {"method": "refined", "density": 0.3, "flow": 20.0, "kind": "approximation"}
    row |= _other_branch(Estimate(20.0, 0.1, 3, jammed_flow=12.0))
    (point,) = curves.curve_of(ab.Table((row,), {}), "refined", 0)
    assert (point.flow, point.free_flow) == (12, 20)


@pytest.mark.parametrize("turn", [1, -1])
def test_loops_turn_as_their_path_does(turn):
    angle = np.linspace(0, 20 * np.pi, 2_000)[None]
    loops = loops_in(np.cos(angle), turn * np.sin(angle))
    # Each stage is a quarter of the circle, whose mean lies at this radius.
    radius = np.sin(np.pi / 4) / (np.pi / 4)
    assert areas(loops) == pytest.approx([turn * 2 * radius**2] * 9, rel=0.02)


def test_a_path_without_memory_has_a_mean_loop_without_area():
    rng = np.random.default_rng(0)
    density = np.convolve(rng.normal(size=50_000), 0.9 ** np.arange(60), "same")[None]
    noise = rng.normal(size=density.shape)
    for lag, least, most in ((0, -4, 4), (3, -np.inf, -4)):
        loops = loops_in(density, noise - np.roll(density, lag))
        assert least < areas(loops).mean() / areas(loops).std() * len(loops) ** 0.5 < most
    odd_one_first = np.concatenate([loops[:1] + 100, loops])
    assert (most_typical_first(odd_one_first)[-1] == odd_one_first[0]).all()


def test_labels_are_mathematics():
    assert title_of(ab.load_model("abtasep")._meta()).startswith(
        r"abtasep: $\mu_{a}$ = 100, $\mu_{b}$ = 10, $\gamma$"
    )
    assert with_error(-7.33e-4, 4.6e-5) == r"$(-7.33 \pm 0.46) \times 10^{-4}$"
    assert with_error(13.657, 0.063) == r"$13.657 \pm 0.063$"


def test_any_name_can_be_drawn():
    names = [
        "_",
        "_x",
        "a_b_c",
        "x_",
        "скорость",
        "μ_1",
        "omicron",
        "Alpha",
        "a$b",
        "$x$",
        "50%",
        "a\\",
        r"\$",
        "{",
    ]
    figure = Figure()
    for name in names:
        figure.text(0, 0, title_of({"model": name, "parameters": {name: name, "mu": 1}}))
    figure.draw_without_rendering()
    assert symbol("$x$") == r"\$x\$"
    assert "$" not in title_of({"model": "道路", "parameters": {"mu": 1}})


@pytest.mark.parametrize("observer", [ab.SpaceTime(every=1), ab.Profile(every=1)])
def test_legends_name_every_species(observer):
    cars = ["_slow", *"ABCDEFGHI"]
    model = ab.LatticeModel(cars=cars, holes=["O"], rules={f"{car} O -> O {car}": 1 for car in cars})
    run = ab.simulate(model, sites=20, cars=10, time=10, burn_in=0, observe=observer, rng=0)
    assert legend_of(ab.plot_recording(run.recordings[0]))[-len(cars) :] == cars


def test_a_comb_gets_its_mean():
    flow = np.arange(60) / 10
    height = np.where(np.arange(60) % 5, 0.1, 1)
    data = {"flow": flow, "probability_density": height, "probability_density_error": 0 * flow}
    comb = ab.Recording("flow-histogram", data, {"flow_step": 0.1}, {})
    assert line(ab.plot_recording(comb), "its mean over 5 neighbouring values")[1, 4:-4] == pytest.approx(
        0.28
    )
    smooth = replace(comb, data=data | {"probability_density": np.exp(-((flow - 3) ** 2))})
    assert legend_of(ab.plot_recording(smooth)) == ["simulation"]


@pytest.mark.parametrize("name", ab.figure_names())
def test_each_figure_draws(name, monkeypatch):
    # The law of jam sizes costs the square of the number of cars.
    smaller = {
        title: {label: (sites // 10, density) for label, (sites, density) in rings.items()}
        for title, rings in cluster_sizes.PANELS.items()
    }
    monkeypatch.setattr(cluster_sizes, "PANELS", smaller)
    figure = ab.figure(name, effort=0.002)
    assert all(ax.has_data() for ax in figure.axes)
    assert pyplot.gcf() is figure


def test_pyplot_finds_a_picture_but_not_a_failed_one(tasep):
    ax = ab.plot_diagram(tasep, seconds=0)
    with pytest.raises(ab.InputError):
        ab.plot_table(ab.Table(({"method": "jam"},), {}))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(ab.plot_diagram, tasep, seconds=0).result()
    assert (pyplot.gca(), len(pyplot.get_fignums())) == (ax, 1)


def test_a_loop_of_saved_pictures_keeps_only_the_last_open(tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    own = pyplot.figure()
    ab.save_plot(own, tmp_path / "own.png")
    table = ab.Table(({"density": 0.5, "flow": 0.2, "K": 0, "typical_flow": 0.2},), {})
    with warnings.catch_warnings(action="error"), pyplot.rc_context({"figure.max_open_warning": 3}):
        for _ in range(5):
            ax = ab.plot_table(table)
            ab.save_plot(ax, tmp_path / "a.png")
    assert list(map(pyplot.figure, pyplot.get_fignums())) == [own, ax.figure]


def test_the_command_keeps_away_from_pyplot(command, monkeypatch):
    monkeypatch.setattr(pyplot, "figure", lambda **_: pytest.fail("a window could open"))
    assert command("derive mm1 --plot a.svg").status == 0
    assert Path("a.svg").exists()


# Each cell, and the number of pictures that it must show. A figure comes first, before pyplot has a backend.
CELLS = {
    'import abtasep as ab\nab.figure("state-graphs")': 1,
    'drawn = ab.figure("state-graphs")': 1,
    "drawn": 1,
    'table = ab.fundamental_diagram("tasep", method="jam")\nab.plot_diagram(table, seconds=0)': 1,
    'ab.save_plot(ab.plot_state_graph("mm1", levels=1), "a.svg")\nNone': 1,
    'ab.plot_table(ab.large_deviations("mm1", density=0.5, flow="0.1,0.2")).figure': 1,
    'ab.plot_sweep(ab.sweep("tasep", density="0.2,0.4", method="jam", workers=1))\n'
    "ab.plot_recording(ab.Recording('largest-jam', {'time': [0], 'length': [[1]]}, {}, {}));": 2,
    'ab.plot_wave(ab.wave(parameters={"eta": 0.5, "kappa": 0.5, "nu": 10}, density=0.7))': 1,
    "import matplotlib.pyplot as plt\nab.plot_diagram(table, plt.gca(), seconds=0)\nplt.show()": 1,
    "None": 0,
}


@pytest.mark.optional
def test_a_notebook_shows_each_picture_once(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells]
    assert shown == list(CELLS.values())
