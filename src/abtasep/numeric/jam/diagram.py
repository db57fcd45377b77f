"""The `jam` method: a ring of independent jam queues, closed by its density and its flow of fast cars."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp

from abtasep._support.errors import ConvergenceError, InputError
from abtasep.numeric.jam.sums import JamQueue, Sums
from abtasep.numeric.precision import FLOAT64, Arithmetic, agree, rounded, to_digits
from abtasep.numeric.roots import broyden_pair, increasing_root
from abtasep.symbolic.queues.ensemble import diagram_function

FLOAT_TOLERANCE = 3e-12


class JamPoint(NamedTuple):
    flow: Any
    variance: Any
    arrivals: Any
    fast_arrivals: Any


@dataclass
class _Guess:
    """The unknowns, log(lambda/(capacity - lambda)) and log(1 - g(r)), handed from one precision to the next."""

    point: list[Any]
    jacobian: list[Any] = field(default_factory=lambda: [1.3, 0, -1, 1])
    is_smooth: bool = True


class _Closure:
    """The two equations: the queue has the ring's mean length, and brakes the share of cars assumed."""

    def __init__(self, rates: Sequence[Any], density: Fraction, arithmetic: Arithmetic, margin: int) -> None:
        self.queue, self.arithmetic, self.density = JamQueue(rates, arithmetic), arithmetic, density
        self.mean = arithmetic.number(density / (1 - density))
        self.least_gap = margin * arithmetic.epsilon
        self.top_load = -arithmetic.log(self.least_gap)
        self.tolerance = (200 if arithmetic.is_float else 10**5) * arithmetic.epsilon

    def residuals(self, load: Any, braked: Any) -> tuple[Any, Any]:
        log, exp, queue = self.arithmetic.log, self.arithmetic.exp, self.queue
        self.arrivals = queue.capacity / (1 + exp(-min(load, self.top_load)))
        self.fast_arrivals = self.arrivals * queue.formulas.closure(exp(braked), 0, *queue.rates)
        sums = queue.sums(self.arrivals, self.fast_arrivals, ceiling=100 * (self.mean + 1))
        self.sums = _with_condensate(sums, self.mean, self.least_gap) if load >= self.top_load else sums
        return log(sums.slope / sums.total / self.mean), braked - log(self.sums.braked / self.sums.total)

    def _resolution(self, load: Any) -> Any:
        """Near capacity the load is known only as well as the gap that rounding leaves."""
        return max(self.tolerance, min(8 * self.arithmetic.epsilon * self.arithmetic.exp(load), 1e-3))

    def _bracket(self, point: list[Any]) -> None:
        """Slow and sure. The density goes inside: at a fixed lambda the other equation can have three roots."""
        slope = 1

        def excess_braking(braked: Any) -> Any:
            excess: list[Any] = []

            def excess_length(load: Any) -> Any:
                excess[:] = self.residuals(load, braked)
                return excess[0]

            nonlocal slope
            point[0], slope = increasing_root(
                excess_length, point[0], self._resolution(point[0]), slope, self.top_load
            )
            return excess[1]

        point[1], _ = increasing_root(excess_braking, point[1], 5 * self.tolerance, high=0 * self.mean)

    def solve(self, guess: _Guess) -> JamPoint:
        start = list(map(self.arithmetic.number, guess.point))
        guess.point = list(start)
        guess.is_smooth = guess.is_smooth and broyden_pair(
            self.residuals, guess.point, guess.jacobian, self._resolution
        )
        if not guess.is_smooth:
            guess.point = start
            self._bracket(guess.point)
        _, *cumulants = self.queue.formulas.cumulants(*self.sums[:3], self.arrivals, *self.queue.rates)
        holes = self.arithmetic.number(1 - self.density)
        flow, variance = self.arithmetic.bind(diagram_function("cars"))(holes, *cumulants)
        return JamPoint(flow, variance, self.arrivals, self.fast_arrivals)


def _with_condensate(sums: Sums, mean: Any, gap: Any) -> Sums:
    """With slow braking, the root can lie closer to capacity than any precision resolves.

    The missing cars then sit in jams of length at least 1/gap. Taking that length bounds their effect, and
    runs with different gaps agree only if it is too small to see.
    """
    missing = max(mean * sums.total - sums.slope, 0 * mean)
    weight = missing * gap
    return Sums(
        sums.total + weight, sums.slope + missing, sums.bend + 2 * missing / gap, sums.braked + weight
    )


def effective_rates(rates: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Where all cars end up with one speed, equal rates that give the same diagram."""
    mu_a, mu_b, gamma, delta = rates
    if gamma == 0 and delta == 0 and mu_a != mu_b:
        raise InputError(
            "with gamma = delta = 0 no car changes speed, so the flow depends on how many start fast; "
            "give one of them a positive value"
        )
    if gamma == 0 or delta == 0 or mu_a == mu_b or mu_a == 0:
        return (mu_b if gamma == 0 else mu_a,) * 4
    return tuple(rates)


def jam_point(rates: Sequence[sp.Expr], density: Fraction, digits: int | None = None) -> JamPoint:
    """The jam theory at exact rates (mu_a, mu_b, gamma, delta): floats good to 11 digits, or Decimals."""
    rates = effective_rates(rates)
    if density in (0, 1) or not any(rates):
        return JamPoint(*[rounded(0, digits)] * 4)
    sizes = [float(rate) for rate in rates if rate]
    spread, edge = max(sizes) / min(sizes), float(min(density, 1 - density))
    start = [math.log(min(float(density), 0.5)) + 2, math.log(min(float(density), 0.5)) - 1]
    guess = _Guess(start)
    if spread <= 2e3 and edge >= 1e-4 and 1e-20 < max(sizes) < 1e20:
        with suppress(ArithmeticError, ValueError):
            attempt = _Guess(start)
            point = _Closure(rates, density, FLOAT64, margin=64).solve(attempt)
            guess = attempt
            if digits is None and _confirmed(point, rates, density, guess):
                return point
    guard = math.ceil(2 * math.log10(spread) - math.log10(edge))
    return JamPoint(
        *to_digits(lambda arithmetic: _Closure(rates, density, arithmetic, 10**4).solve(guess), digits, guard)
    )


def _confirmed(point: JamPoint, rates: Sequence[Any], density: Fraction, guess: _Guess) -> bool:
    """Repeat a float64 solution in another unit of time, so that every rounding falls differently."""
    unit = 0.7312
    try:
        again = _Closure([float(rate) * unit for rate in rates], density, FLOAT64, margin=256).solve(guess)
    except ConvergenceError:
        return False
    return agree(point[:2], (again.flow / unit, again.variance / unit**2), FLOAT_TOLERANCE)
