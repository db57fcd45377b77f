"""`sweep`: the diagram over a grid of parameters, sizes, densities and methods."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace

from abtasep._support.cells import stored
from abtasep._support.errors import InputError, StorageError
from abtasep._support.progress import progress_bar
from abtasep._support.results import Table, make_table
from abtasep._support.storage import Store
from abtasep._support.types import CarsLike, Meta, MixLike, NumberLike, NumbersLike, Parameters, PathLike, Row
from abtasep._support.wording import is_command
from abtasep.methods.diagram.executors import ExecutorLike, open_pool
from abtasep.methods.diagram.grid import Grid, read_grid
from abtasep.methods.diagram.method import Settings
from abtasep.methods.diagram.planner import DEFAULT_DENSITIES, Line, Task, read_settings, row_of
from abtasep.methods.diagram.pool import Outcome, Pool, WorkerDied, completed
from abtasep.methods.diagram.records import point_of, save_record, saved_records
from abtasep.methods.diagram.worker import Assignment, Workplace, carry_out
from abtasep.models.files import ModelLike
from abtasep.models.sizes import read_workers
from abtasep.sim.checkpoints import read_interval
from abtasep.sim.random import Seed, read_seed

_LOST_WORKER = "its worker failed"


def _job(grid: Grid, settings: Settings) -> Meta:
    """What a checkpoint must share with this sweep. Released ones hold these keys, in these forms."""
    return stored(
        grid.model._meta()
        | {
            "methods": grid.methods,
            "swept": grid.swept,
            "sites": grid.sizes,
            "densities": grid.traffic.densities,
            "digits": settings.digits,
            "order": settings.order,
            "time": settings.time,
            "burn_in": settings.burn_in,
            "replicas": settings.replicas,
        }
        | grid.traffic.meta()
    )


def _processes(cores: int, points: int, left: int) -> int:
    """The number of local workers. With none, the work is done in this process."""
    if cores == 1 or points == 1:
        return 0
    return min(cores, left)  # even the last point gets one: it may be left because it kills its process


def _as_record(outcome: Outcome[Row]) -> Row:
    if isinstance(outcome, StorageError):
        raise outcome
    if isinstance(outcome, InputError):
        return {"error": str(outcome)}
    if isinstance(outcome, WorkerDied):
        return {"error": f"{_LOST_WORKER} at every try, the last time alone: {outcome}"}
    if isinstance(outcome, BaseException):
        return {"error": f"{_LOST_WORKER}: {outcome!r:.200}"}
    return outcome


def _new_records(
    pool: Pool[Task, Assignment, Row],
    assignments: Mapping[Task, Assignment],
    store: Store | None,
    progress: bool,
) -> dict[Task, Row]:
    """Carry out the assignments, and save each as it ends. Then close the pool."""
    records = {}
    with closing(pool), progress_bar("sweeping", len(assignments), progress) as report:
        for task, outcome in completed(pool, assignments):
            records[task] = _as_record(outcome)
            if store and "error" not in records[task]:
                save_record(store, task, records[task])
            report(1)
    return records


def _rows(
    lines: Sequence[tuple[Row, Line]], records: Mapping[Task, Row], digits: int | None
) -> Iterator[Row]:
    points = {task: point_of(record, digits) for task, record in records.items() if "error" not in record}
    for place, line in lines:
        record = records[line.shown]
        remarks = {name: record[name] for name in ("seed", "warning", "error") if name in record}
        yield place | row_of(line, points) | remarks


def _failures(rows: Sequence[Row]) -> list[str]:
    """The reasons of the rows that failed. If all failed for one reason, the input is at fault, and is refused."""
    reasons = [row["error"] for row in rows if "error" in row]
    if len(reasons) == len(rows) and len(set(reasons)) == 1 and _LOST_WORKER not in reasons[0]:
        raise InputError(reasons[0])
    return reasons


def _warnings(rows: Sequence[Row], failures: Sequence[str]) -> Iterator[str]:
    if failures:
        yield f"{len(failures)} of {len(rows)} points failed; the first: {failures[0]}"
    if doubts := sum("warning" in row for row in rows):
        yield f"{doubts} of {len(rows)} points need care: see the column 'warning'"


def sweep(
    model: ModelLike = "abtasep",
    parameters: Parameters | None = None,
    *,
    density: NumbersLike = DEFAULT_DENSITIES,
    cars: CarsLike | None = None,
    mix: MixLike | None = None,
    method: str | Sequence[str] | None = None,
    sites: NumbersLike | None = None,
    digits: NumberLike | None = None,
    order: NumberLike | None = None,
    time: NumberLike | None = None,
    burn_in: NumberLike | None = None,
    replicas: NumberLike = 1,
    rng: Seed = None,
    workers: NumberLike | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: NumberLike | None = None,
    progress: bool = False,
) -> Table:
    """Compute the fundamental diagram over a grid of parameters, sizes and densities; or an open road's phase diagram.

    Parameters
    ----------
    model : model, str or path
        A model, a built-in name or a file. If its cars come and go, as on an open road, leave out `density`: each
        row then has the mean density that was found, and a simulated one its `density_error`.
    parameters : dict, optional
        Values that replace the model's own. One that is a list, "1,2,5" or "START:STOP:COUNT" is swept. But
        "@rates.dat" gives one value for each site, and so does a sequence for a parameter that has those already.
    density : number, list or str
        Cars per site, in any of those forms. Beside a finite ring, a theory takes the density that the ring has.
    cars : int, dict or str, optional
        In place of `density`: the number of cars on the finite ring, or that of each kind, such as "F=3,S=2".
    mix : dict or str, optional
        The share of each conserved kind of car, such as "F=0.8,S=0.2". Rows then have `flow_F` and `flow_S`.
    method : str or list of str, optional
        As for `fundamental_diagram`.
    sites : int, list or str, optional
        The roads of "simulation" and "exact". The default is as for `fundamental_diagram`.
    digits : int, optional
        Give a theory's values as Decimals with this many digits.
    order : int, optional
        The order of "refined".
    time, burn_in : number, optional
        The measured time of each simulated replica, and the time before it.
    replicas : int
        Simulated runs to pool at each point.
    rng : int or numpy.random.Generator, optional
        One seed gives one table, however the work is spread. By default one is drawn, and kept in `meta`.
    workers : int, optional
        Local processes. The default is one for each core. One that dies is replaced, and its point is tried again.
    executor : str, Dask client or concurrent.futures.Executor, optional
        Run the points there instead. Text is the address of a Dask scheduler. Dask's workers need the same
        version of this package. If the cluster fails, the finished points are returned, and the rest have an `error`.
    checkpoint : str or path, optional
        A folder in which each point is saved as it ends, and from which the same call resumes.
    checkpoint_every : number, optional
        Seconds between saves of a running simulation. The default is 5. With `executor`, only finished points are
        saved.
    progress : bool
        Show a bar on standard error if the job proves long.

    Returns
    -------
    Table
        One row for each combination. A point that fails has its reason in the column `error`.

    Raises
    ------
    InputError
        If an argument is wrong, or every point fails for one reason, such as a fault of the cluster. `LimitError` if
        the grid is too large, and `StorageError` if the checkpoint cannot be used.

    Examples
    --------
    >>> table = ab.sweep("tasep", {"mu": [1, 2]}, density=0.5, method="jam", workers=1)
    >>> [(row["mu"], round(row["flow"], 6)) for row in table.rows]
    [(1.0, 0.25), (2.0, 0.5)]
    """
    grid = read_grid(model, parameters, method, density=density, cars=cars, mix=mix, sites=sites)
    settings = replace(read_settings(digits, order, time, burn_in, replicas), mix=grid.traffic.mix)
    threads = read_workers(workers)
    interval = read_interval(checkpoint_every)
    job = _job(grid, settings)
    seed = read_seed(rng)
    lines = list(grid.lines())
    tasks = list(dict.fromkeys(task for _, line in lines for task in line.tasks))

    store = None
    records: dict[Task, Row] = {}
    warnings: list[str] = []
    if checkpoint is not None:
        store = Store(checkpoint, {"command": "sweep"} | job, seed, rng is not None)
        seed = store.seed
        records, warnings = saved_records(store, tasks, grid.model)

    left = [task for task in tasks if task not in records]
    processes = _processes(threads, len(tasks), len(left))
    # The workers of an executor may not see the folder, so they save nothing within a task.
    workplace = (
        Workplace(threads if processes <= 1 else 1, store, interval) if executor is None else Workplace()
    )
    assignments = {
        task: Assignment(task, job["model"], job["definition"], settings, seed, workplace, is_command())
        for task in left
    }
    if assignments:
        records |= _new_records(open_pool(carry_out, executor, processes), assignments, store, progress)

    rows = list(_rows(lines, records, settings.digits))
    failures = _failures(rows)
    warnings += _warnings(rows, failures)
    if notes := next((records[task]["notes"] for task in tasks if "notes" in records[task]), None):
        job["composition"] = notes["composition"]
        warnings = notes.get("warnings", []) + warnings
    return make_table(rows, **job, axes=grid.axes(), seed=seed, failures=len(failures), warnings=warnings)
