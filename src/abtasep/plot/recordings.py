"""One picture for each kind of recording. Each function draws on axes, and returns their labels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.results import Table
from abtasep._support.types import Floats
from abtasep.plot.canvas import COLOURS, Style, finish, ink, legend, panels, style
from abtasep.plot.columns import floats
from abtasep.plot.hysteresis import draw_hysteresis
from abtasep.plot.labels import DENSITY, FLOW, title_of
from abtasep.plot.roads import draw_density_map, draw_profile, draw_space_time
from abtasep.sim.observers.recording import Recording

_MOST_REPLICAS = 4  # more curves hide each other
_BIN_GROWTH = 1.2  # from one bin of jam lengths to the next: thirteen to a decade
_SIMULATED = "simulated"  # marks the series that `_draw_simulated` drew


class Labels(NamedTuple):
    """What the two axes show, and whether the picture has placed its own legend."""

    x: str
    y: str
    has_legend: bool = False


def _density_map(ax: Axes, recording: Recording) -> Labels:
    draw_density_map(ax, recording)
    return Labels("site", "time")


def _space_time(ax: Axes, recording: Recording) -> Labels:
    return Labels(draw_space_time(ax, recording), "time", has_legend=True)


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
    draw_profile(ax, recording)
    return Labels("site", f"mean {DENSITY}", has_legend=True)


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
