"""The kernels' random numbers: xoroshiro128+ (Blackman and Vigna), whose whole state fits in two registers.

Between calls, a kernel's generator is an array of two 64-bit words. Inside a kernel it is a tuple, which the compiler
can keep out of memory::

    rng = load_rng(saved_rng)
    bits, rng = draw(rng)  # as often as needed
    save_rng(saved_rng, rng)
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import inline

SavedRng: TypeAlias = NDArray[uint64]
Rng: TypeAlias = tuple[uint64, uint64]
# What numba calls to write the LLVM instructions of an intrinsic, in place of compiling a Python body.
Emitter: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value | None]

# A draw is one of this many whole numbers, so a probability p is the threshold p × DRAW_RANGE.
DRAW_RANGE = 2**64
LARGEST_DRAW = DRAW_RANGE - 1
# In thinning, one draw picks both a place and what happens there. The rarest outcome must keep this many values of
# the draw, so that rounding changes its rate by less than one part in as many.
LEAST_RESOLUTION = 1e7

# The published parameters of xoroshiro128+.
FIRST_ROTATION = 24
SHIFT = 16
SECOND_ROTATION = 37


def seeded_rng(generator: np.random.Generator, *shape: int) -> SavedRng:
    """Return a new state, indexed by [word]; or an array of states of this `shape`, indexed by [word, ...]."""
    # A state of all zeros would stay so.
    return generator.integers(1, DRAW_RANGE, size=(2, *shape), dtype=uint64)


@inline
def load_rng(saved_rng: SavedRng) -> Rng:
    """Return the state as a tuple, for `draw`."""
    return saved_rng[0], saved_rng[1]


@inline
def save_rng(saved_rng: SavedRng, rng: Rng) -> None:
    """Store the state for the kernel's next call."""
    saved_rng[0], saved_rng[1] = rng


@inline
def draw(rng: Rng) -> tuple[uint64, Rng]:
    """Return 64 random bits, and the generator's next state."""
    first, second = rng
    mixed = first ^ second
    rotated_first = (first << uint64(FIRST_ROTATION)) | (first >> uint64(64 - FIRST_ROTATION))
    rotated_mixed = (mixed << uint64(SECOND_ROTATION)) | (mixed >> uint64(64 - SECOND_ROTATION))
    return first + second, (rotated_first ^ mixed ^ (mixed << uint64(SHIFT)), rotated_mixed)


@inline
def uniform(bits: uint64) -> float:
    """Return a float strictly between 0 and 1, made from the top 52 of `bits`.

    The interval is cut into 2**52 equal cells, and this is the middle of one. A float64 holds it exactly.
    """
    return float(np.int64(bits >> uint64(12)) + 0.5) * 2.0**-52


def _emit_wide_product(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Write the product of two 64-bit numbers, as its high half and its low half. numba has no such operation."""
    int128 = ir.IntType(128)
    int64 = ir.IntType(64)
    bits, count = arguments
    product = builder.mul(builder.zext(bits, int128), builder.zext(count, int128))
    high = builder.trunc(builder.lshr(product, int128(64)), int64)
    low = builder.trunc(product, int64)
    return context.make_tuple(builder, signature.return_type, [high, low])


def _declare_wide_product(
    context: Context, bits: numba.types.Type, count: numba.types.Type
) -> tuple[Signature, Emitter]:
    pair = numba.types.UniTuple(numba.uint64, 2)
    return pair(numba.uint64, numba.uint64), _emit_wide_product


# `index, rest = choose(bits, count)` gets two random numbers from one draw, with no division. Read `bits` as the
# fraction u = bits / 2**64. The whole part of u × count is `index`, uniform from 0 to count - 1. Its fractional part,
# times 2**64, is `rest`. For each index that takes 2**64 / count evenly spaced values, so it serves as a second draw.
choose: Callable[[uint64, uint64], tuple[uint64, uint64]] = intrinsic(_declare_wide_product)
