"""The paper's figures. Each module is a script over the public API: copy it, change it, and run it.

Its `draw(effort)` returns a Matplotlib figure; `effort` scales the simulated time.
"""

import importlib
import inspect
import pkgutil
from types import ModuleType
from typing import TYPE_CHECKING

from abtasep._support.words import read_word

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_names() -> list[str]:
    """List the paper's figures.

    Returns
    -------
    list of str
        The names that `figure` takes.

    Examples
    --------
    >>> "soliton" in ab.figure_names()
    True
    """
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def script(name: str) -> ModuleType:
    """Return the module that draws a figure."""
    name = read_word("figure", name, figure_names())
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}")


def figure(name: str, *, effort: float = 1) -> "Figure":
    """Redraw one of the paper's figures.

    Parameters
    ----------
    name : str
        One of `figure_names`.
    effort : float
        Multiplies the simulated time. Less is quicker and noisier.

    Returns
    -------
    matplotlib Figure
        A notebook or ``plt.show()`` shows it. Write it with `save_plot`.

    Raises
    ------
    InputError
        If there is no such figure.

    Examples
    --------
    >>> len(ab.figure("state-graphs").axes)
    3
    """
    # Here, so that listing the names does not load Matplotlib.
    from abtasep.plot.canvas import hand_to_pyplot, show_only_once

    drawn: Figure = script(name).draw(effort)
    hand_to_pyplot(drawn)
    show_only_once(drawn)
    return drawn


def source(name: str) -> str:
    """Return the text of a figure's script."""
    return inspect.getsource(script(name))
