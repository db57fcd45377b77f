"""Find the entries of a queue that can have no effect, whatever values its parameters take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abtasep.models.queues.model import Entry

_CHANGE_OF_LEVEL = {"arrivals": 1, "departures": -1, "switches": 0}


def _walk(entries: Sequence[Entry], phases: Sequence[str]) -> tuple[set[str], list[set[str]]]:
    """The phases that the queue may reach; and for each entry, those in which it may act.

    The walk from the empty queue errs towards too many states, so that an entry which it misses is surely idle:
    the level `top` stands for all higher ones too, and an arrival may always keep its phase.
    """
    top = max(entry.when.last_change for entry in entries) + 1
    live = [(index, entry) for index, entry in enumerate(entries) if entry.value != 0]
    leaving = {
        phase: [(index, entry) for index, entry in live if entry.source in (None, phase)] for phase in phases
    }
    acts_in: list[set[str]] = [set() for _ in entries]
    reached = {(0, phases[0])}
    waiting = list(reached)
    while waiting:
        level, phase = waiting.pop()
        following = {(min(level + 1, top), phase)}
        for index, entry in leaving[phase]:
            if entry.when(level):
                acts_in[index].add(phase)
                new_phase = entry.target or phase
                following.add((min(level + _CHANGE_OF_LEVEL[entry.table], top), new_phase))
                if level == top:
                    following.add((top, new_phase))
        waiting.extend(following - reached)
        reached |= following
    return {phase for _, phase in reached}, acts_in


def _why_idle(entry: Entry, phases: set[str]) -> str | None:
    if entry.value == 0:
        return "its value is 0"
    if not any(entry.when.truth):
        return f"no n has {entry.when.text}"
    if not phases:
        return f"the queue is never in the phase {entry.source} when {entry.when.text}"
    if entry.table != "departures" and (entry.target is None or phases == {entry.target}):
        return "it leaves the phase as it is"
    return None


def idle_entries(entries: Sequence[Entry], phases: Sequence[str]) -> Iterator[str]:
    """Yield a sentence on the phases that are never reached, and one on each other entry that can have no effect."""
    reached, acts_in = _walk(entries, phases)
    unreached = [phase for phase in phases if phase not in reached]
    if any(entry.source in unreached for entry in entries):
        yield (
            f"the entries from {', '.join(unreached)} can have no effect: "
            f"a queue starts in {phases[0]}, and never gets there"
        )
    for entry, its_phases in zip(entries, acts_in):
        if entry.source not in unreached and (reason := _why_idle(entry, its_phases)):
            yield f"{entry} can have no effect: {reason}"
