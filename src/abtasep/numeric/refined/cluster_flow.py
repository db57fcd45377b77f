"""The flow by clusters of growing size, with an error that allows for what they are too short to see.

Each size starts from the steady state of the one before. The error is an estimate, not a bound:

    (the last change of flow from one size to the next) x (the number of further sites that may matter).

Clusters of all the sizes within reach can agree and be wrong, for they miss the queue behind an obstacle that lasts.
If a species lasts for a time tau, such a queue gathers about flow x tau cars, and its sites count among those that may
matter. For the platoon behind a slow leader, see `fronts`.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from abtasep._support.types import Floats
from abtasep.models.lattices.moves import MoveSet
from abtasep.numeric.refined.clusters import Clusters

# These two scale the sites that may matter: those of a queue, and `_changes_to_come`. They were chosen on the tuning
# set of benchmarks/cluster_error.py.
_SITES_PER_QUEUED_CAR = 4
_SLOWNESS_POWER = 2
_EXTINCT = 1e-9  # a species' density; below it, its mode is left out of the lifetime
# The mean field may lack a species that clusters keep alive. So this share of the cars, and of the holes, starts
# spread evenly over their species.
_EVEN_SHARE = 0.01


class ClusterEstimate(NamedTuple):
    """A flow and its error. If most of the error is for the queues behind obstacles, `cause` says so in words."""

    flow: float
    error: float
    cause: str | None


def _last_change(flows: Sequence[float]) -> float:
    """The last change of flow; or the mean of the last two, if that is more, since one can be small by chance."""
    changes = abs(np.diff(flows))[-2:]
    return float(max(changes[-1], changes.mean()))


def _changes_to_come(flows: Sequence[float]) -> float:
    """The number of further sites that may each change the flow as much as the last did, queues aside.

    Changes can shrink as slowly as a power of the size, so this is the size so far; or up to twice that, where they
    hardly shrink at all.
    """
    changes = abs(np.diff(flows))[-2:]
    slowness = changes[-1] / changes.max() if changes.any() else 0
    return float(len(flows) * (1 + slowness**_SLOWNESS_POWER))


class ClusterFlow:
    """A model's flow on clusters of 1 to `sites` sites."""

    def __init__(self, rules: MoveSet, sites: int) -> None:
        self._cars = rules.cars
        self._sites = sites
        self._clusters = cache(partial(Clusters, rules))

    def _start(self, densities: Floats) -> Floats:
        cars_and_holes = np.split(densities, [self._cars])
        return np.concatenate([group + _EVEN_SHARE * (group.mean() - group) for group in cars_and_holes])

    def estimate(self, densities: Floats) -> ClusterEstimate:
        """Return the flow of the largest clusters, from the density of each species in the mean field."""
        start = self._start(densities)
        laws = []
        flows = []
        for sites in range(1, self._sites + 1):
            clusters = self._clusters(sites)
            law = clusters.steady(start)
            laws.append(law)
            flows.append(clusters.flow(law))
            start = clusters.longer(law)
        flow = flows[-1]

        lifetime = self._lifetime(laws[0])
        queue_sites = _SITES_PER_QUEUED_CAR * abs(flow) * lifetime
        other_sites = _changes_to_come(flows)
        cause = None
        if queue_sites > other_sites:
            cause = (
                f"some species last for a time of about {lifetime:.2g}, and the queues behind them can be "
                "far longer than a cluster"
            )
        return ClusterEstimate(flow, _last_change(flows) * (other_sites + queue_sites), cause)

    def _lifetime(self, densities: Floats) -> float:
        """The longest time that the mean field takes to forget a change in the mixture of its species."""
        is_alive = densities > _EXTINCT
        is_car = (np.arange(len(densities)) < self._cars)[is_alive]
        # A basis of the changes that keep the numbers of cars and of holes.
        mixtures = null_space(np.array([is_car, ~is_car], float))
        if not mixtures.size:
            return 0.0
        mean_field = self._clusters(1)
        jacobian = mean_field.jacobian(densities).toarray()[np.ix_(is_alive, is_alive)]
        slowest_rate = abs(np.linalg.eigvals(mixtures.T @ jacobian @ mixtures).real).min()
        return float(1 / max(slowest_rate, np.finfo(float).eps * mean_field.pace))
