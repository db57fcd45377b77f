"""Saved work: results to load again, and a folder of checkpoints. All of it is JSON, with a format version.

docs/sweeps.md describes the formats. Whatever a release has written must stay readable.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from abtasep._support.cells import stored
from abtasep._support.errors import StorageError, quoted
from abtasep._support.output import expanded, write_atomically
from abtasep._support.results import FORMAT_VERSION, Table
from abtasep._support.types import Meta, PathLike
from abtasep._version import __version__

_SETTINGS = "settings"  # the name of the entry that says which job a folder belongs to


def _check_version(path: Path, content: Meta) -> None:
    header = content.get("meta", content)  # a table has its version in `meta`, and a checkpoint at the top
    version = header.get("format_version") if isinstance(header, dict) else None
    if not isinstance(version, int):
        raise StorageError(
            f"{quoted(path)} is damaged, or was not written by abtasep: it has no format version"
        )
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{quoted(path)} has format {version}, and this release reads up to {FORMAT_VERSION}: upgrade"
        )


def _read(path: Path) -> Meta:
    try:
        parsed = json.loads(path.read_bytes())
    except OSError as error:
        raise StorageError(f"cannot read {quoted(path)}: {error.strerror}") from None
    except (ValueError, RecursionError):
        hint = "; CSV keeps no record of its run, so save as .json" if path.suffix.lower() == ".csv" else ""
        raise StorageError(f"{quoted(path)} is damaged, or is not JSON{hint}") from None
    content = parsed if isinstance(parsed, dict) else {}
    _check_version(path, content)
    return content


def load_table(path: PathLike) -> Table:
    """Read results that were saved as JSON.

    Parameters
    ----------
    path : str or path
        A file written by `Table.save`, or by a command's ``--out``.

    Returns
    -------
    Table
        With its `meta`. Values beyond float64 stay text.

    Raises
    ------
    StorageError
        If the file is missing or damaged, or a later release wrote it.

    Examples
    --------
    >>> ab.exact("tasep", sites=4, cars=2, rational=True).table().save("ring.json")
    >>> ab.load_table("ring.json").column("flow")
    ['1/3']
    """
    content = _read(expanded(path))
    rows = content.get("rows")
    if "meta" not in content or not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise StorageError(f"{quoted(path)} is damaged, or is a checkpoint: it has no rows")
    return Table(tuple(rows), content["meta"])


def digest(content: object) -> str:
    """Return the SHA-256 of some JSON data, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Store:
    """A folder of named entries for one job. It is made when the first entry is saved.

    Parameters
    ----------
    folder
        Where the entries are, or will be.
    settings
        All that the job's results depend on. A folder from other settings is refused, and left as it is.
    seed, is_seed_chosen
        The job's seed, and whether the user gave it. If not, that of an existing folder is taken, as `self.seed`.
    """

    def __init__(
        self, folder: PathLike, settings: Mapping[str, object], seed: int, is_seed_chosen: bool
    ) -> None:
        self.folder = expanded(folder).absolute()
        self._check_folder(folder)
        self._settings = stored(settings) | {"seed": seed}
        if self._path(_SETTINGS).exists():
            saved = self._content(_SETTINGS, job=None)
            if not is_seed_chosen:
                self._settings["seed"] = saved.get("seed")
            self._check_settings(folder, saved)
        self.seed: int = self._settings["seed"]
        self._job = digest(self._settings)

    def _check_folder(self, as_given: PathLike) -> None:
        if not self.folder.exists():
            if not (self.folder.parent.is_dir() and os.access(self.folder.parent, os.W_OK)):
                raise StorageError(
                    f"cannot make the checkpoint folder {quoted(as_given)}: its own folder is missing or read-only"
                )
            return
        holds_other_files = any(self.folder.glob("*.json")) and not self._path(_SETTINGS).exists()
        if not self.folder.is_dir() or holds_other_files:
            raise StorageError(
                f"{quoted(as_given)} exists, and is no checkpoint folder of abtasep; choose another name"
            )

    def _check_settings(self, as_given: PathLike, saved: Meta) -> None:
        for name in self._settings | saved:
            value = self._settings.get(name)
            if saved.get(name) != value:
                raise StorageError(
                    f"the checkpoint {quoted(as_given)} is from other settings: its {name} is "
                    f"{quoted(saved.get(name))}, not {quoted(value)}. Repeat those, or choose another folder"
                )

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.json"

    def _content(self, name: str, job: str | None) -> Meta:
        """An entry's content. It must match its checksum, and belong to `job` if one is given."""
        entry = _read(self._path(name))
        content: Meta = entry.get("content", {})
        is_whole = entry.get("checksum") == digest([name, content])
        if not is_whole or (job is not None and entry.get("job") != job):
            raise StorageError(
                f"{quoted(self._path(name))} is damaged, or belongs to another job; "
                "remove it to compute that part again"
            )
        return content

    def get(self, name: str) -> Meta | None:
        """Return an entry, or None if it has not been saved."""
        return self._content(name, self._job) if self._path(name).exists() else None

    def _write(self, name: str, content: Meta) -> None:
        entry = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "job": self._job,
            "checksum": digest([name, content]),
            "content": content,
        }
        write_atomically(self._path(name), json.dumps(entry).encode())

    def put(self, name: str, content: Mapping[str, object]) -> None:
        """Save an entry, in place of any that has this `name`."""
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise StorageError(
                f"cannot make the checkpoint folder {quoted(self.folder)}: {error.strerror}"
            ) from None
        if not self._path(_SETTINGS).exists():
            self._write(_SETTINGS, self._settings)
        self._write(name, stored(content))

    def drop(self, prefix: str) -> None:
        """Remove the entries whose names begin with `prefix`."""
        for path in self.folder.glob(f"{prefix}*.json"):
            path.unlink(missing_ok=True)


def remove_store(folder: PathLike) -> None:
    """Remove only what a store writes, and the folder if that empties it. Its settings go last."""
    path = expanded(folder)
    with suppress(OSError):
        for pattern in ("point-*.json", "run-*.json", ".*.tmp", f"{_SETTINGS}.json"):
            for file in path.glob(pattern):
                file.unlink()
        path.rmdir()
