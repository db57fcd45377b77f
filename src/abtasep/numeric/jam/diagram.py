"""The `jam` method: the fundamental diagram of a large ring of independent jam queues (section 5.3).

The symbols are those of `symbolic.jam.notation`. The arrival rates lambda and lambda_a are not given. Two conditions,
called the closure, fix them:

1. The mean length of a queue is the number of cars per hole, density/(1 - density).
2. As many fast cars leave a queue as arrive. This gives lambda_a/lambda as a function of one sum over the queue's law,
   the braked share 1 - g(r)/g(1). The law must then have the braked share that was assumed.

The unknowns are taken so that they vary over long ranges, and both equations are close to linear in them:

- load = log(lambda/(capacity - lambda)), where capacity is the largest arrival rate that a queue can serve;
- the logarithm of the braked share.

The flow and its variance then follow from the cumulants of one queue, as in section 4.2.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Generic, NamedTuple, SupportsFloat, TypeVar

import sympy as sp

from abtasep._support.errors import ConvergenceError, InputError
from abtasep._support.types import Real, Rounded
from abtasep.numeric.jam.sums import JamQueue, Sums
from abtasep.numeric.precision import FLOAT64, Arithmetic, agree, rounded, to_digits
from abtasep.numeric.roots import broyden_pair, increasing_root
from abtasep.symbolic.jam.functions import jam_functions
from abtasep.symbolic.queues.ensemble import diagram_function

# Two runs in float64 must agree this closely, so that the result has the 11 digits that are promised.
FLOAT_TOLERANCE = 3e-12
# The second run's unit of time. Any number will do that is near 1 and no power of 2.
_OTHER_UNIT = 0.7312
# float64 is tried only within these limits. Outside them it is likely to fail that test, or to overflow, and so to
# waste its time.
_FLOAT_MAX_RATE_RATIO = 2e3
_FLOAT_MIN_DENSITY = 1e-4  # of cars, and of holes
_FLOAT_MAX_RATE = 1e20  # and the largest rate must be above the inverse of this

# The least relative gap between lambda and the capacity, in units of epsilon. A smaller gap would be mostly rounding.
# The two runs in float64 use different ones, so that they disagree if the result depends on it.
_FLOAT_GAP = 64
_OTHER_FLOAT_GAP = 256
_MPMATH_GAP = 10**4
# The tolerance of both equations, in units of epsilon: room for the rounding of long sums. mpmath has digits to spare.
_FLOAT_RESIDUAL = 200
_MPMATH_RESIDUAL = 10**5
# The outer of two nested searches is this many times less strict, since it sees the error of the inner one.
_OUTER_SLACK = 5
# Near capacity, lambda is taken to be uncertain by this many epsilons; but the load by no more than the second number.
_ROUNDING_OF_ARRIVALS = 8
_COARSEST_LOAD = 1e-3
# A mean length this many times too large need not be known any better.
_OVERSHOOT = 100

# A rough start, which affects only the speed. Both unknowns begin this far from the logarithm of the density, and the
# derivatives of (first equation, second) by (load, log braked) begin as below.
_START_LOAD = 2
_START_LOG_BRAKED = -1
_START_JACOBIAN = (1.3, 0, -1, 1)

Number = TypeVar("Number")


class JamPoint(NamedTuple, Generic[Number]):
    """One point of the diagram, with the lambda and lambda_a that close the theory there."""

    flow: Number
    variance: Number
    arrivals: Number
    fast_arrivals: Number


@dataclass
class _Guess:
    """The best estimate so far, which one precision hands to the next."""

    load: Real
    log_braked: Real
    jacobian: list[Real] = field(default_factory=lambda: list(_START_JACOBIAN))
    broyden_works: bool = True


def _first_guess(density: Fraction) -> _Guess:
    log_density = math.log(min(float(density), 0.5))
    return _Guess(log_density + _START_LOAD, log_density + _START_LOG_BRAKED)


class _Trial(NamedTuple):
    """The queue at one value of the unknowns, and by how much it misses each condition."""

    arrivals: Real
    fast_arrivals: Real
    sums: Sums
    length_residual: Real
    braking_residual: Real


def _with_condensate(sums: Sums, mean_length: Real, gap: Real) -> Sums:
    """Add very long jams that hold the cars which the queue lacks, even at the relative `gap` below capacity.

    With slow braking, the root can lie closer to capacity than any precision resolves. The missing cars then sit in
    jams of mean length at least 1/gap. Taking that length bounds their effect, and runs with different gaps agree only
    if it is too small to see.
    """
    missing_cars = max(mean_length * sums.total - sums.lengths, 0 * mean_length)
    weight = missing_cars * gap
    return Sums(
        total=sums.total + weight,
        lengths=sums.lengths + missing_cars,
        pairs=sums.pairs + 2 * missing_cars / gap,  # their lengths are geometric
        braked=sums.braked + weight,  # and all their cars have braked
    )


class _Closure:
    """The two conditions, in one number system. lambda stays `gap` epsilons or more below the capacity."""

    # The root finders end with a call at the root, so after a search this is the solution.
    _latest: _Trial

    def __init__(
        self, rates: Sequence[SupportsFloat], density: Fraction, arithmetic: Arithmetic, gap: int
    ) -> None:
        self._queue = JamQueue(rates, arithmetic)
        self._arithmetic = arithmetic
        self._holes = arithmetic.number(1 - density)
        self._mean_length = arithmetic.number(density / (1 - density))
        self._least_gap = gap * arithmetic.epsilon
        self._highest_load = -arithmetic.log(self._least_gap)
        self._tolerance = (_FLOAT_RESIDUAL if arithmetic.is_float else _MPMATH_RESIDUAL) * arithmetic.epsilon
        self._fast_share = arithmetic.bind(jam_functions().closure)

    def _residuals(self, load: Real, log_braked: Real) -> tuple[Real, Real]:
        """The logarithms of the mean length over the wanted one, and of the assumed braked share over the true one."""
        log = self._arithmetic.log
        exp = self._arithmetic.exp
        arrivals = self._queue.capacity / (1 + exp(-min(load, self._highest_load)))
        fast_arrivals = arrivals * self._fast_share(exp(log_braked), *self._queue.rates)
        sums = self._queue.sums(arrivals, fast_arrivals, ceiling=_OVERSHOOT * (self._mean_length + 1))
        length_residual = log(sums.lengths / sums.total / self._mean_length)
        if load >= self._highest_load:
            sums = _with_condensate(sums, self._mean_length, self._least_gap)
        braking_residual = log_braked - log(sums.braked / sums.total)
        self._latest = _Trial(arrivals, fast_arrivals, sums, length_residual, braking_residual)
        return length_residual, braking_residual

    def _load_tolerance(self, load: Real) -> Real:
        """Near capacity, the rounding of lambda moves the load by about epsilon/gap, which is epsilon exp(load)."""
        rounding = _ROUNDING_OF_ARRIVALS * self._arithmetic.epsilon * self._arithmetic.exp(load)
        return max(self._tolerance, min(rounding, _COARSEST_LOAD))

    def _solve_by_broyden(self, guess: _Guess) -> bool:
        """Fast, but it can fail. Return whether it succeeded; only then does the guess move."""
        point = [guess.load, guess.log_braked]
        has_converged = broyden_pair(self._residuals, point, guess.jacobian, self._load_tolerance)
        if has_converged:
            guess.load, guess.log_braked = point
        return has_converged

    def _solve_by_nested_searches(self, guess: _Guess) -> None:
        """Slow but sure: for each braked share, first find the load that gives the right mean length.

        The other order would not do, since at a fixed lambda the second condition can have three roots.
        """
        load_slope: Real = 1

        def braking_residual(log_braked: Real) -> Real:
            nonlocal load_slope

            def length_residual(load: Real) -> Real:
                residual, _ = self._residuals(load, log_braked)
                return residual

            guess.load, load_slope = increasing_root(
                length_residual, guess.load, self._load_tolerance(guess.load), load_slope, self._highest_load
            )
            return self._latest.braking_residual

        # A share is at most 1, so its logarithm is at most 0.
        guess.log_braked = increasing_root(
            braking_residual,
            guess.log_braked,
            _OUTER_SLACK * self._tolerance,
            high=self._arithmetic.number(0),
        ).point

    def solve(self, guess: _Guess) -> JamPoint[Real]:
        """Return the solution, and leave its unknowns in `guess`."""
        arithmetic = self._arithmetic
        guess.load = arithmetic.number(guess.load)
        guess.log_braked = arithmetic.number(guess.log_braked)
        if guess.broyden_works:
            guess.broyden_works = self._solve_by_broyden(guess)
        if not guess.broyden_works:
            self._solve_by_nested_searches(guess)

        found = self._latest
        _, h_t, h_ss, h_st, h_tt = arithmetic.bind(jam_functions().cumulants)(
            found.sums.total, found.sums.lengths, found.sums.pairs, found.arrivals, *self._queue.rates
        )
        flow, variance = arithmetic.bind(diagram_function("cars"))(self._holes, h_t, h_ss, h_st, h_tt)
        return JamPoint(flow, variance, found.arrivals, found.fast_arrivals)


def _is_confirmed(point: JamPoint[float], rates: Sequence[sp.Expr], density: Fraction, guess: _Guess) -> bool:
    """Repeat a float64 solution in another unit of time, so that every rounding falls differently."""
    other_rates = [float(rate) * _OTHER_UNIT for rate in rates]
    try:
        again = _Closure(other_rates, density, FLOAT64, _OTHER_FLOAT_GAP).solve(guess)
    except ConvergenceError:
        return False
    rescaled = (again.flow / _OTHER_UNIT, again.variance / _OTHER_UNIT**2)
    return agree((point.flow, point.variance), rescaled, FLOAT_TOLERANCE)


def effective_rates(rates: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Return (mu_a, mu_b, gamma, delta); or, if the model is a TASEP in the long run, its one rate in all four places.

    The formulas are singular at some rates that make a TASEP, such as delta = 0, but hold for four equal ones.

    Raises
    ------
    InputError
        If the cars have two speeds and never change them.
    """
    mu_a, mu_b, gamma, delta = rates
    if gamma == 0 and delta == 0 and mu_a != mu_b:
        raise InputError(
            "with gamma = delta = 0 no car changes speed, so the flow depends on how many start fast; "
            "give one of them a positive value"
        )
    if gamma == 0:  # every car ends up slow
        return (mu_b,) * 4
    if delta == 0 or mu_a == mu_b or mu_a == 0:  # every leader ends up fast, or its label does not matter
        return (mu_a,) * 4
    return tuple(rates)


def jam_point(rates: Sequence[sp.Expr], density: Fraction, digits: int | None = None) -> JamPoint[Rounded]:
    """Return the jam theory's point at the exact `rates` (mu_a, mu_b, gamma, delta) and this density.

    Its numbers are Decimals of `digits` digits, or else floats that are good to 11.
    """
    rates = effective_rates(rates)
    if density in (0, 1) or not any(rates):
        zero = rounded(0, digits)
        return JamPoint(zero, zero, zero, zero)
    positive_rates = [float(rate) for rate in rates if rate]
    rate_ratio = max(positive_rates) / min(positive_rates)
    lesser_density = float(min(density, 1 - density))

    guess = _first_guess(density)
    suits_floats = (
        rate_ratio <= _FLOAT_MAX_RATE_RATIO
        and lesser_density >= _FLOAT_MIN_DENSITY
        and 1 / _FLOAT_MAX_RATE < max(positive_rates) < _FLOAT_MAX_RATE
    )
    if suits_floats:
        # Even if digits are asked for, a solution in float64 is a cheap start. A failed one is thrown away.
        with suppress(ArithmeticError, ValueError):
            float_guess = _first_guess(density)
            point = _Closure(rates, density, FLOAT64, _FLOAT_GAP).solve(float_guess)
            guess = float_guess
            if digits is None and _is_confirmed(point, rates, density, guess):
                return JamPoint(*point)

    # The variance is a difference of terms that hold squared rates. If this estimate is short, more runs follow.
    lost_digits = math.ceil(2 * math.log10(rate_ratio) - math.log10(lesser_density))
    values = to_digits(
        lambda arithmetic: _Closure(rates, density, arithmetic, _MPMATH_GAP).solve(guess), digits, lost_digits
    )
    return JamPoint(*values)
