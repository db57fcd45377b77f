"""One picture for each kind of recording. Each function draws on axes, and returns their labels."""

from collections.abc import Callable
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from abtasep._support.results import Table
from abtasep._support.types import Floats
from abtasep.plot.canvas import COLOURS, axes, finish, literal, title_of
from abtasep.plot.columns import floats
from abtasep.sim.observers.recording import Recording

# From light to dark, so that the order of speeds survives any colour-blindness, and print.
_SHADES = ("#56B4E9", "#D55E00", "#1a1a1a")
# Beyond these, a legend or a bundle of curves hides more than it shows.
_MOST_SPECIES_IN_LEGEND = 8
_MOST_REPLICAS = 10
_BIN_GROWTH = 1.12  # from one bin of jam lengths to the next: twenty to a decade


class Labels(NamedTuple):
    """What the two axes show."""

    x: str
    y: str


def _species(recording: Recording) -> dict[str, Floats]:
    """The density of each species of car."""
    return {name: recording[f"density_{name}"] for name in recording.meta["definition"]["cars"]}


def _species_colours(count: int) -> Floats:
    """Red, green and blue of each species. One takes the middle shade, two the first two, and more share them all."""
    places = {1: [1.0], 2: [0.0, 1.0]}.get(count) or np.linspace(0, len(_SHADES) - 1, count)
    channels = np.transpose([to_rgb(shade) for shade in _SHADES])
    return np.transpose([np.interp(places, range(len(_SHADES)), channel) for channel in channels])


def _space_time(ax: Axes, recording: Recording) -> Labels:
    densities = _species(recording)
    colours = _species_colours(len(densities))
    # Each species takes from white what its own colour lacks, as ink does. Single precision halves the memory.
    inks = (1 - colours).astype(np.float32)
    absorbed = sum(
        density[..., None].astype(np.float32) * ink for density, ink in zip(densities.values(), inks)
    )
    extent = (0, recording.meta["sites"], recording["time"].max(), 0)
    ax.imshow(np.clip(1 - absorbed, 0, 1), extent=extent, aspect="auto", interpolation="antialiased")
    patches = [Patch(color=colour, label=literal(name)) for name, colour in zip(densities, colours)]
    ax.legend(handles=patches[:_MOST_SPECIES_IN_LEGEND], loc="upper right", fontsize="small")
    return Labels("site", "time")


def _pde(ax: Axes, recording: Recording) -> Labels:
    """The density over space and time; or, beside particles, its profiles at the start, midway and the end."""
    times = recording["time"].ravel()
    density = recording["density"]
    if "simulated" not in recording.data:
        image = ax.imshow(
            density, extent=(0, recording.meta["sites"], times[-1], 0), aspect="auto", cmap="cividis_r"
        )
        ax.figure.colorbar(image, ax=ax, label="density")
        return Labels("site", "time")
    for sample, colour in zip(sorted({0, len(times) // 2, len(times) - 1}), COLOURS):
        ax.plot(recording["site"], density[sample], color=colour, label=f"time {times[sample]:.3g}")
        ax.plot(recording["site"], recording["simulated"][sample], ".", ms=2.5, color=colour)
    return Labels("site (lines: PDE; points: particles)", "density")


def _profile(ax: Axes, recording: Recording) -> Labels:
    site = recording["site"]
    density = recording["density"]
    error = recording["density_error"]
    ax.plot(site, density, color="black", label="all cars")
    ax.fill_between(site, density - error, density + error, color="black", alpha=0.2, lw=0)
    by_species = _species(recording)
    if len(by_species) > 1:
        for (name, values), colour in zip(by_species.items(), cycle(COLOURS)):
            ax.plot(site, values, color=colour, label=literal(name))
    ax.set_ylim(0, 1)
    return Labels("site", "density")


def _jam_sizes(ax: Axes, recording: Recording) -> Labels:
    by_length = np.bincount(recording["length"], recording["per_site"], minlength=2)
    # Long jams are rare: pool lengths in widening bins.
    powers = _BIN_GROWTH ** np.arange(np.log(len(by_length)) / np.log(_BIN_GROWTH))
    edges = np.unique(np.append(np.rint(powers), len(by_length))).astype(int)
    centres = (edges[:-1] + edges[1:] - 1) / 2
    means = np.add.reduceat(by_length, edges[:-1]) / np.diff(edges)
    is_seen = means > 0
    ax.plot(centres[is_seen], means[is_seen], "o", ms=3.5, label="simulation")
    ax.set(xscale="log", yscale="log")
    ax.set_ylim(means[is_seen].min(initial=1) / 10, 1)
    return Labels("length of a jam", "jams per site")


def _largest_jam(ax: Axes, recording: Recording) -> Labels:
    ax.plot(recording["time"], recording["length"][:_MOST_REPLICAS].T, lw=0.8)
    return Labels("time", "length of the largest jam")


def _flow_histogram(ax: Axes, recording: Recording) -> Labels:
    height = recording["probability_density"]
    error = recording["probability_density_error"]
    ax.errorbar(recording["flow"], height, error, fmt="o", ms=3, label="simulation")
    return Labels("instantaneous flow", "probability density")


def _hysteresis(ax: Axes, recording: Recording) -> Labels:
    """The first replica's path, for each of the paper's two flows."""
    for name, symbol, colour, area in (
        ("free_flow", "Φ₂", COLOURS[4], "free_area_rate"),
        ("flow", "Φ₁", COLOURS[0], "area_rate"),
    ):
        label = f"{symbol}: area per time {recording[area]:.2g} ± {recording[area + '_error']:.1g}"
        ax.plot(recording["density"][0], recording[name][0], lw=0.3, color=colour, label=label)
    return Labels("density", "flow per site")


def _loop_detector(ax: Axes, recording: Recording) -> Labels:
    ax.plot(recording["occupancy"].ravel(), recording["flow"].ravel(), "o", ms=3, label="at the detector")
    mean = (recording["mean_occupancy"], recording["mean_space_flow"])
    spread = recording["space_flow_variance"] ** 0.5
    ax.errorbar(*mean, spread, fmt="s", color="black", label="all bonds, ± one standard deviation")
    return Labels("occupancy", f"flow in a window of {recording['window']:g}")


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


def _draw_theory(ax: Axes, theory: Table) -> None:
    """In the colour of the simulation that was just drawn."""
    colour = ax.lines[-1].get_color() if ax.lines else COLOURS[1]
    if "saddle" not in theory.columns:
        ax.plot(*floats(theory, "flow", "probability_density"), color=colour, label="large deviations")
        return
    # Length 0 is left out, since an empty queue is no jam.
    length, per_site, saddle = floats(theory, "length", "per_site", "saddle")[:, 1:]
    holes_per_site = 1 - theory.meta["cars"] / theory.meta["sites"]
    ax.plot(length, per_site, color=colour, label="jam queue")
    ax.plot(length, saddle * holes_per_site, ":", color=colour, label="its saddle form")


def plot_recording(recording: Recording, ax: Axes | None = None, *, theory: Table | None = None) -> Axes:
    """Draw what an observer recorded, or the result of `solve_pde`.

    Parameters
    ----------
    recording : Recording
        One of a simulation's `recordings`.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure that opens no window.
    theory : Table, optional
        A curve to draw beside it: from `jam_sizes` for jam sizes, or from `large_deviations` for a flow histogram.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> run = ab.simulate(sites=50, cars=15, time=5, burn_in=0, observe=ab.SpaceTime(), rng=0)
    >>> ab.plot_recording(run.recordings[0]).get_ylabel()
    'time'
    """
    ax = axes(ax)
    labels = _PICTURES[recording.observer](ax, recording)
    if theory is not None:
        _draw_theory(ax, theory)
    return finish(ax, labels.x, labels.y, title_of(recording.meta))
