"""Averages of samples over a fixed number of bins of time, so that memory does not grow with the run.

All replicas share the bins. The averages then form one series, from which `sim.statistics.estimate` gives errors.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from abtasep._support.types import Floats, Integers
from abtasep.sim.observers.recording import Recorder
from abtasep.sim.observers.scene import Batch
from abtasep.sim.statistics import BINS


class TimeBins:
    """Shares a recorder's samples among `count` bins, and keeps track of how many each has had."""

    def __init__(self, recorder: Recorder) -> None:
        recorder.require_enough_for_errors(recorder.last)
        self.count = min(BINS, recorder.samples)
        self._samples = recorder.samples
        self._samples_in_bin = np.zeros(self.count)

    def admit(self, batch: Batch) -> Integers:
        """Count the samples of `batch` in, and return the bin of each. Call this once for each batch."""
        bins = batch.numbers * self.count // self._samples
        self._samples_in_bin += np.bincount(bins, minlength=self.count)
        return bins

    def per_sample(self, sums: Floats) -> Floats:
        """Turn sums by (bin, ...) into means."""
        return sums / np.expand_dims(self._samples_in_bin, tuple(range(1, sums.ndim)))


class KeyCounts(NamedTuple):
    """The `keys` that occurred, in order, and how often they did in a sample, by (time bin, key)."""

    keys: Integers
    per_sample: Floats


class Histogram:
    """Counts whole numbers, the *keys*, in each time bin. Their range need not be known in advance."""

    def __init__(self, recorder: Recorder) -> None:
        self._bins = TimeBins(recorder)
        self._counts: dict[int, Floats] = defaultdict(lambda: np.zeros(self._bins.count))

    def add(self, batch: Batch, keys: Integers, rows: Integers) -> None:
        """Count all the `keys` found in a batch. `rows`, which must not decrease, says in which sample each was."""
        bin_of_sample = self._bins.admit(batch)
        for time_bin in np.unique(bin_of_sample).tolist():
            sample_range = np.searchsorted(bin_of_sample, [time_bin, time_bin + 1])
            start, stop = np.searchsorted(rows, sample_range.astype(rows.dtype))
            found, counts = np.unique(keys[start:stop], return_counts=True)
            for key, count in zip(found.tolist(), counts.tolist()):
                self._counts[key][time_bin] += count

    def counts(self) -> KeyCounts:
        """Return what has been counted."""
        keys = sorted(self._counts)
        # The shape is given for the case of no keys.
        by_key = np.array([self._counts[key] for key in keys]).reshape(len(keys), self._bins.count)
        return KeyCounts(np.array(keys, int), self._bins.per_sample(by_key.T))
