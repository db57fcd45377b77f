"""How long a system remembers, estimated from its size and rules rather than from the series to be judged.

A run that is short can look calm by chance, and it is then that its error is too small. These times do not
depend on such luck. They are orders of magnitude: their constants are those of the TASEP.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abtasep.models.lattices.bonds import Bonds
from abtasep.models.lattices.conservation import Offspring
from abtasep.models.lattices.moves import Move
from abtasep.models.queues.levels import Levels

Rates = NDArray[np.float64]

# The TASEP ring's spectral gap is 13.02 sqrt(density (1 - density)) / sites^(3/2), by the Bethe ansatz.
_KPZ_GAP = 13
# An open road's longest wave is twice as long as a ring's. Its gap is 3.58 where the ring's is 6.51,
# and diffusion goes with the square of the length.
_OPEN_KPZ, _OPEN_DIFFUSION = 3.58 / 6.51, 1 / 4
_LEVELS_PAST_THE_THRESHOLD = 8
_RAREST_LEVEL = 1e-30
# A run that outlasts a queue's brief phase by this much more need not meet it: it would hardly change the mean.
_BRIEF_PHASE_MARGIN = 1_000


class Relaxation(NamedTuple):
    """The times in which a system forgets. The defaults say nothing, and leave all to the series.

    Attributes
    ----------
    waves
        The lifetime of the longest density wave.
    species
        The time that the slowest species, or phase of a queue, takes to be made, or to be used up.
    hop
        The time between a car's hops.
    is_plain
        A ring with one species of car and one of hole. All its arrangements are equally likely, and waves
        are its only memory.
    is_open
        Waves enter and leave at the ends of the road.
    condensation
        The time until a long queue forms that would slow a ring of queues for good.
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
    # The variance of the number of cars on a stretch as long as the road.
    spread = max(cars * (sites - cars) / sites, 1 / 2)
    kpz = _KPZ_GAP * abs(net_hops) / math.sqrt(spread) * (_OPEN_KPZ if is_open else 1)
    diffusion = 2 * math.pi**2 * all_hops / spread * (_OPEN_DIFFUSION if is_open else 1)
    return Relaxation(waves=sites**2 / max(kpz, diffusion), hop=spread / all_hops, is_open=is_open)


def _passages(rates: Rates, present: Sequence[int]) -> tuple[Rates, Rates]:
    """For each two kinds that can follow from those `present`, and turn into each other: the slower and the faster way.

    `rates[i, j]` is the rate at which kind i turns into j. A way has the rate of its slowest step.
    """
    widest = rates.copy()
    for via in range(len(rates)):
        widest = np.maximum(widest, np.minimum.outer(widest[:, via], widest[via]))
    np.fill_diagonal(widest, np.inf)
    can_follow = widest[list(present)].any(axis=0)
    slower, faster = np.minimum(widest, widest.T)[can_follow], np.maximum(widest, widest.T)[can_follow]
    return slower[slower > 0], faster[slower > 0]


def phase_turnover(queue: Levels, arrival_rate: float, clients: float = math.inf) -> float:
    """Return the time in which a queue forgets its phase. A rate counts for less at a level that is seldom reached."""
    blocks = queue.table(int(min(queue.threshold + _LEVELS_PAST_THE_THRESHOLD, clients)))
    service = blocks.departures[1:].sum(axis=2).mean(axis=1)
    visits = np.cumprod([1, *(arrival_rate / np.maximum(service, arrival_rate))]).clip(_RAREST_LEVEL)
    rates = blocks.arrivals * arrival_rate + blocks.departures + blocks.switches
    slower, faster = _passages((visits[:, None, None] * rates).max(axis=0), [0])
    return float(np.minimum(1 / slower, _BRIEF_PHASE_MARGIN / faster).max())


def _conversions(moves: Sequence[Move], species: int) -> Rates:
    """The rate of the fastest move that uses up one species and makes another."""
    rates = np.zeros((species, species))
    for move in moves:
        before, after = Counter(move.before), Counter(move.after)
        for pair in product(before - after, after - before):
            rates[pair] = max(rates[pair], float(move.rate))
    return rates


def _turnover(moves: Sequence[Move], species: Sequence[int], counts: Sequence[float]) -> float:
    """The time of the slower way, up or down, in which the total of `species` changes; 0 if it is settled."""
    gains = [sum(move.after.count(kind) - move.before.count(kind) for kind in species) for move in moves]
    makers = [move for move, gain in zip(moves, gains) if gain > 0]
    if not (is_there := any(counts[kind] for kind in species)):
        # A move that needs the species cannot make its first.
        makers = [move for move in makers if set(species).isdisjoint(move.before)]
    up = max((float(move.rate) for move in makers), default=0)
    down = max((float(move.rate) for move, gain in zip(moves, gains) if gain < 0), default=0)
    if up and down:
        return 1 / min(up, down)
    # What is never made, and is still there, has yet to be used up.
    return 1 / down if down and is_there else 0.0


def road_relaxation(bonds: Bonds, counts: Sequence[float], hops: float, events: float) -> Relaxation:
    """Return the times of a road with `counts` sites of each species, and these hops and events per unit of time."""
    reachable = Offspring(bonds).of(kind for kind, count in enumerate(counts) if count)
    moves = [move for move in bonds.moves if reachable.issuperset(move.before)]
    sites, cars = round(sum(counts)) - bonds.is_open, range(bonds.cars)
    # Only the net hops are counted. Where cars hop both ways, the events bound their total.
    is_two_way = {1, -1} <= {move.displacement for move in moves}
    all_hops = events if is_two_way or not hops else abs(hops)
    by_size = wave_relaxation(sites, sum(counts[: bonds.cars]), hops, all_hops, bonds.is_open)
    # Where cars come and go all along the road, no wave outlives them.
    wall = bonds.species - 1 if bonds.is_open else None
    stay = _turnover([move for move in moves if wall not in move.before], cars, counts)
    waves = min(by_size.waves, stay or math.inf)
    slowest = max(_turnover(moves, species, counts) for species in [cars, *([kind] for kind in reachable)])
    passages, _ = _passages(_conversions(moves, bonds.species), sorted(reachable))
    slowest = max(slowest, float(1 / passages.min()))
    is_plain = len(reachable) == 2 and not bonds.is_open and all(map(bonds.keeps_count, moves))
    return by_size._replace(waves=waves, species=slowest, is_plain=is_plain)
