"""Which of 64 roads take part in an attempt.

The roads in the lanes of one engine share their attempts. If all took every one, they would soon be one road. So an
attempt is taken by k of the 64 lanes, its *takers*, and the channel is tried 64 / k times as often. The takers are a
fixed pattern of k bits, rotated by a random amount. Each lane is then a taker with the chance k / 64, whatever has
happened before, so each road by itself is simulated exactly.

Two lanes still share about k / 64 of their attempts on a channel. Where a few channels set the flow, as an entrance or
a bottleneck does, that would make 64 roads worth only 64 / k. Such channels are at an *edge*: an end of the road, or
a site where a rate changes. So k falls towards an edge. Edges are few as a rule, and this costs little.
"""

from functools import cache

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.types import Floats, Integers
from abtasep.sim.kernels.channels.bits import LANES
from abtasep.sim.kernels.channels.table import Channels

# Far from the edges. More would give more events in a second, from roads that are more alike.
MOST_TAKERS = LANES // 2
# The care taken at the edges may multiply the attempts by this much.
_COST_OF_EDGES = 1.5
# The slopes that are tried, in takers for each site of distance from an edge.
_SLOPES = 2.0 ** np.arange(-3, 5.5, 0.5)


def _distances_to_edges(channels: Channels) -> Floats:
    """By site. All are infinite on a ring whose sites are alike."""
    sites = channels.sites
    differs_from_last = (channels.rates != np.roll(channels.rates, 1, axis=1)).any(axis=0)
    differs_from_last[0] |= channels.is_open_road
    edges = np.flatnonzero(differs_from_last | np.roll(differs_from_last, -1))
    if not len(edges):
        return np.full(sites, np.inf)
    edges = np.concatenate([[edges[-1] - sites], edges, [edges[0] + sites]])
    site = np.arange(sites)
    ahead = np.searchsorted(edges, site)
    distances: Floats = np.minimum(edges[ahead] - site, site - edges[ahead - 1]).astype(float)
    return distances


def takers_by_site(channels: Channels) -> Integers:
    """Return the takers of an attempt at each anchor: as few near the edges as _COST_OF_EDGES allows."""
    distances = _distances_to_edges(channels)
    rates = channels.rates.sum(axis=0)
    for slope in _SLOPES:
        takers: Integers = np.ceil(slope * (distances + 1)).clip(max=MOST_TAKERS).astype(np.int64)
        if (rates / takers).sum() <= _COST_OF_EDGES * rates.sum() / MOST_TAKERS:
            break
    return takers


@cache
def taker_patterns() -> NDArray[uint64]:
    """Return a pattern of k bits for each k up to MOST_TAKERS.

    Lanes that are d apart take an attempt together as often as the pattern has two bits that are d apart. Each pattern
    adds to the one before the bit that keeps those counts most even. So no two lanes are much more alike than others.
    """
    taken = [0]
    pairs_by_distance = np.zeros(LANES, np.int64)
    patterns = [0, 1]
    while len(taken) < MOST_TAKERS:
        trials = {}
        for lane in sorted(set(range(LANES)) - set(taken)):
            distances = lane - np.array(taken)
            both_ways = np.concatenate([distances, -distances]) % LANES
            trials[lane] = pairs_by_distance + np.bincount(both_ways, minlength=LANES)
        best = min(trials, key=lambda lane: (trials[lane] ** 2).sum())
        pairs_by_distance = trials[best]
        taken.append(best)
        patterns.append(patterns[-1] | 1 << best)
    return np.array(patterns, uint64)
