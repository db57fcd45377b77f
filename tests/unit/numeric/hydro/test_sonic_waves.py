import mpmath
import pytest
from scipy.integrate import quad

from abtasep.numeric.hydro.sonic_waves import Ratios, SonicWaves, real_roots, without_root
from abtasep.symbolic.hydro.wave import wave_functions


@pytest.fixture
def waves():
    """Those through the sonic density of a wave that was computed apart from this project."""
    with mpmath.workdps(25):
        yield SonicWaves(mpmath.mpf("0.78433158"), Ratios(*map(mpmath.mpf, (0.5, 0.5, 10))))


def test_a_small_root_keeps_its_digits():
    assert real_roots([1.0, -1e12, 1.0]) == pytest.approx([1e-12, 1e12], rel=1e-14, abs=0)


def test_complex_roots_are_left_out():
    assert real_roots([1, 0, 1]) == []


def test_a_root_is_divided_out():
    assert without_root([1, -6, 11, -6], 1) == [1, -5, 6]


def test_the_partial_fractions_agree_with_quadrature(waves):
    scale, *cubics = wave_functions().cubics.mpmath(waves.speed, waves.flux, 0.5, 0.5, 10)

    def distance_per_density(rho):
        return float(-scale * mpmath.polyval(cubics[4:], rho) / mpmath.polyval(cubics[:4], rho) / (1 - rho))

    length, _ = quad(distance_per_density, 0.6, 0.9)
    cars, _ = quad(lambda rho: rho * distance_per_density(rho), 0.6, 0.9)
    assert waves.fall(0.9, waves.depth_of(0.6)) == pytest.approx((length, cars))
    assert waves.density_at(0.9, length, 1e-12) == pytest.approx(0.6)


def test_the_wave_of_length_one_is_the_reference(waves):
    shape = waves.shape_of_unit(lambda shape: shape.length, 0, 1e-12)
    assert (shape.low, shape.high, shape.mean) == pytest.approx((0.58539331, 0.90224867, 0.7), abs=1e-7)


def test_a_size_that_no_wave_has_is_not_found(waves):
    assert waves.shape_of_unit(lambda shape: shape.high, 0, 1e-12) is None
