"""The loops in a path of density and flow, as `Hysteresis` records it.

The density wanders about its mean. It is *low* from one standard deviation below that, and *high* from one above. A
*loop* has four stages: a stay at low density, the rise straight across to high, a stay there, and the fall back. The
instantaneous flow is too noisy to draw, so each stage is reduced to one corner: its mean density and its mean flow.

Rises and falls are treated alike. So a path that looks the same backwards in time has a mean loop with no area.
"""

import numpy as np

from abtasep._support.types import Floats

STAGES = 4


def loops_in(density: Floats, flow: Floats) -> Floats:
    """Return the corners of each whole loop, by (loop, stage, density or flow). The paths are by (replica, time)."""
    loops = []
    for path in np.stack([density, flow], axis=-1) if np.ptp(density) else ():
        offset = path[:, 0] - density.mean()
        side = np.sign(offset) * (abs(offset) >= density.std())
        (outside,) = np.nonzero(side)
        # The samples of each stay. The first and the last are cut short by the ends of the run.
        stays = np.split(outside, np.nonzero(np.diff(side[outside]))[0] + 1)[1:]
        if stays and side[stays[0][0]] > 0:
            del stays[0]
        for low, high, next_low in zip(stays[::2], stays[1::2], stays[2::2]):
            stages = (low, slice(low[-1], high[0] + 1), high, slice(high[-1], next_low[0] + 1))
            loops.append([path[stage].mean(axis=0) for stage in stages])
    return np.reshape(loops, (-1, STAGES, 2))


def areas(loops: Floats) -> Floats:
    """Return each loop's area, negative if it turns clockwise: half the cross product of its diagonals."""
    low_to_high = loops[:, 2] - loops[:, 0]
    rise_to_fall = loops[:, 3] - loops[:, 1]
    crossed: Floats = low_to_high[:, 0] * rise_to_fall[:, 1] - low_to_high[:, 1] * rise_to_fall[:, 0]
    return crossed / 2


def at_the_quartiles(loops: Floats) -> Floats:
    """Return the three loops whose signed areas are the lower quartile, the median and the upper quartile of all."""
    ranks = np.rint(np.array([0.25, 0.5, 0.75]) * (len(loops) - 1)).astype(int)
    chosen: Floats = loops[np.argsort(areas(loops))[ranks]]
    return chosen
