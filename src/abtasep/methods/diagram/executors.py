"""Where the points of a sweep run: here, in local processes, or on an executor such as Dask's."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from abtasep._support.errors import InputError, quoted

_IN_FLIGHT = 2_000


class _Inline:
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future


@contextmanager
def _dask(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install this package with its extra, as in pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {quoted(address)}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def opened(executor: Any, processes: int) -> Iterator[Any]:
    """`executor` is None, the address of a Dask scheduler, a Dask client, or a `concurrent.futures` executor."""
    if isinstance(executor, str):
        with _dask(executor) as remote:
            yield remote
    elif executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError(f"an executor needs a submit method; got {quoted(executor)}")
        yield executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    elif processes < 2:
        yield _Inline()
    else:
        # Unlike the standard pool, this one needs no __main__ guard in the user's script, and can be killed.
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(processes, env={"OPENBLAS_NUM_THREADS": "1"})
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


def completed(
    executor: Any, function: Callable[[Any], Any], tasks: Mapping[str, Any]
) -> Iterator[tuple[str, Any]]:
    """Each task's name with its result, or with the exception that a lost worker left."""
    waiting, limit = iter(tasks), 1 if isinstance(executor, _Inline) else _IN_FLIGHT
    running: dict[Future[Any], str] = {}
    try:
        while True:
            for name in islice(waiting, limit - len(running)):
                try:
                    running[executor.submit(function, tasks[name])] = name
                except RuntimeError as error:  # the pool is broken
                    yield from ((other, error) for other in (name, *waiting))
            if not running:
                return
            for future in wait(running, 0.25, FIRST_COMPLETED).done:
                yield (
                    running.pop(future),
                    RuntimeError("cancelled")
                    if future.cancelled()
                    else future.exception() or future.result(),
                )
    finally:
        # Our own pool is killed instead, and would stumble over cancelled futures.
        for future in () if type(executor).__module__.startswith("loky") else running:
            future.cancel()
