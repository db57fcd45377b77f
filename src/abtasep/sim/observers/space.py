"""Where the cars are."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from abtasep.models.expressions import whole_number
from abtasep.models.lattices.patterns import column_densities
from abtasep.sim.observers.recording import Batch, Observer, Recorder, Scene, TimeBins
from abtasep.sim.statistics import Estimate, estimate


@dataclass(frozen=True)
class SpaceTime(Observer):
    """`density` and each `density_SPECIES` of car by (time, site), in up to `columns` blocks of sites.

    With several replicas: their mean, and its error. The default is 500 samples.
    """

    every: Any = None
    columns: int = 1_000

    def _start(self, scene: Scene) -> Recorder:
        return _SpaceTime(scene, self)


@dataclass(frozen=True)
class Profile(Observer):
    """The mean `density`, and each `density_SPECIES` of car, along the road, in up to `columns` blocks of sites."""

    every: Any = None
    columns: int = 1_000

    def _start(self, scene: Scene) -> Recorder:
        return _Profile(scene, self)


class _Blocks:
    def __init__(self, scene: Scene, columns: int, most: int) -> None:
        count = min(whole_number(columns, "columns", 1, most), scene.sites)
        self.scene, self.edges = scene, np.arange(count + 1) * scene.sites // count
        self.names = ["density", *(f"density_{name}" for name in scene.model.cars)]
        self.shape, self.centres = (count, len(self.names)), (self.edges[1:] + self.edges[:-1] - 1) / 2

    def densities(self, batch: Batch) -> Any:
        return column_densities(batch.states, self.edges, self.scene.bonds.cars)


class _SpaceTime(Recorder):
    name = "space-time"

    def __init__(self, scene: Scene, observer: SpaceTime) -> None:
        self.blocks = _Blocks(scene, observer.columns, 10**9)
        super().__init__(scene, observer.every, 500, 24 * math.prod(self.blocks.shape))
        self.sums, self.squares = (np.zeros((self.last + 1, *self.blocks.shape)) for _ in range(2))

    def record(self, batch: Batch) -> None:
        densities = self.blocks.densities(batch)
        self.sums[batch.numbers[0] : batch.numbers[-1] + 1] += densities
        if self.scene.replicas > 1:
            self.squares[batch.numbers] += densities**2

    def findings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        count = self.scene.replicas
        data: dict[str, Any] = {
            "time": np.arange(self.last + 1)[:, None] * self.every,
            "site": self.blocks.centres,
        }
        for index, name in enumerate(self.blocks.names):
            data[name] = mean = self.sums[..., index] / count if count > 1 else self.sums[..., index]
            if count > 1:
                data[name] = Estimate(
                    mean, np.sqrt((self.squares[..., index] / count - mean**2).clip(0) / (count - 1))
                )
        return data, {}


class _Profile(Recorder):
    name = "profile"

    def __init__(self, scene: Scene, observer: Profile) -> None:
        super().__init__(scene, observer.every, 20_000)
        self.blocks, self.bins = (
            _Blocks(scene, observer.columns, 200_000 // len(scene.model.cars)),
            TimeBins(self),
        )
        self.sums = np.zeros((self.bins.count, *self.blocks.shape))

    def record(self, batch: Batch) -> None:
        bins, firsts = np.unique(self.bins.of(batch.numbers), return_index=True)
        self.sums[bins] += np.add.reduceat(self.blocks.densities(batch), firsts)

    def findings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        series = self.bins.per_sample(self.sums)[None]
        data = {name: estimate(series[..., index]) for index, name in enumerate(self.blocks.names)}
        return {"site": self.blocks.centres} | data, {
            "mean_density": estimate(series[..., 0] @ np.diff(self.blocks.edges) / self.scene.sites)
        }
