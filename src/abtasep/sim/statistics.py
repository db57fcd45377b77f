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
MOST_DEGREES = 32
TOO_SHORT = "the run is too short for its correlation time, so its error may be larger: raise the time"
_ROUNDING = 1e-12
# Powers that differ by less than these factors are alike, however sure the difference is.
_LEAST_RISE, _LEAST_DRIFT, _LEAST_DISAGREEMENT = 2.5, 4, 4


class Estimate(NamedTuple):
    value: Any
    error: Any


def _shares(series: Floats, weights: Floats | None) -> Floats:
    shares = np.ones(len(series)) if weights is None else np.asarray(weights, float)
    return (shares / shares.sum()).reshape(-1, *[1] * (series.ndim - 1))


def _power(series: Floats, shares: Floats) -> Floats:
    """The variance of the pooled mean, as each mode from the slowest on would have it."""
    return ((shares * dct(series, axis=1, norm="ortho")[:, 1:]) ** 2).sum(axis=0) / series.shape[1]


def _between(series: Floats, shares: Floats) -> Floats:
    """The variance of the pooled mean as the spread of the groups has it, times its degrees of freedom."""
    means = series.mean(axis=1, keepdims=True)
    return ((shares * (means - (shares * means).sum(axis=(0, 1)))) ** 2).sum(axis=(0, 1)) * len(series)


def _exceeds(slow: Floats, fast: Floats, groups: int, level: float, least: float = 0) -> Any:
    limit = max(least, fdtri(len(slow) * groups, len(fast) * groups, level))
    return slow.mean(axis=0) > limit * fast.mean(axis=0)


def spectrum(series: Floats, weights: Floats | None = None) -> Floats:
    """The power of each mode of a series indexed by (group, time bin); all 0 if it varies by rounding alone."""
    power = _power(series, _shares(series, weights))
    return power if power.max() > (_ROUNDING * np.abs(series).max()) ** 2 else np.zeros_like(power)


def estimate(
    series: Floats, weights: Floats | None = None, *, gains: Floats | float = 1, degrees: int = MOST_DEGREES
) -> Estimate:
    """The mean and its standard error, of series indexed by (independent group, time bin, ...).

    `gains` scale the modes, where the spectrum is known not to be flat. All groups together give `degrees` modes.
    """
    groups, shares = len(series), _shares(series, weights)
    value = (shares * series.mean(axis=1, keepdims=True)).sum(axis=(0, 1))
    power, between = _power(series, shares) * gains, _between(series, shares)

    def error(modes: int) -> Any:
        used = groups * modes + groups - 1
        # With few degrees of freedom, widen to Student's interval: users multiply by 1.96.
        widening = stdtrit(used, 0.975) / 1.96 if used < MOST_DEGREES - 1 else 1
        return widening * np.sqrt((groups * power[:modes].sum(axis=0) + between) / used)

    result = error(min(degrees // groups, len(power)))
    modes = min(MOST_DEGREES // groups, len(power))
    while (modes := modes // 2) * groups >= 4 and 2 * modes <= len(power):
        is_rising = _exceeds(power[:modes], power[modes : 4 * modes], groups, 0.97)
        result = np.where(is_rising, np.maximum(result, error(modes)), result)
    return Estimate(value, result[()])


def covariance_series(
    first: Floats, second: Floats, product: Floats, weights: Floats | None = None
) -> Floats:
    """The linearisation of E[xy] - E[x]E[y], from the series of x, y and xy. Its mean is that covariance."""
    x, y = estimate(first, weights).value, estimate(second, weights).value
    return product - x * second - y * first + x * y


def covariance(first: Floats, second: Floats, product: Floats, weights: Floats | None = None) -> Estimate:
    """E[xy] - E[x]E[y] from the series of x, y and xy; the error is that of its linearisation."""
    return estimate(covariance_series(first, second, product, weights), weights)


def groups_disagree(series: Floats, weights: Floats | None = None) -> bool:
    """Whether the groups' means differ by far more than their own slow modes allow."""
    groups, shares = len(series), _shares(series, weights)
    if groups == 1:
        return False
    slow = _power(series, shares)[:4]
    limit = max(_LEAST_DISAGREEMENT, fdtri(groups - 1, len(slow) * groups, 0.9999))
    rounding = (_ROUNDING * np.abs(series).max()) ** 2
    return bool(_between(series, shares) / (groups - 1) > limit * slow.mean() + rounding)


def doubts(
    series: Floats, weights: Floats | None = None, *, gains: Floats | float = 1, is_long: bool = False
) -> list[str]:
    """Reasons not to trust the error bar of a series indexed by (group, time bin).

    If the run `is_long` on other grounds, it is enough that its spectrum levels off among the slowest modes.
    """
    groups, shares = len(series), _shares(series, weights)
    power = spectrum(series, weights) * gains
    if not power.any():
        return []
    found = []
    # A drift is shared by all groups, so it shows in their pooled series.
    pooled = _power((shares * series).sum(axis=0, keepdims=True), np.ones((1, 1)))
    is_sloped = _exceeds(pooled[:1], pooled[2:18], 1, 0.999)
    if is_sloped or _exceeds(pooled[:24], pooled[64:], 1, 0.9999, _LEAST_DRIFT):
        head, rest = np.split((shares * series).sum(axis=0), [BINS // 8])
        if abs(head.mean() - rest.mean()) > 3 * rest.reshape(7, -1).mean(axis=1).std(ddof=1):
            found.append("the flow is still drifting: raise the burn-in")
    is_rising = _exceeds(power[:8], power[16:64], groups, 0.999, _LEAST_RISE)
    levels_off = is_long and power[:4].mean() <= _LEAST_RISE * power[4:16].mean()
    if groups < MOST_DEGREES and is_rising and not levels_off:
        found.append(TOO_SHORT)
    return found
