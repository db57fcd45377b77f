"""The fundamental diagram."""

from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.results import Table
from abtasep.plot.canvas import COLOURS, axes, finish, title_of


def _number(value: Any) -> float:
    """Loaded tables hold fractions as text."""
    return float(Fraction(value) if isinstance(value, str) and "/" in value else value)


def floats(table: Table, *columns: str) -> Any:
    """Columns as float arrays, sorted by the first, with NaN for what is missing."""
    cells = [
        [np.nan if row.get(name) is None else _number(row[name]) for name in columns] for row in table.rows
    ]
    return np.array(sorted(cells, key=lambda row: row[0])).reshape(-1, len(columns)).T


def plot_diagram(table: Table, ax: Axes | None = None) -> Axes:
    """Theories as lines, the first with its Gaussian band on the table's ring; simulation as points."""
    ax, colours, sites = axes(ax), cycle(COLOURS), table.meta.get("sites")
    has_band = False
    for method in dict.fromkeys(table.column("method")):
        rows = table.where(method=method)
        density, flow, error, variance, converged = floats(
            rows, "density", "flow", "flow_error", "variance", "converged"
        )
        if method == "simulation":
            for chosen, face, label in (
                (converged != 0, "black", f"simulation, {sites:,} sites"),
                (converged == 0, "white", "simulation, not converged"),
            ):
                if chosen.any():
                    style: dict[str, Any] = {
                        "color": "black",
                        "mfc": face,
                        "ms": 4,
                        "capsize": 2,
                        "zorder": 3,
                    }
                    ax.errorbar(density[chosen], flow[chosen], error[chosen], fmt="o", label=label, **style)
            continue
        colour, label = next(colours), f"{method} ({rows.rows[len(rows.rows) // 2]['kind']})"
        ax.plot(density, flow, color=colour, marker="." if len(density) < 12 else "", label=label)
        if not has_band and not np.isnan(variance).all():
            spread, has_band = np.sqrt(variance / sites), True
            label = f"{method} ± one standard deviation"
            ax.fill_between(
                density, flow - spread, flow + spread, color=colour, alpha=0.18, lw=0, label=label
            )
        unstable = floats(rows, "density", "stable")[1] == 0
        if unstable.any():
            ax.plot(density[unstable], flow[unstable], "x", color=colour, label=f"{method}, unstable")
    ax.set_xlim(0, 1)
    ax.set_ylim(bottom=min(0, ax.dataLim.y0))
    return finish(
        ax, "density (cars per site)", "flow (hops per bond and unit of time)", title_of(table.meta)
    )
