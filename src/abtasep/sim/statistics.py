"""Error bars for the mean of a correlated time series, from its slowest cosine modes.

Notation
--------
- A *series* is an array by (group, time bin, ...). Each entry is a mean over one of B equal spans of time.
- The G *groups* are independent runs: one replica each, or several that are correlated and already averaged.
  `weights` gives the number of replicas in each, and a group's *share* is its part of their total.
- *Mode* k, for k = 1 to B - 1, is the series' coefficient of cos(pi k t / T) in the orthonormal cosine transform, where
  T is the length of the run. Its *power* is its square over B. Arrays of powers start with mode 1, the slowest.

Method
------
The mean of a series is its mode 0, over sqrt(B). If the series forgets its past well within the run, its spectrum is
flat at low frequencies. The slow modes are then independent, and the expected power of each is the variance of the
mean. So the mean of n such powers estimates that variance with n degrees of freedom, and the spread of the groups'
means adds G - 1 more. This is the spectral estimator of a long-run variance.

Powers that grow towards the slow end show that the series does not forget in time. Two sets of modes are compared by
the ratio of their mean powers, which has Fisher's F distribution if the spectrum is flat.

The ranges of modes and the levels below trade false alarms against errors that are too small. None was derived;
benchmarks/error_bars.py measures how they do together.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.fft import dct
from scipy.special import fdtri, stdtrit

from abtasep._support.types import Flags, Floats

# The time bins of a run. There must be enough to leave fast modes with which to compare the slow ones.
BINS = 128
# The most modes that an error rests on. More would steady it, but reach frequencies where the spectrum has fallen.
MOST_DEGREES = 32
TOO_SHORT = "the run is too short for its correlation time, so its error may be larger: raise the time"
_DRIFTING = "the flow is still drifting: raise the burn-in"

# A series that varies by less than this share of its size is constant, up to rounding.
_ROUNDING = 1e-12
# Users take 1.96 errors as a 95% interval: that is this quantile of the normal law.
_INTERVAL_IN_ERRORS = 1.96
_INTERVAL_QUANTILE = 0.975

# An error falls back on fewer, slower modes if they are stronger than the next ones, up to this many times their
# number. The level is low, since a false alarm only widens the error.
_FALLBACK_REACH = 4
_FALLBACK_LEVEL = 0.97
_FALLBACK_LEAST_DEGREES = 4

# The very slowest modes, and those next to them.
_SLOWEST_MODES = slice(0, 4)
_NEXT_MODES = slice(4, 16)
# Groups disagree if the variance between them is this many times what their slowest modes allow, and surely so.
_LEAST_DISAGREEMENT = 4
_DISAGREEMENT_LEVEL = 0.9999

# A drift is blamed on the start if the first of this many parts of the run lies so many standard deviations
# from the others.
_DRIFT_PARTS = 8
_DRIFT_DEVIATIONS = 3

# The error of a series that relaxes rests on few modes, since faster ones would depend more on the law assumed.
_RELAXING_DEGREES = 8
# Its run must last this many times its memory. A random walk, which never forgets, seems to last about 6.
_LEAST_MEMORIES = 12
# The memory is read at these lags, in bins, since fast noise hides it at the first. A lower correlation is too noisy.
_MEMORY_LAGS = (1, 2, 4, 8)
_LEAST_CORRELATION = 0.4

# One number, or an array of them if the series has further axes.
Measured: TypeAlias = "np.float64 | Floats"


class Estimate(NamedTuple):
    """A mean and its standard error."""

    value: Measured
    error: Measured


class _ExcessTest(NamedTuple):
    """A one-sided F test, at the confidence `level`, that the `slow` modes have more power than the `fast` ones.

    A ratio of powers below `least_ratio` does not count, however sure it is.
    """

    slow: slice
    fast: slice
    level: float
    least_ratio: float = 0

    def finds_excess(self, power: Floats, groups: int) -> np.bool_ | Flags:
        """Apply the test to powers that are pooled from `groups` groups."""
        slow = power[self.slow]
        fast = power[self.fast]
        critical_ratio = max(self.least_ratio, fdtri(len(slow) * groups, len(fast) * groups, self.level))
        is_above: np.bool_ | Flags = slow.mean(axis=0) > critical_ratio * fast.mean(axis=0)
        return is_above


# A steady slope puts its power in the first mode. A transient that dies quickly spreads it over many.
_SLOPE = _ExcessTest(slow=slice(0, 1), fast=slice(2, 18), level=0.999)
_TRANSIENT = _ExcessTest(slow=slice(0, 24), fast=slice(64, None), level=0.9999, least_ratio=4)
# A memory that is not short beside the run.
_RISE = _ExcessTest(slow=slice(0, 8), fast=slice(16, 64), level=0.999, least_ratio=2.5)


def _shares(series: Floats, weights: Floats | None) -> Floats:
    """Each group's share, shaped to multiply `series`."""
    sizes = np.ones(len(series)) if weights is None else np.asarray(weights, float)
    shares: Floats = sizes / sizes.sum()
    return np.expand_dims(shares, tuple(range(1, series.ndim)))


def _pooled_power(series: Floats, shares: Floats) -> Floats:
    """By mode: the variance of the mean over all groups, as that mode estimates it."""
    modes = dct(series, axis=1, norm="ortho")[:, 1:]
    power: Floats = ((shares * modes) ** 2).sum(axis=0) / series.shape[1]
    return power


def _squares_between_groups(series: Floats, shares: Floats) -> Measured:
    """The same variance as the spread of the groups estimates it, times its G - 1 degrees of freedom."""
    group_means = series.mean(axis=1, keepdims=True)
    deviations = group_means - (shares * group_means).sum(axis=(0, 1))
    squares: Measured = ((shares * deviations) ** 2).sum(axis=(0, 1)) * len(series)
    return squares


def _rounding_power(series: Floats) -> float:
    return float((_ROUNDING * np.abs(series).max()) ** 2)


def spectrum(series: Floats, weights: Floats | None = None) -> Floats:
    """Return the power of each mode of a series by (group, time bin); all 0 if it varies by rounding alone."""
    power = _pooled_power(series, _shares(series, weights))
    return power if power.max() > _rounding_power(series) else np.zeros_like(power)


def _standard_error(slow_power: Floats, between_groups: Measured, groups: int) -> Measured:
    """Combine the powers of some slow modes with the spread of the groups, each by its degrees of freedom."""
    degrees = groups * len(slow_power) + groups - 1
    error: Measured = np.sqrt((groups * slow_power.sum(axis=0) + between_groups) / degrees)
    if degrees < MOST_DEGREES - 1:
        # The error is itself uncertain. Widen it, so that 1.96 errors make Student's interval.
        error = stdtrit(degrees, _INTERVAL_QUANTILE) / _INTERVAL_IN_ERRORS * error
    return error


def estimate(
    series: Floats, weights: Floats | None = None, *, gains: Floats | float = 1, degrees: int = MOST_DEGREES
) -> Estimate:
    """Return the mean of a series over its groups and time bins, and the standard error of that mean.

    The error rests on `degrees` modes in all, shared among the groups. Where the spectrum is known not to be flat,
    `gains` are the factors that bring each mode's power to the variance of the mean.
    """
    groups = len(series)
    shares = _shares(series, weights)
    mean = (shares * series.mean(axis=1, keepdims=True)).sum(axis=(0, 1))
    power = _pooled_power(series, shares) * gains
    between_groups = _squares_between_groups(series, shares)
    error = _standard_error(power[: degrees // groups], between_groups, groups)

    # If the power still rises within those modes, the slowest half, or quarter, and so on, is nearer to the truth.
    modes = min(MOST_DEGREES // groups, len(power)) // 2
    while modes * groups >= _FALLBACK_LEAST_DEGREES:
        test = _ExcessTest(slice(0, modes), slice(modes, _FALLBACK_REACH * modes), _FALLBACK_LEVEL)
        larger_error = np.maximum(error, _standard_error(power[:modes], between_groups, groups))
        error = np.where(test.finds_excess(power, groups), larger_error, error)
        modes //= 2
    # Indexing by () turns an array without axes into a number.
    return Estimate(mean, np.asarray(error)[()])


def _loss_per_bin(series: Floats, variance: float) -> float:
    """The share of a deviation that is lost in one bin: the least that any lag shows, and 1 for mere noise."""
    loss = 1.0
    for lag in _MEMORY_LAGS:
        steps = series[:, lag:] - series[:, :-lag]
        correlation = 1 - float((steps**2).mean()) / (2 * variance)
        if correlation < _LEAST_CORRELATION:
            break
        loss = min(loss, 1 - correlation ** (1 / lag))
    return max(loss, 1 / series.shape[1])


def relaxing_mean(series: Floats, weights: Floats | None = None) -> tuple[Estimate, bool]:
    """Return the mean of a series that changes little from bin to bin, and whether the run outlasts its memory.

    Such is the number of cars on an open road. It is taken to forget exponentially, at the pace that its own
    correlations show. The power of each mode is raised by as much as that law has it fall.
    """
    groups, bins = series.shape
    mean = estimate(series, weights).value
    variance = float(((series - mean) ** 2).mean())
    if variance <= _rounding_power(series):
        return Estimate(mean, np.float64(0)), True
    loss = _loss_per_bin(series, variance)
    frequencies = np.pi * np.arange(1, bins) / bins
    gains = 1 + 2 * (1 - loss) * (1 - np.cos(frequencies)) / loss**2
    has_forgotten = groups > _RELAXING_DEGREES or loss * bins >= _LEAST_MEMORIES
    return estimate(series, weights, gains=gains, degrees=_RELAXING_DEGREES), has_forgotten


def series_mean(samples: Floats) -> Estimate:
    """Return the mean of any number of samples by (replica, time), and its error. They are put in time bins first."""
    count = samples.shape[1]
    edges = np.linspace(0, count, min(BINS, count) + 1).astype(int)
    series = np.add.reduceat(samples, edges[:-1], axis=1) / np.diff(edges)
    return Estimate(samples.mean(), estimate(series).error)


def covariance_series(
    first: Floats, second: Floats, product: Floats, weights: Floats | None = None
) -> Floats:
    """Return a series whose mean is E[xy] - E[x] E[y], from the series of x, y and xy.

    It is that expression to first order about the means, so its error is the covariance's (the delta method).
    """
    first_mean = estimate(first, weights).value
    second_mean = estimate(second, weights).value
    return product - first_mean * second - second_mean * first + first_mean * second_mean


def covariance(first: Floats, second: Floats, product: Floats, weights: Floats | None = None) -> Estimate:
    """Return E[xy] - E[x] E[y] and its error, from the series of x, y and xy."""
    return estimate(covariance_series(first, second, product, weights), weights)


def groups_disagree(series: Floats, weights: Floats | None = None) -> bool:
    """Return whether the groups' means differ by far more than their own slowest modes allow."""
    groups = len(series)
    if groups == 1:
        return False
    shares = _shares(series, weights)
    within = _pooled_power(series, shares)[_SLOWEST_MODES]
    between = _squares_between_groups(series, shares) / (groups - 1)
    critical_ratio = max(_LEAST_DISAGREEMENT, fdtri(groups - 1, len(within) * groups, _DISAGREEMENT_LEVEL))
    return bool(between > critical_ratio * within.mean() + _rounding_power(series))


def _is_drifting(series: Floats, weights: Floats | None) -> bool:
    """Whether the series has a trend, and its beginning stands apart from the rest."""
    # All groups share a drift, so it shows best in their average.
    average = (_shares(series, weights) * series).sum(axis=0)
    power = _pooled_power(average[None], np.ones((1, 1)))
    if not (_SLOPE.finds_excess(power, groups=1) or _TRANSIENT.finds_excess(power, groups=1)):
        return False
    beginning, rest = np.split(average, [BINS // _DRIFT_PARTS])
    later_means = rest.reshape(_DRIFT_PARTS - 1, -1).mean(axis=1)
    return bool(abs(beginning.mean() - rest.mean()) > _DRIFT_DEVIATIONS * later_means.std(ddof=1))


def _levels_off(power: Floats) -> bool:
    return bool(power[_SLOWEST_MODES].mean() <= _RISE.least_ratio * power[_NEXT_MODES].mean())


def doubts(
    series: Floats, weights: Floats | None = None, *, gains: Floats | float = 1, is_long: bool = False
) -> list[str]:
    """Return the reasons not to trust the error of a series by (group, time bin), with `BINS` bins.

    They are a drift, and a spectrum that rises towards the slow modes even after the `gains`. If the run `is_long`
    on other grounds, a rise is allowed provided that it levels off among the slowest modes.
    """
    power = spectrum(series, weights) * gains
    if not power.any():
        return []
    found = []
    if _is_drifting(series, weights):
        found.append(_DRIFTING)
    groups = len(series)
    # With this many groups, their spread gives the error whatever the spectrum does.
    rests_on_modes = groups < MOST_DEGREES
    if rests_on_modes and _RISE.finds_excess(power, groups) and not (is_long and _levels_off(power)):
        found.append(TOO_SHORT)
    return found
