"""Where the replicas ended: whether their cars can still move, and whether they share a future.

A closed class is a set of states that a run cannot leave. Replicas in different closed classes have
different steady states, and their mean describes none of them.

`road_endings` and `queue_endings` make an `Ending` of each final state. They count every move that might still
happen, and some that cannot. So they can overlook a standstill or a split, but do not invent one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

# What one move adds to the count of each species.
Change = tuple[int, ...]

SEVERAL_OUTCOMES = (
    "the replicas ended in different closed classes of states: there are several outcomes, "
    "and these values mix them; run the replicas one at a time to see each"
)
_BY_CHANCE = (
    "from this start, chance decides which species are left in the end, or in what order: there may be "
    "several outcomes, and these values do not describe them all"
)
_IN_TRANSIT = (
    "the system still has a species, or a queue's phase, that it will leave for good: this state may last long, "
    "but it is not yet the steady state"
)
_MOST_GROUPS_COMPARED = 40  # of replicas with the same moves left; a difference among further ones is missed
_ROUNDING = 1e-5
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Ending:
    """What is kept of a replica's final state.

    Attributes
    ----------
    is_frozen
        No transition at all is possible.
    is_stopped
        No car can ever hop again, though phases may still flip.
    counts
        How many sites hold each species; for queues, how many are in each of a queue's closed classes.
    changes
        Every change of `counts` that a later move might make.
    layout
        A fingerprint of what stays in its place for ever, if that is known.
    had_a_choice
        From its start, it seems that it could have ended in another closed class.
    is_in_transit
        Some queue is in a state that it will leave for good, or a species is left that small rings lose for good.
    """

    is_frozen: bool = False
    is_stopped: bool = False
    counts: tuple[int, ...] = ()
    changes: frozenset[Change] = field(default_factory=frozenset)
    layout: int | None = None
    had_a_choice: bool = False
    is_in_transit: bool = False


def ring_fingerprint(ring: NDArray[np.integer] | NDArray[np.bool_]) -> int:
    """Return a number that rotations of a ring share, and other rings almost surely do not."""
    marks = ring.astype(np.uint64) + np.uint64(1)
    width = 1
    while width < len(ring):
        # Each mark stands for the `width` sites from its own on. Joining two marks doubles that.
        marks = marks * _MIXER + np.roll(marks, -width)
        marks ^= marks >> np.uint64(29)
        marks *= _MIXER
        width *= 2
    return int(marks.sum())


def _differ_in_layout(endings: Sequence[Ending]) -> bool:
    # The layout of a frozen state includes its phases, so it compares only with that of another.
    return any(
        len({ending.layout for ending in endings if ending.is_frozen == is_frozen} - {None}) > 1
        for is_frozen in (False, True)
    )


def _differ_in_a_conserved_count(endings: Sequence[Ending]) -> bool:
    """Whether two endings differ in a sum of counts that no move left to either of them can change."""
    groups: dict[frozenset[Change], list[tuple[int, ...]]] = {}
    for ending in dict.fromkeys(endings):
        groups.setdefault(ending.changes, []).append(ending.counts)
    for first, second in combinations_with_replacement(list(groups)[:_MOST_GROUPS_COMPARED], 2):
        counts = np.array(groups[first] + groups[second], float)
        if (counts == counts[0]).all():
            continue
        changes = first | second
        conserved = counts @ null_space(np.array(list(changes), float)) if changes else counts
        if (np.ptp(conserved, axis=0) > _ROUNDING).any():
            return True
    return False


def _standstill(stopped: Sequence[Ending], replicas: int) -> str:
    if all(ending.is_frozen for ending in stopped):
        state = "a state in which nothing can move"
    else:
        state = "a state from which no car can ever move again"
    who = "the run" if len(stopped) == replicas else f"{len(stopped)} of the {replicas} replicas"
    return f"{who} reached {state}; the flow from there on is 0"


def ending_warnings(endings: Sequence[Ending]) -> list[str]:
    """Return what a user must know about these endings, one for each replica."""
    stopped = [ending for ending in endings if ending.is_stopped]
    warnings = [_standstill(stopped, len(endings))] if stopped else []
    if _differ_in_layout(endings) or _differ_in_a_conserved_count(endings):
        warnings.append(SEVERAL_OUTCOMES)
    elif 0 < len(stopped) < len(endings):
        warnings.append("the other replicas still move: there are several outcomes, or they have yet to stop")
    elif not stopped and any(ending.had_a_choice for ending in endings):
        warnings.append(_BY_CHANCE)
    elif not stopped and any(ending.is_in_transit for ending in endings):
        warnings.append(_IN_TRANSIT)
    return warnings
