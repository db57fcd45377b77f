"""Three number systems behind one interface, and the rule that decides how many digits can be trusted.

Numerical code takes an `Arithmetic` and makes all its numbers with it. The same lines then run in float64
(`FLOAT64`), in exact fractions (`RATIONAL`), or in mpmath at any precision (`working_digits`).

Rounding errors are not bounded in advance. Instead `to_digits` repeats a whole calculation at higher and higher
precision, until two runs in a row agree to more digits than were asked for.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Protocol, SupportsFloat, SupportsInt, TypeAlias, cast

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import ConvergenceError, InputError, quoted
from abtasep._support.types import NumberLike, Objects, Real, Reals, Rounded
from abtasep._support.wording import argument
from abtasep.models.expressions import whole_number
from abtasep.symbolic.codegen import Evaluator, NumericFunction, Output, to_mpf

# The most digits that a user may ask for. It only limits the time that a calculation takes.
MAX_DIGITS = 1_000
# The digits to which a float64 result is checked: all that it can hold.
_FLOAT_DIGITS = 16
# Two runs must agree to this many digits beyond those shown, so the last one shown is all but surely rounded right.
_CHECKED_DIGITS = 4
# The first run has this many digits to lose, and the second has `_SECOND_RUN_DIGITS` more. After that the spare
# digits double with each run. Small values make the usual, well-conditioned case quick; hard cases take more runs.
_FIRST_RUN_DIGITS = 6
_SECOND_RUN_DIGITS = 10
# The last of these runs has over 500 digits to lose. A result that still moves is not held back by rounding.
_MAX_RUNS = 7
# A number is converted with this many digits to spare before it is rounded, so that it is not rounded twice.
_CONVERSION_DIGITS = 20
# The rounding error allowed for in a difference, in units of epsilon times the size of its terms. A larger value
# would hide more true small values, and a smaller one would show more noise as if it were a result.
_NOISE_IN_EPSILONS = 1e3
# In float64, a difference below this share of its terms has lost over three digits, and counts as `IllConditioned`.
LEAST_FLOAT_DIFFERENCE = 1e-3

# mpmath has one precision for the whole process, so only one thread at a time may set it. Hypothesis's home
# folder is set under the same lock, so that two locks cannot be taken in opposite orders.
GLOBAL_SETTINGS_LOCK = threading.RLock()


@dataclass(frozen=True)
class Arithmetic:
    """A number system: float64, exact fractions, or mpmath at the precision that was current when this was made.

    Outside float64, arrays hold Python objects. The types `Real` and `Reals` describe all three as floats.

    Attributes
    ----------
    is_float : bool
        Whether this is float64.
    epsilon : Real
        The gap between 1 and the next number. It is 0 for fractions.
    number : callable
        Converts a number of any kind to this system.
    exp, log, sqrt : callable
        These functions of one number. For fractions they return floats.
    """

    is_float: bool
    epsilon: Real
    number: Callable[[SupportsFloat], Real]
    exp: Callable[[Real], Real]
    log: Callable[[Real], Real]
    sqrt: Callable[[Real], Real]

    @property
    def nats(self) -> float:
        """The precision as a natural logarithm, -log(epsilon): about 36 for float64."""
        return -float(self.log(self.epsilon))

    @property
    def digits(self) -> float:
        """The precision in decimal digits: about 15.7 for float64."""
        return self.nats / math.log(10)

    def bind(self, function: NumericFunction[Output]) -> Evaluator[Output]:
        """Return the version of a generated function that takes and returns numbers of this system."""
        return function.float64 if self.is_float else function._mpf

    def array(self, values: Iterable[SupportsFloat] | Iterable[Iterable[SupportsFloat]]) -> Reals:
        """Return an array, a range or nested lists of numbers as an array in this system."""
        if self.is_float:
            return np.asarray(values, float)
        return _apply_to_each(self.number, np.asarray(values, object))

    def exps(self, values: Reals) -> Reals:
        """Return the exponential of each entry."""
        return np.exp(values) if self.is_float else _apply_to_each(self.exp, values)

    def logs(self, values: Reals) -> Reals:
        """Return the natural logarithm of each entry."""
        return np.log(values) if self.is_float else _apply_to_each(self.log, values)

    def denoised(self, value: Real, scale: Real) -> Real:
        """Return `value`, a difference of terms of size `scale`, or 0 if it is no more than their rounding error.

        Noise differs from one precision to the next, so without this `to_digits` could never confirm a true 0.
        """
        if abs(value) > _NOISE_IN_EPSILONS * self.epsilon * abs(scale):
            return value
        return 0 * abs(value)


def _apply_to_each(function: Callable[[Real], Real], values: Reals | Objects) -> Reals:
    return cast("Reals", np.frompyfunc(function, 1, 1)(values))


class Ratio(Protocol):
    """An exact rational number of any library: an int, a Fraction, or FLINT's."""

    @property
    def numerator(self) -> SupportsInt: ...

    @property
    def denominator(self) -> SupportsInt: ...


def to_fraction(value: Ratio | sp.Expr) -> Fraction:
    """Return an exact number as a Fraction. Raises `InputError` for a formula that is not rational."""
    if isinstance(value, sp.Expr) and not value.is_Rational:
        raise InputError(
            f"{quoted(value)} is not rational, so neither is the result; ask for {argument('digits')} instead"
        )
    return Fraction(int(value.numerator), int(value.denominator))


FLOAT64 = Arithmetic(
    is_float=True, epsilon=2.0**-52, number=float, exp=math.exp, log=math.log, sqrt=math.sqrt
)
RATIONAL = Arithmetic(
    is_float=False,
    epsilon=0,
    # Fractions stand in for floats, as mpmath's numbers do.
    number=cast("Callable[[SupportsFloat], Real]", to_fraction),
    exp=math.exp,
    log=math.log,
    sqrt=math.sqrt,
)


@contextmanager
def working_digits(digits: int) -> Iterator[Arithmetic]:
    """Set mpmath's precision to `digits` decimal digits within a block, and give the `Arithmetic` for it."""
    with GLOBAL_SETTINGS_LOCK, mpmath.workdps(digits):
        # mpmath.eps follows the current precision. The plus sign fixes its value.
        yield Arithmetic(
            is_float=False,
            epsilon=+mpmath.eps,
            number=to_mpf,
            exp=mpmath.exp,
            log=mpmath.log,
            sqrt=mpmath.sqrt,
        )


def read_digits(digits: NumberLike | None) -> int | None:
    """Return the number of digits that a user asked for, checked. None stands for plain floats."""
    return None if digits is None else whole_number(digits, "digits", 1, MAX_DIGITS)


def agree(first: Sequence[Real], second: Sequence[Real], tolerance: Real) -> bool:
    """Return whether two lists of numbers are equal, entry by entry, within a relative `tolerance`."""
    return all(
        one == other or abs(one - other) <= tolerance * min(abs(one), abs(other))
        for one, other in zip(first, second, strict=True)
    )


def rounded(value: SupportsFloat, digits: int | None) -> Rounded:
    """Return a Decimal of `digits` significant digits; or a float, if `digits` is None or the value is infinite."""
    if digits is None or mpmath.isinf(value):
        return float(value)
    if not value:
        return Decimal(0)
    with working_digits(digits + _CONVERSION_DIGITS):
        return Decimal(mpmath.nstr(to_mpf(value), digits, strip_zeros=False))


# A whole calculation, from exact inputs to a list of numbers, in whichever number system it is given.
Calculation: TypeAlias = Callable[[Arithmetic], Sequence[Real]]


def to_digits(compute: Calculation, digits: int | None, guard: int = 0) -> list[Rounded]:
    """Run `compute` in mpmath at rising precision, until two runs in a row agree beyond `digits`.

    Parameters
    ----------
    compute : callable
        Takes an `Arithmetic` and returns a list of numbers.
    digits : int or None
        The significant digits wanted. None gives floats that are good to their last digit.
    guard : int
        The number of digits that the caller expects to lose, so that no run is wasted on too few.

    Raises
    ------
    ConvergenceError
        If no two runs agree.
    """
    shown_digits = digits or _FLOAT_DIGITS
    checked_digits = shown_digits + _CHECKED_DIGITS
    spare_digits = guard + _FIRST_RUN_DIGITS
    previous: list[Real] | None = None
    for _ in range(_MAX_RUNS):
        with working_digits(checked_digits + spare_digits) as arithmetic:
            values = list(compute(arithmetic))
            if previous is not None and agree(values, previous, mpmath.mpf(10) ** -checked_digits):
                return [rounded(value, digits) for value in values]
        spare_digits += _SECOND_RUN_DIGITS if previous is None else spare_digits
        previous = values
    raise ConvergenceError(f"no two working precisions agreed to {shown_digits} digits")


class IllConditioned(ArithmeticError):
    """Raised by a calculation that would lose too many digits in float64, so that it is run in mpmath instead."""


def float_or_digits(compute: Calculation, digits: int | None, guard: int = 0) -> list[Rounded]:
    """As `to_digits`, but if no digits are asked for, first try one quick run in float64.

    That run is kept unless it returns a NaN, or raises `IllConditioned`, `OverflowError` or `ZeroDivisionError`. An
    infinite result is kept, even if it comes from an overflow in NumPy, which raises nothing.
    """
    if digits is None:
        with suppress(IllConditioned, OverflowError, ZeroDivisionError), np.errstate(all="ignore"):
            values: list[Rounded] = [float(value) for value in compute(FLOAT64)]
            if not any(map(math.isnan, values)):
                return values
    return to_digits(compute, digits, guard)
