"""The fundamental diagram."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.results import Table
from abtasep.plot.canvas import COLOURS, axes, finish, title_of
from abtasep.plot.columns import floats

_FEW_POINTS = 12  # a curve with fewer gets markers, lest its straight pieces be taken for the theory


def _draw_simulation(ax: Axes, rows: Table) -> None:
    """Points with error bars, hollow where a run did not converge."""
    density, flow, error, converged = floats(rows, "density", "flow", "flow_error", "converged")
    is_doubtful = converged == 0
    groups = [
        (~is_doubtful, "black", f"simulation, {rows.meta['sites']:,} sites"),
        (is_doubtful, "white", "simulation, not converged"),
    ]
    for chosen, face, label in groups:
        if chosen.any():
            points = (density[chosen], flow[chosen])
            ax.errorbar(
                *points,
                error[chosen],
                fmt="o",
                color="black",
                mfc=face,
                ms=4,
                capsize=2,
                zorder=3,
                label=label,
            )


def _draw_band(ax: Axes, rows: Table, method: str, colour: str) -> bool:
    """One standard deviation of the flow on the table's ring. Returns False if the theory has no variance."""
    density, flow, variance = floats(rows, "density", "flow", "variance")
    if np.isnan(variance).all():
        return False
    spread = np.sqrt(variance / rows.meta["sites"])
    label = f"{method} ± one standard deviation"
    ax.fill_between(density, flow - spread, flow + spread, color=colour, alpha=0.18, lw=0, label=label)
    return True


def _draw_curve(ax: Axes, rows: Table, method: str, colour: str) -> None:
    density, flow = floats(rows, "density", "flow")
    kind = rows.rows[len(rows.rows) // 2]["kind"]
    ax.plot(
        density,
        flow,
        color=colour,
        marker="." if len(density) < _FEW_POINTS else "",
        label=f"{method} ({kind})",
    )


def _mark_unstable(ax: Axes, rows: Table, method: str, colour: str) -> None:
    density, flow, stable = floats(rows, "density", "flow", "stable")
    is_unstable = stable == 0
    if is_unstable.any():
        ax.plot(density[is_unstable], flow[is_unstable], "x", color=colour, label=f"{method}, unstable")


def plot_diagram(table: Table, ax: Axes | None = None) -> Axes:
    """Draw the flow against the density: theories as lines, and simulation as points.

    The first theory that has a variance also gets a band of one standard deviation, on the table's ring.

    Parameters
    ----------
    table : Table
        From `fundamental_diagram`.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure that opens no window.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the table has no column `method`.

    Examples
    --------
    >>> ax = ab.plot_diagram(ab.fundamental_diagram("tasep", method="jam"))
    >>> ax.lines[0].get_label()
    'jam (exact)'
    """
    ax = axes(ax)
    colours = cycle(COLOURS)
    has_band = False
    for method in dict.fromkeys(table.column("method")):
        rows = table.where(method=method)
        if method == "simulation":
            _draw_simulation(ax, rows)
            continue
        colour = next(colours)
        _draw_curve(ax, rows, method, colour)
        has_band = has_band or _draw_band(ax, rows, method, colour)
        _mark_unstable(ax, rows, method, colour)
    ax.set_xlim(0, 1)
    ax.set_ylim(bottom=min(0, ax.dataLim.y0))
    return finish(
        ax, "density (cars per site)", "flow (hops per bond and unit of time)", title_of(table.meta)
    )
