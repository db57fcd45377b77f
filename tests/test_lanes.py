import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import abtasep as ab
from abtasep.models.lattices.bonds import bonds_of
from abtasep.models.lattices.moves import moves_of
from abtasep.sim.kernels import lane_kernel, lanes
from abtasep.sim.kernels.car_form import car_tables
from abtasep.sim.kernels.lane_kernel import GAP_UNIT, LANE_GENERATORS, LANES
from abtasep.sim.kernels.xoroshiro import seeded_rng

RUN = "dict(sites=50, cars=12, time=50, burn_in=5, replicas=40, rng=7)"


@pytest.mark.parametrize(
    ("model", "sites", "cars"), [("abtasep", 10, 5), ("three-speed", 7, 3), ("abtasep", 4, 1)]
)
def test_lanes_have_the_exact_moments(model, sites, cars):
    run = ab.simulate(model, sites=sites, cars=cars, time=6000, burn_in=50, replicas=40, rng=0)
    truth = ab.exact(model, sites=sites, cars=cars)
    assert run.meta["kernels"] == ["lanes"]
    assert abs(run.flow - truth.flow) <= 4.5 * run.flow_error + 1e-6 * run.flow < 0.01 * run.flow
    assert abs(run.variance - truth.variance) <= 4.5 * run.variance_error <= 0.03 * run.variance


@pytest.mark.parametrize(
    ("model", "sites", "cars", "time", "truth"),
    [("tasep", 100, 30, 1500, 30 * 70 / 9900), ("abtasep", 10, 5, 100, 23.546866567818757)],
)
def test_pooled_intervals_cover_the_truth(model, sites, cars, time, truth):
    settings = {"sites": sites, "cars": cars, "time": time, "burn_in": time / 5, "replicas": 64}
    runs = [ab.simulate(model, **settings, rng=seed) for seed in range(200)]
    assert 180 <= sum(abs(run.flow - truth) < 1.96 * run.flow_error for run in runs) < 200
    # Lanes that moved in step would be no better than one replica.
    alone = ab.simulate(model, **settings | {"replicas": 1}, rng=0)
    assert np.std([run.flow for run in runs]) < alone.flow_error / 2


def test_wide_gaps_take_wide_words():
    run = ab.simulate("tasep", sites=20_000, cars=2, time=1e4, burn_in=0, replicas=32, rng=0)
    assert run.meta["kernels"] == ["lanes"]
    assert (run.flow, len(run.configuration)) == (pytest.approx(1e-4, rel=1e-3), 20_000)


def rules_of_the_paper(word_type):
    model = ab.load_model("abtasep", {"mu_a": 16, "mu_b": 4, "gamma": 2, "delta": 1})
    return lanes.lane_rules(car_tables(bonds_of(moves_of(model))), word_type, np.random.default_rng(0))


def test_a_word_is_the_gap_above_the_species():
    fast, slow, hole = range(3)
    rings = np.array([[hole, fast, slow, hole, hole], [slow, hole, fast, hole, hole]], np.uint8)
    words = lanes.to_words(rings, hole)
    assert words[:, :2].T.tolist() == [[0 * 8 + fast, 3 * 8 + slow], [1 * 8 + slow, 2 * 8 + fast]]
    for ring, restored in zip(rings, lanes.to_rings(words, replicas=2, sites=5, hole=hole)):
        assert restored.tolist() in [np.roll(ring, shift).tolist() for shift in range(5)]


@pytest.mark.parametrize(("holes", "word_type"), [(8191, np.uint16), (8192, np.uint32)])
def test_words_widen_just_when_a_gap_could_overflow(holes, word_type):
    words = lanes.to_words(np.array([[7] + [8] * holes], np.uint8), hole=8)
    assert words.dtype == word_type
    assert words[0, 0] == holes * 8 + 7


def test_each_rule_keeps_the_draws_above_the_next_threshold():
    rules = rules_of_the_paper(np.uint16)
    found = [
        (rule.car_class, (int(rule.last_draw) + 1) / 2**32, rule.change.view(np.int16)) for rule in rules
    ]
    assert found == [(0, 1 / 16, 1), (8, 16 / 16, -8), (9, (4 + 2) / 16, -8), (9, 2 / 16, -1)]


@pytest.mark.parametrize("shift", [0, 1, 4, 9])
def test_renumbering_rolls_only_the_masked_lanes(shift):
    words = np.arange(12 * LANES, dtype=np.uint16).reshape(12, LANES)
    is_rolled = np.arange(LANES) % 3 == 0
    expected = np.where(is_rolled, np.roll(words, shift, axis=0), words)
    lanes.rotate_cars(words, shift, np.where(is_rolled, 0xFFFF, 0).astype(np.uint16))
    assert (words == expected).all()


def xoroshiro(state):
    """Step the generators in `state`, as Blackman and Vigna's C program does, and return their bits."""
    first, second = state.copy()
    mixed = first ^ second
    state[0] = (first << 24 | first >> 40) ^ mixed ^ (mixed << 16)
    state[1] = mixed << 37 | mixed >> 27
    return first + second


def attempt_with_numpy(words, rules, shared_rng, lane_rngs, counts):
    """One attempt, as the docstring of `lane_kernel` gives it."""
    car = int(xoroshiro(shared_rng.reshape(2, 1))[0]) * len(words) >> 64
    draws = xoroshiro(lane_rngs).view(np.uint32)
    word = words[car].copy()
    car_class = np.minimum(word, word % GAP_UNIT + GAP_UNIT)
    change = np.zeros_like(word)
    for rule in rules:
        change[(car_class == rule.car_class) & (draws <= rule.last_draw)] = rule.change
    words[car] = word + change
    hopped = words[car] // GAP_UNIT < word // GAP_UNIT
    words[car - 1, hopped] += GAP_UNIT
    counts += [GAP_UNIT * hopped, change != 0]


@pytest.mark.parametrize("cars", [1, 5])
@pytest.mark.parametrize("word_type", [np.uint16, np.uint32])
def test_the_vector_code_does_what_its_numpy_version_does(word_type, cars):
    generator = np.random.default_rng(0)
    gaps = generator.integers(3, size=(cars, LANES))
    species = generator.integers(2, size=(cars, LANES))
    words = (gaps * GAP_UNIT + species).astype(word_type)
    rules = rules_of_the_paper(word_type)
    shared_rng = seeded_rng(generator)
    lane_rngs = seeded_rng(generator, LANE_GENERATORS)
    attempts = 1_100  # more than one batch

    expected_words = words.copy()
    expected_counts = np.zeros((2, LANES), int)
    copied_rngs = shared_rng.copy(), lane_rngs.copy()
    for _ in range(attempts):
        attempt_with_numpy(expected_words, rules, *copied_rngs, expected_counts)

    counts = np.zeros((2, LANES), np.uint32)
    lane_kernel.attempt(words, rules, shared_rng, lane_rngs, attempts, counts)
    assert (words == expected_words).all()
    assert (counts == expected_counts).all()
    assert counts.sum() > attempts


def test_the_loop_is_vector_code():
    fresh = numba.njit(lane_kernel.attempt.py_func)  # a cached kernel does not show its assembly
    generator = np.random.default_rng(0)
    fresh(
        words=np.zeros((2, LANES), np.uint32),
        rules=rules_of_the_paper(np.uint32),
        shared_rng=seeded_rng(generator),
        lane_rngs=seeded_rng(generator, LANE_GENERATORS),
        attempts=1,
        counts=np.zeros((2, LANES), np.uint32),
    )
    (assembly,) = fresh.inspect_asm().values()
    assert "paddq" in assembly or ".2d" in assembly  # x86 or ARM


def test_a_processor_without_wide_vectors_gives_the_same_run(tmp_path):
    plain = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    code = f"import abtasep; run = abtasep.simulate(**{RUN}); print(run.events, run.flow)"
    outputs = {subprocess.check_output([sys.executable, "-c", code], env=env) for env in (plain, os.environ)}
    assert len(outputs) == 1
