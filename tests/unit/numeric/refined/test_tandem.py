import math

import numpy as np
import pytest

from abtasep._support import linear
from abtasep._support.errors import ConvergenceError
from abtasep.models.queues.levels import Blocks
from abtasep.numeric.refined import tandem
from abtasep.numeric.refined.tandem import Tandem


def car(mu_a=100, mu_b=10, gamma=10, delta=1):
    """A car is fast or slow. It speeds up while it has room, and brakes while it has none."""
    departures = np.array([np.zeros((2, 2)), np.diag([mu_a, mu_b])])
    switches = np.array([[[0, delta], [0, 0]], [[0, 0], [gamma, 0]]], float)
    return Tandem(Blocks(np.array([np.eye(2)] * 2), departures, switches), probes=11)


def test_the_capacity_and_the_drain_have_their_closed_forms():
    queue = car()
    assert queue.capacity * queue.unit == pytest.approx(100)
    assert queue.drain * queue.unit == pytest.approx(100 * (10 + 10) / (100 + 10))


def test_an_empty_queue_that_keeps_its_phase_has_no_one_drain():
    assert car(delta=0).drain == math.inf


def test_a_busy_queue_that_keeps_its_phase_is_refused():
    with pytest.raises(linear.SeveralLaws):
        car(gamma=0)


def test_equal_speeds_settle_at_once_on_the_tasep():
    throughputs = car(mu_a=4, mu_b=4).throughputs(mean=3, states=4, steps=100)
    assert throughputs == pytest.approx([3] * 20, rel=1e-6)


def test_a_queue_too_long_for_any_load_runs_at_capacity():
    assert car().throughputs(mean=1e9, states=3, steps=2) == pytest.approx([100] * 3, rel=1e-5)


def test_bursts_lower_the_throughput_towards_a_value_that_more_states_confirm():
    queue = car(mu_a=2, mu_b=1, gamma=0.5, delta=1)
    few, more = (queue.throughputs(mean=1, states=states, steps=60) for states in (4, 6))
    assert few[-1] < 0.99 * few[0]
    assert few[-1] == pytest.approx(more[-1], rel=4e-3)  # the least error that the theory claims


def test_a_fit_that_fails_gives_way_to_a_poisson_stream(monkeypatch):
    realisation = tandem.realisation

    def only_poisson(pairings, probes, states):
        if states > 1:
            raise np.linalg.LinAlgError
        return realisation(pairings, probes, states)

    monkeypatch.setattr(tandem, "realisation", only_poisson)
    throughputs = car().throughputs(mean=1, states=3, steps=4)
    assert throughputs == pytest.approx([throughputs[0]] * 5, rel=1e-4)


def test_a_queue_that_stops_serving_has_no_throughput():
    with pytest.raises(ConvergenceError, match="no input"):
        car(mu_a=0).throughputs(mean=1, states=3, steps=4)
