"""The travelling wave."""

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.results import Table
from abtasep._support.types import Rounded
from abtasep.methods.waves import Wave
from abtasep.plot.canvas import COLOURS, finish, ink, panels
from abtasep.plot.columns import floats
from abtasep.plot.labels import DENSITY, title_of

_SHOCK_POSITION = 0.25  # the profile has it at the ends of the ring, where it would not be seen
_POSITION = "$x$ along the wave"


def _draw_profile(ax: Axes, profile: Table) -> None:
    x, *densities = floats(profile, "x", "density", "density_fast", "density_slow")
    two_periods = np.append(x - 1, x) + _SHOCK_POSITION
    series = (("all cars", ink(), "-"), ("fast", COLOURS[0], "--"), ("slow", COLOURS[1], "-."))
    for values, (label, colour, dashes) in zip(densities, series):
        ax.plot(two_periods, np.tile(values, 2), color=colour, ls=dashes, label=label)
    ax.set(xlim=(0, 1), ylim=(0, 1.02))


def plot_wave_profile(profile: Table, ax: Axes | None = None) -> Axes:
    """Draw the densities in `Wave.profile` over one period."""
    with panels(ax) as (ax,):
        _draw_profile(ax, profile)
        return finish(ax, _POSITION, DENSITY, title_of(profile.meta))


def plot_wave(wave: Wave[Rounded], ax: Axes | None = None) -> Axes:
    """Draw one period of a travelling wave, with its shock a quarter of the way along.

    Parameters
    ----------
    wave : Wave
        From `wave`.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> found = ab.wave(parameters={"eta": 0.5, "kappa": 0.5, "nu": 10}, density=0.7)
    >>> [line.get_label() for line in ab.plot_wave(found).lines]
    ['all cars', 'fast', 'slow', 'sonic density']
    """
    profile = wave.profile()
    way = "backwards" if wave.speed > 0 else "forwards"
    x = f"{_POSITION} (it moves {way} at {abs(float(wave.speed)):.3g})"
    with panels(ax) as (ax,):
        _draw_profile(ax, profile)
        ax.axhline(float(wave.sonic_density), color="grey", ls=":", label="sonic density")
        return finish(ax, x, DENSITY, title_of(profile.meta))
