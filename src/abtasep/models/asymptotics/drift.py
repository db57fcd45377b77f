"""Whether a long queue shrinks or grows, by Foster's criterion, when its rates are only known between bounds.

The test function is z^n v(phase). If it falls on average whatever the rates, then for z > 1 the queue returns,
and for z < 1 it escapes.
"""

import numpy as np
from numpy.typing import NDArray

from abtasep.models.queues.levels import Blocks

Floats = NDArray[np.float64]
# The search for the worst rates within their bounds stops after this many rounds.
_ROUNDS = 20


def _with_phases(least: Floats, most: Floats, z: float) -> float:
    """For rates indexed by (arrival, departure or switch; source; target)."""
    factors = np.array([z, 1 / z, 1])[:, None, None]
    rates = least
    for _ in range(_ROUNDS):
        generator = (rates * factors).sum(axis=0) - np.diag(rates.sum(axis=(0, 2)))
        try:
            v = np.linalg.solve(-generator, np.ones(len(generator)))
        except np.linalg.LinAlgError:
            break
        gains = factors * v - v[:, None]
        rates = np.where(gains > 0, most, least)
        if not (v.min() > 0 and np.isfinite(rates).all()):
            break
        # The function was made to fall at rate 1. Half of that must be left at the worst rates.
        if (rates * gains).sum(axis=(0, 2)).max() < -1 / 2:
            return 2 * float(v.max())
    return np.inf


def _in_any_phase(least: Floats, most: Floats, arrival_rate: float, z: float) -> float:
    """With v = 1, which needs no bound on the switches."""
    served = least[1].sum(axis=1).min() if z > 1 else most[1].sum(axis=1).max()
    fall = (z - 1) * (served / z - arrival_rate)
    return 1 / fall if fall > 0 else np.inf


def excursion_bound(
    bounds: tuple[Blocks, Blocks], states: NDArray[np.bool_], arrival_rate: float, z: float
) -> float:
    """At most the mean integral over time of z^(levels gained), until the queue falls below where it started.

    Parameters
    ----------
    bounds
        The least and the greatest matrices of the levels on the way.
    states
        The rows and columns that can occur.
    arrival_rate, z
        Positive numbers.

    Returns
    -------
    Infinity if no bound was found.
    """
    least, most = (np.array(blocks, float)[:, states][:, :, states] for blocks in bounds)
    for rates in (least, most):
        rates[0] = np.minimum(rates[0], 1) * arrival_rate
    return min(_with_phases(least, most, z), _in_any_phase(least, most, arrival_rate, z))
