"""What a picture of the fundamental diagram needs beyond its table: more points of each theory, where its curve bends.

Every point comes from the method that made the table's rows, for the model that its `meta` describes. Nothing is
interpolated, and the table is left as it is.

Where free flow is metastable the diagram has two branches. Here `flow` is always that of the steady state, and
`free_flow` is the other.
"""

from __future__ import annotations

import math
import re
import time
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from abtasep._support.errors import AbtasepError
from abtasep._support.progress import progress_bar
from abtasep._support.results import Table
from abtasep._support.types import Floats, Row
from abtasep._support.wording import is_command
from abtasep.methods.diagram.method import Settings
from abtasep.methods.diagram.planner import METHODS, Runner, Task
from abtasep.methods.diagram.theories import Refined
from abtasep.models.base import made_by_the_program
from abtasep.models.files import AnyModel, model_from_dict
from abtasep.sim.simulation import simulate

USUAL_SECONDS = 3  # for each theory: a wait that surprises nobody, and enough for all but `refined`
_SHARE_OF_A_WAIT = 0.2  # four or five points of `refined` after the usual 19, which mend its peak
# A point of `refined` can take seconds. Fewer rows than this are taken for spot checks, which want no curve.
_LEAST_ROWS_OF_A_DEAR_CURVE = 8
_WIDEST_STEP = 0.05  # in density; bends are looked for once all steps are this short
_NARROWEST_STEP = 0.001  # under a pixel
# Of a curve's height. A smooth curve strays from its pieces by a quarter of the bound in `_bends`: under a pixel.
_SMOOTH = 0.003
_PEAK_WEIGHT = 4  # the peak is what a reader looks at, so if time is short it comes first
_LEAST_SHARE = 0.15  # a new point leaves this much of a step on either side, so that steps shrink
_DENSITY_DENOMINATOR = 10_000
_SAME_VALUE = 1e-6  # relative; a row may have been computed with other `digits`
# A table holds this flow only in the warning of `refined`.
_FREE_FLOW = re.compile(r"keeps a free flow of about (-?[\d.]+(?:e[-+]\d+)?)")
# A saved table may be damaged, or come from a model that this release refuses.
_CANNOT_REBUILD = (AbtasepError, KeyError, TypeError, ValueError, AttributeError)


class Point(NamedTuple):
    """One point of a theory, with NaN for what it does not give. `stable` is 1 or 0."""

    density: float
    flow: float = math.nan
    flow_error: float = math.nan
    variance: float = math.nan
    free_flow: float = math.nan
    stable: float = math.nan


def as_float(value: object) -> float:
    """Return a cell of a table as a float, or NaN if it is empty."""
    if value is None:
        return math.nan
    if isinstance(value, str) and "/" in value:
        return float(Fraction(value))  # a loaded table holds fractions as text
    return float(value)  # type: ignore[arg-type]


def _point(row: Row, warnings: Sequence[str]) -> Point:
    point = Point(*(as_float(row.get(name)) for name in Point._fields))
    # With two branches, a row's error only spans them.
    if row.get("jammed_flow") is not None:
        return point._replace(flow=as_float(row["jammed_flow"]), free_flow=point.flow, flow_error=math.nan)
    if found := _FREE_FLOW.search(" ".join(warnings)):
        return point._replace(free_flow=float(found[1]), flow_error=math.nan)
    return point


def _points_in(rows: Table, method: str) -> list[Point]:
    def warnings_of(row: Row) -> list[str]:
        label = f"{method} at density {as_float(row['density']):g}:"
        return [text for text in rows.warnings if text.startswith(label)]

    return sorted(_point(row, warnings_of(row)) for row in rows.rows)


def _model_of(table: Table) -> AnyModel:
    if table.meta.get("swept"):
        raise ValueError("the rows of a sweep have parameters of their own")
    with made_by_the_program():
        return model_from_dict(table.meta["definition"], table.meta["model"])


def _bends(density: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For each step, how far the curve may be from it, as a share of the curve's height; and where along the step.

    A curve that bends one way lies in the triangle between a step and the extensions of its two neighbours. The apex
    is in the middle if the curve is smooth, and at the corner if it has one.
    """
    widths = np.diff(density)
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / widths / np.fmax.reduce(abs(values))
        turns = np.pad(abs(np.diff(slopes)), 1, constant_values=np.nan)
        # At an end of the curve, take it to turn as it does at the step's other end.
        left = np.where(np.isnan(turns[:-1]), turns[1:], turns[:-1])
        right = np.where(np.isnan(turns[1:]), left, turns[1:])
        place = right / (left + right)
        return np.nan_to_num(widths * left * place), np.nan_to_num(place, nan=0.5)


def _next_density(points: Sequence[Point]) -> float | None:
    """Where one more point would help most; or None if the curve is smooth from end to end."""
    density, flow, _, variance, _, _ = np.array(points).T
    widths = np.diff(density)
    pieces = np.ceil(np.round(widths / _WIDEST_STEP, 2))
    if (pieces > 1).any():
        step = np.argmax(pieces > 1)
        return float(density[step] + widths[step] / pieces[step])
    distances, places = np.concatenate([[_bends(density, values)] for values in (flow, variance)]).swapaxes(
        0, 1
    )
    distances[(distances < _SMOOTH) | (widths < _NARROWEST_STEP)] = 0
    if not distances.any():
        return None
    peak = int(np.argmax(np.nan_to_num(abs(flow))))
    distances[0, max(peak - 1, 0) : peak + 1] *= _PEAK_WEIGHT
    quantity, step = np.unravel_index(np.argmax(distances), distances.shape)
    return float(
        density[step] + widths[step] * np.clip(places[quantity, step], _LEAST_SHARE, 1 - _LEAST_SHARE)
    )


def _computed(runner: Runner, method: str, density: float) -> Point:
    exact_density = Fraction(density).limit_denominator(_DENSITY_DENOMINATOR)
    try:
        found = runner.start(Task(method, exact_density, None), 0).finish()
    except AbtasepError:
        return Point(density)
    return _point(found.columns() | {"density": density}, found.warnings)


def _is_reproduced(runner: Runner, method: str, points: Sequence[Point]) -> bool:
    """Whether the method still gives a row of the table, which may have been edited, or saved before a correction."""
    point = points[len(points) // 2]
    try:
        found = runner.start(Task(method, Fraction(repr(point.density)), None), 0).finish()
    except AbtasepError:
        return False
    return math.isclose(as_float(found.flow), point.flow, rel_tol=_SAME_VALUE)


def seconds_after(wait: float, table: Table) -> float | None:
    """Return the `seconds` for a curve of someone who has just waited `wait` seconds for `table`."""
    seconds = wait * _SHARE_OF_A_WAIT
    is_worth_it = (
        seconds > USUAL_SECONDS and len(table.where(method=Refined.name).rows) >= _LEAST_ROWS_OF_A_DEAR_CURVE
    )
    return seconds if is_worth_it else None


def curve_of(rows: Table, method: str, seconds: float | None) -> list[Point]:
    """Return the points of one theory's `rows`, and as many more as `seconds` buy, in order of density.

    The last point may overrun the time. None is `USUAL_SECONDS`, or no time at all if a point may be dear. Only the
    rows are returned for a finite ring, and if the model or its theory cannot be made again.
    """
    points = _points_in(rows, method)
    is_dear = method == Refined.name and "approximation" in rows.column("kind")
    if seconds is None:
        is_unwise = is_dear and (
            len(points) < _LEAST_ROWS_OF_A_DEAR_CURVE or rows.meta.get("order") is not None
        )
        seconds = 0 if is_unwise else USUAL_SECONDS
    if seconds <= 0 or method not in METHODS or METHODS[method].is_finite:
        return points
    deadline = time.monotonic() + seconds
    try:
        order = None if rows.meta.get("order") is None else int(rows.meta["order"])
        runner = Runner(_model_of(rows), [method], Settings(order=order))
    except _CANNOT_REBUILD:
        return points
    if not is_dear and not _is_reproduced(runner, method, points):
        return points

    known = {point.density: point for point in points}
    known |= {end: _computed(runner, method, end) for end in (0.0, 1.0) if end not in known}
    with progress_bar(f"smoothing the curve of {method}", 0, is_command()) as report:
        while time.monotonic() < deadline and (density := _next_density(sorted(known.values()))) is not None:
            known[density] = _computed(runner, method, density)
            report(1)
    return sorted(known.values())


def flow_after_a_jam(table: Table, density: float) -> float:
    """Return the flow of the table's ring in a run of about a second that starts as one jam; or else NaN.

    If that is the free flow, the jam has dissolved: the ring is too small to keep one.
    """
    try:
        run = simulate(
            _model_of(table), sites=table.meta["sites"], density=density, start="jam", rng=table.meta["seed"]
        )
    except _CANNOT_REBUILD:
        return math.nan
    return run.flow
