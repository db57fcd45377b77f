"""The flow: its histogram, its path in the plane of the diagram, and what a detector counts."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from abtasep._support.errors import InputError
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.lattices.patterns import bond_sums, car_sums
from abtasep.sim.observers.recording import Batch, Observer, Recorder, Scene, TimeBins, series_mean
from abtasep.sim.statistics import estimate


@dataclass(frozen=True)
class FlowHistogram(Observer):
    """The `probability` of each instantaneous `flow`, and that over the width of a bin, `probability_density`.

    A bin is one step of the flow's lattice, but no finer than a hundredth of what the fastest car adds.
    """

    every: Any = None

    def _start(self, scene: Scene) -> Recorder:
        return _FlowHistogram(scene, self.every)


@dataclass(frozen=True)
class Hysteresis(Observer):
    """`density`, `flow` (Phi_1 per bond) and `free_flow` (Phi_2: each car at its speed) by (replica, time).

    `area_rate` and `free_area_rate` are the signed areas that the two paths sweep per unit of time, positive
    anticlockwise. Loops quicker than `every` are not seen.
    """

    every: Any = None

    def _start(self, scene: Scene) -> Recorder:
        return _Hysteresis(scene, self.every)


@dataclass(frozen=True)
class LoopDetector(Observer):
    """By (replica, window): the `flow` counted across the bond after `site` (default: the middle), that site's
    `occupancy`, and the `space_flow` of all bonds. The default is 200 windows, with 20 looks at the site in each.
    """

    window: Any = None
    site: int | None = None
    looks: int = 20

    def _start(self, scene: Scene) -> Recorder:
        return _LoopDetector(scene, self)


class _FlowHistogram(Recorder):
    name = "flow-histogram"

    def __init__(self, scene: Scene, every: Any) -> None:
        super().__init__(scene, every, 50_000 if scene.sites < 20_000 else 1_000)
        self.bins, self.table = TimeBins(self), scene.flow_table()
        largest = abs(self.table).max() or 1
        ratios = [Fraction(ratio).limit_denominator(10**6) for ratio in self.table.ravel() / largest]
        self.step = largest / min(math.lcm(*(ratio.denominator for ratio in ratios)), 100)

    def record(self, batch: Batch) -> None:
        keys = np.rint(bond_sums(batch.states, self.table) / self.step).astype(int)
        self.bins.count_keys(self.bins.of(batch.numbers), keys)

    def findings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        (keys, shares), width = self.bins.counts(), self.step / (self.scene.sites - self.scene.bonds.is_open)
        data = {"probability": estimate(shares[None]), "probability_density": estimate(shares[None] / width)}
        return {"flow": keys * width} | data, {"flow_step": width}


class _Hysteresis(Recorder):
    name = "hysteresis"

    def __init__(self, scene: Scene, every: Any) -> None:
        super().__init__(scene, every, 5_000, 64 * scene.replicas)
        self.need_samples(self.last)
        flows, is_car = scene.flow_table(), np.arange(scene.bonds.species) < scene.bonds.cars
        by_left = (
            np.outer(column, np.ones(len(flows))) / scene.sites
            for column in (is_car, flows.max(axis=1) * is_car)
        )
        self.tables = [flows / (scene.sites - scene.bonds.is_open), *by_left]
        self.paths = np.zeros((3, scene.replicas, self.last + 1))

    def record(self, batch: Batch) -> None:
        self.paths[:, batch.replica, batch.numbers] = [
            bond_sums(batch.states, table) for table in self.tables
        ]

    def findings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        flow, density, free = self.paths

        def area_rate(height: Any) -> Any:
            # Swept as seen from the mean point, which keeps the terms small and changes no closed loop.
            x, y = density - density.mean(), height - height.mean()
            return series_mean((x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]) / (2 * self.every))

        data = {
            "replica": np.arange(self.scene.replicas)[:, None],
            "time": np.arange(self.last + 1) * self.every,
        }
        summary = {
            "mean_density": series_mean(density),
            "area_rate": area_rate(flow),
            "free_area_rate": area_rate(free),
        }
        return data | {"density": density, "flow": flow, "free_flow": free}, summary


class _LoopDetector(Recorder):
    """Counts need no help from the kernels. Each hop adds 1 to the sum of the cars' positions, except a hop over
    the point from which positions are measured; so the shortfall counts those.
    """

    name = "loop-detector"

    def __init__(self, scene: Scene, observer: LoopDetector) -> None:
        sites, is_open, self.looks = (
            scene.sites,
            scene.bonds.is_open,
            whole_number(observer.looks, "looks", 1, 10**6),
        )
        self.window = (
            scene.time / 200 if observer.window is None else float(fraction(observer.window, "window"))
        )
        super().__init__(scene, self.window / self.looks, 1, 64 * scene.replicas / self.looks)
        self.windows = self.last // self.looks
        self.need_samples(self.windows, "windows")
        wall = scene.bonds.species - 1 if is_open else -1
        if not all(scene.bonds.keeps_count(move) or wall in move.before for move in scene.bonds.moves):
            raise InputError(
                "a loop detector needs a road that cars enter and leave only at its ends, or a ring"
            )
        self.site = (
            (sites - 1) // 2
            if observer.site is None
            else whole_number(observer.site, "site", 0, sites - 1 - is_open)
        )
        places = np.arange(sites)
        self.positions = places if is_open else (places - self.site - 1) % sites
        self.beyond = (places > self.site) * int(is_open)
        self.counts = np.zeros((2, scene.replicas, self.windows + 1))
        self.occupied = np.zeros((scene.replicas, self.windows + 2))

    def record(self, batch: Batch) -> None:
        cars, bonds = self.scene.bonds.cars, self.scene.sites - self.scene.bonds.is_open
        np.add.at(
            self.occupied[batch.replica], -(-batch.numbers // self.looks), batch.states[:, self.site] < cars
        )
        ends = batch.numbers % self.looks == 0
        states, hops = batch.states[ends], batch.hops[ends]
        passed = (hops - car_sums(states, cars, self.positions)) // bonds + car_sums(
            states, cars, self.beyond
        )
        self.counts[:, batch.replica, batch.numbers[ends] // self.looks] = passed, hops / bonds

    def findings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        flow, space_flow = np.diff(self.counts) / self.window
        series = {"flow": flow, "space_flow": space_flow, "occupancy": self.occupied[:, 1:-1] / self.looks}
        summary = {f"mean_{name}": series_mean(values) for name, values in series.items()}
        summary |= {
            f"{name}_variance": series_mean((series[name] - series[name].mean()) ** 2)
            for name in ("flow", "space_flow")
        }
        data = {
            "replica": np.arange(self.scene.replicas)[:, None],
            "time": np.arange(1, self.windows + 1) * self.window,
        }
        return data | series, summary | {"window": self.window, "site": self.site}
