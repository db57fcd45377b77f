from fractions import Fraction

import numpy as np
import pytest

import abtasep as ab
from abtasep._support.errors import InputError
from abtasep.models.queues.levels import levels_of
from abtasep.numeric.precision import FLOAT64, RATIONAL, working_digits
from abtasep.numeric.queues.level_weights import has_product_form, level_blocks, product_weights


def server(rate):
    return levels_of(ab.QueueModel(departures=[{"rate": rate}]))


def test_rates_are_exact_in_fractions_and_precise_in_mpmath():
    levels = server("1 + 1/n")
    assert list(product_weights(levels, 3, RATIONAL).mean_rates) == [0, 2, Fraction(3, 2), Fraction(4, 3)]
    with working_digits(40) as arithmetic:
        assert abs(3 * product_weights(levels, 3, arithmetic).mean_rates[3] - 4) < 1e-39


def test_a_phase_that_occurs_at_one_level_is_live_only_there():
    live = level_blocks(levels_of(ab.load_model("example1")), 3, FLOAT64).live
    assert live.tolist() == [[True, False], [True, True], [True, False], [True, False]]


def test_the_weights_under_partial_balance_are_stationary():
    levels = levels_of(ab.load_model("example1"))
    up, down, switches = level_blocks(levels, 4, RATIONAL).blocks
    shares, _, mean_rates = product_weights(levels, 4, RATIONAL)
    weights = shares * np.cumprod([1, *(1 / mean_rates[1:])])[:, None]
    for n in (1, 2, 3):
        inflow = weights[n - 1] @ up[n - 1] + weights[n] @ switches[n] + weights[n + 1] @ down[n + 1]
        assert list(inflow) == list(weights[n] * (up[n] + switches[n] + down[n]).sum(axis=1))


def test_partial_balance_is_recognised():
    names = ["mm1", "example1", "car-queue"]
    assert [has_product_form(levels_of(ab.load_model(name))) for name in names] == [True, True, False]


def test_a_queue_that_cannot_empty_is_refused():
    with pytest.raises(InputError, match="never empties"):
        level_blocks(server("(n - 2)^2"), 5, FLOAT64)
