import numpy as np
import pytest
from small_chains import HOP, LEAP, chain_with, generator_of, whole_chain

import abtasep as ab
from abtasep.numeric.chains import sparse_solve
from abtasep.numeric.chains.sparse_solve import Corrector, net_inflow, row_sums

LOOPED = chain_with({(0, 0): 9, (0, 1): 2, (1, 0): 3, (1, 2): 4, (2, 0): 5})


def corrector_of(chain, is_transposed=False):
    return Corrector(chain.matrix(np.array(chain.rates, float)), is_transposed=is_transposed)


def test_row_sums_count_every_transition_and_leaving_skips_loops():
    assert row_sums(LOOPED.starts, LOOPED.moves, np.array(LOOPED.rates, float)).tolist() == [11, 7, 5]
    assert corrector_of(LOOPED).leaving.tolist() == [2, 7, 5]


def test_a_small_net_inflow_survives_beside_large_fluxes():
    chain = chain_with({(0, 1): 1, (0, 2): 1e-30, (1, 0): 1, (2, 0): 0})
    inflow = net_inflow(chain.starts, chain.targets, chain.moves, np.array(chain.rates, float), np.ones(3))
    assert inflow.tolist() == [-1e-30, 0, 1e-30]


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{}, {"MAX_DENSE": 0}, {"MAX_DENSE": 0, "_MAX_BICGSTAB_STEPS": 1}],
    ids=["LU", "BiCGSTAB", "GCROT"],
)
def test_each_method_solves_the_singular_system(monkeypatch, settings, is_transposed):
    for name, value in settings.items():
        monkeypatch.setattr(sparse_solve, name, value)
    chain = whole_chain([HOP, LEAP], 10, 4, is_merged=True)
    matrix = -generator_of(chain).T if is_transposed else -generator_of(chain)
    right_side = matrix @ np.random.default_rng(1).random(len(chain))
    corrector = corrector_of(chain, is_transposed)
    assert matrix @ corrector.solve(right_side) == pytest.approx(right_side, abs=1e-4)
    assert not corrector.solve(0 * right_side).any()


def test_a_system_without_a_solution_is_refused(monkeypatch):
    monkeypatch.setattr(sparse_solve, "MAX_DENSE", 0)
    monkeypatch.setattr(sparse_solve, "_MAX_BICGSTAB_STEPS", 1)
    monkeypatch.setattr(sparse_solve, "_GCROT_MAX_DEPTH", 2)
    monkeypatch.setattr(sparse_solve, "_MAX_GCROT_STEPS", 4)
    chain = whole_chain([HOP], 8, 4)
    with pytest.raises(ab.ConvergenceError, match="did not converge"):
        corrector_of(chain).solve(np.ones(len(chain)))


def test_two_closed_classes_are_refused():
    apart = chain_with({(0, 1): 1, (1, 0): 1, (2, 3): 1, (3, 2): 1})
    with pytest.raises(ab.ConvergenceError, match="did not converge"):
        corrector_of(apart).solve(np.array([1.0, -1, 1, 1]))
