"""All the periodic waves with one shock that pass through a given sonic density.

The symbols are those of `symbolic.hydro.wave`. Along such a wave the density falls smoothly from a crest `high`,
through the sonic density, to a trough `low`. A shock then takes it back up to `high`.

The sonic density fixes the wave's speed and flux, and so the equation dx/d rho = c Q/((1 - rho) P). It is a root of
both cubics, and cancels. What is left has three simple poles, at the other two roots of P and at 1:

    -dx/d rho = the sum over the poles of residue/(rho - pole).

So the length of a wave, and the number of cars in it, are sums of logarithms.

One root of P lies below the sonic density. It is called the floor, since the density takes an infinite distance to
fall to it. A long wave has a trough exponentially close to the floor, so a density is given by its depth:

    rho = floor + (sonic - floor) exp(-depth).

The depth of the trough is the one freedom left, since the jump condition gives `high` from `low`.

All numbers are mpmath's, at the current precision.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import mpmath

from abtasep._support.types import Real
from abtasep.numeric.roots import Root, increasing_root
from abtasep.symbolic.hydro.wave import wave_functions

# The search for a trough ends at the depth exp(this). It only stops a search that has no root.
_MAX_LOG_DEPTH = 60
# A search that ends at the edge of the admissible troughs has found no root. It is told by missing its target by more
# than this many tolerances.
_MISS_IN_TOLERANCES = 1e4


class Ratios(NamedTuple):
    """The three numbers that are left of the rates."""

    eta: Real
    kappa: Real
    nu: Real


class Shape(NamedTuple):
    """One wave: its trough and its crest, the length of one period, and its mean density."""

    low: Real
    high: Real
    length: Real
    mean: Real
    log_depth: Real


class Fall(NamedTuple):
    """A part of a wave's smooth fall: how long it is, and how many cars it holds."""

    length: Real
    cars: Real


def real_roots(quadratic: Sequence[Real]) -> list[Real]:
    """Return the real roots, in order, of the quadratic with these coefficients, highest power first."""
    a, b, c = quadratic
    if b * b < 4 * a * c:
        return []
    # Taking the root of the discriminant with the sign of b avoids a cancellation.
    signed_root = mpmath.sqrt(b * b - 4 * a * c) * (1 if b > 0 else -1)
    a_times_root = -(b + signed_root) / 2
    return sorted([a_times_root / a, c / a_times_root])


def without_root(cubic: Sequence[Real], root: Real) -> list[Real]:
    """Return the coefficients of the quadratic cubic/(rho - root), by Horner's scheme."""
    a, b, c, _ = cubic
    return [a, b + a * root, c + (b + a * root) * root]


class SonicWaves:
    """The waves through the density `sonic`. They share their `speed`, `flux` and `floor`."""

    def __init__(self, sonic: Real, ratios: Ratios) -> None:
        self._functions = wave_functions()
        self.sonic = sonic
        self.speed, self.flux = self._functions.sonic.mpmath(sonic, *ratios)
        self._constants = (self.speed, self.flux, *ratios)

        scale, *coefficients = self._functions.cubics.mpmath(*self._constants)
        p = without_root(coefficients[:4], sonic)
        q = without_root(coefficients[4:], sonic)
        self._other_sonic_densities = real_roots(q)
        # Of the two roots of P, the floor is the lowest that is a possible density.
        self.floor, other_root = sorted(real_roots(p), key=lambda root: not 0 <= root < 1)
        self._poles = [self.floor, other_root, mpmath.mpf(1)]
        self._residues: list[Real] = []
        for index, pole in enumerate(self._poles):
            others = self._poles[:index] + self._poles[index + 1 :]
            distances = mpmath.fprod(pole - other for other in others)
            self._residues.append(scale * mpmath.polyval(q, pole) / p[0] / distances)
        self._last_place = Root(point=mpmath.mpf(0), slope=1)

    def density(self, depth: Real) -> Real:
        """Return the density at a depth."""
        return self.floor + (self.sonic - self.floor) * mpmath.exp(-depth)

    def depth_of(self, density: Real) -> Real:
        """Return the depth of a density. It is negative above the sonic one."""
        return mpmath.log((self.sonic - self.floor) / (density - self.floor))

    def fast_density(self, density: Real) -> Real:
        """Return the density of fast cars where all cars have this density."""
        return self._functions.fast_density.mpmath(density, *self._constants)

    def fall(self, high: Real, depth: Real) -> Fall:
        """Return the part over which the density falls from `high` to that at `depth`."""
        low = self.density(depth)
        # Each pole gives log((high - pole)/(low - pole)). The floor's is taken from the depths, since low - floor may
        # have lost all its digits.
        _, *other_poles = self._poles
        logs = [
            depth - self.depth_of(high),
            *(mpmath.log((high - pole) / (low - pole)) for pole in other_poles),
        ]
        lengths = [residue * log for residue, log in zip(self._residues, logs)]
        # The cars are the integral of rho dx, and rho/(rho - pole) = pole/(rho - pole) + 1.
        cars = mpmath.fdot(lengths, self._poles) + sum(self._residues) * (high - low)
        return Fall(sum(lengths), cars)

    def density_at(self, high: Real, place: Real, tolerance: Real) -> Real:
        """Return the density at the distance `place` > 0 after a crest `high`. Each search starts from the last."""

        # The unknown is log((high - rho)/(rho - floor)), which resolves both ends of the fall.
        def depth_at(logit: Real) -> Real:
            return mpmath.log((self.sonic - self.floor) / (high - self.floor) * (1 + mpmath.exp(logit)))

        def overshoot(logit: Real) -> Real:
            return self.fall(high, depth_at(logit)).length - place

        self._last_place = increasing_root(
            overshoot, self._last_place.point, tolerance, self._last_place.slope
        )
        return self.density(depth_at(self._last_place.point))

    def shape(self, log_depth: Real) -> Shape | None:
        """Return the wave whose trough has the depth exp(`log_depth`), or None if that is not admissible.

        To be admissible, the shock must end between the sonic density and 1; the fall must meet no other sonic point;
        and neither species may have a negative density at either end.
        """
        depth = mpmath.exp(log_depth)
        low = self.density(depth)
        jump_roots = real_roots(self._functions.jump.mpmath(low, *self._constants))
        crests = [root for root in jump_roots if self.sonic < root < 1]
        if not crests:
            return None
        high = min(crests)
        if any(low <= density <= high for density in self._other_sonic_densities):
            return None
        if not all(0 <= self.fast_density(end) <= end for end in (low, high)):
            return None
        length, cars = self.fall(high, depth)
        return Shape(low, high, length, cars / length, log_depth) if length > 0 else None

    def shape_of_unit(self, size: Callable[[Shape], Real], log_depth: Real, tolerance: Real) -> Shape | None:
        """Return the admissible wave whose `size` is 1, or None. The size must grow with the depth of the trough.

        The search starts at `log_depth`.
        """
        latest: Shape | None = None

        def log_size(log_depth: Real) -> Real:
            nonlocal latest
            latest = self.shape(log_depth)
            if latest is not None:
                return mpmath.log(size(latest))
            # Only the sign matters. A trough that fails is too deep, unless it is so shallow that rounding spoilt it.
            is_too_shallow = log_depth <= mpmath.log(tolerance) / 2
            return -1 if is_too_shallow else 1

        # The search ends with a call at the point that it found.
        increasing_root(log_size, mpmath.mpf(log_depth), tolerance, high=_MAX_LOG_DEPTH)
        if latest is None or abs(size(latest) - 1) > _MISS_IN_TOLERANCES * tolerance:
            return None
        return latest
