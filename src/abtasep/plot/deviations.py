"""Large deviations: of the instantaneous flow over the plane, and of the time-averaged current."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from abtasep._support.results import Table
from abtasep.plot.canvas import COLOURS, axes, finish, title_of
from abtasep.plot.columns import floats

# Left, bottom, width and height: above the minimum, where the curve leaves room.
_INSET = (0.3, 0.58, 0.36, 0.36)


def plot_deviations(table: Table, ax: Axes | None = None) -> Axes:
    """Draw K(flow | density) as a map with the diagram on it; or as a curve, if only one of the two varies."""
    ax = axes(ax)
    density, flow, rate, typical_flow = floats(table, "density", "flow", "K", "typical_flow")
    densities, column = np.unique(density, return_inverse=True)
    flows, row = np.unique(flow, return_inverse=True)
    if len(densities) == 1 or len(flows) == 1:
        varied = "flow" if len(densities) == 1 else "density"
        ax.plot(*floats(table, varied, "K"), ".-", color=COLOURS[0])
        return finish(ax, varied, "K, per queue", title_of(table.meta))
    grid = np.full((len(flows), len(densities)), np.inf)
    grid[row, column] = rate
    # K is quadratic near its zero, so on a scale of its square root the colours change evenly.
    mesh = ax.pcolormesh(
        densities, flows, np.ma.masked_invalid(grid), norm=PowerNorm(0.5, vmin=0), cmap="viridis_r"
    )
    ax.figure.colorbar(mesh, ax=ax, label="K, per queue (blank: infinite)")
    ax.plot(density, typical_flow, color="black", label=f"diagram ({table.rows[0]['kind']})")
    return finish(ax, "density", "flow", title_of(table.meta))


def plot_current(table: Table, ax: Axes | None = None) -> Axes:
    """Draw the rate function of the time-averaged flow, with the cumulant generating function as an inset."""
    ax = axes(ax)
    theta, scgf, flow, rate = floats(table, "theta", "scgf", "flow", "rate")
    ax.plot(flow, rate, ".-", color=COLOURS[0])
    inset = ax.inset_axes(_INSET)
    inset.plot(theta, scgf, color=COLOURS[1])
    inset.set(xlabel="θ", ylabel="scgf")
    inset.tick_params(labelsize="small")
    return finish(ax, "flow, averaged over a long time", "rate, per unit of time", title_of(table.meta))
