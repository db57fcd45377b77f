"""Paths in the plane of the diagram while cars enter and leave. Those two rates and the size are ours."""

import numpy as np
from matplotlib.figure import Figure

import abtasep as ab

# The density wanders about 0.4, where a large jam comes and goes on this ring.
RAMPS = {"enter": "0.016", "leave": "0.024"}
SITES = 300
# Each panel's title and δ, with γ = 10.
PANELS = {r"control, $\gamma = \delta$": 10, r"asymmetry, $\gamma = 10\,\delta$": 1}
AREA_UNIT = 1e-4
AREAS = {"area_rate": r"flow $\Phi_1$", "free_area_rate": r"$\Phi_2$, the flow if no car were blocked"}


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8.8, 7.6), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[7, 2], squeeze=False).flat
    loops = above.subplots(1, 2, sharex=True)
    areas = below.subplots(1, 2, sharex=True, sharey=True)
    for row, (ax, (title, delta)) in enumerate(zip(loops, PANELS.items())):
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
        ab.plot_recording(path, ax)
        # One legend serves both panels. The count of loops moves from its first line to the title.
        count, _, _ = ax.get_legend().get_title().get_text().rpartition("\n")
        ax.get_legend().remove()
        ax.set_title(f"{title}\n{count}", fontsize="medium")
        for panel, name in zip(areas, AREAS):
            area, error = path[name] / AREA_UNIT, path[f"{name}_error"] / AREA_UNIT
            panel.errorbar(area, row, xerr=error, fmt="o", color="black", ms=4, capsize=4)
            words = f"{area:.2f} ± {error:.2f}".replace("-", "−")
            panel.text(area, row - 0.25, words, ha="center", size=9, bbox={"fc": "white", "lw": 0, "pad": 1})

    # One scale of flow for both panels, so that their areas can be compared by eye.
    span = max(np.ptp(ax.get_ylim()) for ax in loops)
    for ax in loops:
        ax.set_ylim(np.mean(ax.get_ylim()) + np.array([-span, span]) / 2)
    above.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False, fontsize=9
    )
    for panel, title in zip(areas, AREAS.values()):
        panel.axvline(0, color="grey", lw=0.8, zorder=0)
        panel.set_title(title, fontsize="medium")
        panel.set_yticks(range(len(PANELS)), PANELS)
        panel.set_ylim(1.4, -0.7)
        panel.margins(x=0.12)
    below.supxlabel(
        r"area per time ($10^{-4}$) of the whole path, not of the loops above; "
        "± one standard error; negative is clockwise",
        fontsize="medium",
    )
    point = "With asymmetry, the mean flow is higher as the density rises than as it falls"
    above.suptitle(f"{point} ({SITES} sites, our entry and exit rates)", fontsize="medium")
    return figure


if __name__ == "__main__":
    draw().savefig("hysteresis.png")
