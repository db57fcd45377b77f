import numpy as np
import pytest

import abtasep as ab
from abtasep.models.lattices.moves import moves_of
from abtasep.numeric.refined.cluster_flow import ClusterFlow


def trucks(switching):
    rules = {"AO -> OA": 1, "BO -> OB": 0.3, "A -> B": switching, "B -> A": switching}
    return moves_of(ab.LatticeModel(cars=["A", "B"], holes=["O"], rules=rules))


def test_the_tasep_has_no_error():
    found = ClusterFlow(moves_of(ab.load_model("tasep")), 3).estimate(np.array([0.3, 0.7]))
    assert found == (pytest.approx(0.21), pytest.approx(0, abs=1e-12), None)


def test_labels_that_change_quickly_give_the_mean_speed():
    found = ClusterFlow(trucks(1000), 3).estimate(np.array([0.15, 0.15, 0.7]))
    assert found.flow == pytest.approx(0.65 * 0.21, rel=1e-3)
    assert (found.error < 1e-4, found.cause) == (True, None)


def test_species_that_last_widen_the_error_and_are_named():
    found = ClusterFlow(trucks(0.001), 3).estimate(np.array([0.15, 0.15, 0.7]))
    platoons_behind_trucks = 0.3 * 0.3
    assert found.error > abs(found.flow - platoons_behind_trucks)
    assert "about 5e+02" in found.cause
