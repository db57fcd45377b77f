"""A sweep's workers on a Dask cluster.

A fault of the cluster ends the sweep, but is not raised. It becomes the outcome of each unfinished task, so that the
finished ones still reach the user.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, runtime_checkable
from uuid import uuid4

from abtasep._support.errors import InputError
from abtasep._support.workers import POLL_SECONDS
from abtasep.methods.diagram.parcels import open_parcel, parcel_of, why_refused
from abtasep.methods.diagram.pool import MOST_IN_FLIGHT, Given, Key, Outcome, Pool, Returned, WorkerDied
from abtasep.methods.diagram.scheduler import WAIT_SETTING, Watch, close_quietly, connect

if TYPE_CHECKING:
    import distributed

_PARTING_SECONDS = 10  # for each last errand at a cluster that has failed
_WORKERS_NAMED = 3  # in a message


@runtime_checkable
class DaskClient(Protocol):
    """What tells a `distributed.Client` from other executors, without importing Dask."""

    def get_executor(self, *, pure: bool) -> Executor:
        """Return the client as an executor of `concurrent.futures`."""


class _Sent(NamedTuple, Generic[Key]):
    """A task on the cluster. Dask keeps it for as long as its `remote` future is held."""

    key: Key
    remote: distributed.Future


async def _fetch(remote: Awaitable[Outcome[Returned]]) -> Outcome[Returned]:
    return await remote


class ClusterPool(Pool[Key, Given, Returned]):
    """The workers of a Dask client, or of the scheduler at an address. A user's client is left open."""

    def __init__(self, function: Callable[[Given], Returned], cluster: str | DaskClient) -> None:
        self._function = function
        self._is_ours = isinstance(cluster, str)
        self._client: distributed.Client = connect(cluster) if isinstance(cluster, str) else cluster
        self._running: dict[Future[Outcome[Returned]], _Sent[Key]] = {}
        self._fault: InputError | None = None
        self._has_results = False
        try:
            self._check_client()
            self._watch = Watch(self._client)
        except InputError:
            self.close()
            raise

    def _check_client(self) -> None:
        if self._client.status != "running":
            raise InputError(f"the Dask client has no scheduler: it is {self._client.status}")
        if self._client.asynchronous:
            raise InputError("a sweep cannot wait on an asynchronous Dask client; make an ordinary one")

    def run(self, inputs: Mapping[Key, Given], *, alone: bool) -> Iterator[tuple[Key, Outcome[Returned]]]:
        """Yield each input's key with its outcome, as `Pool` describes."""
        unfinished = dict(inputs)
        waiting = iter(inputs)
        while unfinished and self._fault is None:
            try:
                for key in islice(waiting, (1 if alone else MOST_IN_FLIGHT) - len(self._running)):
                    self._send(key, inputs[key])
                self._wait_for_news()
            except InputError as fault:
                self._fault = fault
            for key, outcome in self._arrivals():
                del unfinished[key]
                yield key, outcome
        if self._fault is not None:
            yield from ((key, self._fault) for key in unfinished)

    def close(self) -> None:
        """Withdraw the tasks that are left, and close the client if it was opened here."""
        for fetched, sent in self._running.items():
            with suppress(RuntimeError):  # the client's event loop has ended
                fetched.cancel()
                sent.remote.release()
        if self._is_ours:
            close_quietly(self._client)

    def _send(self, key: Key, given: Given) -> None:
        parcel = parcel_of(partial(self._function, given))
        try:
            remote = self._client.submit(open_parcel, parcel, key=f"sweep-{uuid4().hex}")
            # Each result is fetched as soon as it exists, since it would go with its worker or with the scheduler.
            fetched = asyncio.run_coroutine_threadsafe(_fetch(remote), self._client.loop.asyncio_loop)
        except Exception:  # Dask raises no narrower kind for a client that has closed
            raise self._watch.lost_scheduler() from None
        self._running[fetched] = _Sent(key, remote)

    def _wait_for_news(self) -> None:
        """Wait a moment for a task to end. Raise InputError if the cluster has failed."""
        try:
            done = wait(self._running, POLL_SECONDS, FIRST_COMPLETED).done
            if not done:
                self._watch.look()
        except KeyboardInterrupt:
            if self._watch.has_told_of_wait and self._has_results:
                raise InputError(
                    f"the wait was interrupted while {self._watch.name} had no workers"
                ) from None
            raise
        if done:
            self._watch.end_wait()
        for fetched in done:
            if (error := _cluster_error(fetched)) is not None:
                fault = self._diagnosis(error)
                on_their_way = [
                    late for late, sent in self._running.items() if sent.remote.status == "finished"
                ]
                wait(on_their_way, _PARTING_SECONDS)
                raise fault

    def _arrivals(self) -> Iterator[tuple[Key, Outcome[Returned]]]:
        """The tasks that have ended, other than by a fault of the cluster."""
        for fetched in [future for future in self._running if future.done()]:
            if _cluster_error(fetched) is not None:
                continue
            sent = self._running.pop(fetched)
            sent.remote.release()
            if fetched.exception():
                yield sent.key, WorkerDied("each Dask worker that took it died; see their logs")
            else:
                self._has_results = True
                yield sent.key, fetched.result()

    def _diagnosis(self, error: BaseException) -> InputError:
        """Name the fault that lies behind the `error` of a task."""
        try:
            self._watch.has_workers()
        except InputError as lost_scheduler:
            return lost_scheduler
        if isinstance(error, CancelledError):
            return InputError(f"{self._watch.name} cancelled the points: it was stopped or restarted")
        if type(error).__name__ == "NoWorkerError":  # not every release of Dask has the class
            return InputError(f"{self._watch.name} had no workers for too long ({WAIT_SETTING})")
        return self._unfit_workers(error)

    def _unfit_workers(self, error: BaseException) -> InputError:
        """Dask does not say where a task failed, so each worker is sent a parcel with no work in it."""
        answers = {}
        with suppress(Exception):  # the fault can be told without their names
            answers = self._client.run(
                open_parcel, parcel_of(int), on_error="return", callback_timeout=_PARTING_SECONDS
            )
        unfit = sorted(address for address, answer in answers.items() if isinstance(answer, Exception))
        named = ", ".join(unfit[:_WORKERS_NAMED]) + (", ..." if len(unfit) > _WORKERS_NAMED else "")
        return InputError(
            f"a Dask worker {why_refused(error)}{f' ({named})' if named else ''}; "
            "install the same abtasep on every worker as here, and restart them"
        )


def _cluster_error(fetched: Future[Outcome[Returned]]) -> BaseException | None:
    """The error of a task that has ended, if the cluster is to blame. A task's own come back as its result."""
    from distributed import KilledWorker

    error = CancelledError() if fetched.cancelled() else fetched.exception()
    return None if isinstance(error, KilledWorker) else error
