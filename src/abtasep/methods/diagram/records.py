"""A sweep's points as plain data, which can cross to another machine and be saved in a checkpoint.

A record has a point's columns, as JSON holds them. It may also have the `seed` of a simulation, a `warning`, and
`notes` on the composition for the table's `meta`. The record of a failure has only its `error`.

Released checkpoints rely on the names and the seeds made here, and on the keys of a record: none may change.
"""

from collections.abc import Iterable
from decimal import Decimal

from abtasep._support.cells import printable, stored
from abtasep._support.storage import Store, digest
from abtasep._support.types import Meta, Row
from abtasep.methods.diagram.method import DiagramPoint
from abtasep.methods.diagram.planner import Task
from abtasep.models.files import AnyModel
from abtasep.models.queues.model import QueueModel

# A saved record carries the revision at which it was computed; one that has none is of the first. When what a method
# returns is corrected, raise the revision and enter it for that method, whose older records are then computed again.
REVISION = 3
_FIRST_REVISION = 1
_CORRECTED_IN = {"product-form": 3, "car-queue": 3, "refined": 3}
_CORRECTED_FOR_QUEUES_IN = _CORRECTED_IN | {"exact": 2}

_NAME_DIGITS = 20  # hexadecimal, of a SHA-256 digest
_SEED_DIGITS = 12  # likewise; 48 bits stay exact in any JSON reader
_NUMBER_COLUMNS = ("flow", "variance", "density", "critical_density")  # and the flow of each kind of car


def _description(task: Task) -> Meta:
    description: Meta = {
        "parameters": {name: str(printable(value)) for name, value in task.swept},
        "density": str(task.density),
        "method": task.method,
        "sites": task.sites,
    }
    if task.mix:
        description["mix"] = {name: str(share) for name, share in task.mix}
    return description


def name_of(task: Task) -> str:
    """Return the name under which a task's work is saved."""
    return digest(_description(task))[:_NAME_DIGITS]


def seed_of(task: Task, seed: int) -> int:
    """Return a task's own seed. Neither the rest of the grid nor the order of the work has any say in it."""
    return int(digest([seed, _description(task)])[:_SEED_DIGITS], 16)


def _with_composition(record: Row, task: Task, model: AnyModel) -> Row:
    """The composition can differ across the grid, as where a rate is 0, so each record has its own."""
    notes = task.system(model).noted({})
    if not notes:
        return record
    warnings = [*notes.get("warnings", ()), record.get("warning")]
    warning = "; ".join(filter(None, warnings))
    return record | ({"warning": warning} if warning else {}) | {"notes": stored(notes)}


def record_of(point: DiagramPoint, task: Task, model: AnyModel) -> Row:
    """Return the record of a finished task. `model` must have the task's parameters."""
    record = stored(point.columns())
    if point.run:
        record["seed"] = point.run["seed"]
    if point.warnings:
        record["warning"] = "; ".join(point.warnings)
    return _with_composition(record, task, model)


def point_of(record: Row, digits: int | None) -> DiagramPoint:
    """Return the point in a record. Its numbers come back from text, where JSON could not hold them."""
    columns = {name: value for name, value in record.items() if name not in ("seed", "notes")}
    for name, value in columns.items():
        if isinstance(value, str) and (name in _NUMBER_COLUMNS or name.startswith("flow_")):
            columns[name] = Decimal(value) if digits else float(value)
    return DiagramPoint.from_columns(columns)


def save_record(store: Store, task: Task, record: Row) -> None:
    """Save a finished task, and drop the checkpoints that it made on its way."""
    store.put(f"point-{name_of(task)}", record | {"revision": REVISION})
    store.drop(run_prefix(task))


def run_prefix(task: Task) -> str:
    """Return how the names of a task's own checkpoints begin."""
    return f"run-{name_of(task)}-"


def saved_records(store: Store, tasks: Iterable[Task], model: AnyModel) -> tuple[dict[Task, Row], list[str]]:
    """Return the saved records that still hold, and a warning if an earlier release simulated some."""
    corrected_in = _CORRECTED_FOR_QUEUES_IN if isinstance(model, QueueModel) else _CORRECTED_IN
    records = {}
    earlier_runs = 0
    for task in tasks:
        record = store.get(f"point-{name_of(task)}")
        if not record:
            continue
        revision = record.pop("revision", _FIRST_REVISION)
        if revision < corrected_in.get(task.method, _FIRST_REVISION):
            continue
        if revision == _FIRST_REVISION:  # which noted no composition
            record = _with_composition(record, task, model.with_parameters(dict(task.swept)))
            if task.method == "simulation":
                earlier_runs += 1
        records[task] = record
    warning = (
        f"{earlier_runs} simulated points were saved by an earlier release, which understated the errors of short "
        "runs and called more of them converged; use a new checkpoint folder to run them again"
    )
    return records, [warning] if earlier_runs else []
