"""Bounds on a formula f(n) that hold for every n in a range, by interval arithmetic (Moore, 1966).

- `enclose` evaluates f with an interval in place of n. The result holds every value, since each operation's does. It
  is too wide if n appears twice, because the two are taken to vary independently: for n from 1 to 2 it gives
  n/(n + 1) the range 1/3 to 1, where the true one is 1/2 to 2/3.
- `enclose_tightly` narrows that with bounds on the derivative.
- `enclose_off_axis` does as `enclose` for complex n in a rectangle.

All raise `Undefined` if the range may hold a point where f is not defined.
"""

from __future__ import annotations

from functools import lru_cache, reduce
from operator import add, mul
from typing import NamedTuple, Protocol

import sympy as sp

from abtasep.models.asymptotics.intervals import (
    CACHED_PIECES,
    INFINITY,
    LARGEST_EXPONENT,
    WHOLE_LINE,
    Interval,
    Undefined,
    between,
    constant,
    exp,
    high,
    hull,
    iv,
    log,
    low,
    operation,
    overlap,
    point,
    whole_power,
)
from abtasep.models.queues.model import N

# More than a full turn, in radians.
_ANY_ANGLE = between(-4, 4)


@lru_cache(maxsize=CACHED_PIECES)
def _varies(formula: sp.Expr) -> bool:
    """Whether n is in the formula. This is cached, since a bisection asks for each part of it in each range."""
    return formula.has(N)


def enclose(formula: sp.Expr, levels: Interval) -> Interval:
    """Return bounds on `formula` for n in `levels`, which may reach to infinity."""
    if not _varies(formula):
        return constant(formula)
    if formula == N:
        return levels
    return operation(formula, [enclose(argument, levels) for argument in formula.args])


def _contenders(extreme: sp.Expr, arguments: list[Interval]) -> list[int]:
    """The places of the arguments that a min or max may choose: those whose bounds meet the result's."""
    result = operation(extreme, arguments)
    return [
        place
        for place, argument in enumerate(arguments)
        if low(argument) <= high(result) and low(result) <= high(argument)
    ]


class _ValueAndSlope(NamedTuple):
    """Bounds on a formula, and on its derivative with respect to n."""

    value: Interval
    slope: Interval


def _enclose_with_slope(formula: sp.Expr, levels: Interval) -> _ValueAndSlope:
    if not _varies(formula):
        return _ValueAndSlope(constant(formula), point(0))
    if formula == N:
        return _ValueAndSlope(levels, point(1))
    arguments = [_enclose_with_slope(argument, levels) for argument in formula.args]
    value = operation(formula, [argument.value for argument in arguments])
    return _ValueAndSlope(value, _chain_rule(formula, value, arguments))


def _chain_rule(formula: sp.Expr, value: Interval, arguments: list[_ValueAndSlope]) -> Interval:
    """Bounds on the derivative of `formula`, from those on its `value` and its arguments."""
    values = [argument.value for argument in arguments]
    slopes = [argument.slope for argument in arguments]
    if isinstance(formula, sp.Add):
        return sum(slopes, point(0))
    if isinstance(formula, sp.Mul):
        terms = (reduce(mul, values[:k] + values[k + 1 :], slope) for k, slope in enumerate(slopes))
        return sum(terms, point(0))
    if isinstance(formula, sp.Pow):
        base, exponent = arguments
        if formula.exp.is_Integer:
            return exponent.value * whole_power(base.value, int(formula.exp) - 1) * base.slope
        if not low(base.value) > 0:
            return WHOLE_LINE  # as for sqrt(x) at 0
        return value * (exponent.slope * log(base.value) + exponent.value * base.slope / base.value)
    if isinstance(formula, sp.exp | sp.log):
        (inner,) = arguments
        return inner.slope * value if isinstance(formula, sp.exp) else inner.slope / inner.value
    # A min or max has, on each side of a kink, the slope of one of its contenders.
    return hull(*(slopes[place] for place in _contenders(formula, values)))


def enclose_tightly(formula: sp.Expr, levels: Interval) -> Interval:
    """Return bounds on `formula` for n in the finite range `levels`, at least as tight as those of `enclose`.

    If the derivative keeps one sign, f lies between its values at the ends. Otherwise the mean value theorem gives
    f(n) = f(m) + f'(x) (n - m), for the middle m and some x in the range.
    """
    value, slope = _enclose_with_slope(formula, levels)
    is_monotone = low(slope) >= 0 or high(slope) <= 0
    if is_monotone:
        return overlap(value, hull(enclose(formula, levels.a), enclose(formula, levels.b)))
    return overlap(value, enclose(formula, levels.mid) + slope * (levels - levels.mid))


class Box(Protocol):
    """What is used of mpmath's complex interval: a rectangle with sides parallel to the axes."""

    real: Interval
    imag: Interval

    def __abs__(self) -> Interval: ...
    def __add__(self, other: Box) -> Box: ...
    def __mul__(self, other: Box | Interval) -> Box: ...
    def __pow__(self, exponent: int) -> Box: ...


def _box(real: Interval, imaginary: Interval) -> Box:
    box: Box = iv.mpc(real, imaginary)
    return box


def polar_box(modulus: Interval, angle: Interval) -> Box:
    """Return a rectangle that holds all complex numbers with these moduli and angles."""
    return _box(modulus * iv.cos(angle), modulus * iv.sin(angle))


def _complex_exp(box: Box) -> Box:
    angle = box.imag if high(abs(box.imag)) < LARGEST_EXPONENT else _ANY_ANGLE
    return polar_box(exp(box.real), angle)


def _complex_log(box: Box) -> Box:
    """Only in the right half plane, which is clear of the branch cut, and where the angle rises with imag/real."""
    if not (low(box.real) > 0 and high(abs(box)) < INFINITY):
        raise Undefined
    tangent = box.imag / box.real
    return _box(log(abs(box)), hull(iv.atan2(tangent.a, 1), iv.atan2(tangent.b, 1)))


def _complex_whole_power(base: Box, exponent: int) -> Box:
    if exponent < 0:
        # 1/z is the conjugate of z over |z|^2. This refuses a box that holds 0.
        base = _box(base.real, -base.imag) * whole_power(abs(base), -2)
    return base ** abs(exponent)


def enclose_off_axis(formula: sp.Expr, box: Box, levels: Interval) -> Box:
    """Return bounds, for complex n in `box`, on the analytic function that equals `formula` for real n in `levels`.

    Sums, products and exp are analytic everywhere, and the other operations refuse a box that may meet their pole or
    cut. So if this returns, the function is analytic in the box. A min or max must make one choice on all of `levels`.
    """
    if not _varies(formula):
        return _box(constant(formula), point(0))
    if formula == N:
        return box
    if isinstance(formula, sp.Min | sp.Max):
        chosen, *others = _contenders(formula, [enclose(argument, levels) for argument in formula.args])
        if others:
            raise Undefined
        return enclose_off_axis(formula.args[chosen], box, levels)
    arguments = [enclose_off_axis(argument, box, levels) for argument in formula.args]
    if isinstance(formula, sp.Add):
        return reduce(add, arguments)
    if isinstance(formula, sp.Mul):
        return reduce(mul, arguments)
    if isinstance(formula, sp.Pow):
        base, exponent = arguments
        if formula.exp.is_Integer:
            return _complex_whole_power(base, int(formula.exp))
        return _complex_exp(exponent * _complex_log(base))
    if isinstance(formula, sp.exp):
        return _complex_exp(*arguments)
    if isinstance(formula, sp.log):
        return _complex_log(*arguments)
    raise Undefined
