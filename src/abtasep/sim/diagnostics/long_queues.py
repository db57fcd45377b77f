"""Whether a ring of queues has a slower state, with one long queue, that a run has had no time to find.

This is so where a long queue serves more slowly than the ring now does, but shorter ones serve faster. The ring then
flows freely until one queue grows past that barrier by chance.

Notation
--------
- mu(n): the service rate of a queue with n clients. The queues are equal, and have one phase.
- lambda: a rate just below that at which each queue has served in the run.
- w(n) = lambda^n / (mu(1) ... mu(n)): the *weight* of the length n. The stationary chance of a state of the ring is
  proportional to the product of its queues' weights, whatever lambda is (the paper's product form, section 3.2).
- The *barrier* is a length from which w rises: a queue beyond it grows even if it is fed at the rate lambda.
  Queues up to the barrier are *short*.

Method
------
Find the odds that one queue has the length n, against all of them being short. If some long length has odds that
matter, a queue must pass the least likely length on the way there. As in Arrhenius' law, that takes about one service
time over the odds of that length. Like those of `relaxation`, this time is an order of magnitude.
"""

import math

import numpy as np

from abtasep._support.types import Floats
from abtasep.models.queues.levels import Levels

# lambda over the run's rate of service. A state counts as slower only if it loses more than this 1%.
_SLOWER = 0.99
# The least rise of log w that makes a barrier. Rates that merely alternate make it rise and fall by less.
_LEAST_RISE = 5
# A long queue with lower odds is ignored. The value is small, since the odds are rough.
_NEGLIGIBLE_ODDS = 1e-6
# A rate of 0 has no logarithm. This share of the run's rate stands in for it.
_STANDSTILL = 1e-100
# The odds are found at this many lengths up to the peak of w, and as many up to all clients. Each costs a minimisation.
_LENGTHS_TRIED = 24
# The range in which the saddle point is sought: it can change the ratio of neighbouring weights by e^30 either way.
_LARGEST_TILT = 30
# Keeps the result, and a few times it, within float64.
_LONGEST_TIME = 1e300


def _log_partition_function(log_weights: Floats, queues: int, clients: int) -> float:
    """Approximate log Z, where Z sums the product of the weights over all ways to share the clients among the queues.

    Z is the coefficient of z^clients in W(z)^queues, with W(z) the sum of w(n) z^n. No coefficient is negative, so
    Z <= W(z)^queues / z^clients for every z > 0. The least such bound is the saddle-point value. Here z = e^tilt.
    """
    from scipy.optimize import minimize_scalar  # slow to import, and few runs come this far

    lengths = np.arange(len(log_weights))

    def log_bound(tilt: float) -> float:
        return float(queues * np.logaddexp.reduce(log_weights + tilt * lengths) - clients * tilt)

    return float(minimize_scalar(log_bound, bounds=(-_LARGEST_TILT, _LARGEST_TILT), method="bounded").fun)


def _log_odds_on_the_way(log_weights: Floats, barrier: int, peak: int, queues: int, clients: int) -> Floats:
    """For rising lengths from the barrier on: the log odds that some queue has that length, against all being short."""
    short = log_weights[: barrier + 1]
    all_short = _log_partition_function(short, queues, clients)
    lengths = np.unique(np.linspace(barrier, [peak, clients], _LENGTHS_TRIED).round().astype(int))
    others_short = np.array(
        [_log_partition_function(short, queues - 1, clients - length) for length in lengths]
    )
    # Any of the queues may be the long one.
    log_odds: Floats = math.log(queues) + log_weights[lengths] + others_short - all_short
    return log_odds


def time_to_condense(queue: Levels, throughput: float, queues: int, clients: int) -> float:
    """Return the time until a lasting long queue forms, or 0 if none would slow the ring.

    `throughput` is the rate at which each queue has served in the run. Queues with several phases are not judged.
    """
    if len(queue.phases) > 1 or queues < 2:
        return 0
    service = np.maximum(queue.table(clients).departures[1:, 0, 0], _STANDSTILL * throughput)
    log_weights = np.append(0, np.cumsum(np.log(_SLOWER * throughput / service)))

    # The greatest rise of the weights runs from the barrier to the peak.
    rises = log_weights - np.minimum.accumulate(log_weights)
    if rises.max() < _LEAST_RISE:
        return 0
    peak = int(rises.argmax())
    barrier = int(log_weights[:peak].argmin())

    log_odds = _log_odds_on_the_way(log_weights, barrier, peak, queues, clients)
    likeliest = int(log_odds.argmax())
    if likeliest == 0 or log_odds[likeliest] < math.log(_NEGLIGIBLE_ODDS):
        # A queue past the barrier would drain again.
        return 0
    log_time = -log_odds[:likeliest].min() - math.log(throughput)
    return math.exp(min(log_time, math.log(_LONGEST_TIME)))
