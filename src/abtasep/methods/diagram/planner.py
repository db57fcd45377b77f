"""The planner behind `fd` and `sweep`: which points a table needs, how each starts, and how they become rows.

`fd` runs the points in one process, and stops at a failure. `sweep` spreads them over workers, can save each, and keeps
the others if one fails. Their numbers can differ too: each derives a point's seed in its own way, `fd` simulates for
half as long by default, and only `fd` shows a theory at the very density asked for (see `plan`). Released
seeds and checkpoints rest on those three choices.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from abtasep._support.errors import InputError
from abtasep._support.types import NumberLike, Row
from abtasep._support.words import read_word
from abtasep.methods.diagram.method import Checkpoints, DiagramPoint, Method, Settings, Work
from abtasep.methods.diagram.simulated import Simulated
from abtasep.methods.diagram.theories import (
    CarQueue,
    Exact,
    Hydro,
    Jam,
    ProductForm,
    Refined,
    default_theories,
)
from abtasep.models.expressions import whole_number
from abtasep.models.files import AnyModel
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of
from abtasep.models.sizes import UNLIMITED, cars_at
from abtasep.models.system import InfiniteRing, System
from abtasep.numeric.precision import read_digits
from abtasep.sim.replicas import MAX_REPLICAS
from abtasep.sim.run import read_times
from abtasep.sim.simulation import DEFAULT_SITES, system_to_simulate

# Every method. Of the finite ones that the user asks for, the first in this list is the reference for `relative_error`.
_METHODS: list[type[Method]] = [Simulated, Exact, ProductForm, Jam, CarQueue, Hydro, Refined]
METHODS = {method.name: method for method in _METHODS}

DEFAULT_DENSITIES = "0.05:0.95:19"
DEFAULT_EXACT_SITES = 10  # the two-speed model is solved at every density of this ring within seconds
COLUMNS = ("method", "density", "flow", "flow_error", "variance", "variance_error", "relative_error", "kind")


def read_methods(methods: str | Sequence[str] | None, model: AnyModel) -> list[str]:
    """Return the names that the user gave, each once; or else those that suit `model`."""
    if methods is None:
        return [*default_theories(model), Simulated.name]
    is_list = isinstance(methods, Iterable) and not isinstance(methods, str)
    listed = methods if is_list else re.findall(r"[^\s,;\[\]]+", str(methods))
    names = [read_word("method", name, METHODS) for name in list(listed) or [""]]
    return list(dict.fromkeys(names))


def read_settings(
    digits: NumberLike | None,
    order: NumberLike | None,
    time: NumberLike | None,
    burn_in: NumberLike | None,
    replicas: NumberLike,
) -> Settings:
    """Return the user's settings, checked."""
    measured_time, burn_in_time = read_times(time, burn_in)
    return Settings(
        digits=read_digits(digits),
        order=None if order is None else whole_number(order, "order", 1, UNLIMITED),
        time=measured_time,
        burn_in=burn_in_time,
        replicas=whole_number(replicas, "replicas", 1, MAX_REPLICAS),
    )


def default_sites(methods: Sequence[str]) -> int:
    """Return the size of the finite rings, for a user who gives none."""
    return DEFAULT_EXACT_SITES if Exact.name in methods else DEFAULT_SITES


class Task(NamedTuple):
    """One point to compute. `sites` is None for an infinite ring. `swept` sets parameters, as (name, value)."""

    method: str
    density: Fraction
    sites: int | None
    swept: tuple[tuple[str, Fraction], ...] = ()

    def system(self, model: AnyModel) -> System:
        """Return the ring that this task is about. `model` must have the task's parameters."""
        if self.sites is None:
            return InfiniteRing(model, self.density)
        return system_to_simulate([model], sites=self.sites, density=self.density)


class Line(NamedTuple):
    """One row of a table: the task that it shows, and the two whose flows give its `relative_error`, if any."""

    shown: Task
    comparison: tuple[Task, Task] | None

    @property
    def tasks(self) -> tuple[Task, ...]:
        """All that must be computed for this row."""
        return (self.shown, *(self.comparison or ()))


def plan(
    methods: Sequence[str],
    density: Fraction,
    sites: int,
    swept: tuple[tuple[str, Fraction], ...] = (),
    *,
    keeps_density: bool,
) -> list[Line]:
    """Return one line for each method, at one place in a diagram.

    A finite ring holds a whole number of cars, so its density may not be the one asked for. Methods are always
    compared at the ring's. An infinite ring is also shown at that density, unless `keeps_density`.
    """
    reference = next((name for name, method in METHODS.items() if method.is_finite and name in methods), None)
    ring_density = Fraction(cars_at(density, sites), sites) if reference else density

    def on_ring(name: str) -> Task:
        return Task(name, ring_density, sites if METHODS[name].is_finite else None, swept)

    lines = []
    for name in methods:
        shown = on_ring(name)
        if keeps_density and shown.sites is None:
            shown = shown._replace(density=density)
        lines.append(
            Line(shown, (on_ring(name), on_ring(reference)) if reference and name != reference else None)
        )
    return lines


class Runner:
    """Starts the tasks of one model. Its methods are made ready at once, so that a refusal comes before any work."""

    def __init__(self, model: AnyModel, methods: Sequence[str], settings: Settings) -> None:
        if isinstance(model, LatticeModel) and not moves_of(model).holds_its_cars:
            raise InputError(
                f"cars enter or leave the model {model.name!r}, so it has no flow at a given density; "
                "use `simulate` or `exact`"
            )
        self._model = model
        self._methods = {name: METHODS[name](model, settings) for name in methods}

    def start(self, task: Task, seed: int, checkpoints: Checkpoints | None = None) -> Work:
        """Begin `task`."""
        return self._methods[task.method].start(task.system(self._model), seed, checkpoints)


def _relative_error(line: Line, points: Mapping[Task, DiagramPoint]) -> float | None:
    if line.comparison is None or not all(task in points for task in line.comparison):
        return None
    flow, truth = (points[task].flow for task in line.comparison)
    if flow is None or not truth:
        return None
    return float(flow) / float(truth) - 1


def row_of(line: Line, points: Mapping[Task, DiagramPoint]) -> Row:
    """Return a line's row. A task that is not among `points` has failed, and leaves its values empty."""
    row: Row = dict.fromkeys(COLUMNS)
    row["method"] = line.shown.method
    row["density"] = float(line.shown.density)
    row["relative_error"] = _relative_error(line, points)
    if line.shown in points:
        row |= points[line.shown].columns()
    return row
