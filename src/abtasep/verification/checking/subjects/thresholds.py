"""Where a queue's rates change their form for the last time, and how faintly that shows at a given load.

A *threshold* is a queue length n at which a rate changes its form, as at a condition `n >= 50` or in min(n, 50). If
queues are seldom that long, a formula that overlooks the threshold is wrong only far down in its digits. To refute it,
`check` must go to a load at which queues are that long, or else compare enough digits.
"""

import math
from fractions import Fraction
from functools import lru_cache
from random import Random

import numpy as np

from abtasep._support.types import Floats
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.verification.checking.branches import Branches, switches_of
from abtasep.verification.checking.space import SMALLEST, Space, WholeAxis

# A farther threshold counts as infinitely faint. Raising this would cost a longer table of rates.
_FARTHEST_WEIGHED_LEVEL = 100_000
# One check asks about the same few queues many times. A larger cache would only cost memory.
_QUEUES_KEPT = 256


def is_homogeneous(levels: Levels) -> bool:
    """Return whether the rates stop depending on n, from some level on."""
    return not any(block.has(N) for block in levels.at(N))


def service_rates(levels: Levels, top: int) -> Floats:
    """Return the rate at which clients leave, by (level, phase), for the levels 0 to `top`."""
    rates: Floats = levels.table(top).departures.sum(axis=2)
    return rates


@lru_cache(maxsize=_QUEUES_KEPT)
def last_threshold(levels: Levels) -> int:
    """Return the level from which every condition, min and max keeps its choice. It is 1 if there is no threshold.

    `levels.threshold` knows the conditions and the nearer kinks. Any others are found by the same search for
    branches that is applied to a user's formula.
    """
    rates = [rate for rate in levels.values if not rate.has(LAMBDA)]
    lengths = Space(reals=[], wholes=[WholeAxis("n", 1)], is_valid=lambda _: True)
    switches = switches_of(rates, ["n"], {"n": 1})
    points_by_branch = Branches(lengths, switches, {}, (SMALLEST,)).points(Random(0))
    first_levels: list[int] = [min(point.n for point in points) for points in points_by_branch]
    return max([levels.threshold, *first_levels])


def digits_down_to_threshold(levels: Levels, mean_length: Fraction) -> float:
    """Return about how many digits the weight just past the last threshold lies below the largest weight.

    The weights are taken to be w(n) = w(n - 1) lambda / r(n), with r(n) the rate of the fastest phase. lambda is
    estimated as for a constant rate r, where the mean length m needs lambda = r m / (1 + m). If the rates rise with
    n that is too low, which only asks for more digits than are needed.
    """
    threshold = last_threshold(levels)
    if threshold == 1 or threshold <= mean_length or mean_length == 0:
        return 0
    if threshold > _FARTHEST_WEIGHED_LEVEL:
        return math.inf
    rate_by_level = service_rates(levels, threshold + 1).max(axis=1)
    if not rate_by_level[1:].all():
        return 0  # a queue never falls below a level that does not serve, so the low levels have no weight
    arrival_rate = rate_by_level[math.ceil(mean_length)] * float(mean_length / (1 + mean_length))
    log_weights = np.cumsum(np.log10(arrival_rate / rate_by_level[1:]))  # from level 1 on, with w(0) = 1
    return float(max(0, log_weights.max()) - log_weights[-1])
