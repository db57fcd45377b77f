"""The inner loop of `lanes`: thinning attempts on 32 rings at once, written as vector instructions.

`lanes` explains the method. What matters here is its data:

- `words[car, lane]` is one car of one ring, as the integer gap × GAP_UNIT + species. The gap is the number of empty
  sites ahead of the car. A row, with the same car of all 32 rings, is one vector.
- A car's class is its word with the gap capped at 1. A `LaneRule` says what some of the draws do to one class.
  Its change is new species - old species, and -GAP_UNIT more for a hop.

One attempt on the car numbered `car` does this, in NumPy's notation::

    word = words[car]
    draws = ...  # 32 random bits for each lane
    car_class = np.minimum(word, word % GAP_UNIT + GAP_UNIT)
    change = 0
    for rule in rules:  # a later rule overrides an earlier one
        change = np.where((car_class == rule.car_class) & (draws <= rule.last_draw), rule.change, change)
    words[car] = word + change
    hopped = words[car] // GAP_UNIT < word // GAP_UNIT
    words[car - 1] += GAP_UNIT * hopped  # the car behind gains the site that a hop leaves

numba has no vector types, so `_VectorCode` writes these steps in LLVM's intermediate language. Its methods run once,
at compile time: `builder.add(x, y)` adds nothing itself, but appends an addition to the program and returns a handle
on its result. LLVM then fits the vectors to the registers at hand, so every processor gives the same numbers.
To read the code, start from `attempt` at the end of the file, and then `_emit_batch`.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import kernel
from abtasep.sim.engine import EVENTS, HOPS
from abtasep.sim.kernels.xoroshiro import (
    FIRST_ROTATION,
    SECOND_ROTATION,
    SHIFT,
    Emitter,
    SavedRng,
    choose,
    draw,
    load_rng,
    save_rng,
)

# 32 words of 16 bits fill one AVX-512 register, and one cache line.
LANES = 32
# A generator gives 64 bits at a time, which is a draw of 32 bits for each of two lanes.
DRAW_BITS = 32
LANE_GENERATORS = LANES // 2
# What one site of gap adds to a word. It is a power of 2, and the three bits below it hold the species.
GAP_UNIT = 8

# The attempts in one pass of the vector loop. That loop counts hops in words, GAP_UNIT at a time, so
# _BATCH × GAP_UNIT must fit in 16 bits. A smaller batch would load and store the loop's registers more often.
_BATCH = 1_024

Word: TypeAlias = np.uint16 | np.uint32
Words: TypeAlias = NDArray[Word]


class LaneRule(NamedTuple):
    """Add `change` to the word of a car of `car_class` whose draw is at most `last_draw`."""

    car_class: Word
    last_draw: np.uint32
    change: Word  # a negative one is stored modulo the range of a word, where addition wraps around


LaneRules: TypeAlias = tuple[LaneRule, ...]

# LLVM's types. Calling one, as in _INT64(0), makes a constant of that type.
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_DRAW_VECTOR = ir.VectorType(ir.IntType(DRAW_BITS), LANES)
_GENERATOR_VECTOR = ir.VectorType(_INT64, LANE_GENERATORS)


class _VectorRule(NamedTuple):
    """A `LaneRule` with each number repeated in every lane."""

    car_class: ir.Value
    last_draw: ir.Value
    change: ir.Value


class _VectorCode:
    """Writes the instructions of an attempt. An `ir.Value` here is a vector, or the address of one, unless noted."""

    def __init__(self, builder: ir.IRBuilder, word_bits: int) -> None:
        self.builder = builder
        self.word_vector = ir.VectorType(ir.IntType(word_bits), LANES)

    def constant(self, word: int) -> ir.Value:
        """Return a vector of words that all equal `word`."""
        return self.word_vector([word] * LANES)

    def broadcast(self, scalar: ir.Value) -> ir.Value:
        """Return a vector with `scalar` in every lane: put it in lane 0, and have each lane copy that one."""
        builder = self.builder
        zeros = ir.VectorType(scalar.type, LANES)(None)
        in_first_lane = builder.insert_element(zeros, scalar, _INT32(0))
        source_lanes = ir.VectorType(_INT32, LANES)([0] * LANES)
        return builder.shuffle_vector(in_first_lane, in_first_lane, source_lanes)

    def rules(self, lane_rules: ir.Value) -> list[_VectorRule]:
        """Return the vector form of each rule in a tuple of `LaneRule`."""
        vector_rules = []
        for rule in cgutils.unpack_tuple(self.builder, lane_rules):
            fields = cgutils.unpack_tuple(self.builder, rule)
            vector_rules.append(_VectorRule(*map(self.broadcast, fields)))
        return vector_rules

    def row(self, array_data: ir.Value, vector_type: ir.Type, index: ir.Value) -> ir.Value:
        """Return the address of the row `index` (a scalar) of an array whose rows are vectors of this type."""
        first_row = self.builder.bitcast(array_data, vector_type.as_pointer())
        return self.builder.gep(first_row, [index])  # "get element pointer": first_row + index, as in C

    def load(self, address: ir.Value) -> ir.Value:
        """Return the vector at `address`. NumPy does not promise to align an array as a vector would be."""
        return self.builder.load(address, align=1)

    def store(self, address: ir.Value, vector: ir.Value) -> None:
        """Write `vector` at `address`, aligned or not."""
        self.builder.store(vector, address, align=1)

    def add_to(self, address: ir.Value, vector: ir.Value) -> None:
        """Add `vector` to the one at `address`."""
        self.store(address, self.builder.add(self.load(address), vector))

    @contextmanager
    def in_register(self, array_data: ir.Value, vector_type: ir.Type, index: int) -> Iterator[ir.Value]:
        """Give the address of a local copy of a row of an array, and write the copy back at the end of the block.

        LLVM keeps a local variable in a register. It cannot do so with the row itself, which for all it knows
        overlaps the words.
        """
        home = self.row(array_data, vector_type, _INT64(index))
        local_copy = cgutils.alloca_once_value(self.builder, self.load(home))
        yield local_copy
        self.store(home, self.load(local_copy))

    def _shifted_left(self, vector: ir.Value, bits: int) -> ir.Value:
        return self.builder.shl(vector, _GENERATOR_VECTOR([bits] * LANE_GENERATORS))

    def _rotated_left(self, vector: ir.Value, bits: int) -> ir.Value:
        shifted = self._shifted_left(vector, bits)
        wrapped_around = self.builder.lshr(vector, _GENERATOR_VECTOR([64 - bits] * LANE_GENERATORS))
        return self.builder.or_(shifted, wrapped_around)

    def draws(self, first_address: ir.Value, second_address: ir.Value) -> ir.Value:
        """Return a draw for each lane: `xoroshiro.draw` on the 16 generators whose two words are at these addresses."""
        builder = self.builder
        first = self.load(first_address)
        second = self.load(second_address)
        mixed = builder.xor(first, second)
        next_first = builder.xor(self._rotated_left(first, FIRST_ROTATION), mixed)
        self.store(first_address, builder.xor(next_first, self._shifted_left(mixed, SHIFT)))
        self.store(second_address, self._rotated_left(mixed, SECOND_ROTATION))
        # Read the 16 numbers of 64 bits as 32 of 32 bits.
        return builder.bitcast(builder.add(first, second), _DRAW_VECTOR)

    def car_class(self, word: ir.Value) -> ir.Value:
        """Return each word with its gap capped at 1: the smaller of itself and the same car with a gap of 1."""
        builder = self.builder
        species = builder.and_(word, self.constant(GAP_UNIT - 1))
        with_gap_of_one = builder.or_(species, self.constant(GAP_UNIT))
        is_blocked = builder.icmp_unsigned("<", word, with_gap_of_one)
        return builder.select(is_blocked, word, with_gap_of_one)

    def change(self, word: ir.Value, draws: ir.Value, rules: list[_VectorRule]) -> ir.Value:
        """Return, in each lane, the change of the last rule that matches, or 0 if none does."""
        builder = self.builder
        car_class = self.car_class(word)
        change = self.constant(0)
        for rule in rules:
            is_drawn = builder.icmp_unsigned("<=", draws, rule.last_draw)
            is_in_class = builder.icmp_unsigned("==", car_class, rule.car_class)
            change = builder.select(builder.and_(is_in_class, is_drawn), rule.change, change)
        return change

    def car_behind(self, car: ir.Value, cars: ir.Value) -> ir.Value:
        """Return (car - 1) modulo `cars`. All three are scalars."""
        builder = self.builder
        is_first = builder.icmp_unsigned("==", car, _INT64(0))
        return builder.select(is_first, builder.sub(cars, _INT64(1)), builder.sub(car, _INT64(1)))

    def freed_gap(self, word: ir.Value, new_word: ir.Value) -> ir.Value:
        """Return GAP_UNIT in the lanes where the car hopped, and 0 in the others.

        A hop takes 1 from the gap, so it flips the gap's lowest bit. A change of species stays below that bit.
        """
        return self.builder.and_(self.builder.xor(word, new_word), self.constant(GAP_UNIT))

    def is_event(self, change: ir.Value) -> ir.Value:
        """Return 1 in the lanes where anything happened, and 0 in the others."""
        is_changed = self.builder.icmp_unsigned("!=", change, self.constant(0))
        return self.builder.zext(is_changed, self.word_vector)


def _emit_batch(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> None:
    """Write the body of `_attempt_batch`."""
    # Given its type, numba shows an array argument as a structure with the fields `data`, `shape` and `nitems`.
    *array_types, _ = signature.args
    *array_values, lane_rules = arguments
    words, chosen_cars, lane_rngs, counts = (
        context.make_array(array_type)(context, builder, value)
        for array_type, value in zip(array_types, array_values)
    )
    code = _VectorCode(builder, word_bits=array_types[0].dtype.bitwidth)
    rules = code.rules(lane_rules)
    cars = builder.extract_value(words.shape, 0)

    with (
        code.in_register(lane_rngs.data, _GENERATOR_VECTOR, 0) as rng_first,
        code.in_register(lane_rngs.data, _GENERATOR_VECTOR, 1) as rng_second,
        code.in_register(counts.data, code.word_vector, HOPS) as hop_counts,
        code.in_register(counts.data, code.word_vector, EVENTS) as event_counts,
        cgutils.for_range(builder, chosen_cars.nitems) as loop,
    ):
        # car = chosen_cars[loop.index], widened to 64 bits
        car = builder.zext(builder.load(builder.gep(chosen_cars.data, [loop.index])), _INT64)
        here = code.row(words.data, code.word_vector, car)
        behind = code.row(words.data, code.word_vector, code.car_behind(car, cars))

        word = code.load(here)
        change = code.change(word, code.draws(rng_first, rng_second), rules)
        new_word = builder.add(word, change)
        code.store(here, new_word)  # before the car behind is read, since a lone car is behind itself
        freed_gap = code.freed_gap(word, new_word)
        code.add_to(behind, freed_gap)

        is_event = code.is_event(change)
        code.add_to(hop_counts, freed_gap)
        code.add_to(event_counts, is_event)


def _declare_batch(
    context: Context,
    words: numba.types.Array,
    chosen_cars: numba.types.Array,
    lane_rngs: numba.types.Array,
    counts: numba.types.Array,
    rules: numba.types.BaseTuple,
) -> tuple[Signature, Emitter]:
    """Tell numba that `_attempt_batch` takes its arguments as they come, returns nothing, and who writes its body."""
    return numba.void(words, chosen_cars, lane_rngs, counts, rules), _emit_batch


# `_attempt_batch(words, chosen_cars, lane_rngs, counts, rules)` makes one attempt on each of `chosen_cars` in turn.
# It counts as `attempt` does, but in an array of words.
_attempt_batch: Callable[[Words, NDArray[np.uint32], SavedRng, Words, LaneRules], None] = intrinsic(
    _declare_batch
)


@kernel
def attempt(
    words: Words,
    rules: LaneRules,
    shared_rng: SavedRng,
    lane_rngs: SavedRng,
    attempts: int,
    counts: NDArray[np.uint32],
) -> None:
    """Make this many attempts in every lane.

    Each hop adds GAP_UNIT to counts[HOPS, lane], and each event adds 1 to counts[EVENTS, lane].
    `shared_rng` picks each attempt's car, the same in all lanes. `lane_rngs`, of shape (2, LANE_GENERATORS), gives
    the lanes their own draws. All arrays must be C-contiguous.
    """
    cars = uint64(len(words))
    rng = load_rng(shared_rng)
    car_buffer = np.empty(min(attempts, _BATCH), np.uint32)
    batch_counts = np.empty((2, LANES), words.dtype)
    for done in range(0, attempts, _BATCH):
        chosen_cars = car_buffer[: attempts - done]  # all of the buffer, except in the last batch
        for index in range(len(chosen_cars)):
            bits, rng = draw(rng)
            chosen_cars[index], _ = choose(bits, cars)
        batch_counts[:] = 0
        _attempt_batch(words, chosen_cars, lane_rngs, batch_counts, rules)
        counts += batch_counts
    save_rng(shared_rng, rng)
