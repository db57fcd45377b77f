import csv
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import abtasep as ab


def test_fd_prints_a_table_and_draws(command):
    result = command("fd --density 0.1,1/2 --sites 100 --time 20 --burn-in 5 --seed 1")
    assert "relative_error" in result.out
    assert "wrote fd.png" in result.err
    assert Path("fd.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "start"), [("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_json_csv_and_plots_hold_the_same_rows(command, name, start):
    result = command(f"fd --method jam --density 0:1:3 --digits 20 --json --out a.csv --plot {name}")
    with open("a.csv") as file:
        assert [row["flow"] for row in csv.DictReader(file)] == [row["flow"] for row in result.rows]
    assert result.meta["parameters"]["mu_a"] == "100"
    assert Path(name).read_bytes().startswith(start)
    assert sorted(os.listdir()) == sorted(["a.csv", name])


def test_meta_reproduces_a_run(command):
    first = command("simulate tasep --sites 50 --density 0.33 --time 10 --burn-in 1 --json")
    assert first.rows[0]["density"] == 16 / 50
    assert (
        command(
            f"simulate tasep --sites 50 --cars 16 --time 10 --burn-in 1 --json --seed {first.meta['seed']}"
        ).rows
        == first.rows
    )


def test_models_prints_a_file_that_loads(command):
    assert "three-speed" in command("models").out
    Path("copy.toml").write_text(command("models cascade").out)
    assert ab.load_model("copy.toml").to_dict() == ab.load_model("cascade").to_dict()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fd tasp", "Did you mean 'tasep'"),
        ("fd -p gama=1", "Did you mean 'gamma'"),
        ("fd -p gamma", "NAME=VALUE"),
        ("fd -p gamma=-1", "negative"),
        ("fd -p gamma=inf", "not finite"),
        ("fd --density 0,5", "decimal comma"),
        ("fd --method jams", "Did you mean 'jam'"),
        ("fd cascade --method jam", "two-speed"),
        ("fd --time 1e9 --out nowhere/a.csv", "folder does not exist"),
        ("fd --plot a.txt", ".png"),
        ("fd --site 5", "Did you mean '--sites'"),
        ("simulat", "Did you mean 'simulate'"),
        ("simulate --sites 5 --cars 6", "more cars"),
        ("simulate --time 0", "positive"),
        ("simulate --time 1e30", "over a year"),
    ],
)
def test_bad_input(refused, text, message):
    assert message in refused(text)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, abtasep.cli; sys.exit(any(name in sys.modules for name in ('sympy', 'numpy', 'numba')))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_long_run_shows_progress_and_answers_ctrl_c():
    arguments = [sys.executable, "-m", "abtasep", "simulate", "--time", "1e9", "--burn-in", "0"]
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    ) as process:
        assert b"simulating" in process.stderr.read(12)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
        assert b"Traceback" not in process.stderr.read()
