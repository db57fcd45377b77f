"""Jam sizes by simulation (points), the jam queue (lines) and its saddle form (dotted)."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import abtasep as ab

# Each panel's title, and the (sites, density) of its rings by their labels.
PANELS = {
    r"(a) $\rho = 0.35$: one large jam, which grows with the ring": {
        f"{sites:,} sites": (sites, 0.35) for sites in (400, 1_000, 5_000)
    },
    "(b) 5,000 sites: large jams appear as density rises": {
        rf"$\rho = {density}$": (5_000, density) for density in (0.2, 0.25, 0.5)
    },
}
SAMPLES = 20_000
THEORY_KEYS = [Line2D([], [], color="black", ls=dashes) for dashes in ("-", ":")]


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8.8, 4.6), layout="constrained")
    for ax, (title, rings) in zip(figure.subplots(1, 2, sharey=True), PANELS.items()):
        for sites, density in rings.values():
            time = 3e7 / sites * effort  # the same work at every size
            run = ab.simulate(
                sites=sites,
                density=density,
                start="jam",  # from a uniform start, jams would still be merging at the end
                time=time,
                burn_in=time / 4,
                observe=ab.JamSizes(every=time / max(SAMPLES * effort, 8)),
                rng=1,
                progress=True,
            )
            ab.plot_recording(run.recordings[0], ax, theory=ab.jam_sizes(sites=sites, density=density))
        # Each ring drew its points and two curves.
        names = [*(f"simulation, {name}" for name in rings), "jam queue", "its saddle form"]
        ax.legend([*ax.lines[::3], *THEORY_KEYS], names, frameon=False, fontsize=9, loc="upper right")
        ax.set_title(title, fontsize="medium")
        ax.set_ylim(1e-10, 1)
        ax.label_outer()
    return figure


if __name__ == "__main__":
    draw().savefig("cluster-sizes.png")
