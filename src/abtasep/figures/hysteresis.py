"""Paths in the plane of the diagram while cars enter and leave. Those two rates and the size are ours."""

import numpy as np
from matplotlib.figure import Figure

import abtasep as ab

# The density wanders about 0.4, where a large jam comes and goes on this ring.
RAMPS = {"enter": "0.016", "leave": "0.024"}
SITES = 300
# Each panel's title and δ, with γ = 10; and the colour and marker of its areas.
PANELS = [
    (r"control, no asymmetry: $\gamma = \delta$", 10, "#0072B2", "s"),
    (r"asymmetry: $\gamma = 10\,\delta$", 1, "#D55E00", "o"),
]
AREA_UNIT = 1e-4
AREAS = {"area_rate": r"flow $\Phi_1$", "free_area_rate": r"unblocked flow $\Phi_2$"}


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8.8, 6.6), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[5, 2], squeeze=False).flat
    loops = above.subplots(1, 2, sharex=True)
    areas = below.subplots()
    for index, (ax, (title, delta, colour, marker)) in enumerate(zip(loops, PANELS)):
        run = ab.simulate(
            "ramps",
            RAMPS | {"delta": delta},
            sites=SITES,
            density=0.4,
            time=100_000 * effort,
            burn_in=300 * effort,
            observe=ab.Hysteresis(every=1),
            rng=1,
            progress=True,
        )
        (path,) = run.recordings
        ab.plot_recording(path, ax).set_title(title)
        values, errors = np.transpose([(path[name], path[f"{name}_error"]) for name in AREAS]) / AREA_UNIT
        places = np.arange(len(AREAS)) + 0.3 * (index - 0.5)
        areas.errorbar(values, places, xerr=2 * errors, fmt=marker, color=colour, capsize=4, label=title)

    # One scale of flow for both panels, so that their areas can be compared by eye.
    span = max(np.ptp(ax.get_ylim()) for ax in loops)
    for ax in loops:
        top = ax.get_ylim()[1] + (span - np.ptp(ax.get_ylim())) / 4
        ax.set_ylim(top - span, top)
    areas.axvline(0, color="black", lw=0.8)
    areas.set_yticks(range(len(AREAS)), AREAS.values())
    areas.set(
        xlabel=r"area per unit of time ($10^{-4}$), ± two errors; negative is clockwise", ylim=(1.5, -0.5)
    )
    areas.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    point = "With asymmetry, the flow is higher as the density rises than as it falls"
    above.suptitle(f"{point} ({SITES} sites, our entry and exit rates)", fontsize="medium")
    return figure


if __name__ == "__main__":
    draw().savefig("hysteresis.png")
