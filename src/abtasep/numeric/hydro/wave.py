"""The periodic wave with one shock that fills the ring at a given mean density, to any number of digits (section 2.5).

The symbols are those of `symbolic.hydro.wave`. A sonic density fixes the wave's speed and flux, and its trough is then
deepened until it has length 1 (`sonic_waves`). That leaves one equation, the mean density, in one unknown, the position
of the sonic density. `wave_scan` brackets its roots, and this module refines the last of them: the largest wave.

Two cases need more:

- A wide jam. On a long ring, the sonic density can lie closer to 1 than any precision resolves. The wave then has a
  plateau of density almost 1, and nothing but the plateau's length depends on how close. So we take the closest that we
  can, deepen the trough until the wave holds all the ring's holes, and fill the rest of the ring with a full jam.
- eta kappa = 1. The cubic P then loses its leading term, and one pole is at infinity. Raising kappa by the cube root of
  epsilon brings it back, with an effect that vanishes as the precision grows.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import ConvergenceError, InputError
from abtasep._support.types import Real, Rounded
from abtasep.numeric.hydro.sonic_waves import Ratios, Shape, SonicWaves
from abtasep.numeric.hydro.wave_scan import Bracket, Scan, WaveFamily, onset_of_instability
from abtasep.numeric.precision import Arithmetic, to_digits, working_digits
from abtasep.numeric.roots import increasing_root
from abtasep.symbolic.codegen import to_mpf

# These are margins, and not bounds. `to_digits` checks the digits of a wave, but nothing checks that the scan has
# found every wave.
# The digits of the scan, beyond those that are expected to be lost.
_SCAN_DIGITS = 30
# The digits that are expected to be lost, for each factor of 10 by which a parameter is far from 1.
_LOST_PER_DECADE = 3
# The scan goes this far beyond the position at which the sonic density would hold as few holes as the ring.
_POSITIONS_BEYOND = 6
# The digits of a float, and how many more than those wanted the searches aim for.
_FLOAT_DIGITS = 16
_SPARE_DIGITS = 6
# The search for the mean density is this many times less strict than that for the trough, whose error it sees.
_OUTER_SLACK = 100
# A first guess of how much the mean density changes across a bracket.
_MEAN_ACROSS_BRACKET = 0.01
# A wide jam is given the position nats/this. Its sonic density is then within epsilon^(1/this) of 1.
_WIDE_JAM_ROOT = 6
# A profile in floats keeps this many decimals. The rest were rounded when 1 was added; see `profile`.
_PROFILE_DECIMALS = 14


class _Budget(NamedTuple):
    """Searches stop at epsilon to the power `exponent`. Each digit wanted gets `extra_digits` more to work with."""

    exponent: float
    extra_digits: float


# The regular case keeps most of its digits. An error of epsilon^(1/3) in kappa leaves a third of them, and a sonic
# density that is off by epsilon^(1/6) leaves a sixth.
_REGULAR = _Budget(exponent=0.8, extra_digits=0.3)
_POLE_AT_INFINITY = _Budget(exponent=0.3, extra_digits=3)
_WIDE_JAM = _Budget(exponent=0.2, extra_digits=6)


class Summary(NamedTuple):
    """The wave's speed upsilon and flux phi; and its least, greatest and sonic density."""

    speed: Rounded
    flux: Rounded
    low: Rounded
    high: Rounded
    sonic: Rounded


class ProfilePoint(NamedTuple):
    """The densities of all cars, of the fast ones and of the slow ones at one place."""

    density: Rounded
    fast: Rounded
    slow: Rounded


class _Solution(NamedTuple):
    """A wave. If its shape is shorter than the ring, the rest is a plateau."""

    waves: SonicWaves
    shape: Shape


class WaveSearch:
    """The waves of mean `density`, for the exact `ratios` (eta, kappa, nu). Making one runs the scan.

    `brackets` has one entry for each wave that was found. `summary` and `profile` describe the largest, and raise an
    `InputError` that says why if there is none.
    """

    def __init__(self, ratios: Sequence[sp.Expr], density: Fraction) -> None:
        eta, kappa, nu = ratios
        self._exact_ratios = ratios
        self._density = density
        self._has_pole_at_infinity = eta * kappa == 1
        scales = [float(value) for value in (eta, kappa, nu, 1 - eta, 1 - density)]
        self._lost_digits = int(_LOST_PER_DECADE * np.abs(np.log10(scales)).sum())
        # The scan goes further if nu is below 1. Waves beyond its end are found by `_solve_beyond_scan`.
        last_position = _POSITIONS_BEYOND - math.log(1 - density) + max(0, -math.log(nu))
        scan_digits = 2 * _SCAN_DIGITS if self._has_pole_at_infinity else _SCAN_DIGITS
        with working_digits(scan_digits + self._lost_digits) as arithmetic:
            scan_ratios = self._ratios(arithmetic)
            self._family = WaveFamily(onset_of_instability(scan_ratios))
            scan = Scan(self._family, scan_ratios, to_mpf(density), last_position)
        self.brackets = scan.brackets
        self._least_mean = scan.least_mean

    def _ratios(self, arithmetic: Arithmetic) -> Ratios:
        eta, kappa, nu = map(arithmetic.number, self._exact_ratios)
        if self._has_pole_at_infinity:
            kappa *= 1 + mpmath.cbrt(arithmetic.epsilon)
        return Ratios(eta, kappa, nu)

    def _why_there_is_none(self) -> str:
        density = float(self._density)
        onset = self._family.onset
        stability = "unstable" if density > onset else "stable"
        if density < self._least_mean:
            reason = f"on this ring no wave has a mean density below {self._least_mean:.5g}"
        else:
            reason = "no trough that an admissible shock can close fills this ring"
        return (
            f"there is no periodic wave with one shock: the uniform state is {stability} "
            f"at density {density:g} (it turns unstable at {onset:.8g}), and {reason}"
        )

    def _solve_in_bracket(self, below: Real, above: Real, ratios: Ratios, tolerance: Real) -> _Solution:
        """The wave of length 1 with the wanted mean, between two positions."""
        density = to_mpf(self._density)
        latest: _Solution | None = None

        def excess_mean(share_of_bracket: Real) -> Real:
            nonlocal latest
            if not 0 <= share_of_bracket <= 1:
                return share_of_bracket  # its sign sends the search back
            waves = self._family.waves_at(below + (above - below) * share_of_bracket, ratios)
            shape = self._family.filling(waves, tolerance)
            if shape is None:
                raise ConvergenceError("the wave lies too close to the edge of the admissible ones")
            latest = _Solution(waves, shape)
            return shape.mean - density

        # The search ends with a call at the point that it found.
        increasing_root(excess_mean, mpmath.mpf(0.5), _OUTER_SLACK * tolerance, slope=_MEAN_ACROSS_BRACKET)
        assert latest is not None
        return latest

    def _solve_beyond_scan(self, below: float, arithmetic: Arithmetic) -> _Solution:
        """The wave whose position is above all that were scanned. It may be a wide jam."""
        ratios = self._ratios(arithmetic)
        tolerance = arithmetic.epsilon**_WIDE_JAM.exponent
        highest_position = max(arithmetic.nats / _WIDE_JAM_ROOT, below + 1)
        holes_on_ring = 1 - to_mpf(self._density)

        def share_of_holes(shape: Shape) -> Real:
            return shape.length * (1 - shape.mean) / holes_on_ring

        waves = self._family.waves_at(highest_position, ratios)
        shape = self._family.filling(waves, tolerance, size=share_of_holes)
        if shape is not None and shape.length <= 1:
            return _Solution(waves, shape)
        # There is no room for a plateau, so this precision resolves the true position.
        return self._solve_in_bracket(below, highest_position, ratios, tolerance)

    def _to_digits(self, read: Callable[[_Solution], list[Real]], digits: int | None) -> list[Rounded]:
        """Return the numbers that `read` takes from the largest wave, checked by solving at several precisions."""
        if not self.brackets:
            raise InputError(self._why_there_is_none())
        bracket: Bracket = self.brackets[-1]
        budget = _POLE_AT_INFINITY if self._has_pole_at_infinity else _REGULAR
        if bracket.above == math.inf:
            budget = _WIDE_JAM

        def compute(arithmetic: Arithmetic) -> list[Real]:
            if bracket.above == math.inf:
                return read(self._solve_beyond_scan(bracket.below, arithmetic))
            # Extreme parameters amplify the rounding, so each of their decades loosens the tolerance by one.
            tolerance = arithmetic.epsilon**budget.exponent * 10 ** (self._lost_digits // _LOST_PER_DECADE)
            return read(self._solve_in_bracket(*bracket, self._ratios(arithmetic), tolerance))

        guard = self._lost_digits + int(budget.extra_digits * _aimed_digits(digits))
        return to_digits(compute, digits, guard)

    def summary(self, digits: int | None) -> Summary:
        """Return the numbers that describe the wave, as Decimals of `digits` digits or else as floats."""

        def read(solution: _Solution) -> list[Real]:
            waves, shape = solution
            return [waves.speed, waves.flux, shape.low, shape.high, waves.sonic]

        return Summary(*self._to_digits(read, digits))

    def profile(self, points: int, digits: int | None) -> list[ProfilePoint]:
        """Return the densities at equally spaced places, from just after the shock to just before it.

        Here `digits` counts decimal places, since a wide jam has next to no fast cars, and their significant digits
        would be out of reach. `to_digits` counts significant digits, so it is given each density plus 1.
        """
        tolerance = mpmath.mpf(10) ** -_aimed_digits(digits)

        def read(solution: _Solution) -> list[Real]:
            return [density + 1 for density in _densities_along(solution, points, tolerance)]

        shifted = self._to_digits(read, None if digits is None else digits + 1)
        values = [_less_one(value) for value in shifted]
        columns = len(ProfilePoint._fields)
        return [ProfilePoint(*values[first : first + columns]) for first in range(0, len(values), columns)]


def _less_one(value: Rounded) -> Rounded:
    """Subtract 1, and keep the decimal places that mean something."""
    if isinstance(value, float):
        return round(value - 1, _PROFILE_DECIMALS)
    # The default precision of Decimals could round the difference.
    with decimal.localcontext(prec=decimal.MAX_PREC):
        return value - 1


def _aimed_digits(digits: int | None) -> int:
    return (digits or _FLOAT_DIGITS) + _SPARE_DIGITS


def _densities_along(solution: _Solution, points: int, tolerance: Real) -> list[Real]:
    """The densities of all, fast and slow cars at each of `points` equally spaced places, in one flat list."""
    waves, shape = solution
    plateau_start = waves.fall(shape.high, depth=0).length  # the sonic point
    plateau_length = 1 - shape.length
    densities = []
    for index in range(points):
        place: Real = mpmath.mpf(index) / (points - 1)
        # Cut the plateau out: places on it go to its start, and those after it move back by its length.
        place = min(place, max(plateau_start, place - plateau_length))
        density = waves.density_at(shape.high, place, tolerance) if index else shape.high
        fast = waves.fast_density(density)
        densities += [density, fast, density - fast]
    return densities
