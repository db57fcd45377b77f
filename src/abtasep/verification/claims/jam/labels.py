"""Routes to the speed labels inside a jam (section 5.1) that use none of the paper's differential equations.

- Cars join the back of an endless jam at rate lambda, of which lambda_a are fast. Each fast car brakes at rate delta.
- The place i of a car counts from the back, starting at 1. Each arrival moves every car up one place.
- At time 0 each car is fast with the chance c, independently of the others.
- p_i(t) is the chance that the car at place i is fast, and q_i(t) that both it and the car at place i + 1 are.
- phi and psi are the sums of p_i z^(i - 1) and of q_i z^(i - 1), over i >= 1.

The numeric route integrates over the time at which a car arrived. The other route samples many independent jams.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from abtasep._support.types import Flags, Floats, Real
from abtasep.sim.kernels.labelled_jam import sample_labels
from abtasep.sim.random import stream
from abtasep.symbolic.codegen import to_mpf
from abtasep.verification.claim_types import Measurement, SimulatedRoute
from abtasep.verification.claims.common import mpf_values
from abtasep.verification.domain import DomainByName, Point

# The numbers below suit these rates, with z <= 1/2 and places up to 5.
RATES: DomainByName = {"lambda": (2, 4), "lambda_a": (1, 2), "delta": ("1/4", 1)}

# The numeric route is good to so many digits, since its sums stop where z^i is below 1e-12.
DIGITS = 11
_PLACES_SUMMED = 41
# A central difference with this step is off by about 1e-24, and loses 12 of the working digits.
_DIFFERENCE_STEP = 2.0**-40
_WORKING_DIGITS = 40
# The start is forgotten as exp(-(lambda + delta) t) times a power of t. After these times, what is left of it is
# below the digits of the numeric route, and below the noise of the samples.
SETTLED_TIME = 20
SETTLED_TIME_IN_SAMPLES = 9.0

# The numbers of samples trade time against the size of the error that can be detected.
_SAMPLES = 300_000
_SAMPLES_FOR_SLOPES = 2e6
# The places that are left out add less than 1e-4 to phi and psi, which is below the noise.
_PLACES_SAMPLED = 16

# Slopes in time are simulated early in a jam of mostly fast cars, where those of all six quantities are large.
EARLY: DomainByName = {
    "lambda": (2, "5/2"),
    "lambda_a": (1, "11/10"),
    "delta": ("9/10", 1),
    "c": ("7/10", "3/4"),
    "t": ("1/4", "3/10"),
    "z": ("1/10", "1/4"),
}
# At those z, z^7 is negligible.
_PLACES_SAMPLED_EARLY = 8
# The five-point rule for a derivative: the weight of the value at each number of steps.
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
# A longer step gives less noise, but two steps back from the earliest t must not pass time 0.
_STENCIL_STEP = 0.12
# Six claims read each set of samples. A larger cache would only cost memory.
_SLOPES_KEPT = 32


# The numeric route.


def _all_fast(point: Point, time: Real, cars: int, place: int) -> Real:
    """The chance that one car, or two neighbours, from `place` on are fast: p_i or q_i at i = `place`.

    If fewer than i cars have arrived, the car at place i and those ahead of it were there at time 0. Otherwise it
    arrived some time ago, its age, and exactly i - 1 cars have arrived since. In both cases none may have braked.
    """
    arrival_rate, fast_arrival_rate, delta, c = mpf_values(point, "lambda lambda_a delta c")
    orderings = math.factorial(place - 1)

    def last_is_fast(at: Real) -> Real:
        # p_1: there has been no arrival and no braking, either since time 0 or since a fast car arrived.
        rate = arrival_rate + delta
        undisturbed = mpmath.exp(-rate * at)
        chance: Real = c * undisturbed + fast_arrival_rate * (1 - undisturbed) / rate
        return chance

    def density_of_age(age: Real) -> Real:
        # The Poisson chance of i - 1 arrivals, times the chance exp(-cars delta age) of no braking.
        undisturbed = mpmath.exp(-(arrival_rate + cars * delta) * age)
        kept_at_place: Real = (arrival_rate * age) ** (place - 1) * undisturbed / orderings
        # The second car of a pair was the last one of the jam when the first arrived.
        neighbour_was_fast = last_is_fast(time - age) if cars == 2 else 1
        return fast_arrival_rate * kept_at_place * neighbour_was_fast

    too_few_arrivals: Real = mpmath.gammainc(place, arrival_rate * time, regularized=True)
    fast_from_the_start = too_few_arrivals * (c * mpmath.exp(-delta * time)) ** cars
    fast_since_arrival: Real = mpmath.quad(density_of_age, [0, time], method="gauss-legendre")
    return fast_from_the_start + fast_since_arrival


def _summed_over_places(point: Point, time: Real, cars: int) -> Real:
    """phi for one car, or psi for two."""
    z = to_mpf(point.z)
    return sum(
        z ** (place - 1) * _all_fast(point, time, cars, place) for place in range(1, _PLACES_SUMMED + 1)
    )


# Each quantity as a function of the point and the time. The suffix _before stands for the place i - 1.
_QUANTITIES: dict[str, Callable[[Point, Real], Real]] = {
    "p_1": lambda point, time: _all_fast(point, time, cars=1, place=1),
    "p_2": lambda point, time: _all_fast(point, time, cars=1, place=2),
    "p_i": lambda point, time: _all_fast(point, time, cars=1, place=point.i),
    "p_before": lambda point, time: _all_fast(point, time, cars=1, place=point.i - 1),
    "q_1": lambda point, time: _all_fast(point, time, cars=2, place=1),
    "q_i": lambda point, time: _all_fast(point, time, cars=2, place=point.i),
    "q_before": lambda point, time: _all_fast(point, time, cars=2, place=point.i - 1),
    "phi": lambda point, time: _summed_over_places(point, time, cars=1),
    "psi": lambda point, time: _summed_over_places(point, time, cars=2),
}


def integrated(name: str, point: Point, later_by: Real = 0) -> Real:
    """Return the quantity called `name`, such as "p_i", at the time `point.t + later_by`."""
    with mpmath.workdps(_WORKING_DIGITS):
        return _QUANTITIES[name](point, to_mpf(point.t) + later_by)


def differenced_slope(name: str, point: Point) -> Real:
    """Return the derivative in time of `integrated`, by a central difference."""
    change = integrated(name, point, _DIFFERENCE_STEP) - integrated(name, point, -_DIFFERENCE_STEP)
    return change / (2 * _DIFFERENCE_STEP)


# The route by sampling.

# Called as read(is_fast, point), with is_fast[sample, place - 1]. It returns one value for each sample, or a list of
# such arrays. Their means are the quantities that are wanted.
OfLabels: TypeAlias = Callable[[Flags, Point], ArrayLike]


def _sample(point: Point, time: float, places: int, samples: int, generator: np.random.Generator) -> Flags:
    """is_fast[sample, place - 1] at `time`."""
    rates = np.array([point.lambda_a, point["lambda"] - point.lambda_a, point.delta], float)
    is_fast: Flags = sample_labels(rates, np.full(places, float(point.c)), time, samples, generator)
    return is_fast


def _mean_and_error(values: ArrayLike) -> Measurement:
    """Over the last axis, which has independent samples."""
    samples = np.array(values, float)
    return samples.mean(axis=-1), samples.std(axis=-1) / np.sqrt(samples.shape[-1])


def sampled(read: OfLabels) -> SimulatedRoute:
    """Return the route to the mean of `read` at the point's time t."""

    def simulate(point: Point, rng: int, effort: float) -> Measurement:
        is_fast = _sample(point, float(point.t), _PLACES_SAMPLED, int(_SAMPLES * effort), stream(rng))
        return _mean_and_error(read(is_fast, point))

    return simulate


def sampled_at_rest(read: OfLabels) -> SimulatedRoute:
    """Return the route to the mean of `read` once the start is forgotten. It may read the places up to i + 1."""

    def simulate(point: Point, rng: int, effort: float) -> Measurement:
        is_fast = _sample(point, SETTLED_TIME_IN_SAMPLES, point.i + 1, int(_SAMPLES * effort), stream(rng))
        return _mean_and_error(read(is_fast, point))

    return simulate


def fast_pairs(is_fast: Flags) -> Flags:
    """Return, for each sample and place, whether the car there and the next one are both fast."""
    return is_fast[:, 1:] & is_fast[:, :-1]


def sum_over_places(flags: Flags, point: Point) -> Floats:
    """Return, for each sample, the sum of z^(i - 1) over the places i whose flag is set."""
    sums: Floats = flags @ float(point.z) ** np.arange(flags.shape[1])
    return sums


def _samples_by_name(is_fast: Flags, point: Point) -> "dict[str, Flags | Floats]":
    """The samples whose means are the six quantities that have a differential equation."""
    pairs = fast_pairs(is_fast)
    return {
        "p_1": is_fast[:, 0],
        "p_i": is_fast[:, point.i - 1],
        "phi": sum_over_places(is_fast, point),
        "q_1": pairs[:, 0],
        "q_i": pairs[:, point.i - 1],
        "psi": sum_over_places(pairs, point),
    }


@lru_cache(maxsize=_SLOPES_KEPT)
def sampled_slopes(point: Point, rng: int, effort: float) -> dict[str, Measurement]:
    """Return the derivative in time of each quantity, and its error, from independent samples at four times."""
    generator = stream(rng)
    differences: dict[str, float] = defaultdict(float)
    variances: dict[str, float] = defaultdict(float)
    for steps, weight in _STENCIL.items():
        # For a given total, samples in proportion to the weights make the variance least.
        samples = int(_SAMPLES_FOR_SLOPES * abs(weight) * effort)
        time = float(point.t) + steps * _STENCIL_STEP
        is_fast = _sample(point, time, _PLACES_SAMPLED_EARLY, samples, generator)
        for name, values in _samples_by_name(is_fast, point).items():
            differences[name] += weight * values.mean()
            variances[name] += weight**2 * values.var() / samples
    return {
        name: (differences[name] / _STENCIL_STEP, np.sqrt(variances[name]) / _STENCIL_STEP)
        for name in differences
    }
