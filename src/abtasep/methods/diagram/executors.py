"""Where the tasks of a sweep run: in this process, in local processes, or on an executor such as Dask's."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple, Protocol, TypeAlias, TypeVar, runtime_checkable

from abtasep._support.errors import InputError, quoted
from abtasep._support.wording import argument
from abtasep._support.workers import POLL_SECONDS

Key = TypeVar("Key")
Given = TypeVar("Given")
Returned = TypeVar("Returned")

# Enough to keep a large cluster busy, without holding a future for every point of a large grid.
MOST_IN_FLIGHT = 2_000
CONNECT_SECONDS = 10


@runtime_checkable
class DaskClient(Protocol):
    """The part of `distributed.Client` that is used here."""

    def get_executor(self, *, pure: bool) -> Executor:
        """Return the client as an executor of `concurrent.futures`."""


ExecutorLike: TypeAlias = str | DaskClient | Executor


class Pool(NamedTuple):
    """An open executor, or None to work in this thread. `is_ours` says that it is killed when the sweep ends."""

    executor: Executor | None
    is_ours: bool = False


@contextmanager
def _dask(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{argument('executor')} needs Dask: install this package with its extra, as in pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {quoted(address)}: {error}") from None
    with client:
        yield Pool(client.get_executor(pure=False))


@contextmanager
def _local_processes(count: int) -> Iterator[Pool]:
    # Unlike the standard pool, this one needs no __main__ guard in the user's script, and can be killed.
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(count, env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        yield Pool(executor, is_ours=True)
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def opened(executor: ExecutorLike | None, processes: int) -> Iterator[Pool]:
    """Open the user's `executor`; or, if there is none, this many local `processes`."""
    if isinstance(executor, str):
        with _dask(executor) as pool:
            yield pool
    elif isinstance(executor, DaskClient):
        yield Pool(executor.get_executor(pure=False))
    elif executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError(f"an executor needs a submit method; got {quoted(executor)}")
        yield Pool(executor)
    elif processes > 1:
        with _local_processes(processes) as pool:
            yield pool
    else:
        yield Pool(None)


def _outcome(future: Future[Returned]) -> Returned | BaseException:
    if future.cancelled():
        return RuntimeError("cancelled")
    return future.exception() or future.result()


def completed(
    pool: Pool, function: Callable[[Given], Returned], inputs: Mapping[Key, Given]
) -> Iterator[tuple[Key, Returned | BaseException]]:
    """Yield each input's key as it is done: with its result, or with the exception that a lost worker left."""
    if pool.executor is None:
        yield from ((key, function(given)) for key, given in inputs.items())
        return
    waiting = iter(inputs)
    running: dict[Future[Returned], Key] = {}
    try:
        while True:
            for key in islice(waiting, MOST_IN_FLIGHT - len(running)):
                try:
                    running[pool.executor.submit(function, inputs[key])] = key
                except RuntimeError as broken_pool:
                    yield from ((lost, broken_pool) for lost in (key, *waiting))
            if not running:
                return
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), _outcome(future)
    finally:
        # Our own pool is killed instead, and would stumble over cancelled futures.
        if not pool.is_ours:
            for future in running:
                future.cancel()
