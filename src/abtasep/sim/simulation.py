"""One simulated point: its set-up, and its replicas pooled into a result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from abtasep._support.errors import InputError
from abtasep._support.results import Result
from abtasep._support.storage import Store, digest
from abtasep._support.workers import run_steps
from abtasep.models.base import models_meta
from abtasep.models.composition import with_composition
from abtasep.models.files import AnyModel, ModelLike, load_models
from abtasep.models.lattices.configurations import read_configuration, spell_configuration
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import queues_and_clients, read_workers, ring_of_queues_size, road_size
from abtasep.sim.checkpoints import keep_checkpoints, read_interval
from abtasep.sim.diagnostics.convergence import Convergence, lifetimes_to_settle
from abtasep.sim.engine import EVENTS, FLOW, FLOW_SQUARED, HOPS, Process, State
from abtasep.sim.kernels.queue_ring import QueueRing
from abtasep.sim.observers.recording import Observer, Recording, Sampler, Scene, start_recorders
from abtasep.sim.random import Seed, read_seed
from abtasep.sim.replicas import Replicas
from abtasep.sim.road import Road
from abtasep.sim.run import read_times
from abtasep.sim.statistics import covariance_series

DEFAULT_SITES, DEFAULT_DENSITY = 1_000, "1/5"


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """Estimates with one standard error each. If `converged` is false, `warnings` say why.

    `events` counts the transitions in the measured time of all replicas. `recordings` has one entry for each
    observer. `configuration` is the first replica's final state; pass the result as `start` to go on from it.
    """

    sites: int
    cars: int | None
    density: float | None
    flow: float
    flow_error: float
    variance: float
    variance_error: float
    events: int
    time: float
    burn_in: float
    replicas: int
    converged: bool
    meta: dict[str, Any]
    recordings: tuple[Recording, ...] = ()
    _final: tuple[tuple[str, ...], State] | None = field(default=None, compare=False)

    kind = "estimate"
    _columns = (
        *("sites", "cars", "density", "flow", "flow_error", "variance", "variance_error"),
        *("events", "time", "burn_in", "replicas", "kind", "converged"),
    )

    @property
    def configuration(self) -> str | None:
        return spell_configuration(*self._final) if self._final else None


def _is_steady_state_of(result: Simulation, models: Sequence[AnyModel]) -> bool:
    return result.converged and models_meta(models).items() <= result.meta.items()


class Point:
    """A model at a size, ready to run."""

    def __init__(
        self,
        model: ModelLike | Sequence[ModelLike],
        parameters: Mapping[Any, Any] | None = None,
        *,
        sites: Any = None,
        cars: Any = None,
        density: Any = None,
        start: Any = None,
        kernel: str = "auto",
    ) -> None:
        self.models = load_models(model, parameters)
        self.model = first = self.models[0]
        self._is_continued = isinstance(start, Simulation) and _is_steady_state_of(start, self.models)
        if isinstance(start, Simulation):
            start = start.configuration
        is_named = start is None or (isinstance(start, str) and start in ("uniform", "jam"))
        self.is_open = isinstance(first, LatticeModel) and first.is_open
        if is_named and len(self.models) == 1:
            sites = DEFAULT_SITES if sites is None else sites
            density = DEFAULT_DENSITY if cars is None and density is None and not self.is_open else density
        self.system: Process
        if isinstance(first, QueueModel):
            if start is not None or kernel != "auto":
                raise InputError("a start and a kernel can be chosen for lattice models only")
            self.sites, self.cars = ring_of_queues_size(self.models, sites, cars, density)
            kinds = [levels_of(queue) for queue in self.models]
            self.system = QueueRing(kinds, *queues_and_clients(first, self.sites, self.cars))
        else:
            self.sites, self.cars, state = road_size(first, sites, cars, density, None if is_named else start)
            self.system = Road(
                first, self.sites, self.cars, kernel, (start or "uniform") if is_named else state
            )
        self.start = (start or "uniform") if is_named else spell_configuration(first.species, state)

    def _lifetimes_to_settle(self, replicas: int, is_plain: bool) -> float:
        """For how many lifetimes of the longest wave the start biases the flow."""
        is_uniform = self.start == "uniform"
        if (self._is_continued and replicas == 1) or (is_uniform and is_plain):
            return 0
        # An open road must be run for long anyway, and its filling shows as a drift.
        return 0 if self.is_open else lifetimes_to_settle(is_uniform, replicas)

    def _warnings(self, replicas: Replicas, convergence: Convergence) -> list[str]:
        if self.system.is_empty_or_full:
            return []
        settling = self._lifetimes_to_settle(replicas.count, convergence.relaxation.is_plain)
        return replicas.obstacles() or convergence.warnings(settling)

    def result(self, replicas: Replicas) -> Simulation:
        series, weights, bonds = replicas.series(), replicas.weights, self.sites - self.is_open
        convergence = replicas.convergence()
        flow = convergence.estimate(series[HOPS] / bonds)
        spread = convergence.estimate(
            covariance_series(series[FLOW], series[FLOW], series[FLOW_SQUARED], weights)
        )
        is_constant = spread.value < 1e-13 * series[FLOW_SQUARED].mean()
        warnings = self._warnings(replicas, convergence)
        position, final, is_fixed = replicas.runs[0].position, None, True
        if isinstance(self.system, Road) and position:
            final = (self.model.species, np.atleast_2d(position.state)[0, : self.sites])
            is_fixed = self.system.holds_its_cars
        size = {"sites": self.sites, "cars": self.cars, "start": self.start}
        return Simulation(
            sites=self.sites,
            cars=self.cars if is_fixed else None,
            density=self.cars / self.sites if is_fixed else None,
            flow=float(flow.value),
            flow_error=float(flow.error),
            variance=0.0 if is_constant else float(spread.value) * self.sites / bonds**2,
            variance_error=0.0 if is_constant else float(spread.error) * self.sites / bonds**2,
            events=replicas.total(EVENTS),
            time=replicas.schedule.time,
            burn_in=replicas.schedule.burn_in,
            replicas=replicas.count,
            converged=not warnings,
            meta=models_meta(self.models) | size | replicas.meta(warnings),
            _final=final,
        )


def _with_composition(result: Simulation, point: Point) -> Simulation:
    """A run of one mixture of species can converge all the same, so this warning leaves `converged` as it is."""
    start = point.start if point.start in ("uniform", "jam") else read_configuration(point.model, point.start)
    return replace(
        result, meta=with_composition(result.meta, point.models, start, size=(point.sites, point.cars))
    )


def simulate(
    model: ModelLike | Sequence[ModelLike] = "abtasep",
    parameters: Mapping[Any, Any] | None = None,
    *,
    sites: int | None = None,
    cars: int | None = None,
    density: Any = None,
    time: Any = None,
    burn_in: Any = None,
    replicas: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    start: Any = None,
    kernel: str = "auto",
    observe: Observer | Sequence[Observer] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: Any = None,
    progress: bool = False,
) -> Simulation:
    """Simulate a lattice model, or a ring of queues, exactly in continuous time.

    The default size is 1,000 sites at density 1/5. A list of queue models makes a ring of unequal queues.
    `time` is the measured time of each replica, after `burn_in`; the defaults take about a second.
    `start` is "uniform", "jam", a configuration such as "AOBO", or an earlier result; with any but the first,
    `burn_in` defaults to 0. `kernel` is "auto", "thinning", "car-lists" or "rejection-free".
    Each observer in `observe` adds an entry to the result's `recordings`, and leaves the run as it is; except that
    16 or more replicas, which otherwise share vector lanes, are run apart.
    The run is saved in the folder `checkpoint` every `checkpoint_every` seconds (default 5), and resumes from there.
    One seed (`rng`) gives one result, whatever the number of `workers`.
    """
    threads = read_workers(workers)
    point = Point(model, parameters, sites=sites, cars=cars, density=density, start=start, kernel=kernel)
    if burn_in is None and point.start != "uniform":
        burn_in = 0
    observers, seed, store = (
        list(observe) if isinstance(observe, list | tuple) else [observe],
        read_seed(rng),
        None,
    )
    if checkpoint is not None:
        if observers:
            raise InputError(
                "a checkpoint does not hold recordings: record in parts, each with start= the one before"
            )
        settings = {
            "command": "simulate",
            "sites": point.sites,
            "cars": point.cars,
            "start": digest(point.start),
            "kernel": kernel,
        }
        settings |= dict(zip(("time", "burn_in"), read_times(time, burn_in))) | {"replicas": str(replicas)}
        store = Store(checkpoint, settings | models_meta(point.models), seed, rng is not None)
    runs = Replicas(
        point.system, time, burn_in, replicas, store.seed if store else seed, apart=bool(observers)
    )
    if store:
        keep_checkpoints(runs.runs, store, "run-", read_interval(checkpoint_every))
    if not observers:
        run_steps(runs.jobs(), threads, "simulating", progress)
        return _with_composition(point.result(runs), point)
    if not isinstance(point.system, Road):
        raise InputError(
            "observers watch lattice models; for a ring of queues see `exact`, or simulate_alone"
        )
    scene = Scene(point.model, point.system.bonds, point.sites, point.cars, runs.schedule.time, runs.count)
    recorders = start_recorders(observers, scene)
    for run in runs.runs:
        run.watcher = Sampler(recorders, scene, run.index)
    # One after another, since the replicas share the recorders.
    run_steps([(share / runs.count for job in runs.jobs() for share in job)], 1, "simulating", progress)
    result = _with_composition(point.result(runs), point)
    return replace(result, recordings=tuple(recorder.recording(result.meta) for recorder in recorders))
