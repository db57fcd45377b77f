import pytest
import sympy as sp

from abtasep import InputError
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.queues.report import QueueTheory

a, b, c = sp.symbols("a b c")


def queue_results(model):
    return QueueTheory(model).results


def test_two_stages_of_service_have_a_recursion_and_a_capacity(queue_model):
    found = queue_results(queue_model(["v u b"], ["u v a n>=1"]))
    assert (found["reversible"], found["partial_balance"]) == ("no", "fails")
    assert (found["fails_at"], found["residual"]) == (
        "the first condition, at n = 1 in phase u",
        LAMBDA**2 / b,
    )
    assert found["exists_if"] == sp.Lt(LAMBDA, a * b / (a + b))
    # At the capacity the weights stop falling.
    assert (found["recursion_matrix"].subs({a: 2, b: 2, LAMBDA: 1}) - sp.eye(2)).det() == 0


def test_states_that_do_not_recur_are_left_out_of_the_equations(queue_model):
    equations = queue_results(queue_model(["v u b"], ["u v a n>=1"]))["balance"]
    assert len(equations) == 5
    assert not any(equation.has(sp.Function("pi_v")(0)) for equation in equations)
    assert equations[-1].has(N)


def test_the_capacity_weighs_each_phase_by_its_stationary_law(queue_model):
    found = queue_results(queue_model(["u u 1", "v v 2"], ["u v b", "v u c"]))
    assert sp.cancel(found["exists_if"].rhs - (c + 2 * b) / (b + c)) == 0
    assert found["recursion"].startswith("weights(n + 1) = weights(n) R")


def test_the_slowest_class_of_phases_sets_the_capacity(queue_model):
    found = queue_results(queue_model(["u u a", "v v b", "v u 1 n==1"], ["u v 1 n==0", "v u 1 n==0"]))
    assert found["exists_if"] == sp.Lt(LAMBDA, sp.Min(a, b))


def test_no_capacity_is_given_for_rates_that_depend_on_n(queue_model):
    found = queue_results(queue_model(["u u n", "v v 2*n"], ["u v 1", "v u 1"]))
    assert not found.keys() & {"exists_if", "recursion_matrix"}


def test_a_failure_of_the_second_condition_is_named(queue_model):
    found = queue_results(queue_model(["u u 1"], ["u v 2 n>=1", "v u 1 n>=2"]))
    assert (found["fails_at"], found["residual"]) == (
        "the second condition, at n = 1 in phase v",
        2 * LAMBDA / 3,
    )


def test_of_several_conditions_the_one_that_is_assumed_is_named(queue_model):
    found = queue_results(queue_model(["u u 9", "v v 9+(a-1)*(b-2)"], ["u v 1", "v u 1"]))
    assert set(found["conditions"]) == {sp.Eq(a, 1), sp.Eq(b, 2)}
    assert found["what_follows_assumes"] in ("a = 1", "b = 2")
    assert found["reversible"] == "no, unless the two products below are equal"


def test_a_rate_that_turns_negative_is_refused(queue_model):
    with pytest.raises(InputError, match="negative"):
        queue_results(queue_model(["u u 5-n"]))


def test_a_rate_may_depend_on_an_arrival_rate_that_has_no_value(queue_model):
    found = queue_results(queue_model(["u u a+lambda/2"]))
    assert sp.expand(found["exists_if"].rhs) == a + LAMBDA / 2
    assert isinstance(found["x_at_density"], sp.Eq)
    assert "exists_if" not in queue_results(queue_model(["u u a-lambda"]))


def test_the_recursion_solves_the_balance_if_the_phase_after_a_departure_depends_on_n(queue_model):
    model = queue_model(["u u 1/n", "u v 1-1/n", "v u 2/n", "v v 2-2/n"])
    step = queue_results(model)["recursion_matrix"].subs(LAMBDA, 1)
    below = sp.Matrix([1, 1])
    here = step.subs(N, 4) * below
    above = step.subs(N, 5) * here
    # The state (5, u) gains by arrivals, and by a sixth of the departures from level 6.
    assert 2 * here[0] == below[0] + (above[0] + 2 * above[1]) / 6
