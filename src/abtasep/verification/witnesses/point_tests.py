"""Tests of a formula at one point that use exact values. Each returns a counterexample, or says why it has none."""

from collections.abc import Callable, Iterable, Sequence, Sized
from enum import Enum, auto
from typing import TypeAlias

import mpmath
import sympy as sp

from abtasep._support.errors import InputError
from abtasep.verification.claim import Candidate, Claim, Numbers, numbers
from abtasep.verification.domain import Point
from abtasep.verification.witnesses.testimony import Counterexample

# Values are compared by their relative difference, but one that should be 0 has no digits to agree in. So a value
# counts as no smaller than the largest beside it over this factor. A larger factor is stricter with small values.
_RANGE_OF_SIZES = 1000


class NoCounterexample(Enum):
    """Why a test found no counterexample at a point."""

    PASSES = auto()
    CANNOT_TELL = auto()  # the formula or the witness has no value there


PASSES = NoCounterexample.PASSES
CANNOT_TELL = NoCounterexample.CANNOT_TELL

PointResult: TypeAlias = Counterexample | NoCounterexample
PointTest: TypeAlias = Callable[[Point], PointResult]


def check_lengths(claim: Claim, claimed: Sized, found: Sized) -> None:
    """Raise an InputError unless a formula and its witness give the same number of values."""
    if len(claimed) != len(found):
        raise InputError(f"the claim {claim.id!r} compares {len(claimed)} values with {len(found)}")


def _least_size(claimed: Numbers, found: Numbers) -> float:
    """The size that a smaller value is taken to have, when its digits are compared."""
    if any(claimed) and any(found):
        return max(abs(value) for value in (*claimed, *found)) / _RANGE_OF_SIZES
    # One list is all zeros, so the other may be all rounding error, which sets no scale.
    return 1 / _RANGE_OF_SIZES


def compare_digits(candidate: Candidate, truth: Candidate, point: Point) -> PointResult:
    """Test that each value of `candidate` equals that of `truth`, to the claim's number of digits."""
    claimed = candidate.at(point)
    if claimed is None:
        return CANNOT_TELL
    found = truth.at(point)
    if found is None:
        return CANNOT_TELL
    check_lengths(candidate.claim, claimed, found)
    least_size = _least_size(claimed, found)
    for part, (claimed_value, found_value) in enumerate(zip(claimed, found)):
        size = max(abs(claimed_value), abs(found_value), least_size)
        if abs(claimed_value - found_value) * 10**candidate.claim.digits > size:
            return Counterexample(point, claimed_value, found_value, part=part)
    return PASSES


def check_inequalities(candidate: Candidate, point: Point) -> PointResult:
    """Test that each inequality of `candidate` holds."""
    truth_values = candidate.at(point)
    if truth_values is None:
        return CANNOT_TELL
    return PASSES if all(truth_values) else Counterexample.of_inequality(point)


def exact_values(symbols: Iterable[sp.Symbol], point: Point) -> dict[sp.Symbol, sp.Rational]:
    """Return the value of each of `symbols` that has one at `point`, to be put into a formula."""
    return {symbol: sp.Rational(point[symbol.name]) for symbol in symbols if symbol.name in point}


def check_differences(candidate: Candidate, differences: Sequence[sp.Basic], point: Point) -> PointResult:
    """Test in exact fractions that `differences` vanish. Each is a value of `candidate` less the true one.

    This finds a difference that is too small for `compare_digits`. One that is not a fraction is passed over.
    """
    for index, difference in enumerate(differences):
        gap = difference.xreplace(exact_values(difference.free_symbols, point))
        if not gap.is_Rational or gap == 0:
            continue
        if claimed := candidate.at(point):
            (rounded_gap,) = numbers(gap)
            found = mpmath.fsub(claimed[index], rounded_gap, exact=True)
            return Counterexample(point, claimed[index], found, part=index)
    return PASSES
