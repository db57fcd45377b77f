import math
from types import SimpleNamespace

import mpmath
import pytest

from abtasep.numeric.hydro.sonic_waves import Ratios
from abtasep.numeric.hydro.wave_scan import Scan, onset_of_instability


def scan_of(mean_at, density):
    """A scan of made-up waves, with these means by position."""

    def filling(position, _tolerance):
        return None if mean_at(position) is None else SimpleNamespace(mean=mean_at(position))

    family = SimpleNamespace(waves_at=lambda position, _ratios: position, filling=filling)
    return Scan(family, None, density, last_position=7)


def test_the_onset_is_the_reference():
    with mpmath.workdps(20):
        assert onset_of_instability(Ratios(0.5, 0.5, 1)) == pytest.approx(0.30743973, abs=1e-8)


def test_two_roots_are_found_in_a_dip_between_samples():
    scan = scan_of(lambda position: 0.4 + (position - 1) ** 2 / 1000, 0.4 + 1e-9)
    falling, rising = scan.brackets
    assert falling.above < 0.999 < falling.below <= rising.below < 1.001 < rising.above
    assert scan.least_mean == pytest.approx(0.4, abs=1e-10)


def test_a_root_is_found_next_to_the_edge_of_the_admissible_waves():
    (bracket,) = scan_of(lambda position: position / 10 if position > 1 else None, 0.1001).brackets
    assert 1 < bracket.below < 1.001 < bracket.above


def test_a_mean_above_all_samples_is_bracketed_by_infinity():
    (bracket,) = scan_of(lambda position: 0.5 + position / 100, 0.9).brackets
    assert bracket == pytest.approx((7, math.inf))
