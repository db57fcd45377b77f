import numpy as np
import pytest

from abtasep._support.errors import ConvergenceError
from abtasep.numeric.refined.point_process import Pairings, Probes, poisson, realisation

PROBES = Probes(s=np.array([3, 1, 0.3, 0.1]), z=np.array([0, 0.6, 0.9, 0]))
# A stream that fires at rate 3 or 0.5, and switches between the two.
FIRING = np.diag([3, 0.5])
QUIET = np.array([[-0.2, 0.2], [0.6, -0.6]]) - FIRING
LAW = np.array([0.75, 0.25])


def pairings_of(quiet, firing, law, ones):
    resolvents = [s * np.linalg.inv(s * np.eye(len(law)) - quiet - z * firing) for s, z in zip(*PROBES)]
    past = np.array([law, *(law @ resolvent for resolvent in resolvents)])
    future = np.array([ones, *(resolvent @ ones for resolvent in resolvents)]).T
    return Pairings(past @ future, past @ firing @ future)


BURSTY = pairings_of(QUIET, FIRING, LAW, np.ones(2))


def test_a_stream_of_two_states_is_recovered_with_two_states():
    process = realisation(BURSTY, PROBES, states=4)
    first = np.array([1.0, 0.0])
    assert np.array(pairings_of(*process, first, first)) == pytest.approx(np.array(BURSTY), abs=1e-10)


def test_one_state_keeps_only_the_rate():
    assert np.array(realisation(BURSTY, PROBES, states=1)) == pytest.approx(np.array(poisson(2.375)))


def test_a_poisson_stream_gets_no_hidden_states_from_rounding():
    pairings = pairings_of(*poisson(0.7), np.ones(1), np.ones(1))
    assert realisation(pairings, PROBES, states=4).quiet.shape == (1, 1)


def test_a_stream_is_played_faster():
    process = realisation(BURSTY, PROBES, states=2)
    assert np.array(process.at_rate(4.75)) == pytest.approx(2 * np.array(process))


def test_a_growing_mode_is_reflected():
    first = np.array([1.0, 0.0])
    quiet = np.array([[-1, -0.1], [-0.1, 0.5]])
    firing = np.array([[1, 0.1], [0.1, 0]])
    process = realisation(pairings_of(quiet, firing, first, first), PROBES, states=2)
    assert process.rate == pytest.approx(1)
    assert process.quiet[1, 1] == pytest.approx(-0.5, abs=0.02)


def test_a_negative_rate_cannot_be_mended():
    with pytest.raises(ConvergenceError):
        realisation(BURSTY._replace(fired=-BURSTY.fired), PROBES, states=1)
