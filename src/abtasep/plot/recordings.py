"""One picture for each kind of recording. Each function draws on axes, and returns their labels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from abtasep._support.results import Table
from abtasep._support.types import Floats
from abtasep.plot.canvas import COLOURS, Style, finish, ink, legend, panels, style
from abtasep.plot.columns import floats
from abtasep.plot.hysteresis import draw_hysteresis
from abtasep.plot.labels import DENSITY, FLOW, series_name, title_of
from abtasep.sim.observers.recording import Recording

# The first three go from light to dark, so that the order of speeds survives any colour-blindness, and print. The
# others are the rest of Okabe and Ito's palette.
_SHADES = ("#56B4E9", "#D55E00", "#1a1a1a", "#009E73", "#CC79A7", "#F0E442", "#0072B2")
_DENSITY_COLOURS = "Blues"  # from light to dark too
# In a wider block of sites single cars and small jams average out, and their inks would be one pale tint.
_WIDEST_BLOCK_OF_CARS = 20
_OFF_THE_SCALE = (
    0.002  # the share of a map's cells past either end of its scale, so that the rest have contrast
)
_MOST_REPLICAS = 4  # more curves hide each other
_BIN_GROWTH = 1.2  # from one bin of jam lengths to the next: thirteen to a decade
_SIMULATED = "simulated"  # marks the series that `_draw_simulated` drew


class Labels(NamedTuple):
    """What the two axes show, and whether the picture has placed its own legend."""

    x: str
    y: str
    has_legend: bool = False


def _species(recording: Recording) -> dict[str, Floats]:
    """The density of each species of car."""
    return {name: recording[f"density_{name}"] for name in recording.meta["definition"]["cars"]}


def _species_colours(count: int) -> Floats:
    """Red, green and blue of each species. A single one takes the second shade, and very many share a rainbow."""
    if count > len(_SHADES):
        return np.array(colormaps["turbo"](np.linspace(0, 1, count)))[:, :3]
    return np.array([to_rgb(shade) for shade in (_SHADES[1:2] if count == 1 else _SHADES[:count])])


def _draw_road(ax: Axes, recording: Recording, cells: Floats) -> AxesImage:
    """Sites across, and time downwards."""
    ax.locator_params(axis="x", nbins=4, integer=True)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    extent = (0, recording.meta["sites"], recording["time"].max(), 0)
    return ax.imshow(cells, extent=extent, aspect="auto", cmap=_DENSITY_COLOURS, interpolation="antialiased")


def _density_map(ax: Axes, recording: Recording) -> Labels:
    density = recording["density"]
    image = _draw_road(ax, recording, density)
    palest, darkest = np.quantile(density, [_OFF_THE_SCALE, 1 - _OFF_THE_SCALE])
    image.set_clim(palest, darkest)
    ax.figure.colorbar(image, ax=ax, label=DENSITY, extend="both")
    return Labels("site", "time")


def _space_time(ax: Axes, recording: Recording) -> Labels:
    """The cars in the colours of their species; or, where they are too small to see, their density."""
    if recording.meta["sites"] > _WIDEST_BLOCK_OF_CARS * recording["site"].size:
        return _density_map(ax, recording)
    densities = _species(recording)
    colours = _species_colours(len(densities))
    # Each species takes from white what its own colour lacks, as ink does. Single precision halves the memory.
    inks = (1 - colours).astype(np.float32)
    absorbed = sum(
        density[..., None].astype(np.float32) * own for density, own in zip(densities.values(), inks)
    )
    # The densest cells get the full ink, however light the traffic.
    densest = float(np.quantile(recording["density"], 1 - _OFF_THE_SCALE)) or 1
    _draw_road(ax, recording, np.clip(1 - absorbed / densest, 0, 1))
    patches = [Patch(color=colour, label=series_name(name)) for name, colour in zip(densities, colours)]
    legend(ax, patches, place="beside")
    return Labels("site", "time", has_legend=True)


def _pde(ax: Axes, recording: Recording) -> Labels:
    """The density over space and time; or, beside particles, its profiles at the start, midway and the end."""
    if "simulated" not in recording.data:
        return _density_map(ax, recording)
    times = recording["time"].ravel()
    site = recording["site"]
    for index, sample in enumerate(sorted({0, len(times) // 2, len(times) - 1})):
        colour, dashes, marker = style(index)
        when = f"$t$ = {times[sample]:.3g}"
        ax.plot(site, recording["density"][sample], color=colour, ls=dashes, label=f"PDE, {when}")
        ax.plot(site, recording["simulated"][sample], marker, ms=3, color=colour, label=f"particles, {when}")
    legend(ax, place="beside")
    return Labels("site", DENSITY, has_legend=True)


def _profile(ax: Axes, recording: Recording) -> Labels:
    site = recording["site"]
    density = recording["density"]
    error = recording["density_error"]
    ax.plot(site, density, color=ink(), label="all cars, ± the error")
    ax.fill_between(site, density - error, density + error, color=ink(), alpha=0.2, lw=0)
    by_species = _species(recording)
    if len(by_species) > 1:
        for index, (name, values) in enumerate(by_species.items()):
            ax.plot(
                site, values, color=style(index).colour, ls=style(index + 1).dashes, label=series_name(name)
            )
    ax.set_ylim(0, 1)
    return Labels("site", f"mean {DENSITY}")


def _simulated_so_far(ax: Axes) -> int:
    return sum(line.get_gid() == _SIMULATED for line in ax.lines)


def _draw_simulated(ax: Axes, x: Floats, y: Floats) -> Style:
    """Points in a style of their own, since several recordings may share the axes."""
    look = style(_simulated_so_far(ax))
    ax.plot(x, y, look.marker, ms=4, color=look.colour, label="simulation", gid=_SIMULATED)
    return look


def _jam_sizes(ax: Axes, recording: Recording) -> Labels:
    by_length = np.bincount(recording["length"], recording["per_site"], minlength=2)
    # Long jams are rare: pool lengths in widening bins.
    powers = _BIN_GROWTH ** np.arange(np.log(len(by_length)) / np.log(_BIN_GROWTH))
    edges = np.unique(np.append(np.rint(powers), len(by_length))).astype(int)
    centres = (edges[:-1] + edges[1:] - 1) / 2
    means = np.add.reduceat(by_length, edges[:-1]) / np.diff(edges)
    is_seen = means > 0
    _draw_simulated(ax, centres[is_seen], means[is_seen])
    ax.set(xscale="log", yscale="log")
    ax.set_ylim(means[is_seen].min(initial=1) / 10, 1)
    return Labels("cars in a jam, $n$", "jams of $n$ cars, per site")


def _largest_jam(ax: Axes, recording: Recording) -> Labels:
    replicas = len(recording["length"])
    for index, length in enumerate(recording["length"][:_MOST_REPLICAS]):
        colour, dashes, _ = style(index)
        label = f"replica {index + 1} of {replicas:,}" if replicas > 1 else None
        ax.plot(recording["time"], length, lw=1, color=colour, ls=dashes, label=label)
    ax.set_ylim(bottom=0)
    return Labels("time", "cars in the largest jam")


def _comb_period(height: Floats) -> int:
    """The shift, in bins, under which a histogram is most like itself. It is 1 if the histogram is smooth."""
    likeness = np.correlate(height, height, "full")[len(height) :]
    return int(np.argmax(likeness)) + 1 if likeness.any() else 1


def _flow_histogram(ax: Axes, recording: Recording) -> Labels:
    """Where most cars share one speed, multiples of it stand out as a comb. A mean over its period shows the law."""
    flow, height = recording["flow"], recording["probability_density"]
    look = _draw_simulated(ax, flow, height)
    ax.errorbar(
        flow, height, recording["probability_density_error"], fmt="none", color=look.colour, elinewidth=1
    )
    step = recording["flow_step"]
    in_every_bin = np.bincount(np.rint((flow - flow.min()) / step).astype(int), height).astype(float)
    period = _comb_period(in_every_bin)
    if period > 1:
        means = np.convolve(in_every_bin, np.ones(period) / period)
        centres = flow.min() + step * (np.arange(len(means)) - (period - 1) / 2)
        ax.plot(
            centres, means, "--", lw=2.2, color=ink(), label=f"its mean over {period} neighbouring values"
        )
    return Labels(f"instantaneous {FLOW}", "probability density")


def _hysteresis(ax: Axes, recording: Recording) -> Labels:
    draw_hysteresis(ax, recording)
    return Labels(DENSITY, r"flow $\Phi_1$ per bond", has_legend=True)


def _loop_detector(ax: Axes, recording: Recording) -> Labels:
    windows = (recording["occupancy"].ravel(), recording["flow"].ravel())
    ax.plot(*windows, "o", ms=3, color=COLOURS[0], alpha=0.6, label="each window at the detector")
    mean = (recording["mean_occupancy"], recording["mean_space_flow"])
    spread = recording["space_flow_variance"] ** 0.5
    ax.errorbar(*mean, spread, fmt="s", color=ink(), capsize=4, label="all bonds, ± one standard deviation")
    return Labels(
        "share of the time that the detector is covered", f"{FLOW} over a time of {recording['window']:.3g}"
    )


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
    colour = style(_simulated_so_far(ax) - 1).colour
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
        Where to draw. By default, on a new pyplot figure.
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
    with panels(ax) as (ax,):
        labels = _PICTURES[recording.observer](ax, recording)
        if theory is not None:
            _draw_theory(ax, theory)
        return finish(ax, labels.x, labels.y, title_of(recording.meta), has_legend=labels.has_legend)
