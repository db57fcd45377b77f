import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import abtasep as ab
from abtasep.sim.kernels import lane_kernel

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


def test_the_loop_is_vector_code():
    fresh = numba.njit(lane_kernel.attempt.py_func)
    rules = ((np.uint32(0),) * 3,) * 4
    fresh(
        np.zeros((2, 32), np.uint32),
        rules,
        np.ones(2, np.uint64),
        np.ones((2, 16), np.uint64),
        1,
        np.zeros((2, 32), np.uint32),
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
