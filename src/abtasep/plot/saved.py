"""The picture that belongs to a table, such as one loaded from a file."""

import numpy as np
from matplotlib.axes import Axes

from abtasep._support.errors import InputError
from abtasep._support.results import Table
from abtasep.plot.deviations import plot_current, plot_deviations
from abtasep.plot.diagram import plot_diagram
from abtasep.plot.recordings import plot_recording
from abtasep.plot.sweep import plot_sweep
from abtasep.plot.wave import plot_profile
from abtasep.sim.observers.recording import Recording


def _recording(table: Table) -> Recording:
    """Rows repeat what the arrays held once, such as the times."""
    shapes = table.meta["shapes"]
    whole = np.broadcast_shapes(*shapes.values())
    data = {}
    for name, shape in shapes.items():
        kept = (0,) * (len(whole) - len(shape)) + tuple(map(slice, shape))
        data[name] = np.reshape(table.column(name), whole)[kept]
    return Recording(table.meta["observer"], data, table.meta["summary"], table.meta)


def plot_table(table: Table, ax: Axes | None = None) -> Axes:
    """Draw a diagram, a sweep, large deviations, a recording or a wave's profile, whichever the table holds."""
    pictures = {
        "method": plot_diagram,
        "K": plot_deviations,
        "scgf": plot_current,
        "density_slow": plot_profile,
    }
    try:
        if "observer" in table.meta:
            return plot_recording(_recording(table), ax)
        for column, draw in pictures.items():
            if column in table.columns:
                return (plot_sweep if "axes" in table.meta else draw)(table, ax)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"the table is damaged, and cannot be drawn: {error!r:.100}") from None
    raise InputError(
        "this table has no picture; diagrams, sweeps, deviations, recordings and wave profiles do"
    )
