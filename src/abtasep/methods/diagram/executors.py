"""Where the tasks of a sweep run: in this process, in local processes, on Dask, or on the user's executor."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice
from typing import TypeAlias

from abtasep._support.errors import InputError, quoted
from abtasep._support.workers import POLL_SECONDS
from abtasep.methods.diagram.cluster import ClusterPool, DaskClient
from abtasep.methods.diagram.pool import MOST_IN_FLIGHT, Given, Key, Outcome, Pool, Returned
from abtasep.methods.diagram.processes import LocalPool

ExecutorLike: TypeAlias = str | DaskClient | Executor


class _ThisThread(Pool[Key, Given, Returned]):
    """The pool that has no workers."""

    def __init__(self, function: Callable[[Given], Returned]) -> None:
        self._function = function

    def run(self, inputs: Mapping[Key, Given], *, alone: bool) -> Iterator[tuple[Key, Outcome[Returned]]]:
        for key, given in inputs.items():
            yield key, self._function(given)

    def close(self) -> None:
        pass


def _outcome(future: Future[Returned]) -> Outcome[Returned]:
    if future.cancelled():
        return RuntimeError("cancelled")
    return future.exception() or future.result()


class _UsersExecutor(Pool[Key, Given, Returned]):
    """An executor of which nothing is known. It is left open, and its workers are its own concern."""

    def __init__(self, function: Callable[[Given], Returned], executor: Executor) -> None:
        self._function = function
        self._executor = executor
        self._running: dict[Future[Returned], Key] = {}

    def run(self, inputs: Mapping[Key, Given], *, alone: bool) -> Iterator[tuple[Key, Outcome[Returned]]]:
        waiting = iter(inputs)
        while True:
            for key in islice(waiting, (1 if alone else MOST_IN_FLIGHT) - len(self._running)):
                try:
                    self._running[self._executor.submit(self._function, inputs[key])] = key
                except RuntimeError as broken_pool:
                    yield from ((lost, broken_pool) for lost in (key, *waiting))
            if not self._running:
                return
            for future in wait(self._running, POLL_SECONDS, FIRST_COMPLETED).done:
                yield self._running.pop(future), _outcome(future)

    def close(self) -> None:
        for future in self._running:
            future.cancel()


def open_pool(
    function: Callable[[Given], Returned], executor: ExecutorLike | None, processes: int
) -> Pool[Key, Given, Returned]:
    """Return a pool on the user's `executor`; or else of this many local `processes`, where 0 means this thread."""
    if executor is None:
        return LocalPool(function, processes) if processes else _ThisThread(function)
    if isinstance(executor, str | DaskClient):
        return ClusterPool(function, executor)
    if not hasattr(executor, "submit"):
        raise InputError(f"an executor needs a submit method; got {quoted(executor)}")
    return _UsersExecutor(function, executor)
