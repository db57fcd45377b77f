from itertools import product

import pytest
from small_chains import least
from wide_models import LEAPS, SLOW_SITE, lattice, open_road, plain

from abtasep.models.lattices.moves import ANY, moves_of
from abtasep.numeric.chains.ranking import list_states, number_states
from abtasep.numeric.chains.roads import count_roads, road_cells
from abtasep.numeric.chains.transitions import move_table


def cells(definition, sites, totals, is_merged=False):
    model = lattice(definition)
    return road_cells(moves_of(model), model.species, sites, totals, is_merged=is_merged)


@pytest.mark.parametrize("numbers", [(2, 2), (3, 0), (1, 4), (3, 3)])
@pytest.mark.parametrize("is_merged", [False, True])
def test_only_states_with_the_numbers_of_each_kind_are_counted_and_listed(numbers, is_merged):
    totals = dict(zip([(0, 2), (1,)], numbers))
    words = [w for w in product(range(4), repeat=6) if (w.count(0) + w.count(2), w.count(1)) == numbers]
    expected = sorted(set(map(least, words))) if is_merged else words
    assert count_roads(4, 6, totals, is_merged) == len(expected)
    ring = cells({"cars": list("ASB"), "holes": ["O"], "rules": {"A -> B": 1}}, 6, totals, is_merged)
    listed, index = list_states(ring, len(expected))
    assert list(map(tuple, listed.tolist())) == expected
    assert number_states(listed, index).tolist() == list(range(len(expected)))


def test_a_star_is_not_expanded_and_is_dropped_at_the_ends_of_a_pattern():
    ring = cells(plain({"*A********O* -> *O********A*": 1}), 12, {(0,): 3})
    assert [move.before for move in ring.moves] == [(0, *[ANY] * 8, 1)]
    assert len(move_table(ring).widths) == 2  # one row for each second symbol


def test_rates_are_by_cell_only_where_cells_differ():
    assert cells(LEAPS, 5, {(0,): 2}).rates is None
    assert [list(map(str, rates)) for rates in cells(SLOW_SITE, 4, {(0,): 2}).rates] == [
        ["1", "1", "1/4", "1"]
    ]


def test_a_move_is_cut_where_it_looks_past_an_end():
    ring = cells(open_road(2), 5, {})
    found = {
        "".join("AO"[s] for s in move.before): list(map(str, rates))
        for move, rates in zip(ring.moves, ring.rates)
    }
    assert found == {
        "AOO": ["1", "1/3", "2", "0", "0"],
        "AO": ["0", "0", "0", "1", "0"],
        "OO": ["1/2", "0", "0", "0", "0"],
        "A": ["0", "0", "0", "0", "1/2"],
    }
