"""The observer that counts the cars which pass one point of the road."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.types import Configuration, Floats, Integers, NumberLike
from abtasep.models.expressions import fraction, whole_number
from abtasep.models.lattices.moves import EVERYWHERE
from abtasep.models.lattices.patterns import car_sums
from abtasep.models.system import LatticeSystem
from abtasep.sim.observers.recording import Findings, Observer, Recorder
from abtasep.sim.observers.scene import Batch, Scene
from abtasep.sim.statistics import series_mean

_DETECTOR_WINDOWS = 200
# Only a guard against a slip of the hand.
_MOST_LOOKS = 10**6
# For each window of a replica: three floats, and the copies made for the summary.
_BYTES_PER_POINT = 64
# Equations that cannot be met miss by about 1/sites or more, and the others by rounding alone.
_ROUNDING = 1e-12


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
        anywhere but at the ends of the road, or at more than two sites in all.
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


def _door_weights(system: LatticeSystem, site: int) -> Floats:
    """The weights (a, b) of `_PassageCounter` on an open road. Each way in or out gives one equation for them."""
    rules = system.rules
    effects = [np.zeros(3)]  # of each such move, on N, X / bonds and B
    for move, anchors, rates in system.placed:
        if not rules.keeps_count(move) and rates.any():
            sites = anchors[0] - move.anchor + np.arange(move.width)
            gains = (np.array(move.after) < rules.cars).astype(int) - (np.array(move.before) < rules.cars)
            effects.append(np.array([gains.sum(), gains @ sites / system.bonds, gains @ (sites > site)]))
    known = np.array(effects)[:, :2]
    wanted = np.array(effects)[:, 2]
    weights = np.linalg.lstsq(known, wanted, rcond=None)[0].astype(float)
    if abs(known @ weights - wanted).max() > _ROUNDING:
        raise InputError(
            "a loop detector infers its count from the cars' positions, so it needs a road that they enter at one "
            "site and leave at one; here they do so at several. The result's flow is the mean over all bonds"
        )
    return weights


class _PassageCounter:
    """Infers how many cars have crossed the bond after `site`, so that the kernels need not count them.

    Let X be the sum of the cars' positions. A move that keeps its cars adds as much to X as to the net hops H,
    however many it shifts and however far. So X - H changes only when a position jumps.

    - On a ring, count positions from the site after the detector. One falls by the number of bonds when a car passes.
    - On an open road, let N be the number of cars, and B that of those beyond the detector. B grows by the cars that
      pass, and by what entries and exits add to it. Only those change N and X - H, so their part in B is
      a N + b (X - H) / bonds, if some weights a and b fit them all. Two sites of entry and exit always allow that.
    """

    def __init__(self, system: LatticeSystem, site: int) -> None:
        rules = system.rules
        if any(move.sites == EVERYWHERE and not rules.keeps_count(move) for move in rules.moves):
            raise InputError(
                "a loop detector needs a road that cars enter and leave only at its ends, or a ring"
            )
        self._system = system
        sites = np.arange(system.sites)
        self._positions = sites if rules.is_open else (sites - site - 1) % system.sites
        self._is_beyond = (sites > site).astype(np.int64)
        self._weights = _door_weights(system, site) if rules.is_open else None

    def passed(self, states: Configuration, hops: Integers) -> Floats:
        """Return the net number of cars that have passed by the time of each state, plus a constant."""
        cars = self._system.rules.cars
        jumps: Floats = (car_sums(states, cars, self._positions) - hops) / self._system.bonds
        if self._weights is None:
            return -jumps
        on_the_road = car_sums(states, cars, np.ones_like(self._positions))
        passed: Floats = car_sums(states, cars, self._is_beyond) - self._weights @ [on_the_road, jumps]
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
        # Adding 0 turns a count of -0 into 0.
        flow = (np.rint(np.diff(self.passed)) + 0) / self.window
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
