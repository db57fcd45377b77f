"""Takes the samples that recorders ask for, by pausing the engine of one replica.

The run loop advances in stretches of time. Within each, the sampler merges the times at which any recorder is due,
has the engine copy out its state at those times, and hands each recorder its own samples.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from abtasep._support.types import Integers
from abtasep.sim.engine import Engine, Pauses
from abtasep.sim.observers.recording import Recorder
from abtasep.sim.observers.scene import Batch, Scene

# The size of a batch. Larger ones need fewer calls from Python, and more memory.
_BATCH_BYTES = 1_000_000
# An allowance for what a sample takes beside its state: its number, time and hops.
_SAMPLE_OVERHEAD_BYTES = 50
# The stretches add up to the run's time only up to this relative rounding error.
_ROUNDING = 1e-14


class Sampler:
    """Feeds the `recorders` with the samples of one `replica`."""

    def __init__(self, recorders: Sequence[Recorder], scene: Scene, replica: int) -> None:
        self._recorders = recorders
        self._scene = scene
        self._replica = replica
        self._batch_size = max(1, _BATCH_BYTES // (scene.cells + _SAMPLE_OVERHEAD_BYTES))
        self._next_sample = dict.fromkeys(recorders, 0)

    def follow(
        self, engine: Engine, since: float, duration: float, hops: int, splitter: np.random.Generator | None
    ) -> Iterator[None]:
        """Advance `engine` through all the samples in its present stretch. Yields between kernel calls.

        The stretch begins at the measured time `since`, after `hops` net hops, and lasts for `duration`. The engine
        draws from `splitter` whatever it needs to pause, so that the run's own random numbers stay as they are.
        """
        while True:
            due = {recorder: self._due(recorder, since + duration) for recorder in self._recorders}
            wanted_times = [numbers * recorder.every for recorder, numbers in due.items()]
            times = np.unique(np.concatenate(wanted_times))[: self._batch_size]
            if not len(times):
                return
            pauses = Pauses(
                (times - since).clip(0, duration),
                np.empty((len(times), self._scene.cells), np.uint8),
                np.empty(len(times), np.int64),
            )
            yield from engine.advance(pauses, splitter)
            for (recorder, numbers), wanted in zip(due.items(), wanted_times):
                is_taken = wanted <= times[-1]
                if is_taken.any():
                    rows = np.searchsorted(times, wanted[is_taken])
                    # Spare the copy where the recorder takes every row.
                    states = pauses.states if len(rows) == len(times) else pauses.states[rows]
                    recorder.record(Batch(self._replica, numbers[is_taken], states, hops + pauses.hops[rows]))
                    self._next_sample[recorder] += len(rows)

    def _due(self, recorder: Recorder, end: float) -> Integers:
        """The numbers of the recorder's next samples up to the time `end`; no more than fit in a batch."""
        last = recorder.last
        if end < self._scene.time * (1 - _ROUNDING):
            last = min(last, int(end / recorder.every))
        first = self._next_sample[recorder]
        return np.arange(first, min(last + 1, first + self._batch_size))
