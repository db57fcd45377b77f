"""One task of a sweep, as a worker runs it. Plain data goes in and comes out, so any executor will do."""

import hashlib
import pickle
from pathlib import Path
from typing import NamedTuple

from abtasep._support.errors import AbtasepError, StorageError
from abtasep._support.storage import Store
from abtasep._support.types import Meta, Row
from abtasep._support.wording import worded_for
from abtasep._support.workers import run_steps
from abtasep.methods.diagram.method import Checkpoints, Settings
from abtasep.methods.diagram.planner import Runner, Task
from abtasep.methods.diagram.records import record_of, run_prefix, seed_of
from abtasep.models.base import made_by_the_program
from abtasep.models.files import model_from_dict


def _source_digest() -> str:
    """Tell versions of this package apart by their code, since different code has had one version number."""
    package = Path(__file__).parents[2]
    sources = {path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")}
    digest = hashlib.sha256()
    for module in sorted(sources):
        if all(name.isidentifier() for name in module):  # which leaves out the copies that editors keep
            digest.update(sources[module].read_bytes().replace(b"\r\n", b"\n"))  # as git writes on Windows
    return digest.hexdigest()


# Taken on import: a process keeps the code that it has loaded, even if an upgrade then replaces the files.
SOURCE_DIGEST = _source_digest()


class Workplace(NamedTuple):
    """What a worker may use: `threads`, and a `store` in which to save a running task every `interval` seconds."""

    threads: int = 1
    store: Store | None = None
    interval: float = 0


class Assignment(NamedTuple):
    """All that a worker needs for one task. `seed` is the sweep's, and `is_command` decides how messages are worded."""

    task: Task
    model_name: str
    definition: Meta
    settings: Settings
    seed: int
    workplace: Workplace
    is_command: bool


def _record(assignment: Assignment) -> Row:
    task = assignment.task
    place = assignment.workplace
    with made_by_the_program():
        model = model_from_dict(assignment.definition, assignment.model_name)
    model = model.with_parameters(dict(task.swept))
    checkpoints = Checkpoints(place.store, run_prefix(task), place.interval) if place.store else None
    work = Runner(model, [task.method], assignment.settings).start(
        task, seed_of(task, assignment.seed), checkpoints
    )
    run_steps(work.jobs, place.threads, "", False)
    return record_of(work.finish(), task, model)


def carry_out(assignment: Assignment) -> Row:
    """Return the task's record, or that of its failure. Only a failure to save is raised, to stop the sweep."""
    try:
        with worded_for(command=assignment.is_command):
            return _record(assignment)
    except StorageError:
        raise
    except (AbtasepError, MemoryError) as error:
        return {"error": str(error) or "out of memory"}


def call_if_same_source(source_digest: str, pickled_call: bytes) -> object:
    """Return the result of a call from another machine, or its exception. Raise if the code there differs."""
    if source_digest != SOURCE_DIGEST:
        raise ImportError("the sweep has another version of abtasep", name=__name__)
    try:
        return pickle.loads(pickled_call)()
    except Exception as error:
        return error
