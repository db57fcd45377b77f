import numpy as np
import pytest
from jam_chain import jam_weights

from abtasep.symbolic.jam.functions import jam_functions

RATES = (9.0, 3.0, 4.0, 2.0)
WEIGHTS = jam_weights(2.0, 1.0, *RATES)


def test_the_start_and_one_level_give_the_first_weights():
    r, p, *entering = jam_functions().start.float64(1.0, 2.0, *RATES)
    assert (r, p) == (0.5, 0.5)
    found = jam_functions().level.float64(p * r, *entering, 2.0, *RATES)
    assert found == pytest.approx([*WEIGHTS[1], *(2 * WEIGHTS[1])])


def test_the_upper_sum_takes_its_derivatives_from_r_z_to_z():
    above_level_two = np.polynomial.Polynomial([0, *WEIGHTS[3:].sum(axis=1)])
    at_rz, at_z = ([above_level_two.deriv(order)(z) for order in range(3)] for z in (0.4, 0.8))
    found = jam_functions().upper_sum.float64(0.8, 0.5**3, 0.5, *(2 * WEIGHTS[2]), *at_rz, 2.0, *RATES)
    assert found == pytest.approx(at_z)


def test_equal_speeds_have_the_cumulants_of_an_m_m_1_queue():
    # At load 1/2, g(z) = 1/(1 - z/2). The service rate is 2 if the queue is busy.
    found = jam_functions().cumulants.float64(2.0, 2.0, 4.0, 1.0, 2.0, 2.0, 1.0, 1.0)
    assert found == pytest.approx([1, 1, 2, 1, 1])
