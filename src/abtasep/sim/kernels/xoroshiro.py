"""A generator that lives in registers."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from abtasep._support.jit import inline

U = np.uint64


def register_state(generator: np.random.Generator, *lanes: int) -> NDArray[np.uint64]:
    return generator.integers(1, 2**64, size=(2, *lanes), dtype=np.uint64)


@inline
def draw(a: Any, b: Any) -> Any:
    """One step of xoroshiro128+ (Blackman and Vigna): 64 random bits, and the next state."""
    mixed = a ^ b
    return (
        a + b,
        ((a << U(24)) | (a >> U(40))) ^ mixed ^ (mixed << U(16)),
        (mixed << U(37)) | (mixed >> U(27)),
    )


@inline
def unit(bits: Any) -> Any:
    """A float strictly between 0 and 1."""
    return (np.int64(bits >> U(12)) + 0.5) * 2.0**-52


@intrinsic
def choose(_: Any, bits: Any, count: Any) -> Any:
    """An index below `count`, and the bits left over as a fraction of 2^64: the halves of one wide product."""
    signature = numba.types.UniTuple(numba.uint64, 2)(numba.uint64, numba.uint64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, narrow = ir.IntType(128), ir.IntType(64)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        halves = [builder.trunc(half, narrow) for half in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return signature, generate
