"""Pictures of where the cars are: the space-time diagram, and the profile."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from scipy.ndimage import maximum_filter1d

from abtasep._support.results import Table
from abtasep._support.types import Floats
from abtasep.plot.canvas import finish, ink, legend, panels, style
from abtasep.plot.columns import floats
from abtasep.plot.labels import DENSITY, series_name, title_of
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
# A kind with at most this share of the cars is drawn over the others, on a line this share of the road wide.
_RARE_KIND = 1 / 4
_BOLD_WIDTH = 1 / 200
# If cars pass more of the road than this between two samples, their tracks fall apart into dots.
_LONGEST_STEP = 1 / 200
_SLOWEST_SHADE = 0.22  # the opacity of the slowest sites, behind a profile
_LIGHT_TRAFFIC = 1 / 4  # a profile below this density is drawn on a scale of its own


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


def _draw_density(ax: Axes, recording: Recording, density: Floats) -> None:
    image = _draw_road(ax, recording, density)
    palest, darkest = np.quantile(density, [_OFF_THE_SCALE, 1 - _OFF_THE_SCALE])
    image.set_clim(palest, darkest)
    ax.figure.colorbar(image, ax=ax, label=DENSITY, extend="both")


def draw_density_map(ax: Axes, recording: Recording) -> None:
    """Draw the density of all cars over space and time, with its scale."""
    _draw_density(ax, recording, recording["density"])


def _frame_speed(recording: Recording) -> float:
    """The cars' mean speed, if their tracks can be followed only by moving with them; otherwise 0."""
    speed = recording.summary.get("mean_speed", 0.0)
    is_blurred = abs(speed) * recording.meta["every"] > max(_LONGEST_STEP * recording.meta["sites"], 1)
    return speed if is_blurred else 0.0


def _in_frame(recording: Recording, cells: Floats, speed: float) -> Floats:
    """The `cells` of a ring by (time, block), as seen from a frame with this `speed`."""
    blocks = cells.shape[1]
    shifts = np.rint(speed * recording["time"] * blocks / recording.meta["sites"]).astype(int)
    return np.take_along_axis(cells, (np.arange(blocks) + shifts) % blocks, axis=1) if speed else cells


def _rare_species(recording: Recording, densities: dict[str, Floats]) -> list[str]:
    """In a mixture, the species that would be lost among the others; the rarest last."""
    if "counts" not in recording.meta:
        return []
    totals = {name: float(density.sum()) for name, density in densities.items()}
    rare = [name for name, total in totals.items() if 0 < total <= _RARE_KIND * sum(totals.values())]
    return sorted(rare, key=lambda name: -totals[name])


def _draw_species(ax: Axes, recording: Recording, densities: dict[str, Floats]) -> None:
    colours = dict(zip(densities, _species_colours(len(densities))))
    # Each species takes from white what its own colour lacks, as ink does. Single precision halves the memory.
    absorbed = sum(
        density[..., None].astype(np.float32) * (1 - colours[name]).astype(np.float32)
        for name, density in densities.items()
    )
    # The densest cells get the full ink, however light the traffic.
    densest = float(np.quantile(recording["density"], 1 - _OFF_THE_SCALE)) or 1
    cells = np.clip(1 - absorbed / densest, 0, 1)
    blocks = recording["site"].size
    for name in _rare_species(recording, densities):
        # Where they are many, wider lines would hide the rest.
        room = _RARE_KIND / np.mean(densities[name] > 0)
        width = max(int(min(_BOLD_WIDTH * blocks, room)), 1)
        cover = maximum_filter1d(densities[name] / densities[name].max(), width, mode="wrap")[..., None]
        cells += cover * (colours[name] - cells)
    _draw_road(ax, recording, cells.clip(0, 1))
    patches = [Patch(color=colour, label=series_name(name)) for name, colour in colours.items()]
    legend(ax, patches, place="beside")


def draw_space_time(ax: Axes, recording: Recording) -> str:
    """Draw the cars in the colours of their species; or, where they are too small to see, their density.

    Return the label of the horizontal axis.
    """
    speed = _frame_speed(recording)
    if recording.meta["sites"] > _WIDEST_BLOCK_OF_CARS * recording["site"].size:
        _draw_density(ax, recording, _in_frame(recording, recording["density"], speed))
    else:
        by_species = _species(recording)
        _draw_species(
            ax, recording, {name: _in_frame(recording, by_species[name], speed) for name in by_species}
        )
    return f"site, seen from a frame that moves at the cars' mean speed, {speed:.3g}" if speed else "site"


def _shade_slow_sites(ax: Axes, recording: Recording) -> None:
    """From clear at the highest rate of hops, to grey at the lowest."""
    rates = recording["hop_rate"]
    if np.allclose(rates, rates[0], atol=0):
        return
    shades = np.tile(to_rgba(ink()), (1, len(rates), 1))
    # Waiting times over the longest, which may be infinite. Rates would let a few fast sites turn all others grey.
    waits = np.divide(rates.min(), rates, out=np.ones_like(rates), where=rates > 0)
    shades[..., -1] = _SLOWEST_SHADE * (waits - waits.min()) / np.ptp(waits)
    ends = (-1 / 2, recording.meta["sites"] - 1 / 2)
    ax.imshow(shades, extent=(*ends, 0, 1), aspect="auto", interpolation="antialiased")
    label = f"hop rate {rates.min():.3g}, against {rates.max():.3g} where clear"
    ax.fill_between([], [], color=ink(), alpha=_SLOWEST_SHADE, lw=0, label=label)


def draw_profile(ax: Axes, recording: Recording) -> None:
    """Draw the mean density along the road, over a shading of its slow sites."""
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
    top = 1.0
    if "hop_rate" in recording.data:
        _shade_slow_sites(ax, recording)
        if 0 < density.max() < _LIGHT_TRAFFIC:
            top = 1.5 * density.max()
    ax.set_ylim(0, top)
    legend(ax, place="below" if "hop_rate" in recording.data else "best")


def plot_exact_profile(table: Table, ax: Axes | None) -> Axes:
    """Draw the table `ExactSolution.profile`: the density of cars by site, and of each species if several."""
    cars = table.meta["definition"]["cars"]
    with panels(ax) as (ax,):
        ax.plot(*floats(table, "site", "density"), color=ink(), marker=".", label="all cars (exact)")
        for index, name in enumerate(cars if len(cars) > 1 else []):
            colour, dashes, _ = style(index)
            ax.plot(
                *floats(table, "site", f"density_{name}"), color=colour, ls=dashes, label=series_name(name)
            )
        ax.set_ylim(0, 1)
        ax.locator_params(axis="x", integer=True)
        return finish(ax, "site", f"mean {DENSITY}", title_of(table.meta))
