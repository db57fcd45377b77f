"""Thinning for 32 rings at once, written as LLVM vector code, which LLVM lowers to whatever the processor has.

A car is one word of 16 or 32 bits in each lane: its gap, shifted up, and its species. All lanes try the same car
number, and each draws its own outcome.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from abtasep._support.jit import kernel
from abtasep.sim.kernels.xoroshiro import U, choose, draw

LANES = 32
ROOM = 8  # one site of gap; species are numbered below it
_DRAWS, _PAIRS = ir.VectorType(ir.IntType(32), LANES), ir.VectorType(ir.IntType(64), LANES // 2)


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _DRAWS(None))


def _random_draws(builder: Any, places: list[Any]) -> Any:
    """xoroshiro128+ in each pair of lanes."""

    def shifted(value: Any, bits: int) -> Any:
        return builder.shl(value, _PAIRS([bits] * _PAIRS.count))

    def rotated(value: Any, bits: int) -> Any:
        return builder.or_(shifted(value, bits), builder.lshr(value, _PAIRS([64 - bits] * _PAIRS.count)))

    a, b = map(builder.load, places)
    mixed = builder.xor(a, b)
    builder.store(builder.xor(builder.xor(rotated(a, 24), mixed), shifted(mixed, 16)), places[0])
    builder.store(rotated(mixed, 37), places[1])
    return builder.bitcast(builder.add(a, b), _DRAWS)


@intrinsic
def _attempt_all(_: Any, words: Any, cars: Any, rules: Any, random: Any, counts: Any) -> Any:
    """Try each of `cars` in turn. A rule is (class, last draw, change of the word); a later one wins."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def array(index: int) -> Any:
            return context.make_array(signature.args[index])(context, builder, values[index])

        def row(index: int, kind: Any, number: Any) -> Any:
            return builder.gep(builder.bitcast(array(index).data, kind.as_pointer()), [number])

        def constant(value: int) -> Any:
            return vector([value] * LANES)

        whole, vector = ir.IntType(64), ir.VectorType(ir.IntType(words.dtype.bitwidth), LANES)
        table = [
            [_splat(builder, part) for part in cgutils.unpack_tuple(builder, rule)]
            for rule in cgutils.unpack_tuple(builder, values[2])
        ]
        # Copied to the stack, from where LLVM moves them into registers.
        homes = [
            row(index, kind, whole(number)) for index, kind in ((3, _PAIRS), (4, vector)) for number in (0, 1)
        ]
        kept = [cgutils.alloca_once_value(builder, builder.load(home, align=1)) for home in homes]
        last = builder.sub(builder.extract_value(array(0).shape, 0), whole(1))
        with cgutils.for_range(builder, array(1).nitems) as loop:
            car = builder.zext(builder.load(builder.gep(array(1).data, [loop.index])), whole)
            previous = builder.select(
                builder.icmp_unsigned("==", car, whole(0)), last, builder.sub(car, whole(1))
            )
            here, behind = row(0, vector, car), row(0, vector, previous)
            word, drawn, change = builder.load(here, align=1), _random_draws(builder, kept[:2]), constant(0)
            free = builder.or_(builder.and_(word, constant(ROOM - 1)), constant(ROOM))
            kind = builder.select(builder.icmp_unsigned("<", word, free), word, free)
            for wanted, limit, effect in table:
                is_drawn = builder.icmp_unsigned("<=", drawn, limit)
                change = builder.select(
                    builder.and_(builder.icmp_unsigned("==", kind, wanted), is_drawn), effect, change
                )
            new = builder.add(word, change)
            builder.store(new, here, align=1)
            # A hop, and nothing else, flips the lowest bit of the gap.
            hop = builder.and_(builder.xor(new, word), constant(ROOM))
            builder.store(builder.add(builder.load(behind, align=1), hop), behind, align=1)
            happened = builder.zext(builder.icmp_unsigned("!=", change, constant(0)), vector)
            for place, more in zip(kept[2:], (hop, happened)):
                builder.store(builder.add(builder.load(place), more), place)
        for home, place in zip(homes, kept):
            builder.store(builder.load(place), home, align=1)

    return numba.void(words, cars, rules, random, counts), generate


@kernel
def attempt(words: Any, rules: Any, shared: Any, random: Any, attempts: int, counts: Any) -> None:
    """Adds to `counts`, by lane: the hops times ROOM, and the events."""
    a, b, cars = shared[0], shared[1], np.empty(min(attempts, 1_024), np.uint32)
    narrow = np.empty((2, LANES), words.dtype)
    for first in range(0, attempts, 1_024):
        batch = cars[: attempts - first]
        for index in range(len(batch)):
            bits, a, b = draw(a, b)
            batch[index] = choose(bits, U(len(words)))[0]
        # Counted in words, which one batch cannot overflow.
        narrow[:] = 0
        _attempt_all(words, batch, rules, random, narrow)
        counts += narrow
    shared[0], shared[1] = a, b
