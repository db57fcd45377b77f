"""The fundamental diagram: the flow against the density, and its variance beside it."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from abtasep._support.errors import InputError, quoted
from abtasep._support.results import Table
from abtasep._support.types import Floats
from abtasep.methods.curves import Point, curve_of, flow_after_a_jam
from abtasep.plot.canvas import (
    PANEL_INCHES,
    SMALL_TEXT,
    TWO_PANELS_INCHES,
    Style,
    finish,
    legend,
    panels,
    style,
)
from abtasep.plot.columns import floats
from abtasep.plot.labels import DENSITY, FLOW, VARIANCE, series_name, title_of

_WIDTHS = (3, 2)  # of the flow's panel and the variance's
# In density. A longer straight piece would be a guess, so none is drawn. One over the second length may cut a corner,
# so the curve then shows which of its points were computed.
_LONGEST_PIECE = 0.101
_LONGEST_UNMARKED_PIECE = 0.051
_THINNEST_BAND = 0.02  # of the highest flow; a thinner one would hide behind the line and the points
_PALENESS = 0.7  # the share of white in the halo of an unstable stretch
_HEADROOM = 1.33  # above the data, for the legend
_LEAST_ERRORS_APART = 3  # for a simulated point to count as off the steady state


def draw_simulation(ax: Axes, x: Floats, y: Floats, error: Floats, converged: Floats, label: str) -> None:
    """Draw points with error bars, hollow where a run did not converge."""
    is_doubtful = converged == 0
    for chosen, face, name in (
        (~is_doubtful, "black", label),
        (is_doubtful, "white", f"{label if is_doubtful.all() else 'simulation'}, not converged"),
    ):
        if np.isfinite(y[chosen]).any():
            points = (x[chosen], y[chosen], error[chosen])
            ax.errorbar(*points, fmt="o", color="black", mfc=face, ms=4, elinewidth=1, zorder=4, label=name)


def _column(curve: Sequence[Point], name: str) -> Floats:
    return np.array([getattr(point, name) for point in curve])


def _with_gaps(curve: Sequence[Point]) -> list[Point]:
    """The curve with an empty point, at which a line breaks, in each step that is too long to draw."""
    middles = [
        (a.density + b.density) / 2 for a, b in pairwise(curve) if b.density - a.density > _LONGEST_PIECE
    ]
    return sorted([*curve, *map(Point, middles)])


def _draw_curve(ax: Axes, curve: Sequence[Point], name: str, look: Style, label: str) -> None:
    density = _column(curve, "density")
    values = _column(curve, name)
    is_known = np.pad(np.isfinite(values), 1)
    is_alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    is_coarse = np.diff(density).max(initial=0) > _LONGEST_UNMARKED_PIECE
    is_marked = is_alone | is_coarse
    ax.plot(
        density,
        values,
        color=look.colour,
        ls="" if is_alone.sum() == is_known.sum() else look.dashes,
        lw=1.8,
        marker=look.marker if is_marked.any() else "",
        markevery=is_marked.tolist(),
        ms=6,
        mfc="none",
        zorder=2 if look.dashes == "-" else 3,  # where two agree, dashes show on top of a full line
        label=label,
    )


def _draw_band(ax: Axes, curve: Sequence[Point], half_width: Floats, colour: str, label: str) -> None:
    flow = _column(curve, "flow")
    if not (half_width > _THINNEST_BAND * np.fmax.reduce(abs(flow))).any():
        return
    is_drawn = np.isfinite(flow + half_width)
    if (is_drawn[1:] & is_drawn[:-1]).any():
        edges = (flow - half_width, flow + half_width)
        ax.fill_between(_column(curve, "density"), *edges, color=colour, alpha=0.2, lw=0, label=label)
    else:
        ax.errorbar(_column(curve, "density"), flow, half_width, fmt="none", color=colour, capsize=3)


def _draw_free_branch(ax: Axes, curve: Sequence[Point], colour: str, label: str) -> None:
    """Metastable free flow. It leaves the steady curve at whichever neighbouring point is nearer to it."""
    flow = _column(curve, "flow")
    free = _column(curve, "free_flow")
    (on_branch,) = np.nonzero(np.isfinite(free))
    if not on_branch.size:
        return
    first, last = on_branch[[0, -1]]
    ends = [
        (end, beside) for end, beside in ((first, first - 1), (last, last + 1)) if 0 <= beside < len(flow)
    ]
    distances = {beside: abs(flow[beside] - free[end]) for end, beside in ends if np.isfinite(flow[beside])}
    if distances:
        fork = min(distances, key=distances.__getitem__)
        free[fork] = flow[fork]
    marker = "" if np.isfinite(free).sum() > 1 else "+"
    ax.plot(_column(curve, "density"), free, ls=(0, (1, 1)), lw=2, marker=marker, color=colour, label=label)


def _mark_doubts(ax: Axes, computed: Sequence[Point], method: str, colour: str) -> None:
    """Where the theory's state is unstable; and, along the bottom, where it gave no flow."""
    curve = _with_gaps(computed)
    is_unstable = _column(curve, "stable") == 0
    if is_unstable.any():
        flow = np.where(is_unstable, _column(curve, "flow"), np.nan)
        pale = to_rgb(colour) + _PALENESS * (1 - np.array(to_rgb(colour)))
        ax.plot(
            _column(curve, "density"),
            flow,
            "o-",
            color=pale,
            lw=9,
            ms=8,
            zorder=1,
            label=f"{method}, unstable",
        )
    if failed := [point.density for point in computed if math.isnan(point.flow)]:
        bottom = ax.get_xaxis_transform()
        label = f"{method}, not converged"
        ax.plot(failed, [0.02] * len(failed), "x", color=colour, transform=bottom, label=label)


def _explain_free_flow(ax: Axes, simulated: Table, curve: Sequence[Point], may_simulate: bool) -> None:
    """Point out the simulated ring that is furthest from the steady state, if it lies on the free branch instead."""
    density, flow, error = floats(simulated, "density", "flow", "flow_error")
    steady, free = (
        np.interp(density, _column(curve, "density"), _column(curve, name), math.nan, math.nan)
        for name in ("flow", "free_flow")
    )
    gap = abs(flow - steady)
    is_free = (abs(flow - free) < gap) & (gap > _LEAST_ERRORS_APART * error)
    if not is_free.any():
        return
    at = np.argmax(np.where(is_free, gap, 0))
    after_a_jam = flow_after_a_jam(simulated, density[at]) if may_simulate else math.nan
    if abs(after_a_jam - free[at]) < abs(after_a_jam - steady[at]):
        reason = (
            f"{simulated.meta['sites']:,} sites are too few\nto keep a jam: this ring\nstays in free flow"
        )
    else:
        reason = "no lasting jam formed\nin this run: the ring\nstayed in free flow"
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
        arrowprops={"arrowstyle": "->", "shrinkB": 4, "color": "0.3"},
    )
    legend(ax, place="upper right" if is_left else "upper left")


def _frame(ax: Axes, y: str, title: str) -> None:
    ax.set_xlim(0, 1)
    low, high = ax.dataLim.intervaly
    if low <= high and (low or high):
        ax.set_ylim(min(0, low) * 1.05, max(high * _HEADROOM, -low * (_HEADROOM - 1)))
    finish(ax, f"{DENSITY} (cars per site)", y, title)


def _has_variance(rows: Table) -> bool:
    return any(row.get("variance") is not None for row in rows.rows)


def _draw_theories(
    table: Table, flows: Axes, variances: Axes | None, seconds: float | None
) -> list[list[Point]]:
    """Returns their curves. The last theory, which by default is the best, has the full line."""
    methods = [method for method in dict.fromkeys(table.column("method")) if method != "simulation"]
    curves = []
    needs_spread = variances is None
    for index, method in enumerate(methods):
        rows = table.where(method=method)
        computed = curve_of(rows, method, seconds)
        curve = _with_gaps(computed)
        look = style(index)._replace(dashes=style(len(methods) - 1 - index).dashes)
        name = series_name(method)
        kind = rows.rows[len(rows.rows) // 2]["kind"]
        label = f"{name} ({kind})"
        if method == "exact":
            # A finite ring has no densities between these.
            look = look._replace(dashes="")
            label = f"exact, {table.meta['sites']:,} sites"
        _draw_curve(flows, curve, "flow", look, label)
        _draw_band(flows, curve, _column(curve, "flow_error"), look.colour, f"{name} ± its error")
        _draw_free_branch(flows, curve, look.colour, f"{name}, metastable free flow")
        _mark_doubts(flows, computed, name, look.colour)
        if variances and _has_variance(rows):
            _draw_curve(variances, curve, "variance", look, label)
        if needs_spread and _has_variance(rows):
            spread = np.sqrt(_column(curve, "variance").clip(0) / table.meta["sites"])
            _draw_band(flows, curve, spread, look.colour, f"{name} ± one standard deviation")
            needs_spread = False
        curves.append(curve)
    return curves


def plot_diagram(
    table: Table, ax: Axes | None = None, *, variance_ax: Axes | None = None, seconds: float | None = None
) -> Axes:
    """Draw the flow against the density, and its variance beside it: theories as curves, and simulation as points.

    Each theory of the infinite ring is computed at more densities, from 0 to 1 and closest where it bends. A curve
    breaks where its theory did not converge, and where its points are over 0.1 apart. The table is not changed.

    Parameters
    ----------
    table : Table
        From `fundamental_diagram`, or from `load_table`.
    ax : matplotlib Axes, optional
        Where to draw the flow. By default, on a new pyplot figure, which also has a panel for the variance.
    variance_ax : matplotlib Axes, optional
        Where to draw the variance, if `ax` is given. Without it, the first theory that has a variance gets a band of
        one standard deviation, on the table's ring.
    seconds : float, optional
        The time that each theory may spend on more points; the last may overrun it. 0 draws the rows alone. The default
        is 3, or 0 for an approximate "refined" with under 8 rows or an `order` of your own.

    Returns
    -------
    matplotlib Axes
        Those of the flow.

    Raises
    ------
    InputError
        If the table has no column `method`, or `seconds` is no number from 0 up.

    Examples
    --------
    >>> ax = ab.plot_diagram(ab.fundamental_diagram("tasep", method="jam"))
    >>> ax.lines[0].get_label(), len(ax.figure.axes)
    ('jam (exact)', 2)
    """
    if seconds is not None and not (isinstance(seconds, int | float) and seconds >= 0):
        raise InputError(f"seconds must be a number from 0 up, got {quoted(seconds)}")
    has_two_panels = ax is None and variance_ax is None and _has_variance(table)
    layout = (_WIDTHS, TWO_PANELS_INCHES) if has_two_panels else ((1,), PANEL_INCHES)
    with panels(ax, *layout) as (flows, *beside):
        variances = beside[0] if beside else variance_ax
        curves = _draw_theories(table, flows, variances, seconds)
        simulated = table.where(method="simulation")
        if simulated.rows:
            label = f"simulation, {table.meta['sites']:,} sites"
            for panel, name in ((flows, "flow"), (variances, "variance")):
                if panel:
                    x, y, error, converged = floats(simulated, "density", name, f"{name}_error", "converged")
                    draw_simulation(panel, x, y, error, converged, label)
        _frame(flows, f"{FLOW} (hops per bond and unit of time)", title_of(table.meta))
        for curve in curves:
            _explain_free_flow(flows, simulated, curve, may_simulate=seconds != 0)
        if variances:
            _frame(variances, VARIANCE, "fluctuations of the flow")
    return flows
