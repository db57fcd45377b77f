"""A queue's state graph."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from abtasep.models.expressions import whole_number
from abtasep.models.files import ModelLike, load_model
from abtasep.models.mappings import queue_of
from abtasep.models.queues.levels import levels_of
from abtasep.plot.canvas import COLOURS, literal, panels
from abtasep.symbolic.printing import as_latex
from abtasep.symbolic.queues.algebra import QueueAlgebra
from abtasep.symbolic.queues.reversibility import state_graph

_KINDS = {1: "arrival", -1: "departure", 0: "switch"}
_BEND = 0.16


def plot_state_graph(
    model: ModelLike, parameters: Mapping[Any, Any] | None = None, *, levels: int = 4, ax: Axes | None = None
) -> Axes:
    """The recurrent states with up to `levels` clients. Rates that are short enough label their arrows."""
    queue, top = queue_of(load_model(model, parameters)), whole_number(levels, "levels", 1, 20)
    algebra = QueueAlgebra(levels_of(queue, symbolic=True))
    ax = panels(size=(1.9 * top + 2, 1.8 * len(queue.phases) + 1))[0] if ax is None else ax
    for (n, phase), edges in state_graph(algebra, range(top + 1)).items():
        ax.text(
            n, phase, str(n), ha="center", va="center", bbox={"boxstyle": "circle,pad=0.4", "fc": "white"}
        )
        for (m, other), rate in edges.items():
            colour = COLOURS[list(_KINDS).index(m - n)]
            style: dict[str, Any] = {
                "arrowstyle": "-|>",
                "mutation_scale": 12,
                "shrinkA": 12,
                "shrinkB": 12,
                "color": colour,
            }
            ax.add_patch(
                FancyArrowPatch((n, phase), (m, other), connectionstyle=f"arc3,rad={_BEND}", **style)
            )
            formula = algebra.field.expression(rate)
            if formula.count_ops() <= 3 and str(formula).isascii():
                # Off the middle, where diagonal arrows cross.
                along = 0.3 if m != n and other != phase else 0.5
                side = 2 * along * (1 - along) * _BEND
                x, y = (
                    n + along * (m - n) + side * (other - phase),
                    phase + along * (other - phase) - side * (m - n),
                )
                box = {"fc": "white", "ec": "none", "pad": 0.6}
                ax.text(
                    x, y, f"${as_latex(formula)}$", color=colour, ha="center", va="center", size=9, bbox=box
                )
    for colour, kind in zip(COLOURS, _KINDS.values()):
        ax.plot([], [], color=colour, label=kind)
    ax.set_yticks(range(len(queue.phases)), map(literal, queue.phases))
    ax.set(
        xlim=(-0.3, top + 0.3),
        ylim=(-0.45, len(queue.phases) - 0.7),
        xticks=[],
        aspect="equal",
        frame_on=False,
    )
    ax.set_title(literal(f"{queue.name}: clients and phase"), fontsize="medium")
    ax.tick_params(length=0)
    ax.legend(frameon=False, ncols=3, loc="lower center", fontsize="small", borderpad=0)
    return ax
