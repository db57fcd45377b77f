"""A time-out is undecided and on time, keeps what was finished, and leaves the user's process as it was."""

import io
import os
import random
import signal
import subprocess
import sys
import threading
import time
import weakref
from contextlib import redirect_stdout, suppress
from functools import cache
from pathlib import Path

import hypothesis
import numpy as np
import pytest
import sympy as sp
from hypothesis import strategies as st
from hypothesis.configuration import set_hypothesis_home_dir

import abtasep as ab
from abtasep.verification import time_limits
from abtasep.verification.checking import decision
from abtasep.verification.checking.simulation import SimulationWitness
from abtasep.verification.domain import Domain
from abtasep.verification.time_limits import OutOfTime, within
from abtasep.verification.witnesses import supervision, worker

needs_fork = pytest.mark.skipif(
    not worker.CAN_FORK, reason="only a fork sees patches and unpicklable objects"
)

LIMIT = 2  # seconds; ample for the steps that should finish
OUT_OF_TIME = f"undecided (out of time after {LIMIT} s)"
HANG = 60  # seconds; no test should come near it


def hold_the_gil(*_):
    return sum(range(10**11))  # one native call, of many minutes


def release_the_gil(*_):
    time.sleep(10 * HANG)


def spin():
    for _ in range(100 * HANG):
        time.sleep(0.01)


def square(**fields):
    return ab.Claim("square", "", domain={"x": (1, 3)}, **{"formula": "x^2"} | fields)


@pytest.fixture(autouse=True)
def _short_grace_and_no_hang(monkeypatch):
    monkeypatch.setattr(supervision, "_SECONDS_OF_GRACE", 0.2)
    ab.judge(square(derived="x*x"))  # the first in a process is slow, and should not count against a limit
    start = time.monotonic()
    yield
    assert time.monotonic() - start < HANG


@needs_fork
def test_native_calls_are_stopped_and_nothing_finished_is_lost_or_repeated(tmp_path):
    def noted(name, function):
        def call(point, *_):
            with open(tmp_path / name, "a") as file:
                print(os.getpid(), file=file)
            return function(point)

        return call

    def exact(point):
        return point.x**2

    def measured(point, *_):
        return float(point.x**2), 0.01

    first, early, late, last = ab.verify(
        square(derived="x*x", numeric=noted("first", exact)),
        square(derived="x*x", numeric=hold_the_gil, simulate=measured),
        square(derived=lambda: sp.Symbol("x") ** 2, numeric=noted("late", exact), simulate=release_the_gil),
        square(derived="x^3"),
        timeout=LIMIT,
    ).findings
    assert (first.verdict, last.verdict) == ("holds", "misprint")
    assert (early.numeric, early.symbolic) == (OUT_OF_TIME, "proved")
    assert early.simulation.startswith("not refuted")
    assert (late.simulation, late.symbolic, late.derived) == (OUT_OF_TIME, "proved", "x**2")
    assert late.numeric == first.numeric == "agrees (to 20 digits at 4 points)"
    for name in ("first", "late"):
        (pid,) = set((tmp_path / name).read_text().split())
        assert not is_running(pid)


@needs_fork
def test_check_keeps_its_exact_values_when_a_proof_is_killed(command, monkeypatch):
    monkeypatch.setattr(decision, "vanishes", hold_the_gil)
    monkeypatch.setattr(decision, "_SECONDS_TO_PROVE", 0.1)
    monkeypatch.setattr(SimulationWitness, "run", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    result = command("check tasep --sites 4 --cars 2 --json", "flow = mu/3")
    (row,) = result.rows
    assert (result.status, row["symbolic"]) == (0, "undecided (out of time after 0.1 s)")
    assert row["evidence"].startswith("confirmed numerically, not proved: to 30 digits")
    assert "crashed" in row["simulation"]


SEEN = []


def note_globally(point):
    SEEN.append(point.x)


class Notes:
    calls = 0

    def note(self, point):
        note_globally(point)


def count_in_a_class(_):
    Notes.calls += 1


@needs_fork
@pytest.mark.parametrize("kind", ["list", "counter", "global", "class", "method", "file", "print"])
def test_a_claims_side_effects_are_the_same_with_a_timeout(kind, tmp_path):
    def effects(timeout):
        seen = []
        count = 0
        SEEN.clear()
        Notes.calls = 0

        def count_one(_):
            nonlocal count
            count += 1

        with open(tmp_path / "log", "w") as file, redirect_stdout(io.StringIO()) as printed:
            file.write("header\n")
            note = {
                "list": lambda point: seen.append(point.x),
                "counter": count_one,
                "global": note_globally,
                "class": count_in_a_class,
                "method": Notes().note,
                "file": lambda point: print(point.x, file=file, flush=True),
                "print": lambda point: print(point.x),
            }[kind]
            assert ab.judge(square(numeric=lambda point: note(point) or point.x**2), timeout=timeout).holds
        return seen, count + Notes.calls, list(SEEN), (tmp_path / "log").read_text(), printed.getvalue()

    assert effects(HANG) == effects(None) != ([], 0, [], "header\n", "")


def test_a_finding_is_the_same_with_a_timeout():
    arguments = ("mm1", "weight = (lambda/mu)^(2*n)")
    assert ab.check(*arguments, timeout=HANG).table().rows == ab.check(*arguments).table().rows
    claim = square(formula=sp.Ne(2, 1, evaluate=False))
    assert ab.judge(claim, timeout=HANG).table().rows == ab.judge(claim).table().rows
    assert ab.judge(claim, timeout=HANG).claim is claim


def test_without_a_fork_a_new_interpreter_is_stopped_too(monkeypatch):
    monkeypatch.setattr(worker, "CAN_FORK", False)
    caller = os.getpid()
    is_here = cache(lambda: os.getpid() == caller)
    lock = threading.Lock()  # cannot be pickled
    here, apart = ab.verify(
        square(formula=1, numeric=lambda _: is_here() and not lock.locked()),
        square(numeric=lambda _: is_here() or time.sleep(10 * HANG)),
        timeout=LIMIT,
    ).findings
    assert here.verdict == "holds"
    assert (apart.verdict, apart.numeric) == ("undecided", OUT_OF_TIME)


@needs_fork
def test_a_witness_raises_its_own_exception():
    class Mine(Exception):
        pass

    def fail(point):
        raise Mine(threading.Lock())

    with pytest.raises(Mine) as caught:
        ab.judge(square(numeric=fail), timeout=HANG)
    assert caught.traceback[-1].name == "fail"


def test_without_a_timeout_a_witness_changes_the_callers_objects():
    seen = []
    assert ab.judge(square(numeric=lambda point: seen.append(point) or point.x**2)).holds
    assert seen


def is_running(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    return False


STUCK_SCRIPT = """
import os, signal, subprocess, sys
import abtasep as ab

def stuck(point):
    helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
    print(os.getpid(), helper.pid, flush=True)
    return sum(range(10**10))

signal.signal(signal.SIGINT, signal.default_int_handler)
for _ in range(2):
    try:
        ab.judge(ab.Claim("stuck", "", formula=1, numeric=stuck), timeout=100)
    except KeyboardInterrupt:
        pass
"""


@needs_fork
def test_no_process_outlives_ctrl_c_or_a_kill():
    with subprocess.Popen([sys.executable, "-c", STUCK_SCRIPT], stdout=subprocess.PIPE, text=True) as script:
        try:
            for sent in (signal.SIGINT, signal.SIGKILL):
                pids = script.stdout.readline().split()
                assert [is_running(pid) for pid in pids] == [True, True]
                script.send_signal(sent)
                deadline = time.monotonic() + HANG / 4
                while any(map(is_running, pids)):
                    assert time.monotonic() < deadline
                    time.sleep(0.02)
        finally:
            script.kill()


def test_a_time_out_in_a_strategy_is_undecided(monkeypatch):
    monkeypatch.setattr(time_limits, "_SECONDS_OF_PATIENCE", 0)
    calls = []

    @st.composite
    def slow_after_a_while(draw):
        draw(st.booleans())
        calls.append(None)
        if len(calls) > 10:
            spin()  # where Hypothesis has seen a second draw before
        return draw(st.integers(1, 1000))

    claim = ab.Claim("slow", "", domain={"x": slow_after_a_while()}, formula="x", numeric=lambda p: p.x)
    assert ab.judge(claim, timeout=0.5).numeric == "undecided (out of time after 0.5 s)"


@pytest.mark.parametrize("reaction", [spin, lambda: 1 / 0, lambda: "a wrong value"])
def test_an_interrupt_counts_whatever_the_code_makes_of_it(reaction):
    def stubborn():
        with suppress(OutOfTime):
            spin()
        return reaction()

    with pytest.raises(OutOfTime):
        within(0.05, stubborn)


def test_an_interrupt_in_a_weakref_callback_prints_nothing(monkeypatch):
    printed = []
    monkeypatch.setattr(sys, "unraisablehook", printed.append)

    def drop_an_object():
        doomed = threading.Event()
        reference = weakref.ref(doomed, lambda _: spin())
        del doomed
        return reference

    with pytest.raises(OutOfTime):
        within(0.05, drop_an_object)
    assert (printed, sys.unraisablehook) == ([], printed.append)


def global_state():
    return (
        vars(hypothesis.configuration)["__hypothesis_home_directory"],
        hypothesis.settings.default,
        random.getstate(),
        repr(np.random.get_state()),  # noqa: NPY002
        sys.getrecursionlimit(),
    )


def test_hypothesis_and_the_random_state_are_left_as_they_were(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    set_hypothesis_home_dir(tmp_path / "mine")
    try:
        before = global_state()
        assert ab.check("mm1", "weight = (lambda/mu)^(2*n)").verdict == "false"
        domain = Domain({"x": (1, 3), "y": (1, 3)}, None, seed=0)
        for milliseconds in range(1, 40, 3):  # interrupts at any point of a search
            with pytest.raises(OutOfTime):
                within(milliseconds / 1000, lambda: [domain.draw(4) for _ in range(100)])
        assert (global_state(), os.listdir()) == (before, [])
    finally:
        set_hypothesis_home_dir(None)
