"""Every kernel on wider models, against small roads that are solved apart from the simulator."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from brute_force import brute_force
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from wide_models import KNOWN, LONG_CARS, SLOW_SITE, TWO_KINDS, lattice, open_road, plain, wide_roads

import abtasep as ab
from abtasep._support.storage import Store
from abtasep.models.system_input import read_system
from abtasep.sim.engine import NO_PAUSES
from abtasep.sim.kernels.channels import picking, waits
from abtasep.sim.kernels.channels.block_thinning import BlockThinning
from abtasep.sim.kernels.channels.blocks import BlockTables, block_length
from abtasep.sim.kernels.channels.event_tables import EventTables
from abtasep.sim.kernels.channels.rejection_free import ChannelEvents
from abtasep.sim.road import Road

FORMAT_1 = Path(__file__).parent / "data" / "format-1"
SINGLE_KERNELS = ["thinning", "blocks", "rejection-free"]
KERNELS = [*SINGLE_KERNELS, "lanes"]
ERRORS_ALLOWED = 5
SEEDS = 60
PASSING = TWO_KINDS | {"rules": TWO_KINDS["rules"] | {"FS -> SF": "1/4"}}


def run(definition, kernel, time=20_000, rng=1, **more):
    """Simulate on this kernel. Lanes are 50 roads, each for a tenth of the time. Blocks are one way of thinning."""
    choice = {"kernel": kernel.replace("blocks", "thinning"), "time": time}
    if kernel == "lanes":
        choice = {"replicas": 50, "time": time / 10}
    with pytest.MonkeyPatch.context() as patch:
        # Small roads too get lanes, whether or not they pay.
        patch.setattr("abtasep.sim.lane_groups.settled_work_rate", lambda road: np.inf)
        patch.setattr("abtasep.sim.road_kernels._LEAST_THINNED_SITES", 0)
        patch.setattr(BlockTables, "work_rate", lambda *_: 1 if kernel == "blocks" else np.inf)
        more = {"burn_in": 300, "workers": 1} | more
        return ab.simulate(lattice(definition), **choice, rng=rng, **more)


def misses(result, truth):
    """The names of the estimates that are too many errors from the truth."""
    compared = {
        "flow": (result.flow, result.flow_error, truth.flow),
        "variance": (result.variance, result.variance_error, truth.variance),
    }
    if result.cars is None:
        compared["density"] = (result.mean_density, result.mean_density_error, truth.density)
    for name, flow in result.flows.items():
        compared[name] = (flow, result.flow_errors[name], truth.flows[name])
    return {
        name
        for name, (value, error, exact) in compared.items()
        if abs(value - exact) > ERRORS_ALLOWED * error + 1e-8
    }


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("name", KNOWN)
def test_reference_flows(name, kernel):
    definition, start, flow = KNOWN[name]
    result = run(definition, kernel, time=60_000, start=start)
    assert result.meta["kernels"] == [kernel.replace("blocks", "thinning")]
    assert abs(result.flow - flow) < ERRORS_ALLOWED * result.flow_error < 0.08 * flow


@st.composite
def roads_with_more_species(draw):
    """A drawn road, perhaps with a site where some rates are 0, and with a second species of hole."""
    definition, start = draw(wide_roads())
    if draw(st.booleans()):
        definition["zones"] = [*definition.get("zones", []), {"from": 1, "to": 1, "parameters": {"mu": 0}}]
    if len(start) == 4 and draw(st.booleans()):
        definition["holes"] = ["O", "P"]
        definition["rules"] |= {"O*A -> P*A": "w", "P -> O": 2, "AP -> PA": "1/2"}
    return definition, start


@settings(max_examples=20)
@given(roads_with_more_species())
def test_every_kernel_agrees_with_the_exact_chain(road):
    definition, start = road
    truth = brute_force(definition, start)
    assume(truth is not None)
    for kernel in KERNELS:
        assert not misses(run(definition, kernel, start=start), truth), kernel


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_slightly_wrong_road_is_rejected(kernel):
    result = run(open_road(2), kernel, time=1e6, start="OOOOO")
    assert not misses(result, brute_force(open_road(2), "OOOOO"))
    wrong = open_road(2) | {"left": {"OO -> AO": "3/5"}}
    assert misses(result, brute_force(wrong, "OOOOO")) >= {"flow", "density"}
    wrong = open_road(2) | {"parameters": {"w": [1, "1/3", "5/2", 1, "1/2"]}}
    assert "variance" in misses(result, brute_force(wrong, "OOOOO"))


@pytest.mark.parametrize("kernel", KERNELS)
def test_kinds_that_pass_have_flows_of_their_own(kernel):
    leaping = TWO_KINDS | {"rules": TWO_KINDS["rules"] | {"FSO -> OSF": 1}}
    for definition in (PASSING, leaping):
        result = run(definition, kernel, start="FFSOOOO")
        assert sum(result.flows.values()) == pytest.approx(result.flow)
        assert not misses(result, brute_force(definition, "FFSOOOO"))
        assert "F" in misses(result, brute_force(TWO_KINDS, "FFSOOOO"))


@pytest.mark.parametrize("kernel", SINGLE_KERNELS)
def test_the_middle_of_a_long_road_is_run_like_its_ends(kernel):
    # Cars of length 10 are a TASEP on a ring that is shorter by 9 sites for each: 8 cars on 48 sites here.
    long_cars = plain({f"A{'O' * 10} -> OA{'O' * 9}": 1})
    result = run(long_cars, kernel, sites=120, cars=8, burn_in=2_000)
    assert abs(result.flow - 8 * 40 / 47 / 120) < ERRORS_ALLOWED * result.flow_error < 0.002


@given(wide_roads(by_site=False), st.integers(0, 99))
def test_the_open_channels_are_still_known_after_many_events(road, seed):
    # Long enough to have a middle, and with rates of 0 at any distance from the ends.
    sites = 60
    generator = np.random.default_rng(seed)
    definition = road[0] | {"parameters": {"mu": 1, "w": generator.integers(0, 4, sites).tolist()}}
    size = {} if "left" in definition else {"cars": 25}
    process = Road(read_system([lattice(definition)], start="uniform", **size))
    channels = process.kernels.channels
    start = process.start(generator)
    by_blocks = BlockThinning(BlockTables(channels), start, generator)
    by_events = ChannelEvents(EventTables(channels), start, generator)
    for engine, unmet in ((by_blocks, by_blocks._road.unmet), (by_events, by_events._lists.unmet)):
        engine.begin(300)
        list(engine.advance(NO_PAUSES, None))
        assert np.array_equal(unmet == 0, channels.unmet_needs(engine.state()).ravel() == 0)
    tags = by_blocks._road.open_tags
    assert sorted(tags[tags > 0] - 1) == np.flatnonzero(by_blocks._road.unmet == 0).tolist()


@pytest.mark.parametrize(
    ("rule", "length"),
    [("AO -> OA", 2), ("AOOO -> OAOO", 4), ("A*O -> O*A", 1), ("OAOA -> OOAA", 2), ("AAOO -> AOAO", 4)],
)
def test_a_block_ends_where_a_move_can_be_open_twice(rule, length):
    (move,) = read_system([lattice(plain({rule: 1}))], sites=9, cars=3).rules.moves
    assert block_length(move) == length


def test_dense_long_cars_are_thinned_by_blocks():
    rates = np.linspace(0.5, 2, 200)
    process = Road(read_system([ab.load_model("long-cars", {"mu": rates})], cars=40, start="uniform"))
    generator = np.random.default_rng(0)
    spaced = np.tile(np.array([0, 1, 1, 1, 1], np.uint8), 40)
    assert isinstance(process.engine(spaced, generator), BlockThinning)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_long_open_road_has_the_flow_and_density_of_its_reservoirs(kernel):
    # With entry at d and exit at 1 - d, the sites are independent, and each holds a car with the chance d.
    road = plain({"AO -> OA": 1}, left={"O -> A": 0.3}, right={"A -> O": 0.7}, outside="O")
    result = run(road, kernel, time=100_000, sites=100, burn_in=2_000)
    assert abs(result.flow - 0.21) < ERRORS_ALLOWED * result.flow_error < 0.01
    assert abs(result.mean_density - 0.3) < ERRORS_ALLOWED * result.mean_density_error < 0.03


@pytest.mark.parametrize("kernel", KERNELS)
def test_rules_may_reach_both_ways_around_a_ring_of_their_own_width(kernel):
    definition = plain({"A****O -> O****A": 1, "O***AO -> O***OA": 2, "A***AO -> A***OA": "1/2"})
    assert not misses(run(definition, kernel, start="AAOAOO"), brute_force(definition, "AAOAOO"))


def test_rates_far_apart_leave_no_rounding_behind():
    stiff = plain({"AO -> OA": "w"}, parameters={"w": ["1e12", "1e-3", "3e-3", "7e11", "1e-3"]})
    result = run(stiff, "auto", time=2e7, start="AAOOO", burn_in=1e5)
    exact = brute_force(stiff, "AAOOO").flow
    assert abs(result.flow - exact) < ERRORS_ALLOWED * result.flow_error < 0.05 * exact
    with pytest.raises(ab.InputError, match="rates are too far apart"):
        run(stiff, "thinning", start="AAOOO")


@pytest.mark.parametrize(
    "weights",
    [[5, 1, 0.01], [1] * 998 + [0.5, 0.1], [3] + [1] * 5_000, np.linspace(2, 0.1, 5_000)],
    ids=["few", "nearly even", "many, nearly even", "many"],
)
def test_channels_are_picked_in_proportion_to_their_weights(weights):
    weights = np.array(weights, float)
    guide = picking.guide_of(weights)
    picker = picking.new_picker(guide, np.random.default_rng(0))
    counts = np.zeros(len(weights))
    for _ in range(2_000):
        picking.pick_batch(guide, picker)
        counts += np.bincount(picker.picks, minlength=len(weights))

    def excess(shares):
        expected = counts.sum() * shares / shares.sum()
        chi_squared = ((counts - expected) ** 2 / expected).sum()
        return (chi_squared - len(shares)) / np.sqrt(2 * len(shares))

    assert excess(weights) < ERRORS_ALLOWED
    assert excess(weights * (1 + 0.02 * (np.arange(len(weights)) % 2))) > ERRORS_ALLOWED


def test_the_vector_logarithm_is_that_of_numpy():
    batch = waits.new_waits(np.random.default_rng(0))
    for _ in range(100):
        bits = np.empty_like(batch.words)
        picking.fill(batch.vector_rngs.copy(), bits)
        waits.refill(batch.values, batch.vector_rngs, batch.words)
        uniforms = ((bits.ravel() >> np.uint64(12)) + 0.5) / 2**52
        assert batch.values == pytest.approx(-np.log(uniforms), rel=2e-15, abs=0)


@pytest.mark.parametrize("replicas", [1, 64])
def test_intervals_cover_the_flow_and_the_density(replicas):
    sizes = {"sites": 32, "time": 2_000, "burn_in": 500, "replicas": replicas, "workers": 1}
    model = ab.load_model("open-tasep", {"alpha": 0.3, "beta": 0.7})
    runs = [ab.simulate(model, **sizes, rng=seed) for seed in range(SEEDS)]
    assert runs[0].meta["kernels"] == ["lanes" if replicas > 1 else "thinning"]
    for name, truth in (("flow", 0.21), ("mean_density", 0.3)):
        deviations = [(getattr(run, name) - truth) / getattr(run, f"{name}_error") for run in runs]
        # Their root mean square is 1 for honest errors, give or take 1 / sqrt(2 SEEDS).
        assert abs(np.sqrt(np.mean(np.square(deviations))) - 1) < 4 / np.sqrt(2 * SEEDS), name


def test_a_density_that_wanders_gets_a_warning():
    # Where entry and exit are equally slow, the rear of the queue wanders over the whole road.
    rates = {"alpha": 0.2, "beta": 0.2}
    runs = [
        ab.simulate("open-tasep", rates, sites=60, time=4_000, burn_in=4_000, rng=seed) for seed in range(10)
    ]
    assert sum("mean density" in " ".join(run.warnings) for run in runs) > 5


@pytest.mark.parametrize("kernel", SINGLE_KERNELS)
def test_pauses_leave_the_run_as_it_is(kernel):
    alone = run(open_road(2), kernel)
    watched = run(open_road(2), kernel, observe=ab.Profile(0.7))
    assert watched.table().rows == alone.table().rows
    assert watched.configuration == alone.configuration


@pytest.mark.parametrize("kernel", KERNELS)
def test_an_interrupted_run_resumes_bit_for_bit(kernel, tmp_path, monkeypatch):
    monkeypatch.setattr("abtasep.sim.run._LEAST_EPOCH_WORK", 10_000)
    unbroken = run(open_road(2), kernel)
    put = Store.put

    def interrupt(store, name, content):
        put(store, name, content)
        if content["epoch"] == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Store, "put", interrupt)
    saving = {"checkpoint": tmp_path / "saved", "checkpoint_every": 0}
    with pytest.raises(KeyboardInterrupt):
        run(open_road(2), kernel, **saving)
    assert run(open_road(2), kernel, **saving).table().rows == unbroken.table().rows


# The events are those of the release's own unbroken runs.
@pytest.mark.parametrize(
    ("folder", "model", "arguments", "events"),
    [
        ("half-open-road", "open-tasep", {"sites": 100, "time": 1e5}, 2557890),
        ("half-two-kinds", lattice(PASSING), {"start": "FFSOOOFSOO", "time": 1e6, "burn_in": 10}, 2276577),
    ],
)
def test_checkpoints_of_the_release_finish_without_what_they_lack(folder, model, arguments, events, tmp_path):
    saved = shutil.copytree(FORMAT_1 / folder, tmp_path / "saved")
    result = ab.simulate(model, **arguments, checkpoint=saved)
    assert (result.events, result.mean_density, result.flows) == (events, None, {})


@pytest.mark.parametrize("start", ["uniform", "jam"])
def test_kinds_start_in_a_random_order(start):
    def first_state(rng):
        model = lattice(TWO_KINDS)
        return ab.simulate(model, sites=30, cars={"F": 9, "S": 6}, start=start, time=1e-9, burn_in=0, rng=rng)

    states = [first_state(rng).configuration for rng in (1, 1, 2)]
    assert states[0] == states[1]
    assert states[0].replace("O", "") != states[2].replace("O", "")
    assert (states[0].count("F"), states[0].count("S")) == (9, 6)
    assert ("O" in states[0].strip("O")) == (start == "uniform")


@pytest.mark.parametrize("kernel", ["auto", "car-lists", "rejection-free"])
def test_kinds_that_cannot_pass_share_the_flow(kernel):
    result = run(TWO_KINDS, kernel, sites=7, cars=3, mix={"F": "2/3"})
    assert not misses(result, brute_force(TWO_KINDS, "FFSOOOO"))
    assert result.table().columns[-4:] == ["flow_F", "flow_F_error", "flow_S", "flow_S_error"]


def test_a_checkpoint_knows_its_kinds(tmp_path):
    saving = {"sites": 7, "checkpoint": tmp_path / "saved", "checkpoint_every": 0}
    run(TWO_KINDS, "auto", cars={"F": 2, "S": 1}, **saving)
    with pytest.raises(ab.StorageError, match="counts"):
        run(TWO_KINDS, "auto", cars={"F": 1, "S": 2}, **saving)


def test_only_a_road_whose_cars_come_and_go_has_a_mean_density():
    assert "mean_density" not in run(SLOW_SITE, "auto", sites=6, cars=3).table().columns
    ramps = {"enter": 1, "leave": 3}
    result = ab.simulate("ramps", ramps, sites=20, time=500, burn_in=10, rng=1)
    assert result.density is None
    assert (
        abs(result.table().rows[0]["mean_density"] - 1 / 4)
        < ERRORS_ALLOWED * result.mean_density_error
        < 0.03
    )


@pytest.mark.parametrize("kernel", ["auto", "rejection-free"])
def test_a_road_on_which_nothing_can_happen_ends(kernel):
    for definition in (LONG_CARS, plain({"A*O -> O*A": "w"}, parameters={"w": [0] * 6})):
        result = run(definition, kernel, start="AOAOAO")
        assert (result.flow, result.events, result.converged) == (0, 0, False)


def test_what_does_not_apply_is_refused():
    with pytest.raises(ab.InputError, match="car-lists needs a ring whose sites are alike"):
        run(SLOW_SITE, "car-lists", sites=6, cars=3)
    # The first release took any name for an open road.
    assert ab.simulate("open-tasep", sites=6, time=10, kernel="car-lists").meta["kernels"] == [
        "rejection-free"
    ]
    with pytest.raises(ab.LimitError, match="up to 7,500,000 sites"):
        ab.simulate("kls", sites=8_000_000)
