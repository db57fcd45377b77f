"""Without a time, the run of a model with very unequal rates is bounded by its work, and says if it was cut short."""

import itertools

import pytest

import abtasep as ab
from abtasep.sim import pilot
from abtasep.sim.run import Run


def bursts(rate):
    """A TASEP in which a car starts, at this `rate`, to flicker between two species a trillion times."""
    rules = {"AO -> OA": 1, "AO -> BO": rate, "BO -> CO": 1e12, "CO -> BO": 1e12, "CO -> AO": 1}
    return ab.LatticeModel(cars=["A", "B", "C"], holes=["O"], rules=rules)


def flickering_queue(rate):
    """Its phase switches at `rate`, which changes nothing else."""
    switches = [{"from": "a", "to": "b", "rate": rate}, {"from": "b", "to": "a", "rate": rate}]
    return ab.QueueModel(phases=["a", "b"], departures=[{"rate": 2}], switches=switches)


def bursting_queue(rate):
    switches = [("a", "b", rate), ("b", "c", 1e9), ("c", "b", 1e9), ("c", "a", 1)]
    return ab.QueueModel(
        phases=["a", "b", "c"],
        departures=[{"rate": 2}],
        switches=[{"from": old, "to": new, "rate": rate} for old, new, rate in switches],
    )


# The pilot meets no burst at this rate, and a run does.
RARE = 1e-5


@pytest.fixture
def _small_budget(monkeypatch):
    """A hundredth of the usual work, so that a budget is used up by one call of a kernel."""
    for name in ("_BUDGET", "_MOST_DEFAULT_WORK", "_WORK_BEFORE_GIVING_UP", "_MOST_PILOT_WORK"):
        monkeypatch.setattr(pilot, name, getattr(pilot, name) / 100)


def is_cut_short(result):
    (warning,) = result.warnings
    return "to bound the work" in warning and "`time`" in warning and not getattr(result, "converged", False)


def values(run):
    return run.flow, run.flow_error, run.events, run.meta["time"], run.meta["burn_in"]


def test_an_open_road_that_is_mostly_empty_is_planned_by_its_measured_pace():
    run = ab.simulate("open-tasep", {"alpha": 1e-6}, sites=1000, rng=1)
    assert run.converged
    assert abs(run.flow - 1e-6) < 4 * run.flow_error < 1e-7


def test_the_switches_of_a_lone_queue_count_as_work():
    run = ab.simulate_alone(flickering_queue(1e12), {"lambda": 1}, rng=1)
    assert run.events < 1e8
    assert not run.converged
    assert "raise the time" in run.warnings[0]


def test_a_rough_plan_is_kept():
    # The pilot expects a fourth of this queue's events. The numbers are those of the first release.
    run = ab.simulate_alone(flickering_queue(6), {"lambda": 1}, rng=1)
    assert (run.meta["time"], run.events, run.converged) == (1_320_000, 10561938, True)


@pytest.mark.usefixtures("_small_budget")
class TestBurstsThatThePilotMisses:
    def test_a_shortened_run_is_the_same_on_any_threads_and_its_times_repeat_it(self):
        arguments = {"sites": 50, "replicas": 3, "rng": 1}
        run = ab.simulate(bursts(RARE), workers=1, **arguments)
        assert is_cut_short(run)
        assert values(ab.simulate(bursts(RARE), workers=3, **arguments)) == values(run)
        assert values(ab.simulate(bursts(RARE), time=run.time, burn_in=run.burn_in, **arguments)) == values(
            run
        )

    def test_observers_record_the_shortened_run(self):
        run = ab.simulate(bursts(RARE), sites=50, observe=ab.SpaceTime(), rng=1)
        assert is_cut_short(run)
        assert values(run) == values(ab.simulate(bursts(RARE), sites=50, rng=1))
        (recording,) = run.recordings
        assert recording["time"].max() == pytest.approx(run.time)
        assert recording["density"].mean(axis=1) == pytest.approx(0.2)

    def test_a_given_time_is_kept(self):
        run = ab.simulate(bursts(3 * RARE), sites=50, time=1, replicas=8, rng=1)
        assert is_cut_short(run)
        assert (run.time, "`burn_in`" in run.warnings[0]) == (1, True)

    def test_queues_are_bounded_too(self):
        assert is_cut_short(ab.simulate(bursting_queue(RARE), sites=20, cars=10, rng=1))
        assert is_cut_short(ab.simulate_alone(bursting_queue(10 * RARE), {"lambda": 1}, rng=1))

    def test_a_diagram_and_a_sweep_say_so(self):
        arguments = {"sites": 50, "density": 0.2, "method": "simulation", "rng": 1}
        diagram = ab.fundamental_diagram(bursts(2 * RARE), **arguments)
        assert is_cut_short(diagram)
        swept = ab.sweep(bursts(2 * RARE), workers=1, **arguments)
        assert list(diagram.column("converged")) == list(swept.column("converged")) == [False]

    def test_a_resumed_run_is_the_unbroken_one(self, tmp_path, monkeypatch):
        arguments = {"sites": 50, "replicas": 2, "workers": 1, "rng": 1}
        unbroken = ab.simulate(bursts(RARE), **arguments)
        real_epoch = Run._epoch
        epochs = itertools.count(1)

        def break_the_second_shortened_run(run, position, splitter):
            if run.schedule.time == unbroken.time and next(epochs) == 2:
                raise KeyboardInterrupt
            return real_epoch(run, position, splitter)

        monkeypatch.setattr(Run, "_epoch", break_the_second_shortened_run)
        saved = {"checkpoint": tmp_path, "checkpoint_every": 0}
        with pytest.raises(KeyboardInterrupt):
            ab.simulate(bursts(RARE), **saved, **arguments)
        resumed = ab.simulate(bursts(RARE), **saved, **arguments)
        assert (values(resumed), resumed.warnings) == (values(unbroken), unbroken.warnings)
        assert next(epochs) == 4  # the first replica was not run again


def test_work_done_before_a_checkpoint_counts_after_it(tmp_path, monkeypatch):
    # This run is planned for 4e7 units of work, in three epochs. It is broken off after the first.
    monkeypatch.setattr(pilot, "_BUDGET", 3e7)
    arguments = {"sites": 50, "kernel": "thinning", "rng": 1}
    unbroken = ab.simulate("tasep", **arguments)
    assert is_cut_short(unbroken)
    real_epoch = Run._epoch

    def first_epoch_only(run, position, splitter):
        if position.epoch:
            raise KeyboardInterrupt
        return real_epoch(run, position, splitter)

    arguments |= {"checkpoint": tmp_path, "checkpoint_every": 0}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Run, "_epoch", first_epoch_only)
        ab.simulate("tasep", **arguments)
    assert values(ab.simulate("tasep", **arguments)) == values(unbroken)
