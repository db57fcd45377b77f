"""What can still happen in a ring of queues, judged from the graph of each queue's own states."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from abtasep.models.queues.graph import classes_reached, closed_labels, state_graph
from abtasep.models.queues.levels import Blocks
from abtasep.sim.diagnostics.endings import Change, Ending, ring_fingerprint
from abtasep.sim.engine import State


class QueueEndings:
    """Reads the final states of one ring. A row of the tables is a kind of queue, a level and a phase."""

    def __init__(self, blocks: Blocks, levels: int, may_split: bool) -> None:
        """`blocks` stacks the kinds of queue, with `levels` levels each. `may_split` is what small rings show."""
        self._may_split = may_split
        self._levels, self._phases = levels, blocks.arrivals.shape[1]
        self._possible = Blocks(*(block > 0 for block in blocks))

    def of(self, rows: State, is_compared: bool) -> Ending:
        """Return the ending of a replica. Its classes are counted only if it `is_compared`."""
        levels, phases = np.divmod(rows, self._phases)
        is_stopped = not self._can_serve(levels, phases)
        is_frozen = is_stopped and not self._possible.switches[levels, phases].any()
        # A ring of one queue never changes its level, which the graph of a queue's states does not know.
        is_in_transit = self._phases > 1 and len(rows) > 1 and not self._class_of[rows].all()
        had_a_choice = self._may_split or self._queues_had_a_choice
        alone = Ending(is_frozen, is_stopped, had_a_choice=had_a_choice, is_in_transit=is_in_transit)
        if not is_compared:
            return alone
        layout = ring_fingerprint(rows if is_frozen else levels) if is_stopped else None
        counts = np.bincount(self._class_of[rows], minlength=self._class_of.max() + 1)
        return replace(alone, counts=tuple(counts.tolist()), changes=self._changes(counts), layout=layout)

    def _can_serve(self, levels: State, phases: State) -> bool:
        """Whether any queue can serve a client, at once or after some switches."""
        while not self._possible.departures[levels, phases].any():
            queues, targets = np.nonzero(self._possible.switches[levels, phases])
            known = np.unique(levels * self._phases + phases)
            grown = np.union1d(known, levels[queues] * self._phases + targets)
            if len(grown) == len(known):
                return False
            levels, phases = np.divmod(grown, self._phases)
        return True

    @cached_property
    def _graph(self) -> csr_array:
        """The transitions of one queue, between rows. No client can arrive where all of them are."""
        kinds = len(self._possible.arrivals) // self._levels
        return state_graph(self._possible, keeps_top_arrivals=False, kinds=kinds)

    @cached_property
    def _queues_had_a_choice(self) -> bool:
        """Whether an empty queue in its first phase can end in one closed class, or else in another."""
        if self._phases == 1:
            return False
        empty_queues = range(0, len(self._class_of), self._levels * self._phases)
        reached = (classes_reached(self._graph, self._class_of, row) for row in empty_queues)
        return any(np.count_nonzero(np.unique(classes)) > 1 for classes in reached)

    @cached_property
    def _class_of(self) -> NDArray[np.int32]:
        """By row: the number of its closed class, from 1; or 0 if a queue can leave it for good."""
        labels, closed = closed_labels(self._graph)
        numbers = np.zeros(labels.max() + 1, np.int32)
        numbers[closed] = 1 + np.arange(len(closed))
        return numbers[labels]

    @staticmethod
    def _changes(counts: NDArray[np.int64]) -> frozenset[Change]:
        """A queue that is in no closed class yet might join any."""
        if not counts[0]:
            return frozenset()
        joined = np.eye(len(counts) - 1, dtype=int).tolist()
        return frozenset((-1, *one) for one in joined)
