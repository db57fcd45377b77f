"""`sweep`: the diagram over a grid of parameters, sizes, densities and methods."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from abtasep._support.cells import stored
from abtasep._support.errors import AbtasepError, InputError, LimitError, StorageError, unknown
from abtasep._support.progress import progress_bar
from abtasep._support.results import Table, make_table
from abtasep._support.storage import Store, digest
from abtasep._support.workers import run_steps
from abtasep.methods.diagram.executors import completed, opened
from abtasep.methods.diagram.fd import (
    DEFAULT_DENSITIES,
    check_ring,
    default_sites,
    diagram_row,
    read_methods,
    simulated_values,
)
from abtasep.methods.diagram.theories import Settings, theory_of
from abtasep.models.base import table_of
from abtasep.models.composition import composition_of
from abtasep.models.expressions import whole_number
from abtasep.models.files import AnyModel, ModelLike, load_model, model_from_dict
from abtasep.models.queues.model import QueueModel
from abtasep.models.sizes import MAX_POINTS, MAX_SITES, read_densities, read_values, read_workers, ring_size
from abtasep.numeric.precision import read_digits
from abtasep.sim.checkpoints import keep_checkpoints, read_interval
from abtasep.sim.random import Seed, read_seed
from abtasep.sim.replicas import MAX_REPLICAS, Replicas
from abtasep.sim.run import read_times
from abtasep.sim.simulation import DEFAULT_SITES, Point

_ON_A_RING = ("simulation", "exact")
_TAKEN = {*diagram_row("", 0, {}), "sites", "converged", "stable", "order", "seed", "error", "warning"}
# A saved point carries this number. It is raised whenever what a method returns is corrected.
_REVISION = 2
# These have been corrected since points were saved without one.
_CORRECTED = ("product-form", "car-queue", "refined")
_CORRECTED_FOR_QUEUES = (*_CORRECTED, "exact")


class _Task(NamedTuple):
    job: dict[str, Any]
    point: dict[str, Any]
    seed: int
    threads: int
    store: Store | None
    interval: float
    parent: int | None


def _name(point: Mapping[str, Any]) -> str:
    return digest(point)[:20]


def _simulated(model: AnyModel, task: _Task) -> dict[str, Any]:
    ring = Point(model, sites=task.point["sites"], density=task.point["density"])
    # From what the point is, so that neither the rest of the grid nor the order of work matters.
    seed = int(digest([task.seed, task.point])[:12], 16)
    runs = Replicas(ring.system, task.job["time"], task.job["burn_in"], task.job["replicas"], seed)
    if task.store:
        keep_checkpoints(runs.runs, task.store, f"run-{_name(task.point)}-", task.interval)

    def watched(job: Iterable[float]) -> Iterator[float]:
        for share in job:
            if task.parent and os.getppid() != task.parent:
                os._exit(1)  # the sweep was killed, and may be resumed from these very checkpoints
            yield share

    run_steps(list(map(watched, runs.jobs())), task.threads, "", False)
    result = ring.result(runs)
    return (
        simulated_values(result)
        | {"seed": seed}
        | ({"warning": "; ".join(result.warnings)} if result.warnings else {})
    )


def _noted(values: Mapping[str, object], model: AnyModel, point: Mapping[str, Any]) -> dict[str, object]:
    """A point's composition and its warning. They can differ across the grid, as where a rate is 0."""
    is_finite = point["method"] in ("simulation", "exact")
    size = ring_size(point["sites"], None, point["density"]) if is_finite else None
    if (composition := composition_of(model, size=size)) is None:
        return {}
    warnings = [composition.warning, values.get("warning")]
    return {"warning": "; ".join(map(str, filter(None, warnings))), "notes": composition.added_to({})}


def _compute(task: _Task) -> dict[str, Any]:
    """Plain data in and out, for any executor."""
    job, point = task.job, task.point
    try:
        model = model_from_dict(job["definition"], job["model"]).with_parameters(point["parameters"])
        check_ring(model)
        if point["method"] == "simulation":
            values = _simulated(model, task)
        else:
            theory = theory_of(point["method"], model, Settings(point["sites"], job["digits"], job["order"]))
            values = theory(Fraction(point["density"]))
        return stored(values | _noted(values, model, point))
    except StorageError:
        raise
    except (AbtasepError, MemoryError) as error:
        return {"error": str(error) or "out of memory"}


def _saved_points(
    store: Store, points: Mapping[str, Mapping[str, Any]], model: AnyModel
) -> tuple[dict[str, Any], list[str]]:
    """The points in a checkpoint that need no new computation, and a warning for an earlier release's runs."""
    found, earlier_runs = {}, 0
    corrected = _CORRECTED_FOR_QUEUES if isinstance(model, QueueModel) else _CORRECTED
    for name, point in points.items():
        if not (values := store.get(f"point-{name}")):
            continue
        if values.pop("revision", None) == _REVISION:
            found[name] = values
        elif point["method"] not in corrected:
            found[name] = values | stored(_noted(values, model.with_parameters(point["parameters"]), point))
            earlier_runs += point["method"] == "simulation"
    warning = (
        f"{earlier_runs} simulated points were saved by an earlier release, which understated the errors of short "
        "runs and called more of them converged; use a new checkpoint folder to run them again"
    )
    return found, [warning] if earlier_runs else []


def _split(
    model: AnyModel, parameters: Mapping[Any, Any] | None
) -> tuple[AnyModel, dict[str, list[Fraction]]]:
    """The model with its fixed parameters set, and the values of the others."""
    fixed, swept = {}, {}
    for name, value in table_of(parameters, "parameters").items():
        if name not in model._settable():
            raise unknown("parameter", name, model._settable())
        is_list = (
            "(" not in value and ("," in value or ":" in value)
            if isinstance(value, str)
            else isinstance(value, Iterable)
        )
        if is_list:
            swept[name] = list(dict.fromkeys(read_values(value, f"parameter {name}")))
        else:
            fixed[name] = value
    return model.with_parameters(fixed), swept


def _rows(cells: list[Any], found: Mapping[str, Any], digits: int | None) -> Iterator[dict[str, Any]]:
    for columns, points in cells:
        values = {point["method"]: found[_name(point)] for point in points}
        reference = next((values[name].get("flow") for name in _ON_A_RING if name in values), None)
        for point in points:
            row = columns | diagram_row(point["method"], Fraction(point["density"]), values[point["method"]])
            for name in ("flow", "variance", "critical_density"):
                if digits and isinstance(row.get(name), str):
                    row[name] = Decimal(row[name])
            if (
                reference
                and row["flow"] is not None
                and point["method"] not in _ON_A_RING
                and float(reference)
            ):
                row["relative_error"] = float(row["flow"]) / float(reference) - 1
            yield row


def _grid(
    swept: dict[str, list[Fraction]], sizes: list[int], densities: list[Fraction], methods: list[str]
) -> list[Any]:
    """For each cell, its columns and its points. Beside a finite ring, a theory takes that ring's density."""
    axes: list[Any] = [*swept.values(), sizes, densities]
    if math.prod(map(len, axes)) * len(methods) > MAX_POINTS:
        raise LimitError(f"the grid has more than {MAX_POINTS:,} points; sweep it in parts")
    cells = []
    for *values, sites, density in product(*axes):
        if set(methods) & set(_ON_A_RING):
            density = Fraction(round(density * sites), sites)
        shared = {"parameters": dict(zip(swept, map(str, values))), "density": str(density)}
        points = [
            shared | {"method": name, "sites": sites if name in _ON_A_RING else None} for name in methods
        ]
        cells.append((dict(zip(map(_column, swept), map(float, values))) | {"sites": sites}, points))
    return cells


def _column(parameter: str) -> str:
    return f"parameter_{parameter}" if parameter in _TAKEN else parameter


def swept_axes(
    model: ModelLike, parameters: Mapping[Any, Any] | None, density: Any, sites: Any
) -> dict[str, list[float]]:
    """The columns that take several values, with those values."""
    axes = {_column(name): values for name, values in _split(load_model(model), parameters)[1].items()}
    axes |= {"sites": read_values(sites or DEFAULT_SITES, "sites"), "density": read_densities(density)}
    return {name: sorted(set(map(float, values))) for name, values in axes.items() if len(set(values)) > 1}


def sweep(
    model: ModelLike = "abtasep",
    parameters: Mapping[Any, Any] | None = None,
    *,
    density: Any = DEFAULT_DENSITIES,
    method: str | Sequence[str] | None = None,
    sites: Any = None,
    digits: int | None = None,
    order: int | None = None,
    time: Any = None,
    burn_in: Any = None,
    replicas: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: Any = None,
    progress: bool = False,
) -> Table:
    """One row for each combination. Each parameter, `density` and `sites` may be a list, "1,2,5" or "START:STOP:COUNT".

    Points run on local cores, or on `executor`: a Dask scheduler's address, a Dask client, or any executor of
    `concurrent.futures`. Each is saved in the folder `checkpoint` as it ends, and the same call resumes from there.
    A point that fails has its reason in the column `error`. One seed gives one table, however the work is spread.
    """
    (loaded, swept), threads, interval = (
        _split(load_model(model), parameters),
        read_workers(workers),
        read_interval(checkpoint_every),
    )
    methods, densities, (time, burn_in) = (
        read_methods(method, loaded),
        read_densities(density),
        read_times(time, burn_in),
    )
    sizes = [
        whole_number(size, "sites", 2, MAX_SITES)
        for size in read_values(default_sites(methods) if sites is None else sites, "sites")
    ]
    cells = _grid(swept, sizes, densities, methods)
    job = loaded._meta() | {
        "methods": methods,
        "swept": swept,
        "sites": sizes,
        "densities": densities,
        "digits": read_digits(digits),
    }
    job |= {"order": order and whole_number(order, "order", 1, 10**9), "time": time, "burn_in": burn_in}
    job = stored(job | {"replicas": whole_number(replicas, "replicas", 1, MAX_REPLICAS)})
    seed = read_seed(rng)
    store = (
        None if checkpoint is None else Store(checkpoint, {"command": "sweep"} | job, seed, rng is not None)
    )
    seed, points = store.seed if store else seed, {_name(point): point for _, cell in cells for point in cell}
    found, warnings = _saved_points(store, points, loaded) if store else ({}, [])
    left = [name for name in points if name not in found]
    processes = min(threads, len(left)) if executor is None else 0
    brief = {name: value for name, value in job.items() if name not in ("swept", "sites", "densities")}
    # Workers elsewhere may not see the folder, so they keep no checkpoints within a point.
    where = (
        threads if processes == 1 else 1,
        store if processes else None,
        interval,
        os.getpid() if processes > 1 else None,
    )
    with opened(executor, processes) as pool, progress_bar("sweeping", len(left), progress) as report:
        for name, values in completed(
            pool, _compute, {name: _Task(brief, points[name], seed, *where) for name in left}
        ):
            if isinstance(values, StorageError):
                raise values
            found[name] = (
                values if isinstance(values, dict) else {"error": f"its worker failed: {values!r:.200}"}
            )
            if store and "error" not in found[name]:
                store.put(f"point-{name}", found[name] | {"revision": _REVISION})
                store.drop(f"run-{name}-")
            report(1)
    notes = [found[name].pop("notes") for name in points if "notes" in found[name]]
    rows = list(_rows(cells, found, job["digits"]))
    failures = [row["error"] for row in rows if "error" in row]
    if len(failures) == len(rows) and len(set(failures)) == 1 and "its worker failed" not in failures[0]:
        raise InputError(failures[0])
    doubts = sum("warning" in row for row in rows)
    if failures:
        warnings.append(f"{len(failures)} of {len(rows)} points failed; the first: {failures[0]}")
    if doubts:
        warnings.append(f"{doubts} of {len(rows)} points need care: see the column 'warning'")
    axes = swept_axes(model, parameters, density, sites)
    if notes:
        job["composition"] = notes[0]["composition"]
        warnings = notes[0]["warnings"] + warnings
    return make_table(rows, **job, axes=axes, seed=seed, failures=len(failures), warnings=warnings)
