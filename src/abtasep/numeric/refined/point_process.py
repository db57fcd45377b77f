"""A stream of events with a few hidden states, and its recovery from what probes say about a larger one.

A probe (s, z) is the mean of z^(events within an exponential time of rate s). Pairing probes of the past with probes
of the future gives a Hankel matrix, whose leading singular vectors are the hidden states that matter most.
"""

from typing import Any, NamedTuple

import numpy as np

_ROUNDING = 1e-10
_RANK = 1e-7  # singular values below this share of the first are dropped


class Process(NamedTuple):
    """Generator = quiet + firing. Entries have any sign; the first basis vector is both the total and
    the steady state.
    """

    quiet: Any
    firing: Any

    @property
    def rate(self) -> float:
        return float(self.firing[0, 0])

    def at_rate(self, rate: float) -> "Process":
        return Process(self.quiet * (rate / self.rate), self.firing * (rate / self.rate))


def poisson(rate: float) -> Process:
    return Process(np.array([[-rate]]), np.array([[rate]]))


class Probes(NamedTuple):
    s: Any
    z: Any


def _stabilised(process: Process) -> Process:
    """Projection can leave a spurious mode that grows: turn it round."""
    quiet, firing = process
    for _ in range(4):
        if np.linalg.eigvals(quiet + np.multiply.outer([0, 1, -1], firing)).real.max() < 100 * _ROUNDING:
            return process
        for z in (0, 1, -1):
            values, vectors = np.linalg.eig(quiet + z * firing)
            quiet[1:, 1:] -= (vectors * (2 * values.real.clip(0)) @ np.linalg.inv(vectors)).real[1:, 1:]
    raise np.linalg.LinAlgError


def realisation(pairings: Any, probes: Probes, states: int) -> Process:
    """A process of up to `states` hidden states with these pairings.

    `pairings` are past against future, directly and across one event. Row and column 0 belong to the steady state.
    """
    direct, fired = pairings
    quiet = np.append(0, probes.s) * (direct - direct[:, :1]) - np.append(1, probes.z) * fired
    past, future = np.eye(len(direct)), np.eye(len(direct))
    past[1:, 0], future[0, 1:] = -direct[1:, 0], -direct[0, 1:]
    centred = (past @ direct @ future)[1:, 1:]
    # Each probe counts alike, however small its fluctuations.
    scale = (abs(centred.diagonal()) + _ROUNDING**1.3) ** -0.5
    left, sizes, right = np.linalg.svd(scale[:, None] * centred * scale)
    rank = min(states - 1, (sizes > _RANK * sizes[0]).sum() if abs(centred).max() > _ROUNDING else 0)
    past = np.vstack([past[:1], (left[:, :rank] / np.sqrt(sizes[:rank])).T * scale @ past[1:]])
    future = np.hstack([future[:, :1], future[:, 1:] * scale @ (right[:rank].T / np.sqrt(sizes[:rank]))])
    return _stabilised(Process(past @ quiet @ future, past @ fired @ future))
