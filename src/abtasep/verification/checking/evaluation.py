"""The value of a formula at a point: a fraction while that is possible, and else a ball that is sure to hold it.

A formula may cancel any number of digits, so no fixed precision would do.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import reduce
from operator import add, mul
from typing import TypeAlias

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq, fmpz

Value: TypeAlias = fmpq | acb
Values = Mapping[str, Fraction | int]
Number: TypeAlias = mpmath.mpf | mpmath.mpc

ROUGH_BITS = 192
MAX_BITS = 40_000  # a ball that still holds 0 at this precision counts as 0
MAX_EXACT_BITS = 100_000
MAX_EXACT_FACTORS = 2_000


class Undefined(ArithmeticError):
    """The formula has no value here, or none that this precision can find."""


def _whole(value: Value) -> int | None:
    return int(value.p) if isinstance(value, fmpq) and value.q == 1 else None


def _real(value: Value) -> fmpq | arb:
    if isinstance(value, fmpq):
        return value
    if not value.imag.contains(0):
        raise Undefined
    return value.real


def sign_of(value: Value) -> int:
    """1 or -1, or 0 for a ball that holds 0."""
    real = _real(value)
    return int(real > 0) - int(real < 0)


def _sum(*terms: Value) -> Value:
    return reduce(add, terms)


def _product(*factors: Value) -> Value:
    return reduce(mul, factors)


def _exp(value: Value) -> Value:
    return acb(value).exp()


def _log(value: Value) -> Value:
    return acb(value).log()


def _absolute(value: Value) -> Value:
    return abs(value) if isinstance(value, fmpq) else acb(abs(value))


def _power(base: Value, exponent: Value) -> Value:
    times = _whole(exponent)
    if isinstance(base, fmpq) and base == 0:
        if sign_of(exponent) < 0:
            raise Undefined
        return fmpq(int(times == 0))
    if isinstance(base, fmpq) and times is not None:
        if abs(base) == 1:
            return base ** (times % 2)
        if abs(times) * base.height_bits() <= MAX_EXACT_BITS:
            return base**times
    if isinstance(exponent, fmpq) and exponent.q == 2:
        return acb(base).sqrt() ** acb(exponent.p)  # unlike a logarithm, a root is finite near 0
    return acb(base) ** acb(exponent)


def _floor(value: Value) -> Value:
    real = _real(value)
    if isinstance(real, fmpq):
        return fmpq(real.floor())
    # A tight ball around a whole number is that number, as in floor(log(8)/log(2)).
    below = real.upper().floor().unique_fmpz() if real.rad() < 1e-30 and abs(real) < 1e30 else None
    if below is None:
        raise Undefined
    return fmpq(below)


def _factorial(value: Value) -> Value:
    count = _whole(value)
    if count is not None and 0 <= count <= MAX_EXACT_FACTORS:
        return fmpq(fmpz.fac_ui(count))
    return acb(value + 1).gamma()


def _gamma(value: Value) -> Value:
    return _factorial(value - 1)


def _rising(first: Value, count: Value) -> Value:
    factors = _whole(count)
    if factors is not None and 0 <= factors <= MAX_EXACT_FACTORS:
        return reduce(mul, (first + step for step in range(factors)), fmpq(1))
    return acb(first).rising(acb(count))


def _binomial(top: Value, bottom: Value) -> Value:
    among, chosen = _whole(top), _whole(bottom)
    if chosen is not None and (chosen < 0 or (among is not None and 0 <= among < chosen)):
        return fmpq(0)
    return _rising(top - bottom + 1, bottom) / _factorial(bottom)


def _extreme(side: int) -> Callable[..., Value]:
    return lambda *values: reduce(lambda a, b: a if sign_of(a - b) == side else b, values)


_OPERATIONS: dict[type, Callable[..., Value]] = {
    sp.Add: _sum,
    sp.Mul: _product,
    sp.Pow: _power,
    sp.exp: _exp,
    sp.log: _log,
    sp.Min: _extreme(-1),
    sp.Max: _extreme(1),
    sp.Abs: _absolute,
    sp.floor: _floor,
    sp.factorial: _factorial,
    sp.binomial: _binomial,
    sp.RisingFactorial: _rising,
    sp.gamma: _gamma,
}
_CONSTANTS: dict[sp.Expr, Callable[[], Value]] = {
    sp.E: lambda: acb(1).exp(),
    sp.pi: acb.pi,
    sp.I: lambda: acb(0, 1),
}


def can_evaluate(formula: sp.Expr) -> bool:
    return all(
        part.func in _OPERATIONS or part.is_Symbol or part.is_Rational or part in _CONSTANTS
        for part in sp.preorder_traversal(formula)
    )


class Evaluation:
    """Formulas at one point and one precision. `parts` keeps the value of everything that was met."""

    def __init__(self, values: Values, bits: int = ROUGH_BITS) -> None:
        self._values, self._bits = values, bits
        self.parts: dict[sp.Expr, Value] = {}

    def __call__(self, formula: sp.Expr) -> Value:
        with ctx.workprec(self._bits):
            return self._of(formula)

    def _of(self, formula: sp.Expr) -> Value:
        if formula not in self.parts:
            value = self._compute(formula)
            if isinstance(value, acb) and not value.is_finite():
                raise Undefined
            self.parts[formula] = value
        return self.parts[formula]

    def _compute(self, formula: sp.Expr) -> Value:
        if formula.is_Symbol or formula.is_Rational:
            number = self._values[formula.name] if formula.is_Symbol else formula
            return fmpq(int(number.numerator), int(number.denominator))
        if formula in _CONSTANTS:
            return _CONSTANTS[formula]()
        return _OPERATIONS[formula.func](*map(self._of, formula.args))


def _middle(ball: arb) -> mpmath.mpf:
    return mpmath.mpf(0 if ball.contains(0) else tuple(map(int, ball.mid().man_exp())))


def as_number(value: Value) -> Number:
    """At mpmath's current precision."""
    if isinstance(value, fmpq):
        return mpmath.mpf(int(value.p)) / int(value.q)
    real, imaginary = _middle(value.real), _middle(value.imag)
    return mpmath.mpc(real, imaginary) if imaginary else real


def value_at(formula: sp.Expr, values: Values, digits: int) -> Number | None:
    """The value to `digits` digits or more, or None where there is none."""
    wanted = math.ceil(digits * math.log2(10)) + 20
    bits = wanted + 64
    while True:
        is_last = bits >= MAX_BITS
        try:
            value = Evaluation(values, bits)(formula)
            if isinstance(value, fmpq) or value.rel_accuracy_bits() >= wanted:
                return as_number(value)
            if is_last:
                return as_number(value) if value.contains(0) and abs(value) < 1e-300 else None
        except Undefined:
            if is_last:
                return None
        bits = min(8 * bits, MAX_BITS)


class Magnitudes:
    """How many digits the small and the large parts of a formula can hide, at the points seen so far."""

    def __init__(self, formula: sp.Expr) -> None:
        self._formula = formula
        self._powers_of_ten: dict[sp.Expr, float] = {}
        # A constant with many digits can be as close as that to the right one.
        self._longest = max((math.log10(max(abs(r.p), r.q)) for r in formula.atoms(sp.Rational)), default=0)

    def see(self, points: Iterable[Values]) -> None:
        for point in points:
            evaluation = Evaluation(point)
            try:
                evaluation(self._formula)
            except Undefined:
                continue
            for part, value in evaluation.parts.items():
                if not acb(value).contains(0) and not part.is_Symbol:
                    power = float(abs(acb(value)).log()) / math.log(10)
                    # One point at which a part is of ordinary size is enough to test it.
                    self._powers_of_ten[part] = min(power, self._powers_of_ten.get(part, power), key=abs)

    @property
    def hidden_digits(self) -> int:
        powers = [0.0, *self._powers_of_ten.values()]
        return round(min(max(max(powers) - min(powers), self._longest), 1e9))
