"""Rejection-free choice: items are kept in one list per rate, so an event costs the same at any size."""

import math
from typing import Any

import numpy as np

from abtasep._support.errors import LimitError
from abtasep._support.jit import inline
from abtasep.sim.engine import FLOW, FLOW_SQUARED
from abtasep.sim.kernels.xoroshiro import U, unit

MAX_LIST_CELLS = 3_000_000_000
# A clock extends a tally with the time of the last event, and the wait for the next (negative if not drawn).
LAST, WAIT, CLOCK_SIZE = 4, 5, 6


def empty_lists(items: int, classes: int) -> tuple[Any, Any, Any, Any]:
    """Each item's class and slot, and each class's members and count. Unused room is never paged in."""
    if items * classes > MAX_LIST_CELLS:
        raise LimitError(
            f"with {classes} distinct rates, the size is limited to {MAX_LIST_CELLS // classes:,}"
        )
    members = np.empty((classes, items + 1), np.uint32)
    return np.empty(items, np.uint16), np.empty(items, np.uint32), members, np.zeros(classes, np.int64)


def new_clock() -> Any:
    clock = np.zeros(CLOCK_SIZE)
    clock[WAIT] = -1
    return clock


def closed_tally(clock: Any, flow: float, duration: float) -> Any:
    """The tally of a stretch, with the time since its last event added."""
    tally = clock[:LAST].copy()
    tally[FLOW] += flow * (duration - clock[LAST])
    tally[FLOW_SQUARED] += flow * flow * (duration - clock[LAST])
    return tally


@inline
def insert(item: Any, new: Any, classes: Any, slots: Any, members: Any, counts: Any) -> None:
    size = counts[new]
    members[new, U(size)] = item
    slots[item] = size
    counts[new] = size + 1
    classes[item] = new


@inline
def move(item: Any, new: Any, classes: Any, slots: Any, members: Any, counts: Any) -> None:
    old = classes[item]
    size = counts[old] - 1
    last, slot = members[old, U(size)], slots[item]
    members[old, slot] = last
    slots[last] = slot
    counts[old] = size
    insert(item, new, classes, slots, members, counts)


@inline
def pick_class(bits: Any, cumulative: Any, total: float) -> Any:
    target, chosen = unit(bits) * total, U(0)
    for index in range(len(cumulative) - 1):
        chosen += U(cumulative[index] <= target)
    return chosen


@inline
def waiting_time(bits: Any, total: float) -> float:
    """Infinite if nothing can happen."""
    return -math.log(unit(bits)) / total
