"""The diagram and its fluctuations on 1,000 sites, for the TASEP (δ = 0) and for the default rates."""

from matplotlib.figure import Figure

import abtasep as ab

SITES = 1_000
# Where that ring is too small to keep a jam, a larger one shows the limit.
LARGE_RING = 4_000
ONSET_OF_JAMS = (0.25, 0.275)
PANELS = {
    r"(a) $\delta = 0$, the TASEP: the theory is exact": 0,
    r"(b) $\delta = 1$: it is an approximation": 1,
}


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8.8, 7), layout="constrained")
    figure.suptitle(r"The jam theory and simulation, at $\mu_a = 100$, $\mu_b = 10$, $\gamma = 10$")
    time = 1_500 * effort
    for (above, below), (title, delta) in zip(figure.subplots(2, 2, sharex=True).T, PANELS.items()):
        table = ab.fundamental_diagram(
            "abtasep",
            {"delta": delta},
            density="0.025:0.975:39" if delta else "0.05:0.95:19",
            method="jam,simulation",
            sites=SITES,
            time=time,
            burn_in=time / 3,
            rng=1,
            progress=True,
        )
        ab.plot_diagram(table, above, variance_ax=below)
        above.set(xlabel="", ylabel=r"flow $\phi$")
        above.set_title(title, fontsize="medium")
        below.set_title("")
        below.get_legend().remove()

    # The axes of (b) are the last. A start from one jam saves the long wait for one to form.
    runs = [
        ab.simulate(
            sites=LARGE_RING,
            density=density,
            start="jam",
            time=3 * time,
            burn_in=time,
            rng=1,
            progress=True,
        )
        for density in ONSET_OF_JAMS
    ]
    for ax, name in ((above, "flow"), (below, "variance")):
        values, errors = ([getattr(run, column) for run in runs] for column in (name, f"{name}_error"))
        face = "#D55E00" if all(run.converged for run in runs) else "white"
        label = f"{LARGE_RING:,} sites" + (", not converged" if face == "white" else "")
        ax.errorbar(
            ONSET_OF_JAMS, values, errors, fmt="D", ms=5, color="#D55E00", mfc=face, zorder=5, label=label
        )
    on_small_ring = table.where(method="simulation", density=ONSET_OF_JAMS[0]).rows[0]["flow"]
    note = "too small a ring\nto keep a jam"
    arrow = {"arrowstyle": "->", "shrinkB": 4}
    above.annotate(note, (ONSET_OF_JAMS[0], on_small_ring), (0.02, 17), size=9, arrowprops=arrow)
    above.legend(frameon=False, fontsize=9, loc="upper right")
    return figure


if __name__ == "__main__":
    draw().savefig("diagrams.png")
