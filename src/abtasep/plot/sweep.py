"""A sweep: curves for one swept axis, and a heat map for two."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.errors import InputError
from abtasep._support.results import Table
from abtasep.plot.canvas import COLOURS, axes, finish, literal, panels, title_of
from abtasep.plot.diagram import floats


def check_axes(swept: Mapping[str, Any]) -> None:
    if len(swept) not in (1, 2):
        raise InputError(
            f"a sweep is drawn over one or two swept axes, and this has {len(swept)}: {', '.join(swept)}"
        )


def _nearest(grid: Any, values: Any) -> Any:
    """A finite ring's density is a little off the one asked for."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


def _heat_map(ax: Axes, table: Table, swept: Mapping[str, Any], value: str, limits: Any) -> Any:
    (up, rows), (across, columns) = ((name, np.array(values)) for name, values in swept.items())
    x, y, z = floats(table, across, up, value)
    cells = np.full((len(rows), len(columns)), np.nan)
    cells[_nearest(rows, y), _nearest(columns, x)] = z
    for set_ticks, grid in ((ax.set_xticks, columns), (ax.set_yticks, rows)):
        shown = range(0, len(grid), -(-len(grid) // 9))
        set_ticks(shown, [f"{grid[index]:.4g}" for index in shown])
    finish(ax, literal(across), literal(up), table.rows[0]["method"])
    return ax.imshow(cells, origin="lower", aspect="auto", vmin=limits[0], vmax=limits[1])


def plot_sweep(table: Table, ax: Axes | None = None, *, value: str = "flow") -> Axes:
    """The column `value`, with a heat map for each method. To draw part of a larger sweep, select it with `where`."""
    swept = {
        name: grid
        for name, grid in table.meta.get("axes", {}).items()
        if len(set(_nearest(np.array(grid), table.column(name)))) > 1
    }
    check_axes(swept)
    methods = [
        name
        for name in dict.fromkeys(table.column("method"))
        if any(v is not None for v in table.where(method=name).column(value))
    ]
    title = title_of(
        table.meta
        | {
            "parameters": {
                name: text
                for name, text in table.meta["parameters"].items()
                if name not in table.meta["swept"]
            }
        }
    )
    if not methods:
        raise InputError(f"no point of the sweep has a {value}")
    if len(swept) == 1:
        ax, (name,) = axes(ax), swept
        for method, colour in zip(methods, cycle(COLOURS)):
            x, y, error = floats(table.where(method=method), name, value, f"{value}_error")
            ax.errorbar(
                x,
                y,
                np.nan_to_num(error),
                fmt="o" if method == "simulation" else ".-",
                ms=4,
                color=colour,
                label=method,
            )
        return finish(ax, literal(name), literal(value), title)
    if ax is not None and len(methods) > 1:
        raise InputError(
            "one pair of axes holds one method's heat map: select it with table.where(method=...)"
        )
    maps, (values,) = panels(1, len(methods), (4.6, 4.2)) if ax is None else [ax], floats(table, value)
    for each, method in zip(maps, methods):
        image = _heat_map(
            each, table.where(method=method), swept, value, (np.nanmin(values), np.nanmax(values))
        )
    maps[0].figure.colorbar(image, ax=list(maps), label=literal(value))
    if ax is None:
        maps[0].figure.suptitle(title, fontsize="medium")
    return maps[0]
