import numpy as np
import pytest

from abtasep.numeric.hydro.transport import BLOCK, Swaps, transport

SWAPS = Swaps(np.array([[0, 2], [1, 2], [2, 0]]), np.array([0.5, 0.2, 0.1]))


def stepped(state):
    result = np.zeros_like(state)
    transport(state, result, 0.0, SWAPS)
    return result


def rough_state():
    return np.ascontiguousarray(np.random.default_rng(0).dirichlet([0.2] * 3, 2 * BLOCK + 7).T)


def test_a_step_in_the_densities_moves_by_the_lattices_fluxes():
    state = np.array([[1.0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 1, 1]])
    assert stepped(state)[0] == pytest.approx([0.9, 0.5, 0.5, 0.1])


def test_rough_densities_stay_densities_and_are_conserved():
    state = rough_state()
    result = stepped(state)
    assert result.min() >= 0
    assert result.sum(axis=0) == pytest.approx(1, abs=1e-14)
    assert result.sum(axis=1) == pytest.approx(state.sum(axis=1), abs=1e-11)


def test_the_edges_of_blocks_leave_no_trace():
    state = rough_state()
    assert np.array_equal(stepped(np.roll(state, 100, axis=1)), np.roll(stepped(state), 100, axis=1))
