"""Observers of where the cars are."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abtasep._support.types import Floats, NumberLike
from abtasep._support.wording import argument
from abtasep.models.expressions import whole_number
from abtasep.models.lattices.moves import EVERYWHERE
from abtasep.models.lattices.patterns import column_densities
from abtasep.models.system import LatticeSystem
from abtasep.sim.observers.recording import Findings, Observer, RecordedArray, Recorder
from abtasep.sim.observers.scene import Batch, Scene
from abtasep.sim.observers.time_bins import TimeBins
from abtasep.sim.statistics import Estimate, estimate

# A picture's rows can be few. A profile's samples are only summed, and more of them cost time but lower its noise.
_SPACE_TIME_SAMPLES = 500
_PROFILE_SAMPLES = 20_000
# The track of a car can be followed if chance takes it no further than this share of the road between two samples.
_LONGEST_STRAY = 1 / 250
# Three floats for each recorded density: its sum, its sum of squares, and its mean.
_BYTES_PER_DENSITY = 24
# A picture is limited by its memory, not by this.
_MOST_SPACE_TIME_COLUMNS = 10**9
# A profile keeps a float in each time bin, 1 kB in all, for each column and species. This bounds their product.
_MOST_PROFILE_DENSITIES = 200_000


class _Blocks:
    """The road cut into nearly equal blocks of sites, and the densities that are measured in each."""

    def __init__(self, scene: Scene, columns: int, most_columns: int) -> None:
        system = scene.system
        count = min(whole_number(columns, "columns", 1, most_columns), system.sites)
        self._car_species = system.rules.cars
        self._edges = np.arange(count + 1) * system.sites // count
        self.widths = np.diff(self._edges)
        self.centres = (self._edges[1:] + self._edges[:-1] - 1) / 2
        self.names = ["density", *(f"density_{name}" for name in system.model.cars)]
        self.shape = (count, len(self.names))

    def densities(self, batch: Batch) -> Floats:
        """Return the densities by (sample, block, entry of `names`)."""
        densities: Floats = column_densities(batch.states, self._edges, self._car_species)
        return densities

    def means(self, by_site: Floats) -> Floats:
        """Return the mean over each block."""
        means: Floats = np.add.reduceat(by_site, self._edges[:-1]) / self.widths
        return means


@dataclass(frozen=True)
class SpaceTime(Observer):
    """Record the density along the road over time: a space-time diagram.

    The `Recording` has the axes ``time`` and ``site``, the centre of a block of sites. By (time, site) it has the
    ``density`` of all cars, and that of each species of car, such as ``density_A``. With several replicas these are
    means, and have errors. On a ring with a mixture of kinds, the summary has the ``mean_speed`` of the cars.

    Parameters
    ----------
    every : number or str, optional
        The time between samples. By default, the run's time over 500. If that would be too long to follow the
        cars of a mixture, 500 closer samples cover only the beginning of the run, and a warning says so.
    columns : int, default 1000
        The number of blocks. A road with fewer sites has a block for each site.

    Raises
    ------
    InputError
        From `simulate`, if `every` or `columns` is out of range.
    LimitError
        From `simulate`, if the recording would take more than 1 GB.

    Examples
    --------
    >>> observer = ab.SpaceTime(every=1, columns=5)
    >>> run = ab.simulate("tasep", sites=50, cars=10, start="jam", time=4, observe=observer, rng=0)
    >>> run.recordings[0]["density"][0].tolist()
    [0.0, 0.0, 1.0, 0.0, 0.0]
    """

    every: NumberLike | None = None
    columns: int = 1_000

    def _start(self, scene: Scene) -> Recorder:
        return _SpaceTimeRecorder(scene, self)


def _time_to_follow_cars(system: LatticeSystem) -> float:
    """The longest run in whose default samples the kinds of a mixture still make tracks; without one, any."""
    # A car's position spreads as in a random walk, with this variance in a unit of time.
    spread = max((move.displacement**2 * rates.mean() for move, _, rates in system.placed), default=0)
    if not system.counts or not spread:
        return math.inf
    return float(_SPACE_TIME_SAMPLES * max(_LONGEST_STRAY * system.sites, 1) ** 2 / spread)


class _SpaceTimeRecorder(Recorder):
    name = "space-time"

    def __init__(self, scene: Scene, settings: SpaceTime) -> None:
        self.blocks = _Blocks(scene, settings.columns, _MOST_SPACE_TIME_COLUMNS)
        bytes_per_sample = _BYTES_PER_DENSITY * math.prod(self.blocks.shape)
        self.warnings = []
        if settings.every is None and (shown := _time_to_follow_cars(scene.system)) < scene.time:
            self.warnings.append(
                f"the space-time diagram has only the first {shown:.3g} of the measured time, so that the cars can "
                f"be followed; give {argument('every')} to cover it all"
            )
            scene = scene._replace(time=shown)
        super().__init__(scene, settings.every, _SPACE_TIME_SAMPLES, bytes_per_sample)
        # Over the replicas, by (time, block, kind of density).
        self.sums = np.zeros((self.samples, *self.blocks.shape))
        self.squares = np.zeros(self.sums.shape)
        self.hops = np.zeros(scene.replicas)  # up to the latest sample

    def record(self, batch: Batch) -> None:
        densities = self.blocks.densities(batch)
        rows = slice(batch.numbers[0], batch.numbers[-1] + 1)
        self.sums[rows] += densities
        self.hops[batch.replica] = batch.hops[-1]
        if self.scene.replicas > 1:
            self.squares[rows] += densities**2

    def findings(self) -> Findings:
        densities = {name: self._over_replicas(index) for index, name in enumerate(self.blocks.names)}
        system = self.scene.system
        summary = {}
        if system.counts and system.cars:
            summary["mean_speed"] = float(self.hops.mean()) / system.cars / (self.last * self.every)
        axes = {"time": self.times()[:, None], "site": self.blocks.centres}
        return Findings({**axes, **densities}, summary, self.warnings)

    def _over_replicas(self, index: int) -> RecordedArray | Estimate:
        replicas = self.scene.replicas
        if replicas == 1:
            return self.sums[..., index]
        mean = self.sums[..., index] / replicas
        variance = (self.squares[..., index] / replicas - mean**2).clip(0)
        return Estimate(mean, np.sqrt(variance / (replicas - 1)))


@dataclass(frozen=True)
class Profile(Observer):
    """Record the density along the road, averaged over time and replicas.

    The `Recording` has the axis ``site``, the centre of a block of sites. By site it has the ``density`` of all cars,
    and that of each species of car, such as ``density_A``. Its summary has the ``mean_density``. All have errors.
    Where the rates of hops differ along the road, it has their sum over the rules too, as ``hop_rate``.

    Parameters
    ----------
    every : number or str, optional
        The time between samples. By default, the run's time over 20,000.
    columns : int, default 1000
        The number of blocks. A road with fewer sites has a block for each site.

    Raises
    ------
    InputError
        From `simulate`, if `every` or `columns` is out of range, or `every` is over an eighth of the run's time.

    Examples
    --------
    >>> rates = {"alpha": 0.2, "beta": 0.8}
    >>> run = ab.simulate("open-tasep", rates, sites=10, time=20_000, burn_in=100, observe=ab.Profile(), rng=0)
    >>> run.recordings[0]["density"].round(1).tolist()
    [0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2]
    """

    every: NumberLike | None = None
    columns: int = 1_000

    def _start(self, scene: Scene) -> Recorder:
        return _ProfileRecorder(scene, self)


def _hop_rates(system: LatticeSystem) -> Floats | None:
    """The summed rates of the hops at each site, if those differ. Too near an end, the nearest site's stand in."""
    hops = [
        placed for placed in system.placed if placed.move.displacement and placed.move.sites == EVERYWHERE
    ]
    if not any(system.rules.varies(placed.move) for placed in hops):
        return None
    total = np.zeros(system.sites)
    for _, anchors, rates in hops:
        total += np.pad(rates, (anchors.start, system.sites - anchors.stop), "edge")
    return total


class _ProfileRecorder(Recorder):
    name = "profile"

    def __init__(self, scene: Scene, settings: Profile) -> None:
        super().__init__(scene, settings.every, _PROFILE_SAMPLES)
        self.blocks = _Blocks(scene, settings.columns, _MOST_PROFILE_DENSITIES // scene.system.rules.cars)
        self.bins = TimeBins(self)
        # By (time bin, block, kind of density).
        self.sums = np.zeros((self.bins.count, *self.blocks.shape))

    def record(self, batch: Batch) -> None:
        bins, first_samples = np.unique(self.bins.admit(batch), return_index=True)
        self.sums[bins] += np.add.reduceat(self.blocks.densities(batch), first_samples)

    def findings(self) -> Findings:
        means = self.bins.per_sample(self.sums)[None]
        series = {name: means[..., index] for index, name in enumerate(self.blocks.names)}
        densities = {name: estimate(values) for name, values in series.items()}
        mean_density = estimate(series["density"] @ self.blocks.widths / self.scene.system.sites)
        data: dict[str, RecordedArray | Estimate] = {"site": self.blocks.centres, **densities}
        if (hop_rates := _hop_rates(self.scene.system)) is not None:
            data["hop_rate"] = self.blocks.means(hop_rates)
        return Findings(data, summary={"mean_density": mean_density})
