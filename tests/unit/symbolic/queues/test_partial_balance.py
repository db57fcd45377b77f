import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.queues.levels import levels_of
from abtasep.models.queues.model import N
from abtasep.symbolic.queues.partial_balance import partial_balance

a, b, c, p = sp.symbols("a b c p")
SWITCHING = ["u v b", "v u c"]


@pytest.fixture
def verdict_on(queue_levels, positive):
    return lambda *tables, **named: partial_balance(queue_levels(*tables, **named), positive)


def test_one_phase_always_has_it(verdict_on):
    verdict = verdict_on(["u u a*n"])
    assert verdict.status == "holds"
    assert [weights[0] for weights in verdict.weights] == [1, 1 / a, 1 / (2 * a**2)]
    assert verdict.step[0] == 1 / (a * (N + 1))


def test_the_weights_of_the_empty_queue_are_found_among_several_phases(verdict_on):
    verdict = verdict_on(["u u a", "v v a"], SWITCHING)
    assert verdict.status == "holds"
    assert verdict.weights[0] == verdict.direction == sp.Matrix([[c / (b + c), b / (b + c)]])


def test_the_papers_second_example_is_proved_although_its_shares_depend_on_n():
    verdict = partial_balance(levels_of(ab.load_model("example2")))
    assert verdict.status == "holds"
    # With service rates 2 and 1, the two stages of the cascade hold (1, 1/2 + ... + 1/2^n) at level n.
    assert verdict.direction.subs(N, 3) == sp.Matrix([[8, 7]]) / 15


def test_two_stages_of_service_fail_with_the_right_residual(verdict_on):
    verdict = verdict_on(["v u b"], ["u v a n>=1"])
    assert (verdict.status, verdict.failure[:3]) == ("fails", (1, 1, "u"))
    # w(1) = (1/a, 1/b), and every departure from level 2 lands in u.
    assert verdict.failure.residual == 1 / b


def test_a_failure_far_from_the_empty_queue_is_found(verdict_on):
    verdict = verdict_on(["u u a", "v v a", "v v a n==9"], ["u v 1", "v u 1"])
    assert (verdict.status, verdict.failure.level) == ("fails", 8)


def test_a_failure_beyond_the_low_levels_is_not_taken_for_a_proof(verdict_on):
    late = "*".join(f"(n-{level})^2" for level in range(1, 8))
    verdict = verdict_on(["u u 1", f"v v 1+{late}"], ["u v 1", "v u 1"])
    assert (verdict.status, verdict.failure.level) == ("fails", 7)


def test_nothing_may_enter_a_phase_that_cannot_serve(verdict_on):
    verdict = verdict_on(["u u a"], ["u v b n>=1", "v u c n>=2"])
    assert (verdict.status, verdict.failure[:3]) == ("fails", (2, 1, "v"))


def test_a_stalled_phase_that_nothing_enters_from_below_leaves_it_undecided(verdict_on):
    verdict = verdict_on(["u u a", "u v a n==3"], arrivals=["v u 1"])
    assert (verdict.status, verdict.checked_level) == ("undecided", 0)


def test_a_condition_is_solved_and_the_weights_assume_it(verdict_on):
    verdict = verdict_on(["u u a", "v v b"], ["u v 1", "v u 1"])
    assert (verdict.status, verdict.conditions) == ("conditional", ((sp.Eq(a, b),),))
    assert verdict.weights[1] == sp.Matrix([[1, 1]]) / (2 * b)


def test_a_condition_that_is_not_linear_is_stated_as_it_is(verdict_on):
    verdict = verdict_on(["u u a^2", "v v b^2+1"], ["u v 1", "v u 1"])
    ((equation,),) = verdict.conditions
    assert (verdict.status, verdict.weights) == ("conditional", ())
    assert sp.expand(equation.lhs**2 - (a**2 - b**2 - 1) ** 2) == 0


def test_such_a_condition_is_not_trusted_if_the_rates_depend_on_n(verdict_on):
    assert verdict_on(["u u n*a^2", "v v n*(b^2+1)"], ["u v 1", "v u 1"]).status == "undecided"


def test_such_a_condition_is_dropped_if_a_later_level_cannot_pass(verdict_on):
    departures = ["u u a^2 n==1", "v v b^2+1 n==1", "u u 1 n>=2", "v u 1 n>=2"]
    assert verdict_on(departures, ["u v 1", "v u 1"]).status == "fails"


def test_special_values_can_save_a_candidate_that_an_earlier_level_dropped(verdict_on):
    # Level 0 leaves only w(0) = (0, 1), which fails at level 1. But at p = 1 the queue is reversible.
    departures = ["u u p n==1", "u v 1-p n==1", "u u 1 n>=2", "v v 1"]
    verdict = verdict_on(departures, ["u v 1 n>=2", "v u 1 n>=2"])
    assert (verdict.status, verdict.conditions) == ("conditional", ((sp.Eq(p, 1),),))
