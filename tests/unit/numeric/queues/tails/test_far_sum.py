import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy.special import zeta

from abtasep.models.queues.model import N
from abtasep.numeric.precision import FLOAT64
from abtasep.numeric.queues.tails.far_sum import FarSum, Piece, gregory_weights


def test_gregorys_formula_sums_a_cubic_exactly():
    def formula(y):
        return Fraction(y**4, 4) + sum(c * (y + j) ** 3 for j, c in enumerate(gregory_weights(4)))

    assert formula(10) - formula(0) == 55**2


def test_an_alternating_power_law_is_summed_to_infinity():
    """The rate ((n + 1)/n)^4 gives weights (n + 1)^-4. With the factors, those of even levels are halved."""
    rates = [factor * ((N + 1) / N) ** 4 for factor in (2, sp.S.Half)]
    far_sum = FarSum([Piece(rate, [sp.S.One], [rate]) for rate in rates], sp.S.One, 480, 0, FLOAT64)
    total = sum(np.exp(part.atoms.logs).sum() for part in far_sum.stretches(-4 * math.log(480), e_folds=20))
    even_levels, odd_levels = zeta(4, [481 / 2, 482 / 2]) / 16
    assert total == pytest.approx(even_levels / 2 + odd_levels, rel=1e-13, abs=0)
