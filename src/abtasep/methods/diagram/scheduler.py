"""The connection to a Dask scheduler, and the watch that is kept on it."""

from __future__ import annotations

import logging
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from abtasep._support.errors import InputError, quoted
from abtasep._support.wording import argument

if TYPE_CHECKING:
    import distributed

CONNECT_SECONDS = 10
ANSWER_SECONDS = 120  # a busy scheduler can be slow, but one that is silent for so long is lost
LOOK_SECONDS = 1  # between questions to the scheduler, while no task ends
FIRST_NOTICE_SECONDS = 3  # workers that are just starting deserve no remark
_NOTICE_SPACING = 10  # each notice comes after this many times the wait so far, so that a log stays short
_CLOSE_SECONDS = 3  # a sound client closes at once
WAIT_SETTING = "distributed.scheduler.no-workers-timeout"


def close_quietly(client: distributed.Client) -> None:
    """Close a client of our own. If its scheduler has gone, Dask would log a traceback, or wait long and raise."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    log = logging.getLogger("distributed.client")
    log.addFilter(drop)
    try:
        with suppress(Exception):
            client.close(timeout=_CLOSE_SECONDS)
    finally:
        log.removeFilter(drop)


def connect(address: str) -> distributed.Client:
    """Return a new client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{argument('executor')} needs Dask: install this package with its extra, as in pip install '.[dask]'"
        ) from None
    # Dask closes a client once more when it is collected, even one that never connected.
    quiet_client = type("Client", (Client,), {"__del__": close_quietly})
    try:
        return quiet_client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # of any kind, if what answers there is no scheduler
        raise InputError(f"cannot reach a Dask scheduler at {quoted(address)}: {error}") from None


def _longest_wait() -> float | None:
    """The seconds for which to wait for workers. By default there is no limit, since a batch queue can take days."""
    from dask.config import get
    from dask.utils import parse_timedelta

    setting = get(WAIT_SETTING, None)
    try:
        return None if setting is None else float(parse_timedelta(setting))
    except (ValueError, KeyError, IndexError, TypeError):
        raise InputError(
            f"Dask's {WAIT_SETTING} must be a time, such as 10m; got {quoted(setting)}"
        ) from None


class Watch:
    """Asks whether the scheduler lives and has workers. It tells the user of a wait for workers."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._longest_wait = _longest_wait()
        self._next_look = time.monotonic() + LOOK_SECONDS
        self._next_notice: float = FIRST_NOTICE_SECONDS
        self._empty_since: float | None = None
        self.name = f"the Dask scheduler at {quoted(client.scheduler.address)}"

    @property
    def has_told_of_wait(self) -> bool:
        """Whether the user has been told of a wait that still goes on."""
        return self._next_notice > FIRST_NOTICE_SECONDS

    def lost_scheduler(self) -> InputError:
        """Return the error for a scheduler that has died or is out of reach."""
        return InputError(f"lost the connection to {self.name}")

    def has_workers(self) -> bool:
        """Ask the scheduler. Raise InputError if it is lost."""
        with suppress(Exception):  # its kind depends on how far the client has got with closing
            if self._client.status == "running":
                answer = self._client.sync(self._client.scheduler.identity, callback_timeout=ANSWER_SECONDS)
                # One that is closing, or has paused for lack of memory, takes no task.
                return any(worker["status"] == "running" for worker in answer["workers"].values())
        raise self.lost_scheduler()

    def look(self) -> None:
        """Raise InputError if it is of no use to wait longer."""
        if time.monotonic() < self._next_look:
            return
        if self.has_workers():
            self.end_wait()
        else:
            self._wait_on()
        self._next_look = time.monotonic() + LOOK_SECONDS

    def end_wait(self) -> None:
        """Note that the cluster has workers."""
        self._empty_since = None
        self._next_notice = FIRST_NOTICE_SECONDS

    def _wait_on(self) -> None:
        if self._empty_since is None:
            self._empty_since = time.monotonic()
        waited = time.monotonic() - self._empty_since
        if self._longest_wait is not None and waited >= self._longest_wait:
            raise InputError(f"{self.name} had no workers for {self._longest_wait:g} s ({WAIT_SETTING})")
        if waited >= self._next_notice:
            self._next_notice = _NOTICE_SPACING * max(waited, LOOK_SECONDS)
            notice = (
                f"{self.name} has no workers that can take a point; waiting for one. "
                "Ctrl-C ends the wait, and keeps the finished points"
            )
            print(f"\nabtasep: {notice}", file=sys.stderr, flush=True)  # a progress bar may hold the line
