"""Hysteresis: the mean loop of the density and the flow, and single loops that show its spread."""

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.types import Floats
from abtasep.plot.canvas import Dashes, ink, legend, style
from abtasep.plot.labels import with_error
from abtasep.sim.observers.loops import areas, at_the_quartiles, loops_in
from abtasep.sim.observers.recording import Recording

_QUARTILES = ("lower quartile", "median", "upper quartile")
_LEAST_LOOPS_FOR_A_MEAN = 8  # fewer give no useful error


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
    """Three single loops, since more would be a scribble; and over them the mean of all, if there are enough."""
    has_mean = len(loops) >= _LEAST_LOOPS_FOR_A_MEAN
    for index, corners in enumerate(at_the_quartiles(loops) if has_mean else loops[: len(_QUARTILES)]):
        label = f"one loop, at the {_QUARTILES[index]} of signed area" if has_mean else f"loop {index + 1}"
        _draw_loop(ax, corners, style(index).colour, style(index + 1).dashes, 0.9, label)
    if has_mean:
        mean = loops.mean(axis=0)
        _draw_loop(ax, mean, ink(), "-", 2, "the mean loop, ± one standard error")
        error = loops[..., 1].std(axis=0, ddof=1) / np.sqrt(len(loops))
        ax.errorbar(mean[:, 0], mean[:, 1], error, fmt="none", color=ink(), capsize=3)
    ax.plot([], [], " ", label="A corner is the mean of a stage: low density, rise, high density, fall.")


def draw_hysteresis(ax: Axes, recording: Recording) -> None:
    """Draw the loops, or the bare samples if there is none. The legend's title has what was measured."""
    density, flow = recording["density"], recording["flow"]
    loops = loops_in(density, flow)
    findings = []
    if len(loops):
        _draw_loops(ax, loops)
        findings.append(f"{np.sum(areas(loops) < 0):,} of {len(loops):,} loops turn clockwise")
    else:
        why = "made no whole loop" if np.ptp(density) else "is fixed, so there are no loops"
        ax.plot(density[0], flow[0], ".", ms=3, color=style(0).colour, label=f"samples: the density {why}")
    if np.ptp(density):
        area = with_error(recording["area_rate"], recording["area_rate_error"])
        findings.append(
            f"area per time of the whole path{', not of the loops drawn' if len(loops) else ''}: {area}"
        )
    legend(ax, place="below", title="\n".join(findings))
