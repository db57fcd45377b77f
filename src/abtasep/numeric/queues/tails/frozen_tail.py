"""Whether a queue's law is changed by *freezing* its rates: giving all levels above `top` the rates of that one.

Notation:

- n: the queue's length, or level. k = n - top. lambda: the arrival rate.
- (s, t): the tilt exp(s n + t rate) of a `Law`. That law is scaled so that its frozen tail falls as exp(s k), s < 0.
- variation: a bound on how much the true rates still change from the top on, relative to min(lambda, 1); at most 1.

The true queue and the frozen one differ only above the top, and there by at most the variation in each rate. So the
change in the cumulants is estimated as the variation times the tilted weight of the tail, counted with the factor n^2
of a second moment. That weight is needed for both queues. The frozen tail is geometric. The true one is bounded by
Foster's criterion (`excursion_bound`), which holds whatever the rates do within their bounds.
"""

from __future__ import annotations

import math

import mpmath

from abtasep._support.errors import LimitError
from abtasep._support.types import Real
from abtasep.models.asymptotics.drift import excursion_bound
from abtasep.models.asymptotics.far_levels import FarLevels
from abtasep.numeric.queues.queue_law import GeometricTail, Law

# The true tail is bounded at a tilt that is larger by each of these in turn, which pays for the factor n^2. A large
# one gives the better bound, but only a small one works near capacity.
_SPARE_TILTS = (1 / 4, 1 / 32, 1 / 256, 1 / 4096)
# The bound works in float64 with products of exp(tilt). Beyond this tilt they could overflow.
_LARGEST_TILT = 200


def is_freezing_negligible(law: Law, far: FarLevels, arrival_rate: Real, s: Real, t: Real) -> bool:
    """Return whether the estimated change in the cumulants of `law`, at this tilt, is below the working precision."""
    tail = law.tail
    assert tail is not None
    arithmetic = law.arithmetic
    top = tail.start
    variation = far.variation(top, float(arrival_rate))
    # The sum of exp(s k) over k is at most this: the number of levels over which the frozen tail reaches.
    reach = 1 - 1 / min(s, -arithmetic.epsilon)
    if variation * reach < arithmetic.epsilon:
        return True  # the rates are constant to the working precision, however heavy the tail

    # Each tail, per unit weight of the top level, must be below exp(allowed). Then, times the variation, it is below
    # epsilon times the heaviest state with clients.
    heaviest = law.head.tilted_logs(s, t)[law.head.lengths > 0].max()
    log_top_weight = tail.log + top * s - heaviest
    allowed = -arithmetic.nats - mpmath.log(variation) - log_top_weight

    log_frozen_tail = (tail.rates * t).max() + mpmath.log(reach * (top + reach) ** 2)
    if log_frozen_tail > allowed:
        return False
    # The same tilt, counted from the weights at the true arrival rate.
    tilt = float(s + arithmetic.log(law.scale / arrival_rate))
    return _is_true_tail_below(allowed, tail, far, float(arrival_rate), tilt, t)


def _is_true_tail_below(
    allowed: Real, tail: GeometricTail, far: FarLevels, arrival_rate: float, tilt: float, t: Real
) -> bool:
    """Whether the sum of n^2 exp(tilt k + t rate) times the true weights, over the top's, is below exp(`allowed`)."""
    top = tail.start
    states = far.reached(top, tail.first > 0)
    bounds = far.bounds(top)
    least, most = bounds

    # Bound t rate by a constant. If the rates have no bound, use rate <= c n = c top + c k.
    if t > 0:
        log_rate_factor = t * most.departures.sum(axis=1)[states].max()
    else:
        log_rate_factor = t * least.departures.sum(axis=1)[states].min()
    if log_rate_factor == mpmath.inf:
        tilt_per_client = float(t * far.steepest_service(top))
        log_rate_factor = tilt_per_client * top
        tilt += tilt_per_client
    if not tilt < _LARGEST_TILT:
        return False

    for spare in _SPARE_TILTS:
        # n <= (top + 2/spare) (1 + spare k/2) <= (top + 2/spare) exp(spare k/2).
        # So n^2 exp(tilt k) <= (top + 2/spare)^2 z^k, with this z.
        z = math.exp(max(tilt, 0) + spare)
        # Excursions above the top start at the rate lambda, at k = 1. The sum of z^k times the weights there is that
        # rate times the mean integral of z^k over one excursion. The top itself adds 1.
        above_top = arrival_rate * z * excursion_bound(bounds, states, arrival_rate, z)
        if log_rate_factor + math.log((1 + above_top) * (top + 2 / spare) ** 2) < allowed:
            return True
    return False


def require_some_bound(law: Law, far: FarLevels, arrival_rate: Real, highest_top: int) -> None:
    """Raise `LimitError` if even freezing at `highest_top` could not be shown to be negligible.

    That saves folding ever more levels in vain.
    """
    assert law.tail is not None
    rate = float(arrival_rate)
    # The reach of a frozen tail is at most about 1/epsilon, so a variation this small is accepted at any tilt.
    if far.variation(highest_top, rate) < law.arithmetic.epsilon**2:
        return
    states = far.reached(law.tail.start, law.tail.first > 0)
    easiest_z = math.exp(min(_SPARE_TILTS))
    if excursion_bound(far.bounds(highest_top), states, rate, easiest_z) == math.inf:
        raise LimitError(
            f"cannot bound the tail of the queue's law at the arrival rate {rate:.4g}: beyond n = {highest_top:,} "
            "its rates may not keep up with that, and a large ring may condense"
        )
