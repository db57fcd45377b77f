"""What all pictures share: axes without a window, colours, and saving."""

import io
import os
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abtasep._support.output import PLOT_SUFFIXES, check_output, write_atomically

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442")


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """A flat array of axes on a new figure; `size` is that of one, in inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure.subplots(rows, columns, squeeze=False).ravel()


def axes(ax: Axes | None) -> Axes:
    return panels()[0] if ax is None else ax


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def title_of(meta: dict[str, Any]) -> str:
    values = meta.get("parameters")
    listed = (
        ", ".join(f"{name} = {value}" for name, value in values.items()) if isinstance(values, dict) else ""
    )
    title = f"{meta.get('model', '')}: {listed}" if listed else str(meta.get("model", ""))
    return literal(title if len(title) <= 76 else title[:73] + "...")


def finish(ax: Axes, x: str, y: str, title: str = "") -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax


def save_plot(picture: Any, path: str | os.PathLike[str]) -> None:
    """Write axes or a figure as PNG, SVG or PDF, whole or not at all."""
    target, content = check_output(path, PLOT_SUFFIXES), io.BytesIO()
    picture.figure.savefig(content, format=target.suffix[1:].lower(), dpi=130)
    write_atomically(target, content.getvalue())
