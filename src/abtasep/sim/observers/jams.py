"""Observers of jams. A jam is a maximal run of cars, so a car with room on both sides is a jam of length 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abtasep._support.types import Floats, Integers, NumberLike
from abtasep.models.lattices.moves import ANY, Move, MoveSet
from abtasep.models.lattices.patterns import jams
from abtasep.sim.observers.recording import LONG_ROAD_SITES, Findings, Observer, Recorder
from abtasep.sim.observers.scene import Batch, Scene
from abtasep.sim.observers.time_bins import Histogram
from abtasep.sim.statistics import Estimate, estimate, series_mean

# More samples lower the noise, and each costs a pass over the road. A long road has many jams in each, and needs fewer.
_JAM_SIZE_SAMPLES = 20_000
_JAM_SIZE_SAMPLES_ON_LONG_ROADS = 500
# Enough points for a curve.
_LARGEST_JAM_SAMPLES = 1_000
# For each sample of a replica: the length, and the copies made for its mean.
_LARGEST_JAM_BYTES = 16

_NEVER_TOUCH = (
    "a jam here is a run of cars on neighbouring sites, and no rule of this model brings two cars so close: "
    "only the start can leave a jam of more than one; the profile and the space-time diagram show where cars queue"
)


class _Jams(NamedTuple):
    """For each jam in a batch: the row of its sample, its length, and the species of its leading car."""

    rows: Integers
    lengths: Integers
    leaders: Integers


def _jams_in(batch: Batch, scene: Scene) -> _Jams:
    # An open road can be read as a ring: its wall is no car, so it ends a jam as a hole does.
    return _Jams(*jams(batch.states, scene.system.rules.cars, is_open=False))


def _may_join_cars(move: Move, rules: MoveSet) -> bool:
    """Whether `move` brings a car to a site that may have a car beside it."""
    end = rules.cars  # an end of the road is as good as a hole
    after = (end if move.is_at_left_end else ANY, *move.after, end if move.is_at_right_end else ANY)
    return any(
        new < rules.cars <= old and min(after[place - 1], after[place + 1]) < rules.cars
        for place, (old, new) in enumerate(zip(move.before, move.after), 1)
    )


def _warnings(scene: Scene) -> list[str]:
    """Cars that are longer than a site never touch, so their jams are not seen."""
    rules = scene.system.rules
    has_hops = any(move.displacement for move in rules.moves)
    return [_NEVER_TOUCH] if has_hops and not any(_may_join_cars(move, rules) for move in rules.moves) else []


def _ratio_of_means(numerator: Floats, denominator: Floats) -> Estimate:
    """Of two series by time bin, the first of which may have a further axis; 0 if there is nothing to divide by."""
    mean_denominator = denominator.mean() or 1
    ratio = numerator.mean(axis=0) / mean_denominator
    # To first order, the ratio's error is that of the mean of this series (the delta method).
    residuals = (numerator - np.multiply.outer(denominator, ratio)) / mean_denominator
    return Estimate(ratio, estimate(residuals[None]).error)


@dataclass(frozen=True)
class JamSizes(Observer):
    """Record the law of a jam's length, and of the species of its leading car.

    A jam is a maximal run of cars; a car alone is one of length 1. The `Recording` has an entry for each ``length`` and
    ``leader`` that occurred together: the mean number of such jams ``per_site``, and their share of all jams,
    ``probability``. Its summary has the ``mean_length``, and the share of jams that each species leads, such as
    ``led_by_A``. All these have errors.

    Parameters
    ----------
    every : number or str, optional
        The time between samples. By default, the run's time over 20,000; or over 500, from 20,000 sites on.

    Raises
    ------
    InputError
        From `simulate`, if `every` is out of range, or is over an eighth of the run's time.

    Examples
    --------
    >>> run = ab.simulate("tasep", sites=5, cars=2, time=5_000, burn_in=0, observe=ab.JamSizes(), rng=0)
    >>> (jams,) = run.recordings
    >>> jams["length"].tolist(), jams["per_site"].round(1).tolist()
    ([1, 2], [0.2, 0.1])
    """

    every: NumberLike | None = None

    def _start(self, scene: Scene) -> Recorder:
        return _JamSizesRecorder(scene, self)


class _JamSizesRecorder(Recorder):
    name = "jam-sizes"

    def __init__(self, scene: Scene, settings: JamSizes) -> None:
        is_long = scene.system.sites >= LONG_ROAD_SITES
        samples = _JAM_SIZE_SAMPLES_ON_LONG_ROADS if is_long else _JAM_SIZE_SAMPLES
        super().__init__(scene, settings.every, samples)
        self.histogram = Histogram(self)

    def record(self, batch: Batch) -> None:
        found = _jams_in(batch, self.scene)
        # One key holds both the length and the leader.
        keys = found.lengths * self.scene.system.rules.cars + found.leaders
        self.histogram.add(batch, keys, found.rows)

    def findings(self) -> Findings:
        keys, counts = self.histogram.counts()
        lengths, leaders = np.divmod(keys, self.scene.system.rules.cars)
        all_jams = counts.sum(axis=1)
        names = self.scene.system.model.cars
        summary = {"mean_length": _ratio_of_means(counts @ lengths, all_jams)}
        for species, name in enumerate(names):
            summary[f"led_by_{name}"] = _ratio_of_means(counts @ (leaders == species), all_jams)
        return Findings(
            data={
                "length": lengths,
                "leader": np.array(names)[leaders],
                "per_site": estimate(counts[None] / self.scene.system.sites),
                "probability": _ratio_of_means(counts, all_jams),
            },
            summary=summary,
            warnings=_warnings(self.scene),
        )


@dataclass(frozen=True)
class LargestJam(Observer):
    """Record the length of the largest jam, the longest run of cars, over time.

    The `Recording` has the axes ``replica`` and ``time``, and the ``length`` by (replica, time). Its summary has the
    ``mean_length``, with its error.

    Parameters
    ----------
    every : number or str, optional
        The time between samples. By default, the run's time over 1,000.

    Raises
    ------
    InputError
        From `simulate`, if `every` is out of range, or is over an eighth of the run's time.
    LimitError
        From `simulate`, if the recording would take more than 1 GB.

    Examples
    --------
    >>> run = ab.simulate("tasep", sites=100, cars=20, start="jam", time=50, observe=ab.LargestJam(), rng=0)
    >>> (lengths,) = run.recordings[0]["length"].tolist()
    >>> lengths[0], lengths[-1] < 20
    (20, True)
    """

    every: NumberLike | None = None

    def _start(self, scene: Scene) -> Recorder:
        return _LargestJamRecorder(scene, self)


class _LargestJamRecorder(Recorder):
    name = "largest-jam"

    def __init__(self, scene: Scene, settings: LargestJam) -> None:
        super().__init__(scene, settings.every, _LARGEST_JAM_SAMPLES, _LARGEST_JAM_BYTES * scene.replicas)
        self.require_enough_for_errors(self.last)
        self.lengths = np.zeros((scene.replicas, self.samples), np.int32)

    def record(self, batch: Batch) -> None:
        found = _jams_in(batch, self.scene)
        np.maximum.at(self.lengths[batch.replica], batch.numbers[found.rows], found.lengths)

    def findings(self) -> Findings:
        return Findings(
            data={"replica": self.replica_column(), "time": self.times(), "length": self.lengths},
            summary={"mean_length": series_mean(self.lengths.astype(float))},
            warnings=_warnings(self.scene),
        )
