"""How kernels are compiled by numba, and kept between runs. In them, as in NumPy, a division by zero raises nothing.

numba's own cache watches only the file of the kernel itself, and trusts whatever it reads back. So each kernel gets a
`_Cache` in its place. numba still chooses the folder, and turns compiled code into bytes and back. It offers no public
way to do that, so whatever goes wrong here is only a warning: the kernel is then compiled as if there were no cache.
"""

import hashlib
import logging
import os
import pickle
import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba

from abtasep._support.errors import StorageError
from abtasep._support.fingerprint import LIBRARIES, fingerprint
from abtasep._support.output import write_atomically
from abtasep._version import __version__

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# The settings of numba that change the compiled code, apart from those that describe the processor.
_COMPILER_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_KEY_LENGTH = 16  # hexadecimal digits: too many to agree by chance, and few enough for Windows' short paths
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# An entry for another processor or another numba may still be in use, as on a cluster. So it is given a month.
_SECONDS_KEPT_UNUSED = 30 * 24 * 3600

_reported_faults: set[str] = set()


def kernel(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Compile `function` on first use, free of the GIL, and keep it until any code that it uses changes."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    if not numba.config.DISABLE_JIT:
        with _faults_as_warnings():
            dispatcher._cache = _Cache(dispatcher)
    compiled: Callable[Arguments, Returned] = dispatcher
    return compiled


def inline(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Paste `function` into the kernels that call it, so that passing arrays to it costs nothing."""
    compiled: Callable[Arguments, Returned] = numba.njit(function, inline="always", error_model="numpy")
    return compiled


def _warn_once(fault: str, message: str) -> None:
    """Report a `fault` for the first kernel that meets it."""
    if fault not in _reported_faults:
        _reported_faults.add(fault)
        # Not warnings.warn, whose filters may make it an error in the middle of numba's work.
        logging.getLogger("abtasep").warning("abtasep: warning: %s", message)


@contextmanager
def _faults_as_warnings() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError | StorageError):
            advice = "Set NUMBA_CACHE_DIR to a folder that can be written and has room"
        else:
            advice = f"This is with numba {numba.__version__}"
        _warn_once(
            "not kept",
            f"compiled code cannot be kept ({error}). Results are the same, but each run starts slowly. {advice}.",
        )


def _checksum(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def _read(entry: Path) -> bytes | None:
    """The content of an entry, or None if it is missing or damaged. Damaged machine code could do anything."""
    try:
        saved = entry.read_bytes()
    except OSError:
        return None
    content = saved[_CHECKSUM_BYTES:]
    if saved[:_CHECKSUM_BYTES] != _checksum(entry, content):
        _warn_once("damaged", f"compiled code in {entry.parent} was damaged, and is compiled again.")
        return None
    with suppress(OSError):
        os.utime(entry)  # marks it as in use
    return content


def _write(entry: Path, content: bytes) -> None:
    try:
        write_atomically(entry, _checksum(entry, content) + content)
    except StorageError:
        # Windows cannot replace a file that is open. Another process has then just saved this same entry.
        if not (os.name == "nt" and entry.is_file()):
            raise


def _remove_stale(entry: Path) -> None:
    """Remove what this entry's kernel was before its code changed, and whatever has long been unused."""
    name, code, _ = entry.name.split("-")
    # The patterns also match the files of numba's own cache, and those of a write that was cut short.
    for other in [*entry.parent.glob("*.nb[ci]"), *entry.parent.glob(".*.tmp")]:
        is_outdated = other.name.startswith(f"{name}-") and not other.name.startswith(f"{name}-{code}-")
        with suppress(OSError):
            if is_outdated or time.time() - other.stat().st_mtime > _SECONDS_KEPT_UNUSED:
                other.unlink()


class _Cache:
    """The compiled forms of one kernel, each in a file of its own, named kernel-code-variant.nbc.

    `code` is the fingerprint of all that the kernel uses. `variant` is that of its arguments' types, the processor
    and the compiler. There is no index, so processes that save at the same time cannot mix their entries up.

    numba calls `load_overload` before it compiles, and `save_overload` afterwards, from one thread at a time.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._no_cache = dispatcher._cache

    def __getattr__(self, name: str) -> object:
        """Answer whatever else numba asks as a kernel without a cache does."""
        return getattr(self._no_cache, name)

    @cached_property
    def _packer(self) -> Any:
        """numba's object that finds a folder, and packs and unpacks compiled code."""
        from numba.core.caching import CompileResultCacheImpl

        try:
            return CompileResultCacheImpl(self._dispatcher.py_func)
        except RuntimeError as error:
            raise OSError("numba found no folder that it can write to") from error

    def _entry(self, signature: object) -> Path:
        function = self._dispatcher.py_func
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        code = fingerprint([self._dispatcher, __version__])
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        python = [platform.python_version(), getattr(sys, "abiflags", "")]
        libraries = [sys.modules[library].__version__ for library in LIBRARIES]
        settings = [repr(getattr(numba.config, setting, None)) for setting in _COMPILER_SETTINGS]
        variant = fingerprint([signature, processor, python, libraries, settings])
        folder = Path(self._packer.locator.get_cache_path())
        return folder / f"{name}-{code[:_KEY_LENGTH]}-{variant[:_KEY_LENGTH]}.nbc"

    # These two take any arguments, so that a change in numba's call is a fault like any other.

    def load_overload(self, *arguments: Any, **_: object) -> object:
        """Return the compiled kernel for some types of arguments, or None if it must be compiled."""
        with _faults_as_warnings():
            signature, context = arguments
            content = _read(self._entry(signature))
            if content is not None:
                context.refresh()  # loads the parts of numba that compiled code calls
                return self._packer.rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, *arguments: Any, **_: object) -> None:
        """Keep a kernel that has just been compiled."""
        with _faults_as_warnings():
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if self._packer.check_cachable(compiled):
                entry = self._entry(signature)
                entry.parent.mkdir(parents=True, exist_ok=True)
                _remove_stale(entry)  # first, since that may make the room
                _write(entry, dumps(self._packer.reduce(compiled)))
