import math

import mpmath
import pytest

from abtasep._support.errors import ConvergenceError
from abtasep.numeric import roots
from abtasep.numeric.roots import broyden_pair, increasing_root


@pytest.mark.parametrize("start", [-300, 0, 40])
def test_the_root_and_its_slope_are_found_by_the_last_call(start):
    calls = []

    def function(x):
        calls.append(x)
        return math.atan(x) - 1

    root = increasing_root(function, start, 1e-13)
    assert root.point == pytest.approx(math.tan(1), abs=1e-12)
    assert root.slope == pytest.approx(math.cos(1) ** 2, rel=0.01)
    assert calls[-1] == root.point


def test_a_root_is_found_to_many_digits():
    with mpmath.workdps(60):
        root = increasing_root(lambda x: mpmath.exp(x) - 2, mpmath.mpf(0), 1e-55)
        assert abs(root.point - mpmath.log(2)) < 1e-54


def test_the_search_stops_at_its_upper_limit():
    assert increasing_root(lambda x: x - 10, 0, 1e-12, high=3).point == 3


@pytest.mark.parametrize("tolerance", [1e-9, 0])
def test_a_jump_between_plateaus_is_found(tolerance):
    root = increasing_root(lambda x: -1e-3 if x < 77.7 else 1, 0, tolerance)
    assert root.point == pytest.approx(77.7, abs=1e-8)


def test_the_search_gives_up(monkeypatch):
    monkeypatch.setattr(roots, "MAX_STEPS", 20)
    with pytest.raises(ConvergenceError):
        increasing_root(lambda x: -1, 0, 1e-9)


def test_broyden_finds_where_a_line_meets_a_circle():
    point = [5.0, 2.0]
    assert broyden_pair(lambda x, y: (x * x + y * y - 25, y - x - 1), point, [10, 4, -1, 1], lambda _: 1e-12)
    assert point == pytest.approx([3, 4], abs=1e-11)


@pytest.mark.parametrize("jacobian", [[1, 0, 0, 1], [1, 1, 1, 1]])
def test_broyden_reports_a_failure(jacobian):
    assert not broyden_pair(lambda x, y: (x * x + 1, y), [1.0, 1.0], jacobian, lambda _: 1e-12)
