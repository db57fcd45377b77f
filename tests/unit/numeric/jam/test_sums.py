import numpy as np
import pytest
from jam_chain import jam_weights

from abtasep import ConvergenceError
from abtasep.numeric.jam import sums
from abtasep.numeric.jam.sums import JamQueue
from abtasep.numeric.precision import FLOAT64, working_digits


@pytest.mark.parametrize("delta", [50, 2, 0.01], ids=["mostly the series", "both", "only the recursion"])
def test_the_sums_are_those_of_a_dense_solve(delta):
    weights = jam_weights(3, 2, 9, 3, 4, delta).sum(axis=1)
    n = np.arange(len(weights))
    expected = [weights @ factor for factor in (n**0, n, n * (n - 1), 1 - (3 / (3 + delta)) ** n)]
    assert JamQueue([9, 3, 4, delta], FLOAT64).sums(3, 2) == pytest.approx(expected, rel=1e-9)


def test_equal_speeds_give_a_geometric_law_to_all_digits():
    with working_digits(50) as arithmetic:
        found = JamQueue([3, 3, 1, 1], arithmetic).sums(arithmetic.number(2), arithmetic.number(1))
        assert max(abs(value - exact) for value, exact in zip(found, (3, 6, 24))) < 1e-45


def test_a_series_that_cancels_is_given_more_digits():
    """With speeds this close the weights decay slowly, so in mpmath the series takes over before its planned level."""
    rates = [1.02, 1, 1e-3, 1e-4]
    expected = JamQueue(rates, FLOAT64).sums(0.99, 0.9)
    with working_digits(20) as arithmetic:
        found = JamQueue(rates, arithmetic).sums(arithmetic.number(0.99), arithmetic.number(0.9))
    assert list(map(float, found)) == pytest.approx(expected, rel=1e-9)


def test_a_mean_above_the_ceiling_is_cut_short():
    queue = JamQueue([1.02, 1, 1e-3, 1e-4], FLOAT64)
    short = queue.sums(0.99, 0.9, ceiling=3)
    assert 3 < short.lengths / short.total < 10


def test_too_many_levels_are_refused(monkeypatch):
    monkeypatch.setattr(sums, "MAX_FLOAT_LEVELS", 20)
    with pytest.raises(ConvergenceError, match="levels"):
        JamQueue([1.02, 1, 1e-3, 1e-4], FLOAT64).sums(0.99, 0.9)
