"""Threads for jobs that come in short steps, so that Ctrl-C stops them soon."""

import os
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from abtasep._support.progress import progress_bar

Steps = Iterable[float]


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_steps(
    jobs: Sequence[Steps], workers: int, label: str, show_progress: bool, own: Steps | None = None
) -> None:
    """Exhaust each job, and `own` in this thread. A job yields shares of its work that add up to 1."""
    stop, lock = threading.Event(), threading.Lock()
    pool = ThreadPoolExecutor(workers)
    with progress_bar(label, len(jobs) + (own is not None), show_progress) as report:

        def exhaust(job: Steps) -> None:
            for share in job:
                if stop.is_set():
                    return
                if show_progress:
                    with lock:
                        report(share)

        try:
            if workers == 1:
                exhaust(own or ())
            pending = {pool.submit(exhaust, job) for job in jobs}
            exhaust(own or ())
            while pending:
                # An endless wait would hold Ctrl-C back on Windows.
                done, pending = wait(pending, 0.25, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
