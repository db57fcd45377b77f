"""One task of a sweep, as a worker runs it. Plain data goes in and comes out, so any executor will do."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from abtasep._support.errors import AbtasepError, StorageError
from abtasep._support.storage import Store
from abtasep._support.types import Meta, Row
from abtasep._support.wording import worded_for
from abtasep._support.workers import Steps, run_steps
from abtasep.methods.diagram.method import Checkpoints, Settings
from abtasep.methods.diagram.planner import Runner, Task
from abtasep.methods.diagram.records import record_of, run_prefix, seed_of
from abtasep.models.files import model_from_dict


class Workplace(NamedTuple):
    """What a worker may use: `threads`, and a `store` in which to save a running task every `interval` seconds.

    `parent` is the process of the sweep, if the worker is a child of it.
    """

    threads: int = 1
    store: Store | None = None
    interval: float = 0
    parent: int | None = None


class Assignment(NamedTuple):
    """All that a worker needs for one task. `seed` is the sweep's, and `is_command` decides how messages are worded."""

    task: Task
    model_name: str
    definition: Meta
    settings: Settings
    seed: int
    workplace: Workplace
    is_command: bool


def _while_parent_lives(job: Steps, parent: int | None) -> Iterator[float]:
    for share in job:
        if parent and os.getppid() != parent:
            os._exit(1)  # the sweep was killed, and may be resumed from these very checkpoints
        yield share


def _record(assignment: Assignment) -> Row:
    task = assignment.task
    place = assignment.workplace
    model = model_from_dict(assignment.definition, assignment.model_name).with_parameters(dict(task.swept))
    checkpoints = Checkpoints(place.store, run_prefix(task), place.interval) if place.store else None
    work = Runner(model, [task.method], assignment.settings).start(
        task, seed_of(task, assignment.seed), checkpoints
    )
    run_steps([_while_parent_lives(job, place.parent) for job in work.jobs], place.threads, "", False)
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
