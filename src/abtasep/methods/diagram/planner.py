"""The planner behind `fd` and `sweep`: which points a table needs, how each starts, and how they become rows.

`fd` runs the points in one process, and stops at a failure. `sweep` spreads them over workers, can save each, and keeps
the others if one fails. Their numbers can differ too: each derives a point's seed in its own way, `fd` simulates for
half as long by default, and only `fd` shows a theory at the very density asked for (see `plan`). Released
seeds and checkpoints rest on those three choices.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from abtasep._support.errors import InputError
from abtasep._support.types import Meta, NumberLike, Row
from abtasep._support.wording import argument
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
    applies,
    default_theories,
)
from abtasep.models.expressions import whole_number
from abtasep.models.files import AnyModel
from abtasep.models.lattices.kinds import Mix, counts_at, mix_of, read_kinds
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.moves import moves_of, require_uniform
from abtasep.models.sizes import UNLIMITED, cars_at, read_densities, ring_size
from abtasep.models.system import InfiniteRing, System
from abtasep.models.system_input import fewest_sites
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

Pairs: TypeAlias = tuple[tuple[str, Fraction], ...]


def read_methods(methods: str | Sequence[str] | None, model: AnyModel, mix: Mix | None = None) -> list[str]:
    """Return the names that the user gave, each once; or else those that suit `model`."""
    if methods is None:
        return [*default_theories(model, mix), Simulated.name]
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


class Traffic(NamedTuple):
    """What is on the rings of a table: some `densities`, or else one number of `cars`; and perhaps a `mix` of kinds."""

    densities: Sequence[Fraction] = ()
    cars: int | None = None
    mix: Mix | None = None

    def on_ring(self, sites: int) -> list[Fraction]:
        """Return the densities for a ring of this size."""
        if self.cars is None:
            return list(self.densities)
        return [Fraction(ring_size(sites, self.cars, None)[1], sites)]

    def meta(self) -> Meta:
        """Return what a table records of the number of cars and of their mix, if the user gave those."""
        shares = {name: str(share) for name, share in (self.mix or {}).items()}
        return ({} if self.cars is None else {"cars": self.cars}) | ({"mix": shares} if shares else {})


def read_traffic(model: AnyModel, density: object, cars: object, mix: object) -> Traffic:
    """Return what these arguments of `fd` or `sweep` put on a ring. `density` may be `DEFAULT_DENSITIES` itself."""
    counts, shares = read_kinds(model, cars, mix)
    if cars is None:
        return Traffic(read_densities(density), mix=shares)
    if density is not DEFAULT_DENSITIES:
        raise InputError(f"give either {argument('cars')} or {argument('density')}, and not both")
    if counts:
        return Traffic(cars=sum(counts.values()), mix=mix_of(counts))
    return Traffic(cars=whole_number(cars, "cars", 0, UNLIMITED), mix=shares)


def default_sites(methods: Sequence[str], model: AnyModel) -> int:
    """Return the size of the finite roads, for a user who gives none."""
    usual = DEFAULT_EXACT_SITES if Exact.name in methods else DEFAULT_SITES
    if not isinstance(model, LatticeModel):
        return usual
    return model._listed_sites or max(usual, fewest_sites(model))


class Task(NamedTuple):
    """One point to compute.

    `sites` is None for an infinite ring, and `density` where cars come and go. `swept` sets parameters, and `mix` has
    the share of each species of car, if the user chose those. Both hold pairs (name, value).
    """

    method: str
    density: Fraction | None
    sites: int | None
    swept: Pairs = ()
    mix: Pairs = ()

    def system(self, model: AnyModel) -> System:
        """Return the road that this task is about. `model` must have the task's parameters."""
        mix = dict(self.mix) or None
        if self.sites is None and self.density is not None:
            return InfiniteRing(model, self.density, mix)
        return system_to_simulate([model], sites=self.sites, density=self.density, mix=mix)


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
    density: Fraction | None,
    sites: int,
    swept: Pairs = (),
    mix: Mix | None = None,
    *,
    keeps_density: bool,
) -> list[Line]:
    """Return one line for each method, at one place in a diagram.

    A finite ring holds a whole number of each kind of car, so its density and its mix may not be those asked for.
    Methods are always compared at the ring's. An infinite ring is also shown at those, unless `keeps_density`.
    """
    reference = next((name for name, method in METHODS.items() if method.is_finite and name in methods), None)
    asked = Task("", density, None, swept, tuple((mix or {}).items()))
    on_ring = asked
    if reference and density is not None:
        cars = cars_at(density, sites)
        ring_mix = mix and mix_of(counts_at(mix, cars))
        on_ring = asked._replace(density=Fraction(cars, sites), mix=tuple((ring_mix or mix or {}).items()))

    def task(name: str, place: Task) -> Task:
        is_finite = METHODS[name].is_finite or density is None
        return place._replace(method=name, sites=sites if is_finite else None)

    lines = []
    for name in methods:
        shown = task(name, asked if keeps_density and not METHODS[name].is_finite else on_ring)
        comparison = None
        if reference and name != reference:
            comparison = (task(name, on_ring), task(reference, on_ring))
        lines.append(Line(shown, comparison))
    return lines


def cars_come_and_go(model: AnyModel) -> bool:
    """Return whether `model` finds its own density."""
    return isinstance(model, LatticeModel) and not moves_of(model).holds_its_cars


def refuse_own_density(model: AnyModel, advice: str) -> None:
    """Refuse to hold a model at a given density, if it finds its own."""
    if cars_come_and_go(model):
        raise InputError(
            f"cars enter or leave the model {model.name!r}, so it has no flow at a given density; {advice}"
        )


def _names_of(methods: Iterable[type[Method]]) -> str:
    return " or ".join(method.name for method in methods)


def _ready(name: str, model: AnyModel, settings: Settings) -> Method:
    """The method of this name; or an `InputError` that says why it does not apply, and what does."""
    method = METHODS[name]
    if not method.is_finite:
        if cars_come_and_go(model):
            raise InputError(
                f"the method {name!r} is for a ring at a given density, but cars enter or leave the model "
                f"{model.name!r}; use {_names_of(other for other in _METHODS if other.is_finite)}"
            )
        require_uniform(model, f"the method {name!r}")
    if settings.mix and not method.takes_mix:
        usable = [
            other
            for other in _METHODS
            if other.takes_mix and (other.is_finite or applies(other, model, settings))
        ]
        raise InputError(
            f"the method {name!r} takes no mixture of kinds of car, since it knows only one density of cars; "
            f"use {_names_of(usable)}"
        )
    return method(model, settings)


class Runner:
    """Starts the tasks of one model. Its methods are made ready at once, so that a refusal comes before any work."""

    def __init__(self, model: AnyModel, methods: Sequence[str], settings: Settings) -> None:
        self._model = model
        self._methods = {name: _ready(name, model, settings) for name in methods}

    def start(self, task: Task, seed: int, checkpoints: Checkpoints | None = None) -> Work:
        """Begin `task`."""
        if task.density is not None:
            refuse_own_density(self._model, "use `simulate` or `exact`, or `sweep` with no density")
        elif not cars_come_and_go(self._model):
            raise InputError(f"at these rates the ring keeps its cars, so it needs a {argument('density')}")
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
    row["density"] = None if line.shown.density is None else float(line.shown.density)
    row["relative_error"] = _relative_error(line, points)
    if line.shown in points:
        row |= points[line.shown].columns()
    return row
