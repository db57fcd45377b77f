"""What all pictures share: their figures, the styles of their series, legends, and saving.

A picture is drawn on a figure that pyplot does not know. Once it is complete, `hand_to_pyplot` makes it the current
figure, so that a notebook shows it, and `plt.show` and `plt.savefig` find it. The command never loads pyplot.
"""

import io
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Literal, NamedTuple, TypeAlias
from weakref import WeakSet

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abtasep._support.output import PLOT_SUFFIXES, check_output, write_atomically
from abtasep._support.types import PathLike
from abtasep._support.wording import is_command
from abtasep.plot.labels import HIDDEN_SPACE

Dashes: TypeAlias = str | tuple[float, tuple[float, ...]]
Place: TypeAlias = Literal["best", "upper left", "upper right", "lower left", "beside"]

# Okabe and Ito's palette, which colour-blind readers can tell apart; without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# Five of each against six colours, so that thirty series differ.
_DASHES: tuple[Dashes, ...] = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv"
PANEL_INCHES = (6.4, 4.2)
TWO_PANELS_INCHES = (8.8, 4.2)  # text of the usual size is still legible when a page shows this width
SMALL_TEXT = 9  # points
_DOTS_PER_INCH = 200  # a panel fills the height of a projector
_MOST_LEGEND_ROWS = 8
_MOST_LEGEND_ROWS_BESIDE = 16

# The figures that were handed to pyplot, and the one among them that was saved last.
_handed_over: WeakSet[Figure] = WeakSet()
_last_saved: WeakSet[Figure] = WeakSet()


class Style(NamedTuple):
    """How a series looks. It differs from the others in more than its colour."""

    colour: str
    dashes: Dashes
    marker: str


def style(index: int) -> Style:
    """Return the style of the series with this number."""
    return Style(
        COLOURS[index % len(COLOURS)], _DASHES[index % len(_DASHES)], _MARKERS[index % len(_MARKERS)]
    )


def _whole_figure(picture: Axes | Figure) -> Figure:
    figure = picture.figure
    while not isinstance(figure, Figure):
        figure = figure.figure  # from a subfigure to the one that holds it
    return figure


def _show_only_once(figure: Figure, **_: object) -> None:
    """A notebook calls this as it shows `figure`. At the cell's end it would show it again, if pyplot still had it."""
    from matplotlib import pyplot

    if "inline" in pyplot.get_backend():
        pyplot.close(figure)


def hand_to_pyplot(figure: Figure) -> None:
    """Make `figure` pyplot's current one; but not for the command, nor in a thread, where no window may be made."""
    if is_command() or threading.current_thread() is not threading.main_thread():
        return
    from matplotlib import pyplot

    try:
        pyplot.figure(FigureClass=lambda *_, **__: figure)  # type: ignore[arg-type]
    except ImportError:
        return  # the backend that the user has set does not load, but the picture can still be saved
    figure._repr_mimebundle_ = partial(_show_only_once, figure)  # type: ignore[attr-defined]
    _handed_over.add(figure)


@contextmanager
def panels(
    ax: Axes | None, widths: Sequence[float] = (1,), inches: tuple[float, float] = PANEL_INCHES
) -> Iterator[list[Axes]]:
    """Give the user's axes alone; or else a row of new ones with these relative `widths`, on a figure of `inches`."""
    if ax is not None:
        yield [ax]
        return
    figure = Figure(figsize=inches, layout="constrained")
    row = list(figure.subplots(1, len(widths), squeeze=False, width_ratios=widths).ravel())
    yield row
    figure.sca(row[0])
    hand_to_pyplot(figure)


def legend(ax: Axes, handles: Sequence[Artist] | None = None, *, place: Place = "best") -> None:
    """Name the `handles`, by default all that has a label.

    A long legend always goes beside the axes, where it hides nothing.
    """
    shown = ax.get_legend_handles_labels()[0] if handles is None else handles
    if not shown:
        return
    if place == "beside" or len(shown) > _MOST_LEGEND_ROWS:
        columns = math.ceil(len(shown) / _MOST_LEGEND_ROWS_BESIDE)
        box = ax.legend(
            handles=shown, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, fontsize=SMALL_TEXT
        )
    else:
        box = ax.legend(handles=shown, loc=place, fontsize=SMALL_TEXT)
    box.get_frame().set_linewidth(0)
    for text in box.get_texts():
        text.set_text(text.get_text().removeprefix(HIDDEN_SPACE))


def finish(ax: Axes, x: str, y: str, title: str = "", *, keeps_legend: bool = False) -> Axes:
    """Label the axes, add a legend unless the picture has placed its own, and return them."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize="medium")
    if not keeps_legend:
        legend(ax)
    return ax


def _close_the_one_saved_before(figure: Figure) -> None:
    """So a loop that draws and saves keeps one figure open, and a single picture can still be shown."""
    from matplotlib import pyplot

    for earlier in list(_last_saved):
        if earlier is not figure:
            pyplot.close(earlier)
    _last_saved.clear()
    _last_saved.add(figure)


def save_plot(picture: Axes | Figure, path: PathLike) -> None:
    """Write a picture to a file, whole or not at all.

    Of the figures that this package made and saved, only the latest stays open in pyplot, so a loop need not close
    them. Figures that you made are left alone.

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
    figure = _whole_figure(picture)
    content = io.BytesIO()
    figure.savefig(content, format=target.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    write_atomically(target, content.getvalue())
    if figure in _handed_over:
        _close_the_one_saved_before(figure)
