"""Exponential random numbers of mean 1, made in batches.

A call of `math.log` for each event would be a large part of its work. The logarithm here is plain arithmetic, so
the compiler makes vector code of a whole batch. It is right to a few units in the last place.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.jit import inline, kernel
from abtasep._support.types import Floats, Integers
from abtasep.sim.kernels.channels.picking import GENERATORS, fill
from abtasep.sim.kernels.xoroshiro import SavedRng, seeded_rng

WAITS_IN_BATCH = 512

# The layout of a float64: its exponent stands above these many bits.
_FRACTION_BITS = 52
_BITS_OF_ONE = int(np.float64(1).view(np.int64))
_BITS_OF_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))
# log m = 2 (s + s³/3 + s⁵/5 + ...), where s = (m - 1) / (m + 1). With |s| < 0.172, ten terms reach 1e-16.
_SERIES = tuple(2 / power for power in range(19, 0, -2))
_LOG_2 = math.log(2)


class Waits(NamedTuple):
    """A batch of exponential numbers, and the generators of the next."""

    values: Floats
    used: Integers  # one entry: how many of the values have been taken
    vector_rngs: SavedRng
    words: NDArray[uint64]  # the memory of the values, as `fill` takes it


def new_waits(generator: np.random.Generator) -> Waits:
    """Return a batch that is used up."""
    values = np.empty(WAITS_IN_BATCH)
    words = values.view(uint64).reshape(-1, GENERATORS)
    return Waits(values, np.array([WAITS_IN_BATCH]), seeded_rng(generator, GENERATORS), words)


@inline
def _log(number: float) -> float:
    """Write `number` as m × 2**exponent, with m between √½ and √2, and sum the series for log m."""
    bits = np.float64(number).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS
    m = np.int64(bits - (exponent << _FRACTION_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    series = 0.0
    for coefficient in _SERIES:
        series = series * (s * s) + coefficient
    return float(s * series + np.float64(np.int32(exponent)) * _LOG_2)


@kernel
def refill(values: Floats, vector_rngs: SavedRng, words: NDArray[uint64]) -> None:
    """Replace the `values` of a batch."""
    fill(vector_rngs, words)
    for index in range(len(values)):
        # The same number as `xoroshiro.uniform` gives, by way of a float from 1 to 2.
        fraction = np.float64(values[index]).view(uint64) >> uint64(64 - _FRACTION_BITS)
        uniform = uint64(fraction | uint64(_BITS_OF_ONE)).view(np.float64) - (1 - 2.0**-53)
        values[index] = -_log(uniform)
