"""Jam sizes by simulation (points), the jam queue (lines) and its saddle form (dotted)."""

from matplotlib.figure import Figure

import abtasep as ab

# Each panel's title, and the (sites, density) of its rings by their labels.
PANELS = {
    "(a) density 0.35": {f"{sites:,} sites": (sites, 0.35) for sites in (400, 1_000, 5_000)},
    "(b) 5,000 sites": {f"density {density}": (5_000, density) for density in (0.2, 0.25, 0.5)},
}


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    for ax, (title, rings) in zip(figure.subplots(1, 2), PANELS.items()):
        for sites, density in rings.values():
            time = 3e7 / sites * effort  # the same work at every size
            run = ab.simulate(
                sites=sites,
                density=density,
                time=time,
                burn_in=time / 4,
                observe=ab.JamSizes(),
                rng=1,
                progress=True,
            )
            ab.plot_recording(run.recordings[0], ax, theory=ab.jam_sizes(sites=sites, density=density))
        ax.legend(ax.lines[::3], rings, frameon=False)  # each ring drew its points and two curves
        ax.set(title=title, ylim=(1e-10, 1))
    return figure


if __name__ == "__main__":
    draw().savefig("cluster-sizes.png")
