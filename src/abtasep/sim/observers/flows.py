"""Observers of the flow: its histogram, and its path in the plane of the fundamental diagram.

Phi_1 is the summed rate of all possible hops, and Phi_2 what it would be if no car were blocked; see `instant_flow`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from abtasep._support.types import Floats, NumberLike
from abtasep.sim.observers.instant_flow import InstantFlow, free_speeds, sum_over_sites
from abtasep.sim.observers.recording import LONG_ROAD_SITES, Findings, Observer, Recorder
from abtasep.sim.observers.scene import Batch, Scene
from abtasep.sim.observers.time_bins import Histogram
from abtasep.sim.statistics import Estimate, estimate, series_mean

# More samples lower the noise or resolve more, and each costs a pass over the road.
_HISTOGRAM_SAMPLES = 50_000
_HISTOGRAM_SAMPLES_ON_LONG_ROADS = 1_000
_HYSTERESIS_SAMPLES = 5_000
# For each point of a replica's path: three floats, and the copies made for the summary.
_BYTES_PER_POINT = 64

# The largest term of the flow spans at most this many bins of the histogram. Finer bins would be mostly noise.
_MOST_BINS_PER_TERM = 100
# Ratios of rates are read as fractions with denominators up to this, which removes their rounding.
_LARGEST_DENOMINATOR = 10**6


@dataclass(frozen=True)
class FlowHistogram(Observer):
    """Record the law of the instantaneous flow: the summed rate of all possible hops, per bond.

    By ``flow``, the `Recording` has the ``probability`` of a bin and the ``probability_density``, with errors. Its
    summary has the width of a bin, ``flow_step``. That is the spacing of the values that the flow can take, but no less
    than a hundredth of what the fastest car adds.

    Parameters
    ----------
    every : number or str, optional
        The time between samples. By default, the run's time over 50,000; or over 1,000, from 20,000 sites on.

    Raises
    ------
    InputError
        From `simulate`, if `every` is out of range, or is over an eighth of the run's time.

    Examples
    --------
    >>> run = ab.simulate("tasep", sites=5, cars=2, time=5_000, burn_in=0, observe=ab.FlowHistogram(), rng=0)
    >>> (histogram,) = run.recordings
    >>> histogram["flow"].tolist(), histogram["probability"].round(1).tolist()
    ([0.2, 0.4], [0.5, 0.5])
    """

    every: NumberLike | None = None

    def _start(self, scene: Scene) -> Recorder:
        return _FlowHistogramRecorder(scene, self)


def _common_step(terms: Floats) -> float:
    """The largest number of which all `terms` are whole multiples, unless that is too fine for a histogram."""
    largest = float(abs(terms).max()) or 1.0
    common_denominator = 1
    for ratio in terms / largest:
        denominator = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR).denominator
        common_denominator = math.lcm(common_denominator, denominator)
        if common_denominator > _MOST_BINS_PER_TERM:
            return largest / _MOST_BINS_PER_TERM
    return largest / common_denominator


class _FlowHistogramRecorder(Recorder):
    name = "flow-histogram"

    def __init__(self, scene: Scene, settings: FlowHistogram) -> None:
        is_long = scene.system.sites >= LONG_ROAD_SITES
        samples = _HISTOGRAM_SAMPLES_ON_LONG_ROADS if is_long else _HISTOGRAM_SAMPLES
        super().__init__(scene, settings.every, samples)
        self.histogram = Histogram(self)
        self.total_flow = InstantFlow(scene)
        self.step = _common_step(self.total_flow.terms())

    def record(self, batch: Batch) -> None:
        steps = np.rint(self.total_flow.of(batch.states) / self.step).astype(int)
        self.histogram.add(batch, steps, rows=np.arange(len(steps)))

    def findings(self) -> Findings:
        steps, shares = self.histogram.counts()
        width = self.step / self.scene.system.bonds
        return Findings(
            data={
                "flow": steps * width,
                "probability": estimate(shares[None]),
                "probability_density": estimate(shares[None] / width),
            },
            summary={"flow_step": width},
        )


@dataclass(frozen=True)
class Hysteresis(Observer):
    """Record the path of the density and the flow over time, as in the paper's section 2.4.

    The `Recording` has the axes ``replica`` and ``time``. By (replica, time) it has the ``density``, the instantaneous
    ``flow`` (Phi_1 per bond), and the ``free_flow`` (Phi_2 per site), which counts each car's forward hops
    as if it were alone on the road. Where a neighbour helps a car to hop, the flow can exceed that.

    Its summary has the ``mean_density``, and the signed areas that the two paths sweep in a unit of time, ``area_rate``
    and ``free_area_rate``, with errors. An area is positive if the path turns anticlockwise. On a ring that keeps its
    cars the density is fixed, and both are 0.

    Parameters
    ----------
    every : number or str, optional
        The time between samples; quicker loops are not seen. By default, the run's time over 5,000.

    Raises
    ------
    InputError
        From `simulate`, if `every` is out of range, or is over an eighth of the run's time.
    LimitError
        From `simulate`, if the recording would take more than 1 GB.

    Examples
    --------
    >>> run = ab.simulate("ramps", sites=30, time=100, burn_in=10, observe=ab.Hysteresis(every=1), rng=0)
    >>> (path,) = run.recordings
    >>> path["flow"].shape, bool((path["flow"] <= path["free_flow"] + 1e-12).all())
    ((1, 101), True)
    """

    every: NumberLike | None = None

    def _start(self, scene: Scene) -> Recorder:
        return _HysteresisRecorder(scene, self)


class _HysteresisRecorder(Recorder):
    name = "hysteresis"

    def __init__(self, scene: Scene, settings: Hysteresis) -> None:
        super().__init__(scene, settings.every, _HYSTERESIS_SAMPLES, _BYTES_PER_POINT * scene.replicas)
        self.require_enough_for_errors(self.last)
        self.flow_per_bond = InstantFlow(scene, divisor=scene.system.bonds)
        # What one site adds, by its species.
        is_car = np.arange(scene.system.rules.species) < scene.system.rules.cars
        self.density_of_car = is_car / scene.system.sites
        self.free_flow_of_car = free_speeds(scene.system) / scene.system.sites
        shape = (scene.replicas, self.samples)
        self.density = np.zeros(shape)
        self.flow = np.zeros(shape)
        self.free_flow = np.zeros(shape)

    def record(self, batch: Batch) -> None:
        points = (batch.replica, batch.numbers)
        self.density[points] = sum_over_sites(batch.states, self.density_of_car, self.scene)
        self.flow[points] = self.flow_per_bond.of(batch.states)
        self.free_flow[points] = sum_over_sites(batch.states, self.free_flow_of_car, self.scene)

    def findings(self) -> Findings:
        return Findings(
            data={
                "replica": self.replica_column(),
                "time": self.times(),
                "density": self.density,
                "flow": self.flow,
                "free_flow": self.free_flow,
            },
            summary={
                "mean_density": series_mean(self.density),
                "area_rate": self._area_rate(self.flow),
                "free_area_rate": self._area_rate(self.free_flow),
            },
        )

    def _area_rate(self, flow: Floats) -> Estimate:
        """The signed area that the path of (density, `flow`) sweeps in a unit of time, by the shoelace formula."""
        # Measuring from the mean point keeps the terms small, and changes the area of no closed loop.
        across = self.density - self.density.mean()
        up = flow - flow.mean()
        cross_products = across[:, :-1] * up[:, 1:] - across[:, 1:] * up[:, :-1]
        return series_mean(cross_products / (2 * self.every))
