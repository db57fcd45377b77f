"""The travelling wave."""

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.results import Table
from abtasep.methods.waves import Wave
from abtasep.plot.canvas import COLOURS, axes, finish, title_of
from abtasep.plot.diagram import floats


def plot_profile(profile: Table, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    x, *densities = floats(profile, "x", "density", "density_fast", "density_slow")
    for values, colour, label in zip(densities, ("black", *COLOURS), ("all cars", "fast", "slow")):
        ax.plot(np.append(x - 1, x) + 0.25, np.tile(values, 2), color=colour, label=label)
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    return finish(ax, "x", "density", title_of(profile.meta))


def plot_wave(wave: Wave, ax: Axes | None = None) -> Axes:
    """One period, with the shock a quarter of the way along."""
    ax = plot_profile(wave.profile(), ax)
    ax.axhline(float(wave.sonic_density), color="grey", ls=":", label="sonic density")
    way = "backwards" if wave.speed > 0 else "forwards"
    return finish(ax, f"x (the wave moves {way} at {abs(float(wave.speed)):.4g})", "density", ax.get_title())
