"""The model of the flow's error: how much more a run's mean varies than its slow modes do.

Notation
--------
- T: the measured time of a run. tau: the lifetime of the longest density wave (see `relaxation`).
- Series, modes and their powers are as in `sim.statistics`. Mode k has the angular frequency pi k / T.
- The *flow* here is Φ, the summed rate of all hops that are possible at an instant. The *hops* are those that happened.

The model
---------
`sim.statistics` takes the power of a slow mode for the variance of the mean, which is right for a flat spectrum.
The flow's is not flat. Density waves make it rise as frequency^(-1/3), the Kardar-Parisi-Zhang (KPZ) law, until it
levels off at the frequency 1 / tau. We join the two regimes as

    S(k) = constant * (k^2 + knee^2)^(-1/6),   where knee = T / (pi tau).

The mean of a run is slower than any of its modes. With no knee, its variance is the integral of the spectrum against
that of a window of length T, which comes to S(k0) with k0 = 0.35. We keep that k0 at any knee. So the power of mode k
is multiplied by its *gain*, S(k0) / S(k). In a run much longer than tau the knee lies beyond the slow modes, and their
gains are near 1.

The hops are taken to be the flow plus independent shot noise, whose spectrum is flat. Only the flow's share of their
power gets the gain.
"""

import math

import numpy as np

from abtasep._support.types import Floats
from abtasep.sim.statistics import BINS

# k0. tests/test_convergence.py checks it on fractional Gaussian noise that has the KPZ spectrum.
_MODE_OF_THE_MEAN = 0.35
# The flow's share of the hops' power is measured on these modes. More would be steadier, but further from the mean.
_SHARE_MODES = slice(0, 16)
# Towards the frequency of the mean that share grows, so the measured one is multiplied by this margin.
_SHARE_MARGIN = 2

# After the gains, a spectrum that follows the law is flat, and these two ranges have the same power. The slowest modes
# are left out: they make the error, so to choose runs by them would be to choose those whose errors are too small.
_MIDDLE_MODES = slice(4, 24)
_FAST_MODES = slice(48, None)


def gains_of_flow(time: float, wave_lifetime: float) -> Floats:
    """Return S(k0) / S(k) for each mode of a run of length `time`. Without waves (a lifetime of 0) all are 1."""
    knee = time / wave_lifetime / math.pi if wave_lifetime else math.inf
    modes = np.arange(1, BINS)
    # This is (k^2 + knee^2) / (k0^2 + knee^2), in a form that stays finite where the knee or its square does not.
    ratio = 1 + (modes**2 - _MODE_OF_THE_MEAN**2) / (_MODE_OF_THE_MEAN**2 + knee * knee)
    gains: Floats = ratio ** (1 / 6)
    return gains


def gains_of_hops(flow_gains: Floats, flow_power: Floats, hop_power: Floats) -> Floats:
    """Return the gains for the series of hops. In thin traffic shot noise is nearly all, and they are near 1."""
    slow_hop_power = hop_power[_SHARE_MODES].sum()
    if not slow_hop_power:
        return np.ones_like(flow_gains)
    share: float = min(1, _SHARE_MARGIN * flow_power[_SHARE_MODES].sum() / slow_hop_power)
    return 1 + share * (flow_gains - 1)


def is_steeper_than_the_law(power: Floats, gains: Floats, factor: float) -> bool:
    """Return whether, even after the `gains`, the middle modes have over `factor` times the power of the fast ones."""
    flattened = power * gains
    return bool(flattened[_MIDDLE_MODES].mean() > factor * flattened[_FAST_MODES].mean())
