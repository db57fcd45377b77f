"""A claim's simulations, and the rule by which they refute a formula.

Very many values are compared in one `verify`, so a single miss by 4 standard errors would sometimes be chance.
A formula is refuted only if a second run, independent and longer, misses by as much and on the same side.
"""

import zlib
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.special import stdtr

from abtasep._support.types import Floats
from abtasep.verification.claim import Claim, Numbers
from abtasep.verification.domain import Point
from abtasep.verification.witnesses.point_tests import check_lengths
from abtasep.verification.witnesses.testimony import Counterexample

# A run misses a value if it is off by more than so many standard errors. Fewer would detect smaller mistakes, at the
# price of a larger FALSE_ALARM.
SIGMAS = 4
# About what the error bars of `sim.statistics` rest on. A miss in units of them follows Student's law.
_DEGREES_OF_FREEDOM = 30
# The chance that one true value is refuted: two independent runs both miss, either both above or both below.
FALSE_ALARM = 2 * float(stdtr(_DEGREES_OF_FREEDOM, -SIGMAS)) ** 2

# The two runs that may be made at a point. The second has half the standard error of the first.
FIRST_RUN = 0
SECOND_RUN = 1
_SECOND_RUN_IS_LONGER_BY = 4

# A quantity that does not fluctuate has an error of 0, and must not be missed by the rounding of floats.
_RELATIVE_ROUNDING = 1e-9
_ABSOLUTE_ROUNDING = 1e-12
# A mistake that is so many standard errors beyond SIGMAS is caught by a run about 97 times in 100.
_SIGMAS_TO_BE_CAUGHT = 2
_NEARLY_ZERO = 1e-300  # stands in for an estimate of 0 as a divisor


class Reading(NamedTuple):
    """What one run gave for each of a claim's quantities, and the standard errors."""

    values: Floats
    errors: Floats

    def directions_of_misses(self, claimed: Numbers, slack: float) -> Floats:
        """Return 1 for each value that is clearly above the claimed one, -1 if clearly below, and otherwise 0.

        `slack` is a relative error that is allowed on top of the statistical one.
        """
        gaps = self.values - np.array([complex(value).real for value in claimed])
        allowed = SIGMAS * self.errors + (slack + _RELATIVE_ROUNDING) * abs(self.values) + _ABSOLUTE_ROUNDING
        return np.where(abs(gaps) > allowed, np.sign(gaps), 0.0)

    def detectable_errors(self, slack: float) -> Floats:
        """Return, for each value, the smallest relative mistake in a formula that such a run would catch."""
        sizes: Floats = np.maximum(abs(self.values), _NEARLY_ZERO)
        return (SIGMAS + _SIGMAS_TO_BE_CAUGHT) * self.errors / sizes + slack


class Runs:
    """Makes each of a claim's runs when it is first needed, and keeps the result."""

    def __init__(self, claim: Claim, seed: int, depth: int) -> None:
        self._claim = claim
        self._seed = seed
        self._depth = depth
        self._readings: dict[tuple[Point, int], Reading | None] = {}

    def reading(self, point: Point, run: int = FIRST_RUN) -> Reading | None:
        """Return the result of the first or second run at `point`, or None if it gave no estimate."""
        if (point, run) not in self._readings:
            self._readings[point, run] = self._simulate(point, run)
        return self._readings[point, run]

    def _simulate(self, point: Point, run: int) -> Reading | None:
        assert self._claim.simulate is not None
        # The seed follows the point and not the claim, so that claims about the same system can share a cached run.
        point_number = zlib.crc32(repr(point).encode())
        (seed,) = np.random.SeedSequence([self._seed, point_number, run]).generate_state(1)
        effort = self._depth if run == FIRST_RUN else self._depth * _SECOND_RUN_IS_LONGER_BY
        measurement = self._claim.simulate(point, int(seed), effort)
        if measurement is None:
            return None
        values, errors = measurement
        return Reading(np.array(values, float).ravel(), np.array(errors, float).ravel())

    def missed_twice(self, claimed: Numbers, point: Point, slack: float) -> Counterexample | None:
        """Return the first of the `claimed` values that both runs miss on the same side, if there is one."""
        first = self.reading(point, FIRST_RUN)
        if first is None:
            return None
        check_lengths(self._claim, claimed, first.values)
        first_misses = first.directions_of_misses(claimed, slack)
        if not first_misses.any():
            return None

        second = self.reading(point, SECOND_RUN)
        if second is None:
            return None
        check_lengths(self._claim, claimed, second.values)
        is_repeated = first_misses * second.directions_of_misses(claimed, slack) > 0
        if not is_repeated.any():
            return None
        index = int(is_repeated.argmax())
        found = mpmath.mpf(second.values[index])
        return Counterexample(point, claimed[index], found, second.errors[index], part=index)
