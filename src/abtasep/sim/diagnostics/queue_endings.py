"""What can still happen in a ring of queues, judged from the graph of each queue's own states.

A queue's state is its kind, its level (the number of its clients) and its phase. The tables of all kinds are stacked,
so `level` below stands for kind * levels + level, and a state is the one number level * phases + phase.

The graph lets a client arrive at any time, though in the ring it has to come from the queue behind. So a queue that is
in a closed class of its graph stays there in the ring too, and the counts of queues in those classes can only grow.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from abtasep._support.types import Floats
from abtasep.models.queues.graph import classes_reached, closed_labels, state_graph
from abtasep.models.queues.levels import Blocks
from abtasep.sim.diagnostics.endings import Change, Counts, Ending, ring_fingerprint
from abtasep.sim.engine import State

# Closed classes are numbered from 1. This stands for a state that a queue can leave for good.
_TRANSIENT = 0


def _possible_changes(counts: Counts) -> frozenset[Change]:
    """A queue that is in no closed class yet might join any."""
    if not counts[_TRANSIENT]:
        return frozenset()
    joined_classes = np.eye(len(counts) - 1, dtype=int).tolist()
    return frozenset((-1, *joined) for joined in joined_classes)


class QueueEndings:
    """Reads the final states of one ring of queues.

    Parameters
    ----------
    blocks
        The tables of all kinds of queue, by (level, phase, next phase).
    levels
        The number of levels of each kind.
    may_split
        Whether small rings of these queues end in several closed classes.
    """

    def __init__(self, blocks: Blocks[Floats], levels: int, may_split: bool) -> None:
        self._may_split = may_split
        self._levels = levels
        self._phases: int = blocks.arrivals.shape[1]
        self._possible = Blocks(blocks.arrivals > 0, blocks.departures > 0, blocks.switches > 0)

    def of(self, states: State, is_compared: bool) -> Ending:
        """Return the ending of a replica whose queues are in these `states`.

        Its layout and counts are found only if it `is_compared` with others.
        """
        levels, phases = np.divmod(states, self._phases)
        is_stopped = not self._can_serve(states)
        is_frozen = is_stopped and not self._possible.switches[levels, phases].any()
        ending = Ending(
            is_frozen=is_frozen,
            is_stopped=is_stopped,
            had_a_choice=self._may_split or self._queues_had_a_choice,
            is_in_transit=self._is_in_transit(states),
        )
        if not is_compared:
            return ending
        layout = None
        if is_stopped:
            # Queues that have stopped keep their levels. Their phases last too only if none can switch.
            layout = ring_fingerprint(states if is_frozen else levels)
        counts = tuple(np.bincount(self._class_of[states], minlength=self._class_of.max() + 1).tolist())
        return replace(ending, counts=counts, changes=_possible_changes(counts), layout=layout)

    def _can_serve(self, states: State) -> bool:
        """Whether any queue can serve a client, at once or after some switches. Until one does, none arrives."""
        while True:
            levels, phases = np.divmod(states, self._phases)
            if self._possible.departures[levels, phases].any():
                return True
            switching, next_phases = np.nonzero(self._possible.switches[levels, phases])
            new_states = np.setdiff1d(levels[switching] * self._phases + next_phases, states)
            if not len(new_states):
                return False
            states = np.union1d(states, new_states)

    def _is_in_transit(self, states: State) -> bool:
        """Whether some queue is in a phase that it will leave for good."""
        # A ring of one queue never changes its level, which the graph does not know.
        if self._phases == 1 or len(states) == 1:
            return False
        return bool((self._class_of[states] == _TRANSIENT).any())

    @cached_property
    def _graph(self) -> csr_array:
        """The transitions of one queue. No client can arrive at the top level, where a queue has all of them."""
        kinds = len(self._possible.arrivals) // self._levels
        return state_graph(self._possible, keeps_top_arrivals=False, kinds=kinds)

    @cached_property
    def _class_of(self) -> NDArray[np.int32]:
        """By state: the number of its closed class, or `_TRANSIENT`."""
        labels, closed = closed_labels(self._graph)
        number_of_label = np.full(labels.max() + 1, _TRANSIENT, np.int32)
        number_of_label[closed] = 1 + np.arange(len(closed))
        return number_of_label[labels]

    @cached_property
    def _queues_had_a_choice(self) -> bool:
        """Whether an empty queue in its first phase can end in one closed class, or else in another."""
        if self._phases == 1:
            return False
        states_of_a_kind = self._levels * self._phases
        for empty_queue in range(0, len(self._class_of), states_of_a_kind):
            reached = np.unique(classes_reached(self._graph, self._class_of, empty_queue))
            if np.count_nonzero(reached != _TRANSIENT) > 1:
                return True
        return False
