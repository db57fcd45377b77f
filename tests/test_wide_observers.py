"""Observers and endings on wider models, fed with paths that the brute force walks."""

import numpy as np
import pytest
from brute_force import transitions_of
from hypothesis import given
from matplotlib.figure import Figure
from wide_models import KLS, LEAPS, LONG_CARS, SLOW_SITE, lattice, open_road, plain, wide_roads

import abtasep as ab
from abtasep.models.system_input import read_system
from abtasep.sim.diagnostics.site_endings import SiteEndings
from abtasep.sim.observers.recording import start_recorders
from abtasep.sim.observers.scene import Batch, Scene

STEPS = 60


def cars_in(text):
    return [site for site, name in enumerate(text) if name not in "O*"]


def shift_of(before, after):
    old, new = cars_in(before), cars_in(after)
    return sum(new) - sum(old) if len(old) == len(new) else 0


class Walk:
    """Some steps of a road, each drawn evenly from those that are possible, and one unit of time apart."""

    def __init__(self, definition, start):
        self.system = read_system([lattice(definition)], start=start)
        self.transitions = transitions_of(definition, len(start))
        self.roads = [start]
        self.shifts = []
        generator = np.random.default_rng(0)
        for _ in range(STEPS):
            steps = self.transitions(self.roads[-1]) or [(self.roads[-1], 0, "", "")]
            road, _, before, after = steps[generator.integers(len(steps))]
            self.roads.append(road)
            self.shifts.append(shift_of(before, after))

    def state(self, road):
        species = self.system.model.species
        return np.array([*map(species.index, road), *[len(species)] * self.system.model.is_open], np.uint8)

    def recording(self, observer):
        (recorder,) = start_recorders([observer], Scene(self.system, STEPS, 1))
        states = np.array(list(map(self.state, self.roads)))
        recorder.record(Batch(0, np.arange(STEPS + 1), states, np.cumsum([0, *self.shifts])))
        return recorder.recording({})

    def flows(self):
        by_road = [
            [rate * shift_of(*rule) for _, rate, *rule in self.transitions(road)] for road in self.roads
        ]
        return np.array([float(sum(terms)) for terms in by_road]) / self.system.bonds


@given(wide_roads())
def test_the_instantaneous_flow_is_that_of_the_brute_force(road):
    walk = Walk(*road)
    assert walk.recording(ab.Hysteresis(1))["flow"][0] == pytest.approx(walk.flows())
    histogram = walk.recording(ab.FlowHistogram(1))
    assert (
        abs(histogram["flow"] @ histogram["probability"] - walk.flows().mean()) <= histogram["flow_step"] / 2
    )


def test_the_flow_of_another_road_is_rejected():
    walk = Walk(SLOW_SITE, "AAAOOO")
    walk.transitions = transitions_of(plain({"AO -> OA": 1}), 6)
    assert walk.recording(ab.Hysteresis(1))["flow"][0] != pytest.approx(walk.flows())


@given(wide_roads(is_open=False))
def test_the_detectors_of_a_ring_count_each_hop_once_and_conserve_cars(road):
    walk = Walk(*road)
    counts = np.array(
        [walk.recording(ab.LoopDetector(1, site, looks=1))["flow"][0] for site in range(walk.system.sites)]
    )
    is_car = np.array([[name != "O" for name in road] for road in walk.roads], int)
    assert counts.sum(axis=0).tolist() == walk.shifts
    assert (np.roll(counts, 1, axis=0) - counts).tolist() == np.diff(is_car.T).tolist()


@pytest.mark.parametrize(
    "definition",
    [
        open_road(2),
        plain(
            LEAPS["rules"] | {"AAO -> OAA": 1}, left={"O*O -> O*A": 1}, right={"A* -> O*": 1, "OA -> AO": 1}
        ),
        plain({"AO -> OA": 1, "OA -> AO": 1}, left={"OO -> AA": 1}, right={"A -> O": 1, "O -> A": 1}),
    ],
    ids=["long cars", "doors away from the ends", "pairs enter"],
)
def test_a_detector_on_an_open_road_counts_the_cars_that_hop_past_it(definition):
    walk = Walk(definition, "OOOOO")
    keeps_cars = np.diff([road.count("A") for road in walk.roads]) == 0
    for site in range(4):
        gains = np.diff([road[site + 1 :].count("A") for road in walk.roads])
        counts = walk.recording(ab.LoopDetector(1, site, looks=1))["flow"][0]
        assert counts.tolist() == (gains * keeps_cars).tolist()
    assert counts.any()
    assert not keeps_cars.all()


def test_a_detector_refuses_cars_that_enter_at_two_sites():
    two_doors = plain({"AO -> OA": 1}, left={"OO -> AO": 1, "OO -> OA": 1}, right={"A -> O": 1})
    with pytest.raises(ab.InputError, match="here they do so at several"):
        Walk(two_doors, "OOOOO").recording(ab.LoopDetector(1, looks=1))


@pytest.mark.parametrize(
    ("definition", "start", "speeds"),
    [
        (SLOW_SITE, "OOAAOO", 1 / 4 + 1),
        (LEAPS, "AAOOO", 2 * (1 + 2 / 3)),
        (KLS, "AAOOO", 2 * 6 / 5),
        (open_road(2), "OAOAO", 1 / 3 + 1),
    ],
)
def test_the_free_flow_takes_each_car_alone_at_its_site(definition, start, speeds):
    assert Walk(definition, start).recording(ab.Hysteresis(1))["free_flow"][0, 0] == pytest.approx(
        speeds / len(start)
    )


def test_a_profile_has_the_rates_of_a_road_that_is_not_uniform():
    assert Walk(SLOW_SITE, "AAAOOO").recording(ab.Profile(1))["hop_rate"].tolist() == [1, 1, 1 / 4, 1, 1, 1]
    assert "hop_rate" not in Walk(KLS, "AAAOOO").recording(ab.Profile(1)).data


@pytest.mark.parametrize("observer", [ab.JamSizes(1), ab.LargestJam(1)])
def test_cars_that_never_touch_are_said_to_make_no_jams(observer):
    for definition, start in ((LONG_CARS, "AOOOAOOO"), (open_road(2), "OOOOO")):
        assert (
            "no rule of this model brings two cars so close"
            in Walk(definition, start).recording(observer).warnings[0]
        )
    for definition in (KLS, LEAPS):
        assert Walk(definition, "AOOOAOOO").recording(observer).warnings == []


def without_plain_hops(definition):
    """Only the drawn rules are left, so the road often stops."""
    rules = {rule: rate for rule, rate in definition["rules"].items() if rule not in ("AO -> OA", "BO -> OB")}
    return definition | {"rules": rules | {"AOO -> OAO": "mu"}}


@given(wide_roads())
def test_an_ending_sees_every_frozen_road_and_invents_no_standstill(road):
    definition, start = road
    walk = Walk(without_plain_hops(definition), start)
    endings = SiteEndings(walk.system)
    names = walk.system.model.species
    for step in range(0, STEPS, 6):
        ending = endings.of(walk.state(walk.roads[step]), is_compared=True)
        assert ending.is_frozen == (not walk.transitions(walk.roads[step]))
        assert not (ending.is_stopped and any(walk.shifts[step:]))
        counts = [[road.count(name) for name in names] for road in walk.roads[step:]]
        assert set(map(tuple, np.diff(counts, axis=0).tolist())) <= ending.changes | {(0,) * len(names)}


def test_a_long_run_of_a_mixture_is_drawn_from_a_frame_in_which_its_platoon_stands():
    ring = {"sites": 250, "cars": "F=9,S=1", "time": 20_000, "burn_in": 2000, "rng": 1}
    run = ab.simulate("trucks", **ring, observe=[ab.SpaceTime(), ab.SpaceTime(every=40)])
    by_default, whole = run.recordings
    assert (by_default["time"].max(), whole["time"].max()) == (500, 20_000)
    assert "only the first 500" in by_default.warnings[-1]
    assert whole["mean_speed"] == pytest.approx(run.flow / run.density)

    ax = ab.plot_recording(whole, Figure().subplots())
    assert "frame that moves" in ax.get_xlabel()
    red, _, blue = np.moveaxis(ax.images[0].get_array(), -1, 0)
    steps = np.diff((red - blue).argmax(axis=1))  # of the truck, which is orange
    assert np.median(abs(steps)) < 6 < np.median(abs(np.diff(whole["density_S"].argmax(axis=1))))


@pytest.mark.parametrize("slow", [0.3, 0])
def test_a_profile_shows_the_queue_before_a_shaded_bottleneck(slow):
    run = ab.simulate(
        "bottleneck", {"slow": slow}, sites=50, cars=20, time=2000, burn_in=500, observe=ab.Profile(), rng=1
    )
    (profile,) = run.recordings
    assert profile["density"][15:20].min() > 0.8 > 0.2 > profile["density"][32:45].max()
    shades = ab.plot_recording(profile, Figure().subplots()).images[0].get_array()[0, :, -1]
    assert np.flatnonzero(shades).tolist() == list(range(20, 31))
