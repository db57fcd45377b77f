"""Space-time diagrams at density 0.2. The three-speed rates and all the times are ours."""

from matplotlib.figure import Figure

import abtasep as ab

# Each panel's title, model, rates, sites, density and time. (b′) is not the paper's: it shows where large jams do form.
PANELS = [
    ("(a) 3,000 sites: small jams come and go", "abtasep", {}, 3_000, 0.2, 40),
    ("(c) $\\delta = 10$: many more small jams", "abtasep", {"delta": 10}, 3_000, 0.2, 40),
    ("(b) 100,000 sites: no lasting jam", "abtasep", {}, 100_000, 0.2, 600),
    ("(b′) the same at $\\rho = 0.27$: jams last", "abtasep", {}, 100_000, 0.27, 600),
    ("(d) three speeds, at our rates: large jams", "three-speed", {}, 3_000, 0.2, 200),
]


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8.8, 9), layout="constrained")
    figure.suptitle(
        r"Density $\rho = 0.2$. Cars drive to the right, and jams drift to the left. A is fast, B is slower."
    )
    for place, (title, model, rates, sites, density, time) in enumerate(PANELS, 1):
        run = ab.simulate(
            model,
            rates,
            sites=sites,
            density=density,
            time=time * effort,
            burn_in=0,
            observe=ab.SpaceTime(every=time * effort / 300, columns=400),
            rng=1,
            progress=True,
        )
        ab.plot_recording(run.recordings[0], figure.add_subplot(3, 2, place)).set_title(
            title, fontsize="medium"
        )
    return figure


if __name__ == "__main__":
    draw().savefig("space-time.png")
