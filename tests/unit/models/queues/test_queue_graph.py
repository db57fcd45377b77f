"""Reachability and closed classes, on graphs small enough to check by eye."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import abtasep as ab
from abtasep.models.queues.graph import classes_of_empty_queues, closed_classes, reached_from
from abtasep.models.queues.levels import levels_of

# 0 -> 1 <-> 2, and 3 -> 4.
GRAPH = csr_array((np.ones(4, bool), ([0, 1, 2, 3], [1, 2, 1, 4])), shape=(5, 5))


@pytest.mark.parametrize(("starts", "nodes"), [(0, [0, 1, 2]), (4, [4]), ([2, 3], [1, 2, 3, 4])])
def test_edges_are_followed_forwards_from_every_start(starts, nodes):
    assert np.flatnonzero(reached_from(GRAPH, starts)).tolist() == nodes


def test_a_start_keeps_only_the_closed_classes_that_it_leads_to():
    assert sorted(nodes.tolist() for nodes in closed_classes(GRAPH)) == [[1, 2], [4]]
    assert [nodes.tolist() for nodes in closed_classes(GRAPH, start=3)] == [[4]]


def test_a_phase_that_the_first_never_leads_to_is_apart():
    queue = ab.QueueModel(
        phases=["a", "b", "c"], departures=[{"rate": 1}], switches=[{"from": "a", "to": "b", "rate": 1}]
    )
    classes = classes_of_empty_queues(levels_of(queue).table(1))
    assert [states.tolist() for states in classes.reached] == [[1, 4]]
    assert [states.tolist() for states in classes.apart] == [[2, 5]]
