"""Find the entries of a queue that can have no effect, whatever values its parameters take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abtasep.models.queues.model import Entry

_CHANGE_OF_LEVEL = {"arrivals": 1, "departures": -1, "switches": 0}


def _acts(entry: Entry, level: int, phase: str) -> bool:
    return entry.source in (None, phase) and entry.when(level) and entry.value != 0


def _phases_acted_in(entries: Sequence[Entry], first_phase: str) -> dict[int, set[str]]:
    """For each entry's index, the phases in which the queue may meet it.

    The walk from the empty queue errs towards too many states, so that an entry which it misses is surely idle:
    the level `top` stands for all higher ones too, and an arrival may always keep its phase.
    """
    top = max(entry.when.last_change for entry in entries) + 1
    phases: dict[int, set[str]] = {index: set() for index in range(len(entries))}
    reached = {(0, first_phase)}
    waiting = list(reached)
    while waiting:
        level, phase = waiting.pop()
        following = {(min(level + 1, top), phase)}
        for index, entry in enumerate(entries):
            if _acts(entry, level, phase):
                phases[index].add(phase)
                new_phase = entry.target or phase
                following.add((min(level + _CHANGE_OF_LEVEL[entry.table], top), new_phase))
                if level == top:
                    following.add((top, new_phase))
        waiting.extend(following - reached)
        reached |= following
    return phases


def _why_idle(entry: Entry, phases: set[str]) -> str | None:
    if entry.value == 0:
        return "its value is 0"
    if not any(entry.when.truth):
        return f"no n has {entry.when.text}"
    if not phases:
        levels = "" if all(entry.when.truth[1:] or entry.when.truth) else f" when {entry.when.text}"
        return f"from its first phase, the queue is never in the phase {entry.source}{levels}"
    if entry.table != "departures" and (entry.target is None or phases == {entry.target}):
        return "it leaves the phase as it is"
    return None


def idle_entries(entries: Sequence[Entry], first_phase: str) -> Iterator[str]:
    """Yield a sentence on each entry that can have no effect."""
    for index, phases in _phases_acted_in(entries, first_phase).items():
        if reason := _why_idle(entries[index], phases):
            yield f"{entries[index]} can have no effect: {reason}"
