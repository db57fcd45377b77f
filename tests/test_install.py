"""The main job outside the checkout. Dependencies come from the environment that runs the tests."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def main_job(site, folder, *more_options, **more):
    code = "import abtasep.cli as cli, sys; assert cli.__file__.startswith(sys.argv.pop(1)); cli.run()"
    options = ["fd", "--density", "0.1", "--sites", "100", "--time", "20", "--json", "--plot", "fd.png"]
    # Every kernel is compiled anew here, for one short run. To optimise them would take longer than it saves.
    env = os.environ | {"PYTHONPATH": str(site), "NUMBA_OPT": "0"} | more
    rows = json.loads(
        subprocess.check_output(
            [sys.executable, "-c", code, str(site), *options, *more_options], cwd=folder, env=env
        )
    )["rows"]
    assert (folder / "fd.png").exists()
    return {row["method"]: row["flow"] for row in rows}


def test_a_wheel_installed_where_nothing_can_be_written(tmp_path, capfd):
    subprocess.run([*PIP, "wheel", "--no-deps", "-w", tmp_path, ROOT], check=True)
    subprocess.run(
        [*PIP, "install", "--no-deps", "--no-compile", "-t", tmp_path / "site", *tmp_path.glob("*.whl")],
        check=True,
    )
    # A file in each cache folder's place stops even root, which ignores permissions.
    for package in (tmp_path / "site").rglob("__init__.py"):
        (blocked := package.with_name("__pycache__")).touch()
    nowhere = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR"], str(blocked / "none")
    )
    assert main_job(tmp_path / "site", tmp_path, **nowhere)["jam"] == pytest.approx(7.8649755552)
    assert not list(tmp_path.rglob("*.nb[ci]"))
    assert capfd.readouterr().err.count("compiled code cannot be kept") == 1


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs a git checkout")
def test_from_a_git_url(tmp_path):
    url = f"git+{ROOT.as_uri()}"
    subprocess.run([*PIP, "install", "--no-deps", "--no-compile", "-t", tmp_path / "site", url], check=True)
    # pip builds the same wheel, whose kernels the test above has compiled and run.
    assert main_job(tmp_path / "site", tmp_path, "--method", "jam") == {"jam": pytest.approx(7.8649755552)}
