"""Saved work: results to load again, and a folder of checkpoints. All of it is JSON, with a format version."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from abtasep._support.cells import stored
from abtasep._support.errors import StorageError, quoted
from abtasep._support.output import write_atomically
from abtasep._support.results import FORMAT_VERSION, Table
from abtasep._version import __version__

_SETTINGS = "settings"


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise StorageError(f"cannot read {quoted(path)}: {error.strerror}") from None
    except (ValueError, RecursionError):
        hint = "; CSV keeps no record of its run, so save as .json" if path.suffix.lower() == ".csv" else ""
        raise StorageError(f"{quoted(path)} is damaged, or is not JSON{hint}") from None
    header = content.get("meta", content) if isinstance(content, dict) else None
    version = header.get("format_version") if isinstance(header, dict) else None
    if not isinstance(version, int):
        raise StorageError(
            f"{quoted(path)} is damaged, or was not written by abtasep: it has no format version"
        )
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{quoted(path)} has format {version}, and this release reads up to {FORMAT_VERSION}: upgrade"
        )
    return content


def load_table(path: str | os.PathLike[str]) -> Table:
    """Results saved as JSON. Values beyond float64 stay text."""
    content = _read(Path(path))
    rows = content.get("rows")
    if "meta" not in content or not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise StorageError(f"{quoted(path)} is damaged, or is a checkpoint: it has no rows")
    return Table(tuple(rows), content["meta"])


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Store:
    """A folder of named entries for one job. It appears with its first entry, and is never changed if refused."""

    def __init__(
        self, folder: str | os.PathLike[str], settings: Mapping[str, Any], seed: int, is_seed_chosen: bool
    ) -> None:
        self.folder, self.seed, self._settings = Path(folder).expanduser().absolute(), seed, stored(settings)
        self._owner: str | None = None
        if not self.folder.exists():
            if not (self.folder.parent.is_dir() and os.access(self.folder.parent, os.W_OK)):
                raise StorageError(
                    f"cannot make the checkpoint folder {quoted(folder)}: its own folder is missing or read-only"
                )
        elif not self.folder.is_dir() or (self.names() and _SETTINGS not in self.names()):
            raise StorageError(
                f"{quoted(folder)} exists, and is no checkpoint folder of abtasep; choose another name"
            )
        elif self.names():
            found = self._entry(_SETTINGS)["content"]
            self.seed = seed if is_seed_chosen else found.get("seed")
            for name, value in (self._settings | {"seed": self.seed}).items():
                if found.get(name) != value:
                    raise StorageError(
                        f"the checkpoint {quoted(folder)} is from other settings: its {name} is "
                        f"{quoted(found.get(name))}, "
                        f"not {quoted(value)}. Repeat those, or choose another folder"
                    )
        self._owner = digest(self._settings | {"seed": self.seed})

    def names(self) -> set[str]:
        return {path.stem for path in self.folder.glob("*.json")}

    def _entry(self, name: str) -> dict[str, Any]:
        path = self.folder / f"{name}.json"
        entry = _read(path)
        if entry.get("checksum") != digest([name, entry.get("content")]) or self._owner not in (
            None,
            entry.get("job"),
        ):
            raise StorageError(
                f"{quoted(path)} is damaged, or belongs to another job; remove it to compute that part again"
            )
        return entry

    def get(self, name: str) -> Any:
        return self._entry(name)["content"] if (self.folder / f"{name}.json").exists() else None

    def _write(self, name: str, content: Any) -> None:
        entry = {"format_version": FORMAT_VERSION, "version": __version__, "job": self._owner}
        text = json.dumps(entry | {"checksum": digest([name, content]), "content": content})
        write_atomically(self.folder / f"{name}.json", text.encode())

    def begin(self) -> None:
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise StorageError(
                f"cannot make the checkpoint folder {quoted(self.folder)}: {error.strerror}"
            ) from None
        if not (self.folder / f"{_SETTINGS}.json").exists():
            self._write(_SETTINGS, self._settings | {"seed": self.seed})

    def put(self, name: str, content: Any) -> None:
        self.begin()
        self._write(name, stored(content))

    def drop(self, prefix: str) -> None:
        for path in self.folder.glob(f"{prefix}*.json"):
            path.unlink(missing_ok=True)


def remove_store(folder: str) -> None:
    """Only what a store writes, with its settings last."""
    with suppress(OSError):
        for pattern in ("point-*.json", "run-*.json", ".*.tmp", f"{_SETTINGS}.json"):
            for path in Path(folder).expanduser().glob(pattern):
                path.unlink()
        Path(folder).expanduser().rmdir()
