"""One picture for each kind of recording."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from abtasep._support.results import Table
from abtasep.plot.canvas import COLOURS, axes, finish, literal, title_of
from abtasep.plot.diagram import floats
from abtasep.sim.observers.recording import Recording

# From light to dark, so that the order of speeds survives any colour-blindness, and print.
_SPEEDS = ("#56B4E9", "#D55E00", "#1a1a1a")
Labels = tuple[str, str]


def _paint_species(ax: Axes, densities: dict[str, Any], extent: Sequence[float]) -> None:
    """Densities by (time, place), each in its species' colour on white."""
    anchors = np.array([to_rgb(colour) for colour in _SPEEDS])
    shades = (
        np.linspace(0, 2, len(densities))
        if len(densities) > 2
        else np.arange(len(densities)) + (len(densities) == 1)
    )
    colours: Any = [[float(np.interp(shade, range(3), channel)) for channel in anchors.T] for shade in shades]
    image = 1 - sum(
        values[..., None].astype(np.float32) * (1 - np.array(colour, np.float32))
        for values, colour in zip(densities.values(), colours)
    )
    ax.imshow(np.clip(image, 0, 1), extent=tuple(extent), aspect="auto", interpolation="antialiased")  # type: ignore[arg-type]
    patches = [Patch(color=colour, label=literal(name)) for name, colour in zip(densities, colours)]
    ax.legend(handles=patches[:8], loc="upper right", fontsize="small")


def _species(recording: Recording) -> dict[str, Any]:
    return {name: recording[f"density_{name}"] for name in recording.meta["definition"]["cars"]}


def _space_time(ax: Axes, recording: Recording) -> Labels:
    _paint_species(ax, _species(recording), (0, recording.meta["sites"], recording["time"].max(), 0))
    return "site", "time"


def _pde(ax: Axes, recording: Recording) -> Labels:
    site, times, density = recording["site"], recording["time"].ravel(), recording["density"]
    if "simulated" not in recording.data:
        image = ax.imshow(
            density, extent=(0, recording.meta["sites"], times[-1], 0), aspect="auto", cmap="cividis_r"
        )
        ax.figure.colorbar(image, ax=ax, label="density")
        return "site", "time"
    for index, colour in zip(sorted({0, len(times) // 2, len(times) - 1}), COLOURS):
        ax.plot(site, density[index], color=colour, label=f"time {times[index]:.3g}")
        ax.plot(site, recording["simulated"][index], ".", ms=2.5, color=colour)
    return "site (lines: PDE; points: particles)", "density"


def _profile(ax: Axes, recording: Recording) -> Labels:
    site, density, error = (recording[name] for name in ("site", "density", "density_error"))
    ax.plot(site, density, color="black", label="all cars")
    ax.fill_between(site, density - error, density + error, color="black", alpha=0.2, lw=0)
    for (name, values), colour in zip(_species(recording).items(), cycle(COLOURS)):
        if len(_species(recording)) > 1:
            ax.plot(site, values, color=colour, label=literal(name))
    ax.set_ylim(0, 1)
    return "site", "density"


def _jam_sizes(ax: Axes, recording: Recording) -> Labels:
    counts = np.bincount(recording["length"], recording["per_site"], 2)
    # Long jams are rare: pool lengths in widening bins.
    edges = np.unique(
        np.append(np.rint(1.12 ** np.arange(np.log(len(counts)) / np.log(1.12))), len(counts))
    ).astype(int)
    means = np.add.reduceat(counts, edges[:-1]) / np.diff(edges)
    ax.plot(((edges[:-1] + edges[1:] - 1) / 2)[means > 0], means[means > 0], "o", ms=3.5, label="simulation")
    ax.set(xscale="log", yscale="log")
    ax.set_ylim(means[means > 0].min(initial=1) / 10, 1)
    return "length of a jam", "jams per site"


def _largest_jam(ax: Axes, recording: Recording) -> Labels:
    ax.plot(recording["time"], recording["length"][:10].T, lw=0.8)
    return "time", "length of the largest jam"


def _flow_histogram(ax: Axes, recording: Recording) -> Labels:
    flow, height, error = (
        recording[name] for name in ("flow", "probability_density", "probability_density_error")
    )
    ax.errorbar(flow, height, error, fmt="o", ms=3, label="simulation")
    return "instantaneous flow", "probability density"


def _hysteresis(ax: Axes, recording: Recording) -> Labels:
    for name, symbol, colour, area in (
        ("free_flow", "Φ₂", COLOURS[4], "free_area_rate"),
        ("flow", "Φ₁", COLOURS[0], "area_rate"),
    ):
        label = f"{symbol}: area per time {recording[area]:.2g} ± {recording[area + '_error']:.1g}"
        ax.plot(recording["density"][0], recording[name][0], lw=0.3, color=colour, label=label)
    return "density", "flow per site"


def _loop_detector(ax: Axes, recording: Recording) -> Labels:
    ax.plot(recording["occupancy"].ravel(), recording["flow"].ravel(), "o", ms=3, label="at the detector")
    spread, label = recording["space_flow_variance"] ** 0.5, "all bonds, ± one standard deviation"
    ax.errorbar(
        recording["mean_occupancy"], recording["mean_space_flow"], spread, fmt="s", color="black", label=label
    )
    return "occupancy", f"flow in a window of {recording['window']:g}"


_PICTURES: dict[str, Callable[[Axes, Recording], Labels]] = {
    "space-time": _space_time,
    "pde": _pde,
    "profile": _profile,
    "jam-sizes": _jam_sizes,
    "largest-jam": _largest_jam,
    "flow-histogram": _flow_histogram,
    "hysteresis": _hysteresis,
    "loop-detector": _loop_detector,
}


def plot_recording(recording: Recording, ax: Axes | None = None, *, theory: Table | None = None) -> Axes:
    """`theory` goes beside jam sizes (from `jam_sizes`) or a flow histogram (from `large_deviations`)."""
    ax = axes(ax)
    labels = _PICTURES[recording.observer](ax, recording)
    if theory is not None:
        colour = ax.lines[-1].get_color() if ax.lines else COLOURS[1]
        if "saddle" in theory.columns:
            length, per_site, saddle = floats(theory, "length", "per_site", "saddle")[:, 1:]
            ax.plot(length, per_site, color=colour, label="jam queue")
            holes = 1 - theory.meta["cars"] / theory.meta["sites"]
            ax.plot(length, saddle * holes, ":", color=colour, label="its saddle form")
        else:
            ax.plot(*floats(theory, "flow", "probability_density"), color=colour, label="large deviations")
    return finish(ax, *labels, title_of(recording.meta))
