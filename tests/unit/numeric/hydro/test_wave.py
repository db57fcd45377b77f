from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from abtasep import InputError
from abtasep.numeric.hydro.wave import WaveSearch


def search(eta, kappa, nu, density):
    return WaveSearch(sp.sympify([eta, kappa, nu]), Fraction(density))


def test_the_reference_wave_has_its_digits_and_its_ends():
    found = search("1/2", "1/2", 10, "0.7")
    reference = ("0.37245169", "0.40671283", "0.58539331", "0.90224867", "0.78433158")
    assert found.summary(8) == tuple(map(Decimal, reference))
    crest, trough = found.profile(2, digits=5)
    assert (crest.density, trough.density) == (Decimal("0.90225"), Decimal("0.58539"))


def test_a_wide_jam_has_a_plateau_and_the_slow_speed():
    density, fast, slow = np.transpose(search("1/10", "1/10", 100_000, "0.7").profile(6, None))
    assert density[:4] == pytest.approx(1)
    assert fast + slow == pytest.approx(density)
    # The flux in the wave's frame is then eta, at the trough too.
    assert (fast[-1] + slow[-1] / 10) * (1 - density[-1]) + density[-1] / 10 == pytest.approx(0.1)


def test_a_density_without_a_wave_is_told_why():
    with pytest.raises(InputError, match=r"is stable at density 0.1 \(it turns unstable at 0.30743973\)"):
        search("1/2", "1/2", 10, "0.1").summary(None)
