"""How long a system remembers, estimated from its size and rules rather than from the series to be judged.

A short run can look calm by chance, and it is then that its error is too small. These times do not depend on such
luck. They are orders of magnitude, and there are two kinds.

Density waves
-------------
On a ring of S sites at density d, the longest wave decays at the faster of two rates:

- 13 mu sqrt(d (1 - d)) / S^(3/2), if cars drift at the rate mu. This is the spectral gap of the TASEP, known from the
  Bethe ansatz, and has the Kardar-Parisi-Zhang (KPZ) exponent.
- D (2 pi / S)^2, if cars diffuse by hops at the rate D in each direction.

Every model is given these rates, with mu and D read from its measured hops. In the TASEP, S d (1 - d) cars have room
to hop. So the road sees mu S d (1 - d) net hops in a unit of time, or 2 D S d (1 - d) hops in all.

Slow species and phases
-----------------------
A species of car or hole, or a phase of a queue, *turns over* in the time that it takes to be made or to be used up,
whichever is longer. Where that takes several steps, the slowest sets the time. `road_relaxation` finds these
times for a lattice.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abtasep._support.types import Floats
from abtasep.models.queues.levels import Levels

# The constant in the gap of the TASEP on a ring, which is 13.02.
_KPZ_GAP = 13
# An open road's longest wave is twice as long as a ring's. At density 1/2, its gap is 3.58 / S^(3/2) where the ring's
# is 6.51 / S^(3/2). The time of diffusion goes with the square of the length.
_OPEN_KPZ_FACTOR = 3.58 / 6.51
_OPEN_DIFFUSION_FACTOR = 1 / 4
# A floor for S d (1 - d), which is 0 on an empty or full road. It is the value for one car on two sites.
_LEAST_MOBILE_CARS = 1 / 2

# A queue's rates are read this far beyond the level from which their formulas stay the same. Higher levels would cost
# time, and count for less.
_LEVELS_PAST_THE_THRESHOLD = 8
# A floor for the chance of reaching a level, so that a possible step does not underflow into an impossible one.
_RAREST_LEVEL = 1e-30
# A phase that is left this many times faster than it is entered hardly changes the mean, so a run need not wait for it.
_BRIEF_PHASE_MARGIN = 1_000


class Relaxation(NamedTuple):
    """The times in which a system forgets. The defaults say nothing, and leave the judgement to the series.

    Attributes
    ----------
    waves
        The lifetime of the longest density wave.
    species
        The time in which the slowest species, or phase of a queue, turns over.
    hop
        The time between the hops of a car that has room.
    is_plain
        Whether this is a ring with one species of car and one of hole, under rules that see no further than a car's
        neighbour and are the same at all sites. All its arrangements are equally likely, and waves are its only memory.
    is_open
        Whether waves enter and leave at the ends of the road.
    condensation
        The time until a long queue forms that would slow a ring of queues for good; 0 if none would.
    has_obstacles
        Whether some sites or kinds of car may be slower than others. The queues behind those take time to build up
        from a uniform start; and waves come back to them, as they do to the ends of an open road.
    queued
        Where bottlenecks or kinds of car compete for queues, the mean of `Ending.queued`; otherwise 0.
    wandering
        The time in which the noise of the flow alone moves the end of a queue all along the road.
    """

    waves: float = 0.0
    species: float = 0.0
    hop: float = 0.0
    is_plain: bool = False
    is_open: bool = False
    condensation: float = 0.0
    has_obstacles: bool = False
    queued: float = 0.0
    wandering: float = 0.0


def wave_relaxation(
    sites: int, cars: float, net_hops: float, all_hops: float, is_open: bool = False
) -> Relaxation:
    """Return the times that follow from the size, and from the hops on the whole road in a unit of time."""
    mobile_cars = max(cars * (sites - cars) / sites, _LEAST_MOBILE_CARS)
    # The two rates of decay, each times S^2.
    by_drift = _KPZ_GAP * abs(net_hops) / math.sqrt(mobile_cars)
    by_diffusion = 2 * math.pi**2 * all_hops / mobile_cars
    if is_open:
        by_drift *= _OPEN_KPZ_FACTOR
        by_diffusion *= _OPEN_DIFFUSION_FACTOR
    lifetime = sites**2 / max(by_drift, by_diffusion)
    # The count of cars past a bond strays by the root of the hops across it.
    wandering = mobile_cars**2 / (all_hops / sites)
    return Relaxation(waves=lifetime, hop=mobile_cars / all_hops, is_open=is_open, wandering=wandering)


class RoundTrips(NamedTuple):
    """For each pair of kinds that turn into each other: the rates of the slower and of the faster direction."""

    slower: Floats
    faster: Floats


def round_trips(rates: Floats, present: Sequence[int]) -> RoundTrips:
    """Find the round trips among the kinds (species or phases) that can follow from those `present`.

    `rates[i, j]` is the rate at which kind i turns into j in one step. A path has the rate of its slowest step, and a
    direction has that of its best path. Each kind is paired with itself too, at an infinite rate.
    """
    # The Floyd-Warshall algorithm, for widest paths.
    best = rates
    for via in range(len(rates)):
        best = np.maximum(best, np.minimum.outer(best[:, via], best[via]))
    np.fill_diagonal(best, np.inf)
    can_follow = best[list(present)].any(axis=0)
    slower = np.minimum(best, best.T)[can_follow]
    faster = np.maximum(best, best.T)[can_follow]
    goes_both_ways = slower > 0
    return RoundTrips(slower[goes_both_ways], faster[goes_both_ways])


def phase_turnover(queue: Levels, arrival_rate: float, clients: float = math.inf) -> float:
    """Return the time in which a queue that starts in its first phase, and holds up to `clients`, forgets its phase."""
    blocks = queue.table(int(min(queue.threshold + _LEVELS_PAST_THE_THRESHOLD, clients)))
    # A rate counts for less at a level that is seldom reached. As in a birth-death chain, each level is rarer than the
    # one below by the ratio of the arrival rate to its service rate.
    service = blocks.departures[1:].sum(axis=2).mean(axis=1)
    ratios = arrival_rate / np.maximum(service, arrival_rate)
    chance_of_level = np.cumprod([1, *ratios]).clip(_RAREST_LEVEL)
    rates_by_level = blocks.arrivals * arrival_rate + blocks.departures + blocks.switches
    rates = (chance_of_level[:, None, None] * rates_by_level).max(axis=0)
    trips = round_trips(rates, present=[0])
    return float(np.minimum(1 / trips.slower, _BRIEF_PHASE_MARGIN / trips.faster).max())
