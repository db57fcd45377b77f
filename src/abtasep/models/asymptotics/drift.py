"""Whether a long queue shrinks or grows, and how far it strays, when its rates are only known between bounds.

Notation
--------
- n is the level and i the phase. The queue starts at level n0, and T is the time at which it first falls below it.
- V(n, i) = z^(n - n0) v[i] is a test function, with a base z > 0 and a positive vector v.
- The *drift* of V is its mean rate of change: the sum over transitions of their rate times the change in V.

What is bounded is the mean of the integral of z^(n - n0) over the time from 0 to T. The method is Foster's criterion.
Suppose that the drift is at most -c z^(n - n0) in every state, with c > 0, whatever the rates within their bounds. By
Dynkin's formula, the mean of V at a later time is its first value plus the mean integral of the drift. As V cannot
fall below 0, the mean integral of z^(n - n0) is at most max(v)/c.

For z > 1 the integrand is at least 1, so T has a finite mean: the queue is stable. For z < 1, V falls as the queue
grows. It falls on average, so a queue that starts high enough may never come down: it is unstable.
"""

from __future__ import annotations

import numpy as np

from abtasep._support.types import Flags, Floats, Reals
from abtasep.models.queues.levels import ARRIVALS, DEPARTURES, Blocks

# How many vectors v are tried. Stopping too soon can only miss a bound, and never gives a wrong one.
_MAX_ROUNDS = 20
# v is made for c = 1 at one choice of rates, and is accepted if this c holds for every choice. A larger value would
# give a tighter bound, and succeed less often.
_REQUIRED_FALL = 1 / 2


def excursion_bound(
    bounds: tuple[Blocks[Reals], Blocks[Reals]], states: Flags, arrival_rate: float, z: float
) -> float:
    """Return a bound on the mean integral of z^(levels gained), until the queue falls below where it started.

    Parameters
    ----------
    bounds
        Lower and upper bounds on the matrices, at all the levels on the way.
    states
        The rows and columns that can occur.
    arrival_rate, z
        Positive numbers.

    Returns
    -------
    float
        Infinity if no bound was found.
    """
    least, most = (_as_rates(blocks, states, arrival_rate) for blocks in bounds)
    return min(_bound_with_phases(least, most, z), _bound_ignoring_phases(least, most, arrival_rate, z))


def _as_rates(blocks: Blocks[Reals], states: Flags, arrival_rate: float) -> Floats:
    """An array indexed by [block, source, target], with the arrivals' probabilities turned into rates."""
    rates = np.array([block[np.ix_(states, states)] for block in blocks], float)
    rates[ARRIVALS] = np.minimum(rates[ARRIVALS], 1) * arrival_rate
    return rates


def _bound_with_phases(least: Floats, most: Floats, z: float) -> float:
    """Search for v by policy iteration: fit v to some rates, find the worst rates for that v, and fit it to those."""
    # What an arrival, a departure and a switch multiply z^n by.
    level_factors = np.array([z, 1 / z, 1])[:, None, None]
    rates = least
    for _ in range(_MAX_ROUNDS):
        # At these rates the drift is z^(n - n0) (generator @ v). Solve generator @ v = -1.
        generator = (rates * level_factors).sum(axis=0) - np.diag(rates.sum(axis=(0, 2)))
        try:
            v = np.linalg.solve(-generator, np.ones(len(generator)))
        except np.linalg.LinAlgError:
            break
        # The drift is linear in each rate. So it is largest if transitions that raise V are as fast as they can be,
        # and the others as slow.
        changes = level_factors * v - v[:, None]
        rates = np.where(changes > 0, most, least)
        if not (v.min() > 0 and np.isfinite(rates).all()):
            break
        worst_drift = (rates * changes).sum(axis=(0, 2)).max()
        if worst_drift < -_REQUIRED_FALL:
            return float(v.max()) / _REQUIRED_FALL
    return np.inf


def _bound_ignoring_phases(least: Floats, most: Floats, arrival_rate: float, z: float) -> float:
    """Take v = 1. Switches then leave V as it is, so this works even if their rates are unbounded.

    In a phase with the service rate mu, the drift over z^(n - n0) is lambda (z - 1) + mu (1/z - 1), which is
    -(z - 1) (mu/z - lambda). The worst case is the slowest service for z > 1, and the fastest for z < 1.
    """
    worst_service: float = (
        least[DEPARTURES].sum(axis=1).min() if z > 1 else most[DEPARTURES].sum(axis=1).max()
    )
    fall = (z - 1) * (worst_service / z - arrival_rate)
    return 1 / fall if fall > 0 else np.inf
