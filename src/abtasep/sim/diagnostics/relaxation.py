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
whichever is longer. Where that takes several steps, the slowest sets the time.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from abtasep._support.types import Floats
from abtasep.models.lattices.conservation import Offspring
from abtasep.models.lattices.moves import Move, MoveSet, Pattern
from abtasep.models.lattices.wall import moves_with_wall, wall_of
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
        neighbour. All its arrangements are equally likely, and waves are its only memory.
    is_open
        Whether waves enter and leave at the ends of the road.
    condensation
        The time until a long queue forms that would slow a ring of queues for good; 0 if none would.
    """

    waves: float = 0.0
    species: float = 0.0
    hop: float = 0.0
    is_plain: bool = False
    is_open: bool = False
    condensation: float = 0.0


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
    return Relaxation(waves=lifetime, hop=mobile_cars / all_hops, is_open=is_open)


class _RoundTrips(NamedTuple):
    """For each pair of kinds that turn into each other: the rates of the slower and of the faster direction."""

    slower: Floats
    faster: Floats


def _round_trips(rates: Floats, present: Sequence[int]) -> _RoundTrips:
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
    return _RoundTrips(slower[goes_both_ways], faster[goes_both_ways])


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
    trips = _round_trips(rates, present=[0])
    return float(np.minimum(1 / trips.slower, _BRIEF_PHASE_MARGIN / trips.faster).max())


def _with_joint_rates(moves: Sequence[Move]) -> list[Move]:
    """Add to each move's rate those of the moves that make the same change from the same first cell.

    With the rules "AO -> BO" and "A -> B", the pattern AO turns into BO at the sum of their rates.
    """
    rates: dict[tuple[Pattern, Pattern], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for move in moves:
        rates[move.before, move.after] += move.rate
    joint_moves = []
    for move in moves:
        rate: sp.Expr = sp.S.Zero
        for width in range(1, move.width + 1):
            if move.before[width:] == move.after[width:]:
                rate += rates[move.before[:width], move.after[:width]]
        joint_moves.append(move._replace(rate=rate))
    return joint_moves


def _fastest_rate(moves: Sequence[Move]) -> float:
    return max((float(move.rate) for move in moves), default=0)


def _turnover(moves: Sequence[Move], species: Collection[int], present: set[int]) -> float:
    """The time in which the total count of `species` turns over; 0 if that count cannot fall, or stays at 0."""
    makers = [move for move in moves if sum(map(move.gain, species)) > 0]
    removers = [move for move in moves if sum(map(move.gain, species)) < 0]
    is_present = not present.isdisjoint(species)
    if not is_present:
        # A move that needs one of the species cannot make the first.
        makers = [move for move in makers if set(species).isdisjoint(move.before)]
    making_rate = _fastest_rate(makers)
    removal_rate = _fastest_rate(removers)
    if making_rate and removal_rate:
        return 1 / min(making_rate, removal_rate)
    if removal_rate and is_present:
        # It is never made, and has yet to be used up.
        return 1 / removal_rate
    return 0.0


def _slowest_conversion(moves: Sequence[Move], species: int, reachable: Collection[int]) -> float:
    """The longest time that one species takes to turn into another and back. Fast steps on the way do not hide it."""
    rates = np.zeros((species, species))
    for move in moves:
        for pair in product(move.used_up, move.made):
            rates[pair] = max(rates[pair], float(move.rate))
    return float(1 / _round_trips(rates, sorted(reachable)).slower.min())


def _is_plain(rules: MoveSet, moves: Sequence[Move], reachable: Collection[int]) -> bool:
    """See `Relaxation.is_plain`. Between one car and one hole, a two-site move that keeps the cars is a simple hop."""
    if rules.is_open or len(reachable) != 2:
        return False
    return all(rules.keeps_count(move) and move.width <= 2 for move in moves)


def road_relaxation(rules: MoveSet, counts: Sequence[float], hops: float, events: float) -> Relaxation:
    """Return the times of a road with `counts` sites of each species.

    `hops` and `events` are the net hops, and the moves of all kinds, on the whole road in a unit of time.
    """
    cars = range(rules.cars)
    wall = wall_of(rules)
    present = {species for species, count in enumerate(counts) if count}
    reachable = Offspring(rules).of(present)
    possible = [move for move in moves_with_wall(rules) if set(move.before) <= reachable | {wall}]
    moves = _with_joint_rates(possible)

    # A run counts only its net hops. Where cars hop both ways, the events stand in for their total.
    directions = {move.displacement > 0 for move in moves if move.displacement}
    all_hops = abs(hops) if hops and len(directions) < 2 else events
    by_size = wave_relaxation(round(sum(counts)), sum(counts[: rules.cars]), hops, all_hops, rules.is_open)

    # Where cars come and go all along the road, no wave outlives them.
    stay_of_a_car = _turnover([move for move in moves if wall not in move.before], cars, present)
    waves = min(by_size.waves, stay_of_a_car) if stay_of_a_car else by_size.waves

    slowest_turnover = max(
        _turnover(moves, cars, present),
        *(_turnover(moves, [species], present) for species in reachable),
        _slowest_conversion(moves, rules.species, reachable),
    )
    return by_size._replace(
        waves=waves, species=slowest_turnover, is_plain=_is_plain(rules, moves, reachable)
    )
