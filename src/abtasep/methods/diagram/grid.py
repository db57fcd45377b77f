"""The grid of a sweep: which parameters vary, and the lines of its table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from abtasep._support.errors import LimitError
from abtasep._support.types import Parameters, Row
from abtasep.methods.diagram.planner import COLUMNS, Line, default_sites, plan, read_methods
from abtasep.models.base import parameters_among
from abtasep.models.files import AnyModel, ModelLike, load_model
from abtasep.models.reading.lists import is_list
from abtasep.models.sizes import MAX_POINTS, read_densities, read_list, read_sites, read_values

# A parameter with one of these names gets a prefix in the table.
_TAKEN_COLUMNS = {*COLUMNS, "sites", "converged", "stable", "order", "seed", "error", "warning"}


def column_of(parameter: str) -> str:
    """Return the name of a swept parameter's column."""
    return f"parameter_{parameter}" if parameter in _TAKEN_COLUMNS else parameter


@dataclass(frozen=True)
class Grid:
    """Every combination of the `swept` parameters' values, the `sizes`, the `densities` and the `methods`.

    `model` has the other parameters set.
    """

    model: AnyModel
    swept: dict[str, list[Fraction]]
    sizes: list[int]
    densities: list[Fraction]
    methods: list[str]

    def lines(self) -> Iterator[tuple[Row, Line]]:
        """Yield each line of the table, with the columns that say where in the grid it is."""
        for values in product(*self.swept.values()):
            swept = tuple(zip(self.swept, values))
            for sites, density in product(self.sizes, self.densities):
                place = {column_of(name): float(value) for name, value in swept} | {"sites": sites}
                for line in plan(self.methods, density, sites, swept, keeps_density=False):
                    yield place, line

    def axes(self) -> dict[str, list[float]]:
        """Return the columns that take several values, with those values."""
        axes: dict[str, Sequence[Fraction | int]] = {
            column_of(name): values for name, values in self.swept.items()
        }
        axes |= {"sites": self.sizes, "density": self.densities}
        return {
            name: sorted(set(map(float, values))) for name, values in axes.items() if len(set(values)) > 1
        }


def read_grid(
    model: ModelLike,
    parameters: Parameters | None,
    density: object,
    method: str | Sequence[str] | None,
    sites: object,
) -> Grid:
    """Return the grid that the arguments of `sweep` describe."""
    loaded = load_model(model)
    fixed = {}
    swept = {}
    for name, value in parameters_among(loaded._settable(), parameters).items():
        if is_list(value, f"parameter {name}"):
            swept[name] = list(dict.fromkeys(read_values(value, f"parameter {name}")))
        else:
            fixed[name] = value
    loaded = loaded.with_parameters(fixed)
    methods = read_methods(method, loaded)
    densities = read_densities(density)
    sizes = read_list(default_sites(methods) if sites is None else sites, "sites", read_sites)
    if math.prod(map(len, swept.values())) * len(sizes) * len(densities) * len(methods) > MAX_POINTS:
        raise LimitError(f"the grid has more than {MAX_POINTS:,} points; sweep it in parts")
    return Grid(loaded, swept, sizes, densities, methods)
