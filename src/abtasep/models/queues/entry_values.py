"""The values of a queue's entry at many levels, as floats that are checked to be valid rates or probabilities.

NumPy evaluates the formula at all levels at once. A value that comes out negative, too large or not a number may be
the fault of rounding or overflow alone, so mpmath computes it again before it is refused.
"""

from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from abtasep._support.errors import InputError
from abtasep._support.spelling import long_numbers_in
from abtasep._support.types import Floats, Integers
from abtasep.models.base import LARGEST_RATE
from abtasep.models.queues.model import Entry, N

# Enough for a long double on x86, which holds about 19.
_CONSTANT_DIGITS = 25
# The second evaluation has this many digits. A negative value within its rounding, with ten digits to spare, is 0.
_CAREFUL_DIGITS = 40
_ROUNDED_ZERO = 1e-30

_LongDoubles: TypeAlias = NDArray[np.longdouble] | np.longdouble

_OF_ONE_ARGUMENT: dict[type[sp.Expr], np.ufunc] = {sp.exp: np.exp, sp.log: np.log}
_OF_SEVERAL_ARGUMENTS: dict[type[sp.Expr], np.ufunc] = {
    sp.Add: np.add,
    sp.Mul: np.multiply,
    sp.Pow: np.power,
    sp.Min: np.minimum,
    sp.Max: np.maximum,
}


def checked_values(entry: Entry, value: sp.Expr, levels: Integers) -> Floats:
    """Return `value`, a formula in n, at each of `levels`. An `InputError` names `entry` if one is invalid."""
    with np.errstate(all="ignore"):
        # Extended precision keeps powers such as x**n in range for longer, and rounding below float64's.
        extended = _in_long_doubles(value, levels.astype(np.longdouble))
        values = np.array(np.broadcast_to(extended, levels.shape), float)
    is_valid = (values >= 0) & (values <= LARGEST_RATE)
    if not is_valid.all():
        function = _in_mpmath(value)
        for index in np.flatnonzero(~is_valid):
            values[index] = _careful_value(entry, function, int(levels[index]))
    return values


def require_valid(entry: Entry, value: sp.Expr, level: int) -> None:
    """Refuse an entry whose formula `value` is negative, too large or not a real number at a level."""
    _careful_value(entry, _in_mpmath(value), level)


def _in_mpmath(formula: sp.Expr) -> Callable[[mpmath.mpf], complex]:
    # `lambdify` writes each number out, which Python refuses for a very long one.
    shortened = {number: number.evalf(_CAREFUL_DIGITS) for number in long_numbers_in(formula)}
    function: Callable[[mpmath.mpf], complex] = sp.lambdify([N], formula.xreplace(shortened), "mpmath")
    return function


def _in_long_doubles(formula: sp.Expr, levels: NDArray[np.longdouble]) -> _LongDoubles:
    """The formula at each level, or one number if it is constant. `lambdify` would round constants to float64."""
    if formula == N:
        return levels
    operation = type(formula)
    arguments = (_in_long_doubles(argument, levels) for argument in formula.args)
    result: _LongDoubles
    if operation in _OF_ONE_ARGUMENT:
        result = _OF_ONE_ARGUMENT[operation](*arguments)
    elif operation in _OF_SEVERAL_ARGUMENTS:
        result = reduce(_OF_SEVERAL_ARGUMENTS[operation], arguments)
    else:
        result = np.longdouble(str(formula.evalf(_CONSTANT_DIGITS)) if formula.is_real else "nan")
    return result


def _careful_value(entry: Entry, function: Callable[[mpmath.mpf], complex], level: int) -> float:
    try:
        with mpmath.workdps(_CAREFUL_DIGITS):
            value = mpmath.mpmathify(function(mpmath.mpf(level)))
    except ZeroDivisionError:
        value = mpmath.inf
    if value.imag != 0 or not mpmath.isfinite(value):
        raise InputError(f"{entry} is not a finite real number at n = {level}")
    if value.real > LARGEST_RATE:
        raise InputError(f"{entry} is above {LARGEST_RATE:g}, the largest rate allowed, at n = {level}")
    if value.real < -_ROUNDED_ZERO:
        raise InputError(f"{entry} is negative ({float(value.real):g}) at n = {level}")
    return max(float(value.real), 0.0)
