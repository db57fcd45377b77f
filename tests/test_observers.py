import csv

import numpy as np
import pytest

import abtasep as ab
from abtasep.cli.parser import OBSERVERS

RUN = {"sites": 60, "cars": 20, "time": 30, "burn_in": 2, "rng": 3}


@pytest.mark.parametrize("kernel", ["thinning", "car-lists", "rejection-free"])
def test_observing_leaves_the_run_as_it_is(kernel):
    watched = ab.simulate(**RUN, kernel=kernel, observe=[getattr(ab, name)() for name in OBSERVERS.values()])
    plain = ab.simulate(**RUN, kernel=kernel)
    assert (watched.table().rows, watched.configuration) == (plain.table().rows, plain.configuration)


@pytest.mark.parametrize("name", OBSERVERS)
def test_each_recording_is_exported_and_drawn(command, tmp_path, name):
    result = command(f"simulate --sites 30 --time 20 --burn-in 1 --observe {name} --out a.csv --plot a.png")
    assert name in result.out
    with open("a.csv") as file:
        assert len(list(csv.DictReader(file))) > 5
    assert (tmp_path / "a.png").exists()


def test_a_run_goes_on_from_its_final_state():
    first = ab.simulate(**RUN)
    (picture,) = ab.simulate(start=first, time=1, observe=ab.SpaceTime(), rng=0).recordings
    assert picture["density_B"][0].tolist() == [site == "B" for site in first.configuration]


def test_a_jam_as_the_start_on_a_binned_road():
    run = ab.simulate(sites=100_000, density=0.2, start="jam", time=1, observe=ab.SpaceTime(0.5, 10), rng=0)
    assert run.recordings[0]["density"][0].tolist() == [0] * 4 + [1] * 2 + [0] * 4


@pytest.mark.parametrize(
    ("alpha", "beta", "bulk"),
    [(0.2, 0.7, 0.2), (0.7, 0.2, 0.8), (0.8, 0.8, 0.5)],
    ids=["low", "high", "maximal"],
)
def test_the_three_phases_of_the_open_tasep(alpha, beta, bulk):
    rates = {"alpha": alpha, "beta": beta}
    run = ab.simulate("open-tasep", rates, sites=200, time=1e5, burn_in=1e4, observe=ab.Profile(), rng=0)
    assert run.recordings[0]["density"][80:120].mean() == pytest.approx(bulk, abs=0.02)
    assert run.flow == pytest.approx(bulk * (1 - bulk), abs=0.004)


def test_the_bump_of_small_rings_fades():
    def height(sites):
        law = np.array(ab.jam_sizes(sites=sites, density=0.35).column("probability")[1:])
        return law[1:][np.diff(law) > 0].max()

    assert height(400) > 2 * height(1000) > 4 * height(2500)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("--sites 1000 --time 1e6 --observe space-time --every 0.001", "sample at most every"),
        ("--start AOXO", "unknown species 'X'"),
        ("--start AOBO --sites 5", "has 4 sites"),
        ("open-tasep --cars 3", "leave out --cars"),
        ("--plot a.png", "--observe"),
    ],
)
def test_refusals(refused, text, message):
    assert message in refused(f"simulate {text}")


@pytest.mark.parametrize("name", ab.figure_names())
def test_each_figure_draws(name):
    assert all(ax.has_data() for ax in ab.figure(name, effort=0.004).axes)
