"""A sweep's local workers: their number, their deaths, and their end."""

import os
import signal
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest
import worker_faults as faults

import abtasep as ab
from abtasep._support.workers import available_cores
from abtasep.methods.diagram.pool import completed
from abtasep.methods.diagram.processes import LocalPool

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and process groups")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outcomes(function, names):
    with closing(LocalPool(function, 2)) as pool:
        return dict(completed(pool, {name: name for name in names}))


@posix_only
def test_a_point_that_kills_its_workers_fails_alone(monkeypatch):
    settings = {"density": [0.1, 0.2, 0.3, 0.4], "method": "jam"}
    unbroken = ab.sweep("tasep", workers=1, **settings)
    monkeypatch.setattr("abtasep.methods.diagram.sweeps.carry_out", faults.deadly_point)
    table = ab.sweep("tasep", workers=2, checkpoint="c", **settings)
    assert table.column("flow") == [None, *unbroken.column("flow")[1:]]
    assert "signal 15" in table.rows[0]["error"]
    assert [faults.tries(density) for density in settings["density"]] == [3, 2, 1, 1]
    assert len(list(Path("c").glob("point-*"))) == 3


def test_the_last_point_of_a_resumed_sweep_is_kept_out_of_its_process(monkeypatch):
    settings = {"density": [0.1, 0.2], "method": "jam", "checkpoint": "c"}
    ab.sweep("tasep", workers=1, **settings)
    next(Path("c").glob("point-*")).unlink()
    monkeypatch.setattr("abtasep.methods.diagram.sweeps.carry_out", faults.AtStart(os._exit, 7))
    table = ab.sweep("tasep", workers=2, **settings)
    assert table.meta["failures"] == 1
    assert "cannot start a worker process: it exited with status 7; workers=1" in table.warnings[0]


def test_a_task_that_dies_only_beside_another_is_tried_alone():
    assert outcomes(faults.crowded, ["large", "small"]) == {"large": "large", "small": "small"}
    assert (faults.tries("large"), faults.tries("small")) == (1, 3)


def test_an_exception_is_the_outcome_of_its_task_only():
    results = outcomes(int, ["1", "one", "2"])
    assert (results["1"], type(results["one"]), results["2"]) == (1, ValueError, 2)


BUSY = """
import abtasep as ab, abtasep.methods.diagram.sweeps as sweeps
sweeps.carry_out = faults.endless_point
ab.sweep("tasep", density=[0.1, 0.2], method="jam", workers=2, checkpoint="c")
"""
STARTING = """
from abtasep.methods.diagram.processes import LocalPool
list(LocalPool(faults.AtStart(faults.endless_start), 2).run({1: 1, 2: 2}, alone=False))
"""


@posix_only
@pytest.mark.parametrize(
    ("script", "ending", "saved"), [(BUSY, "SIGKILL", 1), (STARTING, "SIGTERM", 0)], ids=["busy", "starting"]
)
def test_workers_end_with_a_killed_sweep_and_say_nothing(script, ending, saved):
    preamble = f"import sys; sys.path.append({str(Path(__file__).parent)!r}); import worker_faults as faults"
    Path("script.py").write_text(preamble + script)  # with no __main__ guard
    with subprocess.Popen(
        [sys.executable, "script.py"], stderr=subprocess.PIPE, start_new_session=True
    ) as sweep:
        try:
            faults.until(lambda: Path("busy").exists() and len(list(Path("c").glob("point-*"))) == saved)
            sweep.send_signal(getattr(signal, ending))
            # Every process of the sweep holds this pipe, so it ends only when they all have.
            assert sweep.communicate(timeout=30)[1] == b""
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(sweep.pid, signal.SIGKILL)
            raise


@posix_only
def test_a_dead_guard_is_replaced():
    with closing(LocalPool(int, 1)) as pool:
        outcomes = pool.run({1: "1", 2: "2"}, alone=False)
        assert next(outcomes) == (1, 1)
        first_guard = pool._guard.process
        os.kill(first_guard.pid, signal.SIGKILL)
        first_guard.join()
        assert list(outcomes) == [(2, 2)]
        assert pool._guard.process.is_alive()


def test_cores_are_counted_within_the_limits_that_loky_knows(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    for quota, cores in [(32, 8), (3, 3)]:
        monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda _, quota=quota: quota)
        assert available_cores() == cores
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")
    assert available_cores() == 2
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "all")
    with pytest.raises(ab.InputError, match="LOKY_MAX_CPU_COUNT must be a whole number"):
        available_cores()
