"""The grid of a sweep: which parameters vary, and the lines of its table."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from abtasep._support.errors import InputError, LimitError
from abtasep._support.types import Parameters, Row
from abtasep.methods.diagram.planner import (
    COLUMNS,
    DEFAULT_DENSITIES,
    Line,
    Traffic,
    cars_come_and_go,
    default_sites,
    plan,
    read_methods,
    read_traffic,
)
from abtasep.models.base import parameters_among
from abtasep.models.files import AnyModel, ModelLike, load_model
from abtasep.models.lattices.kinds import Mix
from abtasep.models.lattices.model import LatticeModel
from abtasep.models.lattices.site_values import names_a_file
from abtasep.models.reading.lists import is_list
from abtasep.models.sizes import MAX_POINTS, read_list, read_sites, read_values

# A parameter with one of these names gets a prefix in the table.
_TAKEN_COLUMNS = {*COLUMNS, "sites", "converged", "stable", "order", "seed", "error", "warning"}


def column_of(parameter: str) -> str:
    """Return the name of a swept parameter's column."""
    return f"parameter_{parameter}" if parameter in _TAKEN_COLUMNS else parameter


@dataclass(frozen=True)
class Grid:
    """Every combination of the `swept` parameters' values, the `sizes`, the densities of `traffic` and the `methods`.

    `model` has the other parameters set. If it finds its own density, `traffic` is empty.
    """

    model: AnyModel
    swept: dict[str, list[Fraction]]
    sizes: list[int]
    traffic: Traffic
    methods: list[str]

    def lines(self) -> Iterator[tuple[Row, Line]]:
        """Yield each line of the table, with the columns that say where in the grid it is."""
        for values in product(*self.swept.values()):
            swept = tuple(zip(self.swept, values))
            for sites in self.sizes:
                place = {column_of(name): float(value) for name, value in swept} | {"sites": sites}
                densities: Sequence[Fraction | None] = self.traffic.on_ring(sites) or [None]
                for density in densities:
                    for line in plan(
                        self.methods, density, sites, swept, self.traffic.mix, keeps_density=False
                    ):
                        yield place, line

    def axes(self) -> dict[str, list[float]]:
        """Return the columns that take several values, with those values."""
        axes: dict[str, Sequence[Fraction | int]] = {
            column_of(name): values for name, values in self.swept.items()
        }
        axes |= {"sites": self.sizes, "density": self.traffic.densities}
        return {
            name: sorted(set(map(float, values))) for name, values in axes.items() if len(set(values)) > 1
        }


def _is_swept(model: AnyModel, name: str, value: object) -> bool:
    """A list is swept. But a file holds one value for each site, and so does a sequence that replaces such a list."""
    was_by_site = isinstance(model, LatticeModel) and name in model._lists
    is_sequence = not isinstance(value, str) or value.lstrip().startswith("[")
    if names_a_file(value) or (was_by_site and is_sequence):
        return False
    return is_list(value, f"parameter {name}")


def _refuse_clashes(swept: Collection[str], mix: Mix | None) -> None:
    """These columns are in only some tables, so a parameter has no prefix for their sake."""
    added = {"density_error", *(f"flow_{name}{end}" for name in mix or () for end in ("", "_error"))}
    if clashes := added.intersection(swept):
        raise InputError(f"the table needs a column {min(clashes)} of its own; rename that parameter")


def read_grid(
    model: ModelLike,
    parameters: Parameters | None,
    method: str | Sequence[str] | None,
    *,
    density: object = DEFAULT_DENSITIES,
    cars: object = None,
    mix: object = None,
    sites: object = None,
) -> Grid:
    """Return the grid that the arguments of `sweep` describe."""
    loaded = load_model(model)
    fixed = {}
    swept = {}
    for name, value in parameters_among(loaded._settable(), parameters).items():
        if _is_swept(loaded, name, value):
            swept[name] = list(dict.fromkeys(read_values(value, f"parameter {name}")))
        else:
            fixed[name] = value
    loaded = loaded.with_parameters(fixed)
    is_left_open = density is DEFAULT_DENSITIES and cars is None and mix is None
    traffic = (
        Traffic() if is_left_open and cars_come_and_go(loaded) else read_traffic(loaded, density, cars, mix)
    )
    if traffic.mix or traffic == Traffic():
        _refuse_clashes(swept, traffic.mix)
    methods = read_methods(method, loaded, traffic.mix)
    sizes = read_list(default_sites(methods, loaded) if sites is None else sites, "sites", read_sites)
    points = math.prod(map(len, swept.values())) * len(sizes) * max(len(traffic.densities), 1) * len(methods)
    if points > MAX_POINTS:
        raise LimitError(f"the grid has more than {MAX_POINTS:,} points; sweep it in parts")
    return Grid(loaded, swept, sizes, traffic, methods)
