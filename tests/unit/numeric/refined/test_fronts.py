import numpy as np
import pytest
import sympy as sp

import abtasep as ab
from abtasep.models.lattices.moves import Move, MoveSet, moves_of
from abtasep.numeric.refined.fronts import Fronts, are_rates_resolved


def rules_of(holes, rules):
    return moves_of(ab.LatticeModel(cars=["A"], holes=list(holes), rules=rules))


def flow_left(rules, densities, flow=10):
    return abs(flow) - Fronts(rules).shortfall(flow, np.array(densities)).size


@pytest.mark.parametrize(("density", "what"), [(0.2, "platoons"), (0.8, "jams")])
def test_the_fewer_kind_sets_the_flow_of_the_tasep(density, what):
    shortfall = Fronts(rules_of("O", {"AO -> OA": 2})).shortfall(10, np.array([density, 1 - density]))
    assert 10 - shortfall.size == pytest.approx(2 * 0.2)
    assert what in shortfall.sentence


def test_a_flow_to_the_left_is_seen_in_a_mirror():
    assert flow_left(rules_of("O", {"OA -> AO": 2}), [0.2, 0.8], flow=-10) == pytest.approx(0.4)


def test_a_leader_that_is_fast_enough_takes_nothing():
    assert Fronts(rules_of("O", {"AO -> OA": 1})).shortfall(0.16, np.array([0.2, 0.8])).size == 0


def test_an_empty_road_has_no_front():
    assert Fronts(rules_of("O", {"AO -> OA": 1})).shortfall(0, np.array([0.0, 1.0])) == (0, "")


def test_a_leader_drives_on_a_road_whose_trail_has_gone():
    trail = rules_of("OP", {"AP -> PA": 1, "AO -> PA": 0.25, "P -> O": 0.01})
    assert flow_left(trail, [0.1, 0.2, 0.7]) == pytest.approx(0.1 * 0.25, rel=1e-3)


def test_steps_back_are_taken_from_a_lone_leader():
    both_ways = rules_of("O", {"AO -> OA": 1, "OA -> AO": 0.25})
    assert flow_left(both_ways, [1e-4, 1 - 1e-4]) == pytest.approx(1e-4 * 0.75, rel=1e-3)


def test_a_move_of_three_sites_advances_the_leader_by_two():
    leaps = (Move((0, 1, 1), (1, 1, 0), sp.S(3), 2), Move((0, 1), (1, 0), sp.S.One, 1))
    assert flow_left(MoveSet(2, 1, False, leaps), [0.01, 0.99]) == pytest.approx(0.01 * (2 * 3 + 1))


def test_rates_too_far_apart_are_not_resolved():
    assert are_rates_resolved(rules_of("O", {"AO -> OA": 1, "OA -> AO": 1e-8}))
    assert not are_rates_resolved(rules_of("O", {"AO -> OA": 1, "OA -> AO": 1e-10}))
