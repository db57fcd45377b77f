import csv
import gc
import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from abtasep.cli import main

# The workers inherit this. They already fill the cores, and BLAS threads that compete make `refined` twice as slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# SymPy and numba keep very many objects alive. By default Python looks for cycles after each 700 new ones.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all-formulas", action="store_true", help="test `check` on every generated formula")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `abtasep ...` in an empty folder. Text is split at spaces; further arguments stay whole."""
    monkeypatch.chdir(tmp_path)

    def run(text, *more):
        try:
            status = main([*text.split(), *more])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        stored = json.loads(out, parse_constant=pytest.fail) if "--json" in text and out else {}
        return SimpleNamespace(status=status, out=out, err=err, **stored)

    return run


@pytest.fixture
def refused(command):
    """The message of a command that must exit 2."""

    def run(text, *more):
        result = command(text, *more)
        assert (result.status, result.out) == (2, "")
        return result.err

    return run


@pytest.fixture(scope="session")
def reference_flows():
    """(parameters, density, flow, its error, the jam theory's flow) for each row of flows.csv."""
    with open(Path(__file__).parent / "data" / "flows.csv") as file:
        return [
            (
                {name: row[name] for name in ("mu_a", "mu_b", "gamma", "delta")},
                row["density"],
                *(float(row[name]) for name in ("flow", "flow_error", "jam_theory_flow")),
            )
            for row in csv.DictReader(file)
        ]
