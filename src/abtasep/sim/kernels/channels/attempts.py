"""The compiled loops of `channels.thinning`. `bits` explains cells, tests, pairs and lanes.

Each is compiled in up to four forms. The argument `rest` is None if every channel is a bare pair, and `lanes` is None
for a single road. numba drops the code that a None makes idle, which halves the time of the simplest case.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import inline, kernel
from abtasep._support.types import Configuration, Floats, Integers
from abtasep.sim.engine import CARS, EVENTS, FLOW, FLOW_SQUARED, HOPS
from abtasep.sim.kernels.channels.attempt_engine import ATTEMPTS, SAMPLES
from abtasep.sim.kernels.channels.bits import LANES, Rest, car_lanes, read_lane
from abtasep.sim.kernels.channels.picking import BATCH, Guide, Picker, fill, pick_batch
from abtasep.sim.kernels.xoroshiro import Emitter

# One addition keeps two counts: the events below this bit, and the hops, with their sign, from it up.
# A batch has at most BATCH × LANES = 2**19 events.
HOP_SHIFT = 20


class Tables(NamedTuple):
    """What the loops read of a road."""

    pairs: NDArray[np.signedinteger]  # flat: cell, mask, cell, mask for each channel
    counted: NDArray[np.int32]  # [channel]: 1 + (displacement << HOP_SHIFT)
    flows: Floats  # [channel]: rate × displacement
    guide: Guide
    sites: int
    species_of_car: int
    sample_spacing: int  # in attempts


class Lanes(NamedTuple):
    """What only several roads need."""

    patterns: NDArray[uint64]  # [channel]: its takers, before they are rotated
    in_use: uint64  # a bit for each lane that holds a road
    rotation_words: NDArray[uint64]
    rotations: NDArray[np.uint8]  # the same memory: a random byte for each pick of the batch


class Roads(NamedTuple):
    """What the loops change."""

    cells: NDArray[uint64]
    picker: Picker
    sums: Floats
    channel_events: NDArray[np.uint32]  # counted only if there is a `rest`


def _emit_bit_count(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    return builder.ctpop(arguments[0])


def _declare_bit_count(context: Context, word: numba.types.Type) -> tuple[Signature, Emitter]:
    return numba.int64(numba.uint64), _emit_bit_count


# The number of ones in a word. Processors have an instruction for it, and numba has no name for that.
_bit_count: Callable[[uint64], int] = intrinsic(_declare_bit_count)


@inline
def _passing(word: uint64, mask: np.int32) -> uint64:
    """The lanes in which a cell that holds `word` passes a test."""
    return word ^ uint64(np.int64(mask))


@kernel
def _attempt(
    tables: Tables, rest: Rest | None, lanes: Lanes | None, roads: Roads, start: int, stop: int
) -> int:
    """Try the picks of the batch from `start` to `stop`. Return the sum of `counted` over the events."""
    pairs = tables.pairs
    counted = tables.counted
    cells = roads.cells
    picks = roads.picker.picks
    channel_events = roads.channel_events
    counts = 0
    for index in range(uint64(start), uint64(stop)):
        channel = uint64(picks[index])
        row = uint64(4) * channel
        first = np.uint32(pairs[row])
        second = np.uint32(pairs[row + uint64(2)])
        first_word = cells[first]
        second_word = cells[second]
        moving = _passing(first_word, pairs[row + uint64(1)]) & _passing(second_word, pairs[row + uint64(3)])

        if lanes is not None:
            pattern = lanes.patterns[channel]
            left = uint64(lanes.rotations[index]) % uint64(LANES)
            right = (uint64(LANES) - left) % uint64(LANES)
            moving &= ((pattern << left) | (pattern >> right)) & lanes.in_use
        if rest is not None:
            for test in range(rest.tests.shape[1]):
                moving &= _passing(
                    cells[np.uint32(rest.tests[channel, test, 0])], rest.tests[channel, test, 1]
                )
            for flip in range(rest.flips.shape[1]):
                cells[rest.flips[channel, flip]] ^= moving

        # Stored even if nothing changes: that is cheaper than a branch that cannot be predicted.
        cells[first] = first_word ^ moving
        cells[second] = second_word ^ moving
        if lanes is None:
            events = np.int64(moving & uint64(1))
            counts += np.int64(moving) & counted[channel]
        else:
            events = np.int64(_bit_count(moving))
            counts += events * counted[channel]
        if rest is not None:
            channel_events[channel] += events
    return counts


@kernel
def sample(tables: Tables, rest: Rest | None, lanes: Lanes | None, roads: Roads) -> None:
    """Add the present Φ, Φ² and number of cars of each road to the sums."""
    pairs = tables.pairs
    cells = roads.cells
    in_use = uint64(1) if lanes is None else lanes.in_use
    flows = np.zeros(1 if lanes is None else LANES)
    single_flow = 0.0
    for channel in range(uint64(len(tables.flows))):
        row = uint64(4) * channel
        is_open = in_use & _passing(cells[np.uint32(pairs[row])], pairs[row + uint64(1)])
        is_open &= _passing(cells[np.uint32(pairs[row + uint64(2)])], pairs[row + uint64(3)])
        if rest is not None:
            for test in range(rest.tests.shape[1]):
                is_open &= _passing(
                    cells[np.uint32(rest.tests[channel, test, 0])], rest.tests[channel, test, 1]
                )
        flow = tables.flows[channel]
        if lanes is None:
            single_flow += flow * np.int64(is_open)
        else:
            for lane in range(len(flows)):
                flows[lane] += flow if (is_open >> uint64(lane)) & uint64(1) else 0.0
    flows[0] += single_flow

    cars = 0
    for has_car in car_lanes(cells, tables.sites, tables.species_of_car):
        cars += _bit_count(has_car & in_use)
    roads.sums[CARS] += cars
    roads.sums[SAMPLES] += 1
    for flow in flows:
        roads.sums[FLOW] += flow
        roads.sums[FLOW_SQUARED] += flow * flow


@kernel
def run_spans(
    tables: Tables,
    rest: Rest | None,
    lanes: Lanes | None,
    roads: Roads,
    spans: Integers,
    paused_states: Configuration,
    paused_hops: Integers,
) -> None:
    """Do as `AttemptEngine._run_spans` says."""
    sums = roads.sums
    for span in range(len(spans)):
        attempts_left = spans[span]
        while attempts_left:
            # Batches and samples are counted from the start of the stretch, so that pauses do not move them.
            done = int(sums[ATTEMPTS])
            start = done % BATCH
            if start == 0:
                pick_batch(tables.guide, roads.picker)
                if lanes is not None:
                    fill(roads.picker.vector_rngs, lanes.rotation_words)
            until_sample = tables.sample_spacing - done % tables.sample_spacing
            attempts = min(attempts_left, until_sample, BATCH - start)
            counts = _attempt(tables, rest, lanes, roads, start, start + attempts)
            sums[EVENTS] += counts & ((1 << HOP_SHIFT) - 1)
            sums[HOPS] += counts >> HOP_SHIFT
            sums[ATTEMPTS] += attempts
            attempts_left -= attempts
            if attempts == until_sample:
                sample(tables, rest, lanes, roads)
        if len(paused_hops):
            paused_hops[span] = sums[HOPS]
            read_lane(roads.cells, tables.sites, 0, paused_states[span])
