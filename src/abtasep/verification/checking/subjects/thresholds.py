"""Where a queue's rates change their form for the last time, and how faintly that shows at a given load."""

import math
from fractions import Fraction
from functools import lru_cache
from random import Random

import numpy as np

from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.verification.checking.branches import Branches, switches_of
from abtasep.verification.checking.space import SMALLEST, Space, Whole

FARTHEST_WEIGHED_LEVEL = 100_000


def is_homogeneous(levels: Levels) -> bool:
    """Whether the rates stop depending on n."""
    return not any(block.has(N) for block in levels.at(N))


@lru_cache(maxsize=256)
def last_threshold(levels: Levels) -> int:
    """The level from which every condition, min and max keeps its choice."""
    rates = [rate for rate in levels.values if not rate.has(LAMBDA)]
    lengths = Space([], [Whole("n", 1)], is_valid=lambda _: True)
    branches = Branches(lengths, switches_of(rates, ["n"], {"n": 1}), {}, (SMALLEST,)).points(Random(0))
    starts: list[int] = [min(point.n for point in points) for points in branches]
    return max([levels.threshold, *starts])


def digits_down_to_threshold(levels: Levels, mean_length: Fraction) -> float:
    """About how many digits smaller than the largest weight are those of the levels past the last threshold."""
    last = last_threshold(levels)
    if last == 1 or last <= mean_length or not mean_length:
        return 0
    if last > FARTHEST_WEIGHED_LEVEL:
        return math.inf
    service = levels.table(last + 1).departures.sum(axis=2).max(axis=1)[1:]
    if not service.all():
        return 0
    # As for constant rates. Where the rates rise with n this is too low, and so asks for more digits than needed.
    arrivals = service[math.ceil(mean_length) - 1] * float(mean_length / (1 + mean_length))
    weights = np.cumsum(np.log10(arrivals / service))
    return float(max(0, weights.max()) - weights[-1])
