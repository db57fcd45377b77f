"""The flow by clusters of growing size, with an error that allows for what they are too short to see.

Each size starts from the steady state of the one before. The error is an estimate, not a bound:

    (the last change of flow from one size to the next) x (the number of further sites that may matter).

Clusters of all the sizes within reach can agree and be wrong, for they miss the queue behind an obstacle that lasts.
If a species lasts for a time tau, such a queue gathers about flow x tau cars, and its sites count among those that may
matter. For the platoon behind a slow leader, see `fronts`.

Wide rules can forbid some hops. A ring may then freeze, or keep something of its start, and so may a cluster, which
would hand that on to the next size. So the size after a frozen one starts afresh. The largest is also solved from a
second start, in which the cars stand in clumps, and the difference in flow is added to the error.
"""

from __future__ import annotations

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
# A cluster is frozen if it keeps less than this share of the hops of independent sites. A smaller one takes more steps
# to reach, and a larger one would take a road that still creeps for a frozen one.
_FROZEN_SHARE = 1e-6
_CLUMPING = 0.5  # in the second start, the chance that a site copies the one before it


class ClusterEstimate(NamedTuple):
    """A flow and its error. Unless most of the error is from the change between sizes, `cause` says what it is from."""

    flow: float
    error: float
    cause: str | None


def _last_change(flows: Sequence[float]) -> float:
    """The last change of flow; or the mean of the last two, if that is more, since one can be small by chance."""
    changes = abs(np.diff(flows))[-2:]
    return float(max(changes[-1], changes.mean()))


def _changes_to_come(flows: Sequence[float], sites: int) -> float:
    """The number of further sites that may each change the flow as much as the last did, queues aside.

    Changes can shrink as slowly as a power of the size, so this is the size so far; or up to twice that, where they
    hardly shrink at all.
    """
    changes = abs(np.diff(flows))[-2:]
    slowness = changes[-1] / changes.max() if changes.any() else 0
    return float(sites * (1 + slowness**_SLOWNESS_POWER))


def _clumped(densities: Floats, sites: int, clumping: float) -> Floats:
    """The law in which each site copies the one before it with the chance `clumping`, and is else drawn afresh."""
    species = len(densities)
    next_site = clumping * np.eye(species) + (1 - clumping) * densities
    law = densities
    for _ in range(sites - 1):
        law = (law.reshape(-1, species, 1) * next_site).ravel()
    return law


class ClusterFlow:
    """A model's flow on clusters of up to `sites` sites, which must hold its widest move.

    The first has one site fewer than that move, since the closure adds one. `may_get_stuck` says that the rules
    forbid some hops.
    """

    def __init__(self, rules: MoveSet, sites: int, *, may_get_stuck: bool = False) -> None:
        self._cars = rules.cars
        self._sizes = range(max(rules.width - 1, 1), sites + 1)
        self._may_get_stuck = may_get_stuck
        self._clusters = cache(partial(Clusters, rules))

    def _start(self, densities: Floats) -> Floats:
        cars_and_holes = np.split(densities, [self._cars])
        return np.concatenate([group + _EVEN_SHARE * (group.mean() - group) for group in cars_and_holes])

    def _steady(self, sites: int, start: Floats, mean_field: Floats) -> Floats | None:
        """The steady law on so many `sites`, or None if it is frozen."""
        clusters = self._clusters(sites)
        if not self._may_get_stuck:
            return clusters.steady(start)
        least_activity = _FROZEN_SHARE * self._clusters(1).activity(mean_field)
        law = clusters.steady(start, least_activity)
        return None if clusters.activity(law) < least_activity else law

    def _flow(self, sites: int, law: Floats | None) -> float:
        return 0.0 if law is None else self._clusters(sites).flow(law)

    def _flows_by_size(self, mean_field: Floats) -> list[float]:
        flows = []
        law = None
        for sites in self._sizes:
            start = _clumped(mean_field, sites, 0) if law is None else self._clusters(sites - 1).longer(law)
            law = mean_field if sites == 1 else self._steady(sites, start, mean_field)
            flows.append(self._flow(sites, law))
        return flows

    def _flow_from_clumps(self, mean_field: Floats) -> float:
        sites = self._sizes[-1]
        return self._flow(sites, self._steady(sites, _clumped(mean_field, sites, _CLUMPING), mean_field))

    def estimate(self, densities: Floats) -> ClusterEstimate:
        """Return the flow of the largest clusters, from the density of each species in the mean field."""
        mean_field = self._clusters(1).steady(self._start(densities))
        flows = self._flows_by_size(mean_field)
        flow = flows[-1]

        lifetime = self._lifetime(mean_field)
        queue_sites = _SITES_PER_QUEUED_CAR * abs(flow) * lifetime
        other_sites = _changes_to_come(flows, self._sizes[-1])
        error = _last_change(flows) * (other_sites + queue_sites)
        cause = None
        if queue_sites > other_sites:
            cause = (
                f"some species last for a time of about {lifetime:.2g}, and the queues behind them can be "
                "far longer than a cluster"
            )
        other_flow = self._flow_from_clumps(mean_field) if self._may_get_stuck else flow
        if abs(other_flow - flow) > error:
            cause = (
                f"it depends on the start, since scattered cars give {flow:.3g} and clumps {other_flow:.3g}"
            )
        return ClusterEstimate(flow, error + abs(other_flow - flow), cause)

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
