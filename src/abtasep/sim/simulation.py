"""`simulate`: from a user's arguments to finished runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from abtasep._support.errors import InputError
from abtasep._support.storage import Store, digest
from abtasep._support.types import CarsLike, Meta, MixLike, NumberLike, Parameters, PathLike
from abtasep._support.wording import argument, worded
from abtasep._support.words import find_word
from abtasep._support.workers import run_steps
from abtasep.models.base import models_meta
from abtasep.models.files import AnyModel, ModelLike, load_models
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.sizes import read_workers
from abtasep.models.system import FiniteSystem, LatticeSystem
from abtasep.models.system_input import read_system, start_name
from abtasep.sim.checkpoints import has_short_tallies, keep_checkpoints, read_interval
from abtasep.sim.experiment import Experiment, Simulation, process_of, start_of
from abtasep.sim.observers.recording import Observer, Recorder, start_recorders
from abtasep.sim.observers.sampler import Sampler
from abtasep.sim.observers.scene import Scene
from abtasep.sim.random import Seed, read_seed
from abtasep.sim.replicas import Replicas
from abtasep.sim.road_kernels import KERNELS
from abtasep.sim.run import read_times

DEFAULT_SITES = 1_000
DEFAULT_DENSITY = "1/5"
_RUN_PREFIX = "run-"  # of the entries of a checkpoint


def system_to_simulate(
    models: Sequence[AnyModel],
    *,
    sites: object = None,
    cars: object = None,
    density: object = None,
    mix: object = None,
    start: object = None,
) -> FiniteSystem:
    """Return the system that `read_system` does, with a simulation's defaults for what is left out."""
    model = models[0]
    if len(models) == 1 and (start is None or start_name(models[0], start)):
        is_open = isinstance(model, LatticeModel) and model.is_open
        has_lists = isinstance(model, LatticeModel) and model._listed_sites is not None
        if sites is None and not has_lists:
            sites = DEFAULT_SITES
        if cars is None and density is None and not is_open:
            density = DEFAULT_DENSITY
    if start is None and isinstance(model, LatticeModel):
        start = "uniform"
    return read_system(models, sites=sites, cars=cars, density=density, mix=mix, start=start)


def _is_steady_state(start: object, models: Sequence[AnyModel]) -> bool:
    """Whether `start` is a converged run of these same models."""
    return (
        isinstance(start, Simulation)
        and start.converged
        and models_meta(models).items() <= start.meta.items()
    )


def _checkpoint_settings(
    system: FiniteSystem,
    kernel: str,
    time: NumberLike | None,
    burn_in: NumberLike | None,
    replicas: NumberLike,
) -> Meta:
    """What a saved run must share with this one. Released checkpoints hold these keys, in these forms."""
    measured_time, burn_in_time = read_times(time, burn_in)
    counts = system.counts if isinstance(system, LatticeSystem) else None
    settings = {
        "command": "simulate",
        "sites": system.sites,
        "cars": system.cars,
        "start": digest(start_of(system)),
        "kernel": find_word(kernel, KERNELS),
        "time": measured_time,
        "burn_in": burn_in_time,
        "replicas": str(replicas),
    }
    return settings | models_meta(system.models) | ({"counts": dict(counts)} if counts else {})


def _run_observed(experiment: Experiment, observers: Sequence[Observer], progress: bool) -> list[Recorder]:
    system = experiment.system
    replicas = experiment.replicas
    if not isinstance(system, LatticeSystem):
        alone = worded(python="simulate_alone", command="--alone")
        raise InputError(f"observers watch lattice models; for a ring of queues see `exact`, or {alone}")
    recorders: list[Recorder] = []

    def start_recording() -> None:
        scene = Scene(system, replicas.schedule.time, replicas.count)
        recorders[:] = start_recorders(observers, scene)
        for run in replicas.runs:
            run.watcher = Sampler(recorders, scene, run.index)

    replicas.set_up(start_recording)
    # One replica after another, since they share the recorders.
    in_turn = (share / replicas.count for job in replicas.jobs() for share in job)
    run_steps([in_turn], 1, "simulating", progress)
    return recorders


def simulate(
    model: ModelLike | Sequence[ModelLike] = "abtasep",
    parameters: Parameters | None = None,
    *,
    sites: NumberLike | None = None,
    cars: CarsLike | None = None,
    density: NumberLike | None = None,
    mix: MixLike | None = None,
    time: NumberLike | None = None,
    burn_in: NumberLike | None = None,
    replicas: NumberLike = 1,
    rng: Seed = None,
    workers: NumberLike | None = None,
    start: str | Sequence[str] | Simulation | None = None,
    kernel: str = "auto",
    observe: Observer | Sequence[Observer] = (),
    checkpoint: PathLike | None = None,
    checkpoint_every: NumberLike | None = None,
    progress: bool = False,
) -> Simulation:
    """Simulate a lattice model, or a ring of queues, exactly in continuous time.

    Parameters
    ----------
    model : model, str, path, or a list of them
        A model, a built-in name or a file. A list of queue models makes a ring of unequal queues.
    parameters : dict, optional
        Values that replace the model's own.
    sites : int, optional
        Cars plus holes. The default is the length of the model's lists of rates, or else 1,000.
    cars : int or dict, optional
        Give this or `density` for a ring, and neither for an open road. Where kinds of car are conserved, it may be
        the number of each, as in ``{"F": 3, "S": 2}``.
    density : number or str, optional
        Cars per site. The default is 1/5.
    mix : dict, optional
        The share of each kind of car, as in ``{"F": 0.8, "S": 0.2}``. Each replica starts with the kinds in a random
        order of its own.
    time : number, optional
        The measured time of each replica. The default takes up to about a second. If far faster events set in, it is
        cut short after about five, and a warning says so.
    burn_in : number, optional
        The time before measuring starts. From a uniform start the default is at least a quarter of `time`, and from
        any other it is 0.
    replicas : int
        Runs to pool. From 16 on they may share lanes, which is much faster.
    rng : int or numpy.random.Generator, optional
        One seed gives one result, whatever the number of `workers`. By default one is drawn, and kept in `meta`.
    workers : int, optional
        Threads. The default is one for each core.
    start : str, list of str, or Simulation, optional
        For a lattice: "uniform" (the default), "jam", a configuration such as "AOBO", or an earlier result.
    kernel : {"auto", "thinning", "car-lists", "rejection-free"}
        The algorithm for a lattice. All are exact; "auto" takes the one that it expects to be fastest.
    observe : observer, or a list of them
        Each adds an entry to the result's `recordings`. They leave the run as it is, except that replicas do not
        share lanes.
    checkpoint : str or path, optional
        A folder in which to save the run, and from which the same call resumes.
    checkpoint_every : number, optional
        Seconds between saves. The default is 5.
    progress : bool
        Show a bar on standard error if the run proves long.

    Returns
    -------
    Simulation
        The flow and its variance, with errors. See its `converged` and `warnings` before you trust them.

    Raises
    ------
    InputError
        If the model or an argument is wrong. Its subclass `LimitError` if the run is too large, and `StorageError`
        if the checkpoint cannot be used.

    Examples
    --------
    The TASEP's exact flow on this ring is 4/15.

    >>> run = ab.simulate("tasep", sites=10, cars=4, time=5000, burn_in=10, rng=1)
    >>> run.converged, abs(run.flow - 4 / 15) < 4 * run.flow_error
    (True, True)
    """
    threads = read_workers(workers)
    models = load_models(model, parameters)
    first_state = start.configuration if isinstance(start, Simulation) else start
    system = system_to_simulate(models, sites=sites, cars=cars, density=density, mix=mix, start=first_state)
    if burn_in is None and start_of(system) != "uniform":
        burn_in = 0
    observers = list(observe) if isinstance(observe, Sequence) and not isinstance(observe, str) else [observe]
    seed = read_seed(rng)

    store = None
    if checkpoint is not None:
        if observers:
            raise InputError(
                "a checkpoint does not hold recordings: record in parts, "
                f"each with the end of the one before as its {argument('start')}"
            )
        store = Store(
            checkpoint, _checkpoint_settings(system, kernel, time, burn_in, replicas), seed, rng is not None
        )
        seed = store.seed
    # An open road's tallies are short only in an old checkpoint, which goes on with the kernel that began it.
    is_open = isinstance(system, LatticeSystem) and system.model.is_open
    by_bonds = is_open and store is not None and has_short_tallies(store, _RUN_PREFIX)
    process = process_of(system, kernel, by_bonds=by_bonds)
    runs = Replicas(process, time, burn_in, replicas, seed, apart=bool(observers))
    if store:
        keep_checkpoints(runs, store, _RUN_PREFIX, read_interval(checkpoint_every))

    experiment = Experiment(system, process, runs, starts_steady=_is_steady_state(start, models))
    recorders = []
    if observers:
        recorders = _run_observed(experiment, observers, progress)
    else:
        run_steps(runs.jobs(), threads, "simulating", progress)
    result = experiment.result()
    # `noted` warns if the steady state depends on the mixture of species at the start. A run of one such mixture can
    # converge all the same, so that warning leaves `converged` as it is.
    meta = system.noted(result.meta)
    return replace(result, meta=meta, recordings=tuple(recorder.recording(meta) for recorder in recorders))
