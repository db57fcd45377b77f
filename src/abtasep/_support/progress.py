"""A progress bar on standard error that appears only once a job has proved long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Report = Callable[[float], object]


@contextmanager
def progress_bar(label: str, total: float, show: bool) -> Iterator[Report]:
    """Yields a function that takes the amount of work just done. A `total` of 0 is not known."""
    is_terminal = show and sys.stderr.isatty()
    with tqdm(
        desc=label,
        total=total * (1 + 1e-9) or None,
        disable=not show,
        delay=1.5 if is_terminal else 4,
        mininterval=0.2 if is_terminal else 4,
        leave=False,
        bar_format="{desc} {percentage:3.0f}%|{bar:30}| {elapsed} gone, {remaining} left"
        if total
        else "{desc}: step {n}, {elapsed} gone",
    ) as bar:
        yield bar.update
