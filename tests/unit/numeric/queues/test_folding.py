import numpy as np
import pytest

import abtasep as ab
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.precision import FLOAT64, float_or_digits
from abtasep.numeric.queues.folding import fold
from abtasep.numeric.queues.level_weights import level_blocks


def dense_weights(levels, arrival_rate, top=80):
    """By (level, phase), for a queue that is cut off at `top`, with weight 1 on the empty queue."""
    arrivals, departures, switches = levels.table(top)
    rates = np.zeros((top + 1, 2, top + 1, 2))
    for n in range(top):
        rates[n, :, n + 1] = arrival_rate * arrivals[n]
        rates[n + 1, :, n] = departures[n + 1]
    for n in range(top + 1):
        rates[n, :, n] = switches[n]
    rates = rates.reshape(2 * top + 2, -1)
    equations = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.arange(len(rates)) < 2])
    return np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0].reshape(-1, 2)


@pytest.mark.parametrize(("name", "arrival_rate"), [("car-queue", 10.0), ("example1", 1.0)])
def test_folded_weights_and_their_tail_equal_a_dense_solve(name, arrival_rate):
    levels = levels_of(ab.load_model(name))
    folded = fold(level_blocks(levels, 5, FLOAT64), arrival_rate, FLOAT64)
    weights = np.exp(folded.logs)[:, None] * folded.shares
    expected = dense_weights(levels, arrival_rate)
    assert weights == pytest.approx(expected[:6], abs=1e-11)
    assert weights[5] @ folded.tail_step == pytest.approx(expected[6], abs=1e-11)


def test_phases_that_mix_only_where_floats_underflow_are_solved_with_more_digits():
    switches = [{"from": a, "to": b, "rate": 1, "when": "n >= 40"} for a, b in ("ab", "ba")]
    levels = levels_of(ab.QueueModel(phases=["a", "b"], departures=[{"rate": 1}], switches=switches))

    def empty_shares(arithmetic):
        return fold(level_blocks(levels, 42, arithmetic), arithmetic.number(1e-10), arithmetic).shares[0]

    assert float_or_digits(empty_shares, None) == pytest.approx([0.5, 0.5])
