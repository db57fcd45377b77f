"""Paths in the plane of the diagram while cars enter and leave. Those two rates and the size are ours."""

import numpy as np
from matplotlib.figure import Figure

import abtasep as ab

# The density wanders about 0.33, where a large jam comes and goes on this ring.
RAMPS = {"enter": "0.0066", "leave": "0.0134"}
SITES = 500
# Each panel's title and δ, with γ = 10; and the colour and marker of its areas.
PANELS = [
    (r"control, no asymmetry: $\gamma = \delta$", 10, "#0072B2", "s"),
    (r"asymmetry: $\gamma = 10\,\delta$", 1, "#D55E00", "o"),
]
AREAS = {"area_rate": r"flow $\Phi_1$", "free_area_rate": r"unblocked flow $\Phi_2$"}


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8.8, 6.6), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[5, 2])
    loops = above.subplots(1, 2, sharex=True)
    areas = below.subplots()
    for index, (ax, (title, delta, colour, marker)) in enumerate(zip(loops, PANELS)):
        run = ab.simulate(
            "ramps",
            RAMPS | {"delta": delta},
            sites=SITES,
            density=0.33,
            time=50_000 * effort,
            burn_in=300 * effort,
            observe=ab.Hysteresis(every=1),
            rng=1,
            progress=True,
        )
        (path,) = run.recordings
        ab.plot_recording(path, ax).set_title(title)
        values, errors = np.transpose([(path[name], path[f"{name}_error"]) for name in AREAS])
        places = np.arange(len(AREAS)) + 0.3 * (index - 0.5)
        areas.errorbar(values, places, xerr=2 * errors, fmt=marker, color=colour, capsize=4, label=title)

    # One scale of flow for both panels, so that their areas can be compared by eye.
    span = max(np.ptp(ax.get_ylim()) for ax in loops)
    for ax in loops:
        middle = np.mean(ax.get_ylim())
        ax.set_ylim(middle - span / 2, middle + span / 2)
    areas.axvline(0, color="black", lw=0.8)
    areas.set_yticks(range(len(AREAS)), AREAS.values())
    areas.set(
        xlabel="area swept per unit of time, ± two standard errors; negative is clockwise", ylim=(1.5, -0.5)
    )
    areas.ticklabel_format(axis="x", scilimits=(0, 0), useMathText=True)
    areas.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    above.suptitle(f"{SITES} sites, with entry and exit at our rates")
    return figure


if __name__ == "__main__":
    draw().savefig("hysteresis.png")
