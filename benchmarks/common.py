"""Timing, and the C baseline."""

import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

RATES = {"mu_a": 100, "mu_b": 10, "gamma": 10, "delta": 1}
_FOLDER = tempfile.TemporaryDirectory()


def seconds(job, repeats=3):
    """The best of several runs, since other work on the machine only ever slows one."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def ratio(first, second, repeats=5):
    """Of two jobs' best times, taken in turns so that both meet the same disturbances."""
    times = [(seconds(first, 1), seconds(second, 1)) for _ in range(repeats)]
    return min(a for a, _ in times) / min(b for _, b in times)


@cache
def _baseline():
    program = Path(_FOLDER.name) / "ring"
    subprocess.run(
        ["cc", "-O3", "-march=native", Path(__file__).with_name("ring.c"), "-lm", "-o", program], check=True
    )
    return program


def baseline(sites, cars, duration, rates=RATES):
    command = [_baseline(), *map(str, (sites, cars, *rates.values(), duration, 1))]
    return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def whole_command(text, env=None):
    """Seconds and peak megabytes of `abtasep ...` in a process of its own."""
    peak = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True)"
    peak += "; print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    start = time.perf_counter()
    kilobytes = subprocess.check_output(
        [sys.executable, "-c", peak, sys.executable, "-m", "abtasep", *text.split()],
        cwd=_FOLDER.name,
        env=env,
    )
    return f"{time.perf_counter() - start:.2f} s, {int(kilobytes) / 1000:.0f} MB"


def report(name, value):
    print(f"{name:58} {value}", flush=True)
