"""Space-time diagrams at density 0.2. The three-speed rates and all the times are ours."""

from matplotlib.figure import Figure

import abtasep as ab

# By row, each panel's title, model, rates, sites, density and time.
ROWS: list[list[tuple[str, str, dict[str, int], int, float, float]]] = [
    [("(a) 3,000 sites: small jams form and dissolve", "abtasep", {}, 3_000, 0.2, 20)],
    [
        ("(b) 100,000 sites: ripples, but no lasting jam", "abtasep", {}, 100_000, 0.2, 600),
        # The paper has no such panel. It shows the jams that it reports for (b).
        (r"(b′) at $\rho = 0.27$, jams last", "abtasep", {}, 100_000, 0.27, 600),
    ],
    [
        (r"(c) $\delta = 10$: many more small jams", "abtasep", {"delta": 10}, 3_000, 0.2, 40),
        ("(d) three speeds, at our rates: large jams", "three-speed", {}, 3_000, 0.2, 200),
    ],
]
SAMPLES = 250
DENSITY_SCALE = (0.13, 0.4)  # one for both long rings


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8.8, 8.4), layout="constrained")
    figure.suptitle(
        r"Cars drive to the right; A is the fastest. The density is $\rho = 0.2$, except in (b′)."
    )
    for row, panels in zip(figure.subfigures(len(ROWS), squeeze=False).flat, ROWS):
        for place, (title, model, rates, sites, density, time) in enumerate(panels, 1):
            run = ab.simulate(
                model,
                rates,
                sites=sites,
                density=density,
                time=time * effort,
                burn_in=0,
                observe=ab.SpaceTime(every=time * effort / SAMPLES, columns=800 // len(panels)),
                rng=1,
                progress=True,
            )
            ax = ab.plot_recording(run.recordings[0], row.add_subplot(1, len(panels), place))
            ax.set_title(title, fontsize="medium")
            if ax.images[0].colorbar:
                ax.images[0].set_clim(*DENSITY_SCALE)
    return figure


if __name__ == "__main__":
    draw().savefig("space-time.png")
