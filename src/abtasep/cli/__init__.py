"""The `abtasep` command: it reads options, calls one Python function, and shows the result."""

import io
import os
import sys
from collections.abc import Sequence

from abtasep._support.errors import AbtasepError, InputError
from abtasep._support.wording import worded_for
from abtasep.cli import commands
from abtasep.cli.parser import parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = parse(arguments)
    try:
        with worded_for(command=True):
            return (
                getattr(commands, {"show": "show_file"}.get(options.command, options.command))(options) or 0
            )
    except AbtasepError as error:
        print(f"abtasep: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3
    except MemoryError:
        print("abtasep: the machine ran out of memory; choose a smaller size", file=sys.stderr)
        return 2


def run() -> None:
    sys.set_int_max_str_digits(0)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = main()
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("\nabtasep: interrupted", file=sys.stderr, flush=True)
        # A normal exit would wait for threads that may be compiling.
        os._exit(130)
    except BrokenPipeError:
        os._exit(141)
    sys.exit(status)
