"""Hysteresis: typical loops of the density and the flow, and their mean."""

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.types import Floats
from abtasep.plot.canvas import Dashes, legend, style
from abtasep.plot.labels import with_error
from abtasep.sim.observers.loops import areas, loops_in, most_typical_first
from abtasep.sim.observers.recording import Recording

_TYPICAL_LOOPS = 3  # more would be a scribble
_LEAST_LOOPS_FOR_A_MEAN = 8  # fewer give no useful error
_FOOTROOM = 0.75  # of the data's range, for the legend


def _draw_loop(ax: Axes, corners: Floats, colour: str, dashes: Dashes, width: float, label: str) -> None:
    """With an arrowhead half-way along each side."""
    closed = np.vstack([corners, corners[:1]])
    ax.plot(*closed.T, color=colour, ls=dashes, lw=width, label=label)
    arrow = {
        "arrowstyle": "-|>",
        "color": colour,
        "mutation_scale": 6 + 8 * width,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    for corner, side in zip(corners, np.diff(closed, axis=0)):
        ax.annotate("", tuple(corner + 0.6 * side), tuple(corner + 0.59 * side), arrowprops=arrow | {"lw": 0})


def _draw_loops(ax: Axes, loops: Floats) -> None:
    has_mean = len(loops) >= _LEAST_LOOPS_FOR_A_MEAN
    if has_mean:
        mean = loops.mean(axis=0)
        label = f"mean of {len(loops):,} loops; {np.mean(areas(loops) < 0):.0%} turn clockwise"
        _draw_loop(ax, mean, "black", "-", 2.4, label)
        error = loops[..., 1].std(axis=0, ddof=1) / np.sqrt(len(loops))
        ax.errorbar(mean[:, 0], mean[:, 1], error, fmt="none", color="black", capsize=3)
    for index, corners in enumerate(most_typical_first(loops)[:_TYPICAL_LOOPS]):
        label = (
            f"typical loop {index + 1}: near the mean" if has_mean else f"loop {index + 1} of {len(loops)}"
        )
        _draw_loop(ax, corners, style(index).colour, style(index + 1).dashes, 1.1, label)


def draw_hysteresis(ax: Axes, recording: Recording) -> None:
    """Draw the mean loop and those nearest to it, or the bare samples if there is no loop; and give the areas."""
    density, flow = recording["density"], recording["flow"]
    loops = loops_in(density, flow)
    if len(loops):
        _draw_loops(ax, loops)
    else:
        why = "made no whole loop" if np.ptp(density) else "is fixed, so there are no loops"
        ax.plot(density[0], flow[0], ".", ms=3, color=style(0).colour, label=f"samples: the density {why}")
    if np.ptp(density):
        for index, name in enumerate(("area_rate", "free_area_rate"), 1):
            area = with_error(recording[name], recording[f"{name}_error"])
            ax.plot([], [], " ", label=rf"area per time, $\Phi_{index}$: {area}")
    low, high = ax.get_ylim()
    ax.set_ylim(max(low - _FOOTROOM * (high - low), min(low, 0)), high)
    legend(ax, place="lower left")
