"""Where a queue's rates change their form, and whether they then become constant.

In this folder a *threshold* is any queue length at which a rate changes its form: at a condition such as `n >= 50`, or
at a kink such as min(n, 50). If queues are seldom that long, a formula that overlooks it is wrong only far down in its
digits. To refute it, `check` must go to a load at which queues are that long, or compare enough digits (`faintness`).
"""

from functools import lru_cache
from random import Random

from abtasep._support.types import Floats
from abtasep.models.queues.levels import Levels
from abtasep.models.queues.model import LAMBDA, N
from abtasep.verification.checking.branches import Branches, switches_of
from abtasep.verification.checking.space import SMALLEST, Space, WholeAxis

# One check asks about the same few queues many times. A larger cache would only cost memory.
_QUEUES_KEPT = 256


def has_constant_tail(levels: Levels) -> bool:
    """Return whether the rates stop depending on n, from some level on."""
    tail_blocks = levels.at(N)  # with n as a symbol
    return not any(block.has(N) for block in tail_blocks)


def service_rates(levels: Levels, top: int) -> Floats:
    """Return the rate at which clients leave, by (level, phase), for the levels 0 to `top`."""
    rates: Floats = levels.table(top).departures.sum(axis=2)
    return rates


@lru_cache(maxsize=_QUEUES_KEPT)
def thresholds_of(levels: Levels) -> tuple[int, ...]:
    """Return each level above 1 at which a condition, min, max or abs changes its choice, in rising order.

    The rates are searched as a user's formula is (see `branches`), for the first n of each stretch on which every min,
    max and abs makes one choice.
    """
    found = {levels.threshold}  # where the tail starts
    for condition in (entry.when for entry in levels.entries):
        found.update(n for n in range(1, condition.last_change + 1) if condition(n) != condition(n - 1))
    # The kink of a rate that depends on lambda moves with it. It is met as a branch along lambda's axis.
    rates = [rate for rate in levels.values if not rate.has(LAMBDA)]
    lengths = Space(reals=[], wholes=[WholeAxis("n", 1)], is_valid=lambda _: True)
    switches = switches_of(rates, ["n"], {"n": 1})
    for points in Branches(lengths, switches, {}, (SMALLEST,)).points(Random(0)):
        found.add(min(point.n for point in points))
    return tuple(sorted(found - {1}))


def last_threshold(levels: Levels) -> int:
    """Return the level from which every condition, min and max keeps its choice. It is 1 if there is no threshold."""
    return max(thresholds_of(levels), default=1)
