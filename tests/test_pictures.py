"""What the pictures show, and how they reach a file, a script's pyplot and a notebook."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import abtasep as ab
from abtasep.figures import cluster_sizes
from abtasep.methods import curves
from abtasep.methods.diagram.method import Settings
from abtasep.methods.diagram.planner import Runner, Task
from abtasep.methods.diagram.theories import Jam
from abtasep.methods.refined.estimate import Estimate
from abtasep.methods.refined.theory import RefinedTheory, _other_branch
from abtasep.plot.columns import points_in
from abtasep.plot.labels import symbol, title_of, with_error
from abtasep.plot.roads import _species_colours
from abtasep.sim.observers.loops import areas, at_the_quartiles, loops_in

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
    drawn = max(point.flow for point in curves.curve_through(points_in(saved), saved, AMPLE_SECONDS).points)
    assert drawn == pytest.approx(peak, rel=2e-3)


def test_the_first_point_goes_to_the_corner_at_the_peak():
    density = np.linspace(0, 1, 21)
    flow = np.where(density < 0.2097, 100 * density * (1 - 1.5 * density), 18.2 * (1 - density))
    points = list(map(curves.Point, density, flow))
    assert curves._next_density(points) == pytest.approx(0.2097, abs=0.003)


def test_a_sweep_over_density_is_a_diagram():
    table = ab.sweep("tasep", density="0.25,0.5", method="exact", sites=4, workers=1)
    assert legend_of(ab.plot_diagram(table)) == ["exact, 4 sites"]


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
    is_faulty = fault in ("no model", "other values")
    with pytest.warns(ab.InputWarning, match="only the rows") if is_faulty else nullcontext():
        (curve,) = ab.plot_diagram(table, seconds=0 if fault == "no time" else None).lines
    assert curve.get_label().endswith(", 3 points)") == (fault != "no time")
    assert np.isfinite(curve.get_ydata()).tolist() == [True, False, True, False, True]
    assert curve.get_marker() == "o"


@pytest.fixture
def a_second_a_point(monkeypatch):
    monkeypatch.setattr(curves, "time", SimpleNamespace(monotonic=itertools.count().__next__))


def test_a_curve_short_of_time_spreads_its_points_and_says_so(a_second_a_point):
    table = ab.fundamental_diagram("tasep", method="jam", density=0.2)
    with pytest.warns(ab.InputWarning, match="coarse.*`seconds`"):
        ax = ab.plot_diagram(table, seconds=np.int64(4))
    density, flow = line(ax, "jam (exact, 6 points)")
    assert density[np.isfinite(flow)] == pytest.approx([0, 0.2, 0.4, 0.6, 0.8, 1])


@pytest.mark.parametrize("words", ["fd tasep --method jam --density 0.25", "show saved.json"])
def test_the_command_waits_for_a_whole_curve(words, command, a_second_a_point, monkeypatch):
    ab.fundamental_diagram("tasep", method="jam", density=0.25).save("saved.json")
    drawn = []
    monkeypatch.setattr(ab, "save_plot", lambda ax, _: drawn.append(ax))
    assert command(f"{words} --plot a.png").status == 0
    assert np.isfinite(line(drawn[0], "jam (exact)")).all()


def test_a_live_point_has_every_digit_of_its_free_flow(monkeypatch):
    monkeypatch.setattr(RefinedTheory, "_estimate", lambda *_: Estimate(13.6, 0.05, 3, free_flow=14.9876))
    runner = Runner(ab.load_model("abtasep"), ["refined"], Settings())
    assert curves._computed(runner, Task("refined", None, None), 0.25).free_flow == 14.9876
    assert "free_flow" not in ab.fundamental_diagram(method="refined", density=0.25).to_json()


def test_a_sweep_is_drawn_and_titled_by_its_own_values():
    table = ab.sweep("tasep", {"mu": [0.5, 3]}, density="0.25,0.5", method="jam", workers=1)
    for draw in (ab.plot_diagram, ab.plot_sweep):
        assert draw(table.where(mu=3)).get_title() == r"tasep: $\mu$ = 3"
    ax = ab.plot_diagram(table)
    assert ax.get_title() == "tasep"
    assert [np.nanmax(line(ax, rf"jam (exact), $\mu$ = {mu}")[1]) for mu in (0.5, 3)] == pytest.approx(
        [0.125, 0.75]
    )


def test_diagrams_on_one_axes_are_told_apart():
    ax = Figure().subplots()
    for mu in (1, 2, 3):
        ab.plot_diagram(ab.fundamental_diagram("tasep", {"mu": mu}, method="jam", density=0.5), ax, seconds=0)
        ax.lines[0].set_label("mine")
    assert legend_of(ax) == ["mine", r"jam (exact), $\mu$ = 2", r"jam (exact), $\mu$ = 3"]
    assert (len({each.get_color() for each in ax.lines}), ax.get_title()) == (3, "tasep")
    ax.clear()
    for sites in (4, 6):
        table = ab.fundamental_diagram("tasep", method="exact,product-form", density=0.5, sites=sites)
        ab.plot_diagram(table, ax, seconds=0)
    assert {"exact, 4 sites", "product-form (exact, infinite ring), table of 6 sites"} < set(legend_of(ax))


@pytest.mark.parametrize(("factor", "words"), [(1.25, "\n20% below simulation (median)"), (1.01, "")])
def test_a_variance_that_misses_says_so_and_points_show_in_the_dark(tasep, factor, words):
    simulated = (
        row
        | {
            "method": "simulation",
            "variance": factor * row["variance"],
            "variance_error": row["variance"] / 50,
        }
        for row in tasep.rows
    )
    with pyplot.style.context("dark_background"):
        _, ax = ab.plot_diagram(ab.Table((*tasep.rows, *simulated), tasep.meta), seconds=0).figure.axes
    assert legend_of(ax)[0] == "jam (exact)" + words
    assert ax.containers[0].lines[0].get_markerfacecolor() == "#ffffff"


def test_a_typical_flow_is_not_joined_across_a_wide_step():
    table = ab.large_deviations("mm1", density=[0.1, 0.11, 0.12, 0.13, 0.5, 0.9], flow="0.05,0.08")
    ax = ab.plot_table(table)
    assert np.isnan(ax.lines[0].get_ydata()).sum() == 2
    assert ax.get_xlim()[1] == 1


def test_a_state_graph_names_only_what_it_has():
    assert legend_of(ab.plot_state_graph("mm1", levels=1)) == ["arrival", "departure"]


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
    (point,) = points_in(ab.Table((row,), {}))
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
    below = [np.mean(areas(loops) < area) for area in areas(at_the_quartiles(loops))]
    assert below == pytest.approx([0.25, 0.5, 0.75], abs=0.01)


def test_the_legend_of_loops_hides_nothing():
    angle = np.linspace(0, 20 * np.pi, 200)[None]
    data = {"density": np.cos(angle), "flow": -np.sin(angle)}
    ax = ab.plot_recording(ab.Recording("hysteresis", data, {"area_rate": -1, "area_rate_error": 0.1}, {}))
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_title().get_text().startswith("9 of 9 loops turn clockwise")
    assert 0 < ax.get_legend().get_window_extent().y0 < ax.get_legend().get_window_extent().y1 < ax.bbox.y0


def test_labels_are_mathematics():
    assert title_of(ab.load_model("abtasep")._meta()).startswith(
        r"abtasep: $\mu_{a}$ = 100, $\mu_{b}$ = 10, $\gamma$"
    )
    parameters = {"a": "2/125", "b": "314159/100000", "c": "1/3"}
    assert title_of({"model": "m", "parameters": parameters}) == "m: $a$ = 0.016, $b$ = 3.14159, $c$ = 1/3"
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


def test_six_species_have_colours_far_apart():
    pairs = itertools.combinations(_species_colours(6), 2)
    assert min(np.linalg.norm(one - other) for one, other in pairs) > 0.4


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
        ab.plot_table(ab.Table(({"K": 0, "density": "x"},), {}))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(ab.plot_diagram, tasep, seconds=0).result()
    assert (pyplot.gca(), len(pyplot.get_fignums())) == (ax, 1)


@pytest.mark.parametrize("is_notebook", [False, True])
def test_saving_closes_our_figures_in_a_script_and_the_users_stays_current(
    is_notebook, tmp_path, monkeypatch
):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    own = pyplot.figure()
    ab.save_plot(own, tmp_path / "own.png")
    table = ab.Table(({"density": 0.5, "flow": 0.2, "K": 0, "typical_flow": 0.2},), {})
    with pyplot.rc_context({"interactive": is_notebook}):
        for _ in range(2):
            ax = ab.plot_table(table)
            assert pyplot.gcf() is own
            ab.save_plot(ax, tmp_path / "a.png")
    assert (pyplot.gcf(), len(pyplot.get_fignums())) == (own, 3 if is_notebook else 1)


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
    'for _ in range(2): ab.save_plot(ab.plot_state_graph("mm1", levels=1), "a.svg")': 2,
    'ab.plot_table(ab.large_deviations("mm1", density=0.5, flow="0.1,0.2"))': 1,
    'ab.plot_sweep(ab.sweep("tasep", density="0.2,0.4", method="jam", workers=1))\n'
    "ab.plot_recording(ab.Recording('largest-jam', {'time': [0], 'length': [[1]]}, {}, {}));": 2,
    'ab.plot_wave(ab.wave(parameters={"eta": 0.5, "kappa": 0.5, "nu": 10}, density=0.7))': 1,
    "import matplotlib.pyplot as plt\nab.plot_diagram(table, plt.gca(), seconds=0)\nplt.show()": 1,
    "ax = ab.plot_diagram(table, seconds=0)\ndisplay(ax.figure)\nassert plt.gca() is ax\nplt.close()": 1,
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
