import numpy as np
import pytest
from small_chains import (
    ENTRY,
    EXIT,
    HOP,
    LEAP,
    cells_of,
    chain_with,
    rates_by_brute_force,
    rates_of,
    whole_chain,
)

from abtasep.models.lattices.moves import Sites
from abtasep.numeric.chains import states, transitions


@pytest.mark.parametrize("moves", [[HOP], [HOP, LEAP]])
@pytest.mark.parametrize(("sites", "cars"), [(3, 1), (6, 2), (8, 4)])
@pytest.mark.parametrize("is_merged", [False, True])
def test_a_ring_has_the_rates_that_brute_force_finds(moves, sites, cars, is_merged):
    chain = whole_chain(moves, sites, cars, is_merged=is_merged)
    assert rates_of(chain, sites) == rates_by_brute_force(moves, sites, cars, is_merged=is_merged)


@pytest.mark.parametrize("sites", [3, 6])
def test_wide_moves_keep_to_their_end_of_an_open_road_and_never_cross_it(sites):
    moves = [HOP, LEAP, ENTRY, EXIT, LEAP._replace(sites=Sites(-3, -1)), HOP._replace(sites=Sites(0, 1))]
    assert rates_of(whole_chain(moves, sites, None), sites) == rates_by_brute_force(moves, sites, None)


def test_batches_join_into_one_chain(monkeypatch):
    monkeypatch.setattr(states, "_STATES_PER_JOB", 8)
    monkeypatch.setattr(transitions, "_SYMBOLS_PER_BATCH", 100)
    assert rates_of(whole_chain([HOP, LEAP], 7, 3), 7) == rates_by_brute_force([HOP, LEAP], 7, 3)


def test_each_move_keeps_its_displacement():
    chain = whole_chain([LEAP, HOP], 4, 1)
    assert dict(zip(chain.rates, chain.hops)) == {HOP.rate: 1, LEAP.rate: 2}


def test_a_start_is_found_among_its_rotations():
    chain, start = states.build_chain(cells_of([HOP], 4, 2, is_merged=True), 2, np.array([1, 0, 1, 0]), False)
    assert chain.words[start].tolist() == [0, 1, 0, 1]


def test_a_matrix_adds_the_transitions_between_two_states():
    # Either car of AOAO can hop, and both ways lead to AAOO.
    chain = whole_chain([HOP], 4, 2, is_merged=True)
    assert chain.matrix(np.array([1.5])).toarray().tolist() == [[0, 1.5], [3, 0]]
    assert chain.targets.tolist() == [1, 0, 0]


def test_a_restricted_chain_numbers_its_states_anew():
    chain = chain_with({(0, 1): 2, (1, 3): 3, (2, 0): 4, (3, 1): 5}).restricted(np.array([0, 1, 0, 1], bool))
    assert rates_of(chain, 1) == {((1,), (3,)): 3, ((3,), (1,)): 5}
    assert chain.targets.tolist() == [1, 0]
