"""The loops in a path of density and flow, as `Hysteresis` records it.

The density wanders about its mean. A *swing* takes it from a low to a high, or back, across a band of one standard
deviation on either side of the mean. A *loop* is a rise and the fall that follows. The instantaneous flow is too noisy to
draw, so along a swing it is averaged over ranges of density.

Rises and falls are treated alike. So a path that looks the same backwards in time has a mean loop with no area.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abtasep._support.types import Floats

# More ranges of density show more of a loop's shape, and more noise. The mean of many loops can afford more.
_RANGES_OF_ONE_LOOP = 3
_RANGES_OF_THE_MEAN = 6
_RARE_SHARE = 0.02  # of the samples at either extreme of the density, which the mean loop leaves out


class Loop(NamedTuple):
    """The samples of a rise and of the next fall. Each has two rows: the density and the flow."""

    rise: Floats
    fall: Floats


def loops_in(density: Floats, flow: Floats) -> list[Loop]:
    """Return the whole loops in paths that are given by (replica, time)."""
    middle, spread = density.mean(), density.std()
    loops: list[Loop] = []
    if np.ptp(density) == 0:
        return loops
    for path in np.stack([density, flow], axis=1):
        side = np.sign(path[0] - middle) * (abs(path[0] - middle) >= spread)
        (outside,) = np.nonzero(side)
        entries = outside[1:][np.diff(side[outside]) != 0]
        turns = [_turn(side[start] * path[0, start:end]) + start for start, end in pairwise(entries)]
        if turns and side[turns[0]] > 0:
            del turns[0]
        for low, high, next_low in zip(turns[::2], turns[1::2], turns[2::2]):
            loops.append(Loop(path[:, low : high + 1], path[:, high : next_low + 1]))
    return loops


def _turn(values: Floats) -> int:
    """Where `values` are greatest. Of several such places the middle one, since the first would favour the past."""
    (places,) = np.nonzero(values == values.max())
    return int(places[len(places) // 2])


def _means_by_density(samples: Floats, edges: Floats) -> Floats:
    """The mean density and flow of the `samples` in each range that has any."""
    counts, _ = np.histogram(samples[0], edges)
    sums = np.array([np.histogram(samples[0], edges, weights=row)[0] for row in samples])
    means: Floats = sums[:, counts > 0] / counts[counts > 0]
    return means


def _outline(loop: Loop, edges: Floats) -> Floats:
    rise, fall = (_means_by_density(samples, edges) for samples in loop)
    return np.hstack([rise, fall[:, ::-1], rise[:, :1]])


def outline(loop: Loop) -> Floats:
    """Return the density and the flow at the corners of a closed polygon, in the order of time."""
    density = np.hstack(loop)[0]
    return _outline(loop, np.linspace(density.min(), density.max(), _RANGES_OF_ONE_LOOP + 1))


def mean_outline(loops: Sequence[Loop]) -> Floats:
    """Return the same for all the rises together, and all the falls."""
    pooled = Loop(*(np.hstack(swings) for swings in zip(*loops)))
    low, high = np.quantile(np.hstack(pooled)[0], [_RARE_SHARE, 1 - _RARE_SHARE])
    return _outline(pooled, np.linspace(low, high, _RANGES_OF_THE_MEAN + 1))


def area(polygon: Floats) -> float:
    """Return the area of a closed polygon, which is negative if it turns clockwise."""
    across, up = polygon - polygon[:, :1]
    return float(across[:-1] @ up[1:] - across[1:] @ up[:-1]) / 2
