"""What all pictures share: axes without a window, colours, titles, and saving."""

import io
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abtasep._support.output import PLOT_SUFFIXES, check_output, write_atomically
from abtasep._support.types import PathLike

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442")
PANEL_INCHES = (6.4, 4.2)
_LONGEST_TITLE = 76  # characters that fit across such a panel
_DOTS_PER_INCH = 130


def panels(columns: int = 1, size: tuple[float, float] = PANEL_INCHES) -> list[Axes]:
    """Return a row of axes on a new figure. `size` is the width and height of each, in inches."""
    width, height = size
    figure = Figure(figsize=(width * columns, height), layout="constrained")
    return list(figure.subplots(1, columns, squeeze=False).ravel())


def axes(ax: Axes | None) -> Axes:
    """Return the user's axes, or new ones."""
    return panels()[0] if ax is None else ax


def literal(text: object) -> str:
    """Return a user's text in a form that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def title_of(meta: Mapping[str, object]) -> str:
    """Return the model's name and its parameters, cut to one line."""
    title = str(meta.get("model", ""))
    parameters = meta.get("parameters")
    if isinstance(parameters, dict) and parameters:
        title += ": " + ", ".join(f"{name} = {value}" for name, value in parameters.items())
    if len(title) > _LONGEST_TITLE:
        title = title[: _LONGEST_TITLE - len("...")] + "..."
    return literal(title)


def finish(ax: Axes, x: str, y: str, title: str = "") -> Axes:
    """Label the axes, add a legend if anything has a label, and return them."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize="medium")
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(frameon=False, fontsize="small")
    return ax


def save_plot(picture: Axes | Figure, path: PathLike) -> None:
    """Write a picture to a file, whole or not at all.

    Parameters
    ----------
    picture : matplotlib Axes or Figure
        For axes, their whole figure is written.
    path : str or path
        Its suffix, ``.png``, ``.svg`` or ``.pdf``, chooses the format.

    Raises
    ------
    InputError
        If the suffix is none of those, or the file cannot be written.

    Examples
    --------
    >>> table = ab.fundamental_diagram("tasep", method="jam")
    >>> ab.save_plot(ab.plot_diagram(table), "tasep.svg")
    """
    target = check_output(path, PLOT_SUFFIXES)
    figure = picture.figure
    while not isinstance(figure, Figure):
        figure = figure.figure  # from a subfigure to the one that holds it
    content = io.BytesIO()
    figure.savefig(content, format=target.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    write_atomically(target, content.getvalue())
