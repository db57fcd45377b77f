"""Space-time diagrams at density 0.2. The three-speed rates and all the times are ours."""

from matplotlib.figure import Figure

import abtasep as ab

# Each panel's title, model, rates, sites and time.
PANELS = [
    ("(a) 3,000 sites", "abtasep", {}, 3_000, 100),
    ("(b) 100,000 sites", "abtasep", {}, 100_000, 2_000),
    ("(c) δ = 10", "abtasep", {"delta": 10}, 3_000, 100),
    ("(d) three speeds, at our rates", "three-speed", {}, 3_000, 300),
]


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    for ax, (title, model, rates, sites, time) in zip(figure.subplots(2, 2).flat, PANELS):
        observer = ab.SpaceTime(columns=600)
        run = ab.simulate(
            model,
            rates,
            sites=sites,
            density=0.2,
            time=time * effort,
            burn_in=0,
            observe=observer,
            rng=1,
            progress=True,
        )
        ab.plot_recording(run.recordings[0], ax).set_title(title)
    return figure


if __name__ == "__main__":
    draw().savefig("space-time.png")
