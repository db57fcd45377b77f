"""Interval arithmetic: bounds that hold for every n in a range, rounding included."""

from collections.abc import Callable
from functools import lru_cache, reduce
from operator import add, mul
from typing import TypeAlias

import mpmath
import sympy as sp
from mpmath.ctx_iv import MPIntervalContext, ivmpc, ivmpf

from abtasep.models.queues.model import N

Interval: TypeAlias = ivmpf
Box: TypeAlias = ivmpc
Real: TypeAlias = mpmath.mpf

# A context of our own, since mpmath's shared one has a precision that anyone may change.
iv = MPIntervalContext()
iv.prec = 256
INFINITY = mpmath.inf
WHOLE_LINE = iv.mpf([-INFINITY, INFINITY])
# The exponential of anything larger would take too long, and counts as infinite.
LARGEST_EXPONENT = mpmath.ldexp(1, 1100)


class Undefined(ArithmeticError):
    """The range may hold a pole, or a root or logarithm of a negative number."""


class LargeExp(sp.Function):
    """exp, left alone. SymPy would write out exp(10^12 log 2) as a whole number."""

    is_positive = True

    def _eval_evalf(self, bits: int) -> sp.Expr:
        return sp.exp(self.args[0].evalf(bits), evaluate=False)._eval_evalf(bits)


def low(values: Interval) -> Real:
    return mpmath.mp.make_mpf(values._mpi_[0])


def high(values: Interval) -> Real:
    return mpmath.mp.make_mpf(values._mpi_[1])


def between(first: Real | float, last: Real | float) -> Interval:
    return iv.mpf([first, last])


def hull(*parts: Interval) -> Interval:
    return between(min(map(low, parts)), max(map(high, parts)))


def overlap(*parts: Interval) -> Interval:
    """The best of several bounds on one thing."""
    return between(max(map(low, parts)), min(map(high, parts)))


def exp(values: Interval) -> Interval:
    first, last = low(values), high(values)
    first = -INFINITY if first < -LARGEST_EXPONENT else min(first, LARGEST_EXPONENT)
    last = INFINITY if last > LARGEST_EXPONENT else max(last, -LARGEST_EXPONENT)
    return iv.exp(between(first, last))


def log(values: Interval) -> Interval:
    if not low(values) > 0:
        raise Undefined
    return iv.log(values)


def power(base: Interval, exponent: Interval) -> Interval:
    if low(base) == 0 and low(exponent) > 0:
        return hull(base * 0 if high(base) == 0 else power(base.b, exponent), iv.mpf(0))
    return exp(exponent * log(base))


def whole_power(base: Interval, exponent: int) -> Interval:
    if exponent < 0 and 0 in base:
        raise Undefined
    return base**exponent


def _extreme(choose: Callable[..., Real], parts: list[Interval]) -> Interval:
    return between(choose(map(low, parts)), choose(map(high, parts)))


def operation(formula: sp.Expr, parts: list[Interval]) -> Interval:
    """The outermost operation of `formula`, given bounds on its arguments."""
    if formula.is_Add or formula.is_Mul:
        return reduce(add if formula.is_Add else mul, parts)
    if formula.is_Pow:
        return whole_power(parts[0], int(formula.exp)) if formula.exp.is_Integer else power(*parts)
    if formula.func in (sp.exp, LargeExp, sp.log):
        return log(*parts) if formula.func is sp.log else exp(*parts)
    if formula.func in (sp.Min, sp.Max):
        return _extreme(min if formula.func is sp.Min else max, parts)
    raise Undefined


@lru_cache(maxsize=4096)
def constant(number: sp.Expr) -> Interval:
    """Tight bounds on a formula without symbols."""
    if number.is_Rational:
        return iv.mpf(number.p) / number.q
    if number in (sp.E, sp.pi):
        return +(iv.e if number == sp.E else iv.pi)
    if number.func in (sp.cos, sp.sin):
        return (iv.cos if number.func is sp.cos else iv.sin)(constant(number.args[0]))
    return operation(number, list(map(constant, number.args)))


@lru_cache(maxsize=4096)
def _varies(formula: sp.Expr) -> bool:
    return formula.has(N)


def enclose(formula: sp.Expr, levels: Interval) -> Interval:
    """Bounds on `formula` for n in `levels`. They are loose where n appears twice, as in n/(n + 1)."""
    if not _varies(formula):
        return constant(formula)
    if formula == N:
        return levels
    return operation(formula, [enclose(part, levels) for part in formula.args])


def _contenders(formula: sp.Expr, parts: list[Interval]) -> list[int]:
    """The arguments that a min or max may choose."""
    chosen = operation(formula, parts)
    return [k for k, part in enumerate(parts) if low(part) <= high(chosen) and low(chosen) <= high(part)]


def _with_slope(formula: sp.Expr, levels: Interval) -> tuple[Interval, Interval]:
    """Bounds on a formula and on its derivative."""
    if not _varies(formula):
        return constant(formula), iv.mpf(0)
    if formula == N:
        return levels, iv.mpf(1)
    parts, slopes = map(list, zip(*(_with_slope(part, levels) for part in formula.args)))
    value = operation(formula, parts)
    if formula.is_Add:
        return value, sum(slopes)
    if formula.is_Mul:
        return value, sum(reduce(mul, parts[:k] + parts[k + 1 :], slope) for k, slope in enumerate(slopes))
    if formula.is_Pow and formula.exp.is_Integer:
        return value, parts[1] * whole_power(parts[0], int(formula.exp) - 1) * slopes[0]
    if formula.is_Pow:
        if not low(parts[0]) > 0:
            return value, WHOLE_LINE
        return value, value * (slopes[1] * log(parts[0]) + parts[1] * slopes[0] / parts[0])
    if formula.func in (sp.exp, sp.log):
        return value, slopes[0] * value if formula.func is sp.exp else slopes[0] / parts[0]
    return value, hull(*(slopes[k] for k in _contenders(formula, parts)))


def enclose_tightly(formula: sp.Expr, levels: Interval) -> Interval:
    """As `enclose` on a finite range, helped by the mean value theorem."""
    value, slope = _with_slope(formula, levels)
    if low(slope) >= 0 or high(slope) <= 0:
        return overlap(value, hull(enclose(formula, levels.a), enclose(formula, levels.b)))
    return overlap(value, enclose(formula, levels.mid) + slope * (levels - levels.mid))


def _complex_exp(box: Box) -> Box:
    turn = box.imag if high(abs(box.imag)) < LARGEST_EXPONENT else between(-4, 4)
    size = exp(box.real)
    return iv.mpc(size * iv.cos(turn), size * iv.sin(turn))


def _complex_log(box: Box) -> Box:
    if not (low(box.real) > 0 and high(abs(box)) < INFINITY):
        raise Undefined
    slope = box.imag / box.real
    return iv.mpc(log(abs(box)), hull(*(iv.atan2(end, 1) for end in (slope.a, slope.b))))


def enclose_off_axis(formula: sp.Expr, box: Box, levels: Interval) -> Box:
    """Bounds for complex n in `box`, on the function that equals `formula` for real n in `levels`.

    Raises `Undefined` unless that function is analytic in the box.
    """
    if not _varies(formula):
        return iv.mpc(constant(formula), 0)
    if formula == N:
        return box
    if formula.func in (sp.Min, sp.Max):
        first, *others = _contenders(formula, [enclose(part, levels) for part in formula.args])
        if others:
            raise Undefined
        return enclose_off_axis(formula.args[first], box, levels)
    parts = [enclose_off_axis(part, box, levels) for part in formula.args]
    if formula.is_Add or formula.is_Mul:
        return reduce(add if formula.is_Add else mul, parts)
    if formula.is_Pow and formula.exp.is_Integer:
        base = parts[0]
        if formula.exp < 0:
            base = iv.mpc(base.real, -base.imag) * whole_power(abs(base), -2)
        return base ** abs(int(formula.exp))
    if formula.is_Pow:
        return _complex_exp(parts[1] * _complex_log(parts[0]))
    if formula.func in (sp.exp, sp.log):
        return _complex_exp(*parts) if formula.func is sp.exp else _complex_log(*parts)
    raise Undefined
