"""Show a result: on standard output, in files, and by the exit status."""

from __future__ import annotations

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import TYPE_CHECKING, TextIO

import abtasep
from abtasep._support.errors import InputWarning
from abtasep._support.results import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PRINTED_POINTS = 60  # of a recording: about a screen


class Status(IntEnum):
    """The exit statuses. The last two are those that a shell gives for SIGINT and SIGPIPE."""

    DONE = 0
    FALSE = 1
    BAD_INPUT = 2
    UNDECIDED = 3  # or not converged
    INTERRUPTED = 130
    CLOSED_PIPE = 141


def wrote(path: str) -> None:
    """Tell the user of a new file."""
    print(f"wrote {path}", file=sys.stderr)


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print each `InputWarning` of the block at once, as a plain line, and only once though a file is read twice."""
    printed = set()
    show_other = warnings.showwarning

    def show_warning(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if category is not InputWarning:
            show_other(message, category, filename, lineno, file, line)
        elif str(message) not in printed:
            printed.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show_warning
        yield


def show(
    options: Namespace, table: Table, draw: Callable[[], Axes] | None = None, text: str | None = None
) -> None:
    """Print `table`, or `text` in its place for a person; and write the files that the options ask for."""
    try:
        if options.json:
            print(table.to_json().rstrip(), flush=True)
        else:
            print(table if text is None else text, flush=True)
    finally:
        # A closed pipe must not cost the files.
        for warning in table.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        if options.out:
            table.save(options.out)
            wrote(options.out)
        if draw and options.plot:
            abtasep.save_plot(draw(), options.plot)
            wrote(options.plot)


def show_recording(options: Namespace, recording: abtasep.Recording, run: Table | None = None) -> None:
    """Show a person the summary, and the rows only if they are few. JSON and files get them all."""
    is_short = recording.size <= _MOST_PRINTED_POINTS
    needs_rows = is_short or options.json or options.out
    table = recording.table() if needs_rows else Table((), recording.meta)
    paragraphs = [repr(recording)]
    if run is not None:
        table.meta["simulation"] = run.rows[0]
        paragraphs.insert(0, repr(run))
    if is_short:
        paragraphs.append(repr(table))
    show(options, table, lambda: abtasep.plot_recording(recording), "\n\n".join(paragraphs))
