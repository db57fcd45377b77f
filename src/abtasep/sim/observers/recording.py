"""The contract of an observer, and the `Recording` that it returns.

An observer is a pair of classes:

- An `Observer` is a frozen dataclass of the user's settings. It holds no data, so it can serve many runs. For each run,
  its `_start` makes
- a `Recorder`, which is handed the run's samples through `record`, and at the end gives its `findings`.

docs/architecture.md has a whole example.

`scene` has what a recorder is told, `sampler` takes the samples, and `time_bins` averages them in bounded memory.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from abtasep._support.errors import InputError, LimitError, quoted, unknown
from abtasep._support.results import Result, Table, make_table
from abtasep._support.types import Floats, Integers, Meta, NumberLike
from abtasep._support.wording import argument
from abtasep.models.expressions import fraction
from abtasep.sim.observers.scene import Batch, Scene
from abtasep.sim.statistics import Estimate

# These refuse, before the run, a recording that would exhaust a laptop's memory or never finish.
MAX_BYTES = 1_000_000_000
MAX_SAMPLES = 10**10
# From this size on, a histogram takes fewer samples by default, since each costs a pass over the road.
LONG_ROAD_SITES = 20_000
# An error bar from fewer intervals between samples would be too uncertain to mean anything.
_LEAST_INTERVALS = 8
# The interval that a refusal advises is raised by this factor, so that it still fits once rounded to two digits.
_ADVICE_MARGIN = 1.05
# An interval that divides the time exactly may seem not to, by this relative rounding error.
_ROUNDING = 1e-12

# The name of a recorded quantity decides whether it holds floats, whole numbers or the names of species.
RecordedArray: TypeAlias = NDArray[Any]


@dataclass(frozen=True, repr=False)
class Recording(Result):
    """What one observer recorded on a run.

    ``recording[name]`` is an array of `data` or a number of `summary`. Where a quantity has a standard error, that is
    ``recording[name + "_error"]``. Each observer lists its names. `plot_recording` draws the result.

    Attributes
    ----------
    observer : str
        The kind of recording, such as "jam-sizes".
    data : dict of str to ndarray
        The recorded arrays and their axes, such as the times. They broadcast against each other.
    summary : dict of str to float
        Numbers that describe the whole run.
    meta : dict
        What reproduces the run. "every" is the time between samples.

    Examples
    --------
    >>> run = ab.simulate("tasep", sites=20, cars=5, time=10, burn_in=0, observe=ab.SpaceTime(every=1), rng=0)
    >>> (recording,) = run.recordings
    >>> recording.observer, recording["density"].shape, recording.size
    ('space-time', (11, 20), 220)
    >>> recording.table().columns
    ['time', 'site', 'density', 'density_A']
    """

    observer: str
    data: dict[str, RecordedArray]
    summary: dict[str, float]
    meta: Meta

    def __getitem__(self, name: str) -> Any:
        """Return the array or the number called `name`, or raise InputError if there is none."""
        if name in self.summary:
            return self.summary[name]
        if name in self.data:
            return self.data[name]
        raise unknown("recorded quantity", name, [*self.data, *self.summary])

    @property
    def _shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(array.shape for array in self.data.values()))

    @property
    def size(self) -> int:
        """The number of recorded points."""
        return math.prod(self._shape)

    def table(self) -> Table:
        """Return one row for each recorded point. The table's `meta` holds the summary and the arrays' shapes."""
        columns = [array.ravel().tolist() for array in np.broadcast_arrays(*self.data.values())]
        rows = (dict(zip(self.data, values)) for values in zip(*columns))
        shapes = {name: array.shape for name, array in self.data.items()}
        meta = {"kind": "estimate"} | self.meta
        return make_table(
            rows, **meta | {"observer": self.observer, "summary": self.summary, "shapes": shapes}
        )

    def _overview(self) -> Table:
        shape = " × ".join(map(str, self._shape))
        contents = f"{self.observer}, {shape}: {', '.join(self.data)}"
        return make_table([{"recording": contents, **self.summary}])


class Findings(NamedTuple):
    """The `data` and `summary` of a `Recording`, in which an `Estimate` stands for a quantity and its "_error".

    Its `warnings` follow those of the run.
    """

    data: Mapping[str, RecordedArray | Estimate]
    summary: Mapping[str, float | Estimate]
    warnings: Sequence[str] = ()


def _with_errors_apart(
    quantities: Mapping[str, RecordedArray | float | Estimate],
) -> dict[str, RecordedArray]:
    arrays = {}
    for name, quantity in quantities.items():
        if isinstance(quantity, Estimate):
            arrays[name] = np.asarray(quantity.value)
            arrays[f"{name}_error"] = np.asarray(quantity.error)
        else:
            arrays[name] = np.asarray(quantity)
    return arrays


class Observer(ABC):
    """Says what to record. One observer can serve many runs."""

    @abstractmethod
    def _start(self, scene: Scene) -> Recorder:
        """Return a new recorder for this run, or raise InputError if the settings do not suit it."""


class Recorder(ABC):
    """One observer at work on one run. A subclass sets `name`, and defines `record` and `findings`.

    Parameters
    ----------
    scene
        The run's set-up.
    every
        The time between samples, as the user gave it.
    default_samples
        If that is None, the number of intervals into which the run is cut.
    bytes_per_sample
        The memory that each sample will take, over all replicas; 0 if the samples are only summed.

    Attributes
    ----------
    every : float
        Sample k of each replica is taken at the measured time k * every.
    last : int
        The number of the last sample.
    """

    name: ClassVar[str]  # becomes `Recording.observer`

    def __init__(
        self, scene: Scene, every: NumberLike | None, default_samples: int, bytes_per_sample: float = 0
    ) -> None:
        self.scene = scene
        self.every = scene.time / default_samples if every is None else float(fraction(every, "every"))
        if not 0 < self.every <= scene.time * (1 + _ROUNDING):
            raise InputError(
                f"the sampling interval ({argument('every')}) must be positive and at most the time "
                f"({scene.time:g}), got {every}"
            )
        self._require_room(bytes_per_sample)
        self.last = int(scene.time / self.every * (1 + _ROUNDING))

    @abstractmethod
    def record(self, batch: Batch) -> None:
        """Take in some samples. Each comes once: replica after replica, and in order of time within each."""

    @abstractmethod
    def findings(self) -> Findings:
        """Return what was recorded, once all replicas have finished."""

    def recording(self, meta: Meta) -> Recording:
        """Return the findings as a result, given the `meta` of the run."""
        findings = self.findings()
        data = _with_errors_apart(findings.data)
        summary = {name: float(value) for name, value in _with_errors_apart(findings.summary).items()}
        if findings.warnings:
            meta = meta | {"warnings": [*meta.get("warnings", ()), *findings.warnings]}
        return Recording(self.name, data, summary, meta | {"every": self.every})

    @property
    def samples(self) -> int:
        """The number of samples of each replica."""
        return self.last + 1

    def times(self) -> Floats:
        """Return the time of each sample."""
        return np.arange(self.samples, dtype=float) * self.every

    def replica_column(self) -> Integers:
        """Return the numbers of the replicas, shaped as the first axis of an array by (replica, time)."""
        return np.arange(self.scene.replicas)[:, None]

    def require_enough_for_errors(self, count: int, what: str = "samples") -> None:
        """Raise InputError if `count` intervals of time are too few for an error bar."""
        if count < _LEAST_INTERVALS:
            raise InputError(
                f"'{self.name}' needs at least {_LEAST_INTERVALS} {what} for an error bar: "
                "raise the time, or take them more often"
            )

    def _require_room(self, bytes_per_sample: float) -> None:
        most_samples = min(MAX_BYTES / bytes_per_sample, MAX_SAMPLES) if bytes_per_sample else MAX_SAMPLES
        if self.scene.time / self.every > most_samples:
            advised = self.scene.time / most_samples * _ADVICE_MARGIN
            raise LimitError(
                f"the recording '{self.name}' would not fit in {MAX_BYTES / 1e9:g} GB or {MAX_SAMPLES:.0e} samples: "
                f"sample at most every {advised:.2g}, or shorten the run"
            )


def start_recorders(observers: Sequence[object], scene: Scene) -> list[Recorder]:
    """Return a recorder for each of the `observers`, which come from the user unchecked."""
    checked = []
    for observer in observers:
        if not isinstance(observer, Observer):
            raise InputError(f"observe takes observers, such as abtasep.JamSizes(); got {quoted(observer)}")
        checked.append(observer)
    return [observer._start(scene) for observer in checked]
