import numpy as np
import pytest

from abtasep._support.errors import ConvergenceError
from abtasep.numeric.refined.fed_queue import Server, departure_pairings, feed, steady_state
from abtasep.numeric.refined.point_process import PointProcess, Probes, poisson

PROBES = Probes(s=np.array([1, 0.1, 0.01]), z=np.array([0, 0.6, 0.9]))
MM1 = Server(departures=np.ones((1, 1)), busy=-np.ones((1, 1)), empty=np.zeros((1, 1)))


def test_an_mm1_queue_sends_a_poisson_stream_however_long_it_is():
    law = steady_state(feed(MM1, poisson(0.999)))
    assert law.mean_length == pytest.approx(999)
    probed = np.append(1, PROBES.s / (PROBES.s + 0.999 * (1 - PROBES.z)))
    direct, fired = departure_pairings(law, PROBES)
    assert direct == pytest.approx(np.outer(probed, probed))
    assert fired == pytest.approx(0.999 * np.outer(probed, probed))


def test_the_pairings_equal_a_dense_solve_in_the_true_hidden_states():
    car = Server(np.diag([1, 0.3]), np.array([[-1, 0], [0.2, -0.5]]), np.array([[-0.1, 0.1], [0, 0]]))
    firing = np.diag([0.4, 0.1])
    quiet = np.array([[-0.3, 0.3], [0.3, -0.3]]) - firing
    basis = np.array([[1, 1], [1, -1]])  # makes both the stationary law and the column of ones (1, 0)
    arrivals = PointProcess(*(np.linalg.solve(basis, matrix @ basis) for matrix in (quiet, firing)))

    levels = 50
    is_empty = np.diag(np.arange(levels) == 0)
    departures = np.kron(np.eye(levels, k=-1), np.kron(car.departures, np.eye(2)))
    others = (
        np.kron(np.eye(levels, k=1), np.kron(np.eye(2), firing))
        + np.kron(np.eye(2 * levels), quiet)
        + np.kron(np.kron(is_empty, car.empty) + np.kron(np.eye(levels) - is_empty, car.busy), np.eye(2))
    )
    ones = np.ones(4 * levels)
    law = np.linalg.solve((others + departures + 1).T, ones)
    resolvents = [s * np.linalg.inv(s * np.diag(ones) - others - z * departures) for s, z in zip(*PROBES)]
    past = np.array([law, *(law @ resolvent for resolvent in resolvents)])
    future = np.array([ones, *(resolvent @ ones for resolvent in resolvents)]).T

    found = departure_pairings(steady_state(feed(car, arrivals)), PROBES)
    assert found.direct == pytest.approx(past @ future, abs=1e-10)
    assert found.fired == pytest.approx(past @ departures @ future, abs=1e-10)


def test_an_input_with_a_negative_rate_has_no_steady_state():
    with pytest.raises(ConvergenceError):
        steady_state(feed(MM1, poisson(-0.1)))
