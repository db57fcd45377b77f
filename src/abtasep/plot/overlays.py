"""Several diagrams on one pair of axes: the parts of a sweep, or tables drawn one after another.

Each gets colours of its own. The legend names the settings in which they differ, and the title those that they share.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from abtasep._support.results import Table
from abtasep._support.types import Meta, Row
from abtasep.methods.diagram.grid import column_of
from abtasep.plot.labels import literal, mixture, setting, title_of


def meta_of(table: Table) -> Meta:
    """Return a table's meta, in which a swept parameter has the value of the rows, or is left out if they differ."""
    parameters = dict(table.meta.get("parameters") or {})
    for name in table.meta.get("swept", ()):
        values = {row.get(column_of(name)) for row in table.rows}
        if len(values) == 1:
            parameters[name] = values.pop()
        else:
            parameters.pop(name, None)
    return table.meta | {"parameters": parameters}


def diagrams_in(table: Table) -> list[Table]:
    """Return a sweep's diagram for each set of parameters and each size; or any other table alone."""
    if "axes" not in table.meta:
        return [table]
    columns = ["sites", *map(column_of, table.meta["swept"])]
    parts: dict[tuple[object, ...], list[Row]] = {}
    for row in table.rows:
        parts.setdefault(tuple(row[name] for name in columns), []).append(row)
    return [Table(tuple(rows), table.meta | {"sites": sites}) for (sites, *_), rows in parts.items()]


def size_of(meta: Meta) -> str:
    """Return the finite ring in words."""
    return " or ".join(f"{sites:,}" for sites in np.ravel(meta.get("sites") or [])) + " sites"


@dataclass
class Layer:
    """One diagram on the axes. Each of its series has its own label, and that which was last `shown` for it."""

    meta: Meta
    colours: int  # how many it has taken
    labels: dict[Artist, str]
    shown: dict[Artist, str]

    def settings(self) -> list[str]:
        """Return the model and its parameters in words."""
        parameters = self.meta["parameters"].items()
        model = literal(self.meta.get("model", ""))
        return [model, *mixture(self.meta), *(setting(name, value) for name, value in parameters)]


def layers_on(ax: Axes) -> list[Layer]:
    """Return the diagrams that are on `ax`. They are kept on the axes, so that they go when those do."""
    layers: list[Layer] = vars(ax).setdefault("_abtasep_layers", [])
    # The user may have cleared the axes.
    still_there = {*ax.get_children(), *ax.containers}
    layers[:] = [layer for layer in layers if not still_there.isdisjoint(layer.labels)]
    return layers


def _tell_apart(layers: list[Layer]) -> None:
    shared = set.intersection(*(set(layer.settings()) for layer in layers))
    labels: dict[Artist, str] = {}
    for layer in layers:
        own = [words for words in layer.settings() if words not in shared]
        labels |= {series: ", ".join([label, *own]) for series, label in layer.labels.items()}
    counts = Counter(labels.values())
    has_sizes = len({size_of(layer.meta) for layer in layers}) > 1
    for layer in layers:
        for series, shown in layer.shown.items():
            if series.get_label() == shown:  # or else the user has renamed it
                # A theory's curve is that of the infinite ring, so the size is only its table's.
                size = f", table of {size_of(layer.meta)}" if has_sizes and counts[labels[series]] > 1 else ""
                layer.shown[series] = labels[series] + size
                series.set_label(layer.shown[series])


@contextmanager
def new_layer(ax: Axes, table: Table, colours: int) -> Iterator[None]:
    """Take what is drawn on `ax` meanwhile as the diagram of `table`, and tell it from those already there."""
    layers = layers_on(ax)
    before = set(ax.get_legend_handles_labels()[0])
    yield
    labels = {series: label for series, label in zip(*ax.get_legend_handles_labels()) if series not in before}
    layers.append(Layer(meta_of(table), colours, labels, dict(labels)))
    _tell_apart(layers)


def shared_title(ax: Axes, table: Table) -> str:
    """Return the title of `table`, without what the other diagrams on `ax` do not share."""
    meta = meta_of(table)
    others = [layer.meta for layer in layers_on(ax)]
    if any(other.get("model") != meta.get("model") for other in others):
        return ""
    shared = {
        name: value
        for name, value in meta["parameters"].items()
        if all(other["parameters"].get(name) == value for other in others)
    }
    is_mix_shared = all(other.get("mix") == meta.get("mix") for other in others)
    return title_of(meta | {"parameters": shared, "mix": meta.get("mix") if is_mix_shared else None})
