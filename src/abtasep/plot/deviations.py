"""Large deviations: of the instantaneous flow over the plane, and of the time-averaged current."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from abtasep._support.results import Table
from abtasep.methods.curves import Point
from abtasep.plot.canvas import COLOURS, SMALL_TEXT, Style, finish, panels, style
from abtasep.plot.columns import floats
from abtasep.plot.labels import DENSITY, FLOW, title_of
from abtasep.plot.series import draw_curve, with_gaps

# Left, bottom, width and height: above the minimum, where the curve leaves room.
_INSET = (0.34, 0.6, 0.34, 0.35)
_RATE = r"rate function $K(\phi \mid \rho)$, per queue"
_FEWEST_DENSITIES_OF_A_MAP = 6  # fewer make a few stripes, and read better as curves


def _curves_by_density(ax: Axes, table: Table) -> None:
    for index, density in enumerate(dict.fromkeys(table.column("density"))):
        colour, dashes, marker = style(index)
        curve = floats(table.where(density=density), "flow", "K")
        ax.plot(*curve, color=colour, ls=dashes, marker=marker, ms=3, label=rf"$\rho$ = {density:.4g}")


def plot_deviations(table: Table, ax: Axes | None = None) -> Axes:
    """Draw K(flow | density) as a map with the diagram on it; or as curves, if there are few densities or one flow."""
    density, flow, rate, typical_flow = floats(table, "density", "flow", "K", "typical_flow")
    densities, column = np.unique(density, return_inverse=True)
    flows, row = np.unique(flow, return_inverse=True)
    title = title_of(table.meta)
    with panels(ax) as (ax,):
        if len(flows) == 1:
            ax.plot(density, rate, ".-", color=COLOURS[0], label=rf"$\phi$ = {flows[0]:.4g}")
            return finish(ax, DENSITY, _RATE, title)
        if len(densities) < _FEWEST_DENSITIES_OF_A_MAP:
            _curves_by_density(ax, table)
            return finish(ax, f"instantaneous {FLOW}", _RATE, title)
        grid = np.full((len(flows), len(densities)), np.inf)
        grid[row, column] = rate
        # K is quadratic near its zero, so on a scale of its square root the colours change evenly.
        mesh = ax.pcolormesh(
            densities, flows, np.ma.masked_invalid(grid), norm=PowerNorm(0.5, vmin=0), cmap="viridis_r"
        )
        ax.figure.colorbar(mesh, ax=ax, label=f"{_RATE}\n(blank: infinite, or not computed)")
        typical = with_gaps(sorted(set(map(Point, density, typical_flow))))
        label = f"typical flow, $K$ = 0 ({table.rows[0]['kind']})"
        draw_curve(ax, typical, "flow", Style("black", "-", "o"), label)
        ax.set_xlim(*np.clip(ax.get_xlim(), 0, 1))
        return finish(ax, DENSITY, f"instantaneous {FLOW}", title)


def plot_current(table: Table, ax: Axes | None = None) -> Axes:
    """Draw the rate function of the time-averaged flow, with the cumulant generating function as an inset."""
    theta, scgf, flow, rate = floats(table, "theta", "scgf", "flow", "rate")
    with panels(ax) as (ax,):
        ax.plot(flow, rate, ".-", color=COLOURS[0])
        inset = ax.inset_axes(_INSET)
        inset.plot(theta, scgf, color=COLOURS[1])
        inset.set_xlabel(r"tilt $\theta$", size=SMALL_TEXT)
        inset.set_ylabel("cumulant generating\nfunction", size=SMALL_TEXT)
        inset.tick_params(labelsize=SMALL_TEXT)
        x = f"{FLOW}, averaged over a long time"
        return finish(ax, x, "rate function $I$, per unit of time", title_of(table.meta))
