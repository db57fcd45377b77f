"""Errors and `converged` on short runs. benchmarks/error_bars.py measures many more settings."""

import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.lattices.moves import Move, MoveSet, Sites, moves_of
from abtasep.sim.diagnostics.convergence import Convergence
from abtasep.sim.diagnostics.relaxation import Relaxation, wave_relaxation
from abtasep.sim.diagnostics.road_relaxation import road_relaxation
from abtasep.sim.run import Schedule
from abtasep.sim.statistics import BINS, estimate

CASES = Path(__file__).parent / "data" / "cases"


def runs(model, parameters, seeds, **settings):
    loaded = ab.load_model(model, parameters)
    return [ab.simulate(loaded, **settings, rng=seed, workers=1) for seed in range(seeds)]


@pytest.mark.parametrize(
    ("model", "settings", "truth"),
    [
        ("tasep", {"sites": 1000, "cars": 300, "time": 500, "burn_in": 5000}, 300 * 700 / (1000 * 999)),
        ("tasep", {"sites": 400, "cars": 200, "time": 300, "burn_in": 0, "replicas": 2}, 100 / 399),
        ("open-tasep", {"sites": 60, "time": 1500, "burn_in": 500}, 62 / 242),
    ],
    ids=["ring", "replicas", "open road"],
)
def test_short_runs_cover_the_truth_and_are_not_wide(model, settings, truth):
    converged = [run for run in runs(model, {}, 200, **settings) if run.converged]
    misses, errors = np.transpose([(abs(run.flow - truth), run.flow_error) for run in converged])
    assert len(converged) > 160
    assert np.mean(misses < 1.96 * errors) >= 0.9
    assert np.median(errors) < 1.4 * np.sqrt(np.mean(misses**2))


def test_the_tail_is_extrapolated_to_the_variance_of_the_mean():
    # Fractional Gaussian noise with Hurst exponent 2/3 has the KPZ spectrum, and a known variance of its mean.
    lags = abs(np.subtract.outer(range(BINS), range(BINS)))
    covariance = ((lags + 1) ** (4 / 3) - 2 * lags ** (4 / 3) + abs(lags - 1) ** (4 / 3)) / 2
    noises = np.random.default_rng(0).multivariate_normal(np.zeros(BINS), covariance, (400, 1))

    def coverage(estimator):
        return np.mean([abs(value) < 1.96 * error for value, error in map(estimator, noises)])

    def with_the_law(noise):
        return Convergence(noise, noise, np.ones(1), Schedule(1, 0), Relaxation(waves=1e6)).estimate(noise)

    assert 0.93 < coverage(with_the_law) < 0.98
    assert coverage(estimate) < 0.85


def test_the_lifetime_of_waves_is_that_of_the_master_equation():
    sites, cars = 12, 6
    states = [state for state in range(2**sites) if state.bit_count() == cars]
    rates = np.zeros((len(states),) * 2)
    for row, state in enumerate(states):
        for site in range(sites):
            here, ahead = 1 << site, 1 << (site + 1) % sites
            if state & here and not state & ahead:
                rates[row, states.index(state ^ here ^ ahead)] = 1
    gap = np.sort(np.linalg.eigvals(np.diag(rates.sum(axis=1)) - rates).real)[1]
    hops = rates.sum(axis=1).mean()
    assert wave_relaxation(sites, cars, hops, hops).waves == pytest.approx(1 / gap, rel=0.15)


@pytest.mark.parametrize(
    ("model", "parameters", "settings"),
    [
        ("open-tasep", {"alpha": 0.3}, {"sites": 200, "time": 300, "burn_in": 2000}),
        ("ramps", {}, {"sites": 30, "time": 100, "burn_in": 100}),
        (CASES / "bus-route.toml", {}, {"sites": 100, "cars": 20, "time": 500, "burn_in": 4000}),
    ],
    ids=["shorter than a crossing", "slow ramps", "platoons under shot noise"],
)
def test_a_run_that_cannot_see_the_slow_modes_never_converges(model, parameters, settings):
    for run in runs(model, parameters, 20, **settings):
        assert not run.converged
        assert any("raise the time to at least" in text for text in run.warnings)


def test_a_spectrum_steeper_than_the_law_needs_a_long_run():
    short, long = (runs("abtasep", {}, 20, sites=300, cars=60, time=time, burn_in=100) for time in (30, 500))
    assert sum(run.converged for run in short) <= 2
    assert sum(run.converged for run in long) >= 19


def test_the_advised_time_is_enough():
    (short,) = runs("open-tasep", {}, 1, sites=100, time=300, burn_in=1000)
    advised = float(re.search(r"at least (\S+)", short.warnings[-1])[1])
    longer = runs("open-tasep", {}, 20, sites=100, time=1.2 * advised, burn_in=1000)
    assert sum(run.converged for run in longer) >= 15


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("tasep", {"sites": 1000, "cars": 300, "start": "jam", "time": 200, "burn_in": 2000}),
        ("mm1", {"sites": 6000, "cars": 2000, "time": 200, "burn_in": 50}),
    ],
    ids=["a jam", "a uniform start that is not steady"],
)
def test_a_start_that_fades_too_slowly_to_show_as_a_drift(model, settings):
    for run in runs(model, {}, 5, **settings):
        assert any("remember its start" in text for text in run.warnings)


def test_a_converged_run_is_a_settled_start_for_its_own_model_only():
    (first,) = runs("tasep", {}, 1, sites=1000, cars=300, time=500, burn_in=0)
    assert first.converged
    assert ab.simulate("tasep", start=first, time=500, rng=1).converged
    assert not ab.simulate("tasep", {"mu": 2}, start=first, time=500, rng=1).converged


@pytest.mark.parametrize(
    ("model", "parameters", "settings"),
    [
        ("open-tasep", {"alpha": 0.3}, {"sites": 50, "time": 10_000}),
        (CASES / "exchange.toml", {"p": 1}, {"sites": 30, "cars": 10, "time": 2000}),
        ("zero-range", {}, {"sites": 50, "cars": 20, "time": 5000}),
        ("tasep", {}, {"sites": 1000, "cars": 1, "time": 2000}),
    ],
    ids=["open road", "no net flow", "queues", "one car"],
)
def test_long_runs_converge(model, parameters, settings):
    assert sum(run.converged for run in runs(model, parameters, 30, **settings, burn_in=1000)) >= 28


def test_the_unit_of_time_does_not_matter():
    slow, fast = (
        ab.simulate("tasep", {"mu": mu}, sites=200, time=300 / mu, burn_in=0, rng=0)
        for mu in (2**-100, 2**100)
    )
    assert fast.flow_error / fast.flow == pytest.approx(slow.flow_error / slow.flow)
    assert fast.converged == slow.converged


A, B, HOLE = range(3)
HOPS = tuple(Move((car, HOLE), (HOLE, car), sp.S.One, 1) for car in (A, B))


def times_of(moves, counts, is_open=False):
    return road_relaxation(MoveSet(3, 2, is_open, tuple(moves)), counts, hops=20, events=50)


def test_a_rare_move_of_three_sites_sets_the_turnover():
    slowing = Move((A, A, A), (A, B, A), sp.Rational(1, 500), 0)
    recovery = Move((B,), (A,), sp.S.One, 0)
    assert times_of([*HOPS, slowing, recovery], [30, 0, 70]).species == pytest.approx(500)
    assert times_of([*HOPS, recovery], [30, 0, 70]).species == 0


def test_rules_that_make_the_same_change_add_their_rates():
    anywhere = Move((A,), (B,), sp.Rational(1, 100), 0)
    with_room = Move((A, HOLE), (B, HOLE), sp.Rational(3, 100), 0)
    assert times_of([*HOPS, anywhere, with_room], [30, 0, 70]).species == pytest.approx(25)


def test_hops_that_look_further_ahead_do_not_make_a_plain_ring():
    cautious = Move((A, HOLE, HOLE), (HOLE, A, HOLE), sp.S.One, 1)
    assert times_of(HOPS, [30, 0, 70]).is_plain
    assert not times_of([cautious], [30, 0, 70]).is_plain


def test_long_jumps_both_ways_diffuse():
    forward = Move((A, HOLE, HOLE), (HOLE, HOLE, A), sp.S.One, 2)
    back = Move(forward.after, forward.before, sp.S.One, -2)
    assert times_of([forward, back], [30, 0, 70]).waves == wave_relaxation(100, 30, 20, 50).waves


def test_cars_that_come_and_go_shorten_waves_unless_they_do_so_at_the_ends():
    entry = Move((HOLE, HOLE, HOLE), (A, HOLE, HOLE), sp.S.One, 0)
    leaving = Move((A,), (HOLE,), sp.S.Half, 0)
    at_ends = [entry._replace(sites=Sites(0, 2)), leaving._replace(sites=Sites(-1, -1))]
    by_size = wave_relaxation(100, 30, 20, 20, is_open=True)
    assert times_of([*HOPS, entry, leaving], [30, 0, 70], is_open=True).waves == 2
    assert times_of([*HOPS, *at_ends], [30, 0, 70], is_open=True).waves == by_size.waves


def test_the_slower_end_of_an_open_road_sets_the_turnover_of_its_cars():
    rules = moves_of(ab.load_model("open-tasep", {"alpha": 0.125}))
    assert road_relaxation(rules, [10, 90], hops=10, events=10).species == 8
