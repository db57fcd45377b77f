"""Notice a user's claim that changes its program's memory, as by adding to a list or writing to an open file.

In a second process such a change would be lost, so that claim is judged in the caller's own (see `supervision`).
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType

from abtasep.verification.claim import Claim
from abtasep.verification.witnesses.steps import pickled


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _used_by(function: FunctionType) -> list[object]:
    """The values of a function's defaults, and of the enclosing and global variables that it names."""
    values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            values.append(cell.cell_contents)
    return values + [function.__globals__.get(name) for name in _names_in(function.__code__)]


def _is_ours(value: object) -> bool:
    function = value.func if isinstance(value, partial) else value
    return str(getattr(function, "__module__", "")).startswith("abtasep.")


def _objects_within_reach(callables: list[object]) -> list[object]:
    """What these use, directly or through other functions of their own modules. Those of libraries are left out."""
    modules = {each.__module__ for each in callables if isinstance(each, FunctionType)}
    waiting = list(callables)
    followed = set()
    objects = []
    while waiting:
        value = waiting.pop()
        if not isinstance(value, FunctionType | ModuleType | type):
            objects.append(value)
        elif isinstance(value, FunctionType) and value.__module__ in modules and value not in followed:
            followed.add(value)
            waiting += _used_by(value)
    return objects


def memory_of(claim: Claim) -> bytes | None:
    """Return a snapshot of what the user's functions in `claim` could change.

    It is None if that includes something that cannot be copied, such as an open file or a connection.
    """
    callables = [value for value in vars(claim).values() if callable(value) and not _is_ours(value)]
    callables += [value for value in claim.given.values() if callable(value) and not _is_ours(value)]
    if not callables:
        return b""
    # What is printed may be going into memory too, as under `redirect_stdout`.
    printed = [stream.getvalue() for stream in (sys.stdout, sys.stderr) if hasattr(stream, "getvalue")]
    return pickled([_objects_within_reach(callables), printed])
