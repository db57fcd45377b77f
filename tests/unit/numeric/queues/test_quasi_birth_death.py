from fractions import Fraction

import numpy as np
import pytest

from abtasep._support.errors import ConvergenceError
from abtasep.numeric.precision import working_digits
from abtasep.numeric.queues.quasi_birth_death import (
    LevelBlocks,
    MarkovRates,
    SignedFloats,
    time_at_level,
    time_until_exit,
)

UP = np.array([[0.5, 0.2], [0.0, 0.4]])
DOWN = np.array([[2.0, 0.0], [0.1, 0.3]])
SWITCHES = np.array([[0.0, 0.3], [0.6, 0.0]])
LOCAL = SWITCHES - np.diag((UP + DOWN + SWITCHES).sum(axis=1))
SIGNED = SignedFloats(negligible_rate=1e-14, max_halvings=30)


def by_dense_solve(up, local, down, levels=100):
    """The time at the lowest of many levels, until the queue leaves them."""
    generator = sum(np.kron(np.eye(levels, k=k), block) for k, block in [(1, up), (0, local), (-1, down)])
    return np.linalg.inv(-generator)[:2, :2]


@pytest.mark.parametrize("numerics", [SIGNED, MarkovRates(np.ones(2, bool), 1e-16)])
def test_the_time_at_a_level_equals_a_dense_solve(numerics):
    found = time_at_level(LevelBlocks(UP, LOCAL, DOWN), numerics)
    assert found == pytest.approx(by_dense_solve(UP, LOCAL, DOWN), rel=1e-12)


def test_a_stack_of_discounted_queues_is_solved_at_once():
    stack = np.array([LOCAL - s * np.eye(2) for s in (0.01, 3)])
    found = time_at_level(LevelBlocks(UP, stack, 0.5 * DOWN), SIGNED)
    assert found == pytest.approx(np.array([by_dense_solve(UP, local, 0.5 * DOWN) for local in stack]))


def test_a_queue_close_to_capacity_keeps_all_its_digits():
    with working_digits(40) as arithmetic:
        up = arithmetic.array(np.eye(2)) * (2 - arithmetic.number(Fraction(1, 10**30)))
        blocks = LevelBlocks(up, arithmetic.array([[0, 1], [1, 0]]), arithmetic.array([[1, 0], [0, 3]]))
        descent = time_at_level(blocks, MarkovRates(np.ones(2, bool), arithmetic.epsilon)) @ blocks.down
        local = blocks.local - np.diag((up + blocks.local + blocks.down).sum(axis=1))
        assert abs(descent.sum(axis=1) - 1).max() < 1e-38
        assert abs(up @ descent @ descent + local @ descent + blocks.down).max() < 1e-38


def test_a_queue_at_capacity_is_refused():
    one = np.ones((1, 1))
    with pytest.raises(ConvergenceError, match="capacity"):
        time_at_level(LevelBlocks(one, -2 * one, one), SIGNED)


def test_a_phase_that_never_occurs_needs_no_way_out():
    time = time_until_exit(np.zeros((2, 2)), np.diag([4.0, 0.0]), np.array([True, False]))
    assert time.tolist() == [[0.25, 0], [0, 1]]
