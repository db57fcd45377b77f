"""Hysteresis: typical loops of the density and the flow, and their mean."""

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.types import Floats
from abtasep.plot.canvas import SMALL_TEXT, Dashes, legend, style
from abtasep.plot.labels import with_error
from abtasep.sim.observers.loops import area, loops_in, mean_outline, outline
from abtasep.sim.observers.recording import Recording

_TYPICAL_LOOPS = 3  # more would be a scribble
_LEAST_LOOPS_FOR_A_MEAN = 5
_ARROWS_ON_A_LOOP = 4
_FOOTROOM = 0.55  # of the data's range, for the legend and the areas


def _draw_loop(ax: Axes, polygon: Floats, colour: str, dashes: Dashes, width: float, label: str) -> None:
    """With arrowheads half-way along its longest sides."""
    ax.plot(*polygon, color=colour, ls=dashes, lw=width, label=label)
    sides = np.diff(polygon)
    for side in np.argsort(-abs(sides[0]))[:_ARROWS_ON_A_LOOP]:
        tail, head = (tuple(polygon[:, side] + share * sides[:, side]) for share in (0.55, 0.6))
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "mutation_scale": 9 + 3 * width,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        ax.annotate("", head, tail, arrowprops=arrow)


def draw_hysteresis(ax: Axes, recording: Recording) -> None:
    """Draw the loops of median area and the mean of all, or the bare samples if there is no loop."""
    loops = loops_in(recording["density"], recording["flow"])
    polygons = sorted(map(outline, loops), key=area)
    first = max(len(polygons) - _TYPICAL_LOOPS, 0) // 2
    for index, polygon in enumerate(polygons[first : first + _TYPICAL_LOOPS]):
        look = style(index)
        _draw_loop(ax, polygon, look.colour, style(index + 1).dashes, 1.2, f"typical loop {index + 1}")
    if len(loops) >= _LEAST_LOOPS_FOR_A_MEAN:
        clockwise = np.mean([area(polygon) < 0 for polygon in polygons])
        label = f"mean of {len(loops):,} loops; {clockwise:.0%} turn clockwise"
        _draw_loop(ax, mean_outline(loops), "black", "-", 2.2, label)
    if not loops:
        samples = (recording["density"][0], recording["flow"][0])
        ax.plot(*samples, ".", ms=3, color=style(0).colour, label="samples: the density made no whole loop")
    low, high = ax.get_ylim()
    ax.set_ylim(low - _FOOTROOM * (high - low), high)
    areas = [
        rf"$\Phi_{index}$: {with_error(recording[name], recording[f'{name}_error'])}"
        for index, name in enumerate(("area_rate", "free_area_rate"), 1)
    ]
    legend(ax, place="lower left")
    text = "\n".join(["area per unit of time", *areas])
    ax.text(0.98, 0.98, text, transform=ax.transAxes, ha="right", va="top", size=SMALL_TEXT)
