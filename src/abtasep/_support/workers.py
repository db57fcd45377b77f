"""Threads for jobs that come in short steps, so that Ctrl-C stops them soon."""

import os
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeAlias

from abtasep._support.errors import InputError, quoted
from abtasep._support.progress import progress_bar

# A job does its work as it is iterated. After each short step it yields the share just done; these add up to 1.
Steps: TypeAlias = Iterable[float]

POLL_SECONDS = 0.25  # an endless wait would hold Ctrl-C back on Windows


def available_cores() -> int:
    """Return the number of cores that this process may use, within its affinity and its container's quota."""
    from loky import cpu_count  # here, since it is slow to import

    try:
        return int(cpu_count())
    except (ValueError, OSError):
        limit = os.environ.get("LOKY_MAX_CPU_COUNT")
        if limit is not None and not limit.strip().isdecimal():
            raise InputError(
                f"the environment variable LOKY_MAX_CPU_COUNT must be a whole number; got {quoted(limit)}"
            ) from None
        return os.cpu_count() or 1  # some sandboxes have a quota file that cannot be read


def run_steps(
    jobs: Sequence[Steps], workers: int, label: str, show_progress: bool, own: Steps | None = None
) -> None:
    """Exhaust the `jobs` in up to `workers` threads, and the job `own` in this one.

    An exception stops them all, each at the end of its present step. One from a job is noticed only once `own` is done.
    """
    stop = threading.Event()
    bar_lock = threading.Lock()
    pool = ThreadPoolExecutor(workers)
    with progress_bar(label, len(jobs) + (0 if own is None else 1), show_progress) as report:

        def exhaust(job: Steps) -> None:
            for share in job:
                if stop.is_set():
                    return
                if show_progress:
                    with bar_lock:
                        report(share)

        try:
            if own is not None and workers == 1:
                exhaust(own)  # first, so that only one core is ever busy
            pending = {pool.submit(exhaust, job) for job in jobs}
            if own is not None and workers > 1:
                exhaust(own)
            while pending:
                done, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
