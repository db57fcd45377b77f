"""Notice a user's claim that changes its program's memory, as by adding to a list or writing to an open file.

In a second process such a change would be lost, so that claim is judged in the caller's own (see `supervision`).
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType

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


def _parts_of(value: object) -> list[object]:
    """What a call of `value` leads to, if it is a method, a partial function or a decorated one."""
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    return [value.__wrapped__] if callable(value) and hasattr(value, "__wrapped__") else []


def _module_of(function: object) -> str:
    if isinstance(function, partial):
        return _module_of(function.func)
    return str(getattr(function, "__module__", ""))


def _objects_within_reach(callables: list[object]) -> list[object]:
    """What these use, directly or through the functions and classes of their own modules."""
    modules = set(map(_module_of, callables))
    waiting = list(callables)
    seen: dict[int, object] = {}  # which keeps each alive, so that no other takes its id
    objects: list[object] = []
    while waiting:
        value = waiting.pop()
        if isinstance(value, int | float | str):
            objects.append(value)  # each time, since two counters may hold the same number
            continue
        if id(value) in seen or isinstance(value, ModuleType):
            continue
        seen[id(value)] = value
        waiting += _parts_of(value)
        if not isinstance(value, FunctionType | type):
            objects.append(value)
            waiting.append(type(value))
        elif value.__module__ in modules:
            # A function or a class can hold a counter or a list of its own.
            waiting += [
                member for name, member in vars(value).items() if not name.startswith("_") or callable(member)
            ]
            waiting += _used_by(value) if isinstance(value, FunctionType) else []
    return objects


def memory_of(claim: Claim) -> bytes | None:
    """Return a snapshot of what the user's functions in `claim` could change.

    It is None if that includes something that cannot be copied, such as an open file or a connection.
    """
    fields = [*vars(claim).values(), *claim.given.values()]
    callables = [
        value for value in fields if callable(value) and not _module_of(value).startswith("abtasep.")
    ]
    if not callables:
        return b""
    # What is printed may be going into memory too, as under `redirect_stdout`.
    printed = [stream.getvalue() for stream in (sys.stdout, sys.stderr) if hasattr(stream, "getvalue")]
    return pickled([_objects_within_reach(callables), printed])
