"""How observers see a run: copies of its state at regular times, in batches."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abtasep._support.errors import InputError, LimitError, quoted, unknown
from abtasep._support.results import Table, make_table
from abtasep.models.expressions import fraction
from abtasep.models.lattices.bonds import Bonds
from abtasep.models.lattices.model import LatticeModel
from abtasep.sim.engine import Engine, Floats, Pauses
from abtasep.sim.statistics import BINS, Estimate, estimate

MAX_BYTES = 1_000_000_000
MAX_SAMPLES = 10**10
_BATCH_BYTES = 1_000_000


class Scene(NamedTuple):
    model: LatticeModel
    bonds: Bonds
    sites: int
    cars: int
    time: float
    replicas: int

    def flow_table(self) -> Floats:
        """The net hop rate across a bond, by its two species."""
        table = np.zeros((self.bonds.species,) * 2)
        for move in self.bonds.moves:
            table[move.before] += move.displacement * float(move.rate)
        return table


class Batch(NamedTuple):
    """Samples with consecutive `numbers`, and the net hops so far. On an open road each state ends with the wall."""

    replica: int
    numbers: Any
    states: Any
    hops: Any


@dataclass(frozen=True, repr=False)
class Recording:
    """`recording["name"]` is an array of `data` or a number of `summary`. A name + "_error" is its standard error."""

    observer: str
    data: dict[str, Any]
    summary: dict[str, float]
    meta: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        if name not in (known := self.data | self.summary):
            raise unknown("recorded quantity", name, known)
        return known[name]

    @property
    def size(self) -> int:
        """The number of recorded points."""
        return math.prod(np.broadcast_shapes(*(array.shape for array in self.data.values())))

    def table(self) -> Table:
        """One row for each recorded point."""
        columns = [array.ravel().tolist() for array in np.broadcast_arrays(*self.data.values())]
        rows = (dict(zip(self.data, row)) for row in zip(*columns))
        return make_table(
            rows,
            **{"kind": "estimate"} | self.meta,
            observer=self.observer,
            summary=self.summary,
            shapes={name: array.shape for name, array in self.data.items()},
        )

    def __repr__(self) -> str:
        shape = " × ".join(map(str, np.broadcast_shapes(*(array.shape for array in self.data.values()))))
        return repr(
            make_table([{"recording": f"{self.observer}, {shape}: {', '.join(self.data)}"} | self.summary])
        )


class Recorder(ABC):
    """One observer on one run. Sample k is taken at time k `every`, for k from 0 to `last`."""

    name: str

    def __init__(self, scene: Scene, every: Any, default_samples: int, bytes_per_sample: float = 0) -> None:
        self.scene = scene
        self.every = scene.time / default_samples if every is None else float(fraction(every, "every"))
        if not 0 < self.every <= scene.time * (1 + 1e-12):
            raise InputError(
                f"the sampling interval must be positive and at most the time ({scene.time:g}), got {every}"
            )
        most = min(MAX_BYTES / bytes_per_sample if bytes_per_sample else math.inf, MAX_SAMPLES)
        if scene.time / self.every > most:
            raise LimitError(
                f"the recording '{self.name}' would not fit in {MAX_BYTES / 1e9:g} GB or {MAX_SAMPLES:.0e} samples: "
                f"sample at most every {scene.time / most * 1.05:.2g}, or shorten the run"
            )
        self.last = int(scene.time / self.every * (1 + 1e-12))

    @abstractmethod
    def record(self, batch: Batch) -> None: ...

    @abstractmethod
    def findings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The data and the summary. An `Estimate` in either becomes a value and an error."""

    def recording(self, meta: dict[str, Any]) -> Recording:
        data, summary = map(_with_errors, self.findings())
        meta = meta | {"every": self.every}
        return Recording(self.name, data, {name: float(value) for name, value in summary.items()}, meta)

    def need_samples(self, count: int, what: str = "samples") -> None:
        if count < 8:
            raise InputError(
                f"'{self.name}' needs at least 8 {what} for an error bar: raise the time, or take them more often"
            )


def _with_errors(found: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in found.items():
        flat |= (
            {name: value.value, f"{name}_error": value.error}
            if isinstance(value, Estimate)
            else {name: value}
        )
    return flat


class Observer(ABC):
    """Says what to record. One observer can serve many runs."""

    @abstractmethod
    def _start(self, scene: Scene) -> Recorder: ...


def start_recorders(observers: Sequence[Any], scene: Scene) -> list[Recorder]:
    for observer in observers:
        if not isinstance(observer, Observer):
            raise InputError(f"observe takes observers, such as abtasep.JamSizes(); got {quoted(observer)}")
    return [observer._start(scene) for observer in observers]


class TimeBins:
    """Sums of samples over a fixed number of stretches of time, so that memory does not grow with the run."""

    def __init__(self, recorder: Recorder) -> None:
        recorder.need_samples(recorder.last)
        self._samples, self.count = recorder.last + 1, min(BINS, recorder.last + 1)
        self._seen, self._sums = np.zeros(self.count), defaultdict(lambda: np.zeros(self.count))  # type: ignore[var-annotated]

    def of(self, numbers: Any) -> Any:
        """The bin of each of these samples, which now count as seen."""
        bins = numbers * self.count // self._samples
        self._seen += np.bincount(bins, minlength=self.count)
        return bins

    def count_keys(self, bins: Any, keys: Any) -> None:
        """`bins` must be sorted."""
        for index in range(bins[0], bins[-1] + 1) if len(bins) else ():
            chosen = keys[slice(*np.searchsorted(bins, [index, index + 1]))]
            for key, count in zip(*(part.tolist() for part in np.unique(chosen, return_counts=True))):
                self._sums[key][index] += count

    def counts(self) -> tuple[Any, Floats]:
        """The keys, and their counts per sample by (bin, key)."""
        keys = sorted(self._sums)
        return np.array(keys, int), self.per_sample(
            np.array([self._sums[key] for key in keys]).reshape(-1, self.count).T
        )

    def per_sample(self, sums: Floats) -> Floats:
        return sums / self._seen.reshape(-1, *[1] * (sums.ndim - 1))


def series_mean(series: Floats) -> Estimate:
    """Of samples by (replica, time), however many."""
    edges = np.linspace(0, series.shape[1], min(BINS, series.shape[1]) + 1).astype(int)
    return Estimate(
        series.mean(), estimate(np.add.reduceat(series, edges[:-1], axis=1) / np.diff(edges)).error
    )


class Sampler:
    """Pauses one replica whenever a recorder is due."""

    def __init__(self, recorders: Sequence[Recorder], scene: Scene, replica: int) -> None:
        self._recorders, self._scene, self._replica = recorders, scene, replica
        self._next = [0] * len(recorders)

    def follow(
        self, engine: Engine, since: float, duration: float, hops: int, splitter: Any
    ) -> Iterator[None]:
        width, end = self._scene.sites + self._scene.bonds.is_open, since + duration
        room = max(1, _BATCH_BYTES // (width + 50))
        is_final = end >= self._scene.time * (1 - 1e-14)
        while True:
            lasts = [
                each.last if is_final else min(each.last, int(end / each.every)) for each in self._recorders
            ]
            due = [np.arange(first, min(last + 1, first + room)) for first, last in zip(self._next, lasts)]
            wanted = [numbers * each.every for numbers, each in zip(due, self._recorders)]
            times = np.unique(np.concatenate(wanted))[:room]
            if not len(times):
                return
            states, counts = np.empty((len(times), width), np.uint8), np.empty(len(times), np.int64)
            yield from engine.advance(Pauses((times - since).clip(0, duration), states, counts), splitter)
            for index, (recorder, numbers, own) in enumerate(zip(self._recorders, due, wanted)):
                rows = np.searchsorted(times, own[own <= times[-1]])
                if len(rows):
                    seen = states if len(rows) == len(times) else states[rows]
                    recorder.record(Batch(self._replica, numbers[: len(rows)], seen, hops + counts[rows]))
                    self._next[index] += len(rows)
