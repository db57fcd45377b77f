"""What all pictures share: their figures, the styles of their series, legends, and saving.

A picture is drawn on a figure that pyplot does not know. Once it is complete, `hand_to_pyplot` makes it known, so that
a notebook and `plt.show` show it. The command never loads pyplot.
"""

import io
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Literal, NamedTuple, TypeAlias
from weakref import WeakSet

from matplotlib import is_interactive, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from abtasep._support.output import PLOT_SUFFIXES, check_output, write_atomically
from abtasep._support.types import PathLike
from abtasep._support.wording import is_command
from abtasep.plot.labels import HIDDEN_SPACE

Dashes: TypeAlias = str | tuple[float, tuple[float, ...]]
Place: TypeAlias = Literal["best", "upper left", "upper right", "beside", "below"]

# Okabe and Ito's palette, which colour-blind readers can tell apart; without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# Five of each against six colours, so that thirty series differ.
_DASHES: tuple[Dashes, ...] = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv"
PANEL_INCHES = (6.4, 4.2)
TWO_PANELS_INCHES = (8.8, 4.2)  # text of the usual size is still legible when a page shows this width
SMALL_TEXT = 9  # points
_DOTS_PER_INCH = 200  # a panel fills the height of a projector
MOST_LEGEND_ROWS = 8
_LEGEND_DROP = 0.5  # inches from the axes to a legend below them: past the ticks and the label
_MOST_LEGEND_ROWS_BESIDE = 16

_handed_over: WeakSet[Figure] = WeakSet()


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


def ink() -> str:
    """Return the colour of what has none of its own: black, or white in a dark style."""
    return str(to_hex(rcParams["text.color"]))


def _whole_figure(picture: Axes | Figure) -> Figure:
    figure = picture.figure
    while not isinstance(figure, Figure):
        figure = figure.figure  # from a subfigure to the one that holds it
    return figure


def hand_to_pyplot(figure: Figure) -> None:
    """Give `figure` to pyplot; but not for the command, nor in a thread, where no window may be made.

    It becomes the current figure, unless that is one of the user's.
    """
    if is_command() or threading.current_thread() is not threading.main_thread():
        return
    from matplotlib import pyplot

    current = pyplot.gcf() if pyplot.get_fignums() else None
    try:
        pyplot.figure(FigureClass=lambda *_, **__: figure)  # type: ignore[arg-type]
    except ImportError:
        return  # the backend that the user has set does not load, but the picture can still be saved
    _handed_over.add(figure)
    if current is not None and current not in _handed_over:
        pyplot.figure(current)


def _close_in_a_notebook(figure: Figure, **_: object) -> None:
    from matplotlib import pyplot

    if "inline" in pyplot.get_backend():
        pyplot.close(figure)


def show_only_once(figure: Figure) -> None:
    """Keep a notebook from showing `figure` twice: as a cell's value, and then as one that pyplot has open."""
    figure._repr_mimebundle_ = partial(_close_in_a_notebook, figure)  # type: ignore[attr-defined]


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


def legend(
    ax: Axes, handles: Sequence[Artist] | None = None, *, place: Place = "best", title: str | None = None
) -> None:
    """Name the `handles`, by default all that has a label.

    A long legend always goes beside the axes, where it hides nothing.
    """
    shown = ax.get_legend_handles_labels()[0] if handles is None else handles
    if not shown:
        return
    put = partial(ax.legend, handles=shown, title=title, fontsize=SMALL_TEXT, title_fontsize=SMALL_TEXT)
    if place == "beside" or len(shown) > MOST_LEGEND_ROWS:
        box = put(
            loc="upper left", bbox_to_anchor=(1, 1), ncols=math.ceil(len(shown) / _MOST_LEGEND_ROWS_BESIDE)
        )
    elif place == "below" and _whole_figure(ax).get_layout_engine():
        lowered = ax.transAxes + ScaledTranslation(0, -_LEGEND_DROP, ax.figure.dpi_scale_trans)
        box = put(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=lowered, alignment="left")
    else:
        # A figure with a fixed layout has no room below its axes.
        box = put(loc="best" if place == "below" else place)
    box.get_frame().set_linewidth(0)
    for text in box.get_texts():
        text.set_text(text.get_text().removeprefix(HIDDEN_SPACE))


def finish(ax: Axes, x: str, y: str, title: str = "", *, has_legend: bool = False) -> Axes:
    """Label the axes, add a legend unless the picture has placed its own, and return them."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize="medium")
    if not has_legend:
        legend(ax)
    return ax


def save_plot(picture: Axes | Figure, path: PathLike) -> None:
    """Write a picture to a file, whole or not at all.

    In a script, pyplot then forgets a figure that this package made, so a loop need not close them. It can still be
    changed and saved again. Your own figures stay open, and so do all in a notebook or after ``plt.ion()``.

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
    if figure in _handed_over and not is_interactive():
        from matplotlib import pyplot

        pyplot.close(figure)
