"""A second process that can be killed at any moment, and that never outlives the first.

On Linux it is a fork, which takes milliseconds and sees the caller's objects as they are. Windows has no fork, and
the system's libraries on macOS do not survive one. There it is a new interpreter, which is sent its task as a pickle.
loky starts that one, since `multiprocessing` would run a script with no `__main__` guard again.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import TypeAlias

from numba.core.compiler_lock import global_compiler_lock

from abtasep._support.progress import renew_lock
from abtasep.numeric.precision import GLOBAL_SETTINGS_LOCK

CAN_FORK = sys.platform == "linux"

# What a worker does. It is given its end of a pipe, on which to send messages.
Task: TypeAlias = Callable[[Connection], None]


def flush_output() -> None:
    """Write out what has been printed. A kill would lose it, and a fork would print it twice."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # a program may have closed them, or have none
            stream.flush()


def _kill(pid: int) -> None:
    """Kill a worker, and except on Windows any process that it has started."""
    if sys.platform == "win32":
        with suppress(OSError):
            os.kill(pid, signal.SIGTERM)
        return
    for kill in (os.killpg, os.kill):  # a worker that has only just started has no group yet
        with suppress(OSError):
            kill(pid, signal.SIGKILL)


def _die_with_the_parent(lifeline: Connection) -> None:
    """End this process when `lifeline` closes, as it does however the parent ends. Nothing is ever sent on it."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        _kill(os.getpid())

    if sys.platform == "linux":
        import fcntl

        # A thread cannot run while a native call holds the GIL. So Linux itself is asked to kill the group.
        with suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    threading.Thread(target=watch, daemon=True).start()


def _work(task: Task, to_parent: Connection, lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    if sys.platform != "win32":
        os.setpgid(0, 0)
    _die_with_the_parent(lifeline)
    renew_lock()
    task(to_parent)


class Worker:
    """A process that does `task`, and whose messages arrive at `messages`. Always `stop` it.

    Raises OSError if no process can be started.
    """

    def __init__(self, task: Task) -> None:
        self.messages, to_parent = multiprocessing.Pipe(duplex=False)
        lifeline, self._lifeline = multiprocessing.Pipe(duplex=False)
        self._pid = 0
        self._wait: Callable[[], object]
        with to_parent, lifeline:  # only the worker keeps these ends
            start = self._fork if CAN_FORK else self._spawn
            start(partial(_work, task, to_parent, lifeline))

    def _fork(self, work: Callable[[], None]) -> None:
        assert sys.platform != "win32"
        flush_output()
        parent = os.getpid()
        try:
            # A lock that another thread holds would stay locked in the fork for good, which is what Python warns of.
            # Those of mpmath and numba are held for long, so they are waited for. Any other costs only a time-out.
            quietly = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
            with GLOBAL_SETTINGS_LOCK, global_compiler_lock, quietly:
                self._pid = os.fork()
            if self._pid == 0:
                gc.freeze()  # or the collector would copy all of the parent's memory, and run its finalizers
                self.messages.close()
                self._lifeline.close()
                work()
        finally:
            if os.getpid() != parent:
                os._exit(0)  # whatever happens, the fork must not go on with the caller's program
        self._wait = partial(os.waitpid, self._pid, 0)

    def _spawn(self, work: Callable[[], None]) -> None:
        from loky.backend import get_context

        if multiprocessing.current_process().daemon:
            raise OSError("a daemonic process cannot start another")
        process = get_context("loky").Process(target=work)
        process.start()
        self._pid = process.pid
        self._wait = process.join

    def stop(self) -> None:
        """Kill the process, and wait until it has gone."""
        _kill(self._pid)
        with suppress(ChildProcessError):  # the caller's program may collect its children itself
            self._wait()
        self.messages.close()
        self._lifeline.close()
