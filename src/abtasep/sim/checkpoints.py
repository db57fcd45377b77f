"""Runs saved between epochs. Each epoch has its own random stream, so a resumed run is the unbroken one."""

import base64
import time
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.storage import Store
from abtasep.models.expressions import fraction
from abtasep.sim.run import Position, Run

DEFAULT_INTERVAL = 5


def read_interval(seconds: Any) -> float:
    interval = float(
        fraction(DEFAULT_INTERVAL if seconds is None else seconds, "the time between checkpoints")
    )
    if interval < 0:
        raise InputError(f"the time between checkpoints must not be negative, got {seconds}")
    return interval


def _packed(array: Any) -> dict[str, Any]:
    data = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return {"type": array.dtype.str, "shape": list(array.shape), "data": data}


def _unpacked(packed: dict[str, Any]) -> Any:
    return (
        np.frombuffer(zlib.decompress(base64.b64decode(packed["data"])), packed["type"])
        .reshape(packed["shape"])
        .copy()
    )


def keep_checkpoints(runs: Sequence[Run], store: Store, prefix: str, interval: float) -> None:
    """Resume each run from the store if it is there, and save it every `interval` seconds and at its end."""
    started = time.monotonic()
    saved_at = [started] * len(runs)

    def save(index: int, at: Position) -> None:
        now = time.monotonic()
        if now - (started if at.is_finished else saved_at[index]) >= interval:
            arrays = {"state": _packed(at.state), "tallies": _packed(at.tallies)}
            place = {
                "epoch": at.epoch,
                "part": at.part,
                "into": at.into,
                "kernels": sorted(runs[index].kernels),
            }
            store.put(f"{prefix}{index}", arrays | place)
            saved_at[index] = time.monotonic()

    for run in runs:
        run.on_epoch = save
        if found := store.get(f"{prefix}{run.index}"):
            run.position = Position(
                _unpacked(found["state"]),
                _unpacked(found["tallies"]),
                found["epoch"],
                found["part"],
                found["into"],
            )
            run.kernels = set(found["kernels"])
