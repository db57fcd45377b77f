import sympy as sp

from abtasep.models.queues.model import LAMBDA
from abtasep.symbolic.queues.reversibility import rate_graph, reversibility

a, b, c = sp.symbols("a b c")


def test_the_graph_holds_the_rates_inside_its_window(queue_algebra):
    queue = queue_algebra(["u u a*n"])
    graph = rate_graph(queue, [1, 2])
    rates = {
        (source, target): queue.field.expression(rate)
        for source in graph
        for target, rate in graph[source].items()
    }
    assert rates == {((1, 0), (2, 0)): LAMBDA, ((2, 0), (1, 0)): 2 * a}


def test_a_birth_and_death_chain_is_reversible(queue_algebra):
    assert reversibility(queue_algebra(["u u a*n+b"])) == (True, None)


def test_phases_that_do_not_affect_service_keep_it_reversible(queue_algebra):
    assert reversibility(queue_algebra(["u u a", "v v a"], ["u v b", "v u c"])).is_reversible


def test_unequal_service_makes_a_square_uneven(queue_algebra):
    is_reversible, cycle = reversibility(queue_algebra(["u u a", "v v b"], ["u v c", "v u 1"]))
    assert is_reversible is False
    assert (len(set(cycle.states)), cycle.states[0]) == (4, cycle.states[-1])
    assert {cycle.forwards, cycle.backwards} == {LAMBDA * a * c, LAMBDA * b * c}


def test_a_cycle_with_a_one_way_edge_has_no_way_back(queue_algebra):
    cycle = reversibility(queue_algebra(["v u b"], ["u v a n>=1"])).cycle
    assert (cycle.forwards, cycle.backwards) == (LAMBDA * a * b, 0)


def test_it_is_undecided_if_the_tail_falls_into_two_strands(queue_algebra):
    queue = queue_algebra(["u u a", "v v b"], ["u v 1 n==0", "v u 1 n==0"])
    assert reversibility(queue) == (None, None)
