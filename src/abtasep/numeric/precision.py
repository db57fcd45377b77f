"""Two number systems behind one interface, and the rule that vouches for printed digits."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from abtasep._support.errors import ConvergenceError, InputError, quoted
from abtasep.models.expressions import whole_number
from abtasep.symbolic.codegen import NumericFunction, to_mpf

MAX_DIGITS = 1_000
_MPMATH_LOCK = threading.RLock()  # its precision is global


@dataclass(frozen=True)
class Arithmetic:
    """float64, or mpmath at the precision that was current when this was made."""

    is_float: bool
    epsilon: Any
    number: Callable[[Any], Any]
    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    sqrt: Callable[[Any], Any]

    def bind(self, function: NumericFunction) -> Callable[..., Any]:
        return function.float64 if self.is_float else function._mpf

    def array(self, values: Any) -> Any:
        return (
            np.asarray(values, float)
            if self.is_float
            else np.frompyfunc(self.number, 1, 1)(np.asarray(values, object))
        )

    def exps(self, values: Any) -> Any:
        return np.exp(values) if self.is_float else np.frompyfunc(self.exp, 1, 1)(values)

    def logs(self, values: Any) -> Any:
        return np.log(values) if self.is_float else np.frompyfunc(self.log, 1, 1)(values)

    def denoised(self, value: Any, scale: Any) -> Any:
        """0 for a difference of terms of size `scale` that is only their rounding."""
        return value if abs(value) > 1e3 * self.epsilon * abs(scale) else 0 * abs(value)

    @property
    def nats(self) -> float:
        """The precision, as a natural logarithm."""
        return -float(self.log(self.epsilon))


FLOAT64 = Arithmetic(True, 2.0**-52, float, math.exp, math.log, math.sqrt)


def to_fraction(value: Any) -> Fraction:
    if isinstance(value, sp.Expr) and not value.is_Rational:
        raise InputError(
            f"{quoted(value)} is not rational, so neither is the result; ask for --digits instead"
        )
    return Fraction(int(value.numerator), int(value.denominator))


RATIONAL = Arithmetic(False, 0, to_fraction, math.exp, math.log, math.sqrt)


@contextmanager
def working_digits(digits: int) -> Iterator[Arithmetic]:
    with _MPMATH_LOCK, mpmath.workdps(digits):
        yield Arithmetic(False, +mpmath.eps, to_mpf, mpmath.exp, mpmath.log, mpmath.sqrt)


def read_digits(digits: Any) -> int | None:
    return None if digits is None else whole_number(digits, "digits", 1, MAX_DIGITS)


def agree(first: Sequence[Any], second: Sequence[Any], tolerance: Any) -> bool:
    return all(
        a == b or abs(a - b) <= tolerance * min(abs(a), abs(b)) for a, b in zip(first, second, strict=True)
    )


def rounded(value: Any, digits: int | None) -> float | Decimal:
    """A float, or a Decimal of `digits` significant digits."""
    if digits is None or mpmath.isinf(value):
        return float(value)
    with working_digits(digits + 20):
        return Decimal(mpmath.nstr(to_mpf(value), digits, strip_zeros=False)) if value else Decimal(0)


def to_digits(
    compute: Callable[[Arithmetic], Sequence[Any]], digits: int | None, guard: int = 0
) -> list[Any]:
    """Raise the working precision until two runs of `compute` agree beyond `digits`. None gives floats.

    `guard` is the number of digits that the caller expects to lose.
    """
    wanted = (digits or 16) + 4
    extra, previous = guard + 6, None
    for _ in range(7):
        with working_digits(wanted + extra) as arithmetic:
            values = list(compute(arithmetic))
            if previous is not None and agree(values, previous, mpmath.mpf(10) ** -wanted):
                return [rounded(value, digits) for value in values]
        extra += 10 if previous is None else extra
        previous = values
    raise ConvergenceError(f"no two working precisions agreed to {digits or 16} digits")


class IllConditioned(ArithmeticError):
    """float64 would lose too many digits here."""


def float_or_digits(
    compute: Callable[[Arithmetic], Sequence[Any]], digits: int | None, guard: int = 0
) -> list[Any]:
    """As `to_digits`, but in float64 if no digits are asked for and `compute` does not object."""
    if digits is None:
        with suppress(IllConditioned, OverflowError, ZeroDivisionError), np.errstate(all="ignore"):
            values = list(map(float, compute(FLOAT64)))
            if not any(map(math.isnan, values)):
                return values
    return to_digits(compute, digits, guard)
