"""Keep time limits even in a native call, such as a huge power or a sparse solve, which only a kill can stop.

A *job* is the judgement of one claim, made of `steps`. One `worker` does all the jobs in turn, so that they share its
caches, and reports as each step begins and ends. It interrupts its own steps (see `time_limits`). Only if that fails
is it killed. Then a new worker takes up the same job, with the log of its steps.

A job that goes wrong in any other way is left to the caller's process, again with the log. So a witness's own
exception reaches the user as it is, with its traceback, what cannot be pickled is still judged, and no
`side_effects` are lost.
"""

import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from abtasep._support.wording import is_command, worded_for
from abtasep._support.workers import POLL_SECONDS
from abtasep.verification.witnesses import worker
from abtasep.verification.witnesses.steps import Began, Ended, Log, Steps, out_of_time, pickled

Returned = TypeVar("Returned")
Job: TypeAlias = Callable[[Steps], Returned]

# How long past its limit a step has to end by itself. That keeps the worker's caches, and runs its `finally` blocks.
_SECONDS_OF_GRACE = 1.0
# Outside its steps a worker only starts up and passes on results. One that is silent for so long is stuck.
_SECONDS_BETWEEN_STEPS = 120.0
_DIED = "its process crashed, or was killed for want of memory"


class _Done(NamedTuple):
    """A job has ended. It has no `value` if it must be left to the caller's process."""

    value: bytes | None


def _do_jobs(
    jobs: Sequence[Job[object] | bytes | None], log: Log, is_for_command: bool, to_parent: Connection
) -> None:
    """The worker's task. The jobs are pickled unless it is a fork, and `log` is that of the first."""

    def report(message: Began | Ended | _Done) -> None:
        worker.flush_output()
        to_parent.send(message)

    for job in jobs:
        value = None
        with suppress(BaseException), worded_for(command=is_for_command):
            judgement = pickle.loads(job) if isinstance(job, bytes) else job
            if judgement is not None:
                value = pickled(judgement(Steps(log, report)))
        report(_Done(value))
        if value is None:
            return
        log = {}


def _has_message(messages: Connection, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not messages.poll(POLL_SECONDS):
        if time.monotonic() > deadline:
            return False
    return True


class _Supervisor(Generic[Returned]):
    """Collects the `values` of the jobs, and keeps the log of the one that is under way."""

    def __init__(self, jobs: Sequence[Job[Returned]], on_value: Callable[[], object]) -> None:
        self.values: list[Returned] = []
        self._jobs = jobs
        self._on_value = on_value
        self._log: Log = {}

    @property
    def jobs_left(self) -> Sequence[Job[Returned]]:
        return self._jobs[len(self.values) :]

    def _accept(self, value: Returned) -> None:
        self.values.append(value)
        self._log = {}
        self._on_value()

    def do_one_here(self) -> None:
        """Do the next job in this process."""
        self._accept(self.jobs_left[0](Steps(self._log)))

    def use_a_worker(self) -> bool:
        """Follow one worker for as long as it is of use. Return False if the next job must be done here."""
        jobs = self.jobs_left if worker.CAN_FORK else [pickled(job) for job in self.jobs_left]
        if jobs[0] is None:
            return False
        try:
            process = worker.Worker(partial(_do_jobs, jobs, self._log, is_command()))
        except OSError:
            return False
        try:
            return self._follow(process.messages)
        finally:
            process.stop()

    def _follow(self, messages: Connection) -> bool:
        step: Began | None = None
        while self.jobs_left:
            seconds = step.seconds + _SECONDS_OF_GRACE if step else _SECONDS_BETWEEN_STEPS
            try:
                message = messages.recv() if _has_message(messages, seconds) else None
            except (EOFError, OSError):
                return self._give_up(step, _DIED)
            if message is None:
                return step is not None and self._give_up(step, out_of_time(step.seconds))

            step = message if isinstance(message, Began) else None
            if isinstance(message, Ended):
                self._log[message.name] = message
            if isinstance(message, _Done) and not self._take(message):
                return False
        return True

    def _give_up(self, step: Began | None, reason: str) -> bool:
        """Log that `step` was stopped. Return whether there was one, so that a new worker would get further."""
        if step is not None:
            self._log[step.name] = Ended(step.name, reason=reason)
        return step is not None

    def _take(self, done: _Done) -> bool:
        """Accept the value of a job, if it has one that can be read."""
        if done.value is None:
            return False
        try:
            value = pickle.loads(done.value)
        except Exception:  # a user's object can raise anything
            return False
        self._accept(value)
        return True


def supervised(
    jobs: Sequence[Job[Returned]], has_timeout: bool, on_value: Callable[[], object] = lambda: None
) -> list[Returned]:
    """Return the value of each job, and call `on_value` as each arrives.

    A worker is used if the user gave a timeout. Otherwise the jobs run in the caller's process, where they leave warm
    caches and may change the caller's objects. The command needs neither, so it uses a worker wherever one is cheap.
    """
    needs_worker = has_timeout or (is_command() and worker.CAN_FORK)
    supervisor = _Supervisor(jobs, on_value)
    while supervisor.jobs_left:
        if not (needs_worker and supervisor.use_a_worker()):
            supervisor.do_one_here()
    return supervisor.values
