import csv

import numpy as np
import pytest
import sympy as sp

import abtasep as ab
from abtasep.cli.grammar import OBSERVERS
from abtasep.models.lattices.moves import Move, MoveSet, Sites
from abtasep.models.system import LatticeSystem
from abtasep.sim.observers.recording import start_recorders
from abtasep.sim.observers.scene import Batch, Scene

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


def test_a_recording_is_a_result_that_shows_only_its_summary():
    (recording,) = ab.simulate(**RUN, observe=ab.LargestJam()).recordings
    assert isinstance(recording, ab.Result)
    assert len(recording.table().rows) == recording.size == 1001
    assert "largest-jam, 1 × 1001" in repr(recording)
    assert recording._repr_html_().count("<tr>") == 2


CAR, HOLE, WALL = range(3)
HOP = Move((CAR, HOLE), (HOLE, CAR), sp.S.One, 1)
JUMP = Move((CAR, HOLE, HOLE), (HOLE, HOLE, CAR), sp.Rational(5, 4), 2)


def recording_of(observer, moves, states, hops=None, is_open=False):
    """Of a run made by hand, with one state for each unit of time."""
    states = np.array(states, np.uint8)

    class WithTheseMoves(LatticeSystem):
        rules = MoveSet(2, 1, is_open, tuple(moves))

    model = ab.load_model("open-tasep" if is_open else "tasep")
    scene = Scene(WithTheseMoves(model, states.shape[1] - is_open, 1), len(states) - 1, 1)
    (recorder,) = start_recorders([observer], scene)
    numbers = np.arange(len(states))
    recorder.record(Batch(0, numbers, states, numbers * 0 if hops is None else np.array(hops)))
    return recorder.recording({})


def test_the_flow_counts_moves_of_three_sites_round_the_ring():
    states = [[HOLE, CAR, HOLE, CAR, HOLE]] * 9
    path = recording_of(ab.Hysteresis(1), [HOP, JUMP], states)
    assert path["flow"] == pytest.approx((1 + 1 + 2.5) / 5)
    assert path["free_flow"] == pytest.approx(2 * (1 + 2.5) / 5)
    histogram = recording_of(ab.FlowHistogram(1), [HOP, JUMP], states)
    assert histogram["flow"] == pytest.approx([4.5 / 5])
    assert histogram["flow_step"] == pytest.approx(0.5 / 5)


@pytest.mark.parametrize(("sites", "jumps"), [(Sites(0, -1), 2), (Sites(0, 2), 0), (Sites(-3, -1), 0)])
def test_the_flow_of_an_open_road_keeps_each_move_to_its_sites(sites, jumps):
    state = [HOLE, HOLE, CAR, HOLE, HOLE, CAR, HOLE, HOLE, CAR, WALL]
    path = recording_of(ab.Hysteresis(1), [JUMP._replace(sites=sites)], [state] * 9, is_open=True)
    assert path["flow"] == pytest.approx(jumps * 2.5 / 8)


def test_a_detector_counts_a_car_that_jumps_over_it():
    states = [np.roll([CAR, HOLE, HOLE, HOLE, HOLE, HOLE], 2 * step) for step in range(10)]
    detector = recording_of(ab.LoopDetector(1, site=3, looks=1), [JUMP], states, hops=range(0, 20, 2))
    assert detector["flow"].tolist() == [[0, 1, 0] * 3]
    assert not detector["occupancy"].any()
