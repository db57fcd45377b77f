import math

import numpy as np
import pytest
import sympy as sp
from scipy.special import logsumexp

from abtasep._support.errors import LimitError
from abtasep.models.asymptotics.mean_rate import MeanRate
from abtasep.models.queues.model import N
from abtasep.numeric.queues.tails.tail_bounds import (
    MatrixDecay,
    ScalarDecay,
    TailBound,
    geometric_sum_bound,
    power_sum_bound,
)

FIRST = 64
LEVELS = np.arange(FIRST, 30_000, dtype=float)


def bound_for(rate):
    mean_rate = MeanRate(rate)
    return TailBound(ScalarDecay(mean_rate), mean_rate.pieces, unit=1.0)


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("period", [1, 8, 64])
def test_the_closed_bounds_exceed_their_worst_sums(period, power):
    lowest_end = np.maximum(LEVELS + 1 - period, FIRST)  # n' + 1
    for fall in (0.002, 5):
        worst = LEVELS**power @ np.exp(-fall * (lowest_end - FIRST))
        assert worst < geometric_sum_bound(FIRST, period, power, fall) < 100 * worst
    for b in (3.5, 40):
        worst = LEVELS**power @ (FIRST / lowest_end) ** b
        assert worst < power_sum_bound(FIRST, period, power, b) < 100 * worst


@pytest.mark.parametrize(
    ("rate", "s", "t"),
    [
        (1 + 5 / N, 0, 0),
        (1 + 5 / N, -0.01, 2),
        (3 - 2 * (-1) ** N, -0.01, -1),
        (N, 4, 0.1),
        (N**2, 1, 0),
        (2 - sp.exp(-(((N - 1000) / 50) ** 2)), -0.1, 0),
    ],
)
def test_the_bound_lies_above_the_true_sum_and_not_absurdly_so(rate, s, t):
    radius = MeanRate(rate).radius
    rates = sp.lambdify(N, rate)(LEVELS)
    log_weights = np.cumsum(np.log((1 if radius == sp.oo else float(radius)) / rates))
    true = logsumexp(log_weights + s * LEVELS + t * rates + 2 * np.log(LEVELS * (1 + rates)))
    bound = bound_for(rate)
    assert not bound.is_below(FIRST, 0, s, t, 2, allowed=true)
    assert bound.is_below(FIRST, 0, s, t, 2, allowed=true + 30)


def test_a_divergent_sum_has_no_bound():
    assert not bound_for(1 + 2 / N).is_below(FIRST, 0, 0, 0, 2, allowed=30)


def test_no_upward_tilt_is_bounded_for_a_rate_steeper_than_n():
    with pytest.raises(LimitError, match="faster than n"):
        bound_for(N**2).is_below(FIRST, 0, 0, 0.1, 2, allowed=0)


@pytest.mark.parametrize("coupling", [0, 3])
def test_a_product_of_matrices_stays_below_its_envelope(coupling):
    step = sp.Matrix([[1 / (2 + 1 / N), coupling], [0, sp.Rational(1, 4)]])
    decay = MatrixDecay(step, 1)
    assert decay.radius == 2
    weights = np.array([1.0, 0.0])
    for n in range(FIRST - 1, 2 * FIRST - 1):
        weights = 2 * weights @ np.array(step.subs(N, n), float)
    envelope = -decay.least_loss(FIRST, 2 * FIRST) * FIRST
    assert math.log(weights.sum()) <= envelope + decay.swell(FIRST, 2 * FIRST, 0)
    assert envelope < 0.01


@pytest.mark.parametrize(
    ("cell", "reason"), [(2 + (-1) ** N, "alternate"), ((N - 5) ** 2 / N**2, "stops"), (N, "tends to 0")]
)
def test_a_matrix_without_a_plain_limit_is_refused(cell, reason):
    with pytest.raises(LimitError, match=reason):
        MatrixDecay(sp.diag(cell, 1), 1)
