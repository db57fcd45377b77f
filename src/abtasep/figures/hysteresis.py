"""Paths in the plane of the diagram while cars enter and leave. Those two rates and the size are ours."""

from matplotlib.figure import Figure

import abtasep as ab


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    for ax, (title, delta) in zip(figure.subplots(1, 2), [("γ = δ", 10), ("γ = 10 δ", 1)]):
        run = ab.simulate(
            "ramps",
            {"delta": delta, "enter": 0.004, "leave": 0.008},
            sites=500,
            density=0.33,
            time=40_000 * effort,
            burn_in=300 * effort,
            observe=ab.Hysteresis(every=5),
            rng=1,
            progress=True,
        )
        ab.plot_recording(run.recordings[0], ax).set_title(f"{title}; entry and exit at our rates")
    return figure


if __name__ == "__main__":
    draw().savefig("hysteresis.png")
