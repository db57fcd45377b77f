"""Large deviations: of the instantaneous flow over the plane, and of the time-averaged current."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from abtasep._support.results import Table
from abtasep.plot.canvas import COLOURS, axes, finish, title_of
from abtasep.plot.diagram import floats


def plot_deviations(table: Table, ax: Axes | None = None) -> Axes:
    """K(flow | density) as a map with the diagram on it, blank where it is infinite; or as a curve."""
    ax = axes(ax)
    density, flow, rate, typical = floats(table, "density", "flow", "K", "typical_flow")
    (columns, column), (rows, row) = (np.unique(values, return_inverse=True) for values in (density, flow))
    if min(len(columns), len(rows)) == 1:
        x, name = (flow, "flow") if len(columns) == 1 else (density, "density")
        ax.plot(np.sort(x), rate[x.argsort()], ".-", color=COLOURS[0])
        return finish(ax, name, "K, per queue", title_of(table.meta))
    grid = np.full((len(rows), len(columns)), np.inf)
    grid[row, column] = rate
    mesh = ax.pcolormesh(
        columns, rows, np.ma.masked_invalid(grid), norm=PowerNorm(0.5, vmin=0), cmap="viridis_r"
    )
    ax.figure.colorbar(mesh, ax=ax, label="K, per queue (blank: infinite)")
    ax.plot(density, typical, color="black", label=f"diagram ({table.rows[0]['kind']})")
    return finish(ax, "density", "flow", title_of(table.meta))


def plot_current(table: Table, ax: Axes | None = None) -> Axes:
    """The rate function of the time-averaged flow, with the cumulant generating function as an inset."""
    ax = axes(ax)
    theta, scgf, flow, rate = floats(table, "theta", "scgf", "flow", "rate")
    ax.plot(flow, rate, ".-", color=COLOURS[0])
    inset = ax.inset_axes((0.3, 0.58, 0.36, 0.36))
    inset.plot(theta, scgf, color=COLOURS[1])
    inset.set(xlabel="θ", ylabel="scgf")
    inset.tick_params(labelsize="small")
    return finish(ax, "flow, averaged over a long time", "rate, per unit of time", title_of(table.meta))
