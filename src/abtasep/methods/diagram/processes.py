"""A sweep's workers on this machine.

Each worker has a pipe of its own and one task at a time, so a death costs one task, and it is known which. The pools of
loky and of Python share one queue: there a death fails every task, and a kill leaves the queue's semaphores behind.

A *guard* process kills the workers if the sweep is killed. They cannot see to that themselves, since no thread of
theirs can run during a long call into FLINT or GMP.
"""

import os
import pickle
import signal
import sys
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing import Pipe, resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from abtasep._support.errors import InputError
from abtasep._support.wording import worded
from abtasep._support.workers import POLL_SECONDS
from abtasep.methods.diagram.pool import Given, Key, Outcome, Pool, Returned, WorkerDied

_TRIES_BESIDE_OTHERS = 2  # one death may be chance; after two, the task waits to be tried alone
_STARTS_PER_WORKER = 3  # if so many fail in a row, the fault is in the machine or the installation
_EXIT_SECONDS = 2  # for a worker that has closed its pipe to end, so that its own exit status can be told
_MOST_ON_WINDOWS = 60  # it cannot wait on many more pipes at once
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows the latter is as final


def _kill(pid: int) -> None:
    with suppress(OSError):  # it has ended already
        os.kill(pid, _KILL)


def _guard(sweep: Connection) -> None:
    """The life of the guard. It is told who the workers are, and kills them when the sweep's end of the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    workers: list[int] = []
    with suppress(EOFError, OSError):
        while True:
            workers = sweep.recv()
    for pid in workers:
        _kill(pid)


def _serve(sweep: Connection, pickled_function: bytes) -> None:
    """The life of a worker. Its first message says that it is ready, and each later one is the outcome of a task."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the sweep to answer
    function = pickle.loads(pickled_function)  # only now, since it brings the slow imports
    outcome = None
    with suppress(EOFError, OSError):  # the sweep has gone
        while True:
            sweep.send(outcome)
            given = sweep.recv()
            try:
                outcome = function(given)
            except Exception as error:
                outcome = error


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process that starts in this block does not see Ctrl-C, at which a starting Python prints a traceback."""
    if sys.platform == "win32":
        yield
        return
    from loky.backend import resource_tracker as loky_tracker

    # loky starts these two with its first process, and that would let the signal through again.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Child:
    """A process that runs `life`, and our end of the pipe to it."""

    def __init__(self, life: Callable[..., None], *arguments: bytes) -> None:
        # Unlike Python's own, loky's processes need no __main__ guard in the user's script.
        from loky.backend import get_context

        self.pipe, its_end = Pipe()
        with its_end:
            self.process: BaseProcess = get_context("loky").Process(
                target=life, args=(its_end, *arguments), env={"OPENBLAS_NUM_THREADS": "1"}, daemon=True
            )
            self.process.start()

    def send(self, message: object) -> None:
        with suppress(OSError):  # it has died, which shows when its answer is due
            self.pipe.send(message)

    def end(self) -> None:
        if self.process.pid and self.process.is_alive():
            _kill(self.process.pid)
        self.process.join()
        self.pipe.close()

    def cause_of_death(self) -> str:
        self.process.join(_EXIT_SECONDS)
        status = self.process.exitcode
        if status is None:
            return "it broke off"
        if status == -_KILL:
            return "it was killed, perhaps for lack of memory"
        if status < 0:
            return f"it was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"it exited with status {status}"


class LocalPool(Pool[Key, Given, Returned]):
    """Up to `count` processes that run `function`. One that dies is replaced."""

    def __init__(self, function: Callable[[Given], Returned], count: int) -> None:
        self._pickled_function = pickle.dumps(function)
        self._count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
        self._guard: _Child | None = None
        self._workers: list[_Child] = []
        self._tasks: dict[_Child, Key] = {}  # a worker that has none is still starting
        self._failed_starts: list[str] = []  # their causes, since the last start that went well

    def run(self, inputs: Mapping[Key, Given], *, alone: bool) -> Iterator[tuple[Key, Outcome[Returned]]]:
        """Yield each input's key with its outcome, as `Pool` describes."""
        waiting = deque(inputs)
        deaths: Counter[Key] = Counter()
        while waiting or self._tasks:
            self._start_workers(1 if alone else min(self._count, len(waiting) + len(self._tasks)))
            if not self._workers:
                yield from ((key, self._cannot_start()) for key in waiting)
                return
            with suppress(OSError), _ctrl_c_held_back():
                self._keep_guard()
            for worker in self._with_news():
                message = self._message_from(worker)
                key = self._tasks.pop(worker, None)
                if waiting and not isinstance(message, WorkerDied):
                    self._tasks[worker] = waiting.popleft()
                    worker.send(inputs[self._tasks[worker]])
                else:
                    self._dismiss(worker)

                if key is None:
                    self._note_start(message)
                elif isinstance(message, WorkerDied) and not alone and deaths[key] + 1 < _TRIES_BESIDE_OTHERS:
                    deaths[key] += 1
                    waiting.appendleft(key)
                else:
                    yield key, message
        self._dismiss_all()

    def close(self) -> None:
        """End every process, whatever it is doing."""
        self._dismiss_all()
        if self._guard:
            self._guard.end()

    def _start_workers(self, wanted: int) -> None:
        while len(self._workers) < wanted and len(self._failed_starts) < _STARTS_PER_WORKER * self._count:
            try:
                with _ctrl_c_held_back():
                    self._keep_guard()
                    self._workers.append(_Child(_serve, self._pickled_function))
            except (OSError, AssertionError) as error:  # the latter if this is itself a worker of some pool
                self._failed_starts.append(str(error))
            self._tell_guard()

    def _keep_guard(self) -> None:
        """Start a guard if there is none, or if it has died. In a list of processes it looks like a worker."""
        if self._guard is None or not self._guard.process.is_alive():
            self._guard = _Child(_guard)
            self._tell_guard()

    def _note_start(self, first_message: Outcome[Returned]) -> None:
        if isinstance(first_message, WorkerDied):
            self._failed_starts.append(str(first_message))
        else:
            self._failed_starts.clear()

    def _cannot_start(self) -> InputError:
        setting = worded(python="workers=1", command="--workers 1")
        return InputError(f"cannot start a worker process: {self._failed_starts[-1]}; {setting} needs none")

    def _with_news(self) -> list[_Child]:
        """The workers that have sent something or have died. It waits a moment for one."""
        readable = wait([worker.pipe for worker in self._workers], POLL_SECONDS)
        return [
            worker for worker in self._workers if worker.pipe in readable or not worker.process.is_alive()
        ]

    def _message_from(self, worker: _Child) -> Outcome[Returned]:
        with suppress(EOFError, OSError):
            if worker.pipe.poll():
                message: Outcome[Returned] = worker.pipe.recv()
                return message
        return WorkerDied(worker.cause_of_death())

    def _dismiss(self, worker: _Child) -> None:
        worker.end()
        self._workers.remove(worker)
        self._tell_guard()

    def _dismiss_all(self) -> None:
        for worker in list(self._workers):
            self._dismiss(worker)

    def _tell_guard(self) -> None:
        if self._guard:
            self._guard.send([worker.process.pid for worker in self._workers])
