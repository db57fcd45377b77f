"""A stream of events with a few hidden states, and its recovery from what probes say about a larger one.

A probe (s, z) is the mean of z^(events within an exponential time of rate s). Pairing probes of the past with probes
of the future gives a Hankel matrix, whose leading singular vectors are the hidden states that matter most.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

_ROUNDING = 1e-10
_RANK = 1e-10
_NW = 1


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

    def hankel(self, process: Process) -> Any:
        """Past against future, by probe, less the product of their means."""
        s, z = self.s[:, None, None], self.z[:, None, None]
        resolvents = s * np.linalg.inv(s * np.eye(len(process.quiet)) - process.quiet - z * process.firing)
        return resolvents[:, 0, 1:] @ resolvents[:, 1:, 0].T


def _stabilised(process: Process) -> tuple[Process, bool]:
    """Projection can leave a spurious mode that grows: turn it round. Also says whether there was none."""
    quiet, firing = process.quiet.copy(), process.firing
    for attempt in range(4):
        if np.linalg.eigvals(quiet + np.multiply.outer([0, 1, -1], firing)).real.max() < 100 * _ROUNDING:
            return Process(quiet, firing), not attempt
        for z in (0, 1, -1):
            values, vectors = np.linalg.eig(quiet + z * firing)
            quiet[1:, 1:] -= (vectors * (2 * values.real.clip(0)) @ np.linalg.inv(vectors)).real[1:, 1:]
    raise np.linalg.LinAlgError


def realisations(pairings: Any, probes: Probes, states: int) -> list[Process]:
    """Processes of up to `states` hidden states with these pairings, the most faithful first.

    `pairings` are past against future, directly and across one event. Row and column 0 belong to the steady state.
    """
    direct, fired = pairings
    quiet = np.append(0, probes.s) * (direct - direct[:, :1]) - np.append(1, probes.z) * fired
    past, future = np.eye(len(direct)), np.eye(len(direct))
    past[1:, 0], future[0, 1:] = -direct[1:, 0], -direct[0, 1:]
    centred = (past @ direct @ future)[1:, 1:]
    scale = (abs(centred.diagonal()) + _ROUNDING**1.3) ** (-_NW / 2)
    left, sizes, right = np.linalg.svd(scale[:, None] * centred * scale)
    rank = min(states - 1, (sizes > _RANK * sizes[0]).sum() if abs(centred).max() > _ROUNDING else 0)
    past = np.vstack([past[:1], (left[:, :rank] / np.sqrt(sizes[:rank])).T * scale @ past[1:]])
    future = np.hstack([future[:, :1], future[:, 1:] * scale @ (right[:rank].T / np.sqrt(sizes[:rank]))])
    whole, found = Process(past @ quiet @ future, past @ fired @ future), []
    for size in range(rank + 1, 0, -1):
        with suppress(np.linalg.LinAlgError):
            process, was_stable = _stabilised(Process(*(matrix[:size, :size] for matrix in whole)))
            found.append(
                (np.linalg.norm(scale[:, None] * (probes.hankel(process) - centred) * scale), size, process)
            )
            if was_stable or len(found) == 4:
                break
    return [process for *_, process in sorted(found, key=lambda entry: entry[:2])]
