"""The single series of a diagram: a simulation's points, and a theory's curve with its bands and marks."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from abtasep._support.types import Floats
from abtasep.methods.curves import Point
from abtasep.plot.canvas import Style, ink

# In density. A longer straight piece would be a guess, so none is drawn. One over the second length may cut a corner,
# so the curve then shows which of its points were computed.
LONGEST_PIECE = 0.101
_LONGEST_UNMARKED_PIECE = 0.051
_THINNEST_BAND = 0.02  # of the highest flow; a thinner one would hide behind the line and the points
_PALENESS = 0.7  # the share of white in the halo of an unstable stretch


def draw_simulation(
    ax: Axes, x: Floats, y: Floats, error: Floats, converged: Floats, label: str, look: Style | None = None
) -> None:
    """Draw points with error bars, hollow where a run did not converge. Without a `look` they are plain dots."""
    colour, marker = (look.colour, look.marker) if look else (ink(), "o")
    is_doubtful = converged == 0
    doubt = f"{label},\nnot converged" if is_doubtful.all() else "simulation, not converged"
    for chosen, face, name in ((~is_doubtful, colour, label), (is_doubtful, ax.get_facecolor(), doubt)):
        if np.isfinite(y[chosen]).any():
            points = (x[chosen], y[chosen], error[chosen])
            ax.errorbar(*points, fmt=marker, color=colour, mfc=face, ms=4, elinewidth=1, zorder=4, label=name)


def column(curve: Sequence[Point], name: str) -> Floats:
    """Return one field of each point."""
    return np.array([getattr(point, name) for point in curve])


def with_gaps(curve: Sequence[Point]) -> list[Point]:
    """Return the curve with an empty point, at which a line breaks, in each step that is too long to draw."""
    middles = [
        (a.density + b.density) / 2 for a, b in pairwise(curve) if b.density - a.density > LONGEST_PIECE
    ]
    return sorted([*curve, *map(Point, middles)])


def draw_curve(ax: Axes, curve: Sequence[Point], name: str, look: Style, label: str) -> None:
    """Draw one field against the density, with markers where a line alone would mislead."""
    density = column(curve, "density")
    values = column(curve, name)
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


def draw_band(ax: Axes, curve: Sequence[Point], half_width: Floats, colour: str, label: str) -> None:
    """Draw a band about the flow, unless it is too thin to see."""
    flow = column(curve, "flow")
    if not (half_width > _THINNEST_BAND * np.fmax.reduce(abs(flow))).any():
        return
    is_drawn = np.isfinite(flow + half_width)
    if (is_drawn[1:] & is_drawn[:-1]).any():
        edges = (flow - half_width, flow + half_width)
        ax.fill_between(column(curve, "density"), *edges, color=colour, alpha=0.2, lw=0, label=label)
    else:
        ax.errorbar(column(curve, "density"), flow, half_width, fmt="none", color=colour, capsize=3)


def draw_free_branch(ax: Axes, curve: Sequence[Point], colour: str, label: str) -> None:
    """Draw metastable free flow. It leaves the steady curve at whichever neighbouring point is nearer to it."""
    flow = column(curve, "flow")
    free = column(curve, "free_flow")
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
    ax.plot(column(curve, "density"), free, ls=(0, (1, 1)), lw=2, marker=marker, color=colour, label=label)


def mark_doubts(ax: Axes, computed: Sequence[Point], method: str, colour: str) -> None:
    """Mark where the theory's state is unstable; and, along the bottom, where it gave no flow."""
    curve = with_gaps(computed)
    is_unstable = column(curve, "stable") == 0
    if is_unstable.any():
        flow = np.where(is_unstable, column(curve, "flow"), np.nan)
        pale = to_rgb(colour) + _PALENESS * (1 - np.array(to_rgb(colour)))
        ax.plot(
            column(curve, "density"),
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
