"""A scan of the waves that fill the ring, to find where one has a given mean density.

The sonic density of a wave lies where the uniform state is unstable: between a density called the onset, and 1. It is
given here by its position, log((sonic - onset)/(1 - sonic)), which resolves both ends.

For each position, `sonic_waves` gives at most one admissible wave of length 1. Its mean density need not be monotonic
in the position, so the equation for the mean can have several roots, or none. The scan brackets them, without a guess.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.optimize import minimize_scalar

from abtasep._support.types import Real
from abtasep.numeric.hydro.sonic_waves import Ratios, Shape, SonicWaves
from abtasep.numeric.roots import increasing_root
from abtasep.symbolic.hydro.wave import wave_functions

# The first positions are _GRID_SCALE sinh(u), for evenly spaced u from _GRID_START on. So they are closest around 0,
# and begin within exp(-20) of the onset. More points would take longer, and miss fewer pairs of close roots.
_GRID_POINTS = 28
_GRID_SCALE = 2
_GRID_START = -3
# Each bisection at an edge of the admissible waves halves the range in which a root could be missed.
_EDGE_BISECTIONS = 14
# The position of a least mean is found this closely. The error in the mean is of the order of its square.
_MINIMUM_TOLERANCE = 1e-4
# The scan only compares means, so its waves need fewer digits than a result. The onset is kept as a float.
_SCAN_TOLERANCE = 1e-11
_ONSET_TOLERANCE = 1e-14


class Bracket(NamedTuple):
    """Two positions, whose waves have a mean density below and above the wanted one. `above` may be infinite."""

    below: float
    above: float


def onset_of_instability(ratios: Ratios) -> float:
    """Return the density above which the uniform state is unstable."""

    def density_at(logit: Real) -> Real:
        return 1 / (1 + mpmath.exp(-logit))

    def sign_of_growth(logit: Real) -> Real:
        sign: Real = mpmath.sign(wave_functions().instability.mpmath(density_at(logit), *ratios))
        return sign

    return float(density_at(increasing_root(sign_of_growth, mpmath.mpf(0), _ONSET_TOLERANCE).point))


def length_of(shape: Shape) -> Real:
    """Return the length of one period."""
    return shape.length


class WaveFamily:
    """The waves by position. The depth of each wave that is found starts the next search, at whatever precision."""

    def __init__(self, onset: float) -> None:
        self.onset = onset
        self._log_depth: Real = 0

    def waves_at(self, position: Real, ratios: Ratios) -> SonicWaves:
        """Return the waves of all lengths at this position."""
        return SonicWaves(1 - (1 - mpmath.mpf(self.onset)) / (1 + mpmath.exp(position)), ratios)

    def filling(
        self, waves: SonicWaves, tolerance: Real, size: Callable[[Shape], Real] = length_of
    ) -> Shape | None:
        """Return the one of `waves` that fills the ring, so that its `size` is 1; or None if none is admissible."""
        shape = waves.shape_of_unit(size, self._log_depth, tolerance)
        if shape is not None:
            self._log_depth = shape.log_depth
        return shape


class Scan:
    """The mean densities of the waves up to `last_position`, sampled so as to find those of mean `density`.

    Attributes
    ----------
    brackets : list of Bracket
        One for each wave with that mean, in order of position.
    least_mean : float
        The least mean density of any wave that was seen, or 0 if there was none.
    """

    def __init__(self, family: WaveFamily, ratios: Ratios, density: Real, last_position: float) -> None:
        self._family = family
        self._ratios = ratios
        self._density = density
        self._means: dict[float, Real | None] = {}  # by position; None where no wave is admissible

        evenly_spaced = np.linspace(_GRID_START, math.asinh(last_position / _GRID_SCALE), _GRID_POINTS)
        for position in _GRID_SCALE * np.sinh(evenly_spaced):
            self._sample(position)
        self._sample_edges()
        self._sample_minima()
        self.least_mean = min((float(mean) for mean in self._means.values() if mean is not None), default=0)
        # As the sonic density nears 1, the jam widens without end.
        self._means[math.inf] = 1
        self.brackets = self._crossings()

    def _sample(self, position: float) -> Real | None:
        """Note and return the mean density at this position."""
        shape = self._family.filling(self._family.waves_at(position, self._ratios), _SCAN_TOLERANCE)
        self._means[position] = None if shape is None else shape.mean
        return self._means[position]

    def _sample_edges(self) -> None:
        """A root can hide between the last sample that has a wave and the edge of the admissible ones."""
        for left, right in pairwise(sorted(self._means)):
            left_has_wave = self._means[left] is not None
            right_has_wave = self._means[right] is not None
            if left_has_wave == right_has_wave:
                continue
            for _ in range(_EDGE_BISECTIONS):
                middle = (left + right) / 2
                middle_has_wave = self._sample(middle) is not None
                if middle_has_wave == left_has_wave:
                    left = middle
                else:
                    right = middle

    def _sample_minima(self) -> None:
        """Two roots can hide in a dip of the mean, all of whose samples are too high."""

        def mean_or_one(position: float) -> float:
            mean = self._sample(position)
            return 1 if mean is None else float(mean)

        positions = sorted(self._means)
        for left, middle, right in zip(positions, positions[1:], positions[2:]):
            left_mean, middle_mean, right_mean = (self._means[position] for position in (left, middle, right))
            if left_mean is None or middle_mean is None or right_mean is None:
                continue
            if self._density < middle_mean < min(left_mean, right_mean):
                # This is run for the samples that it leaves.
                minimize_scalar(mean_or_one, bounds=(left, right), options={"xatol": _MINIMUM_TOLERANCE})

    def _crossings(self) -> list[Bracket]:
        """The neighbouring samples between which the mean passes the wanted one."""
        brackets = []
        for left, right in pairwise(sorted(self._means)):
            left_mean = self._means[left]
            right_mean = self._means[right]
            if left_mean is None or right_mean is None:
                continue
            if left_mean < self._density <= right_mean:
                brackets.append(Bracket(below=left, above=right))
            elif right_mean < self._density <= left_mean:
                brackets.append(Bracket(below=right, above=left))
        return brackets
