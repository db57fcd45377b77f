import numpy as np
import pytest
from jam_chain import jam_weights

from abtasep import LimitError
from abtasep.numeric.jam.lengths import JamLengths

QUEUE = JamLengths([2.0, 9.0, 3.0, 4.0, 2.0], fast_arrivals=1.0)


def test_the_exact_law_is_that_of_independent_queues_with_a_fixed_total():
    weights = jam_weights(2, 1, 9, 3, 4, 2)[:6]
    two_others = np.convolve(weights.sum(axis=1), weights.sum(axis=1))[:6]
    law = weights * two_others[::-1, None]
    assert np.exp(QUEUE.exact_logs(queues=3, clients=5)) == pytest.approx(law / law.sum())


def test_the_saddle_form_nears_the_exact_law_on_a_large_ring():
    def error(queues, clients):
        exact = np.logaddexp.reduce(QUEUE.exact_logs(queues, clients), axis=1)
        return (QUEUE.saddle_logs(queues, clients) - exact[:clients])[:3]

    # The error is of order 1/queues.
    assert error(100, 40) == pytest.approx(error(50, 20) / 2, rel=0.15)


def test_equal_speeds_have_the_entropy_of_a_geometric_law():
    def entropy(mean):
        return (1 + mean) * np.log(1 + mean) - mean * np.log(mean)

    expected = -np.log(1 + 4 / 8) + 8 * (entropy(np.arange(4, 0, -1) / 8) - entropy(4 / 8))
    assert JamLengths([1.0, 3.0, 3.0, 3.0, 3.0], 0.5).saddle_logs(8, 4) == pytest.approx(expected)


def test_very_slow_braking_is_refused_by_the_saddle_form():
    with pytest.raises(LimitError, match="too slow"):
        JamLengths([2.0, 9.0, 3.0, 4.0, 1e-6], 1.0).saddle_logs(3, 5)
