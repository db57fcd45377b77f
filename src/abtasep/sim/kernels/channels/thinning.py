"""Thinning on any road, or on up to 64 copies of it at once.

An *attempt* picks a channel in proportion to its rate, and carries out its move if it is open. Let R be the total rate
of all channels, open or not. If attempts come as a Poisson process of rate R, each open channel has its own rate. That
process does not depend on the state, so a stretch of duration T is just a Poisson number of attempts, with mean R T.

It pays as long as a fair share of R belongs to open channels. The flow Φ and the number of cars are sampled at fixed
counts of attempts, which has no bias in the steady state (see `kernels.thinning`).

Several roads share their attempts, as `takers` describes. Each is exact, but they are not independent. So the engine
reports only sums over its roads, and error bars come from that one pooled series.
"""

from functools import cached_property

import numpy as np
from numpy import uint64

from abtasep._support.types import Floats, Integers
from abtasep.sim.engine import CARS, HOPS, NO_PAUSES, Pauses, State
from abtasep.sim.kernels.channels import attempts, bits
from abtasep.sim.kernels.channels.attempt_engine import ATTEMPTS, AttemptEngine
from abtasep.sim.kernels.channels.attempts import HOP_SHIFT
from abtasep.sim.kernels.channels.picking import guide_of, new_bytes, new_picker
from abtasep.sim.kernels.channels.table import Channels
from abtasep.sim.kernels.channels.takers import taker_patterns, takers_by_site
from abtasep.sim.kernels.xoroshiro import DRAW_RANGE, LEAST_RESOLUTION

# The work of an attempt is 1 for a bare pair. These rough amounts are added: for the loops over the rest, for each
# further test or flip, and for several roads.
_WORK_OF_LOOPS = 1
_WORK_OF_DIGIT = 0.25
_WORK_OF_LANES = 0.5
# The attempts between samples, for each channel. A sample reads every channel, and takes longer in lanes.
_SAMPLE_SPACING = 64
_SAMPLE_SPACING_IN_LANES = 128
# The most tests of all channels together. At 8 bytes each, and with the other tables, this is about a gigabyte.
_MAX_TESTS = 20_000_000
# Above this mean, a Poisson number of attempts is in practice never 0 (the chance is e**-100): safe to divide by.
_MANY_ATTEMPTS = 100


class AttemptTables:
    """A road made ready for thinning, alone or `in_lanes`. The large tables are built when they are first used.

    Attributes
    ----------
    attempt_rate, work_rate : float
        The attempts in a unit of time, and their work.
    obstacle : str or None
        Why the road cannot be thinned, if so.
    """

    def __init__(self, channels: Channels, in_lanes: bool = False) -> None:
        self.channels = channels
        self.in_lanes = in_lanes
        self._takers = takers_by_site(channels) if in_lanes else None
        weights = self._weights()
        self.attempt_rate = float(weights.sum())

        tests, flips = bits.widths_of(channels)
        # The hops of each kind are counted along with the rest.
        self._has_rest = tests > bits.PAIR or channels.kind_displacements.size > 0
        work = 1 + _WORK_OF_LOOPS * self._has_rest + _WORK_OF_LANES * in_lanes
        work += _WORK_OF_DIGIT * (tests + flips - 2 * bits.PAIR)
        self.work_rate = work * self.attempt_rate

        self.obstacle = None
        if not len(weights):
            self.obstacle = "all its rates are 0"
        elif weights.min() / self.attempt_rate * DRAW_RANGE < LEAST_RESOLUTION:
            self.obstacle = "its rates are too far apart for one 64-bit draw"
        elif tests * len(weights) > _MAX_TESTS:
            self.obstacle = "its tables would take too much memory"

    def _weights(self) -> Floats:
        """The rate of attempts on each channel that has any."""
        rates = self.channels.rates
        weights: Floats = rates if self._takers is None else rates * (bits.LANES / self._takers)
        return weights[rates > 0]

    @cached_property
    def listed(self) -> tuple[Integers, Integers]:
        """The move and the anchor of each channel that is ever tried, in falling order of weight."""
        moves, anchors = np.nonzero(self.channels.rates)
        order = np.argsort(-self._weights(), kind="stable")
        return moves[order], anchors[order]

    @cached_property
    def compiled(self) -> tuple[attempts.Tables, bits.Rest | None]:
        """What the compiled loops read."""
        channels = self.channels
        moves, anchors = self.listed
        displacements = channels.displacements[moves]
        pairs, rest = bits.tests_and_flips(channels, moves, anchors)
        tables = attempts.Tables(
            pairs=pairs.ravel(),
            counted=(1 + (displacements << HOP_SHIFT)).astype(np.int32),
            flows=channels.rates[moves, anchors] * displacements,
            guide=guide_of(-np.sort(-self._weights())),
            sites=channels.sites,
            species_of_car=channels.species_of_car,
            sample_spacing=len(moves) * (_SAMPLE_SPACING_IN_LANES if self.in_lanes else _SAMPLE_SPACING),
        )
        return tables, rest if self._has_rest else None

    def lanes(self, replicas: int) -> attempts.Lanes | None:
        """Return what one engine needs to run this many roads in lanes; None for a road alone."""
        if self._takers is None:
            return None
        _, anchors = self.listed
        patterns = taker_patterns()[self._takers[anchors]]
        return attempts.Lanes(patterns, uint64(2**replicas - 1), *new_bytes())


class ChannelThinning(AttemptEngine):
    """The `Engine` of this kernel. In lanes, its state is indexed by [replica, site], and its tally is their sum."""

    def __init__(self, tables: AttemptTables, state: State, generator: np.random.Generator) -> None:
        super().__init__(tables.attempt_rate, generator)
        self.name = "lanes" if tables.in_lanes else "thinning"
        self._tables = tables
        self._first_state = state
        channels = tables.channels
        roads = np.atleast_2d(state)[:, : channels.sites]
        compiled, rest = tables.compiled
        self._roads = attempts.Roads(
            cells=bits.to_cells(roads, bits.planes_of(channels)),
            picker=new_picker(compiled.guide, generator),
            sums=self._sums,
            channel_events=np.zeros(0 if rest is None else len(compiled.flows), np.uint32),
        )
        self._arguments = (compiled, rest, tables.lanes(len(roads)), self._roads)

    def work_rate(self) -> float:
        """Return R, times the work of an attempt."""
        return self._tables.work_rate

    def _begin_counts(self) -> None:
        self._roads.channel_events[:] = 0
        attempts.sample(*self._arguments)

    def _run_spans(self, spans: Integers, pauses: Pauses) -> None:
        if pauses is not NO_PAUSES:  # roads in lanes are never paused
            sites = self._tables.channels.sites
            pauses.states[:, sites:] = self._first_state[sites:]  # the wall of an open road
        attempts.run_spans(*self._arguments, spans, pauses.states, pauses.hops)

    def _kind_hops(self) -> Floats:
        by_move = self._tables.channels.kind_displacements
        if not by_move.size:
            return np.zeros(0)
        moves, _ = self._tables.listed
        hops: Floats = np.bincount(moves, self._roads.channel_events).astype(float) @ by_move
        return hops

    def tally(self) -> Floats:
        """Return the tally. In lanes, its hops are scaled to the mean number of attempts."""
        tally = super().tally()
        mean_attempts = self._tables.attempt_rate * self._duration
        if self._tables.in_lanes and mean_attempts > _MANY_ATTEMPTS:
            # The noise in the number of attempts is common to all lanes. It is taken out, as in `kernels.lanes`.
            tally[HOPS] *= mean_attempts / self._sums[ATTEMPTS]
            tally[CARS + 1 :] *= mean_attempts / self._sums[ATTEMPTS]
        return tally

    def state(self) -> State:
        """Return the species on each site."""
        state = self._first_state.copy()
        for lane, road in enumerate(np.atleast_2d(state)):
            bits.read_lane(self._roads.cells, self._tables.channels.sites, lane, road)
        return state
