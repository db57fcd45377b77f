from itertools import product

import numpy as np
from small_chains import CAR, HOLE, HOP, LEAP, cells_of, least

from abtasep.numeric.chains.transitions import (
    count_transitions,
    least_rotation,
    move_table,
    stored_word,
    successors_of,
)


def test_the_least_rotation_is_found_for_every_word():
    for word in product(range(3), repeat=6):
        turn = least_rotation.py_func(word * 2)
        assert (word * 2)[turn : turn + 6] == least(word)


def test_a_word_is_turned_only_if_rotations_are_merged():
    word = np.array([1, 0, 2, 0])
    assert stored_word(word, True).tolist() == [0, 1, 0, 2]
    assert stored_word(word, False).tolist() == [1, 0, 2, 0]


def test_a_wide_move_needs_its_whole_pattern_and_may_wrap_around():
    ring = cells_of([LEAP, HOP], 6, 3)
    words = np.array([[HOLE, CAR, CAR, HOLE, CAR, HOLE]], np.uint16)
    counts = count_transitions(words, move_table(ring))
    (successors,) = successors_of(words, counts, move_table(ring))
    found = {
        "".join("AO"[symbol] for symbol in successor): ring.numbered_moves()[move]
        for successor, move in zip(*successors)
    }
    assert found == {"OAOAAO": HOP, "OAAOOA": HOP, "AAAOOO": LEAP}
    assert counts.tolist() == [3]


def test_a_ring_without_moves_has_no_transitions():
    words = np.array([[CAR, HOLE]], np.uint16)
    assert count_transitions(words, move_table(cells_of([], 2, 1))).tolist() == [0]
