import tracemalloc

import pytest

import abtasep as ab


def test_reference_flows(reference_flows):
    for parameters, density, flow, error, _ in reference_flows[1::4]:
        time = 4e3 / flow
        run = ab.simulate(
            "abtasep", parameters, sites=5000, density=density, time=time, burn_in=2 * time, rng=1
        )
        assert abs(run.flow - flow) < 5 * (run.flow_error**2 + error**2) ** 0.5
        assert run.flow_error < 0.01 * flow


@pytest.mark.parametrize(
    ("model", "sites", "cars", "time", "truth"),
    [("tasep", 100, 30, 4000, 30 * 70 / 9900), ("abtasep", 10, 5, 400, 23.546866567818757)],
)
def test_intervals_cover_the_truth_and_are_not_wide(model, sites, cars, time, truth):
    runs = [
        ab.simulate(model, sites=sites, cars=cars, time=time, burn_in=time / 10, rng=seed)
        for seed in range(200)
    ]
    assert 180 <= sum(abs(run.flow - truth) < 1.96 * run.flow_error for run in runs) < 200
    assert sum(run.converged for run in runs) > 190


def test_a_seed_gives_one_result_whatever_the_workers():
    def run(rng, workers):
        return ab.simulate(sites=200, time=20, burn_in=1, replicas=3, rng=rng, workers=workers).table().rows

    assert run(5, 1) == run(5, 2) != run(6, 1)


@pytest.mark.parametrize("kernel", ["thinning", "car-lists", "rejection-free"])
@pytest.mark.parametrize(("cars", "parameters"), [(0, {}), (20, {}), (10, {"mu_b": 0, "gamma": 0})])
def test_a_frozen_ring_ends(kernel, cars, parameters):
    run = ab.simulate("abtasep", parameters, sites=20, cars=cars, time=1e3, burn_in=1e3, kernel=kernel, rng=0)
    assert (run.flow, run.flow_error, run.variance) == (0, 0, 0)


def test_slow_relaxation_is_reported():
    runs = [ab.simulate(sites=5000, density=0.25, time=20, burn_in=0, rng=seed) for seed in range(5)]
    assert not any(run.converged for run in runs)
    assert any("drifting" in text for run in runs for text in run.warnings)


def test_memory_does_not_grow_with_time():
    def peak(time):
        tracemalloc.start()
        ab.simulate(sites=500, time=time, burn_in=0, rng=0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(3000) < peak(30) + 100_000
