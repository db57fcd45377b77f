"""A checksum of all the code that a kernel uses, in whichever file it stands.

numba pastes into a kernel the functions that it calls, the values of the constants that it names, and the order of the
fields of its NamedTuples. So the checksum follows each name in the kernel to its value, and so on from there.

It reads the objects in memory, and not their files. These differ if the package is upgraded under an open notebook.
No name leads from a function to its `numba.extending.overload`, so kernels must not use overloads of our own.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from functools import cached_property
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType

import numpy as np

# Their code is not followed. The cache keeps each version of them apart instead.
LIBRARIES = ("numba", "llvmlite", "numpy")

_PLAIN_VALUES = (type(None), type(...), int, float, complex, str, bytes, range, slice, np.dtype)


def fingerprint(value: object) -> str:
    """Return a SHA-256 that changes with `value` or with anything that it uses, and is the same in every process.

    Raises
    ------
    TypeError
        If it uses something that cannot be followed. To pass over that could hide a change.
    """
    return hashlib.sha256(repr(_Reader().described(value)).encode()).hexdigest()


def _is_from_library(module_name: str) -> bool:
    package = module_name.partition(".")[0]
    return package in LIBRARIES or package in sys.stdlib_module_names


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of `code`, and of the functions and comprehensions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_own_module(value: object) -> bool:
    return isinstance(value, ModuleType) and not _is_from_library(value.__name__)


def _named_by(function: FunctionType) -> list[object]:
    """The values of the global names in `function`. Of `engine.FLOW` that is the constant, and not its module."""
    values: list[object] = []
    follows_name = False
    for step in _instructions(function.__code__):
        if step.opname == "IMPORT_NAME":
            raise TypeError(f"a kernel uses {function.__name__}, whose imports cannot be followed")
        if step.opname == "LOAD_GLOBAL":
            values.append(function.__globals__.get(step.argval))  # None for a built-in name
            follows_name = True
        elif follows_name and step.opname in ("LOAD_ATTR", "LOAD_METHOD") and _is_own_module(values[-1]):
            values[-1] = getattr(values[-1], step.argval)
        else:
            follows_name = False
    return values


def _is_written_member(name: str, member: object) -> bool:
    """Whether a class has this member from its source. Python adds others, such as __dict__ and __annotate_func__."""
    is_method = isinstance(member, FunctionType) and not name.startswith("__annotate")
    return is_method or not name.startswith("__")


def _parts_of_class(kind: type) -> object:
    fields = getattr(kind, "_fields", ())
    members = [(name, member) for name, member in vars(kind).items() if name not in fields]
    return [kind.__bases__, fields, [member for member in members if _is_written_member(*member)]]


def _parts_of_function(function: FunctionType) -> object:
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, _named_by(function)]


class _Reader:
    """Describes objects by nested lists of text and numbers, which hold no addresses and no line numbers."""

    def __init__(self) -> None:
        self._seen: list[object] = []

    def described(self, value: object) -> object:
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [type(value).__name__, repr(value.dtype), value.shape, value.strides, value.tobytes()]
        if isinstance(value, _PLAIN_VALUES):
            return repr(value)
        if isinstance(value, tuple | list):
            return [self.described(type(value)), *map(self.described, value)]
        if isinstance(value, dict):
            return self.described(list(value.items()))
        if isinstance(value, set | frozenset):
            return self.described(sorted(value, key=repr))  # their own order differs between processes
        if isinstance(value, CodeType):
            names = [value.co_names, value.co_varnames, value.co_freevars, value.co_argcount]
            return [value.co_code, value.co_exceptiontable, names, self.described(value.co_consts)]
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if isinstance(value, property):
            return self.described([value.fget, value.fset])
        if isinstance(value, cached_property):
            return self.described(value.func)
        if hasattr(value, "__wrapped__"):
            # A kernel, an inlined helper, an intrinsic or a static method. The first two have options.
            return self.described([type(value), value.__wrapped__, getattr(value, "targetoptions", None)])
        return self._from_library(value)

    def _from_library(self, value: object) -> object:
        if isinstance(value, ModuleType) and _is_from_library(value.__name__):
            return value.__name__
        if isinstance(value, np.ufunc | BuiltinFunctionType):
            return repr(value)
        if type(value).__module__.startswith(("numba.core.types", "llvmlite.ir")):
            # The name of numba's type for a tuple leaves out what its NamedTuples call their fields.
            parts = [getattr(value, "instance_class", None), getattr(value, "types", None)]
            return [str(value), self.described(parts)]
        raise TypeError(f"a kernel uses {value!r}, whose changes cannot be followed")

    def _definition(self, value: FunctionType | type) -> object:
        """A function or a class. Each of our own is described once, since two may use each other."""
        if _is_from_library(value.__module__):
            return [value.__module__, value.__qualname__]
        if value in self._seen:
            return self._seen.index(value)
        self._seen.append(value)
        parts = _parts_of_class(value) if isinstance(value, type) else _parts_of_function(value)
        return [value.__module__, value.__qualname__, self.described(parts)]
