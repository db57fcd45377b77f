import pytest
import sympy as sp

from abtasep import InputError, LimitError
from abtasep.symbolic.queues import parameter_search
from abtasep.symbolic.queues.parameter_search import ParameterSearch
from abtasep.symbolic.queues.verdict import Verdict

a, b, c, p = sp.symbols("a b c p")


def always_holds(queue, assumed, search):
    return Verdict("holds")


@pytest.fixture
def at_zeros(queue_algebra, positive):
    def search(formula, judge=always_holds, assumed=None, departures=("u u a", "u u b*p")):
        queue = queue_algebra(departures)
        return ParameterSearch(positive, judge).verdicts_at_zeros(queue, queue.field(formula), assumed or {})

    return search


def test_it_solves_for_a_symbol_inside_a_rate_rather_than_for_a_rate(at_zeros):
    (verdict,) = at_zeros(a - p)
    assert (verdict.status, verdict.conditions) == ("conditional", ((sp.Eq(p, a),),))


def test_the_zeros_of_a_slope_are_covered_too(at_zeros):
    verdicts = at_zeros((b - 1) * c + b**2 - 2)
    assert [list(verdict.solution) for verdict in verdicts] == [[c], [b]]
    assert verdicts[1].solution == {b: 1}


def test_it_gives_up_without_a_linear_unknown(at_zeros):
    assert at_zeros(a**2 - 2) is None
    assert at_zeros((b**2 - 2) * c - 1) is None


def test_earlier_solutions_are_updated(at_zeros):
    (verdict,) = at_zeros(b - 2, assumed={c: b + 1})
    assert verdict.solution == {c: 3, b: 2}


@pytest.mark.parametrize("earlier", [b - 2, b - 3, 1 / (b - 2)], ids=["zero", "negative", "infinite"])
def test_a_positive_parameter_must_stay_positive(at_zeros, earlier):
    assert at_zeros(b - 2, assumed={c: earlier}) == [Verdict("fails")]


def test_a_rate_must_not_turn_negative(at_zeros):
    assert at_zeros(b - 5, departures=["u u 3-b"]) == [Verdict("fails")]


@pytest.mark.parametrize(("error", "found"), [(InputError, [Verdict("fails")]), (LimitError, None)])
def test_an_invalid_branch_fails_but_one_that_is_too_large_is_undecided(at_zeros, error, found):
    def judge(queue, assumed, search):
        raise error

    assert at_zeros(b - 2, judge) == found


def test_the_number_of_branches_is_limited(at_zeros, monkeypatch):
    monkeypatch.setattr(parameter_search, "MAX_BRANCHES", 1)
    assert at_zeros(b - 2) is not None
    assert at_zeros((b - 1) * c + b**2 - 2) is None
