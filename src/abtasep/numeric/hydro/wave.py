"""The periodic wave with one shock. The density falls smoothly through a sonic point, and jumps back up.

A sonic density fixes the speed and the flux. The trough is then deepened until the wave fills the ring, which
leaves one equation, the mean density, in one unknown.
"""

import decimal
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import mpmath
import numpy as np
from scipy.optimize import minimize_scalar

from abtasep._support.errors import ConvergenceError, InputError
from abtasep.numeric.precision import Arithmetic, to_digits, working_digits
from abtasep.numeric.roots import increasing_root
from abtasep.symbolic.codegen import to_mpf
from abtasep.symbolic.hydro.wave import WaveFunctions, wave_functions

_SCAN_POINTS, _SCAN_DIGITS = 28, 30


def _roots(a: Any, b: Any, c: Any) -> list[Any]:
    """The real ones, in order."""
    if b * b < 4 * a * c:
        return []
    half = -(b + mpmath.sqrt(b * b - 4 * a * c) * (1 if b > 0 else -1)) / 2
    return sorted([half / a, c / half])


def _deflated(cubic: Sequence[Any], root: Any) -> list[Any]:
    a, b, c, _ = cubic
    return [a, b + a * root, c + (b + a * root) * root]


class Shape(NamedTuple):
    low: Any
    high: Any
    length: Any
    mean: Any


class SonicWaves:
    """All waves through one sonic density. `depth` is the logarithm of how near a point is to the lowest trough."""

    def __init__(self, sonic: Any, numbers: Sequence[Any], formulas: WaveFunctions) -> None:
        self.sonic, self.formulas, self._logit, self._slope = sonic, formulas, mpmath.mpf(0), 1
        self.speed, self.flux = formulas.sonic._mpf(sonic, *numbers)
        self.given = (self.speed, self.flux, *numbers)
        scale, *cubics = formulas.cubics._mpf(*self.given)
        p, self.q = _deflated(cubics[:4], sonic), _deflated(cubics[4:], sonic)
        self.floor, other = sorted(_roots(*p), key=lambda root: not 0 <= root < 1)
        self.poles = [self.floor, other, mpmath.mpf(1)]
        self.residues = [
            scale
            * mpmath.polyval(self.q, pole)
            / p[0]
            / mpmath.fprod(pole - rest for rest in self.poles if rest is not pole)
            for pole in self.poles
        ]

    def density(self, depth: Any) -> Any:
        return self.floor + (self.sonic - self.floor) * mpmath.exp(-depth)

    def depth_of(self, density: Any) -> Any:
        return mpmath.log((self.sonic - self.floor) / (density - self.floor))

    def integrals(self, high: Any, depth: Any) -> tuple[Any, Any]:
        """The distance over which the density falls from `high` to that depth, and the cars in it."""
        low = self.density(depth)
        logs = [
            depth - self.depth_of(high),
            *(mpmath.log((high - pole) / (low - pole)) for pole in self.poles[1:]),
        ]
        terms = [residue * log for residue, log in zip(self.residues, logs)]
        return sum(terms), mpmath.fdot(terms, self.poles) + sum(self.residues) * (high - low)

    def density_at(self, high: Any, place: Any, tolerance: Any) -> Any:
        """At a distance behind the shock. The unknown is a logit, which resolves both ends of the fall."""
        span = self.sonic - self.floor

        def depth_at(logit: Any) -> Any:
            return mpmath.log(span / (high - self.floor) * (1 + mpmath.exp(logit)))

        def excess(logit: Any) -> Any:
            return self.integrals(high, depth_at(logit))[0] - place

        self._logit, self._slope = increasing_root(excess, self._logit, tolerance, self._slope)
        return self.density(depth_at(self._logit))

    def fast_density(self, density: Any) -> Any:
        return self.formulas.fast_density._mpf(density, *self.given)

    def shape(self, depth: Any) -> Shape | None:
        """None if no admissible shock closes a trough this deep."""
        low = self.density(depth)
        high = next(
            (root for root in _roots(*self.formulas.jump._mpf(low, *self.given)) if self.sonic < root < 1),
            None,
        )
        if high is None or any(low <= root <= high for root in _roots(*self.q)):
            return None
        if not all(0 <= self.fast_density(end) <= end for end in (low, high)):
            return None
        length, cars = self.integrals(high, depth)
        return Shape(low, high, length, cars / length) if length > 0 else None

    def deepened(self, size: Callable[[Shape], Any], guess: list[Any], tolerance: Any) -> Shape | None:
        """The shape whose `size` is 1. `guess` holds log(depth), and is updated."""
        found: list[Any] = []

        def excess(position: Any) -> Any:
            found[:] = [self.shape(mpmath.exp(position))]
            if found[0] is None:
                return 1 if position > mpmath.log(tolerance) / 2 else -1
            return mpmath.log(size(found[0]))

        position, _ = increasing_root(excess, mpmath.mpf(guess[0]), tolerance, high=60)
        if found[0] is None or abs(size(found[0]) - 1) > 1e4 * tolerance:
            return None
        guess[0] = position
        return found[0]


class WaveSearch:
    """`numbers` are eta, kappa and nu. A `position` is the logit of a sonic density among the unstable ones."""

    def __init__(self, numbers: Sequence[Any], density: Fraction) -> None:
        self.exact, self.density, self.formulas, self._depth = numbers, density, wave_functions(), [0]
        sizes = [float(value) for value in (*numbers, 1 - numbers[0], 1 - density)]
        self._lost = int(3 * np.abs(np.log10(sizes)).sum())
        self._needs_nudge = numbers[0] * numbers[1] == 1
        self._last = 6 - math.log(1 - density) + max(0, -math.log(numbers[2]))
        with working_digits(_SCAN_DIGITS * (1 + self._needs_nudge) + self._lost) as arithmetic:
            self.brackets = self._scan(self._numbers(arithmetic))

    def _numbers(self, arithmetic: Arithmetic) -> list[Any]:
        eta, kappa, nu = map(arithmetic.number, self.exact)
        # At eta kappa = 1 one pole is at infinity; a nudge that shrinks with the precision brings it back.
        return [eta, kappa * (1 + mpmath.cbrt(arithmetic.epsilon) * self._needs_nudge), nu]

    def _waves(self, position: Any, numbers: Sequence[Any]) -> SonicWaves:
        return SonicWaves(
            1 - (1 - mpmath.mpf(self.onset)) / (1 + mpmath.exp(position)), numbers, self.formulas
        )

    def _scan(self, numbers: Sequence[Any]) -> list[Any]:
        """Pairs of positions with a wave between them; the mean is too low at the first of each."""

        def growth(logit: Any) -> Any:
            return mpmath.sign(self.formulas.instability._mpf(1 / (1 + mpmath.exp(-logit)), *numbers))

        self.onset = float(1 / (1 + mpmath.exp(-increasing_root(growth, mpmath.mpf(0), 1e-14)[0])))
        means: dict[float, Any] = {}

        def mean_at(position: float) -> float | None:
            shape = self._waves(position, numbers).deepened(attrgetter("length"), self._depth, 1e-11)
            means[position] = shape and shape.mean
            return shape and float(shape.mean)

        for position in np.sinh(np.linspace(-3, math.asinh(self._last / 2), _SCAN_POINTS)) * 2:
            mean_at(position)
        # A wave can hide at the edge of the admissible ones, or at a turning point of the mean.
        for a, b in list(pairwise(sorted(means))):
            for _ in range(14 if (means[a] is None) != (means[b] is None) else 0):
                middle = (a + b) / 2
                a, b = (middle, b) if (mean_at(middle) is None) == (means[a] is None) else (a, middle)
        target, order = to_mpf(self.density), sorted(means)
        for a, b, c in zip(order, order[1:], order[2:]):
            if None not in (means[a], means[b], means[c]) and target < means[b] < min(means[a], means[c]):
                minimize_scalar(lambda x: mean_at(x) or 1, bounds=(a, c), options={"xatol": 1e-4})
        self.least_mean = min((float(mean) for mean in means.values() if mean is not None), default=0)
        means[math.inf] = 1  # the jam widens without end as the sonic density nears 1
        pairs = [pair for pair in pairwise(sorted(means)) if None not in map(means.get, pair)]
        return [
            sorted((a, b), key=means.__getitem__)
            for a, b in pairs
            if (means[a] < target) != (means[b] < target)
        ]

    def solve(self, arithmetic: Arithmetic) -> tuple[SonicWaves, Shape]:
        """Of several waves, the one with the highest sonic density: it is the largest."""
        numbers, (start, end), density = self._numbers(arithmetic), self.brackets[-1], to_mpf(self.density)
        tolerance = arithmetic.epsilon ** (0.3 if self._needs_nudge else 0.8) * 10 ** (self._lost // 3)
        if end == math.inf:
            # A wide jam comes closer to density 1 than any precision resolves. Nothing else depends on how close,
            # so take the closest that we can, and make up the length with a plateau that holds no holes.
            end, tolerance = max(arithmetic.nats / 6, start + 1), arithmetic.epsilon**0.2
            waves = self._waves(end, numbers)
            shape = waves.deepened(lambda s: s.length * (1 - s.mean) / (1 - density), self._depth, tolerance)
            if shape and shape.length <= 1:
                return waves, shape
        found: list[Any] = []

        def excess(share: Any) -> Any:
            if not 0 <= share <= 1:
                return share
            waves = self._waves(start + (end - start) * share, numbers)
            found[:] = waves, waves.deepened(attrgetter("length"), self._depth, tolerance)
            if found[1] is None:
                raise ConvergenceError("the wave lies too close to the edge of the admissible ones")
            return found[1].mean - density

        increasing_root(excess, mpmath.mpf(0.5), 100 * tolerance, slope=0.01)
        return found[0], found[1]

    def _to_digits(self, read: Callable[[SonicWaves, Shape], list[Any]], digits: int | None) -> list[Any]:
        if not self.brackets:
            density = float(self.density)
            raise InputError(
                f"there is no periodic wave with one shock: the uniform state is {'un' * (density > self.onset)}stable "
                f"at density {density:g} (it turns unstable at {self.onset:.8g}), and "
                + (
                    f"on this ring no wave has a mean density below {self.least_mean:.5g}"
                    if density < self.least_mean
                    else "no trough that an admissible shock can close fills this ring"
                )
            )
        extra = 6 if self.brackets[-1][1] == math.inf else 3 if self._needs_nudge else 0.3
        guard = self._lost + int(extra * ((digits or 16) + 6))
        return to_digits(lambda arithmetic: read(*self.solve(arithmetic)), digits, guard)

    def summary(self, digits: int | None) -> list[Any]:
        """Speed, flux, the least and greatest density, and the sonic one."""
        return self._to_digits(
            lambda waves, shape: [waves.speed, waves.flux, *shape[:2], waves.sonic], digits
        )

    def profile(self, points: int, digits: int | None) -> Any:
        """All, fast and slow cars by position, from just after the shock to just before it."""
        resolution = mpmath.mpf(10) ** -((digits or 16) + 6)

        def read(waves: SonicWaves, shape: Shape) -> list[Any]:
            values, plateau = [], 1 - shape.length
            sonic_place = waves.integrals(shape.high, 0)[0]
            for index in range(points):
                place = mpmath.mpf(index) / (points - 1)
                place = min(place, max(sonic_place, place - plateau))
                density = waves.density_at(shape.high, place, resolution) if index else shape.high
                fast = waves.fast_density(density)
                values += [density, fast, density - fast]
            # Shifted, so that the digits are those after the point: a wide jam has next to no fast cars.
            return [value + 1 for value in values]

        with decimal.localcontext(prec=(digits or 0) + 2):
            values = [value - 1 for value in self._to_digits(read, digits and digits + 1)]
        return np.array(values if digits else [round(value, 14) for value in values], object).reshape(-1, 3)
