"""Options that commands share, and the showing of results."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import abtasep
from abtasep._support.errors import InputError, quoted
from abtasep._support.output import PLOT_SUFFIXES, TABLE_SUFFIXES, check_output
from abtasep._support.results import Table
from abtasep._support.storage import remove_store


def assignments(texts: list[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    for text, (name, sign, _) in zip(texts, pairs):
        if not sign:
            raise InputError(f"-p takes NAME=VALUE, as in -p delta=0.5; got {quoted(text)}")
        if sum(other.strip() == name.strip() for other, _, _ in pairs) > 1:
            raise InputError(f"the parameter {quoted(name)} is set twice")
    return {name.strip(): value for name, _, value in pairs}


def given(options: Namespace, names: str) -> dict[str, Any]:
    """The named options that have a value, as keyword arguments."""
    values = {"rng" if name == "seed" else name: getattr(options, name) for name in names.split()}
    return {name: value for name, value in values.items() if value is not None}


def refuse(options: Namespace, names: str, reason: str) -> None:
    for name in names.split():
        if getattr(options, name) not in (None, False):
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def check_outputs(options: Namespace) -> None:
    if options.out is not None:
        check_output(options.out, TABLE_SUFFIXES)
    if getattr(options, "plot", None) is not None:
        check_output(options.plot, PLOT_SUFFIXES)


def checkpointing(options: Namespace) -> dict[str, Any]:
    folder = options.checkpoint or (options.out and f"{options.out}.checkpoint")
    return {"checkpoint": folder, "checkpoint_every": options.checkpoint_every}


def clear_checkpoint(options: Namespace) -> int:
    """Once the output is written, a folder that the user did not ask for has done its job."""
    if options.out and not options.checkpoint:
        remove_store(checkpointing(options)["checkpoint"])
    return 0


def wrote(path: str) -> None:
    print(f"wrote {path}", file=sys.stderr)


def show(
    options: Namespace, table: Table, draw: Callable[[], Any] | None = None, text: str | None = None
) -> None:
    try:
        print(table.to_json().rstrip() if options.json else table if text is None else text, flush=True)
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


def show_recording(options: Namespace, recording: Any, run: Table | None = None) -> None:
    """A person gets the summary, and the rows only if they are few. Files get them all."""
    is_short = recording.size <= 60
    table = recording.table() if options.json or options.out or is_short else Table((), recording.meta)
    if run:
        table.meta["simulation"] = run.rows[0]
    parts = [run, recording, table if is_short else None]
    show(
        options,
        table,
        lambda: abtasep.plot_recording(recording),
        "\n\n".join(repr(part) for part in parts if part),
    )
