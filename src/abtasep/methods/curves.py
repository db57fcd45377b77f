"""What a picture of the fundamental diagram needs beyond its table: more points of each theory, where its curve bends.

Every point comes from the method that made the table's rows, for the model that its `meta` describes. Nothing is
interpolated, and the table is left as it is.

Where free flow is metastable the diagram has two branches. Here `flow` is always that of the steady state, and
`free_flow` is the other.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abtasep._support.errors import AbtasepError, warn
from abtasep._support.progress import progress_bar
from abtasep._support.results import Table
from abtasep._support.types import Floats, Row
from abtasep._support.wording import is_command, worded
from abtasep.methods.diagram.method import Settings
from abtasep.methods.diagram.planner import METHODS, Runner, Task
from abtasep.methods.diagram.theories import Refined
from abtasep.models.base import made_by_the_program
from abtasep.models.files import AnyModel, model_from_dict
from abtasep.sim.simulation import simulate

# The time for each theory's curve. The command can take longer, since it shows its progress and can be stopped.
_SECONDS_IN_PYTHON = 3  # a wait that surprises nobody
_SECONDS_OF_THE_COMMAND = 60  # a curve from end to end, even at a few seconds a point
_SECONDS_OF_THE_COMMAND_IF_DEAR = 15  # a few points of `refined`, which mend its peak
# A point of `refined` can take seconds. Fewer rows than this are taken for spot checks, which want no curve.
_LEAST_ROWS_OF_A_DEAR_CURVE = 8
_WIDEST_STEP = 0.05  # in density; bends are looked for once all steps are this short
_NARROWEST_STEP = 0.001  # under a pixel
# Of a curve's height. A smooth curve strays from its pieces by a quarter of the bound in `_Bend`: under a pixel.
_SMOOTH = 0.003
_PEAK_WEIGHT = 4  # the peak is what a reader looks at, so if time is short it comes first
_LEAST_SHARE = 0.15  # a new point leaves this much of a step on either side, so that steps shrink
_DENSITY_DENOMINATOR = 10_000
_SAME_VALUE = 1e-6  # relative; a row may have been computed with other `digits`
_ROUNDING = 1e-12  # of the largest flow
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


class Curve(NamedTuple):
    """Points in order of density. It `is_coarse` if it needs more of them than it got."""

    points: list[Point]
    is_coarse: bool = False


POINT_COLUMNS = (*Point._fields, "jammed_flow")


def point_from(values: Mapping[str, float]) -> Point:
    """Return the point of a row, whose `values` are those of `POINT_COLUMNS`, with NaN for what it lacks."""
    point = Point(*(values[name] for name in Point._fields))
    if not math.isnan(values["jammed_flow"]):
        point = point._replace(flow=values["jammed_flow"], free_flow=point.flow)
    # With two branches, a row's error only spans them.
    return point if math.isnan(point.free_flow) else point._replace(flow_error=math.nan)


def _model_of(table: Table) -> AnyModel:
    if table.meta.get("swept"):
        raise ValueError("the rows of a sweep have parameters of their own")
    with made_by_the_program():
        return model_from_dict(table.meta["definition"], table.meta["model"])


class _Bend(NamedTuple):
    """Where a curve may be furthest from one of its straight steps.

    A curve that bends one way lies in the triangle between a step and the extensions of its two neighbours. The apex
    is in the middle if the curve is smooth, and at the corner if it has one. The `distance` from step to apex, and the
    apex's `height`, are shares of the curve's height.
    """

    distance: float
    density: float
    height: float


def _bends(density: Floats, values: Floats) -> list[_Bend]:
    """The bend of each step that is wide enough to split, and has values at both ends."""
    heights = values / (np.nan_to_num(abs(values)).max() or 1)
    widths = np.diff(density)
    slopes = np.diff(heights) / widths
    # How much the slope changes at each point. At an end of the curve, or of a gap, that is not known.
    turns = [math.nan, *abs(np.diff(slopes)), math.nan]
    bends = []
    for step, width in enumerate(widths):
        left, right = turns[step], turns[step + 1]
        if math.isnan(left):
            left = right
        if math.isnan(right):
            right = left
        if width >= _NARROWEST_STEP and left + right > 0:
            share = right / (left + right)  # of the step, up to the apex
            distance = left * share * width
            height = abs(heights[step] + slopes[step] * share * width) + distance
            where = density[step] + width * np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
            bends.append(_Bend(distance, float(where), height))
    return bends


def _in_the_widest_step(points: Sequence[Point]) -> float | None:
    """A density near the middle of the widest step; or None if no step is too wide."""
    start, end = max(pairwise(point.density for point in points), key=lambda step: step[1] - step[0])
    pieces = math.ceil(round((end - start) / _WIDEST_STEP, 2))
    return start + (end - start) * (pieces // 2) / pieces if pieces > 1 else None


def _at_the_worst_bend(points: Sequence[Point]) -> float | None:
    """The density at which the flow or the variance may be furthest from its line; or None if both are smooth."""
    density, flow, variance = np.transpose([(point.density, point.flow, point.variance) for point in points])
    of_the_flow = _bends(density, flow)
    peak = max(of_the_flow, key=lambda bend: bend.height, default=None)
    visible = [bend for bend in of_the_flow + _bends(density, variance) if bend.distance >= _SMOOTH]
    if not visible:
        return None
    return max(visible, key=lambda bend: bend.distance * (_PEAK_WEIGHT if bend is peak else 1)).density


def _next_density(points: Sequence[Point]) -> float | None:
    """Where one more point would help most; or None if the curve is smooth from end to end."""
    return _in_the_widest_step(points) or _at_the_worst_bend(points)


def _computed(runner: Runner, row_task: Task, density: float) -> Point:
    exact_density = Fraction(density).limit_denominator(_DENSITY_DENOMINATOR)
    return _point_at(runner, row_task, exact_density)._replace(density=density)


def _point_at(runner: Runner, row_task: Task, density: Fraction) -> Point:
    try:
        found = runner.start(row_task._replace(density=density), 0).finish()
    except AbtasepError:
        return Point(float(density))
    row: Row = found.columns() | {"density": density, "free_flow": found.free_flow}
    return point_from(
        {name: math.nan if row.get(name) is None else float(row[name]) for name in POINT_COLUMNS}
    )


def _is_reproduced(runner: Runner, row_task: Task, points: Sequence[Point]) -> bool:
    """Whether the method still gives a row of the table, which may have been edited, or saved before a correction."""
    with_a_flow = [point for point in points if not math.isnan(point.flow)]
    if not with_a_flow:
        return True
    point = with_a_flow[len(with_a_flow) // 2]
    found = _point_at(runner, row_task, Fraction(repr(point.density)))
    # A density such as 1/3 is a float in the table, and a flow that is 0 there is not quite 0 at the float.
    rounding = _ROUNDING * max(abs(point.flow) for point in with_a_flow)
    return math.isclose(found.flow, point.flow, rel_tol=_SAME_VALUE, abs_tol=rounding)


def _is_dear(rows: Table) -> bool:
    return rows.rows[0]["method"] == Refined.name and "approximation" in rows.column("kind")


def _default_seconds(rows: Table) -> float:
    """The time for the curve of one theory's `rows`, unless the user gives one."""
    if not _is_dear(rows):
        return _SECONDS_OF_THE_COMMAND if is_command() else _SECONDS_IN_PYTHON
    # At a high order, even one point can take minutes.
    if len(rows.rows) < _LEAST_ROWS_OF_A_DEAR_CURVE or rows.meta.get("order") is not None:
        return 0
    return _SECONDS_OF_THE_COMMAND_IF_DEAR if is_command() else _SECONDS_IN_PYTHON


def curve_through(points: list[Point], rows: Table, seconds: float | None) -> Curve:
    """Return the `points` of one theory's `rows`, and as many more as `seconds` buy. The last may overrun the time.

    Nothing is added for a finite ring, for a sweep of parameters, or if the theory does not give the rows again.
    """
    method = rows.rows[0]["method"]
    if seconds == 0 or method not in METHODS or METHODS[method].is_finite or rows.meta.get("swept"):
        return Curve(points)
    seconds = seconds or _default_seconds(rows)
    if not seconds:
        return Curve(points, is_coarse=True)
    try:
        order = None if rows.meta.get("order") is None else int(rows.meta["order"])
        mix = {name: Fraction(share) for name, share in rows.meta.get("mix", {}).items()}
        runner = Runner(_model_of(rows), [method], Settings(order=order, mix=mix or None))
        row_task = Task(method, None, None, mix=tuple(mix.items()))
    except _CANNOT_REBUILD:
        warn(f"only the rows of {method} are drawn, since the table's model cannot be built again")
        return Curve(points, is_coarse=True)
    if not _is_dear(rows) and not _is_reproduced(runner, row_task, points):
        warn(f"only the rows of {method} are drawn, since it gives other values for the table's model")
        return Curve(points, is_coarse=True)

    known = {point.density: point for point in points}
    known |= {end: _computed(runner, row_task, end) for end in (0.0, 1.0) if end not in known}
    deadline = time.monotonic() + seconds
    with progress_bar(f"smoothing the curve of {method}", 0, is_command()) as report:
        while (density := _next_density(sorted(known.values()))) is not None and time.monotonic() < deadline:
            known[density] = _computed(runner, row_task, density)
            report(1)
    points = sorted(known.values())
    if _in_the_widest_step(points):
        advice = worded(python="give plot_diagram more `seconds`", command="give fd more values of --density")
        warn(f"the curve of {method} is coarse, with {len(points)} points after {seconds:g} s; {advice}")
    return Curve(points, is_coarse=density is not None)


def flow_after_a_jam(table: Table, density: float) -> float:
    """Return the flow of the table's ring in a run of about a second that starts as one jam; or else NaN.

    If that is the free flow, the jam has dissolved: the ring is too small to keep one.
    """
    try:
        run = simulate(
            _model_of(table),
            sites=table.meta["sites"],
            density=density,
            mix=table.meta.get("mix"),
            start="jam",
            rng=table.meta["seed"],
        )
    except _CANNOT_REBUILD:
        return math.nan
    return run.flow
