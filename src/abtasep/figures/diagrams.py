"""The diagram and its fluctuations on 1,000 sites, for the TASEP (δ = 0) and for the default rates."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import abtasep as ab

SITES = 1_000
# Where that ring may be too small to keep a jam, a larger one shows the limit.
LARGE_RING = 4_000
ONSET_OF_JAMS = (0.25, 0.275)
LEAST_ERRORS_APART = 3  # for the two rings to count as different
PANELS = {
    r"(a) $\delta = 0$, the TASEP: the theory is exact": 0,
    r"(b) $\delta = 1$: it is an approximation": 1,
}


def add_large_ring(table: ab.Table, above: Axes, below: Axes, time: float) -> None:
    # A start from one jam saves the long wait for one to form.
    runs = [
        ab.simulate(
            sites=LARGE_RING, density=density, start="jam", time=3 * time, burn_in=time, rng=1, progress=True
        )
        for density in ONSET_OF_JAMS
    ]
    rows = tuple(run.table().rows[0] | {"method": "simulation"} for run in runs)
    ab.plot_diagram(ab.Table(rows, table.meta | {"sites": LARGE_RING}), above, variance_ax=below)
    small = table.where(method="simulation", density=ONSET_OF_JAMS[0]).rows[0]
    large = runs[0]
    error = math.hypot(small["flow_error"] or math.inf, large.flow_error or math.inf)
    if small["flow"] - large.flow > LEAST_ERRORS_APART * error:
        point = (small["density"], small["flow"])
        arrow = {"arrowstyle": "->", "shrinkB": 4}
        above.annotate("the smaller ring\nflows faster", point, (0.02, 17), size=9, arrowprops=arrow)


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
        if delta:
            add_large_ring(table, above, below, time)
        above.set(xlabel="", ylabel=r"flow $\phi$")
        above.set_title(title, fontsize="medium")
        above.legend(frameon=False, fontsize=9, loc="upper right")
        below.set_title("")
        below.get_legend().remove()
    return figure


if __name__ == "__main__":
    draw().savefig("diagrams.png")
