"""Saving runs, and resuming them.

A run is saved between two epochs, where its `Position` is all that it needs to go on (see `sim.run`). So a resumed
run is the unbroken one, bit for bit. The keys of the saved JSON must stay as they are, for old checkpoints to resume.
"""

import base64
import time
import zlib

import numpy as np
from numpy.typing import NDArray

from abtasep._support.errors import InputError
from abtasep._support.storage import Store
from abtasep._support.types import Meta, NumberLike
from abtasep._support.wording import argument
from abtasep.models.expressions import fraction
from abtasep.sim.engine import TALLY_SIZE
from abtasep.sim.replicas import Replicas
from abtasep.sim.run import Position, Run

# In seconds. It is about the most that an interruption loses; less would spend more of the time on writing.
DEFAULT_INTERVAL = 5


def read_interval(seconds: NumberLike | None) -> float:
    """Return the user's time between checkpoints, or the default for None. Raises InputError if it is negative."""
    if seconds is None:
        return float(DEFAULT_INTERVAL)
    interval = float(fraction(seconds, argument("checkpoint_every")))
    if interval < 0:
        raise InputError(f"{argument('checkpoint_every')} must not be negative, got {seconds}")
    return interval


def _packed(array: NDArray[np.number]) -> Meta:
    """An array as JSON, with every bit kept."""
    compressed = zlib.compress(array.tobytes(), zlib.Z_BEST_SPEED)
    return {
        "type": array.dtype.str,
        "shape": list(array.shape),
        "data": base64.b64encode(compressed).decode(),
    }


def _unpacked(packed: Meta) -> np.ndarray:
    content = zlib.decompress(base64.b64decode(packed["data"]))
    read_only: np.ndarray = np.frombuffer(content, packed["type"])
    return read_only.reshape(packed["shape"]).copy()


class _Checkpoint:
    """The entry `name` of a store, which holds one run."""

    def __init__(self, run: Run, store: Store, name: str, interval: float, started_at: float) -> None:
        self._run = run
        self._store = store
        self._name = name
        self._interval = interval
        self._started_at = started_at
        self._saved_at = started_at

    def resume(self) -> None:
        """Put the run where it was saved, if it ever was."""
        saved = self._store.get(self._name)
        if not saved:
            return
        self._run.position = Position(
            state=_unpacked(saved["state"]),
            tallies=_unpacked(saved["tallies"]),
            epoch=saved["epoch"],
            part=saved["part"],
            time_in_part=saved["into"],
            spent=saved.get("spent", 0.0),  # old checkpoints did not count it
        )
        self._run.kernels = set(saved["kernels"])

    def save_if_due(self, position: Position) -> None:
        """Save the run if the interval has passed since it was last saved.

        A finished run is saved however recent that was, unless the whole job is still younger than the interval.
        """
        counted_from = self._started_at if position.is_finished else self._saved_at
        if time.monotonic() - counted_from < self._interval:
            return
        saved = {
            "state": _packed(position.state),
            "tallies": _packed(position.tallies),
            "epoch": position.epoch,
            "part": position.part,
            "into": position.time_in_part,
            "spent": position.spent,
            "kernels": sorted(self._run.kernels),
        }
        self._store.put(self._name, saved)
        self._saved_at = time.monotonic()


def has_short_tallies(store: Store, prefix: str) -> bool:
    """Return whether `store` holds runs with tallies of only TALLY_SIZE entries, as old checkpoints all do."""
    first_path = next(store.folder.glob(f"{prefix}*.json"), None)
    saved = store.get(first_path.stem) if first_path else None
    return saved is not None and saved["tallies"]["shape"][-1] == TALLY_SIZE


def keep_checkpoints(replicas: Replicas, store: Store, prefix: str, interval: float) -> None:
    """Resume each run that `store` holds, and have all save themselves there every `interval` seconds.

    A run's entry is named by `prefix` and its index; and by its total time, if that is not the usual one.
    """
    started_at = time.monotonic()

    def attach() -> None:
        suffix = f"-for-{replicas.schedule.total!r}" if replicas.plan.is_saved_apart else ""
        for run in replicas.runs:
            checkpoint = _Checkpoint(run, store, f"{prefix}{run.index}{suffix}", interval, started_at)
            checkpoint.resume()
            run.on_epoch = checkpoint.save_if_due

    replicas.set_up(attach)
