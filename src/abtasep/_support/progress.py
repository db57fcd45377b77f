"""A progress bar on standard error that appears only once a job has proved long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from tqdm import tqdm

Report: TypeAlias = Callable[[float], object]  # takes the amount of work just done

# Seconds before the bar appears, and between its updates. A log keeps every update, so there they are rare.
_TERMINAL_DELAY = 1.5
_TERMINAL_INTERVAL = 0.2
_LOG_INTERVAL = 4
_ROUNDING = 1e-9  # shares can add up to a hair over the total, at which tqdm would warn
_BAR = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed} gone, {remaining} left"
_COUNTER = "{desc}: step {n}, {elapsed} gone"


class _Bar(tqdm):  # type: ignore[misc]
    """A bar with a lock of threads. That of tqdm is a semaphore, which a killed process would leave behind."""

    _lock = threading.RLock()


@contextmanager
def progress_bar(label: str, total: float, show: bool) -> Iterator[Report]:
    """Give the function by which a job reports its work. A `total` of 0 is not known, and shows a counter."""
    is_terminal = show and sys.stderr.isatty()
    with _Bar(
        desc=label,
        total=total * (1 + _ROUNDING) if total else None,
        disable=not show,
        delay=_TERMINAL_DELAY if is_terminal else _LOG_INTERVAL,
        mininterval=_TERMINAL_INTERVAL if is_terminal else _LOG_INTERVAL,
        leave=False,
        bar_format=_BAR if total else _COUNTER,
    ) as bar:
        yield bar.update


def renew_lock() -> None:
    """Call this in a fork, where a thread that no longer exists may hold the lock of the bars."""
    _Bar.set_lock(threading.RLock())
