"""Writing files: checked before the work starts, and replaced whole or not at all."""

import os
import secrets
from collections.abc import Sequence
from pathlib import Path

from abtasep._support.errors import InputError, StorageError, quoted
from abtasep._support.types import PathLike

TABLE_SUFFIXES = (".csv", ".json")
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_KEPT_OF_NAME = 40  # characters, so that a long name leaves room for the rest of the scratch file's


def expanded(path: PathLike) -> Path:
    """Return `path` with a leading ~ read as a shell reads it: as a home folder, or else as part of a name."""
    return Path(os.path.expanduser(path))  # Path.expanduser raises for a name such as ~old.json


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:_KEPT_OF_NAME]}.{secrets.token_hex(4)}.tmp")


def check_output(path: PathLike, suffixes: Sequence[str]) -> Path:
    """Return the path, once it is known to have one of `suffixes` and to be writable."""
    target = expanded(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(
            f"cannot tell the format of {quoted(path)}: end its name with {' or '.join(suffixes)}"
        )
    try:
        target = target.resolve()
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {quoted(path)}: it is a folder, a device or read-only")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {quoted(path)}: its folder does not exist")
        probe = _scratch_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {quoted(path)}: {error.strerror}") from None
    return target


def write_atomically(target: Path, content: bytes) -> None:
    """Write `content` beside `target`, and then rename it: after any crash, the file is the old or the new."""
    scratch = _scratch_beside(target)
    try:
        with open(scratch, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise StorageError(f"cannot write {quoted(target)}: {error.strerror}") from None
    finally:
        scratch.unlink(missing_ok=True)
