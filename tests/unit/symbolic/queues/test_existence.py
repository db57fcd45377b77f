import sympy as sp

from abtasep import LimitError
from abtasep.models.queues.model import LAMBDA, N
from abtasep.symbolic.queues import existence

a, b = sp.symbols("a b")
VALUES = {a: sp.Integer(1), b: sp.Integer(3)}


def test_the_largest_positive_eigenvalue_bounds_a_geometric_tail():
    triangular = sp.Matrix([[1 / a, 1, 0], [0, 1 / b, 1], [0, 0, 0]])
    assert existence.of_geometric_tail(triangular, VALUES) == {"exists_if": sp.Lt(LAMBDA, sp.Min(a, b))}
    assert existence.of_geometric_tail(sp.Matrix([[0, 1], [1, 0]]) / a, VALUES) == {
        "exists_if": sp.Lt(LAMBDA, a)
    }


def test_no_bound_is_given_if_it_needs_the_roots_of_a_cubic():
    assert existence.of_geometric_tail(sp.ones(3), VALUES) == {}


def test_a_growing_rate_serves_any_arrivals_and_a_vanishing_one_none():
    assert existence.of_varying_tail(N, {})["exists_if"].rhs == sp.oo
    assert existence.of_varying_tail(1 / N, {}) == {"exists_if": existence.NEVER}


def test_the_zero_range_process_condenses_for_b_above_2():
    assert existence.of_varying_tail(1 + b / N, VALUES)["condenses_if"] == (b > 2)
    assert "condensation" in existence.of_varying_tail(1 + 3 / N, {})
    assert existence.of_varying_tail(1 + 2 / N, {}) == {"exists_if": sp.Lt(LAMBDA, 1)}


def test_a_sign_that_was_read_off_the_defaults_is_reported():
    assert existence.of_varying_tail(1 + N ** (b - 2), VALUES)["large_n_assumes"][0].has(b)


def test_what_is_out_of_reach_is_reported_as_not_known(monkeypatch):
    def give_up(*_):
        raise LimitError("too hard")

    monkeypatch.setattr(existence.MeanRate, "has_moment", give_up)
    assert existence.of_varying_tail(1 + 3 / N, {})["condensation"] == "not known: too hard"
    monkeypatch.setattr(existence, "MeanRate", give_up)
    assert existence.of_varying_tail(N, {})["exists_if"].startswith("not known")
