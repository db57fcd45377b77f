"""Two searches over a finite but huge range of levels: where a formula stops being positive, and where it is smooth.

Both are bisections. If the bounds of `enclosures` show that a whole range is fine, it is dropped, and otherwise it is
split in two. No level is skipped, since a range is dropped only on a proof. Wide ranges are split in the middle of
log n, so that 10^300 levels take few steps.

*Smooth* means that the formula extends to an analytic function in a sector of the complex plane around the real axis,
and is not much larger there than on the axis. A kink, a narrow bump or a cliff fails this test. The error of the
trapezoid rule falls exponentially with the width of such a region, so a sum over smooth levels can be replaced by a
quadrature with few nodes.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import sympy as sp
from mpmath import mpf

from abtasep.models.asymptotics.enclosures import Box, enclose, enclose_off_axis, enclose_tightly, polar_box
from abtasep.models.asymptotics.intervals import (
    INFINITY,
    Interval,
    Undefined,
    between,
    high,
    hull,
    iv,
    low,
    point,
)

# How many ranges each search tries before it gives up. More would settle harder formulas, and delay a refusal. A test
# of smoothness takes many complex boxes, and so gets fewer.
_MAX_RANGES_FOR_SIGN = 3_000
_MAX_RANGES_FOR_SMOOTHNESS = 300
# A range narrower than 1 part in this many is not split further. It is a little under half of the intervals' 256 bits.
_RESOLUTION = 2**120
# A range whose ends differ by more than this factor is split at their geometric mean.
_WIDE_RATIO = 4

# Half the opening of the sector, in radians. It is below pi/4, beyond which even a Gaussian grows.
SECTOR = 0.65
# How many times larger than on the axis a smooth formula may be. The quadrature's error grows in proportion, while a
# smaller factor would fail formulas whose bounds are merely loose.
_MAX_SWELL = 16
# A range of levels within this factor is not split further. Its piece of the sector is cut into finer and finer grids
# instead, with these numbers of cells each way, since smaller boxes give tighter bounds.
_NARROW_RATIO = 2
_GRIDS = (1, 3, 8)


class Undecided(ArithmeticError):
    """The search gave up near `level`."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.level = level


def first_not_positive(formula: sp.Expr, first: int, step: int, steps: int) -> int | None:
    """Return the lowest level first + k * step, for k from 0 to `steps`, where the formula is not shown positive.

    Raises
    ------
    Undecided
        If the bounds are too loose to clear the levels, or to single one out.
    """
    # Ranges of k with both ends included. The lowest is last, and so is taken first.
    waiting = [(0, steps)]
    for _ in range(_MAX_RANGES_FOR_SIGN):
        if not waiting:
            return None
        start, end = waiting.pop()
        lowest_level = first + start * step
        with suppress(Undefined):
            if low(enclose_tightly(formula, between(lowest_level, first + end * step))) > 0:
                continue
        if start == end:
            return lowest_level
        if (end - start) * _RESOLUTION < start:
            break
        is_wide = end > _WIDE_RATIO * (start + 1)
        middle = math.isqrt((start + 1) * end) if is_wide else (start + end) // 2
        waiting += [(middle + 1, end), (start, middle)]
    raise Undecided(lowest_level)


def start_of_smoothness(formula: sp.Expr, first: mpf, last: mpf, *, stays_positive: bool) -> mpf:
    """Return a level, at least `first`, from which the formula is shown to be smooth up to `last`.

    With `stays_positive`, its logarithm must be analytic too.
    """
    # The highest range is last, and so is taken first: the search ends at the highest one that fails.
    waiting = [(first, last)] if first < last else []
    for _ in range(_MAX_RANGES_FOR_SMOOTHNESS):
        if not waiting:
            return first
        start, end = waiting.pop()
        if _is_smooth(formula, start, end, stays_positive):
            continue
        if end <= _NARROW_RATIO * start:
            break
        middle = low(iv.sqrt(point(start) * end))
        waiting += [(start, middle), (middle, end)]
    return end


def _is_smooth(formula: sp.Expr, start: mpf, end: mpf, stays_positive: bool) -> bool:
    """Whether some grid shows the formula to be smooth for |n| from `start` to `end`."""
    levels = between(start, end)
    grids = _GRIDS if end <= _NARROW_RATIO * start else _GRIDS[:1]
    for cells in grids:
        if all(
            _is_smooth_in(box, formula, levels, stays_positive) for box in _sector_boxes(start, end, cells)
        ):
            return True
    return False


def _is_smooth_in(box: Box, formula: sp.Expr, levels: Interval, stays_positive: bool) -> bool:
    try:
        off_axis = enclose_off_axis(formula, box, levels)
        on_axis = enclose(formula, levels)
    except Undefined:
        return False
    may_meet_the_cut_of_log = 0 in off_axis.imag and not low(off_axis.real) > 0
    if stays_positive and may_meet_the_cut_of_log:
        return False
    return high(abs(off_axis)) <= _MAX_SWELL * high(abs(on_axis)) < INFINITY


def _sector_boxes(start: mpf, end: mpf, cells: int) -> Iterator[Box]:
    """Rectangles that cover the upper half of the sector, for |n| from `start` to `end`.

    The lower half is its mirror image, since the formula is real on the axis.
    """
    radii = [(point(end) / start) ** (point(k) / cells) * start for k in range(cells + 1)]
    for ring in range(cells):
        # The wedge furthest from the axis is the likeliest to fail, so it comes first.
        for wedge in reversed(range(cells)):
            angles = between(wedge, wedge + 1) * SECTOR / cells
            yield polar_box(hull(radii[ring], radii[ring + 1]), angles)
