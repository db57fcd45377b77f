"""The state graphs of the two examples and of the jam queue, as we read them from the equations."""

from matplotlib.figure import Figure

import abtasep as ab


def draw(effort: float = 1) -> Figure:
    figure = Figure(figsize=(8, 10), layout="constrained")
    for ax, model in zip(figure.subplots(3), ["example1", "example2", "jam-queue"]):
        ab.plot_state_graph(model, ax=ax)
    return figure


if __name__ == "__main__":
    draw().savefig("state-graphs.png")
