from itertools import product

import numpy as np
import pytest
from small_chains import least

import abtasep as ab
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.chains.cell_ring import count_states, queue_cells


@pytest.mark.parametrize("total", range(7))
def test_counts_are_those_of_a_listing(total):
    loads = [1, 1, 0]
    words = [word for word in product(range(3), repeat=6) if sum(loads[s] for s in word) == total]
    assert count_states([loads], 6, total, False) == len(words)
    assert count_states([loads], 6, total, True) == len(set(map(least, words)))


def test_cells_of_several_kinds_are_counted_each_with_its_own_loads():
    by_listing = sum(sum(loads) == 3 for loads in product([0, 1], [0, 1, 1, 2], repeat=2))
    assert count_states([[0, 1], [0, 1, 1, 2]], 2, 3, False) == by_listing


def queue_moves(rates, copies, clients):
    """{(lengths before, lengths after): rate} for queues of one phase with these service rates."""
    kinds = [levels_of(ab.QueueModel(departures=[{"rate": rate}])) for rate in rates]
    ring = queue_cells(kinds, [np.ones((clients + 1, 1), bool)] * len(kinds), copies, clients, True)
    assert ring.is_merged == (len(kinds) == 1)
    return {
        (tuple(ring.loads[list(move.before), 0]), tuple(ring.loads[list(move.after), 0])): move.rate
        for move in ring.moves
    }


def test_a_queue_sends_a_client_to_the_next_at_its_own_rate():
    assert queue_moves(["3*n"], 3, 2) == {((1, 0), (0, 1)): 3, ((1, 1), (0, 2)): 3, ((2, 0), (1, 1)): 6}


def test_two_queues_hold_all_the_clients_between_them():
    assert queue_moves(["3*n"], 2, 2) == {((1, 1), (0, 2)): 3, ((2, 0), (1, 1)): 6}


def test_the_only_queue_of_a_ring_feeds_itself():
    assert queue_moves(["3*n"], 1, 2) == {((2, 2), (2, 2)): 6}


def test_each_kind_of_queue_has_its_own_cells_and_feeds_the_next_kind():
    kinds = [levels_of(ab.QueueModel(departures=[{"rate": rate}])) for rate in (2, 5)]
    ring = queue_cells(kinds, [np.ones((2, 1), bool)] * 2, 2, 1, True)
    assert ring.allowed.tolist() == [[True, True, False, False], [False, False, True, True]] * 2
    assert [move[:3] for move in ring.moves] == [((1, 2), (0, 3), 2), ((3, 0), (2, 1), 5)]
    assert not ring.is_merged


@pytest.mark.parametrize("queues", [1, 2])
def test_a_switch_of_phase_moves_no_client(queues):
    queue = ab.QueueModel(
        phases=["a", "b"], departures=[{"rate": 1}], switches=[{"from": "a", "to": "b", "rate": 4}]
    )
    ring = queue_cells([levels_of(queue)], [np.ones((2, 2), bool)], queues, 1, False)
    switches = [move for move in ring.moves if move.displacement == 0]
    changes = {(ring.names[move.before[0]], ring.names[move.after[0]], move.rate) for move in switches}
    assert changes == {((n, "a"), (n, "b"), 4) for n in ([1] if queues == 1 else [0, 1])}
