"""From the parsed options to the arguments of Python functions."""

import re
from argparse import Namespace
from typing import Any

from abtasep._support.errors import InputError, quoted
from abtasep._support.output import PLOT_SUFFIXES, TABLE_SUFFIXES, check_output
from abtasep._support.storage import remove_store
from abtasep._support.wording import argument

# One -p may set several, as in -p mu_a=50,gamma=2.
_NEXT_SETTING = re.compile(r"[,;]\s*(?=[^\W\d]\w*\s*=)")


def parameters_of(options: Namespace) -> dict[str, str]:
    """Return what the -p options set."""
    parameters = {}
    for text in (setting for typed in options.parameter for setting in _NEXT_SETTING.split(typed)):
        name, sign, value = text.partition("=")
        if not sign:
            raise InputError(f"-p takes NAME=VALUE, as in -p delta=0.5; got {quoted(text)}")
        if name.strip() in parameters:
            raise InputError(f"the parameter {quoted(name)} is set twice")
        parameters[name.strip()] = value
    return parameters


def models_of(options: Namespace) -> str | list[str]:
    """Return one model's name or file; or several, for a ring of unequal queues."""
    names: list[str] = options.model or ["abtasep"]
    return names if len(names) > 1 else names[0]


def methods_of(options: Namespace) -> str | None:
    """Return all the --method options joined by commas, or None if there is none."""
    return ",".join(options.method) if options.method else None


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that have a value, as keyword arguments. --seed becomes `rng`."""
    values = {"rng" if name == "seed" else name: getattr(options, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def refuse(options: Namespace, *names: str, because: str) -> None:
    """Raise an `InputError` if the user gave any of the named options."""
    for name in names:
        if getattr(options, name) not in (None, False):
            raise InputError(f"{argument(name)} {because}")


def check_outputs(options: Namespace) -> None:
    """Refuse files that cannot be written, before any work is done for them."""
    if options.out is not None:
        check_output(options.out, TABLE_SUFFIXES)
    if getattr(options, "plot", None) is not None:
        check_output(options.plot, PLOT_SUFFIXES)


def checkpoint_folder(options: Namespace) -> str | None:
    """Return the folder that the user chose; or else one beside the output file, if there is such a file."""
    chosen: str | None = options.checkpoint
    return chosen or (f"{options.out}.checkpoint" if options.out else None)


def clear_checkpoint(options: Namespace) -> None:
    """Remove a folder that the user did not ask for. Once the output is written, it has done its job."""
    if not options.checkpoint and (folder := checkpoint_folder(options)):
        remove_store(folder)
