"""A queue's state graph: the number of clients across, and the phase upwards."""

from __future__ import annotations

import sympy as sp
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from abtasep._support.types import Parameters
from abtasep.models.expressions import whole_number
from abtasep.models.files import ModelLike, load_model
from abtasep.models.mappings import queue_of
from abtasep.models.queues.floors import above_floor, floor_of
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import QueueModel
from abtasep.plot.canvas import SMALL_TEXT, panels, style
from abtasep.plot.labels import literal, mathematics
from abtasep.symbolic.queues.algebra import QueueAlgebra
from abtasep.symbolic.queues.reversibility import rate_graph

MAX_LEVELS = 20
# By what a transition adds to the number of clients.
_NAMES = {1: "arrival", -1: "departure", 0: "switch"}
_STYLES = {step: style(index) for index, step in enumerate(_NAMES)}
_BEND = 0.16  # of an arrow's length, so that those in opposite directions do not overlap
_LEAST_INCHES = 6  # across, for the legend
_MOST_OPERATIONS = 3  # in a rate that still fits on its arrow


def _label_arrow(ax: Axes, source: tuple[int, int], target: tuple[int, int], rate: str, colour: str) -> None:
    across = target[0] - source[0]
    up = target[1] - source[1]
    along = 0.32 if up else 0.5  # between phases, arrows cross or pass each other in the middle
    aside = 2 * along * (1 - along) * _BEND  # the arrow is a quadratic Bézier curve
    x = source[0] + along * across + aside * up
    y = source[1] + along * up - aside * across
    box = {"fc": "white", "ec": "none", "pad": 0.6}
    ax.text(x, y, rate, color=colour, ha="center", va="center", size=12, bbox=box)


def _draw_transition(ax: Axes, source: tuple[int, int], target: tuple[int, int], rate: sp.Expr) -> bool:
    """`source` and `target` are (clients, phase). Returns whether the rate could be written on the arrow."""
    colour, dashes, _ = _STYLES[target[0] - source[0]]
    shape = {"connectionstyle": f"arc3,rad={_BEND}", "shrinkA": 12, "shrinkB": 12, "color": colour}
    # The head is drawn apart, since dashes would fray it.
    ax.add_patch(FancyArrowPatch(source, target, arrowstyle="-", linestyle=dashes, lw=1.2, **shape))  # type: ignore[arg-type]
    ax.add_patch(FancyArrowPatch(source, target, arrowstyle="-|>", mutation_scale=15, lw=0, **shape))  # type: ignore[arg-type]
    label = mathematics(rate) if rate.count_ops() <= _MOST_OPERATIONS else None
    if label:
        _label_arrow(ax, source, target, label, colour)
    return bool(label)


def _frame(ax: Axes, queue: QueueModel, top: int, steps: set[int], has_all_rates: bool) -> None:
    """Names the phases and the colours of the `steps` that occur, and leaves room below for the legend."""
    for step, name in _NAMES.items():
        if step in steps:
            ax.plot([], [], color=_STYLES[step].colour, ls=_STYLES[step].dashes, label=name)
    if not has_all_rates:
        ax.plot([], [], " ", label="(long rates are not written)")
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
    if steps:
        ax.legend(frameon=False, ncols=len(_NAMES) + 1, loc="lower center", fontsize=SMALL_TEXT, borderpad=0)


def plot_state_graph(
    model: ModelLike, parameters: Parameters | None = None, *, levels: int = 4, ax: Axes | None = None
) -> Axes:
    """Draw the recurrent states of a queue, and the transitions between them.

    Parameters
    ----------
    model : model, str or path
        A queue, or a lattice model that `as_queue` maps to one.
    parameters : dict, optional
        Values for some parameters. The others stay symbols. A rate that is short enough labels its arrow.
    levels : int
        The most clients to show, up to 20. For a queue that never empties, they count from its least length.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the model is no queue, and maps to none.

    Examples
    --------
    >>> ab.plot_state_graph("mm1", levels=2).get_title()
    'mm1: clients and phase'
    """
    queue = queue_of(load_model(model, parameters))
    top = whole_number(levels, "levels", 1, MAX_LEVELS)
    whole_queue = levels_of(queue, symbolic=True)
    floor = floor_of(whole_queue)
    algebra = QueueAlgebra(above_floor(whole_queue))
    with panels(ax, inches=(max(1.6 * top + 1.6, _LEAST_INCHES), 1.5 * len(queue.phases) + 0.4)) as (ax,):
        are_written = []
        steps = set()
        for source, transitions in rate_graph(algebra, range(top + 1)).items():
            clients = int(source.level)
            circle = {"boxstyle": "circle,pad=0.4", "fc": "white"}
            ax.text(clients, source.phase, str(floor + clients), ha="center", va="center", bbox=circle)
            for target, rate in transitions.items():
                ends = (clients, source.phase), (int(target.level), target.phase)
                steps.add(int(target.level) - clients)
                are_written.append(_draw_transition(ax, *ends, algebra.field.expression(rate)))
        _frame(ax, queue, top, steps, all(are_written))
    return ax
