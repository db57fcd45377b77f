import numpy as np
import pytest
from scipy.linalg import expm

from abtasep.numeric.hydro.reactions import Changes, react

# Three species change into one another beside a fourth, whose density stays 1/2. So the equations are linear.
RATES = np.array([[0, 1, 2], [3, 0, 0.5], [1, 4, 0]])
START = np.array([0.3, 0.15, 0.05])


def after(step):
    state = np.append(START, 0.5)[:, None]
    triples = np.array([(old, new, 3) for old, new in np.argwhere(RATES)])
    react(state, Changes(triples, 2 * step * RATES[RATES > 0], np.arange(3)))
    return state[:3, 0]


def exact(time):
    return START @ expm(time * (RATES - np.diag(RATES.sum(axis=1))))


def test_the_error_of_one_step_is_of_third_order():
    long, short = (abs(after(step) - exact(step)).max() for step in (2e-3, 1e-3))
    assert long / short == pytest.approx(8, rel=0.05)


def test_a_very_stiff_step_stays_positive_and_conserves_the_total():
    found = after(1e15)
    assert found.min() > 0
    assert found.sum() == pytest.approx(0.5, abs=1e-15)
