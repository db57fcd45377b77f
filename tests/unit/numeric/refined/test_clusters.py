import numpy as np
import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.lattices.moves import Move, MoveSet, moves_of
from abtasep.numeric.refined import clusters
from abtasep.numeric.refined.clusters import Clusters

CAR, HOLE = range(2)
TWO_SPEED = moves_of(ab.load_model("abtasep"))


def independent(shares, sites):
    law = np.ones(1)
    for _ in range(sites):
        law = np.kron(law, shares)
    return law


def katz_lebowitz_spohn(rate_after_a_car):
    """A car hops at rate 1 with a hole behind it, and at another rate with a car there."""
    moves = (
        Move((HOLE, CAR, HOLE), (HOLE, HOLE, CAR), sp.S.One, 1),
        Move((CAR, CAR, HOLE), (CAR, HOLE, CAR), sp.Rational(rate_after_a_car), 1),
    )
    return MoveSet(2, 1, False, moves)


@pytest.mark.parametrize("sites", [1, 2, 3])
def test_independent_sites_are_steady_for_the_tasep(sites):
    closed = Clusters(moves_of(ab.load_model("tasep")), sites)
    law = independent([0.3, 0.7], sites)
    assert closed.drift(law) == pytest.approx(0, abs=1e-15)
    assert closed.flow(law) == pytest.approx(0.21)
    assert closed.longer(law) == pytest.approx(independent([0.3, 0.7], sites + 1))


def test_one_site_is_the_mean_field():
    closed = Clusters(TWO_SPEED, 1)
    fast, slow, hole = closed.steady(np.array([0.3, 0.0, 0.7]))
    assert (fast + slow, 10 * slow * hole) == pytest.approx((0.3, fast * 0.3))


@pytest.mark.parametrize(
    ("rules", "sites"), [(TWO_SPEED, 2), (katz_lebowitz_spohn(3), 1), (katz_lebowitz_spohn(3), 3)]
)
def test_the_jacobian_is_the_slope_of_the_drift(rules, sites):
    closed = Clusters(rules, sites)
    law, direction = np.random.default_rng(0).dirichlet(np.ones(rules.species**sites), 2)
    slope = (closed.drift(law + 1e-6 * direction) - closed.drift(law - 1e-6 * direction)) / 2e-6
    assert closed.jacobian(law) @ direction == pytest.approx(slope, rel=1e-5, abs=1e-7)


def test_pairs_solve_a_three_site_model_whose_measure_is_markov():
    # Each hole is a queue that serves at rate 1 with one car, and at rate 3 with more: a zero-range process.
    z = 0.8
    weights = np.array([1, *(z * (z / 3) ** (n - 1) for n in range(1, 60))])
    mean_length = weights @ np.arange(60) / weights.sum()
    density = mean_length / (1 + mean_length)
    rules = katz_lebowitz_spohn(3)
    flows = {}
    for sites in (1, 2):
        closed = Clusters(rules, sites)
        flows[sites] = closed.flow(closed.steady(independent([density, 1 - density], sites)))
    assert flows[2] == pytest.approx(z * (1 - density), rel=1e-8)
    assert flows[1] != pytest.approx(z * (1 - density), rel=0.01)


def test_a_search_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(clusters, "_MAX_STEPS", 2)
    with pytest.raises(ab.ConvergenceError, match="2 sites did not settle"):
        Clusters(TWO_SPEED, 2).steady(independent([0.3, 0.1, 0.6], 2))
