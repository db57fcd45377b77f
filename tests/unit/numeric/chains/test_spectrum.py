import math

import numpy as np
import pytest
from scipy.sparse.linalg import ArpackNoConvergence
from small_chains import HOP, chain_with, cycle, generator_of, whole_chain

import abtasep as ab
from abtasep.numeric.chains import spectrum
from abtasep.numeric.chains.spectrum import Spectrum


def test_a_cycle_relaxes_with_its_longest_wave():
    angle = 2 * math.pi / 5
    assert Spectrum(cycle(*[3] * 5)).gap() == pytest.approx(3 * complex(1 - math.cos(angle), math.sin(angle)))


def test_one_state_has_no_gap():
    assert Spectrum(cycle(2)).gap() is None


def test_arnoldi_finds_the_gap_of_the_dense_generator(monkeypatch):
    monkeypatch.setattr(spectrum, "_MAX_DENSE_FOR_GAP", 0)
    chain = whole_chain([HOP], 9, 4)
    slowest = np.sort(np.linalg.eigvals(generator_of(chain)))[-2]
    assert Spectrum(chain).gap() == pytest.approx(complex(-slowest.real, abs(slowest.imag)))


@pytest.mark.parametrize("states", [1, 3, 120])
def test_equal_rates_on_a_cycle_count_like_a_poisson_process(states):
    poisson = Spectrum(cycle(*[3] * states))
    for theta in (0.5, -1):
        assert poisson.tilted(theta) == pytest.approx((3 * math.expm1(theta), 3 * math.exp(theta)))
    assert poisson.tilted(0).scgf == 0


def test_two_unequal_steps_give_the_root_of_a_quadratic():
    # (x + 1)(x + 4) = 4 exp(2 theta) at theta = 0.3.
    root = math.sqrt(9 + 16 * math.exp(0.6))
    assert Spectrum(cycle(1, 4)).tilted(0.3) == pytest.approx(((root - 5) / 2, 8 * math.exp(0.6) / root))


def test_a_gap_lost_in_rounding_is_refused():
    chain = chain_with({(0, 1): 1, (1, 0): 1, (1, 2): 1e-13, (2, 1): 1e-13})
    with pytest.raises(ab.ConvergenceError, match="too small"):
        Spectrum(chain).gap()


def test_a_failure_of_arnoldi_is_reported(monkeypatch):
    def fail(*_, **__):
        raise ArpackNoConvergence("no", [], [])

    monkeypatch.setattr(spectrum, "eigs", fail)
    with pytest.raises(ab.ConvergenceError, match="smaller ring"):
        Spectrum(cycle(*[1] * 120)).tilted(1)


def test_too_many_states_are_refused(monkeypatch):
    monkeypatch.setattr(spectrum, "MAX_STATES", 2)
    with pytest.raises(ab.LimitError, match="this chain has 3"):
        Spectrum(cycle(1, 1, 1))
