import math

import numpy as np
import pytest
from small_chains import CAR, HOLE, HOP, LEAP, cells_of, rates_by_brute_force, rates_of

from abtasep.numeric.chains.reached_states import reached_chain


@pytest.mark.parametrize("is_merged", [False, True])
def test_a_search_finds_the_rates_that_brute_force_finds(is_merged):
    ring = cells_of([HOP, LEAP], 7, 3, is_merged=is_merged)
    chain = reached_chain(ring, np.array([HOLE] * 4 + [CAR] * 3), 100)
    assert rates_of(chain, 7) == rates_by_brute_force([HOP, LEAP], 7, 3, is_merged=is_merged)
    assert chain.words[0].tolist() == ([CAR] * 3 + [HOLE] * 4 if is_merged else [HOLE] * 4 + [CAR] * 3)


def test_a_car_that_only_leaps_stays_on_every_other_site():
    chain = reached_chain(cells_of([LEAP], 6, 1), np.array([CAR] + [HOLE] * 5), 100)
    assert chain.words.argmin(axis=1).tolist() == [0, 2, 4]


def test_a_start_that_cannot_move_is_the_only_state():
    chain = reached_chain(cells_of([], 2, 1), np.array([CAR, HOLE]), 1)
    assert (len(chain), len(chain.targets)) == (1, 0)


def test_the_list_grows_until_it_passes_the_limit():
    ring = cells_of([HOP], 14, 7)
    start = np.array([CAR, HOLE] * 7)
    count = math.comb(14, 7)
    words = reached_chain(ring, start, count).words
    assert len(words) == len(np.unique(words, axis=0)) == count
    assert reached_chain(ring, start, count - 1) is None
