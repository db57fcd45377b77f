"""Jams: maximal runs of cars. A car with room on both sides is a jam of length 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abtasep.models.lattices.patterns import jams
from abtasep.sim.observers.recording import Batch, Observer, Recorder, Scene, TimeBins, series_mean
from abtasep.sim.statistics import Estimate, estimate


@dataclass(frozen=True)
class JamSizes(Observer):
    """By `length` and `leader`: the mean number of jams `per_site`, and their share of all jams, `probability`."""

    every: Any = None

    def _start(self, scene: Scene) -> Recorder:
        return _JamSizes(scene, self.every)


@dataclass(frozen=True)
class LargestJam(Observer):
    """The `length` of the largest jam by (replica, time)."""

    every: Any = None

    def _start(self, scene: Scene) -> Recorder:
        return _LargestJam(scene, self.every)


def _jams_in(batch: Batch, scene: Scene) -> Any:
    # The wall of an open road is no car, so it ends a jam as a hole does.
    return jams(batch.states, scene.bonds.cars, False)


def _ratio(above: Any, below: Any) -> Estimate:
    """Of two series by time bin; 0 where there is nothing to divide by."""
    mean = below.mean() or 1
    value = above.mean(axis=0) / mean
    return Estimate(value, estimate(((above - np.multiply.outer(below, value)) / mean)[None]).error)


class _JamSizes(Recorder):
    name = "jam-sizes"

    def __init__(self, scene: Scene, every: Any) -> None:
        super().__init__(scene, every, 20_000 if scene.sites < 20_000 else 500)
        self.bins = TimeBins(self)

    def record(self, batch: Batch) -> None:
        rows, lengths, leaders = _jams_in(batch, self.scene)
        self.bins.count_keys(self.bins.of(batch.numbers)[rows], lengths * self.scene.bonds.cars + leaders)

    def findings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        (keys, counts), names = self.bins.counts(), self.scene.model.cars
        (lengths, leaders), total = np.divmod(keys, len(names)), counts.sum(axis=1)
        data = {
            "length": lengths,
            "leader": np.array(names)[leaders],
            "per_site": estimate(counts[None] / self.scene.sites),
        }
        led = {
            f"led_by_{name}": _ratio(counts @ (leaders == index), total) for index, name in enumerate(names)
        }
        return data | {"probability": _ratio(counts, total)}, {
            "mean_length": _ratio(counts @ lengths, total)
        } | led


class _LargestJam(Recorder):
    name = "largest-jam"

    def __init__(self, scene: Scene, every: Any) -> None:
        super().__init__(scene, every, 1_000, 16 * scene.replicas)
        self.need_samples(self.last)
        self.lengths = np.zeros((scene.replicas, self.last + 1), np.int32)

    def record(self, batch: Batch) -> None:
        rows, lengths, _ = _jams_in(batch, self.scene)
        np.maximum.at(self.lengths[batch.replica], batch.numbers[rows], lengths)

    def findings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        data = {
            "replica": np.arange(self.scene.replicas)[:, None],
            "time": np.arange(self.last + 1) * self.every,
        }
        return data | {"length": self.lengths}, {"mean_length": series_mean(self.lengths.astype(float))}
