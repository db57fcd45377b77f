"""Tasks that go wrong, for the tests of a sweep's workers. They are apart so that a worker can import them quickly.

They leave their marks in the working folder, which workers share with the test.
"""

import os
import signal
import threading
import time
from pathlib import Path

PATIENCE = 120  # seconds, after which a test has hung


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def count_try(name):
    with open(f"tries-{name}", "a") as file:
        file.write("x")
    return tries(name)


def tries(name):
    path = Path(f"tries-{name}")
    return len(path.read_text()) if path.exists() else 0


def deadly_point(assignment):
    """The density 0.1 kills its worker at every try, and 0.2 at the first."""
    from abtasep.methods.diagram.worker import carry_out

    density = float(assignment.task.density)
    tried = count_try(density)
    if density == 0.1 or (density == 0.2 and tried == 1):
        os.kill(os.getpid(), signal.SIGTERM)
    return carry_out(assignment)


def crowded(name):
    """The task "small" dies whenever "large" is running, as if for lack of memory."""
    count_try(name)
    if name == "large":
        until(lambda: tries("small") == 2)
        time.sleep(0.5)
        Path("large-is-done").touch()
    elif not Path("large-is-done").exists():
        os._exit(1)
    return name


def endless_point(assignment):
    """The density 0.1 stays in one native call, during which no other thread of its process can run."""
    from abtasep.methods.diagram.worker import carry_out

    if float(assignment.task.density) != 0.1:
        return carry_out(assignment)
    Path("busy").touch()
    return sum(range(10**13))


class AtStart:
    """In place of a pool's function: it calls `function` while a worker starts."""

    def __init__(self, function, *arguments):
        self.call = (function, arguments)

    def __reduce__(self):
        return self.call


def endless_start():
    Path("busy").touch()
    return sum(range(10**13))


class Gate:
    """Lets one point through, and holds the others. It serves Dask workers that run in the test's own process."""

    present = None

    def __init__(self):
        self.first = threading.Lock()
        self.open = threading.Event()
        self.has_result = threading.Event()


def gated(assignment):
    from abtasep.methods.diagram.worker import carry_out

    gate = Gate.present
    if not gate.first.acquire(blocking=False):
        gate.open.wait(PATIENCE)
    return carry_out(assignment)
