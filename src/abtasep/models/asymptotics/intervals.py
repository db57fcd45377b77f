"""Interval arithmetic: a number is replaced by a lower and an upper bound on it.

Each operation returns an interval that holds its result for all arguments in their intervals. mpmath rounds every
lower end down and every upper end up, so the bounds hold in spite of rounding. Ends may be infinite.

This module gives types to mpmath's intervals, and adds the operations of a user's formulas. Where an argument may lie
outside an operation's domain, it raises `Undefined`.
"""

from __future__ import annotations

from functools import lru_cache, reduce
from operator import add, mul
from typing import Protocol

import mpmath
import sympy as sp
from mpmath import mpf
from mpmath.ctx_iv import MPIntervalContext

# A context of our own, since mpmath's shared one has a precision that anyone may change.
iv = MPIntervalContext()
# Bits, or 77 digits. More would tell closer constants apart, and be slower.
iv.prec = 256

INFINITY = mpmath.inf
# The cost of exp(x) grows with the length of x. Beyond this, a little past float64's range, it counts as infinite.
LARGEST_EXPONENT = mpmath.ldexp(1, 1100)
# How many pieces of formulas a cache keeps. It only bounds the memory of a long sweep.
CACHED_PIECES = 4096


class Interval(Protocol):
    """What is used of mpmath's real interval. `low` and `high` give its ends as numbers."""

    a: Interval  # the lower end, as an interval of one point
    b: Interval  # the upper end
    mid: Interval
    delta: Interval  # the width
    _mpi_: tuple[object, object]  # the two ends, in mpmath's raw form

    def __contains__(self, value: Interval | float) -> bool: ...
    def __abs__(self) -> Interval: ...
    def __neg__(self) -> Interval: ...
    def __add__(self, other: Interval | float) -> Interval: ...
    def __radd__(self, other: float) -> Interval: ...
    def __sub__(self, other: Interval | float) -> Interval: ...
    def __rsub__(self, other: float) -> Interval: ...
    def __mul__(self, other: Interval | float) -> Interval: ...
    def __rmul__(self, other: float) -> Interval: ...
    def __truediv__(self, other: Interval | float) -> Interval: ...
    def __rtruediv__(self, other: float) -> Interval: ...
    def __pow__(self, other: Interval | float) -> Interval: ...


class Undefined(ArithmeticError):
    """The range may hold a pole, or a root or logarithm of a negative number."""


class LargeExp(sp.Function):  # type: ignore[misc, valid-type]
    """exp, left unevaluated. SymPy would write out exp(10^12 log 2) as a whole number."""

    is_positive = True

    def _eval_evalf(self, bits: int) -> sp.Expr:
        value: sp.Expr = sp.exp(self.args[0].evalf(bits), evaluate=False)._eval_evalf(bits)
        return value


def low(values: Interval) -> mpf:
    """Return the lower end, with all its digits: `mpf(values.a)` would round it to the working precision."""
    end: mpf = mpmath.mp.make_mpf(values._mpi_[0])
    return end


def high(values: Interval) -> mpf:
    """Return the upper end, with all its digits."""
    end: mpf = mpmath.mp.make_mpf(values._mpi_[1])
    return end


def between(first: float, last: float) -> Interval:
    """Return the interval from `first` to `last`."""
    values: Interval = iv.mpf([first, last])
    return values


def point(value: float) -> Interval:
    """Return the narrowest interval that holds a number."""
    values: Interval = iv.mpf(value)
    return values


WHOLE_LINE = between(-INFINITY, INFINITY)


def hull(*parts: Interval) -> Interval:
    """Return the narrowest interval that holds all of `parts`."""
    return between(min(map(low, parts)), max(map(high, parts)))


def overlap(*parts: Interval) -> Interval:
    """Return the intersection. Of several bounds on one thing, it is the best."""
    return between(max(map(low, parts)), min(map(high, parts)))


def exp(values: Interval) -> Interval:
    """Return bounds on exp. An end beyond `LARGEST_EXPONENT` is first moved outwards, which only widens them."""
    first = -INFINITY if low(values) < -LARGEST_EXPONENT else min(low(values), LARGEST_EXPONENT)
    last = INFINITY if high(values) > LARGEST_EXPONENT else max(high(values), -LARGEST_EXPONENT)
    result: Interval = iv.exp(between(first, last))
    return result


def log(values: Interval) -> Interval:
    """Return bounds on the logarithm of positive values."""
    if not low(values) > 0:
        raise Undefined
    result: Interval = iv.log(values)
    return result


def power(base: Interval, exponent: Interval) -> Interval:
    """Return bounds on base**exponent. The base must be positive, but may touch 0 if the exponent is positive."""
    if low(base) == mpf(0) and low(exponent) > 0:
        if high(base) == mpf(0):
            return point(0)
        # The power rises with the base, from 0 to its value at the upper end.
        return hull(point(0), power(base.b, exponent))
    return exp(exponent * log(base))


def whole_power(base: Interval, exponent: int) -> Interval:
    """Return bounds on a whole power of a base of either sign."""
    if exponent < 0 and 0 in base:
        raise Undefined
    return base**exponent


def operation(formula: sp.Expr, arguments: list[Interval]) -> Interval:
    """Return bounds on `formula`, given bounds on the arguments of its outermost operation."""
    if isinstance(formula, sp.Add):
        return reduce(add, arguments)
    if isinstance(formula, sp.Mul):
        return reduce(mul, arguments)
    if isinstance(formula, sp.Pow):
        base, exponent = arguments
        return whole_power(base, int(formula.exp)) if formula.exp.is_Integer else power(base, exponent)
    if isinstance(formula, sp.exp | LargeExp):
        return exp(*arguments)
    if isinstance(formula, sp.log):
        return log(*arguments)
    if isinstance(formula, sp.Min):
        return between(min(map(low, arguments)), min(map(high, arguments)))
    if isinstance(formula, sp.Max):
        return between(max(map(low, arguments)), max(map(high, arguments)))
    raise Undefined


@lru_cache(maxsize=CACHED_PIECES)
def constant(number: sp.Expr) -> Interval:
    """Return tight bounds on a formula without symbols."""
    if isinstance(number, sp.Rational):
        return point(number.p) / number.q
    bounds: Interval
    if number == sp.E:
        bounds = +iv.e  # the plus evaluates mpmath's lazy constant
    elif number == sp.pi:
        bounds = +iv.pi
    elif isinstance(number, sp.cos):  # from a root of unity; see `periods`
        bounds = iv.cos(constant(*number.args))
    elif isinstance(number, sp.sin):
        bounds = iv.sin(constant(*number.args))
    else:
        bounds = operation(number, [constant(argument) for argument in number.args])
    return bounds
