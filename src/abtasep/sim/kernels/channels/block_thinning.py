"""Thinning by `blocks`, for long cars and other wide rules.

An attempt picks a block in proportion to its largest rate. If the block has an open channel, that channel's move
happens with the chance of its rate over the largest. So each open channel has its own rate, and as in
`channels.thinning` the attempts are a Poisson process that does not depend on the state.

Which channels are open is kept up to date as in `channels.rejection_free`, but with no lists and no times.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep._support.types import Configuration, Floats, Integers
from abtasep.sim.engine import CARS, EVENTS, FLOW, FLOW_SQUARED, HOPS, Pauses, State
from abtasep.sim.kernels.channels.attempt_engine import ATTEMPTS, SAMPLES, AttemptEngine
from abtasep.sim.kernels.channels.blocks import Blocks, BlockTables
from abtasep.sim.kernels.channels.effects import NO_CHANNEL, Effects, channel_near_an_end
from abtasep.sim.kernels.channels.picking import BATCH, GENERATORS, Picker, fill, new_picker, pick_batch


class _Road(NamedTuple):
    """What the loops change."""

    state: State
    unmet: NDArray[np.int8]  # [channel]: how many of its needs the road fails
    open_tags: NDArray[np.uint32]  # [block]: the tag of its open channel
    picker: Picker
    test_words: NDArray[uint64]
    tests: NDArray[np.uint32]  # the same memory: a random number for each pick of the batch
    move_counts: Integers  # [move]: how often it has happened in this stretch
    sums: Floats


@kernel
def _attempt(blocks: Blocks, effects: Effects, road: _Road, start: int, stop: int) -> None:
    """Try the picks of the batch from `start` to `stop`."""
    _, block_of, move_of, thresholds, _, rates, _, sites, is_open_road, _, _ = blocks
    write_starts, offsets, new_species, update_starts, bulk_stops, distances, steps, changes, margin = effects
    state, unmet, open_tags, picker, _, tests, move_counts, _ = road
    picks = picker.picks
    for index in range(uint64(start), uint64(stop)):
        tag = uint64(open_tags[picks[index]])
        if tests[index] >= thresholds[tag]:
            continue

        channel = tag - uint64(1)
        move = uint64(move_of[channel])
        anchor = np.int64(channel) - np.int64(move) * sites
        for row in range(uint64(write_starts[move]), uint64(write_starts[move + uint64(1)])):
            site = anchor + offsets[row]
            state[uint64(site if site < sites else site - sites)] = new_species[row]
        move_counts[move] += 1

        is_in_bulk = margin <= anchor < sites - margin
        last_row = bulk_stops[move] if is_in_bulk else update_starts[move + uint64(1)]
        for row in range(uint64(update_starts[move]), uint64(last_row)):
            other = channel + uint64(steps[row])
            if not is_in_bulk:
                other = channel_near_an_end(other, anchor + distances[row], sites, is_open_road)
                # An end's move, where it does not apply, misses the events in the bulk. So it must miss these too.
                if other == NO_CHANNEL or (row >= uint64(bulk_stops[move]) and not rates[other]):
                    continue
            before = unmet[other]
            after = before + changes[row]
            unmet[other] = after
            # An exclusive or both sets a tag and clears it, in whichever order two channels of a block switch.
            open_tags[block_of[other]] ^= (other + uint64(1)) * uint64(before * after == 0)


@kernel
def _sample(blocks: Blocks, road: _Road) -> None:
    """Add the present Φ, Φ² and number of cars to the sums."""
    flow = 0.0
    for tag in road.open_tags:
        flow += blocks.flows[tag]
    cars = 0
    for site in range(uint64(len(road.state))):
        cars += road.state[site] < blocks.species_of_car
    road.sums[SAMPLES] += 1
    road.sums[FLOW] += flow
    road.sums[FLOW_SQUARED] += flow * flow
    road.sums[CARS] += cars


@kernel
def _run_spans(
    blocks: Blocks,
    effects: Effects,
    road: _Road,
    spans: Integers,
    paused_states: Configuration,
    paused_hops: Integers,
) -> None:
    """Do as `AttemptEngine._run_spans` says."""
    sums = road.sums
    for span in range(len(spans)):
        attempts_left = spans[span]
        while attempts_left:
            # Batches and samples are counted from the start of the stretch, so that pauses do not move them.
            done = int(sums[ATTEMPTS])
            start = done % BATCH
            if start == 0:
                pick_batch(blocks.guide, road.picker)
                fill(road.picker.vector_rngs, road.test_words)
            until_sample = blocks.sample_spacing - done % blocks.sample_spacing
            attempts = min(attempts_left, until_sample, BATCH - start)
            _attempt(blocks, effects, road, start, start + attempts)
            sums[ATTEMPTS] += attempts
            attempts_left -= attempts
            if attempts == until_sample:
                _sample(blocks, road)
        sums[EVENTS] = 0
        sums[HOPS] = 0
        for move, events in enumerate(road.move_counts):
            sums[EVENTS] += events
            sums[HOPS] += events * blocks.displacements[move]
        if len(paused_hops):
            paused_hops[span] = sums[HOPS]
            for site in range(len(road.state)):
                paused_states[span, site] = road.state[site]


class BlockThinning(AttemptEngine):
    """The `Engine` of this kernel."""

    def __init__(self, tables: BlockTables, state: State, generator: np.random.Generator) -> None:
        super().__init__(tables.attempt_rate, generator)
        self._tables = tables
        blocks = tables.compiled
        unmet = tables.channels.unmet_needs(state).ravel()
        open_channels = np.flatnonzero(unmet == 0)
        open_tags = np.zeros(blocks.block_of.max() + 1, np.uint32)
        open_tags[blocks.block_of[open_channels]] = open_channels + 1
        tests = np.empty(BATCH, np.uint32)
        self._road = _Road(
            state=state.copy(),
            unmet=unmet,
            open_tags=open_tags,
            picker=new_picker(blocks.guide, generator),
            test_words=tests.view(uint64).reshape(-1, GENERATORS),
            tests=tests,
            move_counts=np.zeros(len(blocks.displacements), np.int64),
            sums=self._sums,
        )

    def work_rate(self) -> float:
        """Return the work of the attempts, and of the events at their present rate."""
        tags = self._road.open_tags
        return self._tables.work_rate(float(self._tables.compiled.rates[tags[tags > 0] - 1].sum()))

    def _begin_counts(self) -> None:
        self._road.move_counts[:] = 0
        _sample(self._tables.compiled, self._road)

    def _run_spans(self, spans: Integers, pauses: Pauses) -> None:
        _run_spans(self._tables.compiled, self._tables.effects, self._road, spans, pauses.states, pauses.hops)

    def _kind_hops(self) -> Floats:
        return (self._road.move_counts @ self._tables.channels.kind_displacements).astype(float)

    def state(self) -> State:
        """Return the species on each site."""
        return self._road.state
