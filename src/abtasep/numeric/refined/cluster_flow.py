"""The flow by clusters of growing size, with an error that allows for what they are too short to see.

Clusters of all the sizes within reach can agree and be wrong, for they miss the queue behind an obstacle that lasts.
So the error grows with the lifetime of the species. For the platoon behind a slow leader, see `fronts`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from abtasep.models.lattices.bonds import Bonds
from abtasep.numeric.refined.clusters import Clusters, Floats

# The next two were chosen on the tuning set of benchmarks/cluster_error.py.
_SITES_PER_QUEUED_CAR = 4
_SLOWNESS_POWER = 2
_EXTINCT = 1e-9  # a species' density
_SEED = 0.01  # of each kind's species, spread evenly


class ClusterEstimate(NamedTuple):
    """`cause` names what sets the error, if it is something that larger clusters would not see either."""

    flow: float
    error: float
    cause: str | None


class ClusterFlow:
    """A model's flow on clusters of 1 to `sites` sites."""

    def __init__(self, bonds: Bonds, sites: int) -> None:
        self._bonds, self._sites = bonds, sites
        self._closure = cache(lambda size: Clusters(bonds, size))

    def estimate(self, densities: Floats) -> ClusterEstimate:
        """From the density of each species in the mean field."""
        law, laws, flows = densities.copy(), [], []
        # Where the mean field lacks a species, the clusters may not: give each a start.
        for kind in np.split(law, [self._bonds.cars]):
            kind += _SEED * (kind.mean() - kind)
        for closure in map(self._closure, range(1, self._sites + 1)):
            laws.append(closure.steady(law))
            flows.append(closure.flow(laws[-1]))
            law = closure.longer(laws[-1])
        flow = flows[-1]

        # Each site added to the clusters may change the flow as much as the last, until they hold a whole queue.
        change, steps = _last_change(flows)
        lifetime = self._lifetime(laws[0])
        queue = _SITES_PER_QUEUED_CAR * abs(flow) * lifetime
        error, cause = change * (steps + queue), None
        if queue > steps:
            cause = (
                f"some species last for a time of about {lifetime:.2g}, and the queues behind them can be "
                "far longer than a cluster"
            )
        return ClusterEstimate(flow, error, cause)

    def _lifetime(self, densities: Floats) -> float:
        """The longest time that the mean field takes to forget a change in the mixture of its species."""
        is_alive = densities > _EXTINCT
        is_car = (np.arange(len(densities)) < self._bonds.cars)[is_alive]
        # Changes that keep the numbers of cars and of holes.
        mixtures = null_space(np.array([is_car, ~is_car], float))
        if not mixtures.size:
            return 0.0
        jacobian = self._closure(1).jacobian(densities).toarray()[np.ix_(is_alive, is_alive)]
        slowest = abs(np.linalg.eigvals(mixtures.T @ jacobian @ mixtures).real).min()
        return float(1 / max(slowest, np.finfo(float).eps * self._closure(1).pace))


def _last_change(flows: list[float]) -> tuple[float, float]:
    """The change of flow from one size to the next, and how many more such changes to allow for.

    Changes can shrink as slowly as a power of the size. Where they hardly shrink at all, twice as many are allowed.
    """
    changes = abs(np.diff(flows))[-2:]
    slowness = changes[-1] / changes.max() if changes.any() else 0
    return float(max(changes[-1], changes.mean())), float(len(flows) * (1 + slowness**_SLOWNESS_POWER))
