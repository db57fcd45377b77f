import numpy as np
import sympy as sp

from abtasep.models.queues.model import N
from abtasep.symbolic.queues.algebra import QueueAlgebra, reached_from
from abtasep.symbolic.queues.partial_balance import EXTRA_LEVELS

a, b = sp.symbols("a b")


def test_edges_are_followed_forwards_only():
    chain = np.eye(4, k=1, dtype=bool)
    assert reached_from(np.array([False, True, False, False]), chain).tolist() == [False, True, True, True]


def test_the_matrices_are_those_of_each_level(queue_algebra):
    queue = queue_algebra(["u u a n==1", "u u b*n n>=2"])
    rates = [queue.field.matrix(queue.at(level).departures)[0] for level in (0, 1, 3, N)]
    assert rates == [0, a, 3 * b, N * b]
    assert (queue.tail_start, queue.is_homogeneous) == (3, False)


def test_a_homogeneous_tail_is_read_once(queue_algebra):
    queue = queue_algebra(["u u a"])
    assert queue.at(7) is queue.at(N + 1)


def test_a_phase_is_live_only_at_the_levels_where_it_recurs(queue_algebra):
    queue = queue_algebra(["u u a", "v u b"], ["u v 1 n==1"], ["v u 1"])
    assert [queue.live(level)[1] for level in (0, 1, 2, N)] == [False, True, False, False]


def test_live_phases_are_known_as_far_as_partial_balance_tests(queue_algebra):
    queue = queue_algebra(["u u a"])
    assert queue.live(queue.tail_start + queue.size + EXTRA_LEVELS + 1).all()


def test_a_phase_is_stalled_only_if_no_switch_leads_to_service(queue_algebra):
    queue = queue_algebra(["u u a"], ["u v 1 n>=1", "v u 1 n>=2"])
    assert [queue.stalled(level).tolist() for level in (1, 2)] == [[False, True], [False, False]]


def test_the_step_holds_the_time_spent_in_each_phase(queue_algebra):
    queue = queue_algebra(["v u b"], ["u v a n>=1"])
    assert queue.field.matrix(queue.step(N)) == sp.Matrix([[1 / a, 1 / b], [0, 1 / b]])


def test_a_negative_rate_is_noticed_only_if_it_is_sure(queue_levels):
    levels = queue_levels(["u u b"])
    assert QueueAlgebra(levels.with_values({b: -a}), [a]).has_negative_rate()
    assert not QueueAlgebra(levels.with_values({b: 1 - a}), [a]).has_negative_rate()


def test_a_phase_that_only_a_departure_high_in_the_tail_enters_is_live_there(queue_algebra):
    departures = ["u u 1", "v u 1", "w u 1", "x u 1", "y z 1", "z u 1"]
    queue = queue_algebra(departures, arrivals=["u v 1", "v w 1", "w x 1", "x y 1"])
    assert not queue.live(queue.tail_start)[-1]
    assert queue.live(N).all()
