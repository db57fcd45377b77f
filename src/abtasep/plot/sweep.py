"""A sweep: curves for one swept axis, and a heat map for two. That of an open road is its phase diagram."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from abtasep._support.errors import InputError
from abtasep._support.results import Table
from abtasep._support.types import Floats, Integers
from abtasep._support.words import find_word
from abtasep.methods.diagram.grid import column_of
from abtasep.plot.canvas import PANEL_INCHES, TWO_PANELS_INCHES, finish, panels, style
from abtasep.plot.columns import floats
from abtasep.plot.labels import DENSITY, FLOW, VARIANCE, literal, series_name, symbol, title_of
from abtasep.plot.overlays import meta_of
from abtasep.plot.series import draw_simulation

Swept: TypeAlias = Mapping[str, Sequence[float]]  # the values along each axis, by the name of its column
Drawn: TypeAlias = Mapping[str, Mapping[str, Table]]  # for each column to draw, the rows of each method

_MOST_TICKS = 9
_MAP_INCHES = (3.2, 4.2)  # of each map; as much again is for the scale and the labels
_QUANTITIES = {"density": DENSITY, "flow": FLOW, "variance": VARIANCE}


def check_axes(swept: Swept) -> None:
    """Refuse a sweep that has too few axes for a picture, or too many."""
    if len(swept) not in (1, 2):
        raise InputError(
            f"a sweep is drawn over one or two swept axes, and this has {len(swept)}: {', '.join(swept)}"
        )


def _nearest(grid: Sequence[float], values: Floats) -> Integers:
    """The index in `grid` of each value. A finite ring's density is a little off the one asked for."""
    midpoints = np.add(grid[1:], grid[:-1]) / 2
    return np.searchsorted(midpoints, values)


def _axes_left(table: Table) -> Swept:
    """The axes that still vary, after any selection with `where`."""
    swept = table.meta.get("axes", {})
    return {
        name: grid
        for name, grid in swept.items()
        if len(set(_nearest(grid, np.array(table.column(name))))) > 1
    }


def _label(table: Table, column: str) -> str:
    """A swept parameter as a symbol, and any other column in words."""
    for name in table.meta["swept"]:
        if column == column_of(name):
            return symbol(name)
    return _QUANTITIES.get(column) or literal(column.replace("_", " "))


def _method_and_kind(rows: Table) -> str:
    kinds = dict.fromkeys(kind for kind in rows.column("kind") if kind)
    method = series_name(rows.rows[0]["method"])
    return method if method in ("simulation", "exact") else f"{method} ({' or '.join(kinds)})"


def _curves(ax: Axes, by_method: Mapping[str, Table], axis: str, value: str) -> None:
    for index, (method, rows) in enumerate(by_method.items()):
        x, y, error, converged = floats(rows, axis, value, f"{value}_error", "converged")
        if method == "simulation":
            draw_simulation(ax, x, y, error, converged, method)
            continue
        colour, dashes, marker = style(index)
        label = _method_and_kind(rows)
        ax.errorbar(x, y, np.nan_to_num(error), color=colour, ls=dashes, marker=marker, ms=4, label=label)


def _heat_map(ax: Axes, rows: Table, swept: Swept, value: str, lowest: float, highest: float) -> AxesImage:
    """Cells are of equal size, however the values are spaced."""
    up, across = swept
    x, y, z = floats(rows, across, up, value)
    cells = np.full((len(swept[up]), len(swept[across])), np.nan)
    cells[_nearest(swept[up], y), _nearest(swept[across], x)] = z
    for set_ticks, grid in ((ax.set_xticks, swept[across]), (ax.set_yticks, swept[up])):
        shown = range(0, len(grid), math.ceil(len(grid) / _MOST_TICKS))
        set_ticks(shown, [f"{grid[index]:.4g}" for index in shown])
    finish(ax, _label(rows, across), _label(rows, up), _method_and_kind(rows))
    return ax.imshow(cells, origin="lower", aspect="auto", vmin=lowest, vmax=highest)


def _heat_maps(maps: list[Axes], by_method: Mapping[str, Table], swept: Swept, value: str) -> None:
    """All on one scale of colour."""
    values = np.concatenate([floats(rows, value)[0] for rows in by_method.values()])
    images = [
        _heat_map(ax, rows, swept, value, np.nanmin(values), np.nanmax(values))
        for ax, rows in zip(maps, by_method.values())
    ]
    maps[0].figure.colorbar(images[-1], ax=maps, label=_label(next(iter(by_method.values())), value))


def _by_method(table: Table, value: str) -> dict[str, Table]:
    """The rows of each method that gives this `value`."""
    every_method = {method: table.where(method=method) for method in dict.fromkeys(table.column("method"))}
    by_method = {
        method: rows
        for method, rows in every_method.items()
        if any(cell is not None for cell in rows.column(value))
    }
    if not by_method:
        raise InputError(f"no point of the sweep has a {value}")
    return by_method


def _draw_curves(table: Table, ax: Axes | None, axis: str, drawn: Drawn) -> list[Axes]:
    with panels(ax, [1] * len(drawn), PANEL_INCHES if len(drawn) == 1 else TWO_PANELS_INCHES) as row:
        title = title_of(meta_of(table))
        for panel, (value, by_method) in zip(row, drawn.items()):
            _curves(panel, by_method, axis, value)
            finish(panel, _label(table, axis), _label(table, value), title if len(row) == 1 else "")
        if len(row) > 1:
            row[0].figure.suptitle(title, fontsize="medium")
    return row


def _draw_maps(table: Table, ax: Axes | None, swept: Swept, drawn: Drawn) -> list[Axes]:
    count = sum(map(len, drawn.values()))
    if ax is not None and count > 1:
        raise InputError(
            "one pair of axes holds one method's heat map: select it with table.where(method=...)"
        )
    width, height = _MAP_INCHES
    with panels(ax, [1] * count, (width * (count + 1), height)) as row:
        unused = iter(row)
        for value, by_method in drawn.items():
            _heat_maps([next(unused) for _ in by_method], by_method, swept, value)
        if ax is None:
            row[0].figure.suptitle(title_of(meta_of(table)), fontsize="medium")
    return row


def plot_sweep(table: Table, ax: Axes | None = None, *, value: str = "flow") -> Axes:
    """Draw a sweep: a curve for each method over one swept axis, or a heat map for each over two.

    For an open road, a new figure has the mean density beside the flow. Over its rates of entry and exit, that is
    its phase diagram.

    Parameters
    ----------
    table : Table
        From `sweep`. To draw part of a sweep with more axes, select it with `where`.
    ax : matplotlib Axes, optional
        Where to draw. It can hold only one method's heat map. By default, on a new pyplot figure.
    value : str
        The column to draw.

    Returns
    -------
    matplotlib Axes
        The first, if there are several.

    Raises
    ------
    InputError
        If the table does not vary along one or two axes, or has no such `value`.

    Examples
    --------
    >>> table = ab.sweep("tasep", {"mu": "1:3:3"}, density=0.5, method="jam", workers=1)
    >>> ab.plot_sweep(table, value="variance").get_legend_handles_labels()[1]
    ['jam (exact)']
    """
    swept = _axes_left(table)
    check_axes(swept)
    if value not in table.columns:
        value = find_word(value, table.columns) or value
    has_own_density = table.meta.get("densities") == [] and "cars" not in table.meta
    values = [value, "density"] if value == "flow" and has_own_density and ax is None else [value]
    drawn = {name: _by_method(table, name) for name in values}
    first, *others = swept
    return (_draw_maps(table, ax, swept, drawn) if others else _draw_curves(table, ax, first, drawn))[0]
