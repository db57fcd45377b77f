"""The fundamental diagram: the flow against the density, and its variance beside it."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from numbers import Real

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.errors import InputError, quoted
from abtasep._support.results import Table
from abtasep.methods.curves import Point, curve_through, flow_after_a_jam
from abtasep.plot.canvas import (
    MOST_LEGEND_ROWS,
    PANEL_INCHES,
    SMALL_TEXT,
    TWO_PANELS_INCHES,
    Style,
    finish,
    ink,
    legend,
    panels,
    style,
)
from abtasep.plot.columns import floats, points_in
from abtasep.plot.labels import DENSITY, FLOW, VARIANCE, series_name
from abtasep.plot.overlays import diagrams_in, layers_on, new_layer, shared_title, size_of
from abtasep.plot.series import (
    column,
    draw_band,
    draw_curve,
    draw_free_branch,
    draw_simulation,
    mark_doubts,
    with_gaps,
)

_WIDTHS = (3, 2)  # of the flow's panel and the variance's
_ROWS_IN_A_PANEL = 16  # a legend of this many rows would be as high as the axes
_LEAST_ROWS_OF_ROOM = 4  # above the data, for a short legend or a note
_LEAST_ERRORS_APART = 3  # for a simulated point to count as off a curve
_LEAST_POINTS_OF_A_MEDIAN = 5


def _explain_free_flow(ax: Axes, simulated: Table, curve: Sequence[Point], may_simulate: bool) -> None:
    """Point out the simulated ring that is furthest from the steady state, if it lies on the free branch instead."""
    density, flow, error = floats(simulated, "density", "flow", "flow_error")
    steady, free = (
        np.interp(density, column(curve, "density"), column(curve, name), math.nan, math.nan)
        for name in ("flow", "free_flow")
    )
    gap = abs(flow - steady)
    is_free = (abs(flow - free) < gap) & (gap > _LEAST_ERRORS_APART * error)
    if not is_free.any():
        return
    at = np.argmax(np.where(is_free, gap, 0))
    after_a_jam = flow_after_a_jam(simulated, density[at]) if may_simulate else math.nan
    if abs(after_a_jam - free[at]) < abs(after_a_jam - steady[at]):
        reason = f"{size_of(simulated.meta)} are\ntoo few to keep a\njam, and flow freely"
    else:
        reason = "no lasting jam\nformed in this run,\nwhich flowed freely"
    # The note takes the upper corner on its point's side, and the legend the other.
    is_left = density[at] <= 0.5
    ax.annotate(
        reason,
        (density[at], flow[at]),
        (0.03 if is_left else 0.97, 0.975),
        textcoords="axes fraction",
        ha="left" if is_left else "right",
        va="top",
        size=SMALL_TEXT,
        arrowprops={"arrowstyle": "->", "shrinkB": 4, "color": ink()},
    )
    legend(ax, place="upper right" if is_left else "upper left")


def _frame(ax: Axes, y: str, title: str) -> None:
    ax.set_xlim(0, 1)
    low, high = ax.dataLim.intervaly
    if low <= high and (low or high):
        rows = len(ax.get_legend_handles_labels()[0])
        rows = rows if _LEAST_ROWS_OF_ROOM < rows <= MOST_LEGEND_ROWS else _LEAST_ROWS_OF_ROOM
        room = rows / (_ROWS_IN_A_PANEL - rows)
        ax.set_ylim(min(0, low) * 1.05, max(high * (1 + room), -low * room))
    finish(ax, f"{DENSITY} (cars per site)", y, title)


def _has_variance(rows: Table) -> bool:
    return any(row.get("variance") is not None for row in rows.rows)


def _mismatch(curve: Sequence[Point], simulated: Table) -> str:
    """A line for the legend, if the theory's variance is clearly to one side of most simulated points."""
    density, variance, error = floats(simulated, "density", "variance", "variance_error")
    theory = np.interp(density, column(curve, "density"), column(curve, "variance"), math.nan, math.nan)
    is_known = np.isfinite(theory) & (variance > 0) & (error > 0)
    if is_known.sum() < _LEAST_POINTS_OF_A_MEDIAN:
        return ""
    gap = (theory - variance)[is_known]
    if abs(np.median(gap / error[is_known])) < _LEAST_ERRORS_APART:
        return ""
    share = np.median(gap / variance[is_known])
    return f"\n{abs(share):.0%} {'above' if share > 0 else 'below'} simulation (median)"


def _theory_label(table: Table, rows: Table, coarse_points: int | None) -> str:
    """The method, the kind of its result, and the number of points of a curve that needs more."""
    method = rows.rows[0]["method"]
    if method == "exact":
        return f"exact, {size_of(table.meta)}"
    notes = [str(rows.rows[len(rows.rows) // 2]["kind"])]
    if "exact" in table.column("method"):
        notes.append("infinite ring")
    if coarse_points:
        notes.append(f"{coarse_points} point{'s' * (coarse_points > 1)}")
    return f"{series_name(method)} ({', '.join(notes)})"


def _draw_theories(
    table: Table, looks: dict[str, Style], flows: Axes, variances: Axes | None, seconds: float | None
) -> list[list[Point]]:
    """Returns their curves."""
    curves = []
    needs_spread = variances is None
    for method, look in looks.items():
        rows = table.where(method=method)
        computed, is_coarse = curve_through(points_in(rows), rows, seconds)
        curve = with_gaps(computed)
        name = series_name(method)
        label = _theory_label(table, rows, len(computed) if is_coarse else None)
        if method == "exact":
            look = look._replace(dashes="")  # a finite ring has no densities between these
        draw_curve(flows, curve, "flow", look, label)
        draw_band(flows, curve, column(curve, "flow_error"), look.colour, f"{name} ± its error")
        draw_free_branch(flows, curve, look.colour, f"{name}, metastable free flow")
        mark_doubts(flows, computed, name, look.colour)
        if variances and _has_variance(rows):
            draw_curve(
                variances, curve, "variance", look, label + _mismatch(curve, table.where(method="simulation"))
            )
        if needs_spread and _has_variance(rows):
            spread = np.sqrt(column(curve, "variance").clip(0) / table.meta["sites"])
            draw_band(flows, curve, spread, look.colour, f"{name} ± one standard deviation")
            needs_spread = False
        curves.append(curve)
    return curves


def _draw_diagram(
    table: Table, flows: Axes, variances: Axes | None, seconds: float | None
) -> list[list[Point]]:
    """Draws the table of one model and one ring, in colours that the axes do not have yet. Returns its curves."""
    layers = layers_on(flows)
    earlier = len(layers)
    first_colour = sum(layer.colours for layer in layers)
    theories = [method for method in dict.fromkeys(table.column("method")) if method != "simulation"]
    # In the first diagram the last theory, which by default is the best, has the full line.
    looks = {
        method: style(first_colour + index)._replace(dashes=style(earlier + len(theories) - 1 - index).dashes)
        for index, method in enumerate(theories)
    }
    colours = len(theories) or 1
    with (
        new_layer(flows, table, colours),
        new_layer(variances, table, colours) if variances else nullcontext(),
    ):
        curves = _draw_theories(table, looks, flows, variances, seconds)
        simulated = table.where(method="simulation")
        for panel, name in ((flows, "flow"), (variances, "variance")):
            if panel and simulated.rows:
                x, y, error, converged = floats(simulated, "density", name, f"{name}_error", "converged")
                label = f"simulation, {size_of(table.meta)}"
                draw_simulation(
                    panel, x, y, error, converged, label, style(first_colour) if earlier else None
                )
    return curves


def plot_diagram(
    table: Table, ax: Axes | None = None, *, variance_ax: Axes | None = None, seconds: float | None = None
) -> Axes:
    """Draw the flow against the density, and its variance beside it: theories as curves, and simulation as points.

    Each theory of the infinite ring is computed at more densities, from 0 to 1 and closest where it bends. A curve
    breaks where its theory did not converge, and where its points are over 0.1 apart. The table is not changed.
    If a simulated point lies on a metastable branch, one more run of about a second tells whether its ring keeps a jam.

    Diagrams that share their axes get colours of their own, and the legend says how they differ.

    Parameters
    ----------
    table : Table
        From `fundamental_diagram`, or from `load_table`. A `sweep` gives a diagram for each of its settings.
    ax : matplotlib Axes, optional
        Where to draw the flow. By default, on a new pyplot figure, which also has a panel for the variance.
    variance_ax : matplotlib Axes, optional
        Where to draw the variance, if `ax` is given. Without it, the first theory that has a variance gets a band of
        one standard deviation, on the table's ring.
    seconds : float, optional
        The time that each theory may spend on more points; the last may overrun it. The default is 3, or none for an
        approximate "refined" with under 8 rows or an `order` of your own. If that is too little, the legend gives the
        number of points. 0 draws the rows alone, and simulates nothing.

    Returns
    -------
    matplotlib Axes
        Those of the flow.

    Raises
    ------
    InputError
        If the table has no column `method`, or `seconds` is no number from 0 up.

    Warns
    -----
    InputWarning
        If the time leaves points over 0.05 apart, or a theory does not give the table's rows again.

    Examples
    --------
    >>> ax = ab.plot_diagram(ab.fundamental_diagram("tasep", method="jam"), seconds=60)
    >>> ax.lines[0].get_label(), len(ax.figure.axes)
    ('jam (exact)', 2)
    """
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) >= 0):
        raise InputError(f"seconds must be a number from 0 up, got {quoted(seconds)}")
    seconds = None if seconds is None else float(seconds)
    has_two_panels = ax is None and variance_ax is None and _has_variance(table)
    layout = (_WIDTHS, TWO_PANELS_INCHES) if has_two_panels else ((1,), PANEL_INCHES)
    with panels(ax, *layout) as (flows, *beside):
        variances = beside[0] if beside else variance_ax
        diagrams = diagrams_in(table)
        curves = [_draw_diagram(diagram, flows, variances, seconds) for diagram in diagrams]
        _frame(flows, f"{FLOW} (hops per bond and unit of time)", shared_title(flows, table))
        # There is room for one note, and it would not say which diagram it is about.
        if len(layers_on(flows)) == 1:
            for curve in curves[0]:
                _explain_free_flow(flows, diagrams[0].where(method="simulation"), curve, seconds != 0)
        if variances:
            _frame(variances, VARIANCE, "fluctuations of the flow")
    return flows
