"""Root finders that work in float64 and in mpmath alike, which SciPy's do not.

In both, the last call of the function is at the solution. So a caller may keep whatever else that call computed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from abtasep._support.errors import ConvergenceError
from abtasep._support.types import Real

# Enough for bisection alone to reach a thousand digits, which takes about 3,300 steps.
MAX_STEPS = 5_000
# Until the root is bracketed, a step is at most this long. The limit doubles whenever it is reached.
# Callers pass logarithms and other arguments whose natural scale is 1.
_FIRST_STEP_LIMIT = 2
# A step can be short merely because the slope is overestimated. So the function must be small too: within this many
# tolerances of 0, which leaves room for its own rounding.
_VALUE_IN_TOLERANCES = 1e3
# Where the function is flat, the slope is divided by this, so that the steps lengthen until they leave the plateau.
_PLATEAU_SPEEDUP = 4

# Broyden's method converges in far fewer steps where it converges at all. Its callers have a slower, surer way.
_MAX_BROYDEN_STEPS = 30
# Over a step shorter than this many tolerances, the change in the equations may be mostly rounding. It then says
# nothing about the Jacobian.
_SHORTEST_INFORMATIVE_STEP = 30


class Root(NamedTuple):
    """Where a function crosses 0, and an estimate of its slope there. Both make a good start for a similar search."""

    point: Real
    slope: Real


def increasing_root(
    function: Callable[[Real], Real], start: Real, tolerance: Real, slope: Real = 1, high: Real = math.inf
) -> Root:
    """Return where an increasing function crosses 0, or `high` if it is still negative there.

    Uses the secant method. Once the root is bracketed, a step that would leave the bracket, or is over half as long
    as the step before last, gives way to bisection, as in Brent's method. So a jump across 0 is found too.

    Parameters
    ----------
    function : callable
        Of one number.
    start, slope : Real
        Guesses of the root and of the slope there.
    tolerance : Real
        The absolute error allowed in the root.
    high : Real
        The function is never called above this.

    Raises
    ------
    ConvergenceError
        After `MAX_STEPS` steps.
    """
    point = min(start, high)
    value = function(point)
    below: Real | None = None  # the latest point at which the function was negative
    above: Real | None = None  # and the latest at which it was positive
    step_limit = _FIRST_STEP_LIMIT
    last_step = step_before_last = math.inf
    for _ in range(MAX_STEPS):
        if value == 0 or (value < 0 and point == high):
            return Root(point, slope)
        if value < 0:
            below = point
        else:
            above = point

        step = -value / slope
        if abs(step) <= tolerance and abs(value) <= _VALUE_IN_TOLERANCES * tolerance:
            return Root(point, slope)
        if below is None or above is None:
            if abs(step) > step_limit:
                step = step_limit if value < 0 else -step_limit
                step_limit *= 2
        elif above - below <= tolerance:
            return Root(point, slope)
        elif not below < point + step < above or abs(step) > step_before_last / 2:
            step = (below + above) / 2 - point

        next_point = min(point + step, high)
        if next_point == point:  # the step is too short for this precision
            return Root(point, slope)
        next_value = function(next_point)
        secant = (next_value - value) / (next_point - point)
        slope = secant if 0 < secant < math.inf else slope / _PLATEAU_SPEEDUP
        point = next_point
        value = next_value
        step_before_last = last_step
        last_step = abs(step)
    raise ConvergenceError("a root was not found")


def broyden_pair(
    function: Callable[[Real, Real], tuple[Real, Real]],
    point: list[Real],
    jacobian: list[Real],
    resolution: Callable[[Real], Real],
) -> bool:
    """Try to solve f(x, y) = g(x, y) = 0 by Broyden's method, and return whether that succeeded.

    This is Newton's method with a Jacobian that is learnt from the steps. It is fast near a root, and has no
    guarantee elsewhere.

    Parameters
    ----------
    function : callable
        Takes x and y, and returns f and g.
    point : list
        [x, y]: the start, which is updated in place.
    jacobian : list
        [df/dx, df/dy, dg/dx, dg/dy]: a guess, which is updated in place.
    resolution : callable
        Takes x, and returns the absolute tolerance there for the step and for both equations.
    """
    f, g = function(*point)
    for _ in range(_MAX_BROYDEN_STEPS):
        x, y = point
        df_dx, df_dy, dg_dx, dg_dy = jacobian
        determinant = df_dx * dg_dy - df_dy * dg_dx
        if not determinant:
            return False
        # Newton's step, by Cramer's rule.
        dx = (df_dy * g - dg_dy * f) / determinant
        dy = (dg_dx * f - df_dx * g) / determinant
        step_size = max(abs(dx), abs(dy))
        tolerance = resolution(x)
        if max(step_size, abs(f), abs(g)) <= tolerance:
            return True

        if step_size > 1:  # the linear model is trusted only this far
            dx /= step_size
            dy /= step_size
        point[:] = [x + dx, y + dy]
        next_f, next_g = function(*point)
        if step_size > _SHORTEST_INFORMATIVE_STEP * tolerance:
            jacobian[:2] = _corrected_gradient(df_dx, df_dy, dx, dy, change=next_f - f)
            jacobian[2:] = _corrected_gradient(dg_dx, dg_dy, dx, dy, change=next_g - g)
        f = next_f
        g = next_g
    return False


def _corrected_gradient(by_x: Real, by_y: Real, dx: Real, dy: Real, change: Real) -> list[Real]:
    """Broyden's update: the gradient nearest to (by_x, by_y) that predicts `change` over the step (dx, dy)."""
    correction = (change - by_x * dx - by_y * dy) / (dx * dx + dy * dy)
    return [by_x + correction * dx, by_y + correction * dy]
