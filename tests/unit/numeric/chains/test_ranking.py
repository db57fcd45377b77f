from itertools import product

import numpy as np
import pytest
from small_chains import least

from abtasep.numeric.chains.cell_ring import CellRing
from abtasep.numeric.chains.ranking import list_states, number_states

LOADS = np.array([1, 0, 2, 1])


@pytest.mark.parametrize("total", [0, 4, 6, 12])
@pytest.mark.parametrize("is_merged", [False, True])
def test_states_are_listed_in_dictionary_order_and_found_again(total, is_merged):
    valid = [word for word in product(range(4), repeat=6) if LOADS[list(word)].sum() == total]
    expected = sorted(set(map(least, valid))) if is_merged else valid
    words, index = list_states(
        CellRing("abcd", LOADS[:, None], np.ones((6, 4), bool), (total,), [], is_merged), len(expected)
    )
    assert list(map(tuple, words.tolist())) == expected
    assert [valid[rank] for rank in index.ranks] == expected
    assert number_states(words, index).tolist() == list(range(len(words)))


def test_a_cell_holds_only_the_symbols_that_it_allows():
    allowed = np.array([[True, True, False, False], [False, True, True, True]])
    words, _ = list_states(CellRing("abcd", LOADS[:, None], allowed, (2,), [], False), 2)
    assert words.tolist() == [[0, 3], [1, 2]]
