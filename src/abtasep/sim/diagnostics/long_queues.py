"""Whether a ring of queues has a slower state, with one long queue, that a run has had no time to find.

This is so where a long queue serves more slowly than the ring now does, but shorter ones serve faster. The ring then
flows freely until one queue grows past that barrier by chance. Like `relaxation`, this gives an order of magnitude:
it weighs a state by the product of 1/rate over its clients, and sums the states by a saddle point.
"""

import math

import numpy as np

from abtasep.models.queues.levels import Levels
from abtasep.sim.engine import Floats

# A state counts as slower if its queues serve less than this share of what the run's do.
_SLOWER = 0.99
# Rates that merely alternate make the weights rise and fall by less than this, as a logarithm.
_LEAST_RISE = 5
_NEGLIGIBLE_SHARE = 1e-6  # of the time; small, since the weights are rough
_STANDSTILL = 1e-100  # of the throughput: stands for a rate of 0, which has no logarithm
_LENGTHS_TRIED = 24
_LARGEST_TILT = 30
_LONGEST_TIME = 1e300


def _log_total(log_weights: Floats, queues: int, clients: int) -> float:
    """Of all ways to share the clients among queues whose lengths have these weights."""
    from scipy.optimize import minimize_scalar  # slow to import, and few runs come this far

    lengths = np.arange(len(log_weights))

    def bound(tilt: float) -> float:
        return float(queues * np.logaddexp.reduce(log_weights + tilt * lengths) - clients * tilt)

    return float(minimize_scalar(bound, bounds=(-_LARGEST_TILT, _LARGEST_TILT), method="bounded").fun)


def time_to_condense(queue: Levels, throughput: float, queues: int, clients: int) -> float:
    """Return the time until a lasting long queue forms, or 0 if none would slow the ring.

    `throughput` is the rate at which each queue has served in the run. Only queues with one phase are judged.
    """
    if len(queue.phases) > 1 or queues < 2:
        return 0
    service = np.maximum(queue.table(clients).departures[1:, 0, 0], _STANDSTILL * throughput)

    # Past the barrier the weights rise: a queue grows even if it is fed more slowly than now.
    log_weights = np.append(0, np.cumsum(np.log(_SLOWER * throughput / service)))
    rises = log_weights - np.minimum.accumulate(log_weights)
    if rises.max() < _LEAST_RISE:
        return 0
    peak = int(rises.argmax())
    barrier = int(log_weights[:peak].argmin())
    short = log_weights[: barrier + 1]
    all_short = _log_total(short, queues, clients)

    def log_odds(length: int) -> float:
        """That some queue has this length, against all of them being short."""
        others = _log_total(short, queues - 1, clients - length)
        return float(math.log(queues) + log_weights[length] + others - all_short)

    lengths = np.unique(np.linspace(barrier, [peak, clients], _LENGTHS_TRIED).round().astype(int))
    odds = np.array([log_odds(length) for length in lengths])
    likeliest = int(odds.argmax())
    if not likeliest or odds[likeliest] < math.log(_NEGLIGIBLE_SHARE):
        return 0
    # The queue must pass the least likely length on its way.
    log_time = -odds[:likeliest].min() - math.log(throughput)
    return math.exp(min(log_time, math.log(_LONGEST_TIME)))
