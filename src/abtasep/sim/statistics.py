"""Error bars for time series, from their slowest cosine modes.

If a series forgets its past well within the run, each slow mode has the variance of the mean. Modes that
grow towards the slow end show that it does not.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import fdtri, stdtrit

from abtasep.sim.engine import Floats

BINS = 128
_DEGREES = 32


class Estimate(NamedTuple):
    value: Any
    error: Any


def _shares(series: Floats, weights: Floats | None) -> Floats:
    shares = np.ones(len(series)) if weights is None else np.asarray(weights, float)
    return (shares / shares.sum()).reshape(-1, *[1] * (series.ndim - 1))


def _power(series: Floats, shares: Floats) -> Floats:
    """The variance of the pooled mean, as each mode from the slowest on would have it."""
    return ((shares * dct(series, axis=1, norm="ortho")[:, 1:]) ** 2).sum(axis=0) / series.shape[1]


def _exceeds(slow: Floats, fast: Floats, groups: int, level: float, least: float = 0) -> Any:
    limit = max(least, fdtri(len(slow) * groups, len(fast) * groups, level))
    return slow.mean(axis=0) > limit * fast.mean(axis=0)


def estimate(series: Floats, weights: Floats | None = None) -> Estimate:
    """The mean and its standard error, of series indexed by (independent group, time bin, ...)."""
    groups, shares = len(series), _shares(series, weights)
    means, power = series.mean(axis=1, keepdims=True), _power(series, shares)
    value = (shares * means).sum(axis=(0, 1))
    between = ((shares * (means - value)) ** 2).sum(axis=(0, 1)) * groups

    def error(modes: int) -> Any:
        degrees = groups * modes + groups - 1
        # With few degrees of freedom, widen to Student's interval: users multiply by 1.96.
        widening = stdtrit(degrees, 0.975) / 1.96 if degrees < _DEGREES - 1 else 1
        return widening * np.sqrt((groups * power[:modes].sum(axis=0) + between) / degrees)

    modes = min(_DEGREES // groups, len(power))
    result = error(modes)
    while (modes := modes // 2) * groups >= 4 and 2 * modes <= len(power):
        is_rising = _exceeds(power[:modes], power[modes : 4 * modes], groups, 0.97)
        result = np.where(is_rising, np.maximum(result, error(modes)), result)
    return Estimate(value, result[()])


def covariance(first: Floats, second: Floats, product: Floats, weights: Floats | None = None) -> Estimate:
    """E[xy] - E[x]E[y] from the series of x, y and xy; the error is that of its linearisation."""
    x, y = estimate(first, weights).value, estimate(second, weights).value
    return estimate(product - x * second - y * first + x * y, weights)


def doubts(series: Floats, weights: Floats | None = None) -> list[str]:
    """Reasons not to trust the error bar of a series indexed by (group, time bin)."""
    groups, shares = len(series), _shares(series, weights)
    power = _power(series, shares)
    if not power.max() > (1e-12 * np.abs(series).max()) ** 2:
        return []
    found = []
    # A drift is shared by all groups, so it shows in their pooled series.
    pooled = _power((shares * series).sum(axis=0, keepdims=True), np.ones((1, 1)))
    if _exceeds(pooled[:1], pooled[2:18], 1, 0.999) or _exceeds(pooled[:24], pooled[64:], 1, 0.9999, 4):
        head, rest = np.split((shares * series).sum(axis=0), [BINS // 8])
        if abs(head.mean() - rest.mean()) > 3 * rest.reshape(7, -1).mean(axis=1).std(ddof=1):
            found.append("the flow is still drifting: raise the burn-in")
    if groups < _DEGREES and _exceeds(power[:8], power[16:64], groups, 0.999, 2.5):
        found.append(
            "the run is too short for its correlation time, so its error may be larger: raise the time"
        )
    return found
