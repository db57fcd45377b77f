import numpy as np
import pytest
import sympy as sp

from abtasep import LimitError
from abtasep.models.lattices.moves import Move, MoveSet
from abtasep.numeric.hydro import finite_volumes
from abtasep.numeric.hydro.finite_volumes import FiniteVolumes

HOP = Move((0, 2), (2, 0), sp.S(2), 1)


def scheme_of(*moves):
    return FiniteVolumes(MoveSet(species=3, cars=2, is_open=False, moves=moves), width=1)


def test_a_ripple_travels_at_the_characteristic_speed(monkeypatch):
    monkeypatch.setattr(finite_volumes, "_WORK_PER_CALL", 10_000)

    def cars(shift):
        return 0.25 + 1e-5 * np.sin(2 * np.pi * (np.arange(100) - shift) / 100)

    state = np.array([cars(0), np.zeros(100), 1 - cars(0)])
    scheme = scheme_of(HOP)
    batches = list(scheme.advance(state, 20))
    assert len(batches) > 1
    assert sum(batches) == scheme.steps_for(20)
    assert state[0] == pytest.approx(cars(20 * 2 * (1 - 2 * 0.25)), abs=1e-7)


def test_without_hops_a_species_decays_at_its_rate():
    state = np.repeat([[0.5], [0.0], [0.5]], 2, axis=1)
    list(scheme_of(Move((0,), (1,), sp.S(3), 0)).advance(state, 1))
    assert state[0] == pytest.approx(0.5 * np.exp(-3), rel=2e-3)


def test_without_moves_one_step_is_enough():
    assert scheme_of().steps_for(1e9) == 1


def test_a_move_of_three_sites_is_refused():
    with pytest.raises(LimitError, match="up to 2 sites"):
        scheme_of(HOP, Move((0, 2, 2), (2, 2, 0), sp.S.One, 2))
