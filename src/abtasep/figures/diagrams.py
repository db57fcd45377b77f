"""The diagram and its fluctuations on 1,000 sites, for the TASEP (δ = 0) and for the default rates."""

import numpy as np
from matplotlib.figure import Figure

import abtasep as ab

SITES = 1_000


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    for (above, below), delta in zip(figure.subplots(2, 2).T, [0, 1]):
        table = ab.fundamental_diagram(
            "abtasep",
            {"delta": delta},
            density="0.025:0.975:39",
            method="jam,simulation",
            sites=SITES,
            time=1_000 * effort,
            burn_in=300 * effort,
            rng=1,
            progress=True,
        )
        ab.plot_diagram(table, above)
        for method, style in [("jam", "-"), ("simulation", "k.")]:
            rows = table.where(method=method)
            spread = np.sqrt(np.array(rows.column("variance")) / SITES)
            below.plot(rows.column("density"), spread, style, label=method)
        below.set(xlabel="density", ylabel="standard deviation of the flow", xlim=(0, 1))
        below.legend(frameon=False)
    return figure


if __name__ == "__main__":
    draw().savefig("diagrams.png")
