import errno
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import pytest

import abtasep as ab

GRID = (
    "sweep -p delta=1,2 --density 0.1:0.5:3 --method jam,simulation --sites 60 --time 20 --burn-in 2 --json"
)


def grid(**settings):
    settings = {
        "density": "0.1:0.5:3",
        "method": "jam,simulation",
        "sites": 60,
        "time": 20,
        "burn_in": 2,
        "rng": 5,
    } | settings
    return ab.sweep("abtasep", {"delta": [1, 2]}, **settings)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_tidy_table_and_a_heat_map(command):
    result = command(f"{GRID} --workers 1 --plot map.png --out a.json")
    assert [(row["delta"], row["density"], row["method"]) for row in result.rows[:3]] == [
        (1, 0.1, "jam"),
        (1, 0.1, "simulation"),
        (1, 0.3, "jam"),
    ]
    assert result.rows[0]["flow"] == pytest.approx(7.86497555525)
    assert sorted(os.listdir()) == ["a.json", "map.png"]


@pytest.mark.optional
def test_a_saved_table_opens_in_pandas(command):
    pytest.importorskip("pandas")
    result = command(f"{GRID} --workers 1 --out a.json")
    assert ab.load_table("a.json").to_pandas().shape == (12, len(result.rows[0]))


def test_results_do_not_depend_on_the_engine_or_on_the_rest_of_the_grid():
    rows = grid(workers=1).rows
    with ThreadPoolExecutor(5) as threads:
        assert grid(executor=threads).rows == grid(workers=2).rows == rows
    assert grid(density="0.3", workers=1).column("flow") == [
        row["flow"] for row in rows if row["density"] == 0.3
    ]
    assert grid(workers=1, rng=6).rows != rows


@pytest.mark.optional
def test_a_real_dask_cluster(command):
    distributed = pytest.importorskip("distributed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(processes=True, **settings) as cluster:
        remote = command(f"{GRID} --seed 5 --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks >= 12
    assert remote.rows == command(f"{GRID} --seed 5 --workers 1").rows


def test_a_point_that_fails_leaves_the_others(command):
    result = command(
        "sweep -p gamma=0 -p mu_a=-1,100 --method jam --density 0.5 --digits 20 --workers 1 --json"
    )
    assert (result.status, result.rows[0]["flow"], Decimal(result.rows[1]["flow"])) == (3, None, 2.5)
    assert "is negative" in result.rows[0]["error"]


def test_a_dead_worker_costs_only_its_points(tmp_path):
    class Dying(ThreadPoolExecutor):
        def submit(self, function, assignment):
            if assignment.task.density != 0.5:
                return super().submit(function, assignment)
            (lost := Future()).set_exception(RuntimeError("worker died"))
            return lost

    with Dying() as executor:
        assert grid(executor=executor, checkpoint=tmp_path / "c").meta["failures"] == 4
    assert grid(workers=1, checkpoint=tmp_path / "c").rows == grid(workers=1).rows


def test_a_full_disk_stops_the_sweep_and_loses_nothing(tmp_path, monkeypatch):
    def sync(_):
        if len(list((tmp_path / "c").glob("point-*"))) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(ab.StorageError, match="No space left"):
            grid(workers=1, checkpoint=tmp_path / "c")
    assert len(contents(tmp_path / "c")) == 4
    assert grid(workers=1, checkpoint=tmp_path / "c", rng=None).rows == grid(workers=1).rows


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("sweep --density 0.1:0.3:6 --method simulation --sites 500 --time 4000 --workers 2", "point-*"),
        ("simulate --sites 500 --time 30000", "run-*"),
        ("simulate --sites 500 --time 4000 --replicas 40", "run-*"),
        ("simulate hole-queue --sites 200 --time 10000", "run-*"),
    ],
)
def test_a_killed_command_resumes_to_the_unbroken_result(command, text, pattern):
    text += " --burn-in 10 --checkpoint-every 0 --json"
    with subprocess.Popen(
        [sys.executable, "-m", "abtasep", *text.split(), "--out", "a.json"], stdout=subprocess.DEVNULL
    ) as process:
        while not list(Path("a.json.checkpoint").glob(pattern)):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert not Path("a.json").exists()
    seed = json.loads(Path("a.json.checkpoint/settings.json").read_text())["content"]["seed"]
    time.sleep(0.5)
    assert command(f"{text} --out a.json").rows == command(f"{text} --seed {seed}").rows
    assert os.listdir() == ["a.json"]


@pytest.mark.parametrize(
    ("change", "more", "message"),
    [
        (lambda text: text, "-p gamma=3", "other settings"),
        (lambda text: text, "--seed 2", "its seed is '1'"),
        (lambda text: text[:50], "", "damaged"),
        (lambda text: text.replace('"flow": ', '"flow": 1'), "", "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 9'), "", "upgrade"),
    ],
)
def test_a_foreign_or_damaged_checkpoint_is_refused_and_left(command, refused, change, more, message):
    text = "sweep --method jam --density 0.1,0.2 --workers 1 --checkpoint c"
    command(f"{text} --seed 1")
    path = next(Path("c").glob("point-*"))
    path.write_text(change(path.read_text()))
    before = contents("c")
    assert message in refused(f"{text} {more}")
    assert contents("c") == before


@pytest.mark.parametrize(
    "text",
    [
        "fd --method jam --density 0.1,0.2 --digits 20",
        "sweep --method jam,hydro -p delta=1:2:3 --density 0.2 --workers 1",
        "deviations mm1 --density 0.3,0.5 --flow 0.1,0.9",
        "simulate --sites 20 --time 2 --observe space-time",
        "simulate --sites 20 --time 9 --observe hysteresis --every 1",
        "exact --sites 4 --cars 2 --show current",
        "wave --profile 5",
    ],
)
def test_saved_results_load_and_draw_again(command, text):
    rows = command(f"{text} --json --out a.json").rows
    assert command("show a.json --json --plot a.png").rows == rows
    assert Path("a.png").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweep -p gama=1,2", "Did you mean 'gamma'"),
        ("sweep -p gamma=1,2 -p delta=1,2 --plot a.png", "one or two swept axes"),
        ("sweep -p gamma=1:2:1000 -p delta=1:2:1000", "more than 100,000"),
        ("sweep cascade --method jam --workers 1", "two-speed"),
        ("simulate --checkpoint c --observe profile", "does not hold recordings"),
        ("show nothing.json", "cannot read"),
    ],
)
def test_refusals(refused, text, message):
    assert message in refused(text)


def test_files_of_format_1_still_open(tmp_path, monkeypatch):
    stored = Path(__file__).parent / "data" / "format-1"
    shutil.copytree(stored / "sweep", tmp_path / "c")
    monkeypatch.setattr("abtasep.methods.diagram.sweeps.carry_out", pytest.fail)
    resumed = ab.sweep(
        "abtasep", {"delta": [1, 2]}, density=0.2, method="jam", workers=1, checkpoint=tmp_path / "c"
    )
    assert resumed.rows == ab.load_table(stored / "results.json").rows


def test_a_checkpoint_does_not_bring_back_a_corrected_value(tmp_path, monkeypatch):
    data = Path(__file__).parent / "data"
    shutil.copytree(data / "format-1" / "alternating", tmp_path / "c")  # it holds a flow of 0.2, as exact
    settings = {"density": 0.8, "method": "product-form,simulation", "sites": 50, "time": 200, "burn_in": 50}

    def resumed():
        return ab.sweep(data / "cases" / "alternating.toml", workers=1, checkpoint=tmp_path / "c", **settings)

    monkeypatch.setattr("abtasep.methods.diagram.simulated.Simulated.start", pytest.fail)
    table = resumed()
    assert table.rows[0]["flow"] == pytest.approx(0.275185058026)
    assert "saved by an earlier release" in table.warnings[0]
    monkeypatch.setattr("abtasep.methods.diagram.sweeps.carry_out", pytest.fail)
    assert resumed().rows == table.rows
