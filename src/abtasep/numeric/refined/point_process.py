"""A stream of events with a few hidden states, and how to fit one to a stream that has infinitely many.

Notation:

- D0, D1 (`quiet`, `firing`): the rates between hidden states without an event and with one, as in a Markovian arrival
  process. D0 + D1 is a generator. pi is its stationary law, a row, and 1 is the column of ones.
- A *probe* (s, z) measures the mean of z^(number of events) over a random time, exponential with rate s.
- f = s (s - D0 - z D1)^-1 1: the probe of the future. f[x] is that mean, given that the state is now x.
- p = s pi (s - D0 - z D1)^-1: the probe of the past. p[x] is that mean for a time that ends now, times the chance that
  the state is now x.
- Probe number 0 has z = 1, and so measures nothing: p_0 = pi and f_0 = 1, whatever its s.
- The *pairings* are direct[j, k] = p_j f_k, and fired[j, k] = p_j D1 f_k. They are finite matrices, however many hidden
  states there are.

Hidden states matter only as far as they carry news from the past to the future. The leading singular vectors of
the covariance of past and future probes are the combinations that carry most. `realisation` projects D0 and D1 onto
those. This is the realisation of Ho and Kalman, from systems theory, with that covariance in place of a Hankel matrix.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abtasep._support.errors import ConvergenceError
from abtasep._support.types import Floats

# These four tell signal from the error of the pairings. Lower values would fit hidden states to that error, and higher
# ones would drop weak correlations.
# If no covariance of past and future is above this, the stream is taken to be a Poisson one.
_NEGLIGIBLE_COVARIANCE = 1e-10
# This is added to each probe's covariance before dividing by it, so that pure rounding is not scaled up to 1.
_COVARIANCE_FLOOR = _NEGLIGIBLE_COVARIANCE**1.3  # about 1e-13
# Singular values below this share of the largest give no hidden state.
_NEGLIGIBLE_SINGULAR_VALUE = 1e-7
# A mode that grows more slowly than this is the stationary one, whose rate is 0 but for rounding.
_NEGLIGIBLE_GROWTH = 1e-8

# The values of z at which growing modes are looked for: the middle and the ends of -1 <= z <= 1.
_CHECKED_Z = (0, 1, -1)
# Mending one z can spoil another, so it is repeated. A fit that still fails is better replaced by a smaller one.
_MAX_REPAIRS = 4


class PointProcess(NamedTuple):
    """The matrices D0 and D1 of a stream, in a basis in which both pi and 1 are (1, 0, 0, ...).

    The hidden states are linear combinations of true ones, so the entries can have any sign.
    """

    quiet: Floats
    firing: Floats

    @property
    def rate(self) -> float:
        """The mean number of events per unit of time, pi D1 1."""
        return float(self.firing[0, 0])

    def at_rate(self, rate: float) -> PointProcess:
        """Return the same stream, played faster or slower so that it has this rate."""
        speedup = rate / self.rate
        return PointProcess(self.quiet * speedup, self.firing * speedup)


def poisson(rate: float) -> PointProcess:
    """Return the Poisson stream, which has one hidden state."""
    return PointProcess(quiet=np.array([[-rate]]), firing=np.array([[rate]]))


class Probes(NamedTuple):
    """The s and the z of each probe, from number 1 on."""

    s: Floats
    z: Floats


class Pairings(NamedTuple):
    """Each probe of the past (row) against each probe of the future (column): directly, and across one event."""

    direct: Floats
    fired: Floats

    @property
    def rate(self) -> float:
        """The stream's mean number of events per unit of time, pi D1 1."""
        return float(self.fired[0, 0])


def realisation(pairings: Pairings, probes: Probes, states: int) -> PointProcess:
    """Return a stream of at most `states` hidden states whose pairings are close to these, and whose rate is the same.

    Raises
    ------
    ConvergenceError
        If the projection has a growing mode that cannot be removed.
    """
    direct, fired = pairings
    s = np.append(0, probes.s)
    z = np.append(1, probes.z)
    # The definition of f gives D0 f = s (f - 1) - z D1 f. So p_j D0 f_k follows from the two pairings.
    quiet = s * (direct - direct[:, :1]) - z * fired
    past, future = _leading_combinations(direct, states)
    return _without_growing_modes(PointProcess(past @ quiet @ future, past @ fired @ future))


def _leading_combinations(direct: Floats, states: int) -> tuple[Floats, Floats]:
    """Return rows that combine the probes of the past, and columns that combine those of the future.

    There is one of each for every hidden state, and past @ direct @ future is the identity. The first pair is probe 0.
    """
    # Take its mean from each probe: p - (p 1) pi, and f - (pi f) 1.
    centred_past = np.eye(len(direct))
    centred_past[1:, 0] = -direct[1:, 0]
    centred_future = np.eye(len(direct))
    centred_future[0, 1:] = -direct[0, 1:]
    covariance = (centred_past @ direct @ centred_future)[1:, 1:]

    # Scale the diagonal to 1, so that each probe counts alike, however small its fluctuations.
    scale = (abs(covariance.diagonal()) + _COVARIANCE_FLOOR) ** -0.5
    left, singular_values, right = np.linalg.svd(scale[:, None] * covariance * scale)
    rank = 0
    if abs(covariance).max() > _NEGLIGIBLE_COVARIANCE:
        is_significant = singular_values > _NEGLIGIBLE_SINGULAR_VALUE * singular_values[0]
        rank = min(states - 1, int(is_significant.sum()))

    norms = np.sqrt(singular_values[:rank])
    leading_past = ((left[:, :rank] / norms).T * scale) @ centred_past[1:]
    leading_future = (centred_future[:, 1:] * scale) @ (right[:rank].T / norms)
    return np.vstack([centred_past[:1], leading_past]), np.hstack([centred_future[:, :1], leading_future])


def _without_growing_modes(process: PointProcess) -> PointProcess:
    """Return the process with any mode that grows turned into one that decays as fast.

    pi exp(t (D0 + z D1)) 1 is the mean of z^(events up to time t), which is at most 1 for |z| <= 1. So in a true stream
    no eigenvalue of D0 + z D1 has a positive real part. A projection can leave a spurious one that has.
    """
    quiet = process.quiet.copy()
    for _ in range(_MAX_REPAIRS):
        at_each_z = quiet + np.multiply.outer(_CHECKED_Z, process.firing)
        if np.linalg.eigvals(at_each_z).real.max() < _NEGLIGIBLE_GROWTH:
            return PointProcess(quiet, process.firing)
        for z in _CHECKED_Z:
            eigenvalues, modes = np.linalg.eig(quiet + z * process.firing)
            growth = eigenvalues.real.clip(min=0)
            reflection = ((modes * (2 * growth)) @ np.linalg.inv(modes)).real
            # Row 0 and column 0 are left alone, so that pi and 1 stay what they are.
            quiet[1:, 1:] -= reflection[1:, 1:]
    raise ConvergenceError("the fitted stream has a mode that grows")
