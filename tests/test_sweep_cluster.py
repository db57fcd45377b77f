"""Faults of a Dask cluster. Each cluster is local, and its scheduler cannot import this package."""

import logging.handlers
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from worker_faults import PATIENCE, Gate, gated, until

import abtasep as ab
from abtasep.methods.diagram import cluster as pools
from abtasep.methods.diagram import sweeps

pytestmark = pytest.mark.optional

SETTINGS = {"density": [0.1, 0.2, 0.3], "method": "jam"}
FLOWS = pytest.approx([0.09, 0.16, 0.21])
WITHOUT_PACKAGE = """
import sys
class Missing:
    def find_spec(name, *_):
        if name == "abtasep":
            raise ModuleNotFoundError("No module named 'abtasep'", name=name)
sys.meta_path.insert(0, Missing)
"""
SERVE = """
import asyncio, distributed
async def serve():
    async with distributed.{} as server:
        print(server.address, flush=True)
        await server.finished()
asyncio.run(serve())
"""
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


class Cluster:
    """A scheduler in a process of its own. Workers are added on demand."""

    def __init__(self, stack):
        self.distributed = pytest.importorskip("distributed")
        self.stack = stack
        self.process, self.address = self.serve(WITHOUT_PACKAGE, f"Scheduler(dashboard=False, **{LOCAL})")
        self.client = stack.enter_context(self.distributed.Client(self.address, set_as_default=False))

    def serve(self, preamble, server):
        script = [sys.executable, "-c", preamble + SERVE.format(server)]
        process = self.stack.enter_context(subprocess.Popen(script, stdout=subprocess.PIPE, text=True))
        self.stack.callback(process.kill)
        return process, process.stdout.readline().strip()

    def add_process(self, preamble):
        """Start a worker that first runs `preamble`, and return its address."""
        return self.serve(preamble, f"Worker({self.address!r}, nthreads=1, **{LOCAL})")[1]

    def add_thread(self):
        """Start a worker in this process, which is quick, and return the function that stops it."""

        async def start():
            return await self.distributed.Worker(self.address, nthreads=1, memory_limit=0, **LOCAL)

        started = self.client.sync(start)

        def stop():
            self.client.sync(started.close, executor_wait=False)

        self.stack.callback(stop)
        return stop


@pytest.fixture(scope="module")
def scheduler():
    with ExitStack() as stack:
        yield Cluster(stack)


@pytest.fixture
def cluster(scheduler, tmp_path, monkeypatch):
    """The shared scheduler, with no workers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("abtasep.methods.diagram.scheduler.FIRST_NOTICE_SECONDS", 0)
    monkeypatch.setattr("abtasep.methods.diagram.scheduler.LOOK_SECONDS", 0.01)
    until(lambda: not scheduler.client.nthreads())
    with ExitStack() as scheduler.stack:
        yield scheduler


@pytest.fixture
def midway(monkeypatch):
    """Give a function that runs its argument once the sweep holds one result, and can get no more."""
    gate = Gate()
    as_record = sweeps._as_record

    def noted(outcome):
        gate.has_result.set()
        return as_record(outcome)

    monkeypatch.setattr(Gate, "present", gate)
    monkeypatch.setattr(sweeps, "carry_out", gated)
    monkeypatch.setattr(sweeps, "_as_record", noted)
    faults = []
    with ThreadPoolExecutor(1) as thread:
        yield lambda fault: faults.append(thread.submit(lambda: gate.has_result.wait(PATIENCE) and fault()))
        gate.open.set()
    for fault in faults:
        fault.result()


def assert_one_point_is_kept(rows, reason):
    (kept,) = [row for row in rows if row["flow"] is not None]
    assert kept["flow"] == pytest.approx(kept["density"] * (1 - kept["density"]))
    assert [reason in row["error"] for row in rows if row is not kept] == [True, True]


def test_a_wait_for_workers_is_told_and_late_ones_do_the_work(cluster, capsys):
    with ThreadPoolExecutor(1) as thread:
        sweep = thread.submit(ab.sweep, "tasep", executor=cluster.address, **SETTINGS)
        try:
            until(lambda: "has no workers" in capsys.readouterr().err)
        finally:
            cluster.add_thread()
        assert sweep.result().column("flow") == FLOWS


def test_a_wait_for_workers_can_be_limited(cluster, refused):
    import dask

    text = f"sweep tasep --method jam --scheduler {cluster.address}"
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "100ms"}):
        assert "had no workers for 0.1 s" in refused(text)
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "soon"}):
        assert "must be a time" in refused(text)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_keeps_the_finished_points_when_all_workers_have_left(cluster, midway, capsys):
    stop_worker = cluster.add_thread()

    def leave():
        stop_worker()
        until(lambda: "has no workers" in capsys.readouterr().err)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    midway(leave)
    assert_one_point_is_kept(ab.sweep("tasep", executor=cluster.client, **SETTINGS).rows, "had no workers")
    assert cluster.client.status == "running"
    until(lambda: not cluster.client.futures)


def test_a_worker_without_the_package_is_named(cluster):
    address = cluster.add_process(WITHOUT_PACKAGE)
    with pytest.raises(ab.InputError, match=rf"does not have abtasep \({address}\)"):
        ab.sweep("tasep", executor=cluster.client, **SETTINGS)


def test_a_late_worker_with_other_code_and_the_same_version_number_is_named(cluster, midway):
    shutil.copytree(Path(ab.__file__).parent, "other/abtasep", ignore=shutil.ignore_patterns("*.nb?"))
    with open("other/abtasep/numeric/precision.py", "a") as file:
        file.write("CHANGED = True\n")
    stop_worker = cluster.add_thread()
    late = []

    def replace_worker():
        stop_worker()
        late.append(cluster.add_process("import sys; sys.path.insert(0, 'other')"))

    midway(replace_worker)
    table = ab.sweep("tasep", executor=cluster.address, checkpoint="c", **SETTINGS)
    assert_one_point_is_kept(table.rows, f"has another version of abtasep ({late[0]})")
    assert len(list(Path("c").glob("point-*"))) == 1


def test_points_that_dask_blames_for_a_death_are_tried_alone(cluster, monkeypatch):
    """Dask gives up on all the tasks that a dying worker held. Here it does so for all three, then for one again."""
    fetch = pools._fetch
    sent = []

    async def blamed(remote):
        sent.append(remote.key)
        if len(sent) <= 4:
            raise cluster.distributed.KilledWorker(remote.key, SimpleNamespace(address="a worker"), 3)
        return await fetch(remote)

    monkeypatch.setattr(pools, "_fetch", blamed)
    cluster.add_thread()
    table = ab.sweep("tasep", executor=cluster.client, **SETTINGS)
    assert (table.meta["failures"], len(sent)) == (1, 6)
    assert "each Dask worker that took it died" in table.warnings[0]


def test_a_dead_scheduler_leaves_the_finished_points(midway, command, monkeypatch):
    text = "sweep tasep --density 0.1,0.2,0.3 --method jam --checkpoint c --json"
    log = logging.handlers.BufferingHandler(capacity=1_000)
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [log])
    with ExitStack() as stack:
        doomed = Cluster(stack)
        stop_worker = doomed.add_thread()

        def die():
            stop_worker()  # first, or it would look for its scheduler for half a minute
            doomed.process.kill()

        midway(die)
        result = command(f"{text} --scheduler {doomed.address}")
        assert not any(record.exc_info for record in log.buffer)  # which Dask would print as tracebacks
        until(lambda: doomed.client.status != "running")
        with pytest.raises(ab.InputError, match="client has no scheduler"):
            ab.sweep("tasep", executor=doomed.client, **SETTINGS)
    assert result.status == 3
    assert_one_point_is_kept(result.rows, "lost the connection to the Dask scheduler")
    Gate.present.open.set()
    assert [row["flow"] for row in command(f"{text} --workers 1").rows] == FLOWS
