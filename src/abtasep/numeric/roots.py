"""Root finders for both number systems."""

import math
from collections.abc import Callable
from typing import Any

from abtasep._support.errors import ConvergenceError

MAX_STEPS = 5_000


def increasing_root(
    function: Callable[[Any], Any], start: Any, tolerance: Any, slope: Any = 1, high: Any = math.inf
) -> tuple[Any, Any]:
    """Where an increasing function crosses 0, or `high` if it stays below; and its slope there.

    Secant steps, kept inside the bracket found so far. The last call of `function` is at the point returned,
    so a caller may keep what that call computed. `tolerance` is absolute, in the argument.
    """
    x, reach = min(start, high), 2
    below = above = None
    value, last_step, step_before = function(x), math.inf, math.inf
    for _ in range(MAX_STEPS):
        if value == 0 or (value < 0 and x == high):
            return x, slope
        below, above = (x, above) if value < 0 else (below, x)
        step = -value / slope
        if abs(step) <= tolerance and abs(value) <= 1e3 * tolerance:
            return x, slope
        if below is None or above is None:
            if abs(step) > reach:
                step, reach = reach if value < 0 else -reach, 2 * reach
        elif above - below <= tolerance:
            return x, slope
        elif not below < x + step < above or abs(step) > step_before / 2:
            step = (below + above) / 2 - x
        target = min(x + step, high)
        if target == x:
            return x, slope
        new_value = function(target)
        secant = (new_value - value) / (target - x)
        # A flat stretch gives no slope: lengthen the steps instead.
        slope = secant if 0 < secant < math.inf else slope / 4
        x, value, step_before, last_step = target, new_value, last_step, abs(step)
    raise ConvergenceError("a root was not found")


def broyden_pair(
    function: Callable[[Any, Any], tuple[Any, Any]],
    point: list[Any],
    jacobian: list[Any],
    resolution: Callable[[Any], Any],
) -> bool:
    """Try for a root of two equations, updating `point` and the row-major `jacobian` in place.

    Fast near a root, and without any guarantee elsewhere. On success the last call was at `point`.
    `resolution` gives the tolerance at a value of the first unknown.
    """
    f, g = function(*point)
    for _ in range(30):
        a, b, c, d = jacobian
        determinant = a * d - b * c
        if not determinant:
            break
        dx, dy = (b * g - d * f) / determinant, (c * f - a * g) / determinant
        size, tolerance = max(abs(dx), abs(dy)), resolution(point[0])
        if max(size, abs(f), abs(g)) <= tolerance:
            return True
        dx, dy = dx / max(size, 1), dy / max(size, 1)
        point[:] = point[0] + dx, point[1] + dy
        new_f, new_g = function(*point)
        if size > 30 * tolerance:
            u, v = (
                (miss / (dx * dx + dy * dy))
                for miss in (new_f - f - a * dx - b * dy, new_g - g - c * dx - d * dy)
            )
            jacobian[:] = a + u * dx, b + u * dy, c + v * dx, d + v * dy
        f, g = new_f, new_g
    return False
