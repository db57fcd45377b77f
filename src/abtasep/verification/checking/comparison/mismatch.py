"""Compare a formula with the truth at one point, and word the result.

They agree to d digits if they differ by at most 10^-d of the larger. A mismatch refutes the formula for good, so it
must not come from rounding. The formula's digits are sure (see `evaluation`). The truth's are less so: a small miss
counts only if it is still there when the truth is computed again with more digits.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache

import mpmath

from abtasep._support.errors import AbtasepError
from abtasep.numeric.precision import MAX_DIGITS, Arithmetic, working_digits
from abtasep.verification.checking.comparison.digits import FLOAT_DIGITS, SPARE_DIGITS
from abtasep.verification.checking.evaluation import Number, Undefined
from abtasep.verification.checking.subjects.subject import AnySubject, NoExactValue
from abtasep.verification.domain import Point

_GUARD_DIGITS = 2  # the truth is asked for so many more than are compared, since its last one is rounded
# A relative miss above this is no rounding error: it is a thousand times the tolerance at the fewest digits compared.
_PLAIN_MISS = 1e-7

# Two values are shown to a few digits past the first that differs. If that is too long to read, they are shown
# briefly, with their difference.
_FEWEST_SHOWN_DIGITS = 8
_MOST_SHOWN_DIGITS = 60
_SHOWN_DIGITS_OF_A_DIFFERENCE = 3
# A point's value is shown as a fraction up to this denominator: 1/4 and 7/50, but 0.37 and not 37/100.
_LARGEST_SHOWN_DENOMINATOR = 60
_LONGEST_DECIMAL = 200  # digits; a value that needs more is shown as a fraction


def _as_typed(value: Fraction | int) -> str:
    as_decimal = Context(prec=_LONGEST_DECIMAL).divide(Decimal(value.numerator), Decimal(value.denominator))
    if value.denominator > _LARGEST_SHOWN_DENOMINATOR and as_decimal == value:
        return f"{as_decimal:g}"
    return str(value)


def shown(point: Point) -> str:
    """Return the values of `point` exactly, so that a user can type them in: "mu = 1.37, density = 1/2"."""
    return ", ".join(f"{name} = {_as_typed(value)}" for name, value in point.items())


def place(point: Point) -> str:
    """Return the opening of a sentence about `point`, as in "at mu = 1: ". It is empty if there are no variables."""
    return f"at {shown(point)}: " if point else ""


@dataclass(frozen=True)
class Mismatch:
    """At `point` the formula gives `claimed`, and the truth is `found`.

    `difference` is the first less the second. It is kept apart, since it may be too small to show in their digits.
    """

    point: Point
    claimed: Number
    found: Number
    difference: complex

    def __str__(self) -> str:
        relative = abs(self.difference) / (abs(self.found) or abs(self.difference))
        needed = _SHOWN_DIGITS_OF_A_DIFFERENCE - int(mpmath.log10(relative))
        if needed <= _MOST_SHOWN_DIGITS:
            return self._to_digits(max(needed, _FEWEST_SHOWN_DIGITS))
        difference = mpmath.nstr(self.difference, _SHOWN_DIGITS_OF_A_DIFFERENCE)
        return f"{self._to_digits(_FEWEST_SHOWN_DIGITS)}, which differ by {difference}"

    def _to_digits(self, digits: int) -> str:
        claimed = mpmath.nstr(self.claimed, digits)
        found = mpmath.nstr(self.found, digits)
        return f"{place(self.point)}claimed {claimed}, found {found}"


def _differ(first: Number, second: Number, tolerance: float) -> bool:
    return bool(abs(first - second) > tolerance * max(abs(first), abs(second)))


def _precision_to_compare(digits: int) -> AbstractContextManager[Arithmetic]:
    """Well above that of any value computed within it, the finest of which has `digits` + `SPARE_DIGITS`."""
    return working_digits(digits + 3 * SPARE_DIGITS)


class PointComparer:
    """Compares the formula of `subject` with its truth, point by point. Each true value is computed once."""

    def __init__(self, subject: AnySubject) -> None:
        self._subject = subject
        self._truth = cache(self._computed_truth)

    def _computed_truth(self, point: Point, digits: int) -> Number:
        asked = None if digits <= FLOAT_DIGITS else min(digits + _GUARD_DIGITS, MAX_DIGITS)  # None is float64
        try:
            return self._subject.truth(point, asked)
        except AbtasepError as error:
            raise NoExactValue(str(error)) from None

    def has_truth(self, point: Point, digits: int) -> bool:
        """Return whether the truth at `point` can be computed to `digits` digits."""
        with _precision_to_compare(digits):
            try:
                self._truth(point, digits)
            except NoExactValue:
                return False
        return True

    def mismatch(self, point: Point, digits: int) -> Mismatch | None:
        """Return how the formula misses the truth at `point`, or None if they agree to `digits` digits.

        Raises `Undefined` if the formula has no value there, and `NoExactValue` if the truth cannot be computed.
        """
        with _precision_to_compare(digits):
            claimed = self._subject.claimed(point, digits + SPARE_DIGITS)
            if claimed is None:
                raise Undefined
            tolerance = mpmath.mpf(10) ** -digits
            found = self._truth(point, digits)
            if not _differ(claimed, found, tolerance):
                return None
            # Beside a 0, any rounding error is a relative miss of 100%. So such a miss is never plain.
            is_either_zero = not claimed or not found
            if not is_either_zero and _differ(claimed, found, _PLAIN_MISS):
                return Mismatch(point, claimed, found, claimed - found)

            finer = self._truth(point, digits + SPARE_DIGITS)
            # A true value that shrinks as digits are added is the rounding error of a 0.
            are_both_zero = not claimed and abs(finer) < _PLAIN_MISS * abs(found)
            if are_both_zero or not _differ(claimed, finer, tolerance):
                return None
            return Mismatch(point, claimed, finer, claimed - finer)
