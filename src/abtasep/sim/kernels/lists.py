"""Rejection-free choice of the next event: the n-fold way of Bortz, Kalos and Lebowitz (1975).

The *items* are what events happen to: bonds, cars or queues. Items with the same rate form a *class*, and each class
keeps a list of its members. To pick an item in proportion to its rate, pick a class in proportion to rate × number
of members, and then a member uniformly. An event changes the class of a few items only, and each of those changes
takes a few stores. So an event takes the same number of steps at any size.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abtasep._support.errors import LimitError
from abtasep._support.jit import inline
from abtasep._support.types import Floats, Integers
from abtasep.sim.kernels.xoroshiro import uniform

# Each class reserves room for every item, at 4 bytes a cell, so this is 12 GB of addresses. Only the cells that are
# written take real memory.
MAX_LIST_CELLS = 3_000_000_000


class Lists(NamedTuple):
    """The members of each class, in no order. Always members[class_of[item], slot_of[item]] == item."""

    class_of: NDArray[np.uint16]  # [item]
    slot_of: NDArray[np.uint32]  # [item]
    members: NDArray[np.uint32]  # [class, slot]
    counts: Integers  # [class]: the number of slots in use


def empty_lists(items: int, classes: int) -> Lists:
    """Return lists with room for `items`, and none inserted yet.

    Raises
    ------
    LimitError
        If they would need more than MAX_LIST_CELLS.
    """
    if items * classes > MAX_LIST_CELLS:
        raise LimitError(
            f"with {classes} distinct rates, the size is limited to {MAX_LIST_CELLS // classes:,}"
        )
    return Lists(
        class_of=np.empty(items, np.uint16),
        slot_of=np.empty(items, np.uint32),
        members=np.empty((classes, items + 1), np.uint32),
        counts=np.zeros(classes, np.int64),
    )


@inline
def insert(lists: Lists, item: int | uint64, new_class: uint64) -> None:
    """Put an item that is in no list at the end of the list of `new_class`."""
    class_of, slot_of, members, counts = lists
    slot = counts[new_class]
    members[new_class, uint64(slot)] = item
    slot_of[item] = slot
    counts[new_class] = slot + 1
    class_of[item] = new_class


@inline
def reclassify(lists: Lists, item: uint64, new_class: uint64) -> None:
    """Move an item to the list of `new_class`, which may be its own. The last of its old list fills its slot."""
    class_of, slot_of, members, counts = lists
    old_class = class_of[item]
    last_slot = counts[old_class] - 1
    last_member = members[old_class, uint64(last_slot)]
    freed_slot = slot_of[item]
    members[old_class, freed_slot] = last_member
    slot_of[last_member] = freed_slot
    counts[old_class] = last_slot
    insert(lists, item, new_class)


@inline
def pick_class(bits: uint64, cumulative_rates: Floats, total_rate: float) -> uint64:
    """Return a class, with a chance in proportion to its step in `cumulative_rates`, which end at `total_rate`."""
    target = uniform(bits) * total_rate
    # Counting the classes below the target needs no branch. A search would, and a random branch is mispredicted.
    chosen = uint64(0)
    for index in range(len(cumulative_rates) - 1):
        chosen += uint64(cumulative_rates[index] <= target)
    return chosen
