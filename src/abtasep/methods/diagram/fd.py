"""`fd`: the fundamental diagram of one model, by several methods side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from abtasep._support.errors import LimitError
from abtasep._support.results import Table, make_table
from abtasep._support.types import CarsLike, Meta, MixLike, NumberLike, NumbersLike, Parameters
from abtasep._support.workers import run_steps
from abtasep.methods.diagram.method import DiagramPoint, Work
from abtasep.methods.diagram.planner import (
    DEFAULT_DENSITIES,
    METHODS,
    Runner,
    Task,
    default_sites,
    plan,
    read_methods,
    read_settings,
    read_traffic,
    refuse_own_density,
    row_of,
)
from abtasep.methods.diagram.theories import Refined
from abtasep.models.files import AnyModel, ModelLike, load_model
from abtasep.models.sizes import cars_at, read_sites, read_workers
from abtasep.models.system import System
from abtasep.sim.random import Seed, read_seed, stream

# Of a single simulation's default length, since a diagram has many points and a person is waiting.
_EFFORT = 0.5
# With two speeds, a ring of S sites and N cars has C(S, N) 2^N states, which is largest near this density.
_DENSITY_WITH_MOST_STATES = Fraction(2, 3)


def _density_of(task: Task) -> Fraction:
    assert task.density is not None, "a diagram is of a ring that keeps its cars"
    return task.density


def _seed_of(task: Task, seed: int) -> int:
    """A point's seed depends on its number of cars, and not on which other points run with it."""
    if not METHODS[task.method].is_random:
        return 0
    return read_seed(stream(seed, cars_at(_density_of(task), task.sites or 0)))


def _label(task: Task) -> str:
    return f"{task.method} at density {float(_density_of(task)):g}"


def _likeliest_refusal_first(task: Task) -> tuple[bool, Fraction]:
    """A sort key. If a finite ring has too many states, the user should learn that before any wait."""
    if task.sites is None:
        return True, Fraction(0)
    return False, abs(_density_of(task) - _DENSITY_WITH_MOST_STATES)


def _finished(works: Mapping[Task, Work], threads: int, progress: bool) -> dict[Task, DiagramPoint]:
    """The finished points. Their jobs run in other threads, while this one computes the points that have no jobs."""
    points = {}
    without_jobs = sorted(
        (task for task, work in works.items() if not work.jobs), key=_likeliest_refusal_first
    )

    def own_steps() -> Iterator[float]:
        for task in without_jobs:
            try:
                points[task] = works[task].finish()
            except LimitError as error:
                raise LimitError(f"{_label(task)}: {error}") from None
            yield 1 / len(without_jobs)

    jobs = [job for work in works.values() for job in work.jobs]
    run_steps(jobs, threads, "computing", progress, own_steps() if without_jobs else None)
    return points | {task: work.finish() for task, work in works.items() if work.jobs}


def _noted(meta: Meta, model: AnyModel, tasks: Sequence[Task]) -> Meta:
    """`meta`, with a note if the steady state depends on the start.

    On a ring of queues it may do so only when there are few clients, or few queues. So the rings of the lowest and of
    the highest density are both examined.
    """
    finite = sorted((task for task in tasks if task.sites and 0 < _density_of(task) < 1), key=_density_of)
    systems: list[System] = [task.system(model) for task in dict.fromkeys(finite[:1] + finite[-1:])]
    for system in systems or [tasks[0]._replace(sites=None).system(model)]:
        meta = system.noted(meta)
    return meta


def fundamental_diagram(
    model: ModelLike = "abtasep",
    parameters: Parameters | None = None,
    *,
    density: NumbersLike = DEFAULT_DENSITIES,
    cars: CarsLike | None = None,
    mix: MixLike | None = None,
    method: str | Sequence[str] | None = None,
    sites: NumberLike | None = None,
    digits: NumberLike | None = None,
    order: NumberLike | None = None,
    time: NumberLike | None = None,
    burn_in: NumberLike | None = None,
    replicas: NumberLike = 1,
    rng: Seed = None,
    workers: NumberLike | None = None,
    progress: bool = False,
) -> Table:
    """Compute the flow and its variance against the density, by one method or several.

    Parameters
    ----------
    model : model, str or path
        A model, a built-in name or a file. It must keep its number of cars.
    parameters : dict, optional
        Values that replace the model's own.
    density : number, list or str
        Cars per site. Text is a list such as "0.1,1/5", or "START:STOP:COUNT".
    cars : int, dict or str, optional
        In place of `density`: the number of cars on the finite ring, or that of each kind, such as "F=3,S=2".
    mix : dict or str, optional
        The share of each conserved kind of car, such as "F=0.8,S=0.2". Rows then have `flow_F` and `flow_S`.
    method : str or list of str, optional
        Among "simulation", "exact", "product-form", "jam", "car-queue", "hydro" and "refined". The default is
        simulation, with the theories that suit the model.
    sites : int, optional
        The ring of "simulation" and "exact". The default is 1,000, or 10 with "exact", or the length of the model's
        lists. The other methods describe an infinite ring.
    digits : int, optional
        Give a theory's values as Decimals with this many digits, all of them right for that theory. Where
        "refined" is an approximation, it gives floats all the same.
    order : int, optional
        The order of "refined". A higher one is slower and more accurate.
    time, burn_in : number, optional
        The measured time of each simulated replica, and the time before it.
    replicas : int
        Simulated runs to pool at each density.
    rng : int or numpy.random.Generator, optional
        The seed of the simulations. By default one is drawn, and kept in `meta`.
    workers : int, optional
        Threads for the simulations. The default is one for each core.
    progress : bool
        Show a bar on standard error if the job proves long.

    Returns
    -------
    Table
        One row for each method and density, with `flow`, `variance`, their errors and their `kind`.
        `relative_error` compares a method with simulation, or else with "exact", at the density that their ring has.

    Raises
    ------
    InputError
        If an argument is wrong, or a method does not apply to the model. `LimitError` if a ring is too large.
    ConvergenceError
        If a theory cannot vouch for its digits.

    Examples
    --------
    >>> table = ab.fundamental_diagram("tasep", density=0.5, method="exact,jam", sites=6)
    >>> [round(flow, 6) for flow in table.column("flow")]
    [0.3, 0.25]
    """
    loaded = load_model(model, parameters)
    refuse_own_density(loaded, "use `sweep`, `simulate` or `exact`")
    traffic = read_traffic(loaded, density, cars, mix)
    threads = read_workers(workers)
    methods = read_methods(method, loaded, traffic.mix)
    ring_sites = read_sites(default_sites(methods, loaded) if sites is None else sites)
    is_random = any(METHODS[name].is_random for name in methods)
    # Settings are read only if a method will use them.
    of_runs = (time, burn_in, replicas) if is_random else (None, None, 1)
    settings = read_settings(digits, order if Refined.name in methods else None, *of_runs)
    settings = replace(settings, effort=_EFFORT, mix=traffic.mix)
    runner = Runner(loaded, methods, settings)

    by_density = [
        plan(methods, each, ring_sites, mix=traffic.mix, keeps_density=True)
        for each in traffic.on_ring(ring_sites)
    ]
    lines = [line for by_method in zip(*by_density) for line in by_method]
    # Those that are shown come first, and then those that are only compared.
    tasks = list(
        dict.fromkeys([line.shown for line in lines] + [task for line in lines for task in line.tasks])
    )
    # Drawing a seed would advance the user's generator, so none is drawn for theories alone.
    seed = read_seed(rng) if is_random else 0
    points = _finished({task: runner.start(task, _seed_of(task, seed)) for task in tasks}, threads, progress)

    meta = loaded._meta() | {
        "methods": methods,
        "sites": ring_sites,
        "digits": settings.digits,
        "order": order,
    }
    meta |= traffic.meta()
    if is_random:
        meta |= {"seed": seed, "runs": [point.run for point in points.values() if point.run]}
    meta["warnings"] = [
        f"{_label(task)}: {text}" for task, point in points.items() for text in point.warnings
    ]
    return make_table((row_of(line, points) for line in lines), **_noted(meta, loaded, tasks))
