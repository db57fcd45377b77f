"""Observers of the flow: its histogram, its path in the plane of the fundamental diagram, and a detector's counts.

Phi_1 is the summed rate of all possible hops, and Phi_2 what it would be if no car were blocked; see `instant_flow`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.types import Configuration, Floats, Integers, NumberLike
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.lattices.moves import Move, MoveSet
from abtasep.models.lattices.patterns import car_sums
from abtasep.models.system import LatticeSystem
from abtasep.sim.observers.instant_flow import InstantFlow, free_speeds, sum_over_cars
from abtasep.sim.observers.recording import LONG_ROAD_SITES, Findings, Observer, Recorder
from abtasep.sim.observers.scene import Batch, Scene
from abtasep.sim.observers.time_bins import Histogram
from abtasep.sim.statistics import Estimate, estimate, series_mean

# More samples lower the noise or resolve more, and each costs a pass over the road.
_HISTOGRAM_SAMPLES = 50_000
_HISTOGRAM_SAMPLES_ON_LONG_ROADS = 1_000
_HYSTERESIS_SAMPLES = 5_000
_DETECTOR_WINDOWS = 200
# Only a guard against a slip of the hand.
_MOST_LOOKS = 10**6
# For each point of a replica's path, or each window: three floats, and the copies made for the summary.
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
    ratios = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in terms / largest]
    common_denominator = math.lcm(*(ratio.denominator for ratio in ratios))
    return largest / min(common_denominator, _MOST_BINS_PER_TERM)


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
    ``flow`` (Phi_1 per bond), and the ``free_flow`` (Phi_2 per site), which counts each car as if it had room.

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
        # What one car of each species adds.
        self.density_of_car = np.ones(scene.system.rules.cars) / scene.system.sites
        self.free_flow_of_car = free_speeds(scene) / scene.system.sites
        shape = (scene.replicas, self.samples)
        self.density = np.zeros(shape)
        self.flow = np.zeros(shape)
        self.free_flow = np.zeros(shape)

    def record(self, batch: Batch) -> None:
        points = (batch.replica, batch.numbers)
        self.density[points] = sum_over_cars(batch.states, self.density_of_car, self.scene)
        self.flow[points] = self.flow_per_bond.of(batch.states)
        self.free_flow[points] = sum_over_cars(batch.states, self.free_flow_of_car, self.scene)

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


@dataclass(frozen=True)
class LoopDetector(Observer):
    """Count the cars that pass one point of the road, in windows of time, as an induction loop does.

    The `Recording` has the axes ``replica`` and ``time``, the end of each window. By (replica, window) it has the
    ``flow`` across the bond after `site`, the ``space_flow`` averaged over all bonds, and the site's ``occupancy``.

    Its summary has their means, such as ``mean_flow``, and ``flow_variance`` and ``space_flow_variance``, with errors;
    and the ``window`` and ``site`` that were used. The two flows have the same mean, but not the same variance.

    Parameters
    ----------
    window : number or str, optional
        The length of a window. By default, the run's time over 200.
    site : int, optional
        The detector's site, counted from 0. By default, the middle one.
    looks : int, default 20
        How often in each window the site is sampled for its occupancy. The flows are exact counts.

    Raises
    ------
    InputError
        From `simulate`, if a setting is out of range, if the run has fewer than 8 windows, or if cars enter or leave
        anywhere but at the ends of the road.
    LimitError
        From `simulate`, if the recording would take more than 1 GB.

    Examples
    --------
    >>> run = ab.simulate("tasep", sites=50, cars=25, time=2_000, burn_in=0, observe=ab.LoopDetector(10), rng=0)
    >>> (detector,) = run.recordings
    >>> round(detector["mean_flow"] - run.flow, 1) == 0, detector["flow_variance"] > detector["space_flow_variance"]
    (True, True)
    """

    window: NumberLike | None = None
    site: int | None = None
    looks: int = 20

    def _start(self, scene: Scene) -> Recorder:
        return _LoopDetectorRecorder(scene, self)


def _is_entry_or_exit(move: Move, rules: MoveSet) -> bool:
    """Whether `move` fills or empties the first or last site of an open road, and no other."""
    is_changed = [(old < rules.cars) != (new < rules.cars) for old, new in zip(move.before, move.after)]
    if not rules.is_open or sum(is_changed) != 1:
        return False
    return (move.is_at_left_end and is_changed[0]) or (move.is_at_right_end and is_changed[-1])


class _PassageCounter:
    """Infers how many cars have crossed the bond after `site`, so that the kernels need not count them.

    Let X be the sum of the cars' positions. A hop adds as much to X as to the net hops H. So H - X changes only when
    a car's position jumps, and then by the number of bonds:

    - On a ring, count positions from the site after the detector. They jump just when a car passes it.
    - On an open road, count them from the first site. They jump when a car leaves from the last. The cars that have
      passed the detector are those that have so left, and those that are still beyond it.
    """

    def __init__(self, system: LatticeSystem, site: int) -> None:
        self._system = system
        sites = np.arange(system.sites)
        self._positions = sites if system.rules.is_open else (sites - site - 1) % system.sites
        self._is_beyond = (sites > site).astype(np.int64)

    def passed(self, states: Configuration, hops: Integers) -> Integers:
        """Return the net number of cars that have passed by the time of each state, plus a constant."""
        rules = self._system.rules
        passed: Integers = (hops - car_sums(states, rules.cars, self._positions)) // self._system.bonds
        if rules.is_open:
            passed += car_sums(states, rules.cars, self._is_beyond)
        return passed


class _LoopDetectorRecorder(Recorder):
    name = "loop-detector"

    def __init__(self, scene: Scene, settings: LoopDetector) -> None:
        self.looks = whole_number(settings.looks, "looks", 1, _MOST_LOOKS)
        if settings.window is None:
            self.window = scene.time / _DETECTOR_WINDOWS
        else:
            self.window = float(fraction(settings.window, "window"))
        bytes_per_look = _BYTES_PER_POINT * scene.replicas / self.looks
        super().__init__(scene, self.window / self.looks, _DETECTOR_WINDOWS * self.looks, bytes_per_look)
        self.windows = self.last // self.looks
        self.require_enough_for_errors(self.windows, "windows")

        rules = scene.system.rules
        if not all(rules.keeps_count(move) or _is_entry_or_exit(move, rules) for move in rules.moves):
            raise InputError(
                "a loop detector needs a road that cars enter and leave only at its ends, or a ring"
            )
        if settings.site is None:
            self.site = (scene.system.sites - 1) // 2
        else:
            self.site = whole_number(settings.site, "site", 0, scene.system.bonds - 1)
        self.counter = _PassageCounter(scene.system, self.site)

        # Running totals by replica, at the start and at the end of each window.
        self.passed = np.zeros((scene.replicas, self.windows + 1))
        self.hops_per_bond = np.zeros((scene.replicas, self.windows + 1))
        # The looks that saw a car, by replica and window.
        self.occupied = np.zeros((scene.replicas, self.windows))

    def record(self, batch: Batch) -> None:
        # A window has the look at its end, and not that at its start. Looks after the last whole window are dropped.
        window_of_look = (batch.numbers - 1) // self.looks
        is_in_a_window = (window_of_look >= 0) & (window_of_look < self.windows)
        sees_a_car = batch.states[:, self.site] < self.scene.system.rules.cars
        np.add.at(self.occupied[batch.replica], window_of_look[is_in_a_window & sees_a_car], 1)

        is_boundary = batch.numbers % self.looks == 0
        boundaries = (batch.replica, batch.numbers[is_boundary] // self.looks)
        hops = batch.hops[is_boundary]
        self.passed[boundaries] = self.counter.passed(batch.states[is_boundary], hops)
        self.hops_per_bond[boundaries] = hops / self.scene.system.bonds

    def findings(self) -> Findings:
        flow = np.diff(self.passed) / self.window
        space_flow = np.diff(self.hops_per_bond) / self.window
        occupancy = self.occupied / self.looks
        return Findings(
            data={
                "replica": self.replica_column(),
                "time": np.arange(1, self.windows + 1) * self.window,
                "flow": flow,
                "space_flow": space_flow,
                "occupancy": occupancy,
            },
            summary={
                "mean_flow": series_mean(flow),
                "mean_space_flow": series_mean(space_flow),
                "mean_occupancy": series_mean(occupancy),
                "flow_variance": series_mean((flow - flow.mean()) ** 2),
                "space_flow_variance": series_mean((space_flow - space_flow.mean()) ** 2),
                "window": self.window,
                "site": self.site,
            },
        )
