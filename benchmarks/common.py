"""Timing, and the C baselines."""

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
def _compiled(name):
    program = Path(_FOLDER.name) / name
    source = Path(__file__).with_name(f"{name}.c")
    subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
    return program


def c_program(name, *arguments):
    """Run ring.c or road.c. Return its transitions a second, and its flow."""
    speed, flow = subprocess.check_output([_compiled(name), *map(str, arguments)]).split()
    return float(speed), float(flow)


def baseline(sites, cars, duration, rates=RATES):
    _compiled("ring")  # before it is timed
    return lambda: c_program("ring", sites, cars, *rates.values(), duration, 1)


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
