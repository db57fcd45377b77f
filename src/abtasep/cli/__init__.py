"""The `abtasep` command: it reads options, calls one Python function, and shows the result."""

import io
import os
import sys
from collections.abc import Sequence

from abtasep._support.errors import AbtasepError, InputError
from abtasep._support.wording import worded_for
from abtasep.cli.commands import HANDLERS
from abtasep.cli.parser import parse
from abtasep.cli.showing import Status, printed_warnings


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = parse(arguments)
    try:
        with worded_for(command=True), printed_warnings():
            return HANDLERS[options.command](options)
    except AbtasepError as error:
        print(f"abtasep: {error}", file=sys.stderr)
        return Status.BAD_INPUT if isinstance(error, InputError) else Status.UNDECIDED
    except MemoryError:
        print("abtasep: the machine ran out of memory; choose a smaller size", file=sys.stderr)
        return Status.BAD_INPUT


def run() -> None:
    """Run the command of this process, and end the process."""
    sys.set_int_max_str_digits(0)  # exact fractions can be longer than Python prints by default
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for a console that has no Greek letters
    try:
        status = main()
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("\nabtasep: interrupted", file=sys.stderr, flush=True)
        # A normal exit would wait for threads that may be compiling.
        os._exit(Status.INTERRUPTED)
    except BrokenPipeError:
        os._exit(Status.CLOSED_PIPE)
    sys.exit(status)
