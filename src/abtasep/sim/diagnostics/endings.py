"""Where the replicas ended: whether their cars can still move, and whether they share a future.

A *closed class* is a set of states that a run cannot leave. Replicas in different closed classes have different steady
states, and their mean describes none of them. Two things prove that replicas are in different ones:

- they have stopped for good, in arrangements that are not rotations of each other; or
- they differ in a weighted count of species that no move left to either of them can change.

`road_endings` and `queue_endings` make an `Ending` of each final state. They count every move that might still
happen, and some that cannot. So they can overlook a standstill or a split, but do not invent one.
`had_a_choice`, `is_in_transit` and `will_stop` are weaker signs, which rest in part on how small rings behave, and
prove nothing.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from abtasep._support.types import Flags
from abtasep._support.wording import argument

Counts: TypeAlias = tuple[int, ...]  # by species
Change: TypeAlias = tuple[int, ...]  # what one move adds to the counts

_SEVERAL_OUTCOMES = (
    "the replicas ended in different closed classes of states: there are several outcomes, "
    "and these values mix them; run the replicas one at a time to see each"
)
_SOME_STILL_MOVE = "the other replicas still move: there are several outcomes, or they have yet to stop"
_BY_CHANCE = (
    "from this start, chance decides which species are left in the end, or in what order: there may be "
    "several outcomes, and these values do not describe them all"
)
_IN_TRANSIT = (
    "the system still has a species, or a queue's phase, that it will leave for good: this state may last long, "
    "but it is not yet the steady state"
)
_WILL_STOP = (
    "small rings of this density always come to a standstill, for want of the room or company that the rules need: "
    "this flow may last long, but it is probably not the steady one, which would be 0"
)
_CAN_FILL = (
    "no rule can empty this road once it is full of cars: this flow may last long, but it is probably not the steady "
    "one, which would be 0"
)

# Replicas are grouped by the moves left to them, and each two groups cost a null space. This bounds that work;
# a difference among further groups is missed.
_MOST_GROUPS_COMPARED = 40
# The counts are whole numbers, but their weights are floats. Weighted counts closer than this are equal.
_ROUNDING = 1e-5

# These scramble the bits of a hash. The multiplier is 2^64 over the golden ratio, as in Fibonacci hashing. The shift
# brings the high bits, which a product mixes best, down to the low ones.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HASH_SHIFT = np.uint64(29)


@dataclass(frozen=True)
class Ending:
    """What is kept of a replica's final state.

    Attributes
    ----------
    is_frozen
        No transition at all is possible.
    is_stopped
        No car can ever hop again, though species or phases may still change.
    counts
        How many sites hold each of the model's species. For queues: how many are in none of a queue's closed classes,
        and then how many are in each.
    changes
        Every change of `counts` that a later move might make.
    layout
        The `ring_fingerprint` of what stays in its place for ever, if that is known.
    had_a_choice
        From its start, it seems that it could have ended in another closed class.
    is_in_transit
        Some queue is in a state that it will leave for good, or a species is left that small rings lose for good.
    will_stop
        Small rings of its density stop from every start.
    can_fill
        It is an open road that can become full, and would stay so.
    closed_bond
        A site from which no car can cross to the next, where that leaves no steady flow anywhere.
    has_chance_order
        Kinds of car that cannot pass started in a random order, which may affect the flow.
    queued
        The scale of the queues on a road that forms them: how many cars an even spread would move past a bond.
    """

    is_frozen: bool = False
    is_stopped: bool = False
    counts: Counts = ()
    changes: frozenset[Change] = frozenset()
    layout: int | None = None
    had_a_choice: bool = False
    is_in_transit: bool = False
    will_stop: bool = False
    can_fill: bool = False
    closed_bond: int | None = None
    has_chance_order: bool = False
    queued: float = field(default=0.0, compare=False)


def ring_fingerprint(ring: NDArray[np.integer] | Flags) -> int:
    """Return a number that rotations of a ring share, and other rings almost surely do not.

    Each site gets a hash of the whole ring as read from that site on. A rotation only reorders these hashes, so it
    leaves their sum as it is.
    """
    hashes = ring.astype(np.uint64) + np.uint64(1)
    width = 1
    while width < len(ring):
        # Each hash covers `width` sites. Joining it to the one that covers the next `width` doubles that.
        hashes = hashes * _HASH_MULTIPLIER + np.roll(hashes, -width)
        hashes ^= hashes >> _HASH_SHIFT
        hashes *= _HASH_MULTIPLIER
        width *= 2
    return int(hashes.sum())


def _differ_in_layout(endings: Sequence[Ending]) -> bool:
    # The layout of a frozen state includes its species or phases, so it compares only with that of another.
    known = [ending for ending in endings if ending.layout is not None]
    frozen_layouts = {ending.layout for ending in known if ending.is_frozen}
    other_layouts = {ending.layout for ending in known if not ending.is_frozen}
    return len(frozen_layouts) > 1 or len(other_layouts) > 1


def _cannot_meet(counts: Sequence[Counts], changes: frozenset[Change]) -> bool:
    """Whether some of the `counts` differ in a weighted sum that all the `changes` conserve."""
    if len(set(counts)) == 1:
        return False
    conserved = np.array(counts, float)
    if changes:
        # Weights w give a conserved sum if change @ w = 0 for every change.
        conserved = conserved @ null_space(np.array(list(changes), float))
    return bool((np.ptp(conserved, axis=0) > _ROUNDING).any())


def _differ_in_a_conserved_count(endings: Sequence[Ending]) -> bool:
    """Whether two endings differ in a weighted count that no move left to either of them can change."""
    counts_by_changes: dict[frozenset[Change], list[Counts]] = defaultdict(list)
    for ending in dict.fromkeys(endings):
        counts_by_changes[ending.changes].append(ending.counts)
    groups = list(counts_by_changes)[:_MOST_GROUPS_COMPARED]
    return any(
        _cannot_meet(counts_by_changes[first] + counts_by_changes[second], first | second)
        for first, second in combinations_with_replacement(groups, 2)
    )


def _standstill_warning(stopped: Sequence[Ending], replicas: int) -> str:
    if all(ending.is_frozen for ending in stopped):
        state = "a state in which nothing can move"
    else:
        state = "a state from which no car can ever move again"
    who = "the run" if len(stopped) == replicas else f"{len(stopped)} of the {replicas} replicas"
    return f"{who} reached {state}; the flow from there on is 0"


def _closed_bond_warning(site: int) -> str:
    return (
        f"no car can cross the bond after site {site}, where the rate is 0: the steady flow is 0, "
        "and any other value is only that of the way there"
    )


def _chance_order_warning() -> str:
    return (
        "the kinds of car keep the random order in which they start, and on this road the flow may depend on it: "
        f"the error does not allow for that; to fix the order, give `simulate` a configuration as {argument('start')}"
    )


def ending_warnings(endings: Sequence[Ending]) -> list[str]:
    """Return what a user must know about a run, given the ending of each of its replicas."""
    stopped = [ending for ending in endings if ending.is_stopped]
    warnings = [_standstill_warning(stopped, len(endings))] if stopped else []
    closed_bond = endings[0].closed_bond if endings else None
    if closed_bond is not None and len(stopped) < len(endings):
        return [_closed_bond_warning(closed_bond)]
    # Of the signs that there is no single steady state, only the surest is given.
    if _differ_in_layout(endings) or _differ_in_a_conserved_count(endings):
        warnings.append(_SEVERAL_OUTCOMES)
    elif stopped:
        if len(stopped) < len(endings):
            warnings.append(_SOME_STILL_MOVE)
    elif any(ending.had_a_choice for ending in endings):
        warnings.append(_BY_CHANCE)
    elif any(ending.will_stop for ending in endings):
        warnings.append(_WILL_STOP)
    elif any(ending.can_fill for ending in endings):
        warnings.append(_CAN_FILL)
    elif any(ending.is_in_transit for ending in endings):
        warnings.append(_IN_TRANSIT)
    elif any(ending.has_chance_order for ending in endings):
        warnings.append(_chance_order_warning())
    return warnings
