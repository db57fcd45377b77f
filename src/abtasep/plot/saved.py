"""The picture that belongs to a table, such as one loaded from a file."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.errors import InputError
from abtasep._support.results import Table
from abtasep.plot.deviations import plot_current, plot_deviations
from abtasep.plot.diagram import plot_diagram
from abtasep.plot.recordings import plot_recording
from abtasep.plot.roads import plot_exact_profile
from abtasep.plot.sweep import plot_sweep
from abtasep.plot.wave import plot_wave_profile
from abtasep.sim.observers.recording import Recording

# By the column that marks that kind of table. A sweep has a diagram's columns, and is told by the `axes` in its meta.
_PICTURES: dict[str, Callable[[Table, Axes | None], Axes]] = {
    "method": plot_diagram,
    "K": plot_deviations,
    "scgf": plot_current,
    "density_slow": plot_wave_profile,
    "site": plot_exact_profile,
}


def _as_recording(table: Table) -> Recording:
    """Undoes `Recording.table`, whose rows repeat what an array held once, such as the times."""
    shapes = table.meta["shapes"]
    whole_shape = np.broadcast_shapes(*shapes.values())
    data = {}
    for name, shape in shapes.items():
        added_axes = (0,) * (len(whole_shape) - len(shape))
        own_part = tuple(slice(length) for length in shape)
        data[name] = np.reshape(table.column(name), whole_shape)[added_axes + own_part]
    return Recording(table.meta["observer"], data, table.meta["summary"], table.meta)


def _draw(table: Table, ax: Axes | None) -> Axes:
    if "observer" in table.meta:
        return plot_recording(_as_recording(table), ax)
    for column, draw in _PICTURES.items():
        if column in table.columns:
            return plot_sweep(table, ax) if "axes" in table.meta else draw(table, ax)
    raise InputError("this table has no picture; diagrams, sweeps, deviations, recordings and profiles do")


def plot_table(table: Table, ax: Axes | None = None) -> Axes:
    """Draw whichever picture belongs to a table.

    Parameters
    ----------
    table : Table
        A diagram, a sweep, large deviations, a recording, or the profile of a wave or of an exact solution. It may
        come from `load_table`.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the table is of another kind, or is damaged.

    Examples
    --------
    >>> current = ab.exact("tasep", sites=5, cars=2).current_deviations()
    >>> ab.plot_table(current).get_ylabel()
    'rate function $I$, per unit of time'
    """
    try:
        return _draw(table.table(), ax)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"the table is damaged, and cannot be drawn: {error!r:.100}") from None
