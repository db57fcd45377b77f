import numpy as np
import pytest
import sympy as sp

from abtasep.symbolic.hydro.wave import wave_functions, wave_theory

ETA, KAPPA, NU = RATIOS = (0.5, 0.5, 10.0)
# A wave that was computed apart from this project.
SPEED, FLUX, LOW, HIGH, SONIC = 0.37245169, 0.40671283, 0.58539331, 0.90224867, 0.78433158
THEORY = wave_theory()


def value(formula, **more):
    numbers = {"eta": ETA, "kappa": KAPPA, "nu": NU, "upsilon": SPEED, "phi": FLUX} | more
    return np.array(formula.subs({sp.Symbol(name): number for name, number in numbers.items()}), float)


def fast_density(rho):
    return (FLUX - SPEED * rho - ETA * rho * (1 - rho)) / ((1 - ETA) * (1 - rho))


def fast_flux(rho):
    return fast_density(rho) * (1 - rho + SPEED)


def test_the_fast_density_conserves_the_flux():
    fast = fast_density(0.7)
    assert value(THEORY.fast_density, rho=0.7) == pytest.approx(fast)
    assert value(THEORY.conserved_flux.rhs, rho=0.7, rho_a=fast, rho_b=0.7 - fast) == pytest.approx(FLUX)


def test_the_slope_balances_the_source_of_fast_cars():
    fast = fast_density(0.7)
    source = NU * ETA * ((0.7 - fast) * 0.3 - KAPPA * fast * 0.7)
    flux_slope = (fast_flux(0.7 + 1e-6) - fast_flux(0.7 - 1e-6)) / 2e-6
    assert value(THEORY.wave_equation.rhs, rho=0.7) == pytest.approx(source / flux_slope)
    scale, *cubics = wave_functions().cubics.float64(SPEED, FLUX, *RATIOS)
    p, q = np.polyval(cubics[:4], 0.7), np.polyval(cubics[4:], 0.7)
    assert scale * q / (0.3 * p) == pytest.approx(flux_slope / source)


def test_the_reference_wave_meets_the_jump_and_sonic_conditions():
    assert abs(value(THEORY.jump_condition.lhs, rho_min=LOW, rho_max=HIGH)) < 1e-7
    assert all(abs(value(equation.lhs, rho=SONIC)) < 1e-7 for equation in THEORY.sonic_condition)
    assert wave_functions().sonic.float64(SONIC, *RATIOS) == pytest.approx([SPEED, FLUX], abs=2e-8)


@pytest.mark.parametrize(("rho", "is_unstable"), [(0.2, False), (0.6, True)])
def test_long_waves_grow_as_the_eigenvalues_say(rho, is_unstable):
    sources = THEORY.sources.jacobian(list(THEORY.uniform))
    flux, source = (value(matrix.subs(THEORY.uniform), rho=rho) for matrix in (THEORY.flux_jacobian, sources))
    growth = np.linalg.eigvals(source - 1e-2j * flux).real.max()
    assert value(THEORY.long_wave_growth, rho=rho) == pytest.approx(growth / 1e-4, rel=1e-4)
    assert (value(THEORY.unstable_if.lhs, rho=rho) > 0) == (growth > 0) == is_unstable


def test_a_full_jam_can_be_left_neither_smoothly_nor_by_a_shock():
    assert value(THEORY.full_jam_fast_density, upsilon=0.6) == pytest.approx((0.6 - ETA) / (1 - ETA))
    assert value(THEORY.full_jam_slope, upsilon=0.6) > 0
    assert value(THEORY.full_jam_exit, rho_a=0.2, rho_b=0.3) > 0
